"""The best track afterwards: the filter run forwards, run backwards, and the two combined.

The forward filter's states would fill the memory. So the recording is kept on disk in stretches,
each with the filter as it was at its start, and a stretch is run again when its turn comes.
"""

import math
import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from gsf_localization.estimate import SOLUTIONS, Estimate
from gsf_localization.estimator import Estimator
from gsf_localization.failures import report_if_bug
from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.geodesy import degrees_to_ecef, shifted
from gsf_localization.measurements import (
    Epoch,
    Fix,
    Hint,
    Imu,
    Measurement,
    Odometry,
    in_time_order,
)
from gsf_localization.models import anchor
from gsf_localization.models.fixes.baseline import Baseline
from gsf_localization.models.integrity.pose import placed, pose_of
from gsf_localization.models.prediction import predicted_copy
from gsf_localization.models.state import GROUND, LEVER
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.timing import advanced
from gsf_localization.output import with_own_antenna
from gsf_localization.settings import Settings
from gsf_localization.smoother import combination, reversal
from gsf_localization.source_measurements import FramePose

_STRETCH_BYTES, _STRETCH_MEASUREMENTS = 100e6, 20_000
"""A stretch ends at whichever comes first, which bounds the memory of a pass."""
_FIRST_SIGMAS, _FIRST_M, _FIRST_RAD = 3.0, 3.0, 0.2
"""The backward filter starts where the forward one has ended, but knows little more than that."""
_PRECISE_M = 0.15
"""A wider solution is not called fixed, as for a receiver's own RTK fix."""


def _less_shift(mixture: Mixture, row: Estimate) -> Mixture:
    """As the forward filter corrects a base station that has moved, and no surer than that."""
    if not row.gnss_shift:
        return mixture
    moved = widened(mixture, GROUND, row.covariance.diagonal()[GROUND])
    moved.means[:, GROUND] -= row.gnss_shift.real, row.gnss_shift.imag
    return moved


class _DiskStack:
    """A stack on disk."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
        self._starts: list[int] = []

    def push(self, item: Any) -> None:
        self._starts.append(self._file.tell())
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def emptied(self) -> Iterator[Any]:
        with self._file:
            for start in reversed(self._starts):
                self._file.seek(start)
                item = pickle.load(self._file)
                self._file.truncate(start)
                yield item


class Smoother:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._stack = settings, _DiskStack()
        self._start: Estimator | None = None
        self._stretch: list[Measurement] = []
        self._bytes, self._time = 0, -math.inf

    def record(self, estimator: Estimator, measurement: Measurement | Hint) -> None:
        """The forward filter, just before it takes a measurement."""
        is_full = self._bytes > _STRETCH_BYTES or len(self._stretch) > _STRETCH_MEASUREMENTS
        if measurement.time < self._time or (is_full and measurement.time > self._time):
            self._store_stretch()
        self._start, self._time = self._start or estimator.checkpoint(), measurement.time
        if not isinstance(measurement, Hint):
            self._stretch.append(measurement)
        if estimator.track and isinstance(measurement, Epoch | Fix | FramePose):
            self._bytes += 2 * estimator.track.mixture.covariances.nbytes

    def _store_stretch(self) -> None:
        if self._stretch:
            self._stack.push((self._start, self._stretch))
        self._start, self._stretch, self._bytes = None, [], 0

    def estimates(self) -> Iterator[Estimate]:
        """One for each of the forward filter's, in their order."""
        self._store_stretch()
        done, backward, earliest = _DiskStack(), None, -math.inf
        for estimator, stretch in self._stack.emptied():
            rows: list[tuple[Track, Estimate]] = []
            estimator.on_row = lambda state, row, rows=rows: rows.append((state.checkpoint(), row))
            for measurement in stretch:
                estimator.process(measurement)
            if rows and (backward is None or stretch[-1].time > earliest):
                backward = self._turned_round(*rows[-1], stretch[-1].time)
            earliest = stretch[0].time
            if backward:
                done.push(list(self._backwards(backward, stretch, rows))[::-1])
        for smoothed in done.emptied():
            yield from smoothed

    def _turned_round(self, track: Track, last: Estimate, time: float) -> Estimator:
        backward = Estimator(reversal.mirrored_settings(self._settings))
        backward.has_rows = False
        sigmas = _FIRST_SIGMAS * np.sqrt(last.covariance.diagonal()[:4])
        place = degrees_to_ecef(
            *shifted(last.latitude, last.longitude, last.gnss_shift), last.altitude
        )
        bound_m = _FIRST_M + sigmas[:2].max() + abs(last.speed) * (time - last.time)
        backward.process(
            Hint(-time, place, last.yaw + math.pi, bound_m, min(_FIRST_RAD + sigmas[3], 1.5))
        )
        imus = track.odometry.imus.items()
        backward.odometry.saved_imus = {
            name: reversal.mirrored_imu(unit.learnt) for name, unit in imus if unit.learnt
        }
        return backward

    def _backwards(
        self, backward: Estimator, stretch: list[Measurement], rows: list[tuple[Track, Estimate]]
    ) -> Iterator[Estimate]:
        """An instant's own GNSS is the forward filter's."""
        for measurement in sorted(map(reversal.mirrored, stretch), key=in_time_order):
            is_odometry = isinstance(measurement, Odometry | Imu)
            while rows and round(1e6 * (measurement.time + rows[-1][1].time)) >= is_odometry:
                yield self._smoothed(*rows.pop(), backward)
            backward.process(measurement)
        while rows:
            yield self._smoothed(*rows.pop(), backward)

    def _smoothed(self, forward: Track, row: Estimate, backward: Estimator) -> Estimate:
        """The forward row, if the backward filter has no estimate."""
        plain = replace(row, hypotheses=())
        if backward.track is None:
            return plain
        with np.errstate(all="ignore"):
            try:
                before, after = (
                    predicted_copy(forward, row.time),
                    predicted_copy(backward.track, -row.time),
                )
                later = anchor.reanchor(
                    after.float_and_fixed(-row.time, True), after.plane, before.plane
                )
                earlier = before.float_and_fixed(row.time, True)
                tilt = before.tilt(row.time).fused(reversal.from_the_front(after.tilt(-row.time)))
                later, settings = reversal.facing_forwards(later), before.settings
                if before.primary != after.primary:
                    start, end = (
                        reversal.mirrored_settings(after.settings).antenna,
                        settings.antenna,
                    )
                    later = Baseline.of(-1, start, (end.x, end.y, end.z), tilt).at_its_end(later)
                mixture = combination.combined(earlier, later, before.states, settings)
                mixture = advanced(mixture, row.fix_delay, settings.antenna)
                mixture = _less_shift(mixture, row)
                is_fixed = before.has_whole_cycles(row.time) or after.has_whole_cycles(-row.time)
                pose = pose_of(before.with_unobservable_errors(mixture, is_fixed), settings, tilt)
            except (ArithmeticError, ValueError) as error:
                report_if_bug(error)
                return plain
        if not math.isfinite(pose.mean.sum() + pose.covariance.sum()):
            return plain
        solutions = (
            row.solution,
            after.solution(-row.time) if not row.dead_reckoning else row.solution,
        )
        solution = max(solutions, key=SOLUTIONS.index)
        is_precise = pose.covariance[0, 0] + pose.covariance[1, 1] < _PRECISE_M**2
        return replace(
            plain,
            **placed(with_own_antenna(pose, before), before.plane),
            protection_level=pose.protection_level + abs(earlier.mean[LEVER]),
            solution=solution
            if is_precise or solution != "fixed"
            else min(*solutions, "float", key=SOLUTIONS.index),
        )
