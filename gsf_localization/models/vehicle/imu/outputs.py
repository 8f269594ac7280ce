"""What the attitude filter's state means for the vehicle."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.models.vehicle.imu.attitude import (
    DISTANCE,
    FORWARD,
    NORMAL,
    RATE_BIAS,
    SIZE,
    UP,
    Attitude,
)
from gsf_localization.models.vehicle.imu.samples import GRAVITY_M_S2
from gsf_localization.models.vehicle.imu.vectors import skew, unit
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.models.vehicle.wheels import Speed, Travel

_LEAST_BIAS = 3e-4
"""rad/s: the instability of a MEMS gyro's bias, which no estimate gets below."""
_LEAST_M_S = 0.03
"""The least error of the speed, from the body's pitching."""
_WIDEST_M_S = 3.0
"""With a larger sigma the speed is no better than none."""
_RATE_LAG = 0.1
"""The share by which a step's mean rate lags the present one."""


def yaw_bias(attitude: Attitude) -> tuple[float, float]:
    """The gyro's about the vehicle's z axis, and its sigma."""
    normal = attitude.mean[NORMAL]
    variance = normal.dot(attitude.covariance[RATE_BIAS, RATE_BIAS]).dot(normal)
    return float(normal.dot(attitude.mean[RATE_BIAS])), math.sqrt(abs(variance) + _LEAST_BIAS**2)


def heading_axis(attitude: Attitude) -> tuple[Array, float]:
    """The heading's rate is the first times the IMU's, plus the second.

    That leaves ``yaw_bias`` in, which is a state of the mixture too.
    """
    axis = up = attitude.mean[UP] / GRAVITY_M_S2
    if attitude.has_forward:
        rise = float(up.dot(forward := attitude.mean[FORWARD]))
        axis = (up - rise * forward) / max(1.0 - rise * rise, 0.25)
    return axis, float((attitude.mean[NORMAL] - axis).dot(attitude.mean[RATE_BIAS]))


def sway(attitude: Attitude, angle: Array) -> complex:
    """How far a small turn moves the tip of the vehicle's z axis, forwards + i leftwards."""
    roll, pitch, _ = attitude.axes.dot(angle).tolist()
    return complex(pitch, -roll)


def tilt(attitude: Attitude, angle: Array, rate: Array, rate_variance: float) -> Tilt:
    """After a further small turn by ``angle``."""
    axes, up, slopes = attitude.axes, attitude.mean[UP], np.zeros((2, SIZE))
    x, y, z = axes.dot(unit(up + skew(up).dot(angle))).tolist()
    slopes[0, UP], slopes[1, UP] = axes[1] / GRAVITY_M_S2, -axes[0] / GRAVITY_M_S2
    slopes[0, NORMAL], slopes[:, FORWARD] = -axes[1], (-x * axes[1], -up / GRAVITY_M_S2)
    roll_rate, pitch_rate = axes[:2].dot(rate).tolist()
    return Tilt(
        math.atan2(y, z),
        math.atan2(-x, math.hypot(y, z)),
        slopes.dot(attitude.covariance).dot(slopes.T),
        (roll_rate, pitch_rate),
        rate_variance + (_RATE_LAG * math.hypot(roll_rate, pitch_rate)) ** 2,
    )


class InertialOdometer(NamedTuple):
    """What wheels would show at one instant."""

    speed: Speed
    distance_m: float
    variance: float
    """Of that distance, since GNSS last came."""

    @classmethod
    def at(cls, attitude: Attitude, time: float, is_at_rest: bool) -> "InertialOdometer | None":
        """None once the speed's sigma is too large."""
        speed, variance, age_s = attitude.speed(), attitude.speed_variance(), time - attitude.time
        if variance > _WIDEST_M_S**2:
            return None
        ahead = float(attitude.mean[FORWARD].dot(attitude.acceleration(attitude.time - 0.2)))
        speed, ahead = (0.0, 0.0) if is_at_rest else (speed, ahead)
        return cls(
            Speed(speed, variance + _LEAST_M_S**2, age_s, ahead),
            attitude.mean[DISTANCE] + (speed + 0.5 * ahead * age_s) * age_s,
            attitude.covariance[DISTANCE, DISTANCE],
        )

    @property
    def _present_m_s(self) -> float:
        return self.speed.value + self.speed.acceleration * self.speed.age_s

    def since(self, old: "InertialOdometer | None", seconds: float) -> Travel:
        if old is None:
            return Travel(complex(self.speed.value * seconds))
        change, variance = (
            self._present_m_s - old._present_m_s,
            max(self.variance - old.variance, 0.0),
        )
        return Travel(complex(self.distance_m - old.distance_m), change, variance)
