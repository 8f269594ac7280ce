"""The wheels: their readings gathered into the filter's steps, and what those observe."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    DELAY,
    SCALE,
    SPEED,
)
from gsf_localization.settings import OdometrySettings

STALE_S = 1.5
"""A reading older than this says nothing about the present. It allows odometry at 1 Hz."""
_SMOOTHING_S, _SMOOTHING_PER_NOISE = 0.25, 4.0
"""An acceleration that follows the speed's noise would pass that noise off as a delay."""
REST_M_S = 0.01
"""A slower reading is a vehicle at rest: below the slowest robot's crawl."""
_TOP_MEMORY_S = 300.0
"""The top speed is forgotten over this time, which outlasts a stop."""
_PAST_S = 0.16
"""The span of ``recent_velocity``, which is a usual delay of fixes."""
_PAST_STEP_S = 0.035
"""Its resolution, which keeps five samples."""
_CRAWL_M_S = 0.5
"""Below this a coarse odometer may skip from or to zero."""
CLEARLY_M_S = 0.3
"""Above this a speed's sign is not its noise."""
_HARDEST_M_S2 = 8.0
"""The most that tyres can brake."""
_ACCELERATION_SIGMA = 0.3
"""m/s^2: how well the acceleration is known, which a late speed is carried forward with."""
_MISSED, _JITTER_S, _UNSEEN_M_S2 = 3.0, 0.15, 1.0
"""A reading is overdue after so many intervals and this time; the speed may then change so fast."""
IMPOSSIBLE_LOG_LIKELIHOOD = -18.0
"""The least for an impossible change of speed: 6 sigma, which outweighs the prior of a fault."""
_SCALES, _BEYOND_LOG_RATE = (0.5, 2.0), -10.0
"""Any other is a fault, which must not be learnt. A mixand that tries loses this per second."""


class Trend(NamedTuple):
    """A smoothed reading and its change per second."""

    value: float = 0.0
    change: float = 0.0

    def following(self, reading: float, interval: float, smoothing_s: float) -> "Trend":
        """A critically damped alpha-beta filter."""
        if interval > STALE_S:
            return Trend(reading)
        if interval <= 0.0:
            return self
        keep = math.exp(-interval / smoothing_s)
        error = reading - self.value - self.change * interval
        return Trend(
            reading - keep * keep * error, self.change + (1 - keep) ** 2 * error / interval
        )


class Speed(NamedTuple):
    """The mean of the speeds measured in a step."""

    value: float
    variance: float
    age_s: float = 0.0
    acceleration: float = 0.0


class Travel(NamedTuple):
    """What the odometer measured in a step. If it is late by t, that is t ``change`` too little."""

    distance: complex
    """Forwards + i leftwards."""
    change: float = 0.0
    variance: float = 0.0
    lateral_speed: float = 0.0
    """At the end of the step."""
    has_speed_step: bool = False
    """Whether a reading has just changed as no vehicle's speed can."""


