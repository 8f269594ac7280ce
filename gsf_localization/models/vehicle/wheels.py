"""The wheels: their readings gathered into the filter's steps, and what those observe."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, negated
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.state import DELAY, GNSS_ONLY, HEADING, SCALE, SIDE, SLOPE, SPEED
from gsf_localization.settings import OdometrySettings

STALE_S = 1.5
"""A reading older than this says nothing about the present."""
_SMOOTHING_S, _SMOOTHING_PER_NOISE = 0.25, 4.0
"""An acceleration that follows the speed's noise would pass that noise off as a delay."""
_REST_M_S = 0.01
_CRAWL_M_S = 0.5
_HARDEST_M_S2 = 8.0
_ACCELERATION_SIGMA = 0.3
"""m/s^2: how well the acceleration is known, which a late speed is carried forward with."""
_REVERSE_CHANCE = 0.05
_REVERSE_LENGTH_M = 10.0
_TURNED_LOG_ODDS = -7.0
_LEAP_LOG_LIKELIHOOD = -18.0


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


@dataclass
class Speedometer:
    time: float = -math.inf
    value: float = 0.0
    signed: bool = False
    """Whether a speed has been negative, which shows that the sensor knows the direction."""
    moved_at: float = -math.inf
    _trend: Trend = field(default_factory=Trend)
    _count: int = 0
    _sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    _peak: float = 0.0
    _low: float | None = None

    def add(self, time: float, speed: float, sigma: float) -> None:
        interval = time - self.time
        if interval > STALE_S:
            self._count, self._sums = 0, (0.0, 0.0, 0.0)
        noise = sigma * math.sqrt(min(max(interval, 0.0), STALE_S))
        smoothing_s = _SMOOTHING_S + _SMOOTHING_PER_NOISE * noise
        leaps = abs(speed - self.value) > _HARDEST_M_S2 * interval + 4.0 * sigma + _CRAWL_M_S
        self._trend = Trend(speed) if leaps else self._trend.following(speed, interval, smoothing_s)
        self.time, self.value = time, speed
        self.signed |= speed < -0.3
        if abs(speed) > _REST_M_S:
            self.moved_at = time
        speeds, ages, variances = self._sums
        ages += self._count * interval if self._count else 0.0
        self._sums = speeds + speed, ages, variances + sigma**2
        self._count += 1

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

    def forget_readings(self) -> None:
        """Keep only the last one for the next step."""
        self._sums = self.value, 0.0, self._sums[2] / max(self._count, 1)
        self._count = min(self._count, 1)
        if not self._count:
            self._sums = 0.0, 0.0, 0.0

    def moves_off(self, speed: float) -> bool:
        """True once each time the speed rises from a halt, where the direction may have changed."""
        self._peak = max(self._peak, speed)
        if self._low is None:
            if speed <= min(_CRAWL_M_S, 0.3 * self._peak) + _REST_M_S:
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


def observe_speed(mixture: Mixture, speed: Speed, trusting: Array, seconds: float) -> Mixture:
    """Update the ``trusting`` (N,) mixands, linearised at the speed that the reading implies.

    The predicted speed is far less certain than the reading. Linearising there would let each
    change of speed pull on the scale, which the odometer alone cannot observe.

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
    updated = gaussian_update(mixture, residuals[:, None], jacobians, variances[:, None])
    updated.means[:, SCALE] = np.copysign(
        np.abs(updated.means[:, SCALE]).clip(0.5, 2.0), means[:, SCALE]
    )
    leaps = np.maximum(np.abs(residuals) - _HARDEST_M_S2 * seconds, 0.0)
    logs = -0.5 * leaps * leaps / (mixture.covariances[:, SPEED, SPEED] + variances)
    weighs = bool(mixture.beliefs.any())
    return updated.weighing(mixture.log_weights + weighs * np.maximum(logs, _LEAP_LOG_LIKELIHOOD))


def branch_direction(mixture: Mixture, trusting: Array) -> Mixture:
    """Moving off with an unsigned speed: forwards, or in reverse, which is a negative scale."""
    forwards = negated(mixture, mixture.means[:, SCALE] < 0.0, (SCALE,))
    some = forwards.take(trusting > 0.0)
    backwards = negated(some, np.ones(len(some), bool), (SCALE,))
    return forwards.joined(backwards.reweighted(math.log(_REVERSE_CHANCE)))


def discount_reversing(mixture: Mixture, distance_m: float) -> Mixture:
    """GNSS cannot tell reversing from driving with the opposite heading; long reversing is rare."""
    return mixture.reweighted((mixture.means[:, SCALE] < 0.0) * (-distance_m / _REVERSE_LENGTH_M))


def turned_round(mixture: Mixture, rows: Array) -> Mixture:
    """The same motion with the opposite heading, for the mixands marked in ``rows``."""
    turned = negated(mixture, rows, (SPEED, SIDE, SLOPE))
    turned.means[rows, HEADING] += math.pi
    return turned


def driving_forwards(reversing: Mixture) -> Mixture:
    """The unlikely twin of mixands that reverse, which wins if they go on for long."""
    rows = np.ones(len(reversing), bool)
    return negated(turned_round(reversing, rows), rows, (SCALE,)).reweighted(_TURNED_LOG_ODDS)


def agreeing(mixture: Mixture, reading: float) -> Mixture:
    """For mixands that begin to trust the odometer: weighed by how well its reading fits them.

    If the sign does not fit, the heading may be what is wrong.
    """
    mixture = turned_round(mixture, mixture.means[:, SPEED] * mixture.means[:, SCALE] * reading < 0)
    gaps = mixture.means[:, SPEED] - mixture.means[:, SCALE] * reading
    variances = mixture.covariances[:, SPEED, SPEED] + (0.2 + 0.05 * abs(reading)) ** 2
    return mixture.reweighted(np.maximum(-0.5 * gaps * gaps / variances, _LEAP_LOG_LIKELIHOOD))


def prefer_forwards(mixture: Mixture, trusting: Array, had_odometry: bool) -> Mixture:
    """Without a measured speed, read steady reversing as driving with the opposite heading."""
    backwards = (mixture.means[:, SPEED] < (-3.0 if had_odometry else -0.3)) & (trusting == 0.0)
    backwards &= mixture.beliefs != GNSS_ONLY
    return turned_round(mixture, backwards) if backwards.any() else mixture
