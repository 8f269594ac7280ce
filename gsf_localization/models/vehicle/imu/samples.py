"""An IMU's samples gathered into steps, and what they show of its units, noise and health."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array, Imu
from gsf_localization.models.vehicle.imu.rate_unit import RateUnit

GRAVITY_M_S2 = 9.80665
"""Standard gravity. The accelerometer's bias takes up the local difference."""
IN_G = "the IMU's acceleration is in g, and is converted"
IN_DEGREES = "the IMU's rates are in degrees, and are converted"
WITHOUT_GRAVITY = (
    "the IMU's acceleration has no gravity in it (REP-145), so only its yaw rate is used"
)
ABSURD = "the IMU's rates are too large for radians and for degrees, so the IMU is not used"
FROZEN = "the IMU is frozen: it repeats one sample"
SATURATED = "the IMU's gyro is saturated"
CLIPPED = "the IMU's accelerometer is saturated: damp its mount, or widen its range"

_MEMORY_S = 3.0
"""Of the mean force: longer than most braking."""
_NOISE_S = 2.0
"""Of the noise: twenty steps."""
_UNIT_S = 20.0
"""Of the votes for a unit, so that no manoeuvre changes it."""
_FORCE_FACTORS = 0.0, 1.0, GRAVITY_M_S2
"""For a force without gravity, in m/s^2, and in g."""
_GRAVITY_SHARES = 0.8, 1.25
"""A mean force within these is gravity: a vehicle's lasting acceleration adds less."""
_LEAST_RANGE_RAD_S = 0.1
"""A smaller rate that repeats is a quiet gyro's, not a saturated one's."""
_LEAST_RANGE_G = 1.5
"""No accelerometer has a range below 2 g, so a repeated peak below this is no clipping."""
_RECOVERY_S = 1.0
"""After saturation the IMU is left out for this long, until its own filter has settled."""
_NO_FORCE = (0.0, 0.0, 0.0)
"""For a sample without an accelerometer."""
_LARGEST_CHANGES, _OUTLIER_SIGMAS = (15.0, 0.3), 6.0
"""Of force and rate from sample to sample, beyond so many times their scatter."""


class Increment(NamedTuple):
    """The means over a step, in m/s^2 and rad/s."""

    time: float
    """Of its end."""
    seconds: float
    force: Array
    rate: Array
    force_noise: float
    """Per root second."""
    rate_noise: float


def columns_of(samples: tuple[Imu, ...]) -> list[tuple[float, ...]]:
    """Three of force, and three of rate."""
    rows = [(one.acceleration or _NO_FORCE) + one.angular_velocity for one in samples]
    return list(zip(*rows, strict=True))


def integrals(samples: tuple[Imu, ...], columns: list[tuple[float, ...]]) -> list[float]:
    """By the trapezoid rule."""
    times = [one.time for one in samples]
    spans = list(map(sub, [*times[1:], times[-1]], [times[0], *times[:-1]]))
    return [0.5 * sum(map(mul, spans, column)) for column in columns]


def _towards(old: Sequence[float], new: Sequence[float], share: float) -> list[float]:
    return [a + share * (b - a) for a, b in zip(old, new, strict=True)]


