"""The same kinds of habit on inputs of our own making, and those that drivers' sources show."""

import cmath
import math
import struct
import time
from collections import Counter
from dataclasses import replace
from functools import reduce
from operator import xor

import numpy as np
import pytest
from drives import judged, track

from gsf_localization import Fix, Heading, Imu, Odometry, Velocity, load_settings
from gsf_localization.gnss.formats.framing import ubx_frame
from gsf_localization.gnss.port import Port
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.timescale import utc_to_gps
from gsf_localization.inputs.channels import channels_of
from gsf_localization.inputs.reader import Inputs
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.typestore import build, standard_store
from gsf_localization.messages import clocks, types
from gsf_localization.messages.rotations import quaternion, yaw_of
from gsf_localization.messages.types import Message, header
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn

NOW = 1_750_000_000.0
ROBOT = replace(
    on_a_lawn(Scenario(1, 20.0, NOW, ranges=False, fixes=((0.0, "fixed"),)), "differential"),
    **{"cruise_speed": 1.2, "tunnel": (14.0, 18.0)},
)


class Reader:
    def __init__(self, **settings):
        self._settings = load_settings(None, settings)
        self.inputs, self._store = Inputs(self._settings, None), standard_store()

    def __call__(self, topic, kind, fields, arrival=NOW, frame="x"):
        (channel,) = (one for one in channels_of(self._settings) if one.topic == topic)
        message = build(self._store, kind, {"header": header(arrival, frame)} | fields)
        return self.inputs.receive(channel, kind, message, arrival)


def mapped(stamp_of, fix_stamp_of=lambda at: at, seconds=20.0, key=clocks.WHEELS):
    """The errors of a sensor's times, beside fixes. Arrivals are as late as the node's next
    tick."""
    both, errors = clocks.SensorClocks(), []
    for at in NOW + np.arange(0.0, seconds, 0.02):
        arrival = math.ceil((at + 0.003) / 0.05) * 0.05
        both.shift_s(clocks.GNSS, fix_stamp_of(at), arrival, False)
        errors.append(
            stamp_of(at) + both.shift_s(key, stamp_of(at), arrival, False) - fix_stamp_of(at)
        )
    return np.array(errors)


@pytest.mark.parametrize(
    "stamp_of",
    [
        lambda at: at - NOW + 12.0,
        lambda at: at + 37.0,
        lambda at: at - 3.0,
        lambda at: 1.003 * (at - NOW) + 1.0,
        lambda at: (at - NOW) % 11.0 + 1.0,
    ],
    ids=["since boot", "TAI", "behind", "a fast crystal", "it reboots"],
)
def test_a_clock_is_mapped_without_exact_times_of_arrival(stamp_of):
    assert np.abs(mapped(stamp_of)[10:]).max() < 0.06


def test_stamps_that_agree_are_left_alone():
    assert not mapped(lambda at: at - 0.3, lambda at: at - 0.3).any()
    assert not mapped(lambda at: at - 9e6, lambda at: at - 9e6)[1:].any(), "a bag without /clock"


@pytest.mark.parametrize("is_frozen", [True, False])
def test_a_simulated_clock_that_lags_or_a_backlog_maps_nothing(is_frozen):
    """From 5 to 8 s the clock stands still, or the messages wait."""
    both = clocks.SensorClocks()
    for tick in range(400):
        arrival = NOW + (tick if not 100 < tick < 160 else 100 if is_frozen else 160) / 20.0
        for key in [clocks.WHEELS, "IMU", *[clocks.GNSS] * (tick % 20 == 0)]:
            assert not both.shift_s(key, NOW + tick / 20.0, arrival, False)


def test_a_twist_without_a_pose_shows_its_frame_in_a_turn():
    read = Reader(**{"odometry.type": "twist"})
    for step in range(60):
        velocity = cmath.rect(1.0, 1.0 + 0.025 * step)
        twist = {"linear": {"x": velocity.real, "y": velocity.imag}, "angular": {"z": 0.5}}
        (one,) = read("wheel/odometry", types.TWIST, {"twist": twist}, NOW + 0.05 * step, "odom")
    assert (one.speed, one.lateral_speed) == (pytest.approx(1.0), None)


