"""Ordinary inputs with one oddity each, and others of their kinds."""

import functools
import gzip
import operator
import shlex

import numpy as np
import pytest
from drives import SHARED
from helpers import RTCM, UBX, needs_shared

from gsf_localization import read_log
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.gnss.formats.framing import Framer, rtcm_checksum
from gsf_localization.logs.trajectory import read_trajectory

pytestmark = needs_shared
CASES = SHARED / "cases"
GOOGLE = degrees_to_ecef(37.422578, -122.081678, -28.0)
"""Where the Android log was taken, by its publisher."""
# The rows, the most median error in m, the least satellites near the end, and the first row's time.
RIGHT = {
    "android_gnsslogger": (62, 5.0, 6, "2016-06-30"),
    "constellation_lost_silently": (30, 2.5, 38, ""),
    "constellation_offset": (60, 3.5, 12, "2024-04-01"),
    "doppler_sign_reversed": (40, 2.5, 40, "2022-12-13"),
    "nav_rinex212": (30, 2.5, 6, "2020-06-24"),
    "nav_spare_field": (30, 2.5, 8, "2020-06-24"),
    "nav_unix_compress": (30, 2.5, 8, "2020-06-24"),
    "nmea_before_raw": (20, 2.5, 25, "2023-09-19"),
    "rinex2_seconds_format": (30, 2.5, 8, "2020-06-24"),
    "rinex_default_time_system": (40, 2.5, 15, "2022-12-13T01:09:05"),
    "rinex_joined_files": (40, 2.5, 40, "2022-12-13"),
    "rinex_scale_factor": (40, 2.5, 40, "2022-12-13"),
    "rinex_short_strength_column": (20, 3.0, 8, "2020-06-24"),
    "ros1_ublox_bag": (20, 2.5, 25, "2023-09-19"),
    "rtcm_glonass_ends_epoch": (59, 2.5, 17, "2022-12-13"),
    "rtcm_last_message_missing": (54, 2.5, 46, "2022-12-13"),
    "rtcm_one_message_an_epoch": (54, 2.5, 46, "2022-12-13"),
    "rtcm_wrong_era": (70, 2.5, 33, "2018-07-14"),  # by its 1013, 1020, 1042 and 1046 alike
}


@pytest.mark.parametrize(
    "case", [pytest.param(one, marks=[pytest.mark.slow] * ("rtcm" in one)) for one in RIGHT]
)
def test_each_case_gives_its_right_result(cli, tmp_path, monkeypatch, case):
    rows, limit, satellites, when = RIGHT[case]
    text = (CASES / case / "CASE.txt").read_text()
    monkeypatch.chdir(CASES / case)
    arguments = shlex.split(text.split("gsf-localization replay")[1].split("--out")[0])
    assert cli("replay", *arguments, "--no-report", "--out", tmp_path)[0] == 0
    track = read_trajectory(tmp_path / "trajectory.csv")
    given = text.partition("Reference ECEF:")[2].split()[:3]
    plane = TangentPlane(np.array(given, float) if given else GOOGLE)
    places = zip(track["latitude"], track["longitude"], track["altitude"], strict=True)
    errors = [np.hypot(*plane.to_local(degrees_to_ecef(*one))[:2]) for one in places]
    assert len(errors) >= rows
    assert np.median(errors) <= limit
    assert track["satellites"][-2] >= satellites
    assert str(np.datetime64(round(track["time"][0]), "s")).startswith(when)
    assert abs(track["speed"][-1]) < 0.5
    status, printed = cli("check", *arguments)
    problem = {"doppler_sign_reversed": "wrong sign", "rinex_short_strength_column": "damaged"}
    assert problem.get(case, "GNSS:") in printed
    assert status == 1 if case in problem else "baud" not in printed


@pytest.mark.parametrize("dated_by", [1013, 1020, 1042, 1046])
def test_any_full_date_overrules_the_gps_week(tmp_path, dated_by):
    """In this stream the GPS ephemerides are for the next week, and name the present one."""
    frames = Framer().feed((CASES / "rtcm_wrong_era" / "base.rtcm3").read_bytes(), last=True)
    kept = (dated_by, 1019, 1074, 1084, 1094, 1114, 1124)
    data = b"".join(one for _, one in frames if int.from_bytes(one[3:5], "big") >> 4 in kept)
    (tmp_path / "log").write_bytes(data)
    with pytest.warns(UserWarning, match="is tracked"):
        days = {str(np.datetime64(int(one.time), "s"))[:10] for one in read_log(tmp_path / "log")}
    assert days == {"2018-07-14"}


