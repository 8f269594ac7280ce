"""Measurements in any order in, estimates out."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable

from gsf_localization import bursts
from gsf_localization.bursts import Bursts
from gsf_localization.estimate import Estimate
from gsf_localization.estimator import Estimator
from gsf_localization.inputs.table import input_of, label_of
from gsf_localization.measurements import (
    Epoch,
    Fix,
    Hint,
    Imu,
    Measurement,
    Odometry,
    has_a_status,
    in_time_order,
)
from gsf_localization.models.start.saved_state import SavedState
from gsf_localization.models.vehicle.local_path import LocalPath, LocalPose
from gsf_localization.settings import Settings
from gsf_localization.statuses import LeftOut, SourceStatus, with_left_out
from gsf_localization.timeline import LATE, Timeline

_MAX_WAITING = 20_000
"""Bounds the memory if stamps stand still: the longest ``filter.max_delay`` at 2 kHz."""


class Localizer:
    """The Gaussian sum filter, for measurements that may come up to ``filter.max_delay`` late.

    Such a measurement rewinds the filter, so the result is exactly that of the right order.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self.dropped: Counter[str] = Counter()
        """Measurements left out, by reason."""
        self.remarks: Counter[str] = Counter()
        """Measurements that were corrected, by reason."""
        self.observer: Callable[[Estimator, Measurement | Hint], None] | None = None
        """Is shown the filter and each measurement that it is about to take for good."""
        self.on_status: Callable[[SourceStatus], None] | None = None
        """Is shown an aiding sensor's status after each measurement that is taken for good."""
        self.local_paths = 0
        """How many have been begun since ``keep_local_path``: one more at each reset."""
        self._begin("")

    def keep_local_path(self) -> None:
        """Before any measurement, and before ``restore``."""
        self._settled.local, self.local_paths = LocalPath(), self.local_paths + 1

    def local_pose(self, time: float) -> LocalPose | None:
        """From all measurements so far; None before the first."""
        local = self._latest().local
        return local.at(time) if local and self.newest > -math.inf else None

    def _begin(self, event: str) -> None:
        self._settled = Estimator(self._settings, event)
        if self.local_paths:
            self.keep_local_path()
        self._settled_key = (-(2**63), 0, "")
        self._waiting: list[Measurement | Hint] = []
        self._keys: list[tuple[int, int, str]] = []
        """Theirs, by ``in_time_order``."""
        self._checkpoints: list[tuple[Estimator, list[Estimate]]] = []
        """The filter and its estimates after each of the first waiting measurements."""
        self._timeline = Timeline(self._settings.filter.max_delay, self._drop)
        self._left_out, self._bursts = LeftOut(), Bursts()

    def reset(self) -> None:
        """Forget everything, and start again from the next fix."""
        self._begin("reset")

    def add(self, measurement: Measurement) -> list[Estimate]:
        """Take a measurement, and return the estimates that late data can no longer change.

        There is one for each GNSS epoch from the first fix on, and one a second through an outage.
        """
        admitted, went_back = self._timeline.admit(measurement)
        estimates: list[Estimate] = []
        if went_back:
            estimates = self._settle(math.inf)
            self._begin("restarted: time went back")
        for one in admitted:
            if changes := self._bursts.add(one):
                estimates += self._date_back(changes)
            estimates += self._insert(one)
        return estimates

    def finish(self) -> list[Estimate]:
        """The remaining estimates, at the end of a recording."""
        held = [row for one in self._timeline.release() for row in self._insert(one)]
        return held + self._settle(math.inf)

    def estimate(self, time: float | None = None) -> Estimate | None:
        """The best estimate from all measurements so far, or None before the first fix.

        It is carried forward to ``time``, which is at least that of the newest measurement.
        """
        return self._latest().estimate(self.newest if time is None else max(time, self.newest))

    def last_row(self) -> Estimate | None:
        """What ``add`` is yet to return for the last epoch, if only odometry has come after it."""
        self._latest()
        for one, (_, rows) in zip(self._waiting[::-1], self._checkpoints[::-1], strict=True):
            if not isinstance(one, Odometry | Imu):
                return rows[-1] if rows and rows[-1].time == one.time else None
        return None

    def _latest(self) -> Estimator:
        estimator = self._checkpoints[-1][0] if self._checkpoints else self._settled
        for measurement in self._waiting[len(self._checkpoints) :]:
            estimator = estimator.checkpoint()
            self._checkpoints.append((estimator, estimator.process(measurement)))
        return estimator

    def statuses(self) -> list[SourceStatus]:
        """Of each aiding sensor, with the measurements that were late or repeated."""
        return with_left_out(self._latest().statuses(), self._left_out)

    def _drop(self, measurement: Measurement | Hint, reason: str) -> None:
        self.dropped[f"{label_of(measurement)} {reason}"] += 1
        if has_a_status(measurement):
            self._left_out[(input_of(measurement).type, measurement.source), reason] += 1

    def restore(self, saved: SavedState | None) -> None:
        """Start from what ``saved_state`` gave, as a hypothesis."""
        if saved:
            self._settled.restore(saved)

    def saved_state(self) -> SavedState | None:
        return self._latest().saved_state(self.newest)

    @property
    def newest(self) -> float:
        """The time of the newest measurement; minus infinity before the first."""
        return self._timeline.newest

    def hint(self, hint: Hint) -> list[Estimate]:
        """Like ``add``, for an initial pose from the user."""
        return self._insert(hint)

    def retune(self, settings: Settings) -> None:
        """Go on with other noise settings."""
        self._settings = settings
        self._settled.retune(settings)
        self._checkpoints.clear()

    def _date_back(self, changes: list[tuple[Measurement, Measurement]]) -> list[Estimate]:
        """Those that are no longer waiting stay as they were."""
        estimates: list[Estimate] = []
        for old, new in changes:
            index = bisect_left(self._keys, in_time_order(old))
            if index < len(self._waiting) and self._waiting[index] is old:
                del self._waiting[index], self._keys[index], self._checkpoints[index:]
                estimates += self._insert(new)
        self.remarks[f"{label_of(changes[0][0])} {bursts.REMARK}"] += 1
        return estimates

    def _insert(self, measurement: Measurement | Hint) -> list[Estimate]:
        key, delay = in_time_order(measurement), self._settings.filter.max_delay
        index, timeline = bisect_left(self._keys, key), self._timeline
        if key < self._settled_key or measurement.time < timeline.newest - delay - 1e-6:
            self._drop(measurement, LATE)
            return []
        while index < len(self._waiting) and self._keys[index] == key:
            if isinstance(measurement, Epoch | Fix) or self._waiting[index] == measurement:
                self._drop(measurement, "repeated")
                return []
            index += 1
        self._waiting.insert(index, measurement)
        self._keys.insert(index, key)
        del self._checkpoints[index:]
        timeline.advance(measurement.time)
        return self._settle(timeline.newest - delay - 2e-6)

    def _settle(self, before: float) -> list[Estimate]:
        estimates: list[Estimate] = []
        waiting = self._waiting
        while waiting and (waiting[0].time < before or len(waiting) > _MAX_WAITING):
            measurement, self._settled_key = waiting.pop(0), self._keys.pop(0)
            if self.observer:
                self.observer(self._settled, measurement)
            if self._checkpoints:
                self._settled, rows = self._checkpoints.pop(0)
            else:
                rows = self._settled.process(measurement)
            if self.on_status and has_a_status(measurement):
                self.on_status(self._settled.status_of(measurement))
            estimates += rows
        return estimates
