"""``map -> odom`` by REP-105: our pose, less the odometry's own."""

import cmath
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from gsf_localization.frames import MapPose
from gsf_localization.measurements import Array
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.rotations import matrix_of, yaw_of
from gsf_localization.messages.types import stamp_of
from gsf_localization.rotations import angles_of_matrix, matrix_of_angles
from gsf_localization.settings import Settings

_MAX_AGE_S = 1.0
_KNOWN_YAW_VARIANCE = 0.3**2
_MOST_LAG_RAD = 0.1
"""Skidding wheels turn ``odom`` faster than any limit that a controller would like."""
_Value = tuple[Array, float, float, float]
"""Translation, yaw, roll and pitch."""


class _Pose(NamedTuple):
    ground: complex
    height: float
    yaw: float

    def of(self, inner: complex) -> complex:
        return self.ground + inner * cmath.exp(1j * self.yaw)


class _Heard(NamedTuple):
    time: float
    pose: _Pose
    rotation: Any = None
    """A message's quaternion, or a matrix; None if it is level."""

    @property
    def tilt(self) -> tuple[float, float]:
        if self.rotation is None:
            return 0.0, 0.0
        is_matrix = isinstance(self.rotation, np.ndarray)
        roll, pitch, _ = angles_of_matrix(self.rotation if is_matrix else matrix_of(self.rotation))
        return roll, pitch


