"""The vehicle as a rigid body on the ground, and an IMU on it."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from gsf_localization.measurements import Array, Imu
from gsf_localization.rotations import matrix_of_angles
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.simulator.vehicles import STEP_S

_GRAVITY = np.array((0.0, 0.0, 9.803))
_ROLL_HZ, _PITCH_HZ, _BLADE_HZ = (0.7, 0.31), (1.1, 0.43), 47.3
_FORCE_BIAS, _RATE_BIAS, _SCALE_ERROR = 0.08, 0.008, 0.005
_FORCE_NOISE, _RATE_NOISE = 0.003, 2e-4
"""Per root second, of a consumer's MEMS."""
_RATE_PER_FORCE = 0.03
"""Of vibration, in rad/s for each m/s^2."""


def _rocking(seconds: float, frequencies: tuple[float, float]) -> float:
    return sum(math.sin(math.tau * one * seconds) for one in frequencies)


class Body:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._ramp = scenario, 0.0
        self.roll = self.pitch = 0.0
        self.rotation: Array | None = None
        self.rate = np.zeros(3)
        """In its own axes."""

    def move(self, seconds: float, yaw: float, speed: float, slope: float, ramp: float) -> None:
        """``slope`` is along the way, without the hillside and the ramp."""
        scenario, last = self._scenario, self.rotation
        self._ramp += (ramp - self._ramp) * STEP_S / 0.3
        sway = scenario.sway * min(abs(speed) / scenario.cruise_speed, 1.0)
        pitch = -math.atan(slope + self._ramp + scenario.hillside * math.sin(yaw))
        roll = math.atan(scenario.hillside * math.cos(yaw) * math.cos(pitch))
        self.roll = roll + sway * _rocking(seconds, _ROLL_HZ)
        self.pitch = pitch + 0.5 * sway * _rocking(seconds, _PITCH_HZ)
        if scenario.imu_rate or any(scenario.antenna) or scenario.second_antenna:
            self.rotation = matrix_of_angles(self.roll, self.pitch, yaw)
            change = np.eye(3) if last is None else last.T @ self.rotation
            (_, xy, xz), (yx, _, yz), (zx, zy, _) = change.tolist()
            self.rate = np.array((zy - yz, xz - zx, yx - xy)) / (2.0 * STEP_S)

    def offset(self, place: tuple[float, float, float]) -> Array:
        """Of a point on the vehicle: east, north and up."""
        return np.zeros(3) if self.rotation is None else np.asarray(self.rotation @ place)

    def swing(self, place: tuple[float, float, float]) -> Array:
        """The velocity of that offset."""
        (a, b, c), (x, y, z) = self.rate.tolist(), place
        return self.offset((b * z - c * y, c * x - a * z, a * y - b * x))


class SimulatedImu:
    def __init__(self, scenario: Scenario, source: str = "") -> None:
        self._scenario, self._source = scenario, source
        self._random = np.random.default_rng((scenario.seed, 12 if source else 3))
        self._bias = self._random.normal(0.0, np.repeat((_FORCE_BIAS, _RATE_BIAS), 3))
        self._scale = self._random.normal(1.0, _SCALE_ERROR, 6)
        self._axes = matrix_of_angles(*scenario.imu_mounting).T
        self._velocity: Array | None = None
        self._past = deque[Array](maxlen=round(scenario.imu_delay / STEP_S) + 1)
        self._count = 0
        self._noise = np.repeat((_FORCE_NOISE, _RATE_NOISE), 3) * scenario.imu_rate**0.5
        self._vibration = scenario.vibration * np.repeat((1.0, _RATE_PER_FORCE), 3)

    def samples(self, seconds: float, body: Body, velocity: Array) -> Iterator[Imu]:
        """Those up to this step. ``velocity`` is that of ``base_link``."""
        assert body.rotation is not None
        scenario, velocity = self._scenario, velocity + body.swing(self._scenario.imu_place)
        change = 0.0 * velocity if self._velocity is None else velocity - self._velocity
        force, self._velocity = body.rotation.T @ (change / STEP_S + _GRAVITY), velocity
        self._past.append(np.concatenate((self._axes @ force, self._axes @ body.rate)))
        while (due := self._count / scenario.imu_rate) <= seconds + 1e-9:
            self._count += 1
            shaking, noise = self._random.standard_normal((2, 6))
            read = self._scale * self._past[0] + self._bias
            if scenario.vibration:
                blade = np.sin(math.tau * _BLADE_HZ * due + np.arange(6)) + 0.2 * shaking
                read += blade * self._vibration
            read += self._noise * noise
            values = read.reshape(2, 3) @ self._axes if scenario.imu_in_tf else read.reshape(2, 3)
            time = round(scenario.start_time + due, 6)
            read_force, read_rate = values.tolist()
            yield Imu(time, read_force, read_rate, scenario.imu_in_tf, self._source)