@dataclass
class Speedometer:
    time: float = -math.inf
    value: float = 0.0
    signed: bool = False
    """Whether a speed has been negative, which shows that the sensor knows the direction."""
    signed_record: float = 0.0
    """1 once it has in this run; else what earlier runs have left of that."""
    moved_at: float = -math.inf
    lateral: float = 0.0
    top: float = 0.0
    """The fastest that it has lately read."""
    age_s: float = 0.0
    """By which its stamps are at least older than their arrival, if that is much."""
    _trend: Trend = field(default_factory=Trend)
    _distance: complex = 0j
    """The integral of all readings."""
    _taken: tuple[complex, float] | None = None
    """That and the smoothed speed, at the end of the last step."""
    _noise: float = 0.0
    """m^2/s, from the sigma that the sensor reports."""
    _interval: float = 0.0
    _past: tuple[tuple[float, complex], ...] = ((-math.inf, 0j),)
    """Some recent times, with that integral."""
    _stepped_at: float = -math.inf
    _count: int = 0
    _sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    _peak: float = 0.0
    _low: float | None = None

    def add(self, time: float, speed: float, sigma: float, lateral: float = 0.0) -> None:
        interval = time - self.time
        if interval > STALE_S:
            self._count, self._sums, self._taken = 0, (0.0, 0.0, 0.0), None
        else:
            self._distance += 0.5 * complex(self.value + speed, self.lateral + lateral) * interval
            self._noise, self._interval = sigma**2 * interval, interval
            self.top = max(self.top * (1.0 - interval / _TOP_MEMORY_S), math.hypot(speed, lateral))
        if time - self._past[-1][0] > _PAST_STEP_S:
            self._past = (
                *(one for one in self._past if time - one[0] < _PAST_S),
                (time, self._distance),
            )
        noise = sigma * math.sqrt(min(max(interval, 0.0), STALE_S))
        smoothing_s = _SMOOTHING_S + _SMOOTHING_PER_NOISE * noise
        jumps = self.jumps_to(time, speed, sigma)
        self._stepped_at = time if jumps and interval < STALE_S else self._stepped_at
        self._trend = Trend(speed) if jumps else self._trend.following(speed, interval, smoothing_s)
        self.time, self.value, self.lateral = time, speed, lateral
        if speed < -CLEARLY_M_S:
            self.signed, self.signed_record = True, 1.0
        if math.hypot(speed, lateral) > REST_M_S:
            self.moved_at = time
        speeds, ages, variances = self._sums
        ages += self._count * interval if self._count else 0.0
        self._sums = speeds + speed, ages, variances + sigma**2
        self._count += 1

    def jumps_to(self, time: float, speed: float, sigma: float) -> bool:
        """Whether that reading would be a change that no vehicle can make."""
        most = _HARDEST_M_S2 * (time - self.time) + 4.0 * sigma + _CRAWL_M_S
        return abs(speed - self.value) > most

    def take(self, time: float, settings: OdometrySettings) -> Speed | None:
        """The mean of the readings since the last call."""
        count, (speeds, ages, variances) = self._count, self._sums
        self._count, self._sums = 0, (0.0, 0.0, 0.0)
        if not count or time - self.time > STALE_S:
            return None
        variance = max(settings.speed_sigma**2, variances / count**2)
        if not settings.delay_sigma:
            return Speed(speeds / count, variance)
        acceleration = (
            min(max(self._trend.change, -_HARDEST_M_S2), _HARDEST_M_S2) if speeds else 0.0
        )
        return Speed(speeds / count, variance, time - self.time + ages / count, acceleration)

    def is_overdue(self, time: float) -> bool:
        return time - self.time > min(_MISSED * self._interval + _JITTER_S, STALE_S)

    def distance_at(self, time: float) -> complex:
        return self._distance + complex(self.value, self.lateral) * (time - self.time)

    def recent_velocity(self, time: float) -> complex:
        """The mean of about the last sixth of a second, by which fixes are often late."""
        then, distance = self._past[0]
        if not 0.0 < time - then < STALE_S:
            return complex(self.value, self.lateral)
        return (self.distance_at(time) - distance) / (time - then)

    def travel(self, time: float, seconds: float) -> Travel | None:
        """In the step that ends at ``time``.

        The last speed is held up to ``time``; the next step corrects the error of that.
        """
        age, velocity = time - self.time, complex(self.value, self.lateral)
        if age > STALE_S:
            return None
        distance, smooth = self.distance_at(time), self._trend.value * bool(self.value)
        taken = self._taken or (distance - velocity * seconds, smooth)
        self._taken, held_m = (
            (distance, smooth),
            0.5 * (abs(self._trend.change) + 0.1) * self._interval**2,
        )
        variance = self._noise * seconds + held_m**2 * min(seconds / max(self._interval, 1e-3), 1.0)
        variance += (_UNSEEN_M_S2 * age * seconds) ** 2 * self.is_overdue(time)
        return Travel(
            distance - taken[0],
            smooth - taken[1],
            variance,
            self.lateral,
            time - self._stepped_at < seconds + STALE_S,
        )

    def forget_readings(self) -> None:
        """Keep only the last one for the next step."""
        self._taken = None
        self._sums = self.value, 0.0, self._sums[2] / max(self._count, 1)
        self._count = min(self._count, 1)
        if not self._count:
            self._sums = 0.0, 0.0, 0.0

    def moves_off(self, speed: float) -> bool:
        """True once each time the speed rises from a halt, where the direction may have changed."""
        self._peak = max(self._peak, speed)
        if self._low is None:
            if speed <= min(_CRAWL_M_S, 0.3 * self._peak) + REST_M_S:
                self._low = speed
        elif speed > self._low + 0.05:
            self._low, self._peak = None, speed
            return not self.signed
        else:
            self._low = min(self._low, speed)
        return False


