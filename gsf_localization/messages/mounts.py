"""Where the sensors sit on the vehicle, from the static transforms."""

import itertools
import math
from collections.abc import Container
from typing import Any

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.messages.rotations import matrix_of
from gsf_localization.settings import Settings

_MAX_FRAMES = 2000
_FARTHEST_M = 30.0
_PLACELESS, _TURNED_AS_READ = ("compass", "imu"), ("odometry", "pose")
"""The messages of these types are turned into the axes of ``base_link`` as they are read."""


def mount_texts(found: dict[str, float]) -> list[str]:
    """One for each sensor in what ``Mounts.found`` gave."""
    texts = []
    for section, names in itertools.groupby(found, lambda name: name.rpartition(".")[0]):
        values = {name.rpartition(".")[2]: found[name] for name in names}
        place = tuple(values[axis] for axis in "xyz" if axis in values)
        if section == "antenna":
            texts.append(
                f"the antenna is at {place} m, by /tf_static; antenna.from_tf: false keeps it at 0"
            )
        else:
            parts = [f"at {place} m"] * bool(place) + [f"turned by {values.get('yaw')} rad"] * (
                "yaw" in values
            )
            texts.append(f"{section} is {' and '.join(parts)}, by /tf_static")
    return texts


class Mounts:
    def __init__(self, settings: Settings) -> None:
        self.base_link = settings.frames.base_link.lstrip("/")
        self.antenna_frames = [settings.frames.antenna.lstrip("/")]
        antenna = settings.antenna
        self._is_given = any((antenna.x, antenna.y, antenna.z)) or not antenna.from_tf
        self._source_frames = {
            one.name: "" for one in settings.sources if not any((one.x, one.y, one.z, one.yaw))
        }
        """Of the sources whose place is not given."""
        self._types = {one.name: one.type for one in settings.sources}
        self._parents: dict[str, tuple[str, Array]] = {}
        self._found: dict[str, Array | None] = {}

    def hear(self, message: Any) -> None:
        for one in message.transforms:
            shift, child = one.transform.translation, one.child_frame_id.lstrip("/")
            pose = np.eye(4)
            pose[:3, :3], pose[:3, 3] = (
                matrix_of(one.transform.rotation),
                (shift.x, shift.y, shift.z),
            )
            if np.isfinite(pose).all() and len(self._parents) < _MAX_FRAMES:
                self._parents[child] = one.header.frame_id.lstrip("/"), pose
        self._found = {}

    def hear_frame(self, frame: str, source: str = "") -> None:
        """A driver stamps its messages with its sensor's frame. Without a source, the antenna's."""
        if frame and not source:
            self.antenna_frames[1:] = [frame.lstrip("/")]
        elif frame and source in self._source_frames:
            self._source_frames[source] = frame

    def _in_root(self, frame: str) -> tuple[str, Array]:
        pose = np.eye(4)
        for _ in self._parents:  # which ends a loop in the tree too
            if frame in self._parents:
                frame, step = self._parents[frame]
                pose = step @ pose
        return frame, pose

    def root_of_vehicle(self, worlds: Container[str]) -> str:
        """The last frame that static transforms lead up to from ``base_link``, below ``worlds``."""
        frame = self.base_link
        for _ in self._parents:
            if frame not in self._parents or self._parents[frame][0] in worlds:
                break
            frame = self._parents[frame][0]
        return frame

    def pose_of(self, frame: str) -> "Array | None":
        """(4, 4), in ``base_link``; None if no chain of transforms leads there."""
        if frame not in self._found and len(self._found) < _MAX_FRAMES:
            (root, pose), (own_root, own) = map(self._in_root, (frame.lstrip("/"), self.base_link))
            self._found[frame] = np.linalg.solve(own, pose) if root == own_root else None
        return self._found.get(frame)

    def axes_of(self, frame: str, source: str) -> "Array | None":
        """(3, 3), from a source's axes to those of ``base_link``, unless its mounting is given."""
        pose = self.pose_of(frame) if frame and source in self._source_frames else None
        return None if pose is None else pose[:3, :3]

    def _place(self, frame: str, section: str) -> dict[str, float]:
        pose = self.pose_of(frame)
        if pose is None or not 0.0 < np.abs(pose[:3, 3]).max() <= _FARTHEST_M:
            return {}
        return {
            f"{section}.{axis}": round(float(pose[at, 3]), 4) + 0.0 for at, axis in enumerate("xyz")
        }

    def found(self) -> dict[str, float]:
        """The settings for the places of the antenna and the sources, unless they are given."""
        places = (self._place(one, "antenna") for one in self.antenna_frames if not self._is_given)
        found = next(filter(None, places), {})
        for name, frame in self._source_frames.items():
            if (
                frame
                and self._types[name] not in _PLACELESS
                and (pose := self.pose_of(frame)) is not None
            ):
                found |= self._place(frame, f"sources.{name}")
                yaw = round(math.atan2(pose[1, 0], pose[0, 0]), 4)
                if yaw and self._types[name] not in _TURNED_AS_READ:
                    found[f"sources.{name}.yaw"] = yaw
        return found
