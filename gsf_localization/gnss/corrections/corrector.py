"""Raw pseudoranges and Doppler to corrected ranges with satellite positions."""

import math
import operator
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, compress, pairwise, starmap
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
from gsf_localization.gnss.orbits.propagation import Orbits, node_of
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.records import Ephemeris, RawEpoch, Signal
from gsf_localization.gnss.timescale import leap_seconds
from gsf_localization.measurements import MAX_BANDS, Array, Carriers, Epoch
from gsf_localization.settings import GnssSettings
from gsf_localization.single_point import least_squares_fix

_SITE_INTERVAL_S, _LARGEST_BATCH = 2.0, 50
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


class Gathered(NamedTuple):
    """An epoch's signals that are used, before any arithmetic."""

    time: float
    ephemerides: list[Ephemeris]
    """One for each of its K satellites."""
    width: int
    cells: list[float]
    """(K, width, 9), flat."""


class _Rows(NamedTuple):
    """The satellites of a batch of epochs, one after the other."""

    epochs: Array
    """(K,), the index of each one's."""
    names: list[str]
    table: Array
    """Position and velocity at transmission, range, rate, C/N0, frequency and sigma."""
    bands: Array
    """(6, K, B): each band's wavelength, range, phase, C/N0, arc and group."""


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
        self.ephemerides: list[Ephemeris] = []
        """Those of the last epoch that had any."""
        self.time = -math.inf
        self.raw_epochs = self.skipped = 0
        self.lacking: list[str] = []
        """Satellites of the last raw epoch without a valid, healthy ephemeris."""
        self.served: set[str] = set()
        """Constellations that have had one."""
        self.unserved: dict[str, Unserved] = {}

    def process(self, raw: RawEpoch) -> Epoch | None:
        return next(self.corrected([self.gather(raw, {})]))

    def is_locating(self, time: float) -> bool:
        """Whether an epoch of this time renews the rough position."""
        return not self._is_station and not abs(time - self._site_time) < _SITE_INTERVAL_S

    def may_join(self, first: Gathered, count: int, one: Gathered) -> bool:
        """Whether it gets the same ranges as alone in a batch of ``count`` that begins so."""
        is_alike = one.width == first.width and node_of(one.time) == node_of(first.time)
        return is_alike and count < _LARGEST_BATCH and not self.is_locating(one.time)

    def corrected(self, batch: Sequence[Gathered]) -> Iterator[Epoch | None]:
        """For each its epoch. Most of the time goes into calling NumPy, and a batch shares that."""
        rows, epochs = self._rows(batch) if batch[0].width else None, None
        if rows and rows.names and self.is_locating(batch[0].time):
            self._locate(batch[0].time, rows.table)
        if rows and self.site:
            epochs = self._corrected([one.time for one in batch], rows, self.site)
        for epoch in epochs or [None] * len(batch):
            self.skipped += epoch is None
            yield epoch

    def gather(self, raw: RawEpoch, required: Mapping[str, Ephemeris]) -> Gathered:
        """``required`` are the ephemerides that corrections refer to, by satellite."""
        self.raw_epochs += 1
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
            return Gathered(raw.time, [], 0, [])
        self.ephemerides = [ephemeris for _, ephemeris in known]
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
        return Gathered(raw.time, self.ephemerides, width, cells)

    def _rows(self, batch: Sequence[Gathered]) -> _Rows:
        ephemerides = [ephemeris for one in batch for ephemeris in one.ephemerides]
        used, start = self._orbits.ephemerides, batch[0].time
        if len(used) != len(ephemerides) or any(map(operator.is_not, used, ephemerides)):
            self._orbits = Orbits(ephemerides, self._orbits)
        epochs = np.arange(len(batch)).repeat([len(one.ephemerides) for one in batch])
        later_s = np.array([one.time - start for one in batch])[epochs]
        cells = np.fromiter(chain.from_iterable(one.cells for one in batch), float)
        every = cells.reshape(len(epochs), batch[0].width, -1).transpose(2, 0, 1)
        metres, doppler, cn0, _, sigmas, hertz_each, delays_s = every[:7, :, 0]
        with np.errstate(all="ignore"):
            states = self._orbits.states(start, later_s - metres / LIGHT_SPEED_M_S)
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
        names = [one.satellite for one in compress(ephemerides, sound.tolist())]
        return _Rows(epochs[sound], names, table[sound], bands[:, sound])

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

    def _locate(self, time: float, table: Array) -> None:
        positions = into_reception_frame(table[:, :3], np.full(len(table), _TYPICAL_TRAVEL_S))
        start = self.site.origin if self.site else None
        position = least_squares_fix(positions, table[:, 6], start)
        if position is not None:
            self.site, self._site_time = TangentPlane(position), time

    def _corrected(
        self, times: list[float], rows: _Rows, site: TangentPlane
    ) -> Iterator[Epoch | None]:
        local = site.to_local(rows.table[:, :3])
        distances = np.sqrt((local * local).sum(axis=1))
        elevations = np.arcsin(np.clip(local[:, 2] / distances, -1.0, 1.0))
        seen = np.flatnonzero(elevations >= math.radians(self._settings.elevation_mask))
        table, local, epochs = rows.table[seen], local[seen], rows.epochs[seen]
        names, distances, elevations = (
            [rows.names[at] for at in seen.tolist()],
            distances[seen],
            elevations[seen],
        )
        angles, geodetic = (
            (np.arctan2(local[:, 0], local[:, 1]), elevations),
            ecef_to_geodetic(site.origin),
        )
        ionosphere = ionosphere_m(
            np.array(times)[epochs], geodetic, *angles, self._store.ionosphere
        )
        wavelengths, codes, phases, strengths, arcs, groups = rows.bands[:, seen]
        delays = ionosphere[:, None] * (wavelengths / _L1_M) ** 2  # the phase is advanced as much
        troposphere = troposphere_m(geodetic, elevations)[:, None]
        codes, phases = codes - delays - troposphere, phases + delays - troposphere
        ranges, ionosphere = codes[:, 0], delays[:, 0].clip(0.0, 1e3)
        # A file without strengths gets those of a typical antenna under an open sky.
        cn0 = np.where(np.isnan(table[:, 8]), 38.0 + 12.0 * np.sin(elevations), table[:, 8])
        strengths = np.where(np.isnan(strengths), cn0[:, None], strengths)
        height = troposphere_height_m(geodetic)
        positions, velocities = (
            into_reception_frame(table[:, at : at + 3], distances / LIGHT_SPEED_M_S)
            for at in (0, 3)
        )
        has_phase, has_sigma = (
            np.isfinite(phases[:, 0]).tolist(),
            np.isfinite(table[:, 10]).tolist(),
        )
        clocks_s = ((ranges - distances) / LIGHT_SPEED_M_S).tolist()
        bounds = np.searchsorted(epochs, np.arange(len(times) + 1)).tolist()
        for time, own in zip(times, starmap(slice, pairwise(bounds)), strict=True):
            if not (clocks := sorted(clocks_s[own])):
                yield None
                continue
            if self._leap_seconds is None:
                self._leap_seconds = leap_seconds(time)
            has_bands = codes.shape[1] > 1 or self._is_station or any(has_phase[own])
            yield Epoch(
                round(time - clocks[len(clocks) // 2] - self._leap_seconds, 3),
                tuple(names[own]),
                positions[own],
                ranges[own],
                cn0[own],
                velocities[own],
                table[own, 7],
                ionosphere[own],
                table[own, 10] if any(has_sigma[own]) else None,
                Carriers(
                    wavelengths[own],
                    codes[own],
                    phases[own],
                    strengths[own],
                    arcs[own],
                    groups[own],
                    height,
                )
                if has_bands
                else None,
            )
