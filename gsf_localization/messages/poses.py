"""A further odometry and a source of poses, from and to their messages."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.measurements import Array, Odometry
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.odometry import UNMEASURED_VARIANCE, OdometryReader
from gsf_localization.messages.rotations import matrix_of
from gsf_localization.messages.types import header
from gsf_localization.rotations import angles_of_matrix, quaternion_of_angles
from gsf_localization.settings import OdometrySettings
from gsf_localization.source_measurements import FramePose, Motion


def sensor_frame(message: Any) -> str:
    """A pose's header names the fixed frame, so only an ``Odometry`` names its sensor."""
    if hasattr(message, "pose"):
        return str(getattr(message, "child_frame_id", ""))
    return str(message.header.frame_id) if hasattr(message, "header") else ""


def _sigma(*variances: float) -> float:
    variance = float(max(variances))
    return math.sqrt(variance) if 0.0 < variance < math.inf else 0.0


def _pose_fields(message: Any, mounting: "Array | None") -> dict[str, float] | None:
    """Of a frame at the sensor with the axes of ``base_link``. None if the driver has no pose."""
    pose = getattr(message.pose, "pose", message.pose)
    covariance = getattr(message.pose, "covariance", np.zeros(36))
    place, turn = pose.position, pose.orientation
    quaternion = turn.w, turn.x, turn.y, turn.z
    if math.isnan(place.x) or not any(quaternion) or covariance[0] >= 100.0 * UNMEASURED_VARIANCE:
        return None
    if mounting is not None:
        quaternion = quaternion_of_angles(*angles_of_matrix(matrix_of(turn).dot(mounting.T)))
    return {
        **{"x": float(place.x), "y": float(place.y), "z": float(place.z)},
        **dict(zip(("qw", "qx", "qy", "qz"), map(float, quaternion), strict=True)),
        "sigma": _sigma(covariance[0], covariance[7]),
    }


def to_frame_pose(message: Any, time: float, mounts: Mounts, source: str) -> FramePose | None:
    fields = _pose_fields(message, mounts.axes_of(sensor_frame(message), source))
    yaw_sigma = _sigma(message.pose.covariance[35]) if hasattr(message.pose, "covariance") else 0.0
    return FramePose(time, **fields, yaw_sigma=yaw_sigma) if fields else None  # type: ignore[arg-type]


def _twist_fields(twist: Any, mounting: "Array | None") -> dict[str, float]:
    covariance, twist = getattr(twist, "covariance", np.zeros(36)), getattr(twist, "twist", twist)
    linear, angular = ((one.x, one.y, one.z) for one in (twist.linear, twist.angular))
    if mounting is not None:
        linear, angular = (tuple(mounting.dot(one)) for one in (linear, angular))
    if covariance[0] >= UNMEASURED_VARIANCE or math.isnan(linear[0]):
        return {}
    rate = math.nan if covariance[35] >= UNMEASURED_VARIANCE else float(angular[2])
    lateral = 0.0 if math.isnan(linear[1]) else float(linear[1])
    return {"speed": float(linear[0]), "yaw_rate": rate, "lateral_speed": lateral}


def to_motion(message: Any, time: float, mounts: Mounts, source: str) -> Motion | None:
    """From a pose, a twist, or both. Some drivers leave either empty."""
    mounting = mounts.axes_of(sensor_frame(message), source)
    pose = _pose_fields(message, mounting) if hasattr(message, "pose") else None
    given = getattr(message, "twist", message)
    twist = (
        _twist_fields(given, mounting)
        if hasattr(given, "twist") or hasattr(given, "linear")
        else {}
    )
    return Motion(time, **(pose or {}), **twist) if pose or twist else None  # type: ignore[arg-type]


class WheelSource:
    """Further wheels, in a message type of ``odometry.type``, with the same radius or pulses."""

    def __init__(
        self, kind: str, settings: OdometrySettings, remarks: Counter[str], mounts: Mounts
    ) -> None:
        self._settings = replace(settings, type=kind, use_imu=False)
        self._reader = OdometryReader(self._settings, remarks, mounts)

    def __call__(self, message: Any, time: float) -> Motion | None:
        if self._settings.type == "joint_state" and not self._settings.wheel_radius:
            raise InputError("a JointState needs odometry.wheel_radius")
        odometry = self._reader.wheels(message, time)
        return Motion.of(odometry) if isinstance(odometry, Odometry) else None


def _pose_message(one: Motion | FramePose, yaw_sigma: float) -> dict[str, Any]:
    covariance = [0.0] * 36
    covariance[0] = covariance[7] = one.sigma**2
    covariance[35] = yaw_sigma**2
    orientation = {"x": one.qx, "y": one.qy, "z": one.qz, "w": one.qw}
    pose = {"position": {"x": one.x, "y": one.y, "z": one.z}, "orientation": orientation}
    return {"pose": pose, "covariance": covariance}


def from_frame_pose(one: FramePose) -> dict[str, Any]:
    return {"header": header(one.time, one.source), "pose": _pose_message(one, one.yaw_sigma)}


def from_motion(one: Motion) -> dict[str, Any]:
    """What it lacks is marked by its covariance."""
    unknown, covariance = 1e4 * UNMEASURED_VARIANCE, [0.0] * 36
    covariance[0], covariance[35] = (unknown * math.isnan(it) for it in (one.speed, one.yaw_rate))
    speed, rate = (0.0 if math.isnan(it) else it for it in (one.speed, one.yaw_rate))
    twist = {"linear": {"x": speed, "y": one.lateral_speed}, "angular": {"z": rate}}
    return {
        "header": header(one.time, f"{one.source}_odom"),
        "child_frame_id": one.source,
        "pose": _pose_message(one, 0.0) if one.has_pose else {"covariance": [unknown] * 36},
        "twist": {"twist": twist, "covariance": covariance},
    }
