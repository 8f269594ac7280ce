"""Local odometry and the acceleration, as the messages that we publish."""

import numpy as np

from gsf_localization.local_odometry import LocalOdometry
from gsf_localization.measurements import Array
from gsf_localization.messages import types
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import Message, header
from gsf_localization.settings import Settings

_LEAST_VARIANCE, _UNMEASURED_VARIANCE = 1e-6, 1.0
_DRIFT_M, _DRIFT_RAD, _DRIFT_RAD_PER_M = 0.02, 0.02, 0.003
"""Of calibrated odometry: a share of the way and of the turns, and per root metre."""
_RATE_SIGMA, _ACCELERATION_SIGMA = 0.02, 0.3


def _covariance(flat: float, about_z: float) -> Array:
    covariance = np.zeros(36)
    covariance[::7] = flat, flat, *[_UNMEASURED_VARIANCE] * 3, about_z
    return covariance + _LEAST_VARIANCE * np.eye(6).ravel()


def odometry(time: float, local: LocalOdometry, settings: Settings) -> Message:
    """The pose's covariance grows without bound, as an odometry's does."""
    _, place, yaw, velocity, rate = local.pose
    yaw_variance = _DRIFT_RAD**2 * local.turned_rad + _DRIFT_RAD_PER_M**2 * local.distance_m
    pose = {
        "position": {"x": place.real, "y": place.imag, "z": 0.0},
        "orientation": quaternion(yaw),
    }
    twist = {"linear": {"x": velocity.real, "y": velocity.imag}, "angular": {"z": rate}}
    fields = {
        "header": header(time, settings.frames.odom),
        "child_frame_id": settings.frames.base_link,
        "pose": {
            "pose": pose,
            "covariance": _covariance((_DRIFT_M * local.distance_m) ** 2, yaw_variance),
        },
        "twist": {
            "twist": twist,
            "covariance": _covariance(settings.odometry.speed_sigma**2, _RATE_SIGMA**2),
        },
    }
    return Message(types.LOCAL_TOPIC, types.ODOMETRY, fields)


def acceleration(time: float, local: LocalOdometry, settings: Settings) -> Message:
    linear, angular = local.acceleration
    values = {"linear": {"x": linear.real, "y": linear.imag}, "angular": {"z": angular}}
    covariance = _covariance(_ACCELERATION_SIGMA**2, _ACCELERATION_SIGMA**2)
    fields = {
        "header": header(time, settings.frames.base_link),
        "accel": {"accel": values, "covariance": covariance},
    }
    return Message(types.ACCELERATION_TOPIC, types.ACCELERATION, fields)
