"""Raw GNSS over DDS, and the bridge."""

import os
import socket
import time

import pytest
from driver_messages import as_messages
from drives import track
from encoders import msm
from helpers import RECEIVERS, RTCM, UBX, distance, ecef_of, needs_shared

pytest.importorskip("rclpy", reason="rclpy is not installed")

from ros_world import needs_package

from gsf_localization import InputError, read_log
from gsf_localization.gnss.formats import nmea
from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.records import RawEpoch, Signal
from gsf_localization.gnss.timescale import utc_to_gps
from gsf_localization.messages.raw import to_bytes
from gsf_localization.messages.types import BYTES, FIX, GNSS_INPUTS, Message, stamp_of
from gsf_localization.ros.publishing import message_class, to_ros

pytestmark = [pytest.mark.ros, pytest.mark.filterwarnings("ignore:.* 1 damaged frame")]
BOOT_S = 5000.0
"""The host's clock is decades off."""


def play_receiver(ros, messages, driver):
    """Each epoch arrives at its own time, on a clock that starts at BOOT_S."""
    for topic, kind in GNSS_INPUTS[driver]:
        ros.connect(topic, kind)
    ros.clock(BOOT_S)
    decoder, first = StreamDecoder(), None
    for message in messages:
        for record in decoder.feed(to_bytes(to_ros(message))):
            if hasattr(record, "signals"):
                first = first or record.time
                ros.pump(0.005)
                ros.settle()
                ros.clock(BOOT_S + record.time - first)
                ros.pump(0.005)
                ros.settle()
        ros.send(message)
    ros.settle()
    ros.pump(0.5)


@needs_shared
@pytest.mark.parametrize(
    ("driver", "log"),
    [
        ("raw", UBX),
        pytest.param("ublox_dgnss", UBX, marks=pytest.mark.slow),
        pytest.param("ublox", UBX, marks=pytest.mark.slow),
        pytest.param(
            "novatel", RECEIVERS / "novatel-oemv" / "oemv_200911218.gps", marks=pytest.mark.slow
        ),
        pytest.param("rtcm", RTCM, marks=pytest.mark.slow),
    ],
)
def test_each_driver_gives_the_track_of_replay(ros, driver, log):
    """With no package that ``rosdep install`` would not bring."""
    needs_package(GNSS_INPUTS[driver][0][1].split("/")[0])
    fixes = ros.listen("gsf/epoch_fix", FIX)
    ros.start_node({"gnss.input": driver, "odometry.type": "none"}, only_declared=True)
    play_receiver(ros, as_messages(log.read_bytes(), driver), driver)
    estimates = track(read_log(log))
    ros.until(lambda: len(estimates) - 3 <= len(fixes) > 10, timeout=10.0)
    # Measurements and subframes come on two topics, so an ephemeris may be an epoch early or late.
    limit = 1e-3 if len(GNSS_INPUTS[driver]) == 1 else 0.3
    assert min(distance(fixes[-1], ecef_of(one)) for one in estimates[-4:]) < limit
    assert BOOT_S - 1 < stamp_of(fixes[0]) < stamp_of(fixes[-1]) < BOOT_S + 80


@needs_shared
@pytest.mark.slow
def test_saved_ephemerides_give_a_fix_at_once(ros):
    messages, fixes = as_messages(UBX.read_bytes(), "raw"), ros.listen("gsf/fix", FIX)
    node = ros.start_node({"gnss.input": "raw"})
    play_receiver(ros, messages[:20], "raw")
    ros.expect("ephemerides are missing", "they are arriving")
    assert not fixes
    play_receiver(ros, messages, "raw")
    ros.stop_node(node)
    ros.start_node({"gnss.input": "raw"})
    fixes.clear()
    ros.until(lambda: play_receiver(ros, messages[:20], "raw") or fixes, timeout=8.0)


def test_a_missing_driver_package_is_named():
    with pytest.raises(InputError, match="package no_such_msgs is not installed"):
        message_class("no_such_msgs/msg/Thing")


def received(messages):
    return b"".join(bytes(message.data) for message in messages)


@pytest.mark.slow
def test_the_bridge_on_a_serial_port_that_comes_and_goes(ros):
    heard, port = ros.listen("gnss/raw", BYTES), ros.folder / "ttyGNSS"
    bridge = ros.tool("bridge", port, "--ublox")
    ros.until(
        lambda: "trying again" in bridge.log.read_text() and ros.node.count_publishers("gnss/raw")
    )
    for connection in (1, 2):
        receiver, device = os.openpty()
        port.symlink_to(os.ttyname(device))
        ros.until(lambda count=connection: bridge.log.read_text().count("connected") >= count)
        ros.pump(0.5)
        commands = [frame for _, frame in Framer().feed(os.read(receiver, 1000) + bytes(2))]
        assert [frame[2:4].hex() for frame in commands][:6] == [*["0601"] * 4, "0600", "0a36"]
        assert [frame[6:9].hex() for frame in commands[:2]] == ["021501", "021301"]
        os.write(receiver, bytes(range(256)))
        ros.until(lambda count=connection: received(heard) == bytes(range(256)) * count)
        port.unlink()
        os.close(receiver)
        os.close(device)
    assert ros.interrupt(bridge) == 0


@pytest.mark.slow
def test_the_bridge_reconnects_over_tcp(ros):
    heard = ros.listen("gnss/raw", BYTES)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        ros.tool("bridge", f"tcp://127.0.0.1:{server.getsockname()[1]}")
        for count in (1, 2):
            with server.accept()[0] as connection:
                ros.until(lambda: ros.node.count_publishers("gnss/raw"))
                ros.pump(0.7)
                connection.sendall(b"\x00\xffGNSS")
                ros.until(lambda count=count: received(heard) == b"\x00\xffGNSS" * count)


@pytest.mark.slow
def test_an_nmea_receiver_without_a_date_or_the_corrections(ros):
    """It is dated by the host's clock, and the corrections that it lacks are named."""
    fixes, (receiver, device) = ros.listen("gsf/fix", FIX), os.openpty()
    ros.start_node({"gnss.input": "raw", "odometry.type": "none", "use_sim_time": False})
    bridge = ros.tool("bridge", os.ttyname(device))
    ros.until(lambda: "connected" in bridge.log.read_text())
    signals = [Signal(f"G{prn:02}", "1C", 2.2e7, 0.0, 45.0, 2.2e7 / 0.1902936728) for prn in (1, 2)]

    def second():
        ros.pump(1.0 - time.time() % 1.0)
        os.write(receiver, nmea.gga(now := round(time.time()), 48.0, 11.0, 500.0))
        base = msm(RawEpoch(utc_to_gps(now), signals))
        ros.send(Message("gnss/base", BYTES, {"data": base}))

    ros.until(lambda: second() or fixes)
    assert stamp_of(fixes[-1]) == pytest.approx(time.time(), abs=3.0)
    ros.until(lambda: second() or "to_receiver:=true" in ros.report())


@pytest.mark.slow
def test_fixes_of_status_minus_one_and_a_state_that_cannot_be_saved_are_named(ros):
    (ros.folder / "state").mkdir()
    ros.start_node({"use_sim_time": False, "state_file": ros.folder / "state"})
    none = Message("gnss/fix", FIX, {"status": {"status": -1}})
    ros.until(lambda: ros.send(none) or "the receiver has none yet" in ros.report())
    assert "nothing is saved" in ros.report()
