"""Files as other programs export them give what the clean file gives."""

import datetime
import functools
import json
import math
import operator
import shutil

import numpy as np
import pytest
from drives import DRIVES
from helpers import needs_shared

from gsf_localization import Fix, InputError
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.gnss.timescale import GPS_START, WEEK_S
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.csv_files import read_odometry
from gsf_localization.logs.reference import read_reference
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.tools.simulate import write_drive

WHEELS = np.array([[1.7e9, 2.0, 0.1], [1.7e9 + 0.25, 3.0, -0.2], [1.7e9 + 0.5, 4.0, 0.3]])
PLACES = np.array([[1.7e9 + at, 43.6 + 1e-5 * at, -1.4 - 2e-5 * at, 150.0 + at] for at in range(3)])


def in_weeks(time):
    return divmod(time + 18.0 - GPS_START, WEEK_S)


def table(path, header, rows):
    lines = (",".join(f"{cell:.9f}".removesuffix(".000000000") for cell in one) for one in rows)
    path.write_text("\n".join((header, *lines, "")))
    return path


def odometry_of(path, mapping=""):
    """Its rows, and what the reader has said."""
    said = []
    read = read_odometry(path, 0.05, said.append, mapping)
    return np.array([(one.time, one.speed, one.yaw_rate) for one in read], float), " ".join(said)


TWIST = "field.twist.twist"
ODOMETRY = {
    "timestamp,velocity,gyro_z": lambda *row: row,
    "time (s),Speed (km/h),YawRate [deg/s]": lambda t, v, w: (t, 3.6 * v, math.degrees(w)),
    "stamp,speed_mph,yaw_rate_dps": lambda t, v, w: (t, v / 0.44704, math.degrees(w)),
    "time,speed,yaw_rate\ns,km/h,deg/s": lambda t, v, w: (t, 3.6 * v, math.degrees(w)),
    "time_ms,linear_x,linear_y,angular_x,angular_z": lambda t, v, w: (1e3 * t, v, 9, 9, w),
    f"%time,{TWIST}.linear.x,{TWIST}.linear.y,{TWIST}.angular.z": lambda t, v, w: (
        1e9 * t,
        v,
        9,
        w,
    ),
    f"%time,field.header.stamp,{TWIST}.linear.x,{TWIST}.angular.z": lambda t, v, w: (
        *(1e9 * (t + 1.0), 1e9 * t, v, w),
    ),
    "header.stamp.sec,header.stamp.nanosec,twist.linear.x,twist.angular.z": lambda t, v, w: (
        *(t // 1, 1e9 * (t % 1), v, w),
    ),
    "GPS Week,GPS TOW (s),v,omega": lambda t, v, w: (*in_weeks(t), v, w),
}


@pytest.mark.parametrize("header", ODOMETRY)
def test_odometry_by_other_names_and_units(tmp_path, header):
    path = table(tmp_path / "wheels.csv", header, [ODOMETRY[header](*one) for one in WHEELS])
    rows, said = odometry_of(path)
    assert rows == pytest.approx(WHEELS, rel=0, abs=1e-6)
    assert "for speed" in said
    assert "ignored" not in said


def test_any_other_column_is_mapped_and_none_is_lost_in_silence(cli, short_drive, tmp_path):
    path = table(tmp_path / "wheels.csv", "time,tempo,gierrate", WHEELS * [1, 3.6, 1])
    rows, said = odometry_of(path, "speed=tempo:km/h")
    assert '"gierrate" is ignored; --column yaw_rate=TITLE' in said
    mapping = "speed=tempo:km/h;yaw_rate=gierrate"
    rows, said = odometry_of(path, mapping)
    assert rows == pytest.approx(WHEELS, rel=0, abs=1e-6)
    command = "check", short_drive / "ranges.csv", "--odometry", path
    assert '"tempo" times 0.27778 for speed' in cli(*command, "--column", "speed=tempo:km/h")[1]


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("time,vel,velocity", '"vel" and "velocity" could both be speed'),
        ("time,speed (furlongs),yaw_rate", 'the unit "furlongs"'),
        ("tow,speed,yaw_rate", "GPS time without its week"),
    ],
)
def test_what_is_ambiguous_says_why(tmp_path, header, words):
    with pytest.raises(InputError, match=words):
        odometry_of(table(tmp_path / "wheels.csv", header, WHEELS))


@pytest.mark.parametrize("cell", ["", "NaN"])
def test_an_empty_cell_costs_only_itself(tmp_path, cell):
    path = table(tmp_path / "wheels.csv", "time,speed,yaw_rate", WHEELS)
    path.write_text(path.read_text().replace(",3,", f",{cell},"))
    rows, said = odometry_of(path)
    assert np.array_equal(rows, np.where(WHEELS == 3.0, np.nan, WHEELS), equal_nan=True)
    assert "line 3: a value is empty or NaN" in said


