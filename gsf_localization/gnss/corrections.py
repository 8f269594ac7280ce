"""Raw pseudoranges and Doppler to corrected ranges with satellite positions."""

import math
import operator
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import (
    LIGHT_SPEED_M_S,
    TangentPlane,
    ecef_to_geodetic,
    into_reception_frame,
)
from gsf_localization.gnss.atmosphere import ionosphere_m, troposphere_m
from gsf_localization.gnss.bands import L1_HZ, frequency_hz
from gsf_localization.gnss.orbits import Orbits
from gsf_localization.gnss.records import Ephemeris, RawEpoch, Signal
from gsf_localization.gnss.store import EphemerisStore
from gsf_localization.gnss.timescale import leap_seconds
from gsf_localization.measurements import MAX_SATELLITES, Array, Epoch
from gsf_localization.models.single_point import least_squares_fix
from gsf_localization.settings import GnssSettings

_BANDS = {"G": "125", "J": "125", "E": "175", "C": "26715", "R": "12"}
"""In order of preference: first those whose group delay is broadcast."""
_NOT_FOR_RANGING = ("J", "1Z")
_SITE_INTERVAL_S = 2.0
_TYPICAL_TRAVEL_S = 0.075


def _group_delay_s(ephemeris: Ephemeris, band: str, hertz: float) -> float:
    system, values = ephemeris.satellite[0], ephemeris.elements
    if system == "R":
        return 0.0
    if system == "C":  # BeiDou's clock is that of B3I
        return 0.0 if band == "6" else values["tgd0" if band in "12" else "tgd1"]
    return values["tgd0"] * (L1_HZ / hertz) ** 2


class Unserved(NamedTuple):
    """A constellation that is tracked, and has no valid ephemeris."""

    satellites: int
    since: float
    until: float


