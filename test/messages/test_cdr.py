"""Raw CDR against rclpy's own serialization."""

import struct

import pytest
from drives import track
from helpers import simulated
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy", reason="rclpy is not installed")

from rclpy.serialization import deserialize_message, serialize_message

from gsf_localization import load_settings
from gsf_localization.frames import MapFrame
from gsf_localization.messages import cdr, outputs
from gsf_localization.messages.types import IMU, ODOMETRY
from gsf_localization.ros.publishing import message_class, to_ros

pytestmark = pytest.mark.ros
NAMES = st.text("abc_/é", max_size=17)


def leaves(message, other):
    """Pairs of values, by the fields of rclpy's `message`."""
    if not hasattr(message, "get_fields_and_field_types"):
        yield (list(message), list(other)) if hasattr(message, "shape") else (message, other)
        return
    for name in message.get_fields_and_field_types():
        yield from leaves(getattr(message, name), getattr(other, name))


def filled(message, numbers):
    for name, kind in message.get_fields_and_field_types().items():
        value = getattr(message, name)
        if kind == "double":
            setattr(message, name, next(numbers))
        elif hasattr(value, "shape"):
            value[:] = [next(numbers) for _ in value]
        elif "/" in kind:
            filled(value, numbers)
    return message


@pytest.mark.parametrize("kind", [ODOMETRY, IMU])
@given(frame=NAMES, child=NAMES, seconds=st.integers(-(2**31), 2**31 - 1))
def test_what_rclpy_writes_is_read_alike(kind, frame, child, seconds):
    message = filled(message_class(kind)(), (0.1 * at - 3.0 for at in range(99)))
    message.header.frame_id, message.header.stamp.sec, message.header.stamp.nanosec = (
        frame,
        seconds,
        7,
    )
    if kind == ODOMETRY:
        message.child_frame_id = child
    pairs = list(leaves(message, cdr.read(kind, serialize_message(message))))
    assert len(pairs) > 15
    assert all(theirs == ours for theirs, ours in pairs)


@given(world=NAMES, vehicle=NAMES, antenna=NAMES)
def test_what_we_write_is_read_alike_by_rclpy(world, vehicle, antenna):
    settings, estimate = load_settings(), track(simulated(duration=0.2)[0])[-1]
    frames = type(settings.frames)(world, "odom", vehicle, antenna)
    pose = MapFrame.at_fix(settings.map, estimate).pose(estimate)._replace(tilt=(0.1, 0.2))
    messages = outputs.pose_messages(estimate.time + 0.25, estimate, pose, frames)
    assert len(messages) == 3
    for one in messages:
        back = deserialize_message(cdr.written(one.type, one.fields), message_class(one.type))
        assert all(theirs == ours for theirs, ours in leaves(to_ros(one), back))


def test_anything_unexpected_is_left_to_rclpy():
    data = serialize_message(message_class(ODOMETRY)())
    assert cdr.read(ODOMETRY, data)
    huge = data[:12] + struct.pack("<I", 2**31) + data[16:]
    for other in (b"", b"\0\0" + data[2:], b"\0\7" + data[2:], data[:-9], data + bytes(8), huge):
        assert cdr.read(ODOMETRY, other) is None
    origin = outputs.origin(1.0, (48.0, 11.0, 500.0), load_settings().frames)
    assert cdr.written(origin.type, origin.fields) is None
