"""Measurements that a stalled driver delivers in a burst, and stamps on arrival.

A stamp is late, never early. So the last of a burst has the best one, and the others were measured
one period of the sensor before each other.
"""

from collections import deque

from gsf_localization.copying import copied
from gsf_localization.measurements import Epoch, Fix, Measurement, Odometry

_INTERVALS = 64
"""Over which the period is averaged: a dozen bursts of five."""
_LONGEST_S = 2.5
"""A longer interval is an outage, and says nothing of the period."""
_BUNCHED, _BUNCHED_S = 0.25, 0.03
"""Measurements are bunched within this share of the period, which no jitter of a sensor's own
reaches, and within this time, which is more than a driver takes for one."""
_LEAST_INTERVALS = 5
"""Before the period is known: those of one burst, and the stall after it."""
_LEAST_STALL_S = 0.15
"""A shorter stall is within the jitter that the filter allows for."""
_EVEN = 0.3
"""If the burst fills the stall to within this share, no measurement is missing, and the stall
shows the period better than the average does."""
_MOST = 400
"""In a burst, which bounds the work: 2 s of an IMU."""
REMARK = "came in a burst, and was dated back by the sensor's period"


def _values(one: Measurement) -> object:
    """A fix in two sentences is one fix, though only one of them has a height."""
    return (one.latitude, one.longitude) if isinstance(one, Fix) else copied(one, time=0.0)


class _Stream:
    def __init__(self, first: Measurement) -> None:
        self._last, self._intervals, self._sum_s = first, deque[float](), 0.0
        self._burst: list[Measurement] = []
        """Those since the last stall, as they are dated at present."""
        self._before, self._period_s = first.time, 0.0
        """The stamp before that stall, and the period until then."""

    def add(self, one: Measurement) -> list[tuple[Measurement, Measurement]]:
        last, interval = self._last, one.time - self._last.time
        if -_LONGEST_S < interval < 0.0:  # stamps that are out of order were not made on arrival
            self._burst, self._sum_s = [], 0.0
            self._intervals.clear()
            return []
        is_bunched = interval < min(_BUNCHED * self._period_s, _BUNCHED_S)
        is_bunched &= 0 < len(self._burst) < _MOST and len(self._intervals) >= _LEAST_INTERVALS
        if is_bunched and _values(one) == _values(last):
            return []
        self._last = one
        if 0.0 <= interval < _LONGEST_S:
            self._intervals.append(interval)
            self._sum_s += interval - (
                len(self._intervals) > _INTERVALS and self._intervals.popleft()
            )
        if not (is_bunched and interval >= 0.0):
            self._burst = [one] if interval > _LEAST_STALL_S else []
            self._before, self._period_s = last.time, self._sum_s / max(len(self._intervals), 1)
            return []
        old, count = self._burst, len(self._burst)
        even_s = (one.time - self._before) / (count + 1)
        period_s = even_s if even_s < (1.0 + _EVEN) * self._period_s else self._period_s
        new = [copied(it, time=one.time - period_s * (count - at)) for at, it in enumerate(old)]
        self._burst = [*new, one]
        return list(zip(old, new, strict=True))


class Bursts:
    def __init__(self) -> None:
        self._streams: dict[tuple[object, ...], _Stream] = {}

    def add(self, one: Measurement) -> list[tuple[Measurement, Measurement]]:
        """Earlier measurements of its sensor that this one shows to be late; each as it should be.

        An epoch has the receiver's own time.
        """
        if isinstance(one, Epoch):
            return []
        parts = (one.speed is None, one.yaw_rate is None) if isinstance(one, Odometry) else ()
        key = type(one), getattr(one, "source", ""), *parts
        if stream := self._streams.get(key):
            return stream.add(one)
        self._streams[key] = _Stream(one)
        return []
