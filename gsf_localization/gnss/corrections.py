"""Raw pseudoranges and Doppler to corrected ranges with satellite positions."""

import math
from collections import defaultdict

import numpy as np

from gsf_localization.geodesy import (
    LIGHT_SPEED_M_S,
    TangentPlane,
    ecef_to_geodetic,
    into_reception_frame,
)
from gsf_localization.gnss.records import Ephemeris, Ionosphere, RawEpoch, Record, Signal
from gsf_localization.gnss.rtklib import atmosphere_m
from gsf_localization.gnss.store import EphemerisStore
from gsf_localization.gnss.timescale import leap_seconds
from gsf_localization.measurements import MAX_SATELLITES, Array, Epoch
from gsf_localization.models.single_point import least_squares_fix
from gsf_localization.settings import GnssSettings

_L1_HZ = 1575.42e6
_BANDS_HZ = {  # in order of preference: first those whose group delay is broadcast
    "G": {"1": _L1_HZ, "2": 1227.6e6, "5": 1176.45e6},
    "J": {"1": _L1_HZ, "2": 1227.6e6, "5": 1176.45e6},
    "E": {"1": _L1_HZ, "7": 1207.14e6, "5": 1176.45e6},
    "C": {"2": 1561.098e6, "6": 1268.52e6, "7": 1207.14e6, "1": _L1_HZ, "5": 1176.45e6},
    "R": {"1": 1602e6, "2": 1246e6},
}
_GLONASS_CHANNEL_HZ = {"1": 562_500.0, "2": 437_500.0}
_SITE_INTERVAL_S = 2.0
_TYPICAL_TRAVEL_S = 0.075


def _frequency_hz(ephemeris: Ephemeris, band: str) -> float:
    system = ephemeris.satellite[0]
    if system == "R":
        return _BANDS_HZ[system][band] + ephemeris.elements["channel"] * _GLONASS_CHANNEL_HZ[band]
    return _BANDS_HZ[system][band]


def _group_delay_s(ephemeris: Ephemeris, band: str, frequency_hz: float) -> float:
    system, values = ephemeris.satellite[0], ephemeris.elements
    if system == "R":
        return 0.0
    if system == "C":  # BeiDou's clock is that of B3I
        return 0.0 if band == "6" else values["tgd0" if band in "12" else "tgd1"]
    return values["tgd0"] * (_L1_HZ / frequency_hz) ** 2


class Corrector:
    """Keeps a rough position of its own, for the atmosphere and the Earth's rotation.

    Epoch times are UTC with the leap seconds of the first epoch, so they never repeat.
    """

    def __init__(self, settings: GnssSettings, store: EphemerisStore) -> None:
        self._settings, self._store = settings, store
        self._bands: dict[str, str] = {}
        self._site: TangentPlane | None = None
        self._site_time = -math.inf
        self._leap_seconds: int | None = None
        self.raw_epochs = 0
        self.tracked = 0
        """Satellites in the last raw epoch."""
        self.with_ephemeris = 0
        """Those of them with a valid, healthy ephemeris."""

    def process(self, record: Record) -> Epoch | None:
        """Take any record; return a corrected epoch if it gives one."""
        if isinstance(record, Ephemeris | Ionosphere):
            self._store.add(record)
            return None
        self.raw_epochs += 1
        names, table = self._satellite_table(record)
        if not names:
            return None
        if abs(record.time - self._site_time) >= _SITE_INTERVAL_S:
            self._locate(record.time, names, table)
        return self._corrected(record.time, names, table, self._site) if self._site else None

    def _choose(self, signals: list[Signal]) -> list[Signal]:
        """One band for each constellation, since a receiver delays each band differently.

        The band is kept while it has at least half the satellites of the best-served one.
        """
        by_system: dict[str, dict[str, dict[str, Signal]]] = defaultdict(lambda: defaultdict(dict))
        for signal in signals:
            system = signal.satellite[0]
            usable = system in self._settings.systems and signal.band in _BANDS_HZ.get(system, ())
            if usable and 1e7 < signal.pseudorange_m < 1e8:
                by_system[system][signal.band].setdefault(signal.satellite, signal)
        chosen: list[Signal] = []
        for system, bands in by_system.items():
            enough = max(map(len, bands.values())) / 2
            candidates = (self._bands.get(system, ""), *_BANDS_HZ[system])
            self._bands[system] = next(band for band in candidates if len(bands[band]) >= enough)
            chosen.extend(bands[self._bands[system]].values())
        return chosen[:MAX_SATELLITES]

    def _satellite_table(self, raw: RawEpoch) -> tuple[list[str], Array]:
        """Rows of x, y, z, vx, vy, vz at transmission, range, range rate, C/N0 and frequency."""
        signals = self._choose(raw.signals)
        names, rows = [], []
        for name, band, pseudorange, doppler, cn0 in signals:
            orbit = self._store.orbit(name, raw.time)
            if orbit is None:
                continue
            x, y, z, clock, vx, vy, vz, drift = orbit.state(
                raw.time, -pseudorange / LIGHT_SPEED_M_S
            )
            frequency = _frequency_hz(orbit.ephemeris, band)
            clock -= _group_delay_s(orbit.ephemeris, band, frequency)
            sound = 1e7 < math.hypot(x, y, z) < 1e8 and math.hypot(vx, vy, vz) < 1e4
            if not (sound and abs(clock) < 0.1):
                continue
            rate = LIGHT_SPEED_M_S * (drift - doppler / frequency)
            rate = rate if abs(rate) < 1e5 else math.nan
            strength = cn0 if 0.0 < cn0 < 100.0 else math.nan
            corrected = pseudorange + LIGHT_SPEED_M_S * clock
            names.append(name)
            rows.append((x, y, z, vx, vy, vz, corrected, rate, strength, frequency))
        self.tracked, self.with_ephemeris = len(signals), len(names)
        return names, np.array(rows)

    def _locate(self, time: float, names: list[str], table: Array) -> None:
        positions = into_reception_frame(table[:, :3], np.full(len(names), _TYPICAL_TRAVEL_S))
        start = self._site.origin if self._site else None
        position = least_squares_fix(positions, table[:, 6], start)
        if position is not None:
            self._site, self._site_time = TangentPlane(position), time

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
        directions = list(zip(azimuths.tolist(), elevations.tolist(), strict=True))
        delays = np.array(
            atmosphere_m(time, ecef_to_geodetic(site.origin), directions, self._store.ionosphere)
        )
        ionosphere = delays[:, 0] * (_L1_HZ / table[:, 9]) ** 2
        ranges = table[:, 6] - ionosphere - delays[:, 1]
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
        )
