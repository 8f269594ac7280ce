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
        self._before_drop: Sample | None = None
        self._interval_s = self._wall_s = math.nan

    def see(self, now: Sample) -> float:
        """The step that this sample shows, or 0. One backwards takes two: the first may be late."""
        last, before, usual_s = self._last, self._before_drop, self._interval_s
        self._last, self._before_drop = now, None
        if last is None:
            return 0.0
        gap_s = now.stamp - last.stamp
        if before:
            step_s = last.stamp - before.stamp - usual_s
            has_gone_back = (
                abs(now.arrival - before.arrival - 2.0 * usual_s - step_s) < -step_s / 2.0
            )
            is_step = (
                0.0 < gap_s < _SLOWEST_S and has_gone_back and not self._has_moved(before, last)
            )
            return step_s if is_step else 0.0
        if 0.0 < gap_s < _SLOWEST_S:
            self._interval_s = _following(usual_s, gap_s)
            self._wall_s = _following(self._wall_s, now.wall - last.wall)
        elif -LONGEST_S <= gap_s - usual_s < -LEAST_S:
            self._before_drop = last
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