@pytest.mark.parametrize(("frame", "kind"), [("", Velocity), ("base_link", Odometry)])
def test_a_twist_that_goes_sideways_and_never_turns_is_a_gnss_velocity(frame, kind):
    read, twist = Reader(**{"odometry.type": "twist"}), {"linear": {"x": 1.0, "y": -2.0}}
    for step in range(10):
        (one,) = read("wheel/odometry", types.TWIST, {"twist": twist}, NOW + 0.2 * step, frame)
    assert type(one) is kind


@pytest.mark.parametrize("is_old", [True, False])
@pytest.mark.parametrize("accuracy", [7_000, 41_237])
def test_both_branches_of_ublox_gps(is_old, accuracy):
    yaw, sigma = math.radians(57.0), math.radians(accuracy * 1e-5)
    variance = (accuracy / 1e4) ** 2 if is_old else sigma**2
    fields = {"orientation": quaternion(-yaw if is_old else yaw)}
    fields["orientation_covariance"] = np.diag((1000.0, 1000.0, variance)).ravel()
    (one,) = Reader()("gnss/heading", types.IMU, fields)
    assert (one.yaw, one.sigma) == pytest.approx((yaw, sigma))


def fix_fields(status, sigmas, kind=2):
    place = {"latitude": 48.0, "longitude": 11.0, "status": {"status": status}}
    covariance = np.diag(np.square(sigmas)).ravel()
    return place | {"position_covariance": covariance, "position_covariance_type": kind}


@pytest.mark.parametrize(
    ("sigmas", "is_rtk"), [((0.25, 0.25, 0.8), False), ((0.014, 0.01, 0.04), True)]
)
def test_nmea_navsat_driver_multiplies_by_hdop(sigmas, is_rtk):
    (one,) = Reader()("gnss/fix", types.FIX, fix_fields(2, 0.55 * np.array(sigmas), 1))
    assert (one.is_rtk, one.sigma) == (is_rtk, pytest.approx(sigmas[0]))


@pytest.mark.parametrize(("status", "is_rtk"), [(19, True), (20, False), (18, False), (0, False)])
def test_gps_fix(status, is_rtk):
    (one,) = Reader()("gnss/fix", types.GPS_FIX, fix_fields(status, (0.02, 0.02, 0.04)))
    assert (one.latitude, one.is_rtk) == (48.0, is_rtk)


