"""Raw pseudoranges and Doppler to corrected ranges with satellite positions."""

import math
import operator
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import (
    LIGHT_SPEED_M_S,
    TangentPlane,
    ecef_to_geodetic,
    into_reception_frame,
)
from gsf_localization.gnss.corrections.atmosphere import (
    ionosphere_m,
    troposphere_height_m,
    troposphere_m,
)
from gsf_localization.gnss.corrections.selection import Selection, group_of
from gsf_localization.gnss.frequencies import L1_HZ, frequency_hz
from gsf_localization.gnss.orbits.propagation import Orbits
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.records import Ephemeris, RawEpoch, Signal
from gsf_localization.gnss.timescale import leap_seconds
from gsf_localization.measurements import MAX_BANDS, Array, Carriers, Epoch
from gsf_localization.settings import GnssSettings
from gsf_localization.single_point import least_squares_fix

_SITE_INTERVAL_S = 2.0
_TYPICAL_TRAVEL_S = 0.075
_ABSENT = [math.nan] * 9
_L1_M = LIGHT_SPEED_M_S / L1_HZ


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

    def __init__(
        self, settings: GnssSettings, store: EphemerisStore, station: "Array | None" = None
    ) -> None:
        """A ``station`` (ECEF) stays where it is, and keeps all bands for a rover to match."""
        self._settings, self._store, self._is_station = settings, store, station is not None
        self.selection = Selection(settings.systems, 9 if self._is_station else MAX_BANDS)
        self._known: dict[tuple[str, str, bool], tuple[Ephemeris, tuple[float, float, int]]] = {}
        self.site = None if station is None else TangentPlane(station)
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

    def process(
        self, raw: RawEpoch, required: Mapping[str, Ephemeris] | None = None
    ) -> Epoch | None:
        """``required`` are the ephemerides that corrections refer to, by satellite."""
        self.raw_epochs += 1
        names, table, bands = self._satellite_table(raw, required or {})
        if names and not self._is_station and abs(raw.time - self._site_time) >= _SITE_INTERVAL_S:
            self._locate(raw.time, names, table)
        epoch = (
            self._corrected(raw.time, names, table, bands, self.site)
            if names and self.site
            else None
        )
        self.skipped += epoch is None
        return epoch

    def _satellite_table(
        self, raw: RawEpoch, required: Mapping[str, Ephemeris]
    ) -> tuple[list[str], Array, Array]:
        """Rows of position and velocity at transmission, range, rate, C/N0, frequency and sigma.

        Also (6, K, B): each band's wavelength, range, phase, C/N0, arc and group.
        """
        signals = self.selection.choose(raw.signals)
        pairs = [(own, self._ephemeris(own[0].satellite, raw.time, required)) for own in signals]
        known = [(own, ephemeris) for own, ephemeris in pairs if ephemeris]
        self.tracked, self.with_ephemeris = len(signals), len(known)
        self.lacking = [own[0].satellite for own, ephemeris in pairs if not ephemeris]
        served = {own[0].satellite[0] for own, _ in known}
        self.served |= served
        for system in served:
            self.unserved.pop(system, None)
        for system, count in Counter(name[0] for name in self.lacking).items():
            if system not in served:
                since = self.unserved[system].since if system in self.unserved else raw.time
                self.unserved[system] = Unserved(count, since, raw.time)
        self.time = raw.time
        if not known:
            return [], np.empty(0), np.empty(0)
        ephemerides, used = [ephemeris for _, ephemeris in known], self._orbits.ephemerides
        if len(used) != len(ephemerides) or any(map(operator.is_not, used, ephemerides)):
            self._orbits = Orbits(ephemerides, self._orbits)
        width, cells = max(len(own) for own, _ in known), list[float]()
        for own, ephemeris in known:
            for one in own:
                hertz, delay_s, group = self._constants(one, ephemeris)
                per_cycle = hertz / frequency_hz("R", one.band, 0) if one.lacks_channel else 1.0
                cells += (
                    *one[2:5],
                    one.phase_cycles * per_cycle,
                    one.range_sigma_m,
                    hertz,
                    delay_s,
                    self.selection.arc(one),
                    group,
                )
            cells += _ABSENT * (width - len(own))
        every = np.array(cells).reshape(len(known), width, -1).transpose(2, 0, 1)
        metres, doppler, cn0, _, sigmas, hertz_each, delays_s = every[:7, :, 0]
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
        wavelengths, clocks_m = LIGHT_SPEED_M_S / every[5], LIGHT_SPEED_M_S * states[:, 3, None]
        phases = np.where(np.abs(every[3]) < 1e10, every[3], np.nan) * wavelengths + clocks_m
        ranges = every[0] + clocks_m - LIGHT_SPEED_M_S * every[6]
        strengths = np.where((every[2] > 0.0) & (every[2] < 100.0), every[2], np.nan)
        bands = np.array((wavelengths, ranges, phases, strengths, *every[7:]))
        names = [own[0].satellite for (own, _), keep in zip(known, sound, strict=True) if keep]
        return names, table[sound], bands[:, sound]

    def _ephemeris(
        self, name: str, time: float, required: Mapping[str, Ephemeris]
    ) -> Ephemeris | None:
        ephemeris = self._store.valid(name, time)
        return ephemeris and required.get(name, ephemeris)

    def _constants(self, signal: Signal, ephemeris: Ephemeris) -> tuple[float, float, int]:
        """Frequency, group delay and group."""
        key = signal.satellite, signal.code, signal.half_cycle
        known = self._known.get(key)
        if known is None or known[0] is not ephemeris:
            channel = ephemeris.elements.get("channel", 0.0)
            hertz = frequency_hz(signal.satellite[0], signal.band, channel)
            values = hertz, _group_delay_s(ephemeris, signal.band, hertz), group_of(signal)
            known = self._known[key] = ephemeris, values
        return known[1]

    @property
    def ephemerides(self) -> list[Ephemeris]:
        """Those of the last epoch."""
        return self._orbits.ephemerides

    def _locate(self, time: float, names: list[str], table: Array) -> None:
        positions = into_reception_frame(table[:, :3], np.full(len(names), _TYPICAL_TRAVEL_S))
        start = self.site.origin if self.site else None
        position = least_squares_fix(positions, table[:, 6], start)
        if position is not None:
            self.site, self._site_time = TangentPlane(position), time

    def _corrected(
        self, time: float, names: list[str], table: Array, bands: Array, site: TangentPlane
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
        wavelengths, codes, phases, strengths, arcs, groups = bands[:, rows]
        delays = ionosphere[:, None] * (wavelengths / _L1_M) ** 2  # the phase is advanced as much
        troposphere = troposphere_m(geodetic, elevations)[:, None]
        codes, phases = codes - delays - troposphere, phases + delays - troposphere
        ranges, ionosphere = codes[:, 0], delays[:, 0]
        # A file without strengths gets those of a typical antenna under an open sky.
        cn0 = np.where(np.isnan(table[:, 8]), 38.0 + 12.0 * np.sin(elevations), table[:, 8])
        strengths = np.where(np.isnan(strengths), cn0[:, None], strengths)
        carriers = None
        if wavelengths.shape[1] > 1 or np.isfinite(phases).any() or self._is_station:
            height = troposphere_height_m(geodetic)
            carriers = Carriers(wavelengths, codes, phases, strengths, arcs, groups, height)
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
            carriers,
        )
