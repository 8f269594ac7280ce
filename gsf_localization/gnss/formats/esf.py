"""UBX ESF-MEAS: the IMU and the wheel ticks of a dead-reckoning receiver such as the ZED-F9R.

They are stamped by the receiver's count of milliseconds. The stream's order ties that to GPS time:
a fix or an epoch is sent a little after the samples of its instant.
"""

import math
import struct
from collections import Counter, deque
from collections.abc import Iterator

from gsf_localization.gnss.bits import twos_complement
from gsf_localization.gnss.records import InertialSample, WheelSample

_RATES, _FORCES = (14, 13, 5), (16, 17, 18)
_RAD_S, _M_S2 = math.radians(2.0**-12), 2.0**-10
_FRONT, _REAR, _SINGLE, _SPEED = (6, 7), (8, 9), (10,), 11
_COUNTS, _BACKWARDS = 1 << 23, 1 << 23
_LATENCY_S, _EPOCHS, _RESTART_S = 0.03, 20, 2.0
"""The least by which a fix follows its samples; over so many; and a change that is a new clock."""
_FRESH_S, _TICKS_S, _MAX_WAITING = 0.15, 0.09, 500
"""A force goes with rates for this long; and ticks are counted over this time."""


class EsfDecoder:
    def __init__(self) -> None:
        self._leads: deque[float] = deque(maxlen=_EPOCHS)
        self._tag_s = math.nan
        self._force: tuple[float, tuple[float, float, float] | None] = -math.inf, None
        self._counts: tuple[float, dict[int, int]] | None = None
        self._waiting: deque[InertialSample | WheelSample] = deque(maxlen=_MAX_WAITING)
        """With the receiver's count for their time."""
        self._has_counted = False
        self.samples: Counter[str] = Counter()

    def hear_time(self, time: float) -> None:
        """Of a fix or an epoch that has just come."""
        if not math.isnan(lead := self._tag_s - time):
            if self._leads and abs(lead - self._leads[-1]) > _RESTART_S:
                self._leads.clear()
            self._leads.append(lead)

    def add(self, payload: bytes) -> None:
        tag, flags = struct.unpack_from("<IH", payload)
        count = (len(payload) - 8) // 4 - (flags >> 3 & 1)
        words = {
            one >> 24 & 63: one & 0xFFFFFF for one in struct.unpack_from(f"<{count}I", payload, 8)
        }
        tag_s = tag / 1e3
        if abs(tag_s - self._tag_s) > 10.0 * _RESTART_S:
            self._leads.clear()
        self._tag_s = tag_s
        if all(kind in words for kind in _FORCES):
            x, y, z = (_M_S2 * twos_complement(words[kind], 24) for kind in _FORCES)
            self._force = tag_s, (x, y, z)
        if _RATES[2] in words:
            x, y, z = (_RAD_S * twos_complement(words.get(kind, 0), 24) for kind in _RATES)
            force = self._force[1] if abs(tag_s - self._force[0]) < _FRESH_S else None
            self._waiting.append(InertialSample(tag_s, force, (x, y, z)))
            self.samples["IMU samples"] += 1
        if _SPEED in words:
            speed = twos_complement(words[_SPEED], 24) / 1e3
            self._waiting.append(WheelSample(tag_s, speed))
            self.samples["speeds"] += 1
        elif kinds := next((one for one in (_REAR, _SINGLE, _FRONT) if one[0] in words), None):
            self._add_ticks(tag_s, {kind: words[kind] for kind in kinds if kind in words})
            self.samples["tick counts"] += 1

    def _add_ticks(self, tag_s: float, counts: dict[int, int]) -> None:
        """A count runs on whichever way the wheel turns, and a flag has the direction."""
        then, old = self._counts or (math.nan, {})
        if 0.0 <= tag_s - then < _TICKS_S or (
            old and counts.keys() != old.keys() and tag_s - then < 1.0
        ):
            return
        self._counts, seconds = (tag_s, counts), tag_s - then
        if counts.keys() == old.keys() and 0.0 < seconds < _RESTART_S:
            steps = {
                kind: twos_complement((one - old[kind]) % _COUNTS, 23)
                for kind, one in counts.items()
            }
            ticks = [
                abs(steps[kind]) * (-1 if one & _BACKWARDS else 1) for kind, one in counts.items()
            ]
            self._has_counted |= any(ticks)
            rate = sum(ticks) / len(ticks) / seconds
            self._waiting.append(
                WheelSample(tag_s - seconds / 2.0, rate, seconds, self._has_counted)
            )

    def take(self) -> Iterator[InertialSample | WheelSample]:
        while self._leads and self._waiting:
            one = self._waiting.popleft()
            yield one._replace(time=one.time - min(self._leads) + _LATENCY_S)
