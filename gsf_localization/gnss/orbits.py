"""Where satellites are and what their clocks show, from broadcast ephemerides."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gsf_localization.geodesy import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from gsf_localization.gnss.records import KEPLER_ELEMENTS, Ephemeris, is_geostationary
from gsf_localization.measurements import Array

_GPS_EARTH = 3.986005e14, EARTH_RATE_RAD_S
_EARTHS = {"E": (3.986004418e14, EARTH_RATE_RAD_S), "C": (3.986004418e14, 7.292115e-5)}
"""Each system's gravitational constant and rate of rotation."""
_GEO_TILT_RAD = math.radians(-5.0)
_RATE_STEP_S = 1e-3
_PZ90_GM, _PZ90_J2, _PZ90_RADIUS_M, _PZ90_RATE = 3.9860044e14, 1.0826257e-3, 6378136.0, 7.292115e-5
_NODE_S = 30.0


def _kepler_states(table: Array, since_toe: Array) -> Array:
    """(4, ...): ECEF position and clock, by IS-GPS-200 table 20-IV, for columns of elements."""
    a, e, i0, node0, perigee, m0, deln, node_rate, idot = table[:9]
    crc, crs, cuc, cus, cic, cis, toes, f0, f1, f2, toc_lead, gm, earth_rate, is_geo = table[9:]
    mean = m0 + (np.sqrt(gm / a**3) + deln) * since_toe
    anomaly = mean + e * np.sin(mean)
    for _ in range(3):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1.0 - e * np.cos(anomaly))
    sine, cosine = np.sin(anomaly), np.cos(anomaly)
    argument = np.arctan2(np.sqrt(1.0 - e * e) * sine, cosine - e) + perigee
    sine2, cosine2 = np.sin(2.0 * argument), np.cos(2.0 * argument)
    radius = a * (1.0 - e * cosine) + crs * sine2 + crc * cosine2
    inclination = i0 + idot * since_toe + cis * sine2 + cic * cosine2
    in_plane = radius * np.exp(1j * (argument + cus * sine2 + cuc * cosine2))
    node = node0 + node_rate * since_toe - earth_rate * toes
    flat = (in_plane.real + 1j * in_plane.imag * np.cos(inclination)) * np.exp(1j * node)
    # BeiDou gives a geostationary orbit in a tilted frame, in which its node is well defined.
    upright = (flat.imag + 1j * in_plane.imag * np.sin(inclination)) * np.exp(
        -1j * _GEO_TILT_RAD * is_geo
    )
    flat = (flat.real + 1j * upright.real) * np.exp(-1j * earth_rate * since_toe)
    since_toc = since_toe - toc_lead
    relativity = -2.0 * np.sqrt(gm * a) * e * sine / LIGHT_SPEED_M_S**2
    return np.array(
        (flat.real, flat.imag, upright.imag, f0 + (f1 + f2 * since_toc) * since_toc + relativity)
    )


_Vector = tuple[float, ...]


def _glonass_rates(state: _Vector, pull: _Vector) -> _Vector:
    """The equations of motion of the GLONASS ICD, appendix 3, with Sun and Moon as ``pull``."""
    x, y, z, vx, vy, vz = state
    square = x * x + y * y + z * z
    central = -_PZ90_GM / square**1.5
    bulge = 1.5 * _PZ90_J2 * _PZ90_RADIUS_M**2 / square
    factor = central * (1.0 + bulge * (1.0 - 5.0 * z * z / square))
    return (
        *(vx, vy, vz),
        (factor + _PZ90_RATE**2) * x + 2.0 * _PZ90_RATE * vy + pull[0],
        (factor + _PZ90_RATE**2) * y - 2.0 * _PZ90_RATE * vx + pull[1],
        (factor + 2.0 * central * bulge) * z + pull[2],
    )


def _moved(state: _Vector, rates: _Vector, seconds: float) -> _Vector:
    return tuple(value + seconds * rate for value, rate in zip(state, rates, strict=True))


