"""Writes a ROS 2 bag (mcap), without ROS."""

from pathlib import Path
from typing import Any

from gsf_localization.errors import require
from gsf_localization.logs.typestore import build, standard_store
from gsf_localization.messages.types import Message

_METADATA_VERSION = 8


class BagWriter:
    def __init__(self, folder: Path) -> None:
        rosbag2 = require("rosbags.rosbag2", "bags need it: pip install rosbags mcap")
        self._writer = rosbag2.Writer(
            folder, version=_METADATA_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP
        )
        self._store = standard_store()
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def write(self, time: float, message: Message) -> None:
        topic, kind, fields = message
        if topic not in self._connections:
            name = "/" + topic.lstrip("/")
            self._connections[topic] = self._writer.add_connection(
                name, kind, typestore=self._store
            )
        data = self._store.serialize_cdr(build(self._store, kind, fields), kind)
        self._writer.write(self._connections[topic], max(round(time * 1e6), 0) * 1000, data)
