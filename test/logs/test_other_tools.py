"""Files from other receivers and tools: read, or named as what they are."""

import json
import struct
import warnings
from functools import reduce
from operator import xor

import numpy as np
import pytest
from drives import SHARED, track
from helpers import distance, needs_shared
from rosbags.rosbag1 import Writer

from gsf_localization import Fix, InputError, Odometry, load_settings, read_log
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.trajectory import read_trajectory

CASES = SHARED / "cases"
EXPORTS = CASES / "exports_of_other_tools"


def read(path, overrides=None, **options):
    """The measurements, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = list(read_log(path, settings=load_settings(None, overrides), **options))
    return found, " ".join(str(one.message) for one in caught)


def table_of(measurements):
    names = {Fix: ("latitude", "longitude", "altitude", "sigma"), Odometry: ("speed", "yaw_rate")}
    return np.array(
        [[one.time, *(getattr(one, name) for name in names[type(one)])][:3] for one in measurements]
    )


def sentences(*bodies):
    return b"".join(b"$%b*%02X\r\n" % (one, reduce(xor, one)) for one in map(str.encode, bodies))


@needs_shared
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        *(("nmea_gns/gns_rmc.nmea", 189), ("nmea_gns/gns_zda.nmea", 189)),
        *(("nmea_talkers/in.nmea", 189), ("nmea_talkers/bd.nmea", 189)),
        *(("nmea_beside_binary/unicore.log", 38), ("bag_nmea_sentences/sentences.bag", 189)),
    ],
)
def test_nmea_in_any_dress_is_fixed(cli, tmp_path, name, rows):
    status, said = cli("replay", CASES / name, "--no-report", "--out", tmp_path)
    lines = (tmp_path / "trajectory.csv").read_text().splitlines()[1:]
    assert (status, len(lines), "warning" in said) == (0, rows, False)
    assert all(",fixed," in line for line in lines)
    assert read_trajectory(tmp_path / "trajectory.csv")["altitude"] == pytest.approx(500.0, abs=0.1)


@needs_shared
def test_nmea_among_unknown_binary_is_read_wherever_it_is_cut(tmp_path):
    data = (CASES / "nmea_beside_binary" / "receiver.log").read_bytes()
    for start in range(0, 4000, 100):
        (tmp_path / "cut").write_bytes(data[start:])
        assert format_of(tmp_path / "cut") == "receiver"
    estimates = track(read(CASES / "nmea_beside_binary" / "receiver.log")[0])
    assert len(estimates) == 30
    assert estimates[-1].antenna[:2] == pytest.approx((47.661960, -122.326364), abs=5e-5)


@needs_shared
def test_septentrios_cartesian_and_novatels_ascii_fixes():
    estimates = track(read(CASES / "sbf_pvt_cartesian" / "receiver.sbf")[0])
    assert len(estimates) == 58
    assert (
        np.median([distance(one, (3803640.76, -148798.15, 5100638.08)) for one in estimates]) < 3.0
    )
    (only,) = track(read(CASES / "novatel_ascii" / "bestpos.gps")[0])
    assert only.antenna == pytest.approx((51.116370, -114.038271, 1042.8447), abs=1e-6)
    with pytest.raises(InputError, match=r"NovAtel ASCII.*binary"):
        read(CASES / "novatel_ascii" / "range.gps")


def test_heights_that_may_be_above_sea_level_or_absent_are_named(tmp_path):
    rmc = "GPRMC,12000{}.00,A,4800.0,N,01100.0,E,0.0,0.0,150625,,,R"
    gga = "GPGGA,12000{}.00,4800.0,N,01100.0,E,1,12,1.0,453.0,M,,M,,"
    for forms, words in (((rmc, gga), "no geoid separation"), ((rmc,), "no height")):
        (tmp_path / "log").write_bytes(
            sentences(*(one.format(at) for at in range(4) for one in forms))
        )
        fixes, said = read(tmp_path / "log")
        assert words in said
        assert fixes[-1].is_rtk == (len(forms) == 1)


def test_a_receivers_date_goes_before_the_hosts():
    decoder = StreamDecoder()
    decoder.nmea.host_time = 1e9
    gga = "GPGGA,12000{}.00,4800.0,N,01100.0,E,1,12,1.0,453.0,M,47.0,M,,"
    records = list(
        decoder.feed(sentences(gga.format(0), gga.format(1), "GPZDA,120001.00,15,06,2025,,"))
    )
    assert records[-1].time == 1_749_988_801 + 18


@needs_shared
@pytest.mark.parametrize(
    "name", ["t_date_time.csv", "t_ros2echo.csv", "t_track.gpx", "t_track.kml", "t_ucenter.csv"]
)
def test_tracks_of_other_tools(name):
    (ours, _), (clean, _) = read(EXPORTS / name), read(EXPORTS / "t_clean.csv")
    assert table_of(ours) == pytest.approx(table_of(clean), abs=1e-6, rel=0)
    assert [(one.altitude, one.sigma) for one in ours] == [(one.altitude, 0.0) for one in clean]


@needs_shared
@pytest.mark.parametrize("name", ["o_excel_serial.csv", "o_ros2echo.csv"])
def test_odometry_of_other_tools(name):
    ours, clean = (
        read(EXPORTS / "t_clean.csv", odometry=EXPORTS / one)[0] for one in (name, "o_clean.csv")
    )
    assert table_of(ours) == pytest.approx(table_of(clean), abs=1e-6, rel=0)


def test_columns_can_be_named_by_number(tmp_path):
    (tmp_path / "bare.csv").write_text("1,1700000000,11.5,48.25\n2,1700000001,11.5,48.25\n")
    with pytest.raises(InputError, match="by number"):
        read(tmp_path / "bare.csv")
    fixes, _ = read(tmp_path / "bare.csv", {"csv.columns": "time=2;latitude=4;longitude=3"})
    assert table_of(fixes).tolist() == [[1.7e9, 48.25, 11.5], [1.7e9 + 1, 48.25, 11.5]]


def test_seconds_of_the_day_are_not_taken_for_days(tmp_path):
    (tmp_path / "f.csv").write_text("time,lat,lon\n45244.90,48,11\n45244.91,48,11\n")
    assert read(tmp_path / "f.csv")[0][0].time == 45244.9


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "#N/A"])
@pytest.mark.parametrize("column", range(4))
def test_a_spreadsheets_error_costs_at_most_its_row(tmp_path, cell, column):
    rows = [[str(1_700_000_000 + at), "48", "11", "500"] for at in range(3)]
    rows[1][column] = cell
    (tmp_path / "f.csv").write_text(
        "\n".join(map(",".join, [["time,latitude,longitude,altitude"], *rows]))
    )
    fixes, said = read(tmp_path / "f.csv")
    assert (len(fixes), "line 3" in said) == (2 + (column == 3), True)


@pytest.mark.parametrize(
    ("title", "bad", "good", "place"),
    [
        *(("field.status.status", "-1", "0", "47,10"), ("fix_type", "1", "3", "47,10")),
        *(("quality", "0", "4", "47,10"), ("other", "0", "0", "0,0")),
    ],
)
def test_rows_without_a_fix_are_counted_and_left_out(tmp_path, title, bad, good, place):
    rows = [
        f"{at},{bad},{place}" if at in (1, 2, 4) else f"{at},{good},48,11" for at in range(1, 7)
    ]
    (tmp_path / "f.csv").write_text("\n".join([f"time,{title},lat,lon", *rows]))
    fixes, said = read(tmp_path / "f.csv")
    assert [one.time for one in fixes] == [3, 5, 6]
    assert "line 2: no fix" in said
    assert "3 such rows" in said


def test_a_simulators_track_may_begin_at_zero_zero(tmp_path):
    (tmp_path / "f.csv").write_text("time,lat,lon\n1,0,0\n2,0,0.00001\n")
    assert len(read(tmp_path / "f.csv")[0]) == 2


@needs_shared
def test_the_case_of_rows_without_a_fix(cli, tmp_path):
    case = CASES / "rows_without_a_fix"
    lines = (case / "fixes.csv").read_text().splitlines(keepends=True)
    (tmp_path / "cut.csv").write_text("".join(lines[:1] + lines[11:]))
    assert read(case / "fixes.csv")[0] == read(tmp_path / "cut.csv")[0]
    status, said = cli("check", case / "fixes.csv", "--odometry", case / "odometry.csv")
    assert (status, "10 such rows" in said) == (1, True)


def test_our_own_gpx_and_bag_come_back(cli, tmp_path):
    cli("simulate", "--own-fixes", "--duration", 8, "--out", tmp_path)
    exports = "--export", "gpx", "--export", "bag"
    cli("replay", tmp_path / "fixes.csv", *exports, "--no-report", "--out", tmp_path / "a")
    truth = "--truth", tmp_path / "a" / "trajectory.gpx", "--no-report", "--out", tmp_path / "b"
    for source, most_m in ((tmp_path / "fixes.csv", 0.01), (tmp_path / "a" / "output_bag", 0.3)):
        assert cli("replay", source, *truth)[0] == 0
        assert json.loads((tmp_path / "b" / "score.json").read_text())["rmse"] <= most_m


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"type": "FeatureCollection"}', "GeoJSON"),
        (b"<!DOCTYPE html><html>", "HTML"),
        (b"\xaa\x44\xb5\0\0\0\0\0" * 9, "Unicore binary"),
        (b"ULog\x01\x12\x35\0\0\0\0", "ULog"),
        (b"header:\n  stamp:\n    sec: 1\n", "topic echo"),
        (b"<kml><Placemark><LineString/></Placemark></kml>", "a line has none"),
        (b'<gpx><trkpt lat="x" lon="1"><time>1</time></trkpt></gpx>', "point 1"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, content, words):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "file")


def test_raw_gnss_of_an_unread_type_is_named(cli, tmp_path):
    with Writer(tmp_path / "raw.bag") as writer:
        kind = "gnss_comm/msg/GnssMeasMsg"
        writer.write(
            writer.add_connection("/meas", kind, msgdef="uint32 x", md5sum="0" * 32),
            1,
            struct.pack("I", 1),
        )
    assert "raw GNSS as gnss_comm" in cli("replay", tmp_path / "raw.bag", "--out", tmp_path)[1]
