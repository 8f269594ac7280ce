"""The pose between two of the filter's estimates, in closed form.

A prediction of the whole mixture costs ten times as much, and a node needs one at every tick.
"""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.estimate import KNOWN_HEADING, Estimate
from gsf_localization.geodesy import shifted
from gsf_localization.measurements import Odometry
from gsf_localization.models.vehicle.arc import arc
from gsf_localization.models.vehicle.wheels import REST_M_S, Trend
from gsf_localization.settings import Settings

LONGEST_S = 0.25
"""From one of the filter's estimates, by odometry: one epoch at 5 Hz, and its jitter."""
_HELD_S = 0.11
"""Without odometry: in this time a car's braking moves it by 3 cm at most."""
_SMOOTHING_S = 0.06
"""Of the readings: three samples at 50 Hz."""
_SAME_S = 1e-6
"""Stamps within this are equal, as in ``in_time_order``."""
_SUSPECTED_FAULT = 0.01
"""From this probability of a fault on, the filter's own prediction differs from the odometry's."""
_STANDING = 1e-3
"""The filter holds a vehicle at rest exactly still, so this only allows for rounding."""
_STILL_RAD_S = 0.02
"""A yaw rate below this is noise, as for the filter."""
_IDENTITY, _HALF_FLAT = np.eye(6), np.diag([0.5, 0.5, 0.0])
"""The latter spreads a growth of variance over east and north."""


class _Sample(NamedTuple):
    time: float = -math.inf
    value: float = math.nan
    integral: float = 0.0
    trend: Trend = Trend()


class _Readings:
    """The recent ones, since an epoch's estimate is as old as the receiver's latency."""

    def __init__(self) -> None:
        self._samples = deque([_Sample()])

    def add(self, time: float, value: float | None) -> None:
        last = self._samples[-1]
        if value is None or 0.0 <= last.time - time < LONGEST_S:
            return
        dt = time - last.time
        integral = last.integral + 0.5 * (last.value + value) * dt if abs(dt) < LONGEST_S else 0.0
        trend = last.trend.following(value, abs(dt), _SMOOTHING_S)
        self._samples.append(_Sample(time, value, integral, trend))
        while not 0.0 <= time - self._samples[0].time < LONGEST_S:
            self._samples.popleft()

    def at(self, time: float) -> _Sample | None:
        """None if none is recent."""
        for then, value, integral, (smooth, change) in reversed(self._samples):
            if 0.0 <= (age := time - then + _SAME_S) < LONGEST_S:
                return _Sample(time, value, integral + value * age, Trend(smooth + change * age))
        return None


class Coaster:
    """Follows sound odometry along an arc. Otherwise it holds speed and turn, for less long."""

    def __init__(self) -> None:
        self._speeds, self._rates = _Readings(), _Readings()
        self._last: Estimate | None = None
        self._began, self._trusts = -math.inf, False
        self._readings: tuple[_Sample | None, _Sample | None] = None, None
        """At the time of the last estimate."""

    def add(self, odometry: Odometry) -> None:
        self._speeds.add(odometry.time, odometry.speed)
        self._rates.add(odometry.time, odometry.yaw_rate)

    def begin(self, estimate: Estimate | None) -> None:
        self._last = estimate if estimate and not estimate.faults else None
        if estimate:
            self._began = time = estimate.time
            self._readings = self._speeds.at(time), self._rates.at(time)
            self._trusts = (
                max(estimate.fault_probabilities) < _SUSPECTED_FAULT and not estimate.uses_imu
            )

    def at(self, time: float, settings: Settings) -> Estimate | None:
        last, (old_speed, old_rate) = self._last, self._readings
        readings = speed, rate = self._speeds.at(time), self._rates.at(time)
        if last is None or not last.time <= time < self._began + LONGEST_S:
            return None
        if abs(last.speed) + abs(last.lateral_speed) + abs(last.yaw_rate) < _STANDING:
            is_still = speed and old_speed and abs(speed.value) <= REST_M_S
            is_steady = rate and abs(rate.trend.value - last.yaw_rate_bias) < _STILL_RAD_S
            return copied(last, time=time) if is_still and is_steady else None
        follows = self._trusts and last.heading_chance > KNOWN_HEADING
        if follows and settings.odometry.use_yaw_rate and speed and rate and old_speed and old_rate:
            motion = *_driven(last, old_speed, speed), *_turned(last, old_rate, rate)
        elif time <= self._began + _HELD_S:
            dt = time - last.time
            motion = last.speed * dt, last.speed, last.yaw_rate * dt, last.yaw_rate
        else:
            return None
        self._last, self._readings = _moved(last, time, *motion, settings), readings
        return self._last


def _driven(last: Estimate, old: _Sample, new: _Sample) -> tuple[float, float]:
    """The distance, and the speed at its end."""
    scale = last.odometer_sign * last.odometer_scale
    change = scale * (new.trend.value - old.trend.value)
    late_m = (last.odometry_delay - last.fix_delay) * change
    return scale * (new.integral - old.integral) + late_m, last.speed + change


def _turned(last: Estimate, old: _Sample, new: _Sample) -> tuple[float, float]:
    """The angle, and the yaw rate at its end."""
    scale = last.yaw_rate_scale
    angle = scale * (new.integral - old.integral) - last.yaw_rate_bias * (new.time - old.time)
    return angle, last.yaw_rate + scale * (new.trend.value - old.trend.value)


def _moved(
    last: Estimate,
    time: float,
    distance: float,
    speed: float,
    angle: float,
    rate: float,
    settings: Settings,
) -> Estimate:
    dt, lever = time - last.time, complex(settings.antenna.x, settings.antenna.y)
    direction, swing, _ = arc(last.yaw, angle)
    along, travel = dt * direction, complex(distance, last.lateral_speed * dt) * direction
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
    return copied(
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
        antenna=(*shifted(*last.antenna[:2], travel + lever * swing), last.antenna[2]),
        antenna_covariance=last.antenna_covariance + max(growth, 0.0) * _HALF_FLAT,
    )
