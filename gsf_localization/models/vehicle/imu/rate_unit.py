"""Whether a gyro's rates are in radians or in degrees. Later evidence can overturn either."""

import math
from collections.abc import Sequence
from typing import NamedTuple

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
    direction: Sequence[float] = (0.0,) * 3
    """Of the force in the last step."""
    tilting: Sequence[float] = (0.0,) * 6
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
        if max(rate) > _WIDEST_RANGE or min(rate) < -_WIDEST_RANGE:
            return RateUnit(
                absurdity=min(self.absurdity + _ABSURD_COUNT, _ABSURD_SCORES[1]),
                votes_s=self.votes_s * (not self.is_absurd),
            )
        return self._replace(absurdity=self.absurdity - 1) if self.absurdity else self

    def after_step(
        self,
        gravity: list[float] | None,
        rate: list[float],
        least: float,
        seconds: float,
        turn_rad_s: float,
    ) -> "RateUnit":
        """``gravity`` and ``rate`` are the step's means, and ``least`` is its slowest sample.

        ``turn_rad_s`` is the vehicle's yaw rate by another sensor, or 0.
        """
        unit, is_degrees, size = self, least > FASTEST_RAD_S, math.hypot(*rate)
        is_radians = abs(turn_rad_s) > _CLEAR_RAD_S and (
            1.0 / _LIKE_FACTOR < size / abs(turn_rad_s) < _LIKE_FACTOR
        )
        if gravity is not None:
            unit = self._with_gravity(gravity, rate, seconds)
            measured, expected = unit.tilting[:3], unit.tilting[3:]
            miss, tumbling = math.dist(measured, expected), math.hypot(*expected)
            if unit.seconds > _MEMORY_S:
                is_degrees |= miss**2 > _TUMBLING_RAD_S**2 + 0.2 * unit.upright**2
                is_radians |= tumbling > _CLEAR_RAD_S and miss < _FOLLOWED_SHARE * tumbling
        votes_s = self.votes_s + seconds * (_DEGREES_WEIGHT * is_degrees - is_radians)
        votes_s = min(max(votes_s, _VOTES_S[0]), _VOTES_S[1])
        return unit if votes_s == unit.votes_s else unit._replace(votes_s=votes_s)

    def _with_gravity(self, force: list[float], rate: list[float], seconds: float) -> "RateUnit":
        """up' = -w x up."""
        size, share = math.hypot(*force) + 1e-9, seconds / _MEMORY_S
        (x, y, z), (a, b, c) = (up := [one / size for one in force]), rate
        per_s = bool(self.seconds) / seconds
        tilting = [(new - old) * per_s for new, old in zip(up, self.direction, strict=True)]
        tilting += y * c - z * b, z * a - x * c, x * b - y * a
        return RateUnit(
            up,
            [old + share * (new - old) for old, new in zip(self.tilting, tilting, strict=True)],
            self.upright + share * (a * x + b * y + c * z - self.upright),
            *(self.seconds + seconds, self.votes_s, self.absurdity),
        )
