"""Steps of the host's clock, as the odometry's stamps show them."""

import math
from typing import NamedTuple

LEAST_S, LONGEST_S = 0.5, 5.0
"""Further back is a rewound recording."""
_LONGEST_FORWARD_S = 60.0
_SLOWEST_S, _GAIN = 0.25, 0.1
_MOVING_M_S = 0.5


class Sample(NamedTuple):
    stamp: float
    arrival: float
    """By the same clock."""
    wall: float
    """The arrival by a clock that never steps; NaN in a recording."""
    place: complex
    """The odometry's own; NaN if it has none."""
    speed: float


class StepDetector:
    """A gap in the stamps is a step if no time has passed in it, by the wall or by the distance."""

    def __init__(self) -> None:
        self._last: Sample | None = None
        self._drop: tuple[float, float] | None = None
        """The step that a drop of the stamps would be, and the last stamp before it."""
        self._interval_s = self._wall_s = self._delay_s = math.nan
        self._newest = -math.inf

    @property
    def is_behind(self) -> bool:
        """Whether the stamps have gone back, and it is settled that this was no step."""
        return bool(self._last and self._last.stamp < self._newest and not self._drop)

    def see(self, now: Sample) -> float:
        """The step that this sample shows, or 0.

        One backwards shows when further samples follow and are no later than usual. That may take
        a while, since a simulated clock comes on a topic of its own, ahead of the data or behind.
        """
        last, drop, usual_s = self._last, self._drop, self._interval_s
        self._last, self._drop, self._newest = now, None, max(self._newest, now.stamp)
        if last is None:
            return 0.0
        gap_s, delay_s = now.stamp - last.stamp, now.arrival - now.stamp
        if drop:
            step_s, until = drop
            if not (0.0 < gap_s < _SLOWEST_S and now.stamp < until):
                return 0.0
            if delay_s - self._delay_s < -step_s / 2.0:
                self._newest = now.stamp
                return step_s
            self._drop = drop
        elif 0.0 < gap_s < _SLOWEST_S:
            self._interval_s = _following(usual_s, gap_s)
            self._wall_s = _following(self._wall_s, now.wall - last.wall)
            change_s = min(max(delay_s - self._delay_s, -LEAST_S), LEAST_S)
            self._delay_s = (
                delay_s if math.isnan(self._delay_s) else self._delay_s + gap_s * change_s
            )
        elif -LONGEST_S <= gap_s - usual_s < -LEAST_S:
            self._drop = None if self._has_moved(last, now) else (gap_s - usual_s, last.stamp)
        elif LEAST_S < gap_s - usual_s <= _LONGEST_FORWARD_S:
            by_wall = now.wall - last.wall < 0.25 * gap_s * self._wall_s / usual_s
            is_moving = min(abs(now.speed), abs(last.speed)) > _MOVING_M_S
            by_place = is_moving and 0.0 < abs(now.place - last.place) < 2.0 * usual_s * abs(
                now.speed
            )
            if by_place or (by_wall and not self._has_moved(last, now)):
                return gap_s - usual_s
        return 0.0

    @staticmethod
    def _has_moved(last: Sample, now: Sample) -> bool:
        """Whether the place has changed as much as the stamps say."""
        distance_m = abs(now.speed + last.speed) / 2.0 * abs(now.stamp - last.stamp)
        return abs(now.place - last.place) > max(0.7 * distance_m, 0.05)


def _following(mean: float, value: float) -> float:
    return value if math.isnan(mean) else mean + _GAIN * (value - mean)
