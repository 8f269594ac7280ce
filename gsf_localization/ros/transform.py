"""``map -> odom`` by REP-105: our pose, less the odometry's own."""

import cmath
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from gsf_localization.frames import MapPose
from gsf_localization.measurements import Array
from gsf_localization.messages.types import stamp_of, yaw_of
from gsf_localization.settings import FrameSettings

_MAX_AGE_S = 1.0


class _Pose(NamedTuple):
    time: float
    ground: complex
    height: float
    yaw: float


class MapToOdom:
    """``odom -> base_link`` comes from ``/tf``; failing that, from the odometry's own pose."""

    def __init__(self, frames: FrameSettings) -> None:
        self._frames = frames
        self._from_tf: deque[_Pose] = deque(maxlen=400)
        self._from_odometry: deque[_Pose] = deque(maxlen=400)
        self.value: tuple[Array, float] | None = None
        """Translation and yaw."""

    def hear_tf(self, message: Any) -> None:
        for one in message.transforms:
            self._keep(self._from_tf, one, one.transform.translation, one.transform.rotation)

    def hear_odometry(self, message: Any) -> None:
        pose = message.pose.pose
        self._keep(self._from_odometry, message, pose.position, pose.orientation)

    def _keep(self, poses: deque[_Pose], message: Any, position: Any, rotation: Any) -> None:
        if message.header.frame_id.lstrip("/") != self._frames.odom:
            return
        if message.child_frame_id.lstrip("/") not in (self._frames.base_link, "base_footprint", ""):
            return
        pose = _Pose(
            stamp_of(message), complex(position.x, position.y), position.z, yaw_of(rotation)
        )
        if not abs(position.x) + abs(position.y) + abs(position.z) + abs(pose.yaw) < 1e9:
            return
        if poses and abs(pose.time - poses[-1].time) > _MAX_AGE_S:
            poses.clear()
        if not poses or pose.time > poses[-1].time:
            poses.append(pose)

    def _at(self, time: float) -> _Pose | None:
        for poses in (self._from_tf, self._from_odometry):
            if poses and poses[0].time - _MAX_AGE_S < time < poses[-1].time + _MAX_AGE_S:
                index = len(poses) - 1
                while index > 1 and poses[index - 1].time > time:
                    index -= 1
                a, b = poses[max(index - 1, 0)], poses[index]
                share = min(max((time - a.time) / (b.time - a.time), 0.0), 4.0) if index else 0.0
                turn = math.remainder(b.yaw - a.yaw, math.tau)
                return _Pose(
                    time, a.ground + share * (b.ground - a.ground), b.height, a.yaw + share * turn
                )
        return None

    def update(self, time: float, pose: MapPose) -> bool:
        """From the pose in the map at ``time``. False if the odometry's pose is not known then."""
        own = self._at(time)
        if own is None:
            return False
        yaw = math.remainder(pose.yaw - own.yaw, math.tau)
        moved = own.ground * cmath.exp(1j * yaw)
        self.value = pose.position - np.array((moved.real, moved.imag, own.height)), yaw
        return True