def test_an_empty_yaw_rate_column_is_named(tmp_path):
    path = table(tmp_path / "wheels.csv", "time,speed,yaw_rate", WHEELS * [1, 1, np.nan])
    assert "yaw rate has no values" in odometry_of(path)[1]


def nmea(path):
    def sentence(body):
        return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"

    text = ""
    for time, north, east, up in PLACES:
        when = datetime.datetime.fromtimestamp(time, datetime.timezone.utc)
        place = f"43{north % 1 * 60:010.7f},N,001{-east % 1 * 60:010.7f},W"
        text += sentence(f"GNRMC,{when:%H%M%S}.00,A,{place},0.0,,{when:%d%m%y},,,A")
        text += sentence(f"GNGGA,{when:%H%M%S}.00,{place},4,12,0.8,{up - 50},M,50.0,M,,")
    path.write_text(text)


def solution(path):
    rows = (
        "{:.0f} {:.3f} {:.9f} {:.9f} {:.4f} 1 9 0.01 0.01 0.02\n".format(*in_weeks(time), *place)
        for time, *place in PLACES
    )
    path.write_text("%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m)\n" + "".join(rows))


def tum(path):
    np.savetxt(path, [(time, *degrees_to_ecef(*place), 0, 0, 0, 1) for time, *place in PLACES])


def bag(path):
    with BagWriter(path) as writer:
        for one in PLACES.tolist():
            writer.write(one[0], Sensors().message(Fix(*one)))


REFERENCES = {
    "short names": lambda path: table(path, "timestamp,lat,lon,height", PLACES),
    "GPS week": lambda path: table(
        path, "week,tow,Latitude (deg),Longitude (deg),h", [(*in_weeks(t), *x) for t, *x in PLACES]
    ),
    **{write.__name__: write for write in (nmea, solution, tum, bag)},
}


@pytest.mark.parametrize("form", REFERENCES)
def test_a_reference_in_any_form(tmp_path, form):
    REFERENCES[form](tmp_path / "reference")
    rows = np.array(read_reference(tmp_path / "reference", print))
    assert (np.abs(rows - PLACES) < [1e-3, 1e-8, 1e-8, 1e-3]).all()


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brief")
    write_drive(Scenario(duration=25.0, gnss_rate=1.0, parked=0.0, building_height=0.0), folder)
    return folder


def rmse_of(cli, out, *arguments):
    status, printed = cli("replay", *arguments, "--no-report", "--out", out)
    assert status == 0, printed
    return json.loads((out / "score.json").read_text())["rmse"]


def test_a_folder_a_tilde_an_imu_file_and_other_references(cli, brief, tmp_path, monkeypatch):
    files = brief / "ranges.csv", "--odometry", brief / "odometry.csv"
    clean = rmse_of(cli, tmp_path / "a", *files, "--truth", brief / "truth.csv", "--export=tum")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert rmse_of(cli, tmp_path / "b", *files, "--truth=~/a/truth.tum") == pytest.approx(
        clean, abs=0.002
    )
    folder = shutil.copytree(brief, tmp_path / "drive")
    wheels, truth = (
        np.loadtxt(brief / name, delimiter=",", skiprows=1)
        for name in ("odometry.csv", "truth.csv")
    )
    table(folder / "odometry.csv", "time,speed", wheels[:, :2])
    table(folder / "imu.csv", "time,gyro_x,gyro_z", wheels)
    table(folder / "truth.csv", "time,lat,lon", truth[:, :3])
    assert rmse_of(cli, tmp_path / "b", folder) == pytest.approx(clean, abs=0.002)


def test_replay_ends_with_the_faults_and_a_reference_in_gps_time(cli, brief, tmp_path):
    wheels, truth = (
        np.loadtxt(brief / name, delimiter=",", skiprows=1)
        for name in ("odometry.csv", "truth.csv")
    )
    command = "replay", brief, "--no-report", "--out", tmp_path
    assert "check" not in cli(*command)[1].replace(str(tmp_path), "")
    fast = table(tmp_path / "fast.csv", "time,speed,yaw_rate", wheels * [1, 3.6, 1])
    printed = cli(*command, "--odometry", fast)[1]
    assert "as if in km/h" in printed
    assert "`gsf-localization check`" in printed
    late = table(tmp_path / "late.csv", "time,lat,lon", truth[:, :3] + [18.0, 0, 0])
    assert "the reference seems to be in GPS time" in cli(*command, "--truth", late)[1]


@needs_shared
@pytest.mark.parametrize("by_the_shell", [False, True])
def test_several_navigation_files_follow_one_option(cli, tmp_path, by_the_shell):
    drive = DRIVES["berlin"]
    text = drive.input.read_text()
    (tmp_path / "few.obs").write_text("\n 16 ".join(text.split("\n 16 ")[:6]) + "\n")
    nav = drive.nav if by_the_shell else [drive.input.with_name("*.nav")]
    status, printed = cli("replay", "--nav", *nav, tmp_path / "few.obs", "--out", tmp_path)
    assert (status, ": 5 rows" in printed, "no ephemeris" in printed) == (0, True, False), printed
