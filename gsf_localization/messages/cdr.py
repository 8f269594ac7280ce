"""The most frequent messages as raw CDR, which costs a small part of rclpy's objects.

Only plain little-endian CDR of exactly the known layout is read. Anything else is left to rclpy.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from gsf_localization.messages.types import FIX, IMU, ODOMETRY, POSE, TF

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_START = len(_LITTLE_ENDIAN)
"""Alignment counts from here."""
_STAMP, _LENGTH = struct.Struct("<iI"), struct.Struct("<I")
_POSE, _TWIST, _INERTIAL, _TRANSFORM = (struct.Struct(f"<{count}d") for count in (43, 42, 37, 7))
_STATUS, _SERVICE, _PLACE = struct.Struct("<b"), struct.Struct("<H"), struct.Struct("<12dB")


class _Stamp(NamedTuple):
    sec: int
    nanosec: int


class _Header(NamedTuple):
    stamp: _Stamp
    frame_id: str


class _Vector(NamedTuple):
    x: float
    y: float
    z: float
    w: float = 0.0


class _Pose(NamedTuple):
    position: _Vector
    orientation: _Vector


class _Twist(NamedTuple):
    linear: _Vector
    angular: _Vector


class _UncertainPose(NamedTuple):
    pose: _Pose
    covariance: tuple[float, ...]


class _UncertainTwist(NamedTuple):
    twist: _Twist
    covariance: tuple[float, ...]


class _Odometry(NamedTuple):
    header: _Header
    child_frame_id: str
    pose: _UncertainPose
    twist: _UncertainTwist


class _Imu(NamedTuple):
    header: _Header
    orientation: _Vector
    orientation_covariance: tuple[float, ...]
    angular_velocity: _Vector
    angular_velocity_covariance: tuple[float, ...]
    linear_acceleration: _Vector
    linear_acceleration_covariance: tuple[float, ...]


class _Transform(NamedTuple):
    translation: _Vector
    rotation: _Vector


class _Stamped(NamedTuple):
    header: _Header
    child_frame_id: str
    transform: _Transform


class _Transforms(NamedTuple):
    transforms: list[_Stamped]


def _aligned(at: int, size: int) -> int:
    return at + (_START - at) % size


def _text(data: bytes, at: int) -> tuple[str, int]:
    at = _aligned(at, 4) + 4
    end = at + _LENGTH.unpack_from(data, at - 4)[0]
    if end == at or data.index(0, at) != end - 1:
        raise ValueError
    return data[at : end - 1].decode(), end


def _numbers(data: bytes, at: int, *layouts: struct.Struct) -> list[tuple[float, ...]]:
    """The rest of the message, but for its padding."""
    at, parts = _aligned(at, 8), []
    for layout in layouts:
        parts.append(layout.unpack_from(data, at))
        at += layout.size
    if len(data) - at > 7:
        raise ValueError
    return parts


def _odometry(data: bytes, header: _Header, at: int) -> _Odometry:
    child, at = _text(data, at)
    pose, twist = _numbers(data, at, _POSE, _TWIST)
    return _Odometry(
        header,
        child,
        _UncertainPose(_Pose(_Vector(*pose[:3]), _Vector(*pose[3:7])), pose[7:]),
        _UncertainTwist(_Twist(_Vector(*twist[:3]), _Vector(*twist[3:6])), twist[6:]),
    )


def _imu(data: bytes, header: _Header, at: int) -> _Imu:
    (values,) = _numbers(data, at, _INERTIAL)
    turn, rate, force = _Vector(*values[:4]), _Vector(*values[13:16]), _Vector(*values[25:28])
    return _Imu(header, turn, values[4:13], rate, values[16:25], force, values[28:])


def _transforms(data: bytes) -> _Transforms:
    at, found = _START + 4, []
    for _ in range(_LENGTH.unpack_from(data, _START)[0]):
        at = _aligned(at, 4)
        frame, end = _text(data, at + _STAMP.size)
        child, end = _text(data, end)
        values = _TRANSFORM.unpack_from(data, end := _aligned(end, 8))
        transform = _Transform(_Vector(*values[:3]), _Vector(*values[3:]))
        found.append(
            _Stamped(_Header(_Stamp(*_STAMP.unpack_from(data, at)), frame), child, transform)
        )
        at = end + _TRANSFORM.size
    if len(data) - at > 7:
        raise ValueError
    return _Transforms(found)


_WITH_HEADER: dict[str, Callable[[bytes, _Header, int], Any]] = {ODOMETRY: _odometry, IMU: _imu}
READERS = {*_WITH_HEADER, TF}


def read(kind: str, data: bytes) -> Any:
    """With the fields of rclpy's message; None for anything unexpected."""
    if data[:2] != _LITTLE_ENDIAN[:2]:
        return None
    try:
        if kind == TF:
            return _transforms(data)
        frame, at = _text(data, _START + _STAMP.size)
        return _WITH_HEADER[kind](
            data, _Header(_Stamp(*_STAMP.unpack_from(data, _START)), frame), at
        )
    except (ValueError, struct.error):
        return None


