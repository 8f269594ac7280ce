"""Bags in every container, without ROS."""

import shutil
import sqlite3
from contextlib import closing, nullcontext

import numpy as np
import pytest
import zstandard
from driver_messages import as_messages
from drives import track
from helpers import RECEIVERS, UBX, distance, ecef_of, needs_shared, simulated
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from wheel_messages import WHEELS, WheelMessages

from gsf_localization import Epoch, InputError, Odometry, load_settings, read_log
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.logs.typestore import build, standard_store
from gsf_localization.messages.raw import to_bytes
from gsf_localization.messages.types import CLOUD, ODOMETRY, Message, header

STORE = standard_store()


@pytest.fixture(scope="module")
def drive():
    return simulated(duration=6.0)[0]


def stamped(measurements):
    sensors = Sensors()
    return [(one.time, sensors.message(one)) for one in measurements]


def record(writer, messages, store=STORE, serialize=STORE.serialize_cdr):
    connections = {}
    with writer:
        for time, (topic, kind, fields) in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(f"/{topic}", kind, typestore=store)
            writer.write(
                connections[topic], round(time * 1e9), serialize(build(store, kind, fields), kind)
            )


def ros2_bag(path, messages, storage="MCAP", compression=None):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    record(writer, messages)
    return path


def ros1_bag(path, messages, compression=None):
    writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    record(writer, messages, store, store.serialize_ros1)
    return path


def data_file(folder):
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def split(path, messages):
    path.mkdir()
    for index, start in enumerate(range(0, len(messages), 13)):
        part = ros2_bag(path.with_name(f"part{index}"), messages[start : start + 13])
        shutil.move(data_file(part), path / f"bag_{index}.mcap")
    return path


def from_humble(path, messages):
    file = data_file(ros2_bag(path, messages, "SQLITE3"))
    with closing(sqlite3.connect(file)) as database:
        database.execute("DROP TABLE message_definitions")
    return file


def packed_afterwards(path, messages):
    file = data_file(ros2_bag(path, messages))
    file.write_bytes(zstandard.compress(file.read_bytes()))
    return file


CONTAINERS = {
    "mcap": ros2_bag,
    "sqlite3": lambda *given: ros2_bag(*given, "SQLITE3"),
    "mcap chunks compressed": lambda *given: ros2_bag(*given, "MCAP", "STORAGE"),
    "file compressed": lambda *given: ros2_bag(*given, "SQLITE3", "FILE"),
    "messages compressed": lambda *given: ros2_bag(*given, "SQLITE3", "MESSAGE"),
    "mcap file compressed": packed_afterwards,
    "metadata.yaml": lambda *given: ros2_bag(*given) / "metadata.yaml",
    "split, without metadata": split,
    "without definitions": from_humble,
    "ROS 1": ros1_bag,
    "ROS 1 bz2": lambda *given: ros1_bag(*given, "BZ2"),
    "ROS 1 lz4": lambda *given: ros1_bag(*given, "LZ4"),
}


def essence(measurements):
    return [
        (round(one.time, 5), one.pseudoranges.tolist() if isinstance(one, Epoch) else one.speed)
        for one in measurements
    ]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_measurements(drive, tmp_path, container):
    assert essence(read_log(CONTAINERS[container](tmp_path / "bag", stamped(drive)))) == essence(
        drive
    )


@pytest.mark.parametrize(
    "container", ["mcap", "sqlite3", "ROS 1", "ROS 1 lz4", "mcap chunks compressed"]
)
def test_a_killed_recording_is_read_up_to_its_damage(tmp_path, container):
    drive = simulated(duration=120.0 if "lz4" in container or "compressed" in container else 6.0)[0]
    bag = CONTAINERS[container](tmp_path / "bag", stamped(drive))
    file = data_file(bag) if bag.is_dir() else bag
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    with pytest.warns(UserWarning, match="damaged or cut off"):
        read = essence(read_log(file))
    assert len(drive) / 3 < len(read) < len(drive)
    assert read == essence(drive)[: len(read)]


def test_an_ambiguous_topic_lists_the_candidates_and_the_setting(drive, tmp_path):
    messages = []
    for time, message in stamped(drive):
        names = ("odom", "odometry/filtered") if message.type == ODOMETRY else ("front/ranges",)
        messages += [(time, message._replace(topic=name)) for name in names]
    lidar = Message(
        "points", CLOUD, {"header": header(drive[0].time, "lidar"), "fields": [{"name": "x"}]}
    )
    bag = ros2_bag(tmp_path / "bag", [(drive[0].time, lidar), *messages])
    with pytest.raises(InputError, match=r"/odom .*/odometry/filtered .*bag\.odometry_topic="):
        read_log(bag)
    assert essence(
        read_log(bag, settings=load_settings(None, {"bag.odometry_topic": "odom"}))
    ) == essence(drive)


