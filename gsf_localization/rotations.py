"""Rotations as matrices, as roll, pitch and yaw about fixed axes, and as quaternions (w, x, y, z).

transforms3d has these, but Ubuntu 22.04's does not import beside a newer NumPy, and SciPy's take
ten times as long for one rotation.
"""

import math

import numpy as np

from gsf_localization.measurements import Array

Quaternion = tuple[float, float, float, float]
_UPRIGHT = 1e-9
"""The cosine of a pitch at which roll and yaw are one angle."""


def quaternion_of_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    cr, cp, cy = math.cos(roll / 2.0), math.cos(pitch / 2.0), math.cos(yaw / 2.0)
    sr, sp, sy = math.sin(roll / 2.0), math.sin(pitch / 2.0), math.sin(yaw / 2.0)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def matrix_of_angles(roll: float, pitch: float, yaw: float) -> Array:
    return matrix_of_quaternion(*quaternion_of_angles(roll, pitch, yaw))


def matrix_of_quaternion(w: float, x: float, y: float, z: float) -> Array:
    """Of any length. That of zero gives no rotation."""
    square = w * w + x * x + y * y + z * z
    s = 0.0 if square < 1e-16 else 2.0 / square
    return np.array(
        (
            (1.0 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
            (s * (x * y + z * w), 1.0 - s * (x * x + z * z), s * (y * z - x * w)),
            (s * (x * z - y * w), s * (y * z + x * w), 1.0 - s * (x * x + y * y)),
        )
    )


def yaw_of_quaternion(w: float, x: float, y: float, z: float) -> float:
    return math.atan2(2.0 * (x * y + z * w), w * w + x * x - y * y - z * z)


def angles_of_matrix(matrix: Array) -> tuple[float, float, float]:
    (xx, _, _), (yx, yy, yz), (zx, zy, zz) = matrix.tolist()
    if (level := math.hypot(xx, yx)) < _UPRIGHT:
        return math.atan2(-yz, yy), math.atan2(-zx, level), 0.0
    return math.atan2(zy, zz), math.atan2(-zx, level), math.atan2(yx, xx)
