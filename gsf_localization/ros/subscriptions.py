"""The input topics. Their callbacks only queue."""

import time
from collections import Counter, deque
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from gsf_localization.messages.types import ODOMETRY_TOPIC, PULSE_TYPES
from gsf_localization.ros.publishing import message_class

_DEPTH = 2000
_MAX_QUEUED = 10_000


class Subscriptions:
    def __init__(self, node: Node, types: dict[str, str], dropped: Counter[str]) -> None:
        self._node, self._types, self._dropped = node, dict(types), dropped
        self._queue: deque[tuple[str, Any, float]] = deque(maxlen=_MAX_QUEUED)
        self._subscriptions = {topic: self._subscribe(topic) for topic in types}
        self.counts: Counter[str] = Counter()
        self.last_heard = dict.fromkeys(types, time.monotonic())

    def _subscribe(self, topic: str) -> Any:
        quality = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        kind = message_class(self._types[topic])
        return self._node.create_subscription(kind, topic, partial(self._put, topic), quality)

    def _put(self, topic: str, message: Any) -> None:
        if len(self._queue) == _MAX_QUEUED:
            self._dropped["the queue was full"] += 1
        self._queue.append(
            (self._types[topic], message, self._node.get_clock().now().nanoseconds / 1e9)
        )
        self.counts[topic] += 1
        self.last_heard[topic] = time.monotonic()

    def take(self) -> list[tuple[str, Any, float]]:
        """Type, message and arrival time of all that has come.

        The executor delivers one message a topic in turn, so after a stall a fast topic would
        fall behind a slow one and count as late. What still waits in DDS is fetched here.
        """
        for topic, subscription in self._subscriptions.items():
            with subscription.handle:
                for _ in range(_DEPTH):
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                    if taken is None:
                        break
                    self._put(topic, taken[0])
        messages = list(self._queue)
        self._queue.clear()
        return messages

    def full_name(self, topic: str) -> str:
        return str(self._subscriptions[topic].topic_name)

    def foreign_types(self, topic: str) -> list[str]:
        """The types published on a topic, if ours is not among them."""
        publishers = self._node.get_publishers_info_by_topic(self.full_name(topic))
        types = sorted({publisher.topic_type for publisher in publishers})
        if not types or self._types[topic] in types:
            return []
        if (
            topic == ODOMETRY_TOPIC
            and self._types[topic] in PULSE_TYPES
            and types[0] in PULSE_TYPES
        ):
            self._node.destroy_subscription(self._subscriptions[topic])  # any integer will do
            self._types[topic] = types[0]
            self._subscriptions[topic] = self._subscribe(topic)
            return []
        return types

    def destroy(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)
