"""Our part of the TF tree, and what is wrong with the rest of it."""

import math
from collections import deque
from typing import Any

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.messages import outputs
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.types import TF, Message, stamp_of
from gsf_localization.rotations import angles_of_matrix, matrix_of_angles
from gsf_localization.settings import FrameSettings

_SENT = 2000
"""Transforms that are remembered, to know them when they come back: a subscription's queue."""
_RECENT_S = 5.0


class Tree:
    def __init__(self, frames: FrameSettings, mounts: Mounts) -> None:
        self._frames, self._mounts = frames, mounts
        self._sent: deque[float] = deque(maxlen=_SENT)
        """The x of each."""
        self._stamps: deque[float] = deque(maxlen=_SENT)
        self._others: dict[tuple[str, str], float] = {}
        """When another node last sent a transform to a frame of ours, by the steady clock."""
        self._pending: list[dict[str, Any]] = []

    def _vehicle(self) -> tuple[str, "Array | None"]:
        """A frame has one parent, so where ``base_link`` has a static one, such as
        ``base_footprint``, that is the frame to send. Also its pose in ``base_link``."""
        frames = self._frames
        root = self._mounts.root_of_vehicle((frames.map.lstrip("/"), frames.odom.lstrip("/")))
        is_own = root == frames.base_link.lstrip("/")
        return (frames.base_link, None) if is_own else (root, self._mounts.pose_of(root))

    def add(self, time: float, parent: str, child: str, position: Array, *angles: float) -> None:
        """``angles`` are yaw, roll and pitch."""
        self._pending += outputs.transform(time, parent, child, position, *angles).fields[
            "transforms"
        ]
        self._sent.append(float(position[0]))
        self._stamps.append(round(time, 5))

    def add_vehicle(
        self, time: float, parent: str, position: Array, yaw: float, tilt: tuple[float, float]
    ) -> None:
        """From the pose of ``base_link``."""
        child, mounting = self._vehicle()
        roll, pitch = tilt
        if mounting is not None:
            rotation = matrix_of_angles(roll, pitch, yaw)
            position = position + rotation.dot(mounting[:3, 3])
            position[2] -= mounting[2, 3] * (parent == self._frames.odom or not any(tilt))
            roll, pitch, yaw = angles_of_matrix(rotation.dot(mounting[:3, :3]))
        self.add(time, parent, child, np.asarray(position), yaw, roll, pitch)

    def take(self) -> list[Message]:
        pending, self._pending = self._pending, []
        return [Message("/tf", TF, {"transforms": pending})] if pending else []

    def hear(self, message: Any, steady: float) -> None:
        frames, ours = self._frames, list[str]()
        ours += [frames.odom] * frames.sends_map_to_odom
        if frames.sends_odom or frames.tf == "map_to_base_link":
            ours += frames.base_link, self._vehicle()[0]
        for one in message.transforms:
            child = one.child_frame_id.lstrip("/")
            if child in ours and not self._is_own(one) and len(self._others) < 10:
                self._others[one.header.frame_id.lstrip("/")[:60], child] = steady

    def _is_own(self, one: Any) -> bool:
        x, time = one.transform.translation.x, stamp_of(one)
        pairs = zip(reversed(self._sent), reversed(self._stamps), strict=True)
        return any(
            x == own and math.isclose(time, then, rel_tol=0.0, abs_tol=2e-5) for own, then in pairs
        )

    def problems(self, steady: float) -> list[str]:
        return [
            f"another node sends {parent} -> {child}, and so the pose jumps between two: switch "
            f"that off there, or change frames.tf"
            for (parent, child), when in self._others.items()
            if steady - when < _RECENT_S
        ]