class Corrector:
    """Keeps a rough position of its own, for the atmosphere and the Earth's rotation.

    Epoch times are UTC with the leap seconds of the first epoch, so they never repeat.
    """

    def __init__(self, settings: GnssSettings, store: EphemerisStore) -> None:
        self._settings, self._store = settings, store
        self._bands: dict[str, str] = {}
        self.site: TangentPlane | None = None
        self._site_time = -math.inf
        self._leap_seconds: int | None = None
        self._orbits = Orbits([])
        self.time = -math.inf
        self.raw_epochs = self.skipped = 0
        self.lacking: list[str] = []
        """Satellites of the last raw epoch without a valid, healthy ephemeris."""
        self.served: set[str] = set()
        """Constellations that have had one."""
        self.unserved: dict[str, Unserved] = {}

    def process(self, raw: RawEpoch) -> Epoch | None:
        self.raw_epochs += 1
        names, table = self._satellite_table(raw)
        if names and abs(raw.time - self._site_time) >= _SITE_INTERVAL_S:
            self._locate(raw.time, names, table)
        epoch = self._corrected(raw.time, names, table, self.site) if names and self.site else None
        self.skipped += epoch is None
        return epoch

    def _choose(self, signals: list[Signal]) -> list[Signal]:
        """One band for each constellation, since a receiver delays each band differently.

        The band is kept while it has at least half the satellites of the best-served one.
        """
        by_system: dict[str, dict[str, dict[str, Signal]]] = defaultdict(lambda: defaultdict(dict))
        for signal in signals:
            system = signal.satellite[0]
            usable = system in self._settings.systems and signal.band in _BANDS[system]
            usable = usable and (system, signal.code) != _NOT_FOR_RANGING
            if usable and 1e7 < signal.pseudorange_m < 1e8:
                by_system[system][signal.band].setdefault(signal.satellite, signal)
        chosen: list[Signal] = []
        for system, bands in by_system.items():
            enough = max(map(len, bands.values())) / 2
            candidates = (self._bands.get(system, ""), *_BANDS[system])
            self._bands[system] = next(band for band in candidates if len(bands[band]) >= enough)
            chosen.extend(bands[self._bands[system]].values())
        return chosen[:MAX_SATELLITES]

    def _satellite_table(self, raw: RawEpoch) -> tuple[list[str], Array]:
        """Rows of position and velocity at transmission, range, rate, C/N0, frequency and sigma."""
        signals = self._choose(raw.signals)
        pairs = [(one, self._store.valid(one.satellite, raw.time)) for one in signals]
        known = [(one, ephemeris) for one, ephemeris in pairs if ephemeris]
        self.tracked, self.with_ephemeris = len(signals), len(known)
        self.lacking = [one.satellite for one, ephemeris in pairs if not ephemeris]
        served = {one.satellite[0] for one, _ in known}
        self.served |= served
        for system in served:
            self.unserved.pop(system, None)
        for system, count in Counter(name[0] for name in self.lacking).items():
            if system not in served:
                since = self.unserved[system].since if system in self.unserved else raw.time
                self.unserved[system] = Unserved(count, since, raw.time)
        self.time = raw.time
        if not known:
            return [], np.empty(0)
        ephemerides, used = [ephemeris for _, ephemeris in known], self._orbits.ephemerides
        if len(used) != len(ephemerides) or any(map(operator.is_not, used, ephemerides)):
            self._orbits = Orbits(ephemerides)
        rows = []
        for one, ephemeris in known:
            band, channel = one.band, ephemeris.elements.get("channel", 0.0)
            hertz = frequency_hz(one.satellite[0], band, channel)
            delay_s = _group_delay_s(ephemeris, band, hertz)
            rows.append((*one[2:5], hertz, one.range_sigma_m, delay_s))
        metres, doppler, cn0, hertz_each, sigmas, delays_s = np.array(rows).T
        with np.errstate(all="ignore"):
            states = self._orbits.states(raw.time, metres / -LIGHT_SPEED_M_S)
            rates = LIGHT_SPEED_M_S * (states[:, 7] - doppler / hertz_each)
            radii, speeds = (np.sqrt((states[:, at : at + 3] ** 2).sum(axis=1)) for at in (0, 4))
        clocks = states[:, 3] - delays_s
        table = np.column_stack(
            (
                *(states[:, :3], states[:, 4:7], metres + LIGHT_SPEED_M_S * clocks),
                np.where(np.abs(rates) < 1e5, rates, np.nan),
                np.where((cn0 > 0.0) & (cn0 < 100.0), cn0, np.nan),
                *(hertz_each, np.where((sigmas > 0.0) & (sigmas < 1e4), sigmas, np.nan)),
            )
        )
        sound = (radii > 1e7) & (radii < 1e8) & (speeds < 1e4) & (np.abs(clocks) < 0.1)
        return [one.satellite for (one, _), keep in zip(known, sound, strict=True) if keep], table[
            sound
        ]

    def _locate(self, time: float, names: list[str], table: Array) -> None:
        positions = into_reception_frame(table[:, :3], np.full(len(names), _TYPICAL_TRAVEL_S))
        start = self.site.origin if self.site else None
        position = least_squares_fix(positions, table[:, 6], start)
        if position is not None:
            self.site, self._site_time = TangentPlane(position), time

    def _corrected(
        self, time: float, names: list[str], table: Array, site: TangentPlane
    ) -> Epoch | None:
        local = site.to_local(table[:, :3])
        distances = np.sqrt((local * local).sum(axis=1))
        elevations = np.arcsin(np.clip(local[:, 2] / distances, -1.0, 1.0))
        rows = np.flatnonzero(elevations >= math.radians(self._settings.elevation_mask))
        if not len(rows):
            return None
        table, local = table[rows], local[rows]
        distances, elevations = distances[rows], elevations[rows]
        azimuths = np.arctan2(local[:, 0], local[:, 1])
        geodetic = ecef_to_geodetic(site.origin)
        ionosphere = ionosphere_m(time, geodetic, azimuths, elevations, self._store.ionosphere)
        ionosphere *= (L1_HZ / table[:, 9]) ** 2
        ranges = table[:, 6] - ionosphere - troposphere_m(geodetic, elevations)
        # A file without strengths gets those of a typical antenna under an open sky.
        cn0 = np.where(np.isnan(table[:, 8]), 38.0 + 12.0 * np.sin(elevations), table[:, 8])
        if self._leap_seconds is None:
            self._leap_seconds = leap_seconds(time)
        receiver_clock_s = float(np.sort(ranges - distances)[len(rows) // 2]) / LIGHT_SPEED_M_S
        travel_s = distances / LIGHT_SPEED_M_S
        return Epoch(
            round(time - receiver_clock_s - self._leap_seconds, 3),
            tuple(names[row] for row in rows),
            into_reception_frame(table[:, :3], travel_s),
            ranges,
            cn0,
            into_reception_frame(table[:, 3:6], travel_s),
            table[:, 7].copy(),
            ionosphere.clip(0.0, 1e3),
            table[:, 10].copy() if np.isfinite(table[:, 10]).any() else None,
        )
