"""What has become of each aiding sensor's measurements, as PX4's EKF2 reports it for its own."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

SourceKey = tuple[str, str]
"""A source's type and its name, which is empty for the vehicle's own ``gnss/fix`` and so on."""
LeftOut = Counter[tuple[SourceKey, str]]
"""Measurements that never reached the filter, by source and reason."""

SWITCHED_OFF, UNPLACED = "switched off", "before the first position"
_MEMORY_S = 10.0
"""Of the rate and the recent share: long enough for 1 Hz, and short enough to show a fault."""


class AidStatus(NamedTuple):
    """Of one measurement, against the heaviest mixand."""

    reason: str = ""
    """Why it was not fused; empty if it was."""
    innovation: float = math.nan
    """The size of measured minus predicted, in the measurement's unit."""
    sigma: float = math.nan
    """The size that was expected, as a root mean square."""
    test_ratio: float = math.nan
    """Its square in standard deviations, over the square of the gate. Above 1 it is a surprise."""


class SourceStatus(NamedTuple):
    """Of one source, since the start or the last reset."""

    type: str
    name: str
    time: float = -math.inf
    """Of the last measurement."""
    last: AidStatus = AidStatus()
    """Of that one. The figures are those of the last that had any."""
    fused: int = 0
    reasons: Mapping[str, int] = {}
    """How many were not fused, and why."""
    delay: float = math.nan
    """s by which the filter has found its stamps to be late; NaN where it cannot tell."""
    recent: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Sums that fade: of the intervals, of their count, and of those that ended in a fusion."""

    @property
    def received(self) -> int:
        return self.fused + sum(self.reasons.values())

    @property
    def rate(self) -> float:
        """Hz, lately."""
        return self.recent[1] / self.recent[0] if self.recent[0] else math.nan

    @property
    def recent_share(self) -> float:
        """Of the measurements that have lately reached the filter, those fused."""
        return self.recent[2] / self.recent[1] if self.recent[1] else float(bool(self.fused))

    def after(self, time: float, status: AidStatus) -> "SourceStatus":
        reason, interval, recent = status.reason, time - self.time, self.recent
        if interval < math.inf:
            keep = math.exp(-interval / _MEMORY_S)
            seconds, count, fused = (keep * one for one in recent)
            recent = seconds + interval, count + 1.0, fused + (not reason)
        reasons = self.reasons
        return self._replace(
            time=time,
            last=self.last._replace(reason=reason) if math.isnan(status.test_ratio) else status,
            fused=self.fused + (not reason),
            reasons={**reasons, reason: reasons.get(reason, 0) + 1} if reason else reasons,
            recent=recent,
        )


def with_left_out(statuses: Iterable[SourceStatus], left_out: LeftOut) -> list[SourceStatus]:
    """Sorted by type and name."""
    by_key = {(one.type, one.name): one for one in statuses}
    for (key, reason), count in left_out.items():
        one = by_key.get(key, SourceStatus(*key))
        reasons = {**one.reasons, reason: one.reasons.get(reason, 0) + count}
        by_key[key] = one._replace(reasons=reasons)
    return [by_key[key] for key in sorted(by_key)]