@lru_cache(maxsize=64)
def _packed_text(text: str) -> bytes:
    data = text.encode() + b"\0"
    return _LENGTH.pack(len(data)) + data


def _padded(data: bytes, size: int) -> bytes:
    return data + bytes((_START - len(data)) % size)


def _packed_pose(fields: dict[str, Any]) -> bytes:
    place, turn = fields["pose"]["position"], fields["pose"]["orientation"]
    angles = turn["x"], turn["y"], turn["z"], turn["w"]
    return _POSE.pack(place["x"], place["y"], place["z"], *angles, *fields["covariance"].tolist())


def _packed_twist(fields: dict[str, Any]) -> bytes:
    parts = fields["twist"]["linear"], fields["twist"]["angular"]
    values = [part.get(axis, 0.0) for part in parts for axis in "xyz"]
    return _TWIST.pack(*values, *fields["covariance"].tolist())


def _packed_fix(head: bytes, fields: dict[str, Any]) -> bytes:
    head = _padded(head + _STATUS.pack(fields["status"]["status"]), 2)
    head = _padded(head + _SERVICE.pack(fields["status"]["service"]), 8)
    return head + _PLACE.pack(
        *(fields["latitude"], fields["longitude"], fields["altitude"]),
        *(*fields["position_covariance"].tolist(), fields["position_covariance_type"]),
    )


def _packed_transforms(transforms: list[dict[str, Any]]) -> bytes:
    data = _LITTLE_ENDIAN + _LENGTH.pack(len(transforms))
    for one in transforms:
        stamp, (shift, turn) = (
            one["header"]["stamp"],
            map(one["transform"].get, ("translation", "rotation")),
        )
        data += _STAMP.pack(stamp["sec"], stamp["nanosec"]) + _packed_text(
            one["header"]["frame_id"]
        )
        data = _padded(_padded(data, 4) + _packed_text(one["child_frame_id"]), 8)
        data += _TRANSFORM.pack(*(shift[axis] for axis in "xyz"), *(turn[axis] for axis in "xyzw"))
    return data


def written(kind: str, fields: dict[str, Any]) -> bytes | None:
    """Our poses, fixes and transforms. None for any other, or one that leaves fields out."""
    if kind not in (ODOMETRY, POSE, FIX, TF):
        return None
    try:
        if kind == TF:
            return _packed_transforms(fields["transforms"])
        stamp, frame = fields["header"]["stamp"], fields["header"]["frame_id"]
        head = _LITTLE_ENDIAN + _STAMP.pack(stamp["sec"], stamp["nanosec"]) + _packed_text(frame)
        if kind == FIX:
            return _padded(_packed_fix(head, fields), 4)
        if kind == POSE:
            return _padded(head, 8) + _packed_pose(fields["pose"])
        head = _padded(_padded(head, 4) + _packed_text(fields["child_frame_id"]), 8)
        return head + _packed_pose(fields["pose"]) + _packed_twist(fields["twist"])
    except (LookupError, AttributeError, TypeError, ValueError, struct.error):
        return None
