"""``sensor_msgs/Imu`` as a sample of six axes, and as a heading from two antennas."""

import math
from collections import Counter
from typing import Any

from gsf_localization.errors import InputError
from gsf_localization.measurements import Heading, Imu, Vector
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.rotations import quaternion, yaw_of
from gsf_localization.messages.types import header

ABSENT = -1.0
"""The first entry of a covariance marks so what the sensor does not measure."""
_INVALID_VARIANCE, _UBLOX_UNKNOWN, _LEAST_ACCURACY = 1.0, 1000.0, 500.0


def _turned(axes: list[list[float]] | None, vector: Any) -> Vector:
    x, y, z = vector.x, vector.y, vector.z
    if axes:
        x, y, z = (a * x + b * y + c * z for a, b, c in axes)
    return x, y, z


def to_imu(message: Any, time: float, mounts: Mounts, accelerometer: Any = None) -> Imu:
    """In the axes of ``base_link``, if TF leads there. Its orientation is not used.

    ``accelerometer`` is another message that has the acceleration, in the same axes.
    """
    if message.angular_velocity_covariance[0] == ABSENT:
        raise InputError("it has no angular velocity")
    pose = mounts.pose_of(message.header.frame_id)
    axes = None if pose is None else pose[:3, :3].tolist()
    forces = accelerometer or message
    force = _turned(axes, forces.linear_acceleration)
    has_force = forces.linear_acceleration_covariance[0] != ABSENT and not math.isnan(sum(force))
    return Imu(
        time, force if has_force else None, _turned(axes, message.angular_velocity), bool(axes)
    )


def _is_of_old_ublox(covariance: Any) -> bool:
    """ublox_gps 2.3.0 states (accHeading / 10000)^2 for a whole number of 1e-5 degrees."""
    if not (covariance[0] == covariance[4] == _UBLOX_UNKNOWN and 0.0 < covariance[8] < 1e12):
        return False
    accuracy = 1e4 * math.sqrt(covariance[8])
    return accuracy >= _LEAST_ACCURACY and abs(accuracy - round(accuracy)) < 1e-6


def to_heading(
    message: Any, time: float, is_clockwise: bool, remarks: Counter[str]
) -> Heading | None:
    """None where the driver says that it has none."""
    sign = 1.0
    if hasattr(message, "quaternion"):
        rotation, variance = message.quaternion, 0.0
    else:
        rotation, variance = message.orientation, message.orientation_covariance[8]
        if _is_of_old_ublox(message.orientation_covariance):
            remarks["the heading is ublox_gps 2.3.0's, whose yaw is negated, and is corrected"] += 1
            sign, variance = -1.0, math.radians(0.1 * math.sqrt(variance)) ** 2
        if message.orientation_covariance[0] == ABSENT or variance >= _INVALID_VARIANCE:
            return None
    if not 0.5 < math.hypot(rotation.x, rotation.y, rotation.z, rotation.w) < 2.0:
        return None
    yaw = math.pi / 2.0 - yaw_of(rotation) if is_clockwise else sign * yaw_of(rotation)
    return Heading(time, yaw, math.sqrt(variance) if variance > 0.0 else 0.0)


def from_imu(imu: Imu) -> dict[str, Any]:
    return {
        "header": header(imu.time, "base_link" if imu.in_base_link else imu.source or "imu"),
        "orientation_covariance": [ABSENT] + [0.0] * 8,
        "angular_velocity": dict(zip("xyz", imu.angular_velocity, strict=True)),
        "linear_acceleration": dict(zip("xyz", imu.acceleration or (0.0,) * 3, strict=True)),
        "linear_acceleration_covariance": [0.0 if imu.acceleration else ABSENT] + [0.0] * 8,
    }


def from_heading(heading: Heading) -> dict[str, Any]:
    return {
        "header": header(heading.time, heading.source or "gnss_antenna"),
        "orientation": quaternion(heading.yaw),
        "orientation_covariance": [0.0] * 8 + [heading.sigma**2],
    }
