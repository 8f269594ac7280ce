"""A compass, from and to an IMU's orientation or a ``MagneticField``."""

import math
from typing import Any

from gsf_localization.messages.inertial import ABSENT
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.rotations import matrix_of, quaternion
from gsf_localization.messages.types import header
from gsf_localization.source_measurements import Compass


def of_orientation(message: Any, time: float, mounts: Mounts, source: str) -> Compass | None:
    """None where the driver has none: it says so, or leaves the message's default."""
    turn = message.orientation
    if message.orientation_covariance[0] == ABSENT or not any((turn.x, turn.y, turn.z)):
        return None
    if math.isnan(turn.x + turn.y + turn.z + turn.w):
        return None
    rotation, mounting = matrix_of(turn), mounts.axes_of(message.header.frame_id, source)
    east, north, _ = rotation[:, 0] if mounting is None else rotation.dot(mounting[0])
    return Compass(time, math.atan2(north, east))


def of_field(message: Any, time: float, mounts: Mounts, source: str) -> Compass | None:
    field, mounting = message.magnetic_field, mounts.axes_of(message.header.frame_id, source)
    x, y, z = vector = field.x, field.y, field.z
    if math.isnan(x + y + z) or not any(vector):
        return None
    x, y, z = vector if mounting is None else mounting.dot(vector).tolist()
    return Compass(time, mx=x, my=y, mz=z)


def as_orientation(one: Compass) -> dict[str, Any] | None:
    if one.is_field:
        return None
    absent = [ABSENT] + [0.0] * 8
    return {
        "header": header(one.time, one.source),
        "orientation": quaternion(one.yaw),
        **dict.fromkeys(("angular_velocity_covariance", "linear_acceleration_covariance"), absent),
    }


def as_field(one: Compass) -> dict[str, Any]:
    field = {"x": one.mx, "y": one.my, "z": one.mz}
    return {"header": header(one.time, one.source), "magnetic_field": field}
