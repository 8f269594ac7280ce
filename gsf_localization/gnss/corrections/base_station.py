"""A base station's measurements as corrections: what each signal has beside the distance."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.geodesy import LIGHT_SPEED_M_S, TangentPlane
from gsf_localization.gnss.corrections.antennas import Antenna
from gsf_localization.measurements import ARCS, Array, Carriers, Corrections, Epoch

OLDEST_S = 300.0
"""By then a correction has lost most of its worth."""
FARTHEST_M = 150e3
_SMOOTHING_S = 30.0
"""Averages the base's own noise. Orbits, clocks and the air change more slowly."""
_JUMP_M = 5.0
_LEAST_SATELLITES = 4
_TROPOSPHERE_PER_M = 3.2e-4
_SINGLE_POINT_M = np.array([2.5, 2.5, 6.0])
"""How far the ranges alone may put a station from its true place: east, north and up."""
_RANGE_M = 2.0
_MISPLACED_SIGMAS = 4.0
_WILD_M = 100.0
"""No station's range misses the others' place by this, unless it has the wrong milliseconds."""
_PHASE_STEP_M, _PHASE_STEP_M_S, _RANGE_STEP_M = 0.15, 0.01, 2.5
"""The median change of the corrections that shows another antenna."""

_Key = tuple[str, int]
"""A satellite, and a wavelength in mm."""


class _Correction(NamedTuple):
    time: float
    code: float
    phase: float
    arc: float
    group: float
    averaged_s: float


def _keys(epoch: Epoch, carriers: Carriers) -> list[tuple[_Key, int, int]]:
    millimetres = np.fmax(1e3 * carriers.wavelengths, 0.0).astype(int).tolist()
    return [
        ((name, length), row, column)
        for row, name in enumerate(epoch.satellites)
        for column, length in enumerate(millimetres[row])
        if length
    ]


def _middle(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]


def _scatter(steps: list[tuple[str, int, float]]) -> float | None:
    """The median distance of each from the middle of its constellation and band, if enough."""
    groups: dict[tuple[str, int], list[float]] = defaultdict(list)
    for system, column, step in steps:
        groups[system, column] += [step] * math.isfinite(step)
    middles = [(_middle(some), some) for some in groups.values() if len(some) >= _LEAST_SATELLITES]
    gaps = [abs(step - middle) for middle, some in middles for step in some]
    return _middle(gaps) if gaps else None


def _without_wild_ranges(epoch: Epoch, plane: TangentPlane) -> Epoch:
    """A range with the wrong milliseconds spoils its satellite's place too, and so its phase."""
    lines = plane.to_local(epoch.positions)
    misses = epoch.pseudoranges - np.sqrt((lines * lines).sum(axis=1))
    misses = np.abs(misses - _middle(misses.tolist()))
    is_sound = misses < _WILD_M + 20.0 * _middle(misses.tolist())
    return epoch if is_sound.all() else epoch.of_rows(np.flatnonzero(is_sound))


def _shift(epoch: Epoch, plane: TangentPlane) -> tuple[Array, Array] | None:
    """Where the ranges put the antenna, east, north and up of ``plane``; and the sigmas of that."""
    lines = plane.to_local(epoch.positions)
    distances = np.linalg.norm(lines, axis=1)
    systems = np.array([name[0] for name in epoch.satellites])
    design = np.column_stack((-lines / distances[:, None], systems[:, None] == np.unique(systems)))
    weights = np.abs(lines[:, 2]) / distances / np.where(systems == "R", 3.0, 1.0) / _RANGE_M
    if len(design) <= design.shape[1]:
        return None
    inverse = np.linalg.pinv(design * weights[:, None])
    shift = (inverse @ ((epoch.pseudoranges - distances) * weights))[:3]
    return shift, np.hypot(np.linalg.norm(inverse[:3], axis=1), _SINGLE_POINT_M)


