"""Speed and yaw rate from each kind of odometry message, and from an IMU."""

import cmath
import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.measurements import MAX_SPEED_M_S, Odometry, from_pulses
from gsf_localization.messages import twists
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.models.aids.velocity import Velocity
from gsf_localization.settings import OdometrySettings

UNMEASURED_VARIANCE = 100.0
"""Publishers mark what they do not measure with 1e3, 1e6, 1e308 and the like."""
_MOST_SIGMAS = 0.1 + 1e-9, 0.5
"""rad/s and m/s: a variance that never changes is weak evidence, and counts up to these."""
_GRAVITY_GAIN, _UPRIGHT = 0.002, 0.8
_JOINT_INTERVAL_S = 0.004
_COUNTER_INTERVAL_S, _ARRIVAL_JITTER_S = 0.19, 0.02
"""A counter has no stamp, so its interval must be long against the jitter of its arrival."""
_SIDES = {"left": r"left|(^|_)[fr]?l($|_)", "right": r"right|(^|_)(fr|rr|r)($|_)"}


class OdometryReader:
    """Each method returns None for a message that gives no measurement yet."""

    def __init__(self, settings: OdometrySettings, remarks: Counter[str], mounts: Mounts) -> None:
        self._settings, self._remarks, self._mounts = settings, remarks, mounts
        self._force = np.zeros(3)
        self._earlier: tuple[float, Any] | None = None
        self._filled, self._by_pose = [False, False], [0.0, 0.0]
        self._frame, self._has_turned, self._is_a_position = twists.TwistFrame(), False, False
        self._last_y: float | None = None
        self._constants: dict[str, float] = {}
        """Each variance for as long as it has never changed, and then NaN."""

    def wheels(self, message: Any, time: float) -> Odometry | Velocity | None:
        kind = self._settings.type
        if kind == "pulses":
            return self._pulses(int(message.data), time)
        if kind == "joint_state":
            odometry = self._joints(message, time)
        elif kind == "velocity_report":
            odometry = Odometry(
                time,
                float(message.longitudinal_velocity),
                float(message.heading_rate),
                lateral_speed=_sideways(message.lateral_velocity),
            )
        else:
            found = self._of_twist(message, time)
            if isinstance(found, Velocity):
                return found
            odometry = found
        return replace(odometry, yaw_rate=None) if odometry and self._settings.use_imu else odometry

    def _of_twist(self, message: Any, time: float) -> Odometry | Velocity | None:
        given = getattr(message, "twist", message)
        twist, covariance = getattr(given, "twist", given), getattr(given, "covariance", None)
        pose = message.pose.pose if hasattr(message, "pose") else None
        linear, rate, mounts = twist.linear, twist.angular.z, self._mounts
        velocity = complex(
            linear.x, _sideways(linear.y, 0.0 if covariance is None else covariance[7]) or 0.0
        )
        own = self._frame.in_base_link(time, velocity, rate, pose)
        frame = message.header.frame_id if hasattr(message, "header") and not pose else ""
        is_an_antennas = twists.is_an_antennas(frame, mounts.antenna_frames, mounts.base_link)
        self._has_turned |= bool(rate)
        if (is_an_antennas and not self._has_turned) or (
            self._frame.is_a_gnss_velocity and frame.lstrip("/") != mounts.base_link
        ):
            self._remarks[twists.GNSS_VELOCITY] += 1
            variance = 0.0 if covariance is None else max(covariance[0], covariance[7], 0.0)
            is_solved = math.isfinite(linear.x + linear.y + variance)
            return (
                Velocity(time, linear.x, linear.y, sigma=math.sqrt(variance)) if is_solved else None
            )
        if self._frame.is_fixed:
            self._remarks[twists.IN_FIXED_FRAME] += 1
        values, lateral = [own.real, rate], own.imag or None
        if pose and not (any(self._filled) or any(values)) and twists.has_no_orientation(pose):
            last, self._last_y = self._last_y, pose.position.y
            self._is_a_position |= last is not None and last != pose.position.y
            if self._is_a_position:
                raise InputError(twists.ONLY_A_POSITION)
            if last is None and pose.position.y:
                return None
        values = self._or_by_pose(values, pose, time) if pose else values
        if covariance is None:
            return Odometry(time, values[0], values[1], lateral_speed=lateral)
        speed, speed_sigma = self._weighed("speed", values[0], covariance[0])
        rate, rate_sigma = self._weighed("yaw rate", values[1], covariance[35])
        return Odometry(time, speed, rate, speed_sigma, rate_sigma, lateral)

    def imu(self, message: Any, time: float) -> Odometry:
        """For ``odometry.use_imu``."""
        covariance = message.angular_velocity_covariance
        if covariance[0] == -1.0:
            raise InputError("it has no angular velocity")
        up, turning = self._up(message), message.angular_velocity
        parts = zip(up, (turning.x, turning.y, turning.z), covariance[::4], strict=True)
        rate, variance = map(
            sum, zip(*((a * b, a * a * c) for a, b, c in parts if abs(a) > 1e-3), strict=True)
        )
        weighed, sigma = self._weighed("IMU yaw rate", rate, variance)
        return Odometry(time, None, weighed, 0.0, sigma)

    def _up(self, message: Any) -> list[float]:
        """The vehicle's z axis in the IMU's frame: by the settings, by TF, or else by gravity."""
        if self._settings.yaw_rate_factor < 0.0:
            return [0.0, 0.0, 1.0]
        pose, force = self._mounts.pose_of(message.header.frame_id), message.linear_acceleration
        if pose is not None:
            return list(pose[2, :3].tolist())
        if abs(force.x) + abs(force.y) + abs(force.z) < 100.0:
            self._force += _GRAVITY_GAIN * ((force.x, force.y, force.z) - self._force)
        size = math.hypot(*self._force.tolist())
        if not size or abs(self._force[2]) > _UPRIGHT * size:
            return [0.0, 0.0, 1.0]
        self._remarks["the IMU's z axis is not up and TF has no place for it; gravity tells"] += 1
        return list((self._force / size).tolist())

    def _weighed(self, name: str, value: float, variance: float) -> tuple[float | None, float]:
        if variance >= UNMEASURED_VARIANCE:
            self._remarks[f"{name} has a huge covariance and is not used"] += 1
            return None, 0.0
        if not variance > 0.0:
            self._remarks[
                f"{name} has a zero, negative or NaN covariance; the setting is used"
            ] += 1
            return value, 0.0
        if self._constants.setdefault(name, variance) != variance:
            self._constants[name] = math.nan
        elif variance > (most := _MOST_SIGMAS[name == "speed"]) ** 2:
            text = f"{name} has a covariance of {variance:.3g} that never changes"
            self._remarks[f"{text}, which is taken for a placeholder"] += 1
            return value, most
        return value, math.sqrt(variance)

    def _since(self, time: float, reading: Any, least_s: float) -> tuple[float, Any] | None:
        """The interval since the last reading that was kept, and that reading."""
        earlier = self._earlier
        if earlier and 0.0 <= time - earlier[0] < least_s:
            return None
        self._earlier = time, reading
        return (time - earlier[0], earlier[1]) if earlier and time > earlier[0] else None

    def _or_by_pose(self, twist: list[float], pose: Any, time: float) -> list[float]:
        """Some drivers fill only the pose. Its change stands in for what has always been zero."""
        self._filled = [old or bool(new) for old, new in zip(self._filled, twist, strict=True)]
        if all(self._filled):
            return twist
        place, yaw = complex(pose.position.x, pose.position.y), yaw_of(pose.orientation)
        if math.isfinite(abs(place) + yaw) and (
            since := self._since(time, (place, yaw), _JOINT_INTERVAL_S)
        ):
            seconds, (old_place, old_yaw) = since
            angle = math.remainder(yaw - old_yaw, math.tau)
            chord = (place - old_place) * cmath.exp(-1j * (old_yaw + angle / 2.0))
            self._by_pose = [chord.real / seconds, angle / seconds]
        for index, name in enumerate(("speed", "yaw rate")):
            if not self._filled[index] and self._by_pose[index]:
                self._remarks[f"{name} is always zero in the twist; the pose's is used"] += 1
                twist[index] = self._by_pose[index]
        return twist

    def _pulses(self, count: int, time: float) -> Odometry | None:
        since = self._since(time, count, _COUNTER_INTERVAL_S)
        if since is None:
            return None
        half = 1 << (self._settings.counter_bits - 1)
        pulses = (count - since[1] + half) % (2 * half) - half
        odometry = from_pulses(time, pulses, since[0], self._settings.pulse_length)
        jitter = abs(odometry.speed or 0.0) * _ARRIVAL_JITTER_S / since[0]
        return replace(odometry, speed_sigma=math.hypot(odometry.speed_sigma, jitter))

    def _side(self, names: list[str], side: str) -> list[int]:
        setting = f"{side}_joints"
        wanted = [
            name.strip() for name in getattr(self._settings, setting).split(",") if name.strip()
        ]
        if not wanted:
            wanted = [name for name in names if re.search(_SIDES[side], name.lower())]
            wanted = [name for name in wanted if not re.search("steer|caster", name.lower())]
            wanted = [name for name in wanted if "wheel" in name.lower()] or wanted
        if not wanted or not set(wanted) <= set(names):
            raise InputError(f"no {side} wheel among its joints: set odometry.{setting}")
        return [names.index(name) for name in wanted]

    def _joints(self, message: Any, time: float) -> Odometry | None:
        names = list(message.name)
        left, right = self._side(names, "left"), self._side(names, "right")

        def pick(values: Any) -> list[float] | None:
            picked = [float(values[row]) if row < len(values) else math.nan for row in left + right]
            return picked if all(map(math.isfinite, picked)) else None

        rates = pick(message.velocity)
        if rates is None:
            angles = pick(message.position)
            if angles is None:
                raise InputError("the wheels have neither velocities nor positions")
            since = self._since(time, angles, _JOINT_INTERVAL_S)
            if since is None:
                return None
            rates = [
                _turned(now, then) / since[0] for now, then in zip(angles, since[1], strict=True)
            ]
        radius, track = self._settings.wheel_radius, self._settings.wheel_track
        on_left = radius * sum(rates[: len(left)]) / len(left)
        on_right = radius * sum(rates[len(left) :]) / len(right)
        return Odometry(
            time, (on_left + on_right) / 2.0, (on_right - on_left) / track if track else None
        )


def _sideways(speed: float, variance: float = 0.0) -> float | None:
    """Most drivers leave this field at zero, and a few at NaN."""
    is_measured = 0.0 < abs(speed) <= MAX_SPEED_M_S and not variance >= UNMEASURED_VARIANCE
    return float(speed) if is_measured else None


def _turned(now: float, then: float) -> float:
    """Some drivers wrap a wheel's angle, and others let it grow."""
    may_wrap = max(abs(now), abs(then)) <= math.tau
    return math.remainder(now - then, math.tau) if may_wrap else now - then
