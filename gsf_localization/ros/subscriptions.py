"""The input topics. Their callbacks only queue."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from gsf_localization.errors import InputError
from gsf_localization.inputs.channels import Channel
from gsf_localization.messages import cdr
from gsf_localization.messages.types import BASE_TOPIC, READY_TOPIC, STATIC_TF_TOPIC, Arrival
from gsf_localization.ros.graph import alternatives
from gsf_localization.ros.publishing import message_class
from gsf_localization.ros.unwatched import Unwatched
from gsf_localization.settings import Settings

_DEPTH = 2000
_MAX_QUEUED = 10_000
_LOOK_S, _QUIET_S, _UNHEARD_S = 0.25, 5.0, 0.1
_MOST_ROUNDS, _BRIEF_S = 5, 0.005


class Subscriptions:
    """Only the topics in ``prompt`` wake the executor; the others wait in DDS for ``take``."""

    def __init__(
        self,
        node: Node,
        types: Mapping[str, tuple[str, ...]],
        dropped: Counter[str] | None = None,
        prompt: dict[str, Callable[[], None]] | None = None,
        depth: int = _DEPTH,
    ) -> None:
        """A topic takes whichever of its ``types`` is published, and the first until then.

        ``prompt`` has the topics whose arrival time matters, each with a call to announce it.
        """
        self._node, self._prompt, self._depth = node, prompt or {}, depth
        self._types = {topic: kinds[0] for topic, kinds in types.items()}
        self._alternatives = {topic: kinds for topic, kinds in types.items() if len(kinds) > 1}
        self._dropped = Counter[str]() if dropped is None else dropped
        self._queue: deque[Arrival] = deque(maxlen=_MAX_QUEUED)
        self._unwatched = Unwatched()
        self._subscriptions = {topic: self._subscribe(topic) for topic in types}
        self._clock, self._looked_at, self._taken_at = node.get_clock(), -math.inf, time.monotonic()
        self._all_at = -math.inf
        """When the topics that have never had a message were last looked at."""
        self.counts: Counter[str] = Counter()
        self.last_heard = dict.fromkeys(types, time.monotonic())

    def _subscribe(self, topic: str) -> Any:
        def on_message(message: Any) -> None:
            self._put(topic, message, self._now())
            self._prompt[topic]()

        quality = QoSProfile(depth=self._depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        if topic in (STATIC_TF_TOPIC, READY_TOPIC):
            quality = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        kind, group = (
            message_class(self._types[topic]),
            None if topic in self._prompt else self._unwatched,
        )
        return self._node.create_subscription(
            kind, topic, on_message, quality, callback_group=group
        )

    def _put(
        self, topic: str, message: Any, now: tuple[float, float], waited_s: float = 0.0
    ) -> None:
        if len(self._queue) == _MAX_QUEUED:
            self._dropped["the queue was full"] += 1
        kind, (ros, wall) = self._types[topic], now
        if self._clock.ros_time_is_active:
            self._queue.append(Arrival(topic, kind, message, ros, wall - waited_s))
        else:
            self._queue.append(Arrival(topic, kind, message, ros - waited_s))
        self.counts[topic] += 1
        self.last_heard[topic] = wall

    def _now(self) -> tuple[float, float]:
        return self._clock.now().nanoseconds / 1e9, time.monotonic()

    def _drain(self, topic: str, now: tuple[float, float]) -> int:
        subscription, count = self._subscriptions[topic], 0
        handle, longest_s = subscription.handle, now[1] - self._taken_at
        is_raw = self._types[topic] in cdr.READERS
        with handle:
            while count < _DEPTH and (taken := handle.take_message(subscription.msg_type, is_raw)):
                received = taken[1].get("received_timestamp")
                waited_s = (
                    min(max(time.time() - received / 1e9, 0.0), longest_s) if received else 0.0
                )
                message = self._decoded(topic, taken[0]) if is_raw else taken[0]
                if message is not None:
                    self._put(topic, message, now, waited_s)
                count += 1
        return count

    def _decoded(self, topic: str, data: bytes) -> Any:
        kind = self._types[topic]
        try:
            return cdr.read(kind, data) or deserialize_message(data, message_class(kind))
        except (RuntimeError, ValueError):
            self._dropped[f"{topic}: cannot be decoded"] += 1
            return None

    def take(self) -> list[Arrival]:
        """All that has come, a base station's first.

        If that took long, more has come meanwhile, and one topic must not get ahead of another.
        """
        now = self._now()
        topics = [topic for topic in self._subscriptions if self.counts[topic]]
        if self._clock.ros_time_is_active or now[1] > self._all_at + _UNHEARD_S:
            topics, self._all_at = list(self._subscriptions), now[1]
        if now[1] > self._looked_at + _LOOK_S:
            self._looked_at = now[1]
            for topic in self._alternatives:
                if now[1] > self.last_heard[topic] + _QUIET_S * bool(self.counts[topic]):
                    self.foreign_types(topic)
        for _ in range(_MOST_ROUNDS):
            count = sum(self._drain(topic, now) for topic in topics)
            if not count or time.monotonic() - now[1] < _BRIEF_S:
                break
            now = self._now()
        messages, self._taken_at = (
            sorted(self._queue, key=lambda one: one.topic != BASE_TOPIC),
            now[1],
        )
        self._queue.clear()
        return messages

    def wait(self, seconds: float) -> None:
        """Until a prompt topic has a message, at a small part of the executor's cost."""
        if not any(self.counts[topic] for topic in self._prompt):
            time.sleep(seconds)
            return
        sizes = len(self._prompt), 0, 0, 0, 0, 0
        wait_set = rclpy_implementation.WaitSet(*sizes, self._node.context.handle)
        wait_set.clear_entities()
        for topic in self._prompt:
            wait_set.add_subscription(self._subscriptions[topic].handle)
        wait_set.wait(round(1e9 * seconds))
        ready = wait_set.get_ready_entities("subscription")
        for topic, announce in self._prompt.items():
            if self._subscriptions[topic].handle.pointer in ready:
                self._drain(topic, self._now())
                announce()

    def full_name(self, topic: str) -> str:
        return str(self._subscriptions[topic].topic_name)

    def alternatives(self, channel: Channel, settings: Settings) -> str:
        return alternatives(self._node, channel, set(map(self.full_name, self._types)), settings)

    def publishers(self, topic: str) -> int:
        return int(self._node.count_publishers(self.full_name(topic)))

    def foreign_types(self, topic: str) -> list[str]:
        """The types published on a topic, if ours is not among them."""
        publishers = self._node.get_publishers_info_by_topic(self.full_name(topic))
        types = sorted({publisher.topic_type for publisher in publishers})
        if not types or self._types[topic] in types:
            return []
        if types[0] in self._alternatives.get(topic, ()):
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
