"""``initialpose``."""

import math
from typing import Any

import numpy as np

from gsf_localization.frames import MapFrame
from gsf_localization.measurements import Hint
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.settings import FrameSettings


def to_hint(message: Any, time: float, frame: MapFrame | None, names: FrameSettings) -> Hint | str:
    """The hint, or why it cannot be used."""
    pose, covariance = message.pose.pose, message.pose.covariance
    position = np.array((pose.position.x, pose.position.y, pose.position.z))
    yaw = yaw_of(pose.orientation)
    if message.header.frame_id.lstrip("/") not in (names.map, ""):
        return "it is not in the map frame"
    if frame is None or time == -math.inf:
        return "there is no map origin or no data yet"
    if (
        not np.abs(position).max() + abs(yaw) < 1e7
        or not np.isfinite(frame.to_ecef(position)).all()
    ):
        return "it is not finite, or not on the map"
    spread, turn = max(covariance[0], covariance[7]), covariance[35]
    spread, turn = (
        math.sqrt(spread) if 0.0 < spread < 1e8 else 2.0,
        math.sqrt(turn) if turn > 0.0 else 0.3,
    )
    return Hint(time, *frame.to_earth(position, yaw), spread, min(turn, 1.5))
