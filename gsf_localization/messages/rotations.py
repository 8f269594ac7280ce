"""Quaternions of messages."""

from typing import Any

import numpy as np
from transforms3d.euler import euler2quat, quat2euler
from transforms3d.quaternions import quat2mat

from gsf_localization.measurements import Array


def quaternion(yaw: float, roll: float = 0.0, pitch: float = 0.0) -> dict[str, float]:
    return dict(zip("wxyz", euler2quat(roll, pitch, yaw).tolist(), strict=True))


def yaw_of(q: Any) -> float:
    return float(quat2euler((q.w, q.x, q.y, q.z))[2])


def matrix_of(q: Any) -> Array:
    return np.asarray(quat2mat((q.w, q.x, q.y, q.z)))