def test_a_bag_with_a_gps_fix_and_an_imu_on_two_topics(cli, tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        for step in range(300):
            at = NOW + 0.01 * step
            noise, stamped = 1e-3 * math.sin(step), {"header": header(at, "camera")}
            force, rate = {"x": noise, "y": 1.0, "z": 9.75}, {"x": noise, "z": 1e-3}
            writer.write(
                at,
                Message(
                    "/camera/accel/sample", types.IMU, stamped | {"linear_acceleration": force}
                ),
            )
            writer.write(
                at, Message("/camera/gyro/sample", types.IMU, stamped | {"angular_velocity": rate})
            )
            writer.write(at, Message("/mag", types.MAGNETIC_FIELD, stamped))
            if step % 20 == 0:
                writer.write(
                    at, Message("/fix", types.GPS_FIX, stamped | fix_fields(0, (2.0,) * 3))
                )
    text = cli("check", tmp_path / "bag")[1]
    assert "imu.acceleration_topic: /camera/accel/sample" in text and "IMU: 300 samples" in text
    assert "GNSS: 15 samples" in text and "no gravity" not in text
    assert text.count("sources.NAME.topic=/mag and sources.NAME.type=compass") == 1


def sentence(body):
    return b"$%b*%02X\r\n" % (body.encode(), reduce(xor, body.encode()))


@pytest.mark.parametrize("is_live", [True, False])
@pytest.mark.parametrize("order", ["HGR", "RHG", "GRH"])
def test_an_hdt_has_the_time_of_its_own_epoch(order, is_live):
    receiver, found = Receiver(load_settings().gnss, print), []
    for second in range(10, 18):
        bodies = {
            "G": f"GPGGA,1506{second}.00,4800.0,N,01100.0,E,4,9,0.6,453.0,M,47.0,M,,",
            "R": f"GPRMC,1506{second}.00,A,4800.0,N,01100.0,E,0,0,150625,,,R",
            "H": f"GPHDT,{second}.0,T",
        }
        for at, letter in enumerate(order):
            receiver.decoder.nmea.arrival = second + 0.01 * at if is_live else math.nan
            found += receiver.feed(sentence(bodies[letter]))
    headings = [one for one in found if isinstance(one, Heading)]
    assert len(headings) > 4
    assert all(round(90.0 - math.degrees(one.yaw)) == one.time % 60 for one in headings)


def test_sentences_that_are_not_used_are_named(cli, tmp_path):
    (tmp_path / "log.nmea").write_bytes((sentence("PQTMPVT,1,2") + sentence("HCHDT,3.0,T")) * 9)
    status, text = cli("replay", tmp_path / "log.nmea", "--out", tmp_path / "out")
    assert status == 2 and "HCHDT" in text and "baud" not in text


def nav_pvt(fix):
    date = time.gmtime(int(fix.time))
    head = struct.pack("<4xH6B4xiBB2x", *date[:6], 3, round(fix.time % 1.0 * 1e9), 3, 0x83)
    place = round(fix.longitude * 1e7), round(fix.latitude * 1e7), round(fix.altitude * 1e3)
    return ubx_frame(b"\x01\x07", head + struct.pack("<iiiiI48x", *place, 0, 14))


@pytest.mark.parametrize(
    ("identity", "fields"),
    [
        ("NAV-RELPOSNED-V0", {"version": 0, "isMoving": 1, "relPosValid": 1}),
        ("NAV-DAHEADING", {"version": 2}),
        ("NAV-DAHEADINGHP", {"version": 1}),
    ],
)
def test_further_ubx_headings(identity, fields):
    """pyubx2's tables are the oracle of their layouts."""
    from pyubx2.ubxtypes_get import UBX_PAYLOADS_GET

    values = {
        "iTOW": round((utc_to_gps(NOW) - 315_964_800) % 604_800 * 1e3),
        "relPosN": -60,
        "relPosE": 60,
    }
    values |= {"relPosHeading": 13_500_000, "carrSoln": 2, "relPosHeadingValid": 1, **fields}
    bits = count = 0
    for name, kind in UBX_PAYLOADS_GET[identity].items():
        is_flags = isinstance(kind, tuple) and isinstance(kind[1], dict)
        kind, start = kind if is_flags or isinstance(kind, str) else kind[0], count
        for flag, width in kind[1].items() if is_flags else [(name, f"U{8 * int(kind[1:4]):03d}")]:
            bits |= values.get(flag, 0) % (1 << int(width[1:])) << count
            count += int(width[1:])
        count = start + 32 if is_flags else count
    frame = ubx_frame(
        b"\x01\x3c" if "REL" in identity else b"\x01\x45", bits.to_bytes(count // 8, "little")
    )
    receiver = Receiver(load_settings().gnss, print)
    _, heading = receiver.feed(nav_pvt(Fix(NOW, 48.0, 11.0, 0.0)) + frame, last=True)
    assert (heading.time, heading.yaw) == pytest.approx((NOW, math.radians(-45.0)), abs=1e-3)


def as_an_f9r(measurements, tick_m=0.002):
    """Its fixes come 30 ms late, and its count of milliseconds began 77 s before."""
    frames, ticks = [], 2**23 - 900.0

    def esf(at, words):
        packed = (
            struct.pack("<I", kind << 24 | round(one) & 0xFFFFFF) for kind, one in words.items()
        )
        head = struct.pack("<IHH", round((at - NOW + 77.0) * 1e3), len(words) << 11, 0)
        frames.append((at, ubx_frame(b"\x10\x02", head + b"".join(packed))))

    for one in measurements:
        if isinstance(one, Fix):
            frames.append((one.time + 0.03, nav_pvt(one)))
        elif isinstance(one, Imu):
            esf(one.time, dict(zip((16, 17, 18), 1024.0 * np.array(one.acceleration), strict=True)))
            esf(
                one.time,
                dict(zip((14, 13, 5), 4096.0 * np.degrees(one.angular_velocity), strict=True)),
            )
        elif isinstance(one, Odometry):
            ticks += abs(one.speed) * 0.05 / tick_m
            esf(one.time, {10: int(ticks) % 2**23 | (one.speed < 0) << 23})
    return [frame for _, frame in sorted(frames, key=lambda pair: pair[0])]


@pytest.mark.parametrize("tick_m", [0.002, math.inf], ids=["wired", "not wired"])
def test_an_f9r_is_all_that_a_vehicle_needs(tick_m):
    items, settings = (
        list(simulate(replace(ROBOT, imu_rate=50.0))),
        {"odometry.pulse_length": 0.002},
    )
    receiver = Receiver(load_settings().gnss, print)
    receiver.offer_sensors(load_settings(None, settings), True, True)
    found = [one for frame in as_an_f9r(items, tick_m) for one in receiver.feed(frame)]
    rows, truth = track(found), np.array([one for one in items if isinstance(one, Truth)])
    assert any(isinstance(one, Odometry) for one in found) == (tick_m < 1.0)
    assert rows[-1].uses_imu and not any(one.faults for one in rows)
    assert tick_m > 1.0 or judged(rows, truth, (NOW + 8.0, math.inf)).errors.max() < 0.3


def test_the_bridge_switches_headings_on_and_spares_a_unit_with_a_moving_base():
    for flags, passed in ((0x17, b"rtcm"), (0x137, b"")):
        port = Port("/dev/ttyACM0", 115_200, True)
        assert ubx_frame(b"\x06\x01", b"\x01\x3c\x01") in port.commands(0.0)
        assert port.passed_on(b"rtcm", 0.0) == b""
        port.hear(ubx_frame(b"\x01\x3c", bytes(60) + struct.pack("<I", flags)), 1.0)
        assert (port.passed_on(b"rtcm", 5.0), "moving base" in port.problem) == (passed, not passed)


@pytest.mark.ros
@pytest.mark.parametrize("habits", ["clocks", "types"])
@pytest.mark.slow
def test_over_dds_with_every_field_checked(ros, habits):
    from ros_world import needs_package

    needs_package("gps_msgs")
    items, seen = list(simulate(replace(ROBOT, imu_rate=25.0, duration=9.0))), Counter()
    ros.environment["ROS_PYTHON_CHECK_FIELDS"] = "1"
    poses = ros.listen("gsf/pose", types.POSE)
    others = {
        "gsf/acceleration": types.ACCELERATION,
        "gsf/protection_level": "std_msgs/msg/Float64",
    }
    for topic, kind in (
        others | {types.LOCAL_TOPIC: types.ODOMETRY, "gsf/hypotheses": types.MARKERS}
    ).items():
        ros.on(topic, kind, lambda _, topic=topic: seen.update([topic]))

    def convert(one):
        topic, kind, fields = ros.sensors.message(one)
        if habits == "clocks" and isinstance(one, Fix):
            fields["status"] = {"status": -2}
        elif habits == "clocks":
            fields["header"]["stamp"] = types.stamp(
                one.time + (37.0 if isinstance(one, Imu) else 5.0 - NOW)
            )
        elif isinstance(one, Fix):
            kind, fields["status"] = types.GPS_FIX, {"status": 19}
        elif isinstance(one, Odometry):
            kind, fields = types.BARE_TWIST, fields["twist"]["twist"]
        else:
            force = {
                "header": fields["header"],
                "linear_acceleration": fields.pop("linear_acceleration"),
            }
            return [Message("accel", kind, force), Message(topic, kind, fields)]
        return [Message(topic, kind, fields)]

    own = {"odometry.type": "twist", "imu.acceleration_topic": "accel"} if habits == "types" else {}
    ros.start_node(own)
    ros.feed([one for one in items if not isinstance(one, Truth)], 4.0, convert, ahead_s=0.1)
    truth = [one for one in items if isinstance(one, Truth)][-1]
    ros.expect("solution=fixed", "IMU in use=True", "messages dropped=0")
    assert yaw_of(poses[-1].pose.pose.orientation) == pytest.approx(truth.yaw, abs=0.05)
    assert (
        len(seen) == 4 and "stopped coming" not in ros.report() and "no gravity" not in ros.report()
    )
    assert ("a clock of its own" in ros.report()) == (habits == "clocks")
