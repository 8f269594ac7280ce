"""Whether a gyro's rates are in radians or in degrees. Later evidence can overturn either."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array

FASTEST_RAD_S = 6.0
"""No vehicle turns faster."""
_WIDEST_RANGE = 2000.0
"""Degrees a second. No gyro measures more."""
_TUMBLING_RAD_S = 0.2
"""A vehicle's acceleration does not turn the measured force by this for seconds on end."""
_MEMORY_S = 3.0
"""Of the means: longer than most braking."""
_CLEAR_RAD_S, _LIKE_FACTOR, _FOLLOWED_SHARE = 0.15, 2.5, 0.3
"""A turn from this rate on shows radians: if the gyro is within this factor of another sensor, or
if gravity follows it but for this share."""
_VOTES_S, _DEGREES_WEIGHT = (-3.0, 1.5), 3.0
"""Evidence counts up to these times for radians and degrees. That for degrees weighs more, since
using such rates as they are does more harm."""
_ABSURD_COUNT, _ABSURD_SCORES = 10, (25, 200)
"""An impossible sample counts as much as so many sound ones. Three are no longer a spike, and two
seconds of sound ones clear the gyro again."""


class RateUnit(NamedTuple):
    direction: Array = np.zeros(3)
    """Of the force in the last step."""
    tilting: Array = np.zeros((2, 3))
    """The mean rate of that direction: as measured, and as the raw rates would have it."""
    upright: float = 0.0
    """The mean raw rate about it."""
    seconds: float = 0.0
    votes_s: float = 0.0
    absurdity: int = 0

    @property
    def in_degrees(self) -> bool:
        return bool(self.votes_s > 0.0)

    @property
    def factor(self) -> float:
        return math.radians(1.0) if self.in_degrees else 1.0

    @property
    def is_absurd(self) -> bool:
        """Whether they are too large in either unit."""
        return self.absurdity > _ABSURD_SCORES[0]

    def after_sample(self, rate: tuple[float, float, float]) -> "RateUnit":
        if max(map(abs, rate)) > _WIDEST_RANGE:
            return RateUnit(
                absurdity=min(self.absurdity + _ABSURD_COUNT, _ABSURD_SCORES[1]),
                votes_s=self.votes_s * (not self.is_absurd),
            )
        return self._replace(absurdity=self.absurdity - 1) if self.absurdity else self

    def after_step(
        self, gravity: "Array | None", rate: Array, least: float, seconds: float, turn_rad_s: float
    ) -> "RateUnit":
        """``gravity`` and ``rate`` are the step's means, and ``least`` is its slowest sample.

        ``turn_rad_s`` is the vehicle's yaw rate by another sensor, or 0.
        """
        unit, is_degrees, size = self, least > FASTEST_RAD_S, math.hypot(*rate.tolist())
        is_radians = abs(turn_rad_s) > _CLEAR_RAD_S and (
            1.0 / _LIKE_FACTOR < size / abs(turn_rad_s) < _LIKE_FACTOR
        )
        if gravity is not None:
            unit = self._with_gravity(gravity, rate, seconds)
            measured, expected = unit.tilting
            miss, tumbling = math.dist(measured, expected), math.hypot(*expected.tolist())
            if unit.seconds > _MEMORY_S:
                is_degrees |= miss**2 > _TUMBLING_RAD_S**2 + 0.2 * unit.upright**2
                is_radians |= tumbling > _CLEAR_RAD_S and miss < _FOLLOWED_SHARE * tumbling
        votes_s = self.votes_s + seconds * (_DEGREES_WEIGHT * is_degrees - is_radians)
        return unit._replace(votes_s=min(max(votes_s, _VOTES_S[0]), _VOTES_S[1]))

    def _with_gravity(self, force: Array, rate: Array, seconds: float) -> "RateUnit":
        """up' = -w x up."""
        up = force / (math.hypot(*force.tolist()) + 1e-9)
        (x, y, z), (a, b, c) = up.tolist(), rate.tolist()
        moved = (up - self.direction) / seconds * bool(self.seconds)
        tilting = np.array((moved, (y * c - z * b, z * a - x * c, x * b - y * a)))
        share = seconds / _MEMORY_S
        return self._replace(
            direction=up,
            tilting=self.tilting + share * (tilting - self.tilting),
            upright=self.upright + share * (float(rate.dot(up)) - self.upright),
            seconds=self.seconds + seconds,
        )