class MapToOdom:
    """``odom -> base_link`` is our own, or comes from ``/tf``, or else from the odometry's pose."""

    def __init__(self, settings: Settings, mounts: Mounts) -> None:
        self._frames, self._is_planar, self._mounts = settings.frames, settings.map.planar, mounts
        self._from_tf: deque[_Heard] = deque(maxlen=400)
        self._from_odometry: deque[_Heard] = deque(maxlen=400)
        self._target: _Pose | None = None
        self._sent: tuple[float, _Pose] | None = None
        self._last: tuple[_Pose, _Value] | None = None
        self._vehicle = 0j
        """In ``odom``."""
        self._tilt: tuple[Array, float] | None = None
        """The rotation about the vehicle that ``odom`` lacks, and the vehicle's height there."""

    def is_on_tf(self, time: float, within_s: float = _MAX_AGE_S) -> bool:
        """Whether ``odom -> base_link`` has been there of late."""
        return bool(self._from_tf) and time - self._from_tf[-1].time < within_s

    def hear_own(self, time: float, place: complex, yaw: float) -> None:
        self._append(self._from_tf, _Heard(time, _Pose(place, 0.0, yaw)))

    def hear_tf(self, message: Any) -> None:
        for one in () if self._frames.sends_odom else message.transforms:
            self._keep(self._from_tf, one, one.transform.translation, one.transform.rotation)

    def hear_odometry(self, message: Any) -> None:
        if not (self._frames.sends_odom or self.is_on_tf(stamp_of(message))):
            pose = message.pose.pose
            self._keep(self._from_odometry, message, pose.position, pose.orientation)

    def _keep(self, poses: deque[_Heard], message: Any, position: Any, rotation: Any) -> None:
        """Any frame of the vehicle serves, if static transforms lead to it."""
        if message.header.frame_id.lstrip("/") != self._frames.odom:
            return
        child = message.child_frame_id.lstrip("/")
        is_base_link = child in (self._frames.base_link, "")
        mounting = None if is_base_link else self._mounts.pose_of(child)
        size = abs(position.x) + abs(position.y) + abs(position.z)
        if not size + abs(rotation.x + rotation.y + rotation.z + rotation.w) < 1e9:
            return
        if mounting is not None:
            axes = matrix_of(rotation).dot(mounting[:3, :3].T)
            x, y, z = (
                np.array((position.x, position.y, position.z)) - axes.dot(mounting[:3, 3])
            ).tolist()
            pose = _Pose(complex(x, y), z, math.atan2(axes[1, 0], axes[0, 0]))
            self._append(poses, _Heard(stamp_of(message), pose, axes))
        elif is_base_link or child == "base_footprint":
            pose = _Pose(complex(position.x, position.y), position.z, yaw_of(rotation))
            self._append(poses, _Heard(stamp_of(message), pose, rotation))

    def _append(self, poses: deque[_Heard], heard: _Heard) -> None:
        if poses and abs(heard.time - poses[-1].time) > _MAX_AGE_S:
            poses.clear()
        if not poses or heard.time > poses[-1].time:
            poses.append(heard)

    def _at(self, time: float) -> _Pose | None:
        for poses in (self._from_tf, self._from_odometry):
            if poses and poses[0].time - _MAX_AGE_S < time < poses[-1].time + _MAX_AGE_S:
                index = len(poses) - 1
                while index > 1 and poses[index - 1].time > time:
                    index -= 1
                first, second = poses[max(index - 1, 0)], poses[index]
                share = (time - first.time) / (second.time - first.time) if index else 0.0
                a, b, share = first.pose, second.pose, min(max(share, 0.0), 4.0)
                yaw = a.yaw + share * math.remainder(b.yaw - a.yaw, math.tau)
                return (
                    _Pose(a.ground + share * (b.ground - a.ground), b.height, yaw)
                    if yaw == yaw
                    else None
                )
        return None

    def update(self, time: float, pose: MapPose) -> bool:
        """From the pose in the map at ``time``. False if the odometry's pose is not known then."""
        own = self._at(time)
        if own is None:
            return False
        x, y, z = pose.position.tolist()
        yaw, height = (
            math.remainder(pose.yaw - own.yaw, math.tau),
            0.0 if self._is_planar else z - own.height,
        )
        self._target = _Pose(complex(x, y) - own.ground * cmath.exp(1j * yaw), height, yaw)
        self._vehicle, self._tilt = own.ground, None
        if any(pose.tilt):
            heard = (
                self._from_tf
                if self.is_on_tf(time) or not self._from_odometry
                else self._from_odometry
            )
            has = matrix_of_angles(*min(heard, key=lambda one: abs(one.time - time)).tilt, own.yaw)
            self._tilt = matrix_of_angles(*pose.tilt, own.yaw) @ has.T, own.height
        if pose.covariance[3, 3] > _KNOWN_YAW_VARIANCE:
            self.jump()
        return True

    def jump(self) -> None:
        """The next value need not be near the last."""
        self._sent = None

    @property
    def lag_m(self) -> float:
        """By how much the limits have held the vehicle back from its estimate."""
        if not (self._sent and self._target):
            return 0.0
        return abs(self._target.of(self._vehicle) - self._sent[1].of(self._vehicle))

    def value(self, time: float) -> _Value | None:
        """The limits hold where the vehicle is."""
        pose = self._target
        if pose and self._sent:
            (then, old), frames = self._sent, self._frames
            seconds = min(max(time - then, 0.0), _MAX_AGE_S)
            reach_m, reach_rad = (
                seconds * one if one else math.inf for one in (frames.tf_speed, frames.tf_turn_rate)
            )
            shift, rise = pose.of(self._vehicle) - old.of(self._vehicle), pose.height - old.height
            distance_m, turn = (
                math.hypot(abs(shift), rise),
                math.remainder(pose.yaw - old.yaw, math.tau),
            )
            reach_rad = max(reach_rad, abs(turn) - _MOST_LAG_RAD)
            if distance_m > reach_m or abs(turn) > reach_rad:
                share, yaw = (
                    min(reach_m / max(distance_m, 1e-9), 1.0),
                    old.yaw + min(max(turn, -reach_rad), reach_rad),
                )
                ground = old.of(self._vehicle) + share * shift - self._vehicle * cmath.exp(1j * yaw)
                pose = _Pose(ground, old.height + share * rise, yaw)
        if pose is None:
            return None
        self._sent = time, pose
        if self._last is None or self._last[0] is not pose:
            self._last = pose, self._tilted(pose)
        return self._last[1]

    def _tilted(self, pose: _Pose) -> _Value:
        shift_m = np.array((pose.ground.real, pose.ground.imag, pose.height))
        if self._tilt is None:
            return shift_m, pose.yaw, 0.0, 0.0
        vehicle = np.array((self._vehicle.real, self._vehicle.imag, self._tilt[1]))
        flat = matrix_of_angles(0.0, 0.0, pose.yaw)
        roll, pitch, yaw = angles_of_matrix(whole := flat @ self._tilt[0])
        return shift_m + (flat - whole) @ vehicle, yaw, roll, pitch
