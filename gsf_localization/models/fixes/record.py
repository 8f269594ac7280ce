"""Statistics of one receiver's fixes: their white noise, and whether they repeat."""

import math
from typing import NamedTuple

from gsf_localization.measurements import Fix

_WINDOW = 15
"""Samples of the white noise: enough for a quantile, and few enough to follow a change in
seconds."""
_FIRST_SAMPLES = 3
"""The stated sigma counts as so many, so that one real sample cannot overturn it."""
_FIRST_SHARE = 0.35
"""The share of a stated sigma that is taken for white at first. Most of it is correlated."""
_PER_QUANTILE = 1.25
"""The lesser of two noisy figures is below its sigma over this, two times in three."""
_MANOEUVRE_M_S3 = 0.25
"""What a vehicle's own jerk may add to that figure, at one fix a second."""
_LONGEST_INTERVAL_S = 2.5
"""Over a longer one the vehicle's own manoeuvres hide the noise."""
_REPEAT_S, _SUDDEN_M_S = 1.5, 2.0
"""A driver may repeat a fix until the next comes. No vehicle halts from that speed at once."""
_HELD_S = 0.9
"""Even RTK at rest changes its last digit within a second."""
_FROZEN_M, _FROZEN_SIGMAS = 0.5, 3.0
"""A receiver may hold its fix while the vehicle creeps by this, and by so many of its sigmas."""


def _roughness_m(times: tuple[float, ...], places: tuple[complex, ...]) -> float:
    """The third divided difference, scaled as the noise of one place on each axis."""
    factors = [1.0 / math.prod(one - other for other in times if other != one) for one in times]
    difference = sum(factor * place for factor, place in zip(factors, places, strict=True))
    return abs(difference) / math.sqrt(2.0) / math.hypot(*factors)


class WhiteNoise(NamedTuple):
    """Each sample is the lesser of the fixes' third difference and the innovation.

    So faulty odometry cannot raise the estimate, and the estimate cannot raise itself.
    """

    samples: tuple[float, ...] = ()
    times: tuple[float, ...] = ()
    places: tuple[complex, ...] = ()

    @classmethod
    def of_stated(cls, sigma: float) -> "WhiteNoise":
        return cls((_FIRST_SHARE * sigma,) * _FIRST_SAMPLES)

    @property
    def sigma_m(self) -> float:
        return _PER_QUANTILE * sorted(self.samples)[2 * len(self.samples) // 3]

    def shifted(self, by: complex) -> "WhiteNoise":
        """Into another plane."""
        return self._replace(places=tuple(place + by for place in self.places))

    def after(
        self, time: float, place: complex, innovation_m: float, has_odometry: bool
    ) -> "WhiteNoise":
        """With sound odometry the innovation is free of manoeuvres, so slow fixes, in which those
        would hide any noise, need no larger allowance for them."""
        if self.times and not 0.0 < time - self.times[-1] < _LONGEST_INTERVAL_S:
            return WhiteNoise(self.samples, (time,), (place,))
        times, places, samples = (*self.times[-3:], time), (*self.places[-3:], place), self.samples
        if len(times) == 4:
            interval = (time - times[0]) / 3.0
            manoeuvre_m = _MANOEUVRE_M_S3 * (min(interval, 1.0) if has_odometry else interval) ** 3
            sample = min(
                max(_roughness_m(times, places) - manoeuvre_m, 0.0), innovation_m / math.sqrt(2.0)
            )
            samples = (*samples[1 - _WINDOW :], sample)
        return WhiteNoise(samples, times, places)


class Repeats(NamedTuple):
    """A fix that is the last one to the last digit: held at rest, sent twice, or frozen."""

    first: Fix | None = None
    time: float = -math.inf
    """Of the last of them."""
    moved_m: float = 0.0
    """Since the first of them."""
    speed_m_s: float = 0.0
    """At the first of them."""
    is_new: bool = True
    is_frozen: bool = False

    @property
    def is_held(self) -> bool:
        """Whether it has repeated for longer than a fine resolution explains."""
        return bool(self.first and self.time - self.first.time > _HELD_S)

    def after(self, fix: Fix, moved_m: float, speed_m_s: float, has_wheels: bool) -> "Repeats":
        """``moved_m`` is the distance since the last fix. Without wheels, repeats are a halt."""
        first = self.first
        if first is None or (first.latitude, first.longitude) != (fix.latitude, fix.longitude):
            return Repeats(fix, speed_m_s=speed_m_s)
        moved_m, lasts = self.moved_m + moved_m, fix.time - first.time > _REPEAT_S
        is_halt = lasts and not has_wheels and self.speed_m_s < _SUDDEN_M_S
        is_frozen = (
            lasts and not is_halt and moved_m > _FROZEN_M + min(_FROZEN_SIGMAS * fix.sigma, 3.0)
        )
        return self._replace(time=fix.time, moved_m=moved_m, is_new=is_halt, is_frozen=is_frozen)
