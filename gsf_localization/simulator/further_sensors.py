"""A lidar odometry, a SLAM's pose and a compass, each with what goes wrong with it."""

import cmath
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import AidMeasurement
from gsf_localization.rotations import matrix_of_angles
from gsf_localization.simulator.body import Body
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.simulator.vehicles import STEP_S
from gsf_localization.source_measurements import Compass, FramePose, Motion

_STEPS = 10
"""Between readings: 10 Hz."""
_LIDAR_SCALE, _LIDAR_CURVATURE, _LIDAR_DRIFT = 0.01, 5e-4, (0.01, 0.002)
"""Sigmas of its scale and of its yaw's drift in rad/m; and its random walks in m and rad per root
metre. Together they give 1 to 2 % of the way, as on the public benchmarks."""
_LIDAR_JITTER, _LIDAR_CREEP_M = (0.01, 0.002), 0.002
_SLAM_ERRORS, _SLAM_S, _SLAM_STATED = np.array((0.04, 0.04, 0.008)), 8.0, (0.15, 0.05)
_AISLE_M = 3.0
_FIELD_T, _INCLINATION_RAD = 47e-6, 1.03
_COMPASS_NOISE, _MOTORS, _SOFT_SHARE, _STEEL = 0.01, 0.02, 0.25, 0.7
"""Shares of the level field: white; while it drives; soft over hard iron; beside a steel wall."""
_CONVENTIONS = {"east": (1, 0.0), "north": (1, -math.pi / 2), "clockwise": (-1, math.pi / 2)}


class Planar(NamedTuple):
    """``base_link`` in the tangent plane of the start."""

    place: complex
    yaw: float

    def of(self, x: float, y: float, yaw: float) -> "Planar":
        return Planar(self.place + complex(x, y) * cmath.exp(1j * self.yaw), self.yaw + yaw)


def _is_within(span: tuple[float, float], seconds: float) -> bool:
    return span[0] <= seconds < span[1]


class _Lidar:
    def __init__(self, scenario: Scenario, mount: tuple[float, float, float]) -> None:
        self._scenario, self._random = scenario, np.random.default_rng((scenario.seed, 9))
        self._mount, self._past = (
            mount,
            deque[Planar](maxlen=round(scenario.lidar_delay / STEP_S) + 1),
        )
        self._scale = self._random.normal(1.0, _LIDAR_SCALE)
        self._curvature = self._random.normal(0.0, _LIDAR_CURVATURE)
        self._last: Planar | None = None
        self._own, self._has_restarted = Planar(0j, 0.0), False

    def feel(self, pose: Planar) -> None:
        self._past.append(pose.of(*self._mount))

    def reading(self, time: float, seconds: float) -> Motion:
        scenario, now, noise = self._scenario, self._past[0], self._random.normal(size=6).tolist()
        last, self._last = self._last or now, now
        way = (now.place - last.place) * cmath.exp(-1j * last.yaw) * self._scale
        root, angle = math.sqrt(abs(way)), math.remainder(now.yaw - last.yaw, math.tau)
        angle += self._curvature * abs(way) + _LIDAR_DRIFT[1] * root * noise[2]
        if _is_within(scenario.lidar_slide, seconds):
            ahead = cmath.exp(-1j * self._mount[2])
            way -= (way / ahead).real * ahead
        drift = math.hypot(_LIDAR_DRIFT[0] * root, _LIDAR_CREEP_M * math.sqrt(_STEPS * STEP_S))
        way += drift * complex(*noise[:2])
        self._own = self._own.of(way.real, way.imag, angle)
        if seconds >= scenario.lidar_restart and not self._has_restarted:
            self._own, self._has_restarted = Planar(0j, 0.0), True
        place = self._own.place + _LIDAR_JITTER[0] * complex(*noise[3:5])
        yaw = self._own.yaw + _LIDAR_JITTER[1] * noise[5]
        return Motion(time, place.real, place.imag, yaw, source="lidar")


