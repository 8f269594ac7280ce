"""Detects rest: by the wheels, or else by the absence of rotation and acceleration."""

import math
from typing import NamedTuple

from gsf_localization.measurements import Array
from gsf_localization.models.vehicle.imu.attitude import (
    FORCE_BIAS,
    RATE_BIAS,
    UP,
    Attitude,
    SpeedMeasurement,
)
from gsf_localization.models.vehicle.imu.samples import Increment
from gsf_localization.models.vehicle.wheels import REST_M_S, STALE_S

STILL_RAD_S = 0.004
"""What an idling engine and the wind leave of rotation at rest."""
_STILL_M_S2 = 0.08
"""Likewise of force: half a degree of tilt."""
_STILL_S = 0.6
"""Stillness must last this long, since a smooth reversal passes through it."""
_SHAKING = 0.04
"""Per root second, of force. Five real vehicles stay below this at rest, and shake three to seven
times as much when they drive. Beyond it, only wheels or precise GNSS can show rest."""
_SPEED_SIGMAS, _LEAST_M_S = 2.45, 0.1
"""Steady motion feels like rest, so the speed must be within so many sigmas of zero, or this."""
_CRAWL_SHARE = 0.2
"""And below this share of the top speed, at which a vehicle seldom drives steadily. A false rest
is wrong with confidence, and a missed one only leaves the drift."""


class RestDetector(NamedTuple):
    wheels_at: float = -math.inf
    yaw_rate_at: float = -math.inf
    moved_at: float = -math.inf
    still_s: float = 0.0
    top_m_s: float = 0.0
    """By GNSS; 0 until that has shown the vehicle to move."""
    halted_at: float = -math.inf
    """When GNSS last showed that it stands."""

    @property
    def is_at_rest(self) -> bool:
        return self.still_s > _STILL_S

    def has_wheels(self, time: float) -> bool:
        return time - self.wheels_at < STALE_S

    def with_wheels(self, measured: SpeedMeasurement, is_turning: bool | None) -> "RestDetector":
        """``is_turning`` is None for wheels that would not know."""
        moves = math.hypot(measured.speed, measured.lateral) > REST_M_S or is_turning
        yaw_rate_at = self.yaw_rate_at if is_turning is None else measured.time
        moved_at = measured.time if moves else self.moved_at
        return RestDetector(measured.time, yaw_rate_at, moved_at, *self[3:])

    def with_gnss(self, measured: SpeedMeasurement) -> "RestDetector":
        moves = measured.speed > 3.0 * measured.sigma and not self.has_wheels(measured.time)
        if measured.speed + measured.sigma < _LEAST_M_S:
            return self._replace(halted_at=measured.time)
        top_m_s = max(self.top_m_s, measured.speed - measured.sigma)
        return self._replace(moved_at=measured.time, top_m_s=top_m_s) if moves else self

    def after(self, attitude: Attitude, step: Increment, usual_force: Array) -> "RestDetector":
        is_still = self._is_still(attitude, step, usual_force)
        still_s = (self.still_s + step.seconds) * is_still
        return self if still_s == self.still_s else self._replace(still_s=still_s)

    def _is_still(self, attitude: Attitude, step: Increment, usual_force: Array) -> bool:
        mean, variances, noises = (
            attitude.mean,
            attitude.covariance.diagonal(),
            4.0 / step.seconds**0.5,
        )
        sigmas = 6.0 if step.time - self.yaw_rate_at < STALE_S else 3.0
        least = STILL_RAD_S + sigmas * math.sqrt(max(variances[RATE_BIAS].tolist()))
        if (
            math.dist(step.rate.tolist(), mean[RATE_BIAS].tolist())
            > least + noises * step.rate_noise
        ):
            return False
        if self.has_wheels(step.time):
            return self.moved_at < self.wheels_at
        if step.force_noise > _SHAKING and step.time - self.halted_at > STALE_S:
            return False
        least = _STILL_M_S2 + noises * step.force_noise
        if attitude.has_forward:  # until then, only a change of force shows acceleration
            usual_force = mean[UP] + mean[FORCE_BIAS]
            least += 2.0 * math.sqrt(variances[UP].sum() + variances[FORCE_BIAS].sum())
        if math.dist(step.force, usual_force) > least or step.time - self.moved_at <= 1.0:
            return False
        speed, variance = attitude.speed(), attitude.speed_variance()
        most = min(_SPEED_SIGMAS**2 * variance, (_CRAWL_SHARE * self.top_m_s or math.inf) ** 2)
        return variance < 1.0 and speed**2 < _LEAST_M_S**2 + most