def test_a_base_stations_rtcm_is_not_the_vehicles_track(cli, tmp_path):
    log = CASES / "base_rtcm_taken_as_rover" / "rover.ubx"
    for command in (("replay", log, "--out", tmp_path), ("check", log)):
        text = cli(*command)[1]
        assert "only the receiver's own fixes are used" in text
        assert "a base station's, 319 m from" in text
        assert "enable UBX-RXM-RAWX" in text
    track = read_trajectory(tmp_path / "trajectory.csv")
    assert (track["latitude"][-1], track["longitude"][-1]) == pytest.approx(
        (45.065772, 7.659061), abs=2e-5
    )


def rtcm_frames(*without):
    frames = [frame for _, frame in Framer().feed(RTCM.read_bytes(), last=True)]
    return [one for one in frames if int.from_bytes(one[3:5], "big") >> 4 not in without]


@pytest.mark.slow
@pytest.mark.parametrize("without", [(), (1005,)])
@pytest.mark.parametrize(
    ("minutes", "quality", "is_base"),
    [("26.4063", 1, False), ("26.7063", 1, True), ("26.4063", 0, True)],
)
def test_rtcm_is_judged_by_the_nmea_beside_it(cli, tmp_path, minutes, quality, is_base, without):
    body = f"GNGGA,010922.00,34{minutes},N,13224.8875,E,{quality},12,0.6,200.0,M,33.0,M,,".encode()
    sentence = b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))
    (tmp_path / "log").write_bytes(sentence.join(rtcm_frames(*without)))
    result, text = cli("replay", tmp_path / "log", "--no-report", "--out", tmp_path)
    assert result == 0 or is_base
    assert ("a base station's" in text) == is_base


@pytest.mark.slow
def test_a_base_of_another_day_is_named_and_changes_nothing(cli, tmp_path):
    (tmp_path / "log").write_bytes(UBX.read_bytes() + b"".join(rtcm_frames()))
    assert len(list(read_log(tmp_path / "log"))) == len(list(read_log(UBX)))
    (tmp_path / "log").write_bytes(UBX.read_bytes() + b"".join(rtcm_frames()) + UBX.read_bytes())
    assert (
        "the base station's measurements are not of this time" in cli("check", tmp_path / "log")[1]
    )


@pytest.mark.slow
def test_two_stations_in_one_stream_are_not_mixed(cli, tmp_path):
    data = b""
    for frame in rtcm_frames():
        other = bytearray(frame[:-3])
        other[5] ^= 1
        other[40:50] = bytes(10)
        is_gps_msm7 = int.from_bytes(frame[3:5], "big") >> 4 == 1077
        data += frame + (other + rtcm_checksum(other)) * is_gps_msm7
    (tmp_path / "log").write_bytes(data)
    mixed, plain = (list(read_log(one))[-1].pseudoranges for one in (tmp_path / "log", RTCM))
    assert (mixed == plain).all()
    assert "59 RTCM messages of a second station" in cli("check", tmp_path / "log")[1]


def test_a_phase_that_overflows_its_field_costs_no_range(tmp_path):
    folder = CASES / "rinex_short_strength_column"
    text = (folder / "rover.obs").read_text().replace(" 110078836.389", "*" * 14)
    (tmp_path / "log").write_text(text)
    with pytest.warns(UserWarning, match="G05 1C"):
        assert (
            "G05"
            in next(iter(list(read_log(tmp_path / "log", nav=[folder / "rover.nav"])))).satellites
        )


@pytest.mark.slow
def test_a_constellation_without_ephemerides_is_named(cli, tmp_path):
    (tmp_path / "log").write_bytes(b"".join(rtcm_frames(1045, 1046)))
    for command in (("replay", "--out", tmp_path), ("check",)):
        text = cli(*command, tmp_path / "log")[1]
        assert "Galileo is tracked (9 satellites) but not used" in text
        assert "GPS is tracked" not in text


def test_a_cure_is_true_of_its_input(cli, tmp_path):
    (tmp_path / "short").write_bytes(UBX.read_bytes()[:12_000])
    text = cli("replay", tmp_path / "short", "--out", tmp_path)[1]
    assert "they are arriving" in text
    assert "enable" not in text
    header = (CASES / "nav_spare_field" / "rover.obs").read_text().partition("END OF HEADER")
    (tmp_path / "empty").write_text("".join(header[:2]) + "\nrubbish\n")
    text = cli("replay", tmp_path / "empty", "--out", tmp_path)[1]
    assert "no epoch that can be read" in text
    assert "no epoch starts here" in text


def test_joined_navigation_files_and_a_packed_observation_file_are_read(tmp_path):
    ncompress = pytest.importorskip("ncompress", reason="ncompress is not installed")
    folder = CASES / "nav_rinex212"
    gps = (CASES / "nav_spare_field" / "rover.20n").read_bytes()
    (tmp_path / "nav").write_bytes(gzip.compress(gps + (folder / "rover.20e").read_bytes()))
    (tmp_path / "obs").write_bytes(ncompress.compress((folder / "rover.obs").read_bytes()))
    assert len(list(read_log(tmp_path / "obs", nav=[tmp_path / "nav"]))) == 30
