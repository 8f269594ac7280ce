"""Odometry at its own rate, gathered into the filter's steps."""

import math
from dataclasses import dataclass

from gsf_localization.filter.motion import Turn
from gsf_localization.filter.odometer import Speed
from gsf_localization.settings import OdometrySettings

STALE_S = 1.5
"""A reading older than this says nothing about the present."""
_SMOOTHING_S, _SMOOTHING_PER_NOISE = 0.25, 4.0
"""An acceleration that follows the speed's noise would pass that noise off as a delay."""
_REST_M_S = 0.01
_CRAWL_M_S = 0.5
_HARDEST_M_S2 = 8.0
_YAW_ACCELERATION = 0.2
"""rad/s^2: how fast a yaw rate goes out of date."""


@dataclass
class Speedometer:
    time: float = -math.inf
    value: float = 0.0
    signed: bool = False
    """Whether a speed has been negative, which shows that the sensor knows the direction."""
    moved_at: float = -math.inf
    distance: float = 0.0
    acceleration: float = 0.0
    _smooth: float = 0.0
    _count: int = 0
    _sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    _peak: float = 0.0
    _low: float | None = None

    def add(self, time: float, speed: float, sigma: float) -> None:
        interval = time - self.time
        if interval > STALE_S:
            self._smooth, self.acceleration = speed, 0.0
            self._count, self._sums = 0, (0.0, 0.0, 0.0)
        elif interval > 0.0:  # a critically damped alpha-beta filter
            self.distance += 0.5 * (self.value + speed) * interval
            smoothing_s = _SMOOTHING_S + _SMOOTHING_PER_NOISE * sigma * math.sqrt(interval)
            keep = math.exp(-interval / smoothing_s)
            error = speed - self._smooth - self.acceleration * interval
            self._smooth = speed - keep * keep * error
            self.acceleration += (1.0 - keep) ** 2 * error / interval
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
        acceleration = min(max(self.acceleration, -_HARDEST_M_S2), _HARDEST_M_S2) if speeds else 0.0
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


@dataclass
class Gyro:
    time: float = -math.inf
    rate: float = 0.0
    angle: float = 0.0
    """The integral of all readings."""
    _taken: float | None = None
    _noise: float = 0.0
    """rad^2/s, from the sigma that the sensor reports."""

    def add(self, time: float, rate: float, sigma: float) -> None:
        interval = time - self.time
        if interval <= STALE_S:
            self.angle += 0.5 * (self.rate + rate) * interval
            self._noise = sigma**2 * interval
        else:
            self._taken = None
        self.time, self.rate = time, rate

    def take(self, time: float, seconds: float, settings: OdometrySettings) -> Turn | None:
        """The angle turned in the step that ends at ``time``.

        The last rate is held up to ``time``; the next step makes good what that got wrong.
        """
        age = time - self.time
        if age > STALE_S:
            return None
        taken, self._taken = self._taken, self.angle + self.rate * age
        angle = self.rate * seconds if taken is None else self._taken - taken
        noise = max(settings.yaw_rate_noise**2, self._noise)
        noise += (_YAW_ACCELERATION * max(age - 0.25, 0.0)) ** 2
        return Turn(angle, self.rate, noise * seconds)
