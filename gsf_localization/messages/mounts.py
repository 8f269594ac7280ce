"""Where the antenna and the IMU sit on the vehicle, from the static transforms."""

from typing import Any

import numpy as np
from transforms3d.affines import compose

from gsf_localization.measurements import Array
from gsf_localization.messages.rotations import matrix_of
from gsf_localization.settings import Settings

_MAX_FRAMES = 2000
_FARTHEST_M = 30.0


def antenna_text(found: dict[str, float]) -> str:
    """For what ``Mounts.antenna`` gave."""
    return (
        f"the antenna is at {tuple(found.values())} m, by /tf_static; "
        f"antenna.from_tf: false keeps it at 0"
    )


class Mounts:
    def __init__(self, settings: Settings) -> None:
        self._base_link = settings.frames.base_link.lstrip("/")
        self._antenna_frames = [settings.frames.antenna.lstrip("/")]
        antenna = settings.antenna
        self._is_given = any((antenna.x, antenna.y, antenna.z)) or not antenna.from_tf
        self._parents: dict[str, tuple[str, Array]] = {}
        self._found: dict[str, Array | None] = {}

    def hear(self, message: Any) -> None:
        for one in message.transforms:
            shift, child = one.transform.translation, one.child_frame_id.lstrip("/")
            with np.errstate(all="ignore"):
                pose = compose(
                    (shift.x, shift.y, shift.z), matrix_of(one.transform.rotation), np.ones(3)
                )
            if np.isfinite(pose).all() and len(self._parents) < _MAX_FRAMES:
                self._parents[child] = one.header.frame_id.lstrip("/"), pose
        self._found = {}

    def hear_gnss(self, frame: str) -> None:
        """A driver stamps its messages with the antenna's frame."""
        self._antenna_frames[1:] = [frame.lstrip("/")] if frame else self._antenna_frames[1:]

    def _in_root(self, frame: str) -> tuple[str, Array]:
        pose = np.eye(4)
        for _ in self._parents:  # which ends a loop in the tree too
            if frame in self._parents:
                frame, step = self._parents[frame]
                pose = step @ pose
        return frame, pose

    def pose_of(self, frame: str) -> "Array | None":
        """(4, 4), in ``base_link``; None if no chain of transforms leads there."""
        if frame not in self._found and len(self._found) < _MAX_FRAMES:
            (root, pose), (own_root, own) = map(self._in_root, (frame.lstrip("/"), self._base_link))
            self._found[frame] = np.linalg.solve(own, pose) if root == own_root else None
        return self._found.get(frame)

    def antenna(self) -> dict[str, float]:
        """The settings for its place, unless they are given."""
        for frame in () if self._is_given else self._antenna_frames:
            pose = self.pose_of(frame)
            if pose is not None and 0.0 < np.abs(pose[:3, 3]).max() <= _FARTHEST_M:
                return {
                    f"antenna.{axis}": round(float(pose[at, 3]), 4) + 0.0
                    for at, axis in enumerate("xyz")
                }
        return {}
