"""Our messages as rclpy's, and their publishers."""

import array
from functools import cache
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from gsf_localization.errors import require
from gsf_localization.messages import cdr
from gsf_localization.messages.types import READY_TOPIC, Message
from gsf_localization.ros import autoware
from gsf_localization.ros.unwatched import Unwatched

_LATCHED = {"gsf/origin", READY_TOPIC, "/tf_static", autoware.STATE_TOPIC}


@cache
def message_class(type_name: str) -> Any:
    package, *_, name = type_name.split("/")
    debian = f"ros-$ROS_DISTRO-{package.replace('_', '-')}"
    cure = f"{type_name} needs it; install it ({debian}) and source it"
    return getattr(require(f"{package}.msg", cure), name)


def _fill(message: Any, fields: dict[str, Any]) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            _fill(getattr(message, name), value)
            continue
        present = getattr(message, name)
        if isinstance(present, np.ndarray):
            present[:] = value
        elif isinstance(present, array.array):
            setattr(message, name, array.array(present.typecode, value))
        elif isinstance(present, list):
            item = message.get_fields_and_field_types()[name].removeprefix("sequence<").rstrip(">")
            present[:] = (
                _fill(message_class(item)(), one) if "/" in item else one for one in value
            )
        else:
            setattr(message, name, float(value) if isinstance(present, float) else value)
    return message


def to_ros(message: Message) -> Any:
    return _fill(message_class(message.type)(), message.fields)


class Publishers:
    """Reliable publishers, by topic. Each reuses one message, so always give it the same fields."""

    def __init__(self, node: Node, types: dict[str, str], depth: int = 100) -> None:
        self._node, self._depth, self._unwatched = node, depth, Unwatched()
        self._publishers, self._blanks = dict[str, Any](), dict[str, Any]()
        for topic, kind in types.items():
            self.add(topic, kind)

    def __contains__(self, topic: str) -> bool:
        return topic in self._publishers

    def add(self, topic: str, kind: str) -> None:
        quality = QoSProfile(depth=self._depth)
        if topic in _LATCHED:
            quality = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._blanks[topic] = message_class(kind)()
        self._publishers[topic] = self._node.create_publisher(
            message_class(kind), topic, quality, callback_group=self._unwatched
        )

    def is_heard(self, topic: str) -> bool:
        return topic in self._publishers and bool(self._publishers[topic].get_subscription_count())

    def heard(self) -> set[str]:
        return set(filter(self.is_heard, self._publishers))

    def publish(self, message: Message) -> None:
        """A message that nobody listens to is not even built."""
        if (message.topic in _LATCHED and message.topic in self) or self.is_heard(message.topic):
            data = cdr.written(message.type, message.fields)
            self._publishers[message.topic].publish(
                data or _fill(self._blanks[message.topic], message.fields)
            )

    def destroy(self) -> None:
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
