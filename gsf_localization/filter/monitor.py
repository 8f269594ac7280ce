"""Finds and names faults of the odometry, by comparing it with the velocity from GNSS."""

import math
from dataclasses import dataclass

import numpy as np

from gsf_localization.filter import velocity
from gsf_localization.filter.sky import Sky
from gsf_localization.filter.velocity import Velocity
from gsf_localization.filter.wheels import STALE_S, Gyro, Speedometer
from gsf_localization.measurements import Array

_DOPPLER_INTERVAL_S, _RANGE_INTERVAL_S, _LONGEST_INTERVAL_S = 0.7, 1.5, 5.0
_STRIKES, _PARDONS = 3, 6
_TURN_MEMORY_S = 10.0
_TURN_MISMATCH_RAD = 0.7
_COURSE_SIGMA_RAD = 0.15
_SHARPEST_RAD_S = 0.6
_BAN_S = 120.0
_GRIP_M_S2 = 20.0
"""No tyre holds this sideways; a yaw rate in degrees soon asks for it."""

STUCK = "speed is stuck at zero while the vehicle moves"
KILOMETRES_AN_HOUR = "speed is 3.6 times too high, as if in km/h"
SLIPPING = "speed disagrees with GNSS: wheel slip, or a wrong scale"
MIRRORED = "yaw rate has the wrong sign"
WRONG_TURNS = "yaw rate disagrees with GNSS"


def _wrapped_by_half_turns(angle: float) -> float:
    """Changing between forwards and reverse turns the course by pi, and is no turn."""
    return math.remainder(angle, math.pi)


@dataclass
class Monitor:
    speed_fault: str = ""
    yaw_fault: str = ""
    troubled_at: float = -math.inf
    """When the watchdog last found the track lost."""
    _time: float = -math.inf
    _banned_until: float = -math.inf
    _earlier: tuple[Array, dict[str, float], float, float] | None = None
    """Point, excess ranges, distance and gyro angle at the last check."""
    _speed_count: int = 0
    _yaw_count: int = 0
    _course: tuple[float, float, float] = (-math.inf, 0.0, 0.0)
    """Time, course and gyro angle when the course was last known."""
    _same: float = 0.0
    """Leaky sum of GNSS turn minus gyro turn."""
    _opposite: float = 0.0
    """Likewise, plus."""

    def forget_place(self) -> None:
        self._earlier = None

    def check(
        self, time: float, sky: Sky, weakness: Array, point: Array, wheels: Speedometer, gyro: Gyro
    ) -> None:
        seconds = time - self._time
        if seconds < _DOPPLER_INTERVAL_S:
            return
        speed, angle, measured = abs(wheels.value), gyro.angle, None
        if np.isfinite(sky.rates).sum() >= 5:
            measured = velocity.from_doppler(sky, weakness)
            self._earlier = None
        elif seconds < _RANGE_INTERVAL_S:
            return
        else:
            if self._earlier and seconds < _LONGEST_INTERVAL_S:
                old_point, excess, distance, old_angle = self._earlier
                measured = velocity.from_range_changes(sky, weakness, old_point, excess, seconds)
                speed, angle = abs(wheels.distance - distance) / seconds, 0.5 * (angle + old_angle)
            self._earlier = point, velocity.excess_ranges(sky, point), wheels.distance, gyro.angle
        self._time = time
        if measured and time - wheels.time < STALE_S:
            self._check_speed(measured, speed, wheels.acceleration)
        if measured and time - gyro.time < STALE_S:
            if abs(gyro.rate) * (measured.speed - 3.0 * measured.sigma) > _GRIP_M_S2:
                self.yaw_fault, self._banned_until = WRONG_TURNS, time + _BAN_S
            elif time > self._banned_until:
                self._check_turn(time, measured, angle)

    def _check_speed(self, gnss: Velocity, speed: float, acceleration: float) -> None:
        tolerance = 0.4 + 3.0 * gnss.sigma + 0.12 * gnss.speed + min(abs(acceleration), 2.0)
        agrees = abs(speed - gnss.speed) < tolerance
        if not self.speed_fault:
            self._speed_count = 0 if agrees else self._speed_count + 1
        elif not agrees:
            self._speed_count = _PARDONS
        elif gnss.speed > tolerance:  # at a standstill, a broken odometer agrees too
            self._speed_count -= 1
            self.speed_fault = self.speed_fault if self._speed_count else ""
        if self._speed_count >= _STRIKES and not agrees and not self.speed_fault:
            self._speed_count = _PARDONS
            in_kmh = abs(speed / 3.6 - gnss.speed) < min(tolerance, 0.3 * gnss.speed)
            self.speed_fault = STUCK if speed < 0.05 else KILOMETRES_AN_HOUR if in_kmh else SLIPPING

    def _check_turn(self, time: float, gnss: Velocity, angle: float) -> None:
        if gnss.sigma > _COURSE_SIGMA_RAD * gnss.speed or gnss.speed < 0.5:
            return
        last_time, last_course, last_angle = self._course
        turned, measured = gnss.course - last_course, angle - last_angle
        steps = _wrapped_by_half_turns(turned - measured), _wrapped_by_half_turns(turned + measured)
        if min(map(abs, steps)) > _SHARPEST_RAD_S * (time - last_time):
            return  # reflections bent this course
        self._course = time, gnss.course, angle
        keep = math.exp((last_time - time) / _TURN_MEMORY_S)
        self._same, self._opposite = self._same * keep, self._opposite * keep
        if time - last_time > _TURN_MEMORY_S:
            return
        self._same, self._opposite = self._same + steps[0], self._opposite + steps[1]
        same, opposite = abs(self._same), abs(self._opposite)
        self._yaw_count = self._yaw_count + 1 if same > _TURN_MISMATCH_RAD else 0
        # A wall mirrors the course too, so the filter must have had trouble with this yaw rate.
        troubled = time - self.troubled_at < _TURN_MEMORY_S or bool(self.yaw_fault)
        if troubled and self._yaw_count >= _STRIKES and opposite < 0.4 * same:
            self.yaw_fault = MIRRORED
        elif troubled and self._yaw_count >= 2 * _STRIKES and not self.yaw_fault:
            self.yaw_fault = WRONG_TURNS
        elif same < 0.2 and opposite > 1.5 * _TURN_MISMATCH_RAD:
            self.yaw_fault = ""
