"""The records of mcap, sqlite3 and ROS 1 bag files, read from the front and up to any damage.

``rosbags`` opens a file through its index, which a killed recording lacks; it only decodes here.
"""

import bz2
import io
import re
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from gsf_localization.errors import InputError, require
from gsf_localization.files import check_unpacked, open_bytes
from gsf_localization.logs.formats import BAG_MAGICS

_MCAP, _SQLITE, _ROS1, ZSTD = BAG_MAGICS
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15
MAX_RECORD_BYTES = 1 << 30
_CURE = "bags need it: pip install rosbags mcap"


class Topic(NamedTuple):
    name: str
    type: str
    definition: str
    """The text of the ``.msg`` files, if the bag holds it."""
    ros1: bool = False


class BagRecord(NamedTuple):
    topic: Topic
    time_ns: int
    data: bytes


def bag_files(path: Path) -> list[Path]:
    """The files of a bag, in the order of recording."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    found = [
        one
        for one in folder.iterdir()
        if re.search(r"\.(mcap|db3|bag)(\.zstd|\.active)?$", one.name)
    ]
    found = [one for one in found if one.suffix != ".zstd" or one.with_suffix("") not in found]
    if not found:
        raise InputError(f"{path}: a folder, but not a bag: it has no .mcap, .db3 or .bag file")
    return sorted(
        found, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(20), one.name)
    )


def records(path: Path) -> Iterator[BagRecord]:
    """Raises whatever the damage causes, after the records before it."""
    with open_bytes(path) as stream:
        head = stream.peek(16)
        if head.startswith(_MCAP):
            yield from _mcap(stream)
        elif head.startswith(_ROS1):
            stream.readline()
            yield from _ros1(stream, {})
        elif head.startswith(_SQLITE):
            yield from _sqlite(path)
        elif head.startswith(ZSTD):
            yield from _unpacked(path, stream)
        else:
            raise ValueError("not a bag file" if any(head[:16]) else "its start is empty or zeros")


def unpack_message(data: bytes) -> bytes:
    return _chunk("zstd", data).read() if data.startswith(ZSTD) else data


def _unpacked(path: Path, stream: IO[bytes]) -> Iterator[BagRecord]:
    zstandard = require("zstandard", _CURE)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "bag"
        with plain.open("wb") as file:
            for chunk in zstandard.ZstdDecompressor().read_to_iter(stream):
                file.write(chunk)
                check_unpacked(path, file.tell(), 10 * stream.tell())
        yield from records(plain)


def _mcap_records(stream: IO[bytes], in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    """Opcode and content. The library's reader would lose all of a chunk that is cut off."""
    while head := stream.read(9):
        opcode, size = struct.unpack("<BQ", head)
        if opcode == _MCAP_DATA_END:
            return
        data = stream.read(size) if opcode and size < MAX_RECORD_BYTES else b""
        if opcode == _MCAP_CHUNK and not in_chunk:
            end = 32 + int.from_bytes(data[28:32], "little")
            yield from _mcap_records(_chunk(data[32:end].decode(), data[end + 8 :]), True)
        if len(data) < size or not opcode:
            raise EOFError("it ends inside a record")
        yield opcode, data
    if not in_chunk:
        raise EOFError("it was never closed")


def _chunk(compression: str, data: bytes) -> IO[bytes]:
    if compression == "zstd":
        pieces = require("zstandard", _CURE).ZstdDecompressor().read_to_iter(data, 1 << 20, 1 << 20)
        data = b"".join(islice(pieces, MAX_RECORD_BYTES >> 20))
    elif compression == "lz4":
        data = require("lz4.frame", _CURE).LZ4FrameDecompressor().decompress(data, MAX_RECORD_BYTES)
    elif compression == "bz2":
        data = bz2.BZ2Decompressor().decompress(data, MAX_RECORD_BYTES)
    elif compression:
        raise ValueError(f"unknown compression {compression[:20]}")
    return io.BytesIO(data)


def _mcap(stream: IO[bytes]) -> Iterator[BagRecord]:
    kinds, reader = (
        require("mcap.records", _CURE),
        require("mcap.data_stream", _CURE).ReadDataStream,
    )
    schemas: dict[int, Any] = {}
    topics: dict[int, Topic] = {}
    stream.read(8)
    for opcode, data in _mcap_records(stream):
        if opcode == _MCAP_MESSAGE:
            message = kinds.Message.read(reader(io.BytesIO(data)), len(data))
            if message.channel_id in topics:
                yield BagRecord(topics[message.channel_id], message.log_time, message.data)
        elif opcode == _MCAP_SCHEMA:
            schema = kinds.Schema.read(reader(io.BytesIO(data)))
            schemas[schema.id] = schema
        elif opcode == _MCAP_CHANNEL:
            channel = kinds.Channel.read(reader(io.BytesIO(data)))
            if schema := schemas.get(channel.schema_id):
                text = schema.data.decode() if schema.encoding in ("ros1msg", "ros2msg") else ""
                ros1 = channel.message_encoding == "ros1"
                topics[channel.id] = Topic(channel.topic, _full_name(schema.name), text, ros1)


def _full_name(type_name: str) -> str:
    return type_name if "/msg/" in type_name else type_name.replace("/", "/msg/")


def _sqlite(path: Path) -> Iterator[BagRecord]:
    # The log of a killed recorder holds its last messages; an immutable open would ignore it.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        database.execute("PRAGMA writable_schema=ON")  # accepts a file shorter than its header says
        texts: dict[str, str] = {}
        if database.execute(
            "SELECT 1 FROM sqlite_master WHERE name='message_definitions'"
        ).fetchone():
            query = (
                "SELECT topic_type, encoded_message_definition FROM message_definitions "
                "WHERE encoding='ros2msg'"
            )
            texts = dict(database.execute(query))
        topics = {
            key: Topic(name, kind, texts.get(kind, ""))
            for key, name, kind in database.execute("SELECT id, name, type FROM topics")
        }
        for key, time_ns, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        ):
            yield BagRecord(topics[key], time_ns, data)


def _block(stream: IO[bytes]) -> bytes | None:
    """A length and that many bytes; None at the end."""
    head = stream.read(4)
    if not head:
        return None
    size = int.from_bytes(head, "little")
    data = stream.read(size) if size < MAX_RECORD_BYTES else b""
    if len(head) < 4 or len(data) < size:
        raise EOFError("it ends inside a record")
    return data


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    return dict(field.split(b"=", 1) for field in iter(lambda: _block(stream), None))  # type: ignore[misc]


def _ros1(stream: IO[bytes], topics: dict[bytes, Topic]) -> Iterator[BagRecord]:
    """A chunk that was never closed has the size 0, and its records follow it in the open."""
    while header := _block(stream):
        fields = _fields(header)
        operation = fields[b"op"][0]
        if operation == 5 and fields[b"compression"] == b"none":
            stream.read(4)  # go on inside the chunk, so that a cut one still gives its first part
            continue
        data = _block(stream) or b""
        if operation == 2:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield BagRecord(topics[fields[b"conn"]], seconds * 10**9 + nanoseconds, data)
        elif operation == 7:
            details = {key: value.decode() for key, value in _fields(data).items()}
            name, kind = fields[b"topic"].decode(), _full_name(details[b"type"])
            topics[fields[b"conn"]] = Topic(name, kind, details[b"message_definition"], ros1=True)
        elif operation == 5:
            yield from _ros1(_chunk(fields[b"compression"].decode(), data), topics)
