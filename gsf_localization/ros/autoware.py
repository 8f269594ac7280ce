"""With ``output.autoware``: the names and the service of Autoware's whole localizer."""

from collections.abc import Callable, Container
from typing import Any

from gsf_localization.errors import require
from gsf_localization.messages import types
from gsf_localization.messages.types import Message

STATE_TOPIC = "/localization/initialization_state"
_STATE = "autoware_adapi_v1_msgs/msg/LocalizationInitializationState"
_ODOMETRY_TOPIC, _POSE_TOPIC = (
    "/localization/kinematic_state",
    "/localization/pose_twist_fusion_filter/pose",
)
_ACCELERATION_TOPIC = "/localization/acceleration"
TOPICS = {
    _ODOMETRY_TOPIC: types.ODOMETRY,
    _POSE_TOPIC: types.POSE_STAMPED,
    _ACCELERATION_TOPIC: types.ACCELERATION,
    STATE_TOPIC: _STATE,
}
_UNINITIALIZED, _INITIALIZING, _INITIALIZED = 1, 2, 3
_DIRECT, _ERROR_GNSS, _ERROR_ESTIMATION, _PARAMETER_ERROR = 1, 3, 4, 50004


def needed(heard: Container[str]) -> set[str]:
    """Those of our own topics that its heard ones are made from."""
    sources = {_ODOMETRY_TOPIC: "gsf/odometry", _POSE_TOPIC: "gsf/odometry"}
    sources[_ACCELERATION_TOPIC] = types.ACCELERATION_TOPIC
    return {ours for theirs, ours in sources.items() if theirs in heard}


class AutowareOutputs:
    def __init__(self) -> None:
        self._state = 0

    def beside(self, ours: list[Message], now: float, has_heading: bool | None) -> list[Message]:
        """``has_heading`` is None without a pose."""
        found: list[Message] = []
        for one in ours:
            if one.topic == "gsf/odometry":
                stamped = {"header": one.fields["header"], "pose": one.fields["pose"]["pose"]}
                found += (
                    one._replace(topic=_ODOMETRY_TOPIC),
                    Message(_POSE_TOPIC, types.POSE_STAMPED, stamped),
                )
            elif one.topic == types.ACCELERATION_TOPIC:
                found.append(one._replace(topic=_ACCELERATION_TOPIC))
        state = {None: _UNINITIALIZED, False: _INITIALIZING, True: _INITIALIZED}[has_heading]
        if state != self._state:
            self._state = state
            found.append(Message(STATE_TOPIC, _STATE, {"stamp": types.stamp(now), "state": state}))
        return found


def offer(node: Any, hint: Callable[[Any], str], has_heading: Callable[[], bool | None]) -> Any:
    """``hint`` takes a pose, and gives the reason if it cannot be used."""
    kinds = require("autoware_localization_msgs.srv", "output.autoware needs it; source Autoware")

    def initialize(request: Any, response: Any) -> Any:
        code, reason = 0, ""
        if request.pose_with_covariance:
            reason = hint(request.pose_with_covariance[0])
            code = _ERROR_ESTIMATION * bool(reason)
        elif request.method == _DIRECT:
            code, reason = _PARAMETER_ERROR, "DIRECT needs a pose"
        elif has_heading() is None:
            code, reason = _ERROR_GNSS, "there is no GNSS position yet"
        elif not has_heading():
            code, reason = _ERROR_ESTIMATION, "the heading is unknown: drive, or give a pose"
        status = response.status
        status.success, status.code, status.message = not code, code, reason
        return response

    return node.create_service(kinds.InitializeLocalization, "/localization/initialize", initialize)