class _Slam:
    def __init__(self, scenario: Scenario, frame: tuple[float, float, float]) -> None:
        self._scenario, self._random = scenario, np.random.default_rng((scenario.seed, 10))
        self._frame, self._errors = frame, self._random.normal(0.0, _SLAM_ERRORS)

    def reading(self, time: float, seconds: float, pose: Planar) -> FramePose:
        keep, (x, y, yaw) = math.exp(-_STEPS * STEP_S / _SLAM_S), self._frame
        self._errors = keep * self._errors + self._random.normal(
            0.0, _SLAM_ERRORS * math.sqrt(1.0 - keep**2)
        )
        errors = (self._errors + self._random.normal(0.0, _SLAM_ERRORS / 4.0)).tolist()
        place = (pose.place - complex(x, y)) * cmath.exp(-1j * yaw) + complex(*errors[:2])
        place += 1j * _AISLE_M * _is_within(self._scenario.slam_jump, seconds)
        turned = pose.yaw - yaw + errors[2]
        sigma, yaw_sigma = _SLAM_STATED
        return FramePose(
            time, place.real, place.imag, turned, sigma=sigma, yaw_sigma=yaw_sigma, source="slam"
        )


class _Compass:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._random = scenario, np.random.default_rng((scenario.seed, 11))
        hard, soft, motors = np.exp(
            1j * np.random.default_rng(scenario.iron_seed).uniform(0, math.tau, 3)
        )
        self._iron = (
            scenario.iron * hard,
            _SOFT_SHARE * min(scenario.iron, 0.2) * soft,
            _MOTORS * motors,
        )
        self._steel, self._zero = (
            _STEEL * cmath.exp(1j * self._random.uniform(0, math.tau)),
            math.nan,
        )

    def reading(self, time: float, seconds: float, body: Body, yaw: float, speed: float) -> Compass:
        scenario, (hard, soft, motors), (since, until) = (
            self._scenario,
            self._iron,
            self._scenario.steel,
        )
        earth = 1j * cmath.exp(-1j * scenario.declination)
        if since <= seconds < until:
            earth += self._steel * min((seconds - since) / 2.0, (until - seconds) / 2.0, 1.0)
        level = earth * cmath.exp(-1j * yaw)
        level += hard + soft * level.conjugate() + motors * bool(speed)
        level += complex(*self._random.normal(0.0, _COMPASS_NOISE, 2))
        if scenario.compass == "field":
            axes = matrix_of_angles(body.roll, body.pitch, 0.0)
            axes = axes if scenario.imu_in_tf else axes @ matrix_of_angles(*scenario.imu_mounting)
            vector = np.array((level.real, level.imag, -math.tan(_INCLINATION_RAD))) @ axes
            x, y, z = (_FIELD_T * math.cos(_INCLINATION_RAD) * vector).tolist()
            return Compass(time, mx=x, my=y, mz=z)
        yaw = math.pi / 2.0 - cmath.phase(level)
        self._zero = yaw if math.isnan(self._zero) else self._zero
        sign, offset = _CONVENTIONS.get(scenario.compass, (1, -self._zero))
        return Compass(time, math.remainder(sign * yaw + offset, math.tau))


class FurtherSensors:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._lidar = _Lidar(scenario, scenario.lidar) if scenario.lidar else None
        self._slam = _Slam(scenario, scenario.slam) if scenario.slam else None
        self._compass = _Compass(scenario) if scenario.compass else None
        self.are_there = bool(self._lidar or self._slam or self._compass)

    def readings(
        self, step: int, pose: Planar, body: Body, speed: float
    ) -> Iterator[AidMeasurement]:
        """At every step."""
        seconds = step * STEP_S
        time = round(self._scenario.start_time + seconds, 6)
        if self._lidar:
            self._lidar.feel(pose)
        if step % _STEPS:
            return
        if self._lidar:
            yield self._lidar.reading(time, seconds)
        if self._compass:
            yield self._compass.reading(time, seconds, body, pose.yaw, speed)
        if self._slam and _is_within(self._scenario.slam_span, seconds):
            yield self._slam.reading(time, seconds, pose)
