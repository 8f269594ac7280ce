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


class RestDetector(NamedTuple):
    wheels_at: float = -math.inf
    yaw_rate_at: float = -math.inf
    moved_at: float = -math.inf
    still_s: float = 0.0

    @property
    def is_at_rest(self) -> bool:
        return self.still_s > _STILL_S

    def has_wheels(self, time: float) -> bool:
        return time - self.wheels_at < STALE_S

    def with_wheels(self, measured: SpeedMeasurement, is_turning: bool | None) -> "RestDetector":
        """``is_turning`` is None for wheels that would not know."""
        moves = math.hypot(measured.speed, measured.lateral) > REST_M_S or is_turning
        yaw_rate_at = self.yaw_rate_at if is_turning is None else measured.time
        return RestDetector(
            measured.time, yaw_rate_at, measured.time if moves else self.moved_at, self.still_s
        )

    def with_gnss(self, measured: SpeedMeasurement) -> "RestDetector":
        moves = measured.speed > 3.0 * measured.sigma and not self.has_wheels(measured.time)
        return self._replace(moved_at=measured.time) if moves else self

    def after(self, attitude: Attitude, step: Increment, usual_force: Array) -> "RestDetector":
        is_still = self._is_still(attitude, step, usual_force)
        return self._replace(still_s=(self.still_s + step.seconds) * is_still)

    def _is_still(self, attitude: Attitude, step: Increment, usual_force: Array) -> bool:
        mean, variances, noises = (
            attitude.mean,
            attitude.covariance.diagonal(),
            4.0 / step.seconds**0.5,
        )
        sigmas = 6.0 if step.time - self.yaw_rate_at < STALE_S else 3.0
        least = STILL_RAD_S + sigmas * math.sqrt(variances[RATE_BIAS].max())
        if math.dist(step.rate, mean[RATE_BIAS]) > least + noises * step.rate_noise:
            return False
        if self.has_wheels(step.time):
            return self.moved_at < self.wheels_at
        least = _STILL_M_S2 + noises * step.force_noise
        if attitude.has_forward:  # until then, only a change of force shows acceleration
            usual_force = mean[UP] + mean[FORCE_BIAS]
            least += 2.0 * math.sqrt(variances[UP].sum() + variances[FORCE_BIAS].sum())
        if math.dist(step.force, usual_force) > least or step.time - self.moved_at <= 1.0:
            return False
        speed, variance = attitude.speed()
        return variance < 1.0 and speed**2 < 0.1**2 + 6.0 * variance
