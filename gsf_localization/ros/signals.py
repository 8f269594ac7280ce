"""``gsf/stop`` at 10 Hz in every state of the node, with the protection level and the solution."""

import math
import time
from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from gsf_localization.messages.types import BOOL, STOP_TOPIC, Message
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.publishing import Publishers

_TOPICS = {
    STOP_TOPIC: BOOL,
    "gsf/protection_level": "std_msgs/msg/Float64",
    "gsf/solution": "std_msgs/msg/String",
}
_INTERVAL_S, _EARLY_S = 0.1, 0.02


class SafetySignals:
    """The node's ticks send them, which spares the executor a wake. A timer does if those fail."""

    def __init__(self, node: Node, pipeline: Callable[[], Pipeline | None]) -> None:
        """``pipeline`` gives None unless the node is active."""
        self._publishers, self._pipeline = Publishers(node, _TOPICS, depth=10), pipeline
        self._clock, self._due = node.get_clock(), (-math.inf, -math.inf)
        self._stops = True
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(_INTERVAL_S + _EARLY_S / 2.0, self.send, clock=steady)

    def send(self) -> None:
        """If they are due by the steady clock or by a faster simulated one, or there is news."""
        pipeline, now = self._pipeline(), (time.monotonic(), self._clock.now().nanoseconds / 1e9)
        stops = pipeline is None or bool(pipeline.stop.reason)
        is_due = any(one > due - _EARLY_S for one, due in zip(now, self._due, strict=True))
        if not is_due and stops == self._stops:
            return
        steady, ros = (
            min(max(due, one - _INTERVAL_S / 2.0), one + _EARLY_S) + _INTERVAL_S
            for one, due in zip(now, self._due, strict=True)
        )
        self._due, self._stops = (steady, ros), stops
        self._timer.reset()
        estimate = pipeline.estimate if pipeline else None
        level_m = pipeline.protection_level if pipeline else None
        values = stops, level_m, estimate.solution if estimate else "none"
        for (topic, kind), value in zip(_TOPICS.items(), values, strict=True):
            if value is not None:
                self._publishers.publish(Message(topic, kind, {"data": value}))
