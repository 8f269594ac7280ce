"""The pose between two of the filter's estimates, in closed form.

A prediction of the whole mixture costs ten times as much, and a node needs one at every tick.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.geodesy import shifted
from gsf_localization.measurements import Odometry
from gsf_localization.models.vehicle.wheels import Trend
from gsf_localization.settings import Settings

LONGEST_S, _HELD_S = 0.25, 0.11
_SMOOTHING_S = 0.06
_KNOWN_HEADING = 0.9
_DOUBT = 0.01
_STANDING, _STILL_M_S, _STILL_RAD_S = 1e-3, 0.01, 0.02
_IDENTITY, _HALF_FLAT = np.eye(6), np.diag([0.5, 0.5, 0.0])


class _Reading:
    def __init__(self) -> None:
        self.time, self.last, self._trend = -math.inf, 0.0, Trend()

    def add(self, time: float, value: float | None) -> None:
        if value is not None and not 0.0 <= self.time - time < LONGEST_S:
            self._trend = self._trend.following(value, abs(time - self.time), _SMOOTHING_S)
            self.time, self.last = time, value

    def at(self, time: float) -> float:
        """NaN if none is recent."""
        age = time - self.time
        return self._trend.value + self._trend.change * age if abs(age) < LONGEST_S else math.nan


class Coaster:
    """Follows sound odometry along an arc. Otherwise it holds speed and turn, for less long."""

    def __init__(self) -> None:
        self._speed, self._rate = _Reading(), _Reading()
        self._last: Estimate | None = None
        self._began, self._trusts = -math.inf, False
        self._readings = math.nan, math.nan
        """At the time of the last estimate."""

    def add(self, odometry: Odometry) -> None:
        self._speed.add(odometry.time, odometry.speed)
        self._rate.add(odometry.time, odometry.yaw_rate)

    def begin(self, estimate: Estimate | None) -> None:
        self._last = estimate if estimate and not estimate.faults else None
        if estimate:
            self._began = time = estimate.time
            self._readings = self._speed.at(time), self._rate.at(time)
            self._trusts = max(estimate.fault_probabilities) < _DOUBT and not estimate.uses_imu

    def at(self, time: float, settings: Settings) -> Estimate | None:
        last, (old_speed, old_rate) = self._last, self._readings
        readings = speed, rate = self._speed.at(time), self._rate.at(time)
        if last is None or not last.time <= time < self._began + LONGEST_S:
            return None
        has_readings = math.isfinite(speed + rate + old_speed + old_rate)
        if abs(last.speed) + abs(last.lateral_speed) + abs(last.yaw_rate) < _STANDING:
            stands = has_readings and abs(self._speed.last) <= _STILL_M_S
            stands &= abs(rate - last.yaw_rate_bias) < _STILL_RAD_S
            return replace(last, time=time) if stands else None
        follows = has_readings and self._trusts and settings.odometry.use_yaw_rate
        if not (follows and last.heading_chance > _KNOWN_HEADING):
            if time > self._began + _HELD_S:
                return None
            self._last = _moved(last, time, last.speed, last.yaw_rate, settings)
            return self._last
        scale = math.copysign(last.odometer_scale, last.speed * old_speed)  # it may be unsigned
        motion = (
            last.speed + scale * (speed - old_speed),
            last.yaw_rate + last.yaw_rate_scale * (rate - old_rate),
        )
        self._last, self._readings = _moved(last, time, *motion, settings), readings
        return self._last


def _moved(last: Estimate, time: float, speed: float, rate: float, settings: Settings) -> Estimate:
    dt, lever = time - last.time, complex(settings.antenna.x, settings.antenna.y)
    angle = 0.5 * (last.yaw_rate + rate) * dt
    along = dt * cmath.exp(1j * (last.yaw + 0.5 * angle))
    travel = complex(0.5 * (last.speed + speed), last.lateral_speed) * along
    swing = lever * (cmath.exp(1j * (last.yaw + angle)) - cmath.exp(1j * last.yaw))
    jacobian = _IDENTITY.copy()
    jacobian[:2, 3:5] = (-travel.imag, along.real), (travel.real, along.imag)
    jacobian[3, 5] = dt
    covariance = jacobian.dot(last.covariance).dot(jacobian.T)
    slip = settings.motion.position_noise**2 * abs(travel)
    covariance[0, 0] += slip
    covariance[1, 1] += slip
    covariance[2, 2] += settings.motion.height_noise**2 * dt
    growth = covariance[0, 0] + covariance[1, 1] - last.covariance[0, 0] - last.covariance[1, 1]
    lean = complex(last.roll, last.pitch) * cmath.exp(-1j * angle)  # the ground stays as it is
    lean = (
        complex(last.roll, last.pitch) + dt * complex(*last.tilt_rates) if last.uses_imu else lean
    )
    latitude, longitude = shifted(last.latitude, last.longitude, travel)
    return replace(
        last,
        time=time,
        latitude=latitude,
        longitude=longitude,
        yaw=math.remainder(last.yaw + angle, math.tau),
        speed=speed,
        roll=lean.real,
        pitch=lean.imag,
        yaw_rate=rate,
        covariance=covariance,
        antenna=(*shifted(*last.antenna[:2], travel + swing), last.antenna[2]),
        antenna_covariance=last.antenna_covariance + max(growth, 0.0) * _HALF_FLAT,
    )
