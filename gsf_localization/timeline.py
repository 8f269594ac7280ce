"""Tells a wrong stamp from a gap in the data or a rewound recording."""

import math
from collections.abc import Callable

from gsf_localization.measurements import Epoch, Fix, Measurement, in_time_order

_SUSPECT_S = 5.0
"""A stamp further from the others is suspect. Delays in drivers and DDS stay well below this."""
_MAX_HELD = 2000
"""Bounds the memory: 10 s of an IMU at 200 Hz."""
LATE = "later than filter.max_delay"
_AHEAD = "far ahead of the other data"


class Timeline:
    """A measurement far from all others is held until the next ones confirm or refute it."""

    def __init__(self, max_delay: float, drop: Callable[[Measurement, str], None]) -> None:
        self._reach = _SUSPECT_S + max_delay
        self._on_drop = drop
        self._held: dict[str, list[Measurement]] = {LATE: [], _AHEAD: []}
        self._last_gap = 0.0
        self._has_ranges = False
        self._receiver: str | None = None
        self.newest = -math.inf

    def _leads(self, one: Measurement) -> bool:
        """Whether it says where time is: ranges do, else the vehicle's own or first fixes."""
        if isinstance(one, Fix):
            return not self._has_ranges and one.source == self._receiver
        return isinstance(one, Epoch)

    def admit(self, measurement: Measurement) -> tuple[list[Measurement], bool]:
        """The measurements to use now, and whether time has gone back before them."""
        self._has_ranges |= isinstance(measurement, Epoch)
        if isinstance(measurement, Fix) and (self._receiver is None or not measurement.source):
            self._receiver = measurement.source
        gap, is_epoch = measurement.time - self.newest, self._leads(measurement)
        if -self._reach < gap < max(self._reach, 4.0 * self._last_gap) or gap == math.inf:
            # Odometry with the old stamps must not discard epochs with new ones.
            if self._held[LATE] or self._held[_AHEAD]:
                self._drop(epochs_too=is_epoch)
            return [measurement], False
        side = _AHEAD if gap > 0.0 else LATE
        held = self._held[side]
        held.append(measurement)
        if is_epoch:
            confirmed = sum(self._leads(one) for one in held) >= (2 if gap > 0.0 else 3)
        else:
            confirmed = gap > 0.0 and measurement.time - held[0].time >= 2.0
        if confirmed:
            return self.release(side), side == LATE
        if len(held) > _MAX_HELD:
            self._drop(epochs_too=False)
        return [], False

    def release(self, side: str = _AHEAD) -> list[Measurement]:
        held = self._held[side]
        limit = held[-1].time + self._reach if held else 0.0
        self._held[side] = [one for one in held if one.time > limit]
        self._drop(epochs_too=True)
        return sorted((one for one in held if one.time <= limit), key=in_time_order)

    def advance(self, time: float) -> None:
        if time > self.newest:
            self._last_gap = time - self.newest if self.newest > -math.inf else 0.0
            self.newest = time

    def _drop(self, epochs_too: bool) -> None:
        for side, held in self._held.items():
            if held:
                gone = [one for one in held if epochs_too or not self._leads(one)]
                for one in gone:
                    self._on_drop(one, side)
                held[:] = [] if epochs_too else [one for one in held if self._leads(one)]
