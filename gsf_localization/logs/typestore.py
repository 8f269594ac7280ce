"""ROS messages to and from bytes, without ROS."""

from typing import Any

import numpy as np

from gsf_localization.errors import require
from gsf_localization.logs.containers import Topic, unpack_message
from gsf_localization.messages.definitions import DEFINITIONS

_DTYPES = {"byte": "uint8", "char": "uint8", "bool": "bool"}


def _typesys() -> Any:
    return require("rosbags.typesys", "bags need it: pip install rosbags mcap")


def standard_store() -> Any:
    """The types of ROS 2 Jazzy, and those of the drivers that we read."""
    typesys = _typesys()
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for name, text in DEFINITIONS.items():
        if name not in store.types:
            store.register(typesys.get_types_from_msg(text, name))
    return store


class Deserializer:
    """Reads one topic, by the bag's own definition where it has one."""

    def __init__(self, topic: Topic) -> None:
        self._type = topic.type
        if topic.definition:
            typesys = _typesys()
            store = typesys.get_typestore(typesys.Stores.EMPTY)
            store.register(typesys.get_types_from_msg(topic.definition, topic.type))
        else:
            store = standard_store()
        self._decode = store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr

    def __call__(self, data: bytes) -> Any:
        return self._decode(unpack_message(data), self._type)


def build(store: Any, type_name: str, fields: dict[str, Any]) -> Any:
    """A message from nested dictionaries; a field that is not given is zero or empty."""
    values = {
        name: _value(store, kind.name, details, fields.get(name))
        for name, (kind, details) in store.fielddefs[type_name][1]
    }
    return store.types[type_name](**values)


def _value(store: Any, kind: str, details: Any, given: Any) -> Any:
    if kind == "NAME":
        return build(store, details, given or {})
    if kind == "BASE":
        return given if given is not None else "" if details[0] == "string" else 0
    (item_kind, item), length = details
    if item_kind.name == "NAME":
        return [build(store, item, one) for one in given or ()]
    if item[0] == "string":
        return list(given or ())
    dtype = _DTYPES.get(item[0], item[0])
    if given is None:
        return np.zeros(length if kind == "ARRAY" else 0, dtype)
    return np.frombuffer(given, dtype) if isinstance(given, bytes) else np.asarray(given, dtype)
