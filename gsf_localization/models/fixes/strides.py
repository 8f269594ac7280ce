"""The fixes' way in one span of time, against their way in the span before.

The change, along the track and across it, is the second difference of their error, once the
vehicle's own change of speed and course is taken off. That needs no heading, no scale and no
mixand. A change counts only as far as the fixes show it without odometry too, so faulty odometry
adds nothing while the vehicle drives steadily.
"""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple


class Point(NamedTuple):
    """A fix, and the integrals of the odometry at its time."""

    time: float
    place: complex
    distance: complex
    angle: float


class Way(NamedTuple):
    """Means over some strides."""

    speed: float
    reading: float
    """The odometer's speed."""
    velocity: complex
    turned: complex
    """The velocity, turned back by the yaw rate's angle."""


def way_of(points: list[Point]) -> Way:
    length = distance = 0.0
    turned, seconds = 0j, points[-1].time - points[0].time
    for old, new in pairwise(points):
        length += abs(new.place - old.place)
        distance += abs(new.distance - old.distance)
        turned += (new.place - old.place) * cmath.exp(-0.5j * (old.angle + new.angle))
    straight = points[-1].place - points[0].place
    return Way(length / seconds, distance / seconds, straight / seconds, turned / seconds)


def _across(old: complex, new: complex) -> float:
    return abs((new * old.conjugate()).imag) / (max(abs(old), abs(new)) + 1e-9)


def second_differences(points: list[Point]) -> tuple[float, float]:
    """Their sizes in m along the track and across it, from the first half to the second."""
    half = len(points) // 2
    old, new = way_of(points[: half + 1]), way_of(points[half:])
    along, scale = abs(new.speed - old.speed), math.hypot(old.reading, new.reading) / math.sqrt(2.0)
    if scale:
        along = min(along, abs(new.speed * old.reading - old.speed * new.reading) / scale)
    across = min(_across(old.velocity, new.velocity), _across(old.turned, new.turned))
    seconds = (points[-1].time - points[0].time) / 2.0
    return along * seconds, across * seconds
