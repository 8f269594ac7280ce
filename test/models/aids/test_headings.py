"""A heading from two antennas: in each format, at rest, false, and mounted otherwise."""

import binascii
import functools
import math
import operator
import struct
from dataclasses import replace

import pytest
from drives import track
from helpers import angle_between, events_of, rmse, simulated

from gsf_localization import Fix, Heading, load_settings, read_log
from gsf_localization.gnss.formats.framing import novatel_checksum, ubx_frame
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.timescale import GPS_START, WEEK_S
from gsf_localization.simulator.scenario import Scenario, on_a_lawn
from gsf_localization.tools.simulate import write_drive

ROBOT = {"ranges": False, "fixes": ((0.0, "fixed"),), "cruise_speed": 0.8, "heading": 2.0}
UTC = 1_700_000_000
WEEK, TOW = divmod(UTC + 18 - GPS_START, WEEK_S)


@pytest.mark.parametrize("scene", [ROBOT | {"gnss_rate": 1.0}, {"heading": -1.0}])
@pytest.mark.parametrize("offset", [0.0, math.pi / 2.0])
def test_the_heading_is_known_at_rest_within_two_seconds(scene, offset):
    measurements, truth = simulated(**scene, duration=2.0, baseline=offset)
    last = track(measurements, {"antenna.heading_offset": offset})[-1]
    assert angle_between(last.yaw, truth[0, 4]) < 0.02
    assert math.sqrt(last.covariance[3, 3]) < 0.06


@pytest.mark.parametrize("offset", [0.3, math.pi / 2.0, math.pi])
def test_driving_shows_another_mounting(offset):
    """A heading that is backwards passes for reversing, at first."""
    measurements, truth = simulated(
        **ROBOT | {"cruise_speed": 5.0 if offset > 3.0 else 0.8},
        turns=False,
        duration=25.0,
        baseline=offset,
    )
    estimates = track(measurements)
    assert angle_between(estimates[-1].yaw, truth[-1, 4]) < 0.05
    assert any("antenna.heading_offset" in fault for fault in estimates[-1].faults)
    assert rmse(estimates, truth) < 0.05


@pytest.mark.parametrize("span", [(10.0, 10.1), (10.0, 20.0), (0.0, 2.0)])
def test_a_false_heading_is_outlived(span):
    measurements, truth = simulated(**ROBOT, duration=28.0, baseline=0.0)
    start, end = (truth[0, 0] + one for one in span)
    estimates = track(
        replace(one, yaw=one.yaw + 1.0)
        if isinstance(one, Heading) and start <= one.time < end
        else one
        for one in measurements
    )
    errors = [angle_between(one.yaw, row[4]) for one, row in zip(estimates, truth, strict=True)]
    assert max(errors[35:]) < 0.08
    assert not estimates[-1].faults, events_of(estimates)


def test_a_turn_on_the_spot_is_followed_without_a_yaw_rate():
    measurements, truth = simulated(**ROBOT, duration=40.0, baseline=0.0, vehicle="differential")
    estimates = track(measurements, {"odometry.use_yaw_rate": False})
    errors = [angle_between(one.yaw, row[4]) for one, row in zip(estimates, truth, strict=True)]
    assert max(errors[2:]) < 0.4
    assert not any(one.faults for one in estimates)


@pytest.mark.slow
def test_check_measures_the_offset_and_the_imus_mounting(cli, tmp_path):
    scenario = on_a_lawn(Scenario(duration=70.0, **ROBOT, baseline=-1.5), "differential")
    write_drive(replace(scenario, imu_rate=50.0, imu_mounting=(0, 0, 1.0)), tmp_path, bag=True)
    status, text = cli("check", tmp_path / "bag", "--out", tmp_path / "cure.yaml")
    assert (status, "antenna.heading_offset corrects it" in text) == (1, True), text
    assert load_settings(tmp_path / "cure.yaml").antenna.heading_offset == pytest.approx(
        -1.5, abs=0.03
    )
    yaw = float(text.partition("° on the vehicle")[0].split()[-1])
    assert yaw == pytest.approx(math.degrees(1.0), abs=3.0)
    assert cli("check", tmp_path / "bag", "--config", tmp_path / "cure.yaml")[0] == 0


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n".encode()


def fix(second):
    time = f"2213{20 + second}.00"
    gga = f"GNGGA,{time},3330.0000,S,07015.0000,W,4,12,0.6,500.0,M,30.0,M,1.0,0000"
    return sentence(f"GNZDA,{time},14,11,2023,,") + sentence(gga)


def relposned(flags=0x137, length_cm=100):
    fields = 1, 1000 * TOW, length_cm, 3_000_000, 40_000, flags
    return ubx_frame(b"\x01\x3c", struct.pack("<B3xI12xii24xI4xI", *fields))


def att_euler(mode=2, heading=30.0):
    body = struct.pack("<HHIHBBH2x6f", 5938, 44, 1000 * TOW, WEEK, 12, 0, mode, heading, *[0.0] * 5)
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


def heading2(status=0, solution=50, length_m=1.0):
    body = struct.pack("<II6f16x", status, solution, length_m, 30.0, 0.0, 0.0, 0.4, 0.8)
    head = b"\xaa\x44\x12\x1c" + struct.pack(
        "<HBBH3xBHI8x", 1335, 0, 0, len(body), 180, WEEK, 1000 * TOW
    )
    return head + body + novatel_checksum(head + body)


def headings_of(frame):
    receiver = Receiver(load_settings().gnss, print)
    return [one for one in receiver.feed(fix(0) + frame, last=True) if isinstance(one, Heading)]


@pytest.mark.parametrize(
    ("frame", "sigma"),
    [
        *((sentence("GPHDT,30.0,T"), 0.0), (sentence("GNTHS,30.0,A"), 0.0)),
        *((relposned(), 0.4), (att_euler(), 0.0), (heading2(), 0.4)),
    ],
)
def test_each_format_gives_a_yaw_from_the_east(frame, sigma):
    (heading,) = headings_of(frame)
    assert heading.time == UTC
    assert (heading.yaw, heading.sigma) == pytest.approx((math.radians(60), math.radians(sigma)))


@pytest.mark.parametrize(
    "frame",
    [
        *map(sentence, ("GPHDT,,T", "GNTHS,30.0,V", "GNTHS,30.0,E", "HCHDT,30.0,T", "GPHDT,nan,T")),
        *(relposned(flags=0x117), relposned(flags=0x12F), relposned(length_cm=50_000)),
        *(att_euler(mode=1), att_euler(heading=-2e10)),
        *(heading2(status=1), heading2(solution=34), heading2(length_m=900.0)),
    ],
)
def test_what_is_no_fixed_heading_of_this_vehicle_is_left_out(frame):
    assert headings_of(frame) == []


def test_a_files_headings_come_in_order_and_only_when_asked_for(tmp_path):
    path = tmp_path / "receiver.nmea"
    path.write_bytes(b"".join(fix(second) + sentence("GPHDT,30.0,T") for second in range(6)))
    assert {type(one) for one in read_log(path)} == {Fix}
    for given in ({}, {"fixes": path}):
        measurements = list(read_log(path, headings=True, **given))
        assert [one.time for one in measurements] == sorted(one.time for one in measurements)
        assert angle_between(track(measurements)[2].yaw, math.radians(60.0)) < 0.02