class Health(NamedTuple):
    seconds: float = 0.0
    means: Array = np.zeros(6)
    """Of force and rate over the last few seconds, as they come."""
    noises: Sequence[float] = (0.0,) * 4
    """Their squared densities by the scatter of samples, and then by that of steps. The first takes
    vibration for noise and the second manoeuvres, so the lesser counts."""
    steps: tuple[list[float], ...] = ()
    """The last two means."""
    peaks: Sequence[float] = (0.0,) * 3
    """Of force."""
    votes: Sequence[float] = (0.0,) * 3
    """For how long each of the factors on the force has lately seemed right."""
    force_factor: float = 0.0
    """The one that leads: to m/s^2, or 0 if the mean is gravity in no unit."""
    rate_unit: RateUnit = RateUnit()
    saturated_until: float = -math.inf
    clipped_until: float = -math.inf

    @property
    def rate_factor(self) -> float:
        return self.rate_unit.factor

    def _saturates(self, rates: list[tuple[float, ...]]) -> bool:
        """In the distinct samples of a step: a rate that stays the same, though it is large."""
        steady = [column[0] for column in rates if min(column) == max(column)]
        stuck = sum(abs(rate) * self.rate_factor > _LEAST_RANGE_RAD_S for rate in steady)
        return len(rates[0]) > 4 and stuck > 0 and (len(steady) < 3 or stuck == 3)

    def _clips(self, forces: list[tuple[float, ...]], peaks: list[float]) -> bool:
        """Likewise: a large force that reaches its old peak twice."""
        return any(
            peak * self.force_factor > _LEAST_RANGE_G * GRAVITY_M_S2
            and sum(abs(force) == old for force in column[1:]) > 1
            for column, peak, old in zip(forces, peaks, self.peaks, strict=True)
        )

    def after(self, samples: tuple[Imu, ...], turn_rad_s: float) -> tuple["Health", Increment]:
        """``samples`` begin with the last of the step before. ``turn_rad_s`` is the vehicle's yaw
        rate by another sensor, or 0.

        A driver may send each sample several times, which shows neither noise nor saturation.
        """
        time, columns = samples[-1].time, columns_of(samples)
        seconds = time - samples[0].time
        means, total_s = (
            [one / seconds for one in integrals(samples, columns)],
            self.seconds + seconds,
        )
        distinct = [row for row, _ in groupby(zip(*columns, strict=True))]
        if 1 < len(distinct) < len(samples):
            columns = list(zip(*distinct, strict=True))
        earlier, count = self.steps or (means, means), len(columns[0]) - 1
        scatters = [math.dist(column[1:], column[:-1]) / count for column in columns]
        bends = [a - 2.0 * b + c for a, b, c in zip(*earlier, means, strict=True)]
        noises = [
            seconds * math.hypot(*part) ** 2 / (3.0 * per_noise)
            for values, per_noise in ((scatters, 2.0), (bends, 6.0))
            for part in (values[:3], values[3:])
        ]
        noises = _towards(self.noises, noises, min(seconds / min(total_s, _NOISE_S), 1.0))
        peaks = [
            max(old, max(one), -min(one)) for old, one in zip(self.peaks, columns, strict=False)
        ]
        slow = _towards(self.means.tolist(), means, min(seconds / min(total_s, _MEMORY_S), 1.0))
        share, (low, high) = math.hypot(*slow[:3]) / GRAVITY_M_S2, _GRAVITY_SHARES
        fits, keep = (
            [low < one * share < high for one in _FORCE_FACTORS[1:]],
            math.exp(-seconds / _UNIT_S),
        )
        votes = [keep * a + b for a, b in zip(self.votes, (not any(fits), *fits), strict=True)]
        least = min(map(max, *(map(abs, column) for column in columns[3:])))
        gravity = means[:3] if self.force_factor else None
        health = Health(
            *(total_s, np.array(slow), noises, (earlier[1], means), peaks),
            *(votes, _FORCE_FACTORS[votes.index(max(votes))]),
            self.rate_unit.after_step(gravity, means[3:], least, seconds, turn_rad_s),
            time + _RECOVERY_S
            if self._saturates(columns[3:]) and len(distinct) > 1
            else self.saturated_until,
            time + 5.0 * _RECOVERY_S if self._clips(columns[:3], peaks) else self.clipped_until,
        )
        force, rate, counted = (
            health.force_factor,
            health.rate_factor,
            min if total_s > 1.0 else max,
        )
        return health, Increment(
            *(time, seconds, np.array([force * one for one in means[:3]])),
            np.array([rate * one for one in means[3:]]),
            force * math.sqrt(counted(noises[0], noises[2])),
            rate * math.sqrt(counted(noises[1], noises[3])),
        )

    def is_outlier(self, last: Imu, imu: Imu) -> bool:
        """Whether a sample differs from the last by more than motion and noise explain."""
        jumps = (
            math.dist(last.acceleration or _NO_FORCE, imu.acceleration or _NO_FORCE),
            math.dist(last.angular_velocity, imu.angular_velocity),
        )
        if jumps[0] < _LARGEST_CHANGES[0] and jumps[1] < _LARGEST_CHANGES[1]:
            return False
        return any(
            jump > most + _OUTLIER_SIGMAS * math.sqrt(3.0 * noise / (imu.time - last.time))
            for jump, most, noise in zip(jumps, _LARGEST_CHANGES, self.noises, strict=False)
        )

    def remarks(self) -> tuple[str, ...]:
        """The oddities that are corrected for."""
        if self.seconds < _MEMORY_S:
            return ()
        by_force = {0.0: (WITHOUT_GRAVITY,), GRAVITY_M_S2: (IN_G,)}.get(self.force_factor, ())
        return by_force + (IN_DEGREES,) * self.rate_unit.in_degrees
