"""The input topics. Their callbacks only queue."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from gsf_localization.errors import InputError
from gsf_localization.messages.types import (
    BASE,
    BASE_TOPIC,
    BASE_TYPES,
    ODOMETRY_TOPIC,
    PULSE_TYPES,
)
from gsf_localization.ros.publishing import message_class
from gsf_localization.ros.unwatched import Unwatched

_DEPTH = 2000
_MAX_QUEUED = 10_000
_ALIKE = {ODOMETRY_TOPIC: PULSE_TYPES, BASE_TOPIC: BASE_TYPES}
"""Of these types, a topic takes whichever is published."""
_LOOK_S, _QUIET_S = 0.25, 5.0


class Subscriptions:
    """Only the topics in ``prompt`` wake the executor; the others wait in DDS for ``take``."""

    def __init__(
        self,
        node: Node,
        types: dict[str, str],
        dropped: Counter[str] | None = None,
        prompt: dict[str, Callable[[], None]] | None = None,
        depth: int = _DEPTH,
    ) -> None:
        """``prompt`` has the topics whose arrival time matters, each with a call to announce it."""
        self._node, self._types, self._prompt, self._depth = node, dict(types), prompt or {}, depth
        self._dropped = Counter[str]() if dropped is None else dropped
        self._queue: deque[tuple[str, Any, float]] = deque(maxlen=_MAX_QUEUED)
        self._unwatched = Unwatched()
        self._subscriptions = {topic: self._subscribe(topic) for topic in types}
        self._looked_at = -math.inf
        self.counts: Counter[str] = Counter()
        self.last_heard = dict.fromkeys(types, time.monotonic())

    def _subscribe(self, topic: str) -> Any:
        def on_message(message: Any) -> None:
            self._put(topic, message)
            self._prompt[topic]()

        quality = QoSProfile(depth=self._depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        kind, group = (
            message_class(self._types[topic]),
            None if topic in self._prompt else self._unwatched,
        )
        return self._node.create_subscription(
            kind, topic, on_message, quality, callback_group=group
        )

    def _put(self, topic: str, message: Any, waited_s: float = 0.0) -> None:
        if len(self._queue) == _MAX_QUEUED:
            self._dropped["the queue was full"] += 1
        arrival = self._node.get_clock().now().nanoseconds / 1e9 - waited_s
        self._queue.append((BASE if topic == BASE_TOPIC else self._types[topic], message, arrival))
        self.counts[topic] += 1
        self.last_heard[topic] = time.monotonic()

    def _waited_s(self, info: dict[str, Any]) -> float:
        """How long a message lay in DDS, where the middleware tells and time is not simulated."""
        received = info.get("received_timestamp")
        if not received or self._node.get_clock().ros_time_is_active:
            return 0.0
        return max(time.time() - received / 1e9, 0.0)

    def take(self) -> list[tuple[str, Any, float]]:
        """Type, message and arrival time of all that has come, a base station's first."""
        if (now := time.monotonic()) > max(
            self._looked_at + _LOOK_S,
            self.last_heard.get(BASE_TOPIC, math.inf) + _QUIET_S * bool(self.counts[BASE_TOPIC]),
        ):
            self._looked_at = now
            self.foreign_types(BASE_TOPIC)
        for topic, subscription in self._subscriptions.items():
            with subscription.handle:
                for _ in range(_DEPTH):
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                    if taken is None:
                        break
                    self._put(topic, taken[0], self._waited_s(taken[1]))
        messages = sorted(self._queue, key=lambda one: one[0] != BASE)
        self._queue.clear()
        return messages

    def full_name(self, topic: str) -> str:
        return str(self._subscriptions[topic].topic_name)

    def publishers(self, topic: str) -> int:
        return int(self._node.count_publishers(self.full_name(topic)))

    def foreign_types(self, topic: str) -> list[str]:
        """The types published on a topic, if ours is not among them."""
        publishers = self._node.get_publishers_info_by_topic(self.full_name(topic))
        types = sorted({publisher.topic_type for publisher in publishers})
        if not types or self._types[topic] in types:
            return []
        if {self._types[topic], types[0]} <= set(_ALIKE.get(topic, ())):
            try:
                message_class(types[0])
            except InputError:
                return types
            self._node.destroy_subscription(self._subscriptions[topic])
            self._types[topic] = types[0]
            self._subscriptions[topic] = self._subscribe(topic)
            return []
        return types

    def destroy(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)