class BaseStation:
    """One station at one place. Its clock is taken out so that no correction ever steps."""

    def __init__(self, position: Array, antenna: Antenna | None = None) -> None:
        self.plane, self._antenna = TangentPlane(position), antenna
        self._corrections: dict[_Key, _Correction] = {}
        self.time = self._judged_at = -math.inf
        self._offset, self._sigmas, self._samples = np.zeros(3), _SINGLE_POINT_M, 0

    @property
    def misplaced_m(self) -> float:
        """How far its own ranges put it from its stated place, if that is beyond their error."""
        is_off = np.linalg.norm(self._offset / self._sigmas) > _MISPLACED_SIGMAS
        return float(np.linalg.norm(self._offset)) * bool(is_off)

    def forget(self, satellites: set[str]) -> None:
        """Their codes' means, which belong to an ephemeris that has been replaced."""
        for key, one in self._corrections.items():
            if key[0] in satellites:
                self._corrections[key] = one._replace(averaged_s=0.0)

    def _beyond_the_distance(self, epoch: Epoch, carriers: Carriers) -> list[list[list[float]]]:
        """Of the ranges and of the phases."""
        lines = self.plane.to_local(epoch.positions)
        distances = np.sqrt((lines * lines).sum(axis=1))[:, None]
        above = self.plane.height - carriers.height
        expected = distances - _TROPOSPHERE_PER_M * above * distances / np.maximum(
            lines[:, 2:], 1e6
        )
        if self._antenna:
            hertz = LIGHT_SPEED_M_S / carriers.wavelengths
            expected = expected + self._antenna.delays_m(lines / distances, hertz)
        return [(one - expected).tolist() for one in (carriers.ranges, carriers.phases)]

    def goes_on_in(self, epoch: Epoch) -> bool | None:
        """Whether an epoch is this antenna's too; None if nothing shows it either way."""
        carriers, seconds = epoch.carriers, epoch.time - self.time
        if carriers is None or not 0.0 < seconds < OLDEST_S:
            return None
        (codes, phases), by_code, by_phase = self._beyond_the_distance(epoch, carriers), [], []
        for key, row, column in _keys(epoch, carriers):
            if (old := self._corrections.get(key)) and old.time == self.time:
                by_code.append((key[0][0], column, codes[row][column] - old.code))
                if old.arc == carriers.arcs[row, column]:
                    by_phase.append(("", 0, phases[row][column] - old.phase))
        if (scatter := _scatter(by_phase)) is not None:
            return scatter < _PHASE_STEP_M + _PHASE_STEP_M_S * seconds
        scatter = _scatter(by_code)
        return False if scatter is not None and scatter > _RANGE_STEP_M else None

    def add(self, epoch: Epoch) -> None:
        """An epoch of the station's, with the same models taken out as from the rover's."""
        carriers, time = epoch.carriers, epoch.time
        if carriers is None or self.time - OLDEST_S < time <= self.time:
            return
        epoch = _without_wild_ranges(epoch, self.plane)
        assert epoch.carriers
        carriers = epoch.carriers
        self._judge(epoch)
        codes, phases = self._beyond_the_distance(epoch, carriers)
        arcs, groups = carriers.arcs.tolist(), carriers.groups.tolist()
        old = {key: one for key, one in self._corrections.items() if 0 < time - one.time < OLDEST_S}
        bands: dict[tuple[str, int], dict[_Key, float]] = defaultdict(dict)
        keys, steps = _keys(epoch, carriers), []
        for key, row, column in keys:
            if math.isfinite(codes[row][column]):
                bands[key[0][0].replace("J", "G"), key[1] // 5][key] = codes[row][column]
            if key in old and old[key].arc == arcs[row][column]:
                steps.append(phases[row][column] - old[key].phase)
        steps = [step for step in steps if math.isfinite(step)]
        clock = _middle(steps) if steps else 0.0
        smoothed = {
            key: one for band in bands.values() for key, one in _smoothed(band, old, time).items()
        }
        for key, row, column in keys:
            code, averaged_s = smoothed.get(key, (math.nan, 0.0))
            phase = phases[row][column] - clock
            old[key] = _Correction(
                time, code, phase, arcs[row][column], groups[row][column], averaged_s
            )
        self._corrections, self.time = old, time

    def _judge(self, epoch: Epoch) -> None:
        if abs(epoch.time - self._judged_at) >= min(self._samples, 10) and (
            found := _shift(epoch, self.plane)
        ):
            self._judged_at, self._samples = epoch.time, self._samples + 1
            self._offset = self._offset + (found[0] - self._offset) / min(self._samples, 5)
            self._sigmas = found[1]

    def correct(self, epoch: Epoch, rover: Array) -> Epoch:
        """The rover's epoch less the corrections; as it is if too few satellites have one.

        Ranges that come without their bands are taken to be of the usual first one.
        """
        carriers = epoch.carriers or _usual_bands(epoch)
        table = np.full((*carriers.ranges.shape, len(_Correction._fields)), np.nan)
        found = [
            (row, column, one)
            for key, row, column in _keys(epoch, carriers)
            if (one := self._corrections.get(key)) and abs(epoch.time - one.time) < OLDEST_S
        ]
        if found:
            rows, columns, values = zip(*found, strict=True)
            table[rows, columns] = list(map(list, values))
        _borrow_first_codes(table)
        times, codes, phases, arcs, groups, _ = table.transpose(2, 0, 1)
        served = np.isfinite(times[:, 0])
        if served.sum() < min(_LEAST_SATELLITES, len(served) / 2):
            return epoch
        ranges = carriers.ranges - np.where(served[:, None], codes, 0.0)
        is_apart = times != times[:, :1]  # the base has since lost this band
        differenced = copied(
            carriers,
            ranges=ranges,
            phases=np.where(is_apart, np.nan, carriers.phases - phases),
            arcs=carriers.arcs + ARCS * np.fmax(arcs, 0.0),
            groups=np.where(carriers.groups * groups > 0, carriers.groups + 2**16 * groups, 0.0),
        )
        baseline = float(np.linalg.norm(rover - self.plane.origin))
        return replace(
            epoch,
            pseudoranges=ranges[:, 0],
            carriers=differenced if epoch.carriers else None,
            corrections=Corrections(
                np.abs(epoch.time - times[:, 0]), baseline, self._antenna is not None
            ),
        )


def _borrow_first_codes(table: Array) -> None:
    """Where the base lacks a satellite's first band, another's correction is nearly as good.

    ``table`` (K, B, fields) is changed. A satellite that no band serves is emptied.
    """
    times, codes = table[:, :, 0], table[:, :, 1]
    for column in range(1, table.shape[1]):
        gaps = codes[:, 0] - codes[:, column]
        rows = np.isnan(codes[:, 0]) & np.isfinite(codes[:, column])
        if rows.any():
            usual = _middle(gaps[np.isfinite(gaps)].tolist() or [0.0])
            table[rows, 0] = np.nan
            times[rows, 0], codes[rows, 0] = times[rows, column], codes[rows, column] + usual
    table[np.isnan(codes[:, 0])] = np.nan


def _smoothed(
    codes: dict[_Key, float], old: dict[_Key, _Correction], time: float
) -> dict[_Key, tuple[float, float]]:
    """For one band of one constellation: each mean, and the time that it spans."""
    steps = [code - old[key].code for key, code in codes.items() if key in old]
    steps = [step for step in steps if math.isfinite(step)] or list(codes.values())
    clock = _middle(steps)
    agreeing = [step for step in steps if abs(step - clock) < _JUMP_M]
    clock, means = sum(agreeing) / len(agreeing), {}
    for key, code in codes.items():
        last = old.get(key)
        if last and last.averaged_s and abs(code - clock - last.code) < _JUMP_M:
            spans = min(last.averaged_s + time - last.time, _SMOOTHING_S)
            gain = min((time - last.time) / spans, 1.0)
            means[key] = last.code + gain * (code - clock - last.code), spans
        else:
            means[key] = code - clock, 1.0
    return means


def _usual_bands(epoch: Epoch) -> Carriers:
    usual = [[{"C": 0.192, "R": 0.187}.get(name[0], 0.1903)] for name in epoch.satellites]
    none = np.zeros((len(usual), 1))
    return Carriers(
        np.reshape(usual, (-1, 1)), epoch.pseudoranges[:, None], none + np.nan, none, none, none
    )
