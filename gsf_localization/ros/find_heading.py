"""``find-heading``: drives straight ahead until the node knows the heading."""

import math
import time

from rclpy.node import Node

from gsf_localization.errors import InputError
from gsf_localization.messages.types import (
    BOOL,
    COMMAND_TOPIC,
    COMMAND_TYPES,
    READY_TOPIC,
    Message,
    header,
)
from gsf_localization.ros.context import collected_signals, spinning
from gsf_localization.ros.publishing import Publishers
from gsf_localization.ros.subscriptions import Subscriptions

_STEP_S, _STOP_STEPS = 0.05, 6


def find_heading(speed_m_s: float, distance_m: float, is_stamped: bool) -> bool:
    """False if it is interrupted. It moves only once the node has a position."""
    node, kind, signals = Node("gsf_find_heading"), COMMAND_TYPES[is_stamped], collected_signals()
    wheels, news = (
        Publishers(node, {COMMAND_TOPIC: kind}),
        Subscriptions(node, {READY_TOPIC: (BOOL,)}),
    )
    is_known: bool | None = None
    driven_m, last = 0.0, math.nan

    def drive(speed: float) -> float:
        """The time, by the vehicle's clock."""
        now, twist = node.get_clock().now().nanoseconds / 1e9, {"linear": {"x": speed}}
        stamped = {"header": header(now, "base_link"), "twist": twist}
        wheels.publish(Message(COMMAND_TOPIC, kind, stamped if is_stamped else twist))
        time.sleep(_STEP_S)
        return float(now)

    node.get_logger().info(
        f"waiting for a position; then up to {distance_m:g} m at {speed_m_s:g} m/s"
    )
    with spinning(node):
        while not (signals or is_known or driven_m > distance_m):
            is_known = [is_known, *(bool(one.message.data) for one in news.take())][-1]
            if is_known is False and speed_m_s:
                if not (wheels.is_heard(COMMAND_TOPIC) or driven_m):
                    node.get_logger().warning(
                        f"nobody listens to {COMMAND_TOPIC} as {kind}: see --stamped, or remap it",
                        skip_first=True,
                        throttle_duration_sec=5.0,
                    )
                    time.sleep(_STEP_S)
                    continue
                now = drive(speed_m_s)
                driven_m += abs(speed_m_s) * (min(now - last, 1.0) if now > last else 1e-9)
                last = now
            else:
                time.sleep(_STEP_S)
        for _ in range(_STOP_STEPS * bool(driven_m)):
            drive(0.0)
    if not (is_known or signals):
        raise InputError(
            f"the heading is still unknown after {distance_m:g} m; without RTK it may need "
            f"--distance 20"
        )
    return bool(is_known)
