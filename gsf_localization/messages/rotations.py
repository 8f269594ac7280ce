"""Quaternions of messages."""

from typing import Any

from gsf_localization.measurements import Array
from gsf_localization.rotations import matrix_of_quaternion, quaternion_of_angles, yaw_of_quaternion


def quaternion(yaw: float, roll: float = 0.0, pitch: float = 0.0) -> dict[str, float]:
    return dict(zip("wxyz", quaternion_of_angles(roll, pitch, yaw), strict=True))


def yaw_of(q: Any) -> float:
    return yaw_of_quaternion(q.w, q.x, q.y, q.z)


def matrix_of(q: Any) -> Array:
    return matrix_of_quaternion(q.w, q.x, q.y, q.z)