def odometer_model(means: Array, speed: Speed) -> tuple[Array, Array]:
    """Predicted reading (N,) and Jacobian (N, 1, n): v / g - a (age + delay).

    Without acceleration this is the paper's equation 6, divided by the step.
    """
    inverse = 1.0 / means[:, SCALE]
    reading = means[:, SPEED] * inverse
    jacobians = np.zeros((len(means), 1, means.shape[1]))
    jacobians[:, 0, SPEED], jacobians[:, 0, SCALE] = inverse, -reading * inverse
    jacobians[:, 0, DELAY] = -speed.acceleration
    return reading - speed.acceleration * (speed.age_s + means[:, DELAY]), jacobians


def observe_speed(
    mixture: Mixture, speed: Speed, trusting: Array, seconds: float, inflation: float
) -> Mixture:
    """Update the ``trusting`` (N,) mixands, linearised at the speed that the reading implies.

    The predicted speed is far less certain than the reading. Linearising there would let each
    change of speed pull on the scale, which the odometer alone cannot observe. For the same
    reason the prediction, which has no acceleration, is widened by ``inflation`` times its miss.

    A smooth reading is no evidence of a sound odometer, since one in km/h is as smooth. Only a
    change that no vehicle could make weighs, against those who trust it.
    """
    means = mixture.means
    lateness = speed.age_s + means[:, DELAY]
    point = means.copy()
    point[:, SPEED] = means[:, SCALE] * (speed.value + speed.acceleration * lateness)
    jacobians = odometer_model(point, speed)[1] * trusting[:, None, None]
    residuals = trusting * (point[:, SPEED] - means[:, SPEED]) / means[:, SCALE]
    variances = speed.variance + (_ACCELERATION_SIGMA * lateness) ** 2 * bool(speed.value)
    free = mixture.copy()
    missed = np.maximum(
        np.abs(residuals) - 2.0 * np.sqrt(variances), abs(speed.acceleration) * seconds
    )
    free.covariances[:, SPEED, SPEED] += trusting * (inflation * missed) ** 2
    updated = gaussian_update(free, residuals[:, None], jacobians, variances[:, None])
    scales = np.abs(updated.means[:, SCALE])
    held = np.minimum(np.maximum(scales, _SCALES[0]), _SCALES[1])
    updated.means[:, SCALE], is_beyond = (
        np.copysign(held, means[:, SCALE]),
        trusting * (scales != held),
    )
    jumps = np.maximum(np.abs(residuals) - _HARDEST_M_S2 * seconds, 0.0)
    logs = -0.5 * jumps * jumps / (mixture.covariances[:, SPEED, SPEED] + variances)
    logs += _BEYOND_LOG_RATE * seconds * is_beyond
    weighs = any(mixture.beliefs.tolist())
    return updated.with_log_weights(
        mixture.log_weights + weighs * np.maximum(logs, IMPOSSIBLE_LOG_LIKELIHOOD)
    )


def uncalibrated(mixture: Mixture, settings: OdometrySettings) -> Mixture:
    """For another odometer."""
    return mixture.with_states_reset(
        {SCALE: (1.0, settings.scale_sigma), DELAY: (0.0, settings.delay_sigma)}
    )