@lru_cache(maxsize=4096)
def _glonass_state(start: _Vector, node: int) -> _Vector:
    """Position and velocity ``node`` steps of Runge-Kutta on. ``start`` ends in the pull."""
    if not node:
        return start[:6]
    way = 1 if node > 0 else -1
    state, step, pull = _glonass_state(start, node - way), way * _NODE_S, start[6:]
    rates, total = _glonass_rates(state, pull), state
    for ahead, share in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3)):
        total = _moved(total, rates, share * step)
        rates = _glonass_rates(_moved(state, rates, ahead * step), pull)
    return _moved(total, rates, step / 6.0)


def _glonass_cubic(ephemeris: Ephemeris, node: int) -> list[_Vector]:
    """The Taylor coefficients of position and clock at a node. Within 15 s they hold to 0.1 mm."""
    values = ephemeris.elements
    start = tuple(values[prefix + axis] for prefix in ("", "v", "a") for axis in "xyz")
    state = _glonass_state(start, node)
    rates = _glonass_rates(state, start[6:])
    later = _glonass_rates(_moved(state, rates, 1.0), start[6:])
    return [
        (*state[:3], values["gamn"] * node * _NODE_S - values["taun"]),
        (*state[3:], values["gamn"]),
        (*(one / 2.0 for one in rates[3:]), 0.0),
        (*((new - old) / 6.0 for new, old in zip(later[3:], rates[3:], strict=True)), 0.0),
    ]


class Orbits:
    """The ephemerides of K satellites, ready to be evaluated together."""

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        self.ephemerides = list(ephemerides)
        self._toes = np.array([one.toe for one in ephemerides])
        is_glonass = np.array([one.satellite[0] == "R" for one in ephemerides], bool)
        self._glonass, self._kepler = np.flatnonzero(is_glonass), np.flatnonzero(~is_glonass)
        self._table = np.array([self._column(ephemerides[row]) for row in self._kepler.tolist()]).T
        self._nodes: list[int] = []
        self._cubics: Array = np.empty(0)

    @staticmethod
    def _column(ephemeris: Ephemeris) -> list[float]:
        values, name = ephemeris.elements, ephemeris.satellite
        return [
            *(values[key] for key in KEPLER_ELEMENTS),
            values["toc"] - ephemeris.toe,
            *_EARTHS.get(name[0], _GPS_EARTH),
            is_geostationary(name),
        ]

    def states(self, time: float, offsets_s: Array) -> Array:
        """(K, 8): ECEF position, clock offset with relativity, and the rates of those four.

        ``time + offsets_s`` are the instants of transmission, by each satellite's own clock.
        """
        since_toe, states = (time - self._toes) + offsets_s, np.empty((len(self._toes), 8))
        if len(rows := self._kepler):
            f0, f1, _, toc_lead = self._table[16:20]
            seconds = since_toe[rows] - f0 - f1 * (since_toe[rows] - toc_lead)
            both = _kepler_states(self._table, np.array((seconds, seconds + _RATE_STEP_S)))
            states[rows, :4] = both[:, 0].T
            states[rows, 4:] = (both[:, 1] - both[:, 0]).T / _RATE_STEP_S
        if len(rows := self._glonass):
            nodes = np.round(since_toe[rows] / _NODE_S).astype(int).tolist()
            if nodes != self._nodes:
                pairs = zip(rows, nodes, strict=True)
                cubics = [_glonass_cubic(self.ephemerides[row], node) for row, node in pairs]
                self._nodes, self._cubics = nodes, np.array(cubics).transpose(1, 0, 2)
            c0, c1, c2, c3 = self._cubics
            dt = (since_toe[rows] - _NODE_S * np.array(nodes) - c0[:, 3])[:, None]
            states[rows, :4] = c0 + dt * (c1 + dt * (c2 + dt * c3))
            states[rows, 4:] = c1 + dt * (2.0 * c2 + dt * 3.0 * c3)
        return states