@pytest.mark.parametrize("kind", WHEELS)
def test_each_odometry_type_is_found_and_read(drive, tmp_path, kind):
    wheels, rows = WheelMessages(kind), [one for one in drive if isinstance(one, Odometry)]
    bag = ros2_bag(
        tmp_path / "bag", [(one.time, message) for one in rows for message in wheels.messages(one)]
    )
    given = {name: value for name, value in WHEELS[kind].items() if name != "odometry.type"}
    with pytest.warns(UserWarning, match="covariance") if kind == "imu" else nullcontext():
        read = list(read_log(bag, settings=load_settings(None, given)))
    assert [one.speed for one in read if one.speed is not None][-1] == pytest.approx(
        rows[-1].speed, abs=0.3
    )
    assert read[-1].yaw_rate == (
        None if kind == "pulses" else pytest.approx(rows[-1].yaw_rate, abs=1e-4)
    )


@needs_shared
@pytest.mark.filterwarnings("ignore:.*covariance")
@pytest.mark.parametrize("driver", ["raw", "ublox", "ublox_dgnss"])
@pytest.mark.parametrize("host_offset", [0.0, -4e8])
def test_raw_gnss_in_a_bag_lines_up_with_the_odometry_on_any_host_clock(
    tmp_path, driver, host_offset
):
    decoder, sensors, time = StreamDecoder(), Sensors(), None
    with BagWriter(tmp_path / "bag") as writer:
        for message in as_messages(UBX.read_bytes(), driver):
            for one in decoder.feed(to_bytes(build(STORE, message.type, message.fields))):
                if hasattr(one, "signals"):
                    time = round(one.time) - 18.0 + host_offset
                    writer.write(time, sensors.message(Odometry(time, 0.0)))
            writer.write((time or 1.0) + 0.05, message)
    read, expected = list(read_log(tmp_path / "bag")), list(read_log(UBX))
    assert essence(one for one in read if isinstance(one, Epoch)) == essence(expected)
    assert [one.time for one in read if isinstance(one, Odometry)][-1] == pytest.approx(
        expected[-1].time, abs=0.02
    )


@needs_shared
@pytest.mark.filterwarnings("ignore:.*covariance")
@pytest.mark.parametrize(
    ("file", "settings", "count", "fastest"),
    [
        ("bag1-husky-odom-fix/test1.bag", {}, 3952, 1.0),
        ("bag1-turtlebot3-joints/turtlebot3.bag", {}, 2741, None),
        (
            "bag1-turtlebot3-joints/turtlebot3.bag",
            {"odometry.type": "joint_state", "odometry.wheel_radius": 0.033},
            2740,
            None,
        ),
    ],
)
def test_real_bags_yield_their_odometry(file, settings, count, fastest):
    read = list(read_log(RECEIVERS / file, settings=load_settings(None, settings)))
    assert len(read) == count
    assert fastest is None or max(one.speed for one in read) == pytest.approx(fastest, abs=0.1)


@needs_shared
def test_a_receivers_utm_position_is_no_odometry():
    with pytest.warns(UserWarning, match="position without an orientation"):
        assert not any(one.speed for one in read_log(RECEIVERS / "bag2-novatel-fix/bestpos.db3"))


@needs_shared
def test_a_bag_without_gnss_says_what_it_lacks(cli, tmp_path):
    (bag,) = (RECEIVERS / "bag1-turtlebot3-joints").glob("*.bag")
    status, text = cli("replay", bag, "--set", "odometry.type=none", "--out", tmp_path)
    assert status == 2
    assert "no topic has raw GNSS, ranges or a NavSatFix" in text


@pytest.mark.slow
def test_the_output_bag_holds_the_trajectory(cli, short_drive, tmp_path):
    for _ in range(2):  # the second replaces the first
        assert cli("replay", short_drive / "bag", "--export", "bag", "--out", tmp_path)[0] == 0
    with AnyReader([tmp_path / "output_bag"]) as reader:
        assert {"/gsf/odometry", "/gsf/pose", "/gsf/hypotheses", "/gsf/origin", "/tf"} < set(
            reader.topics
        )
        fixes = [
            reader.deserialize(data, one.msgtype)
            for one, _, data in reader.messages(reader.topics["/gsf/fix"].connections)
        ]
    latitudes = read_trajectory(tmp_path / "trajectory.csv")["latitude"]
    assert np.array([fix.latitude for fix in fixes]) == pytest.approx(latitudes, abs=1e-9)
    from_tables = track(read_log(short_drive / "ranges.csv", odometry=short_drive / "odometry.csv"))
    assert distance(fixes[-1], ecef_of(from_tables[-1])) < 0.01
