"""An IMU's samples gathered into steps, and what they show of its units, noise and health."""

import math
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


def table_of(samples: tuple[Imu, ...]) -> Array:
    """(K, 7): time, force and rate."""
    return np.array(
        [(one.time, *(one.acceleration or _NO_FORCE), *one.angular_velocity) for one in samples]
    )


def integral(table: Array) -> Array:
    """(6,), by the trapezoid rule."""
    return np.asarray(0.5 * (table[1:, 0] - table[:-1, 0]).dot(table[1:, 1:] + table[:-1, 1:]))


class Health(NamedTuple):
    seconds: float = 0.0
    means: Array = np.zeros(6)
    """Of force and rate over the last few seconds, as they come."""
    noises: Array = np.zeros((2, 6))
    """Their squared densities, by the scatter of samples and of steps. The first takes vibration
    for noise and the second manoeuvres, so the lesser counts."""
    steps: tuple[Array, ...] = ()
    """The last two means."""
    peaks: Array = np.zeros(6)
    votes: Array = np.zeros(3)
    """For how long each of the factors on the force has lately seemed right."""
    rate_unit: RateUnit = RateUnit()
    saturated_until: float = -math.inf
    clipped_until: float = -math.inf

    @property
    def force_factor(self) -> float:
        """To m/s^2; 0 if the mean is gravity in no unit."""
        return _FORCE_FACTORS[self.votes.argmax()]

    @property
    def rate_factor(self) -> float:
        return self.rate_unit.factor

    def after(self, table: Array, turn_rad_s: float) -> tuple["Health", Increment]:
        """``table`` begins with the last sample of the step before. ``turn_rad_s`` is the vehicle's
        yaw rate by another sensor, or 0.

        A driver may send each sample several times, which shows neither noise nor saturation.
        """
        time, seconds, values = table[-1, 0], table[-1, 0] - table[0, 0], table[:, 1:]
        means, total_s = integral(table) / seconds, self.seconds + seconds
        changes, sizes = values[1:] - values[:-1], np.abs(values)
        is_new = changes.any(axis=1)
        if is_new.any() and not is_new.all():
            changes, sizes = changes[is_new], sizes[np.append(True, is_new)]
        earlier = self.steps or (means, means)
        bends = (earlier[0] - 2.0 * earlier[1] + means) ** 2 / 6.0
        noises = seconds * np.array((0.5 * (changes**2).sum(axis=0) / len(changes) ** 2, bends))
        peaks = np.maximum(self.peaks, sizes.max(axis=0))
        varies = changes[:, 3:].any(axis=0)
        is_stuck = ~varies & (sizes[0, 3:] * self.rate_factor > _LEAST_RANGE_RAD_S)
        saturates = is_new.sum() > 3 and is_stuck.any() and (varies.any() or is_stuck.all())
        wide = peaks[:3] * self.force_factor > _LEAST_RANGE_G * GRAVITY_M_S2
        clips = (wide & ((sizes[1:, :3] == self.peaks[:3]).sum(axis=0) > 1)).any()
        slow = self.means + (means - self.means) * min(seconds / min(total_s, _MEMORY_S), 1.0)
        share, (low, high) = math.hypot(*slow[:3].tolist()) / GRAVITY_M_S2, _GRAVITY_SHARES
        fits = [low < one * share < high for one in _FORCE_FACTORS[1:]]
        gravity, least = means[:3] if self.force_factor else None, sizes[:, 3:].max(axis=1).min()
        health = Health(
            total_s,
            slow,
            self.noises + (noises - self.noises) * min(seconds / min(total_s, _NOISE_S), 1.0),
            (earlier[1], means),
            peaks,
            self.votes * math.exp(-seconds / _UNIT_S) + (not any(fits), *fits),
            self.rate_unit.after_step(gravity, means[3:], least, seconds, turn_rad_s),
            time + _RECOVERY_S if saturates else self.saturated_until,
            time + 5.0 * _RECOVERY_S if clips else self.clipped_until,
        )
        force, rate = health.force_factor, health.rate_factor
        both = health.noises.reshape(2, 2, 3).mean(axis=2)
        spreads = np.sqrt(both.min(axis=0) if total_s > 1.0 else both.max(axis=0)) * (force, rate)
        return health, Increment(
            time, seconds, force * means[:3], rate * means[3:], *spreads.tolist()
        )

    def is_outlier(self, last: Imu, imu: Imu) -> bool:
        """Whether a sample differs from the last by more than motion and noise explain."""
        jumps = (
            math.dist(last.acceleration or _NO_FORCE, imu.acceleration or _NO_FORCE),
            math.dist(last.angular_velocity, imu.angular_velocity),
        )
        if jumps[0] < _LARGEST_CHANGES[0] and jumps[1] < _LARGEST_CHANGES[1]:
            return False
        scatters = np.sqrt(self.noises[0].reshape(2, 3).sum(axis=1) / (imu.time - last.time))
        return bool((jumps > _LARGEST_CHANGES + _OUTLIER_SIGMAS * scatters).any())

    def remarks(self) -> tuple[str, ...]:
        """The oddities that are corrected for."""
        if self.seconds < _MEMORY_S:
            return ()
        by_force = {0.0: (WITHOUT_GRAVITY,), GRAVITY_M_S2: (IN_G,)}.get(self.force_factor, ())
        return by_force + (IN_DEGREES,) * self.rate_unit.in_degrees
