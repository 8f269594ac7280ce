"""Where satellites are and what their clocks show, from broadcast ephemerides."""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter

import numpy as np

from gsf_localization.geodesy import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from gsf_localization.gnss.records import (
    GLONASS_ELEMENTS,
    KEPLER_ELEMENTS,
    Ephemeris,
    is_geostationary,
)
from gsf_localization.measurements import Array

_GPS_EARTH = 3.986005e14, EARTH_RATE_RAD_S
_EARTHS = {"E": (3.986004418e14, EARTH_RATE_RAD_S), "C": (3.986004418e14, 7.292115e-5)}
"""Each system's gravitational constant and rate of rotation."""
_GEO_TILT_RAD = math.radians(-5.0)
_PZ90_GM, _PZ90_J2, _PZ90_RADIUS_M, _PZ90_RATE = 3.9860044e14, 1.0826257e-3, 6378136.0, 7.292115e-5
_GLONASS_START = itemgetter(*GLONASS_ELEMENTS[:9])
_NODE_S = 30.0
_KNOTS_S = _NODE_S / 2.0 * np.cos(np.pi * (np.arange(4) + 0.5) / 4.0)
_FIT = np.linalg.inv(np.vander(_KNOTS_S, increasing=True))
"""A cubic through four points holds an orbit to 0.01 mm from one node to the next."""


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
    return tuple([value + seconds * rate for value, rate in zip(state, rates, strict=True)])


def _runge_kutta(state: _Vector, pull: _Vector, step: float) -> _Vector:
    rates, total = _glonass_rates(state, pull), state
    for ahead, share in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3)):
        total = _moved(total, rates, share * step)
        rates = _glonass_rates(_moved(state, rates, ahead * step), pull)
    return _moved(total, rates, step / 6.0)


@lru_cache(maxsize=4096)
def _glonass_node(start: _Vector, node: int) -> _Vector:
    """Position and velocity ``node`` whole steps on. ``start`` ends in the pull."""
    if not node:
        return start[:6]
    way = 1 if node > 0 else -1
    return _runge_kutta(_glonass_node(start, node - way), start[6:], way * _NODE_S)


def _glonass_at(ephemeris: Ephemeris, since_toe: float) -> _Vector:
    values, node = ephemeris.elements, round(since_toe / _NODE_S)
    start = _GLONASS_START(values)
    state = _runge_kutta(_glonass_node(start, node), start[6:], since_toe - node * _NODE_S)
    return (*state[:3], values["gamn"] * since_toe - values["taun"])


def _kepler_column(ephemeris: Ephemeris) -> list[float]:
    values, name = ephemeris.elements, ephemeris.satellite
    return [
        *(values[key] for key in KEPLER_ELEMENTS),
        values["toc"] - ephemeris.toe,
        *_EARTHS.get(name[0], _GPS_EARTH),
        is_geostationary(name),
    ]


def _cubics(ephemerides: Sequence[Ephemeris], time: float) -> Array:
    """(K, 4, 4): each coefficient, lowest first, of position and clock about ``time``."""
    states = np.empty((len(ephemerides), len(_KNOTS_S), 4))
    kepler = [at for at, one in enumerate(ephemerides) if one.satellite[0] != "R"]
    since_toe = np.array([time - one.toe for one in ephemerides]) + _KNOTS_S[:, None]
    if kepler:
        table = np.array([_kepler_column(ephemerides[at]) for at in kepler]).T
        states[kepler] = _kepler_states(table, since_toe[:, kepler]).T
    for at in set(range(len(ephemerides))).difference(kepler):
        states[at] = [_glonass_at(ephemerides[at], one) for one in since_toe[:, at].tolist()]
    return np.asarray(_FIT @ states)


def node_of(time: float) -> float:
    """The time about which the orbits of this one are expanded."""
    return _NODE_S * round(time / _NODE_S)


class Orbits:
    """The ephemerides of K satellites, ready to be evaluated together."""

    def __init__(self, ephemerides: Sequence[Ephemeris], earlier: "Orbits | None" = None) -> None:
        """What ``earlier`` has worked out is taken over."""
        self.ephemerides = list(ephemerides)
        self._known: dict[int, tuple[Ephemeris, Array]] = earlier._known if earlier else {}
        self._time: float = earlier._time if earlier else math.nan
        self._cubics: Array | None = None

    def _about(self, time: float) -> Array:
        if time != self._time:
            self._time, self._known, self._cubics = time, {}, None
        if self._cubics is None:
            new = {id(one): one for one in self.ephemerides if id(one) not in self._known}
            for one, cubic in zip(new.values(), _cubics(list(new.values()), time), strict=True):
                self._known[id(one)] = one, cubic
            cubics = [self._known[id(one)][1] for one in self.ephemerides]
            self._cubics = np.array(cubics).transpose(1, 0, 2)
        return self._cubics

    def states(self, time: float, offsets_s: Array) -> Array:
        """(K, 8): ECEF position, clock offset with relativity, and the rates of those four.

        ``time + offsets_s`` are the instants of transmission, by each satellite's own clock.
        """
        node = node_of(time)
        c0, c1, c2, c3 = self._about(node)
        dt = (time - node + offsets_s - c0[:, 3])[:, None]
        places, rates = c0 + dt * (c1 + dt * (c2 + dt * c3)), c1 + dt * (2.0 * c2 + 3.0 * dt * c3)
        return np.concatenate((places, rates), axis=1)
