"""CSV and YAML as people save them, limits, and what an error leaves behind."""

import codecs
import datetime
import gzip
import json
import os
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from gsf_localization import Epoch, InputError, load_settings, read_log
from gsf_localization.files import staged
from gsf_localization.logs.reference import read_reference
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.logs.xml_tracks import read_track


def joined(rows, delimiter=",", ending="\n"):
    return "".join(delimiter.join(row) + ending for row in rows)


def with_times(change):
    return lambda rows: joined([rows[0], *([change(row[0]), *row[1:]] for row in rows[1:])])


def iso(zone_hours):
    zone = datetime.timezone(datetime.timedelta(hours=zone_hours))
    return with_times(
        lambda text: (
            datetime.datetime.fromtimestamp(float(text), zone).isoformat().replace("+00:00", "Z")
        )
    )


SAVED_AS = {
    "byte-order mark": lambda rows: codecs.BOM_UTF8 + joined(rows).encode(),
    "UTF-16": lambda rows: joined(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: joined(rows).encode("utf-16-be"),
    "CRLF": lambda rows: joined(rows, ending="\r\n"),
    "CR": lambda rows: joined(rows, ending="\r"),
    "decimal commas": lambda rows: joined(rows, ";").replace(".", ","),
    "tabs": lambda rows: joined(rows, "\t"),
    "other case": lambda rows: joined(rows).swapcase(),
    "header in words": lambda rows: joined(rows).replace("_rate", " Rate"),
    "blanks": lambda rows: joined(rows, " , ", " \n"),
    "quotes": lambda rows: joined([[f'"{cell}"' for cell in row] for row in rows]),
    "empty rows": lambda rows: joined(rows, ending="\n\n,,\n"),
    "title": lambda rows: "Fahrt über Land, time 3\n\n".encode("cp1252") + joined(rows).encode(),
    "other columns": lambda rows: joined([["note", *row[::-1]] for row in rows]),
    "unsorted": lambda rows: joined([rows[0], *random.Random(1).sample(rows[1:], len(rows) - 1)]),
    "repeated": lambda rows: joined(rows + rows),
    "ISO 8601": iso(0),
    "ISO 8601 with a zone": iso(-3.5),
    "milliseconds": with_times(lambda text: text.replace(".", "")),
    "nanoseconds": with_times(lambda text: text.replace(".", "") + "000000"),
    "gzip": lambda rows: gzip.compress(joined(rows).encode()),
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def content_of(folder):
    read = read_log(folder / "ranges.csv", odometry=folder / "odometry.csv")
    measurements = [
        (one.time, sorted(zip(one.satellites, one.pseudoranges, one.range_rates, strict=True)))
        if isinstance(one, Epoch)
        else one
        for one in read
    ]
    return measurements, read_reference(folder / "truth.csv", print)


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_table_reads_the_same_however_it_was_saved(short_drive, tmp_path, form):
    for path in short_drive.glob("*.csv"):
        rows = [line.split(",") for line in path.read_text().splitlines()]
        write(tmp_path / path.name, SAVED_AS[form](rows))
    assert content_of(tmp_path) == content_of(short_drive)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,speed\n1,2\n2,fast\n", 'line 3: speed "fast" is not a number'),
        ("time,speed\n1,nan\n", "line 2: a value is empty or NaN"),
        ("time,speed\n1,5,2,5\n", "line 2: 4 cells under 2 names (decimal commas need semicolons)"),
        ("time;speed\n1;1.234,5\n", "thousands separators"),
        ("time,speed\n1,2\n1,3\n", "line 3: the same time as line 2, with other values"),
        ("time,speed\n01/02/2024 10:00,2\n", "neither Unix time nor ISO 8601"),
        ("time,speed\n1.7E+09,2\n", "lost its digits"),
        ("time,speed\n1700000000,2\n1700000000500,2\n", "other rows are in seconds"),
        ("time,speed,speed\n1,2,3\n", "appears twice"),
        ("time,tempo\n1,2\n", 'no column "speed" or "pulses"'),
        ("time,speed,yaw_rate\n1,2,3\n2,2", "cut off"),
        ("time,speed\n", "no rows"),
        ("", "empty"),
        ("time,speed\n1,2\n", "no time in common"),
        pytest.param("time,speed\n" + "1" * 70_000, "longer than 65536 characters", id="long line"),
        pytest.param(
            gzip.compress(b"time,speed\n" + (b" " * 60_000 + b"\n") * 400), "limit", id="bomb"
        ),
        (b"PK\x03\x04abc", "workbook"),
    ],
)
def test_bad_input_is_named_and_earlier_results_stay(cli, short_drive, tmp_path, text, words):
    (tmp_path / "out").mkdir()
    earlier = write(tmp_path / "out" / "trajectory.csv", "earlier")
    odometry = write(tmp_path / "wheels.csv", text)
    status, printed = cli(
        "replay", short_drive / "ranges.csv", "--odometry", odometry, "--out", earlier.parent
    )
    assert (status, printed.count("\n")) == (2, 1)
    assert "wheels.csv" in printed
    assert words in printed
    assert list(earlier.parent.iterdir()) == [earlier]
    assert earlier.read_text() == "earlier"


def test_too_many_satellites_are_refused(tmp_path):
    rows = "".join(f"1,{system}{prn},2e7,0,0,2e7,40\n" for system in "GEC" for prn in range(10, 99))
    with pytest.raises(InputError, match="line 202: more than 200 satellites"):
        list(
            read_log(
                write(tmp_path / "ranges.csv", "time,satellite,x,y,z,pseudorange,cn0\n" + rows)
            )
        )


def test_pulses_become_speed(short_drive, tmp_path):
    odometry = write(tmp_path / "odometry.csv", "time,pulses\n10,99\n10.5,40\n10.75,-5\n")
    read = list(read_log(short_drive / "ranges.csv", odometry=odometry))
    assert [one.speed for one in read[:3]] == [None, 4.0, -1.0]


def test_replay_writes_the_contracts_columns_and_a_score(cli, short_drive, tmp_path):
    files = ("--odometry", short_drive / "odometry.csv", "--truth", short_drive / "truth.csv")
    status, printed = cli("replay", short_drive / "ranges.csv", *files, "--out", tmp_path)
    header = (tmp_path / "trajectory.csv").read_text().splitlines()[0]
    track, truth = (
        read_trajectory(tmp_path / "trajectory.csv"),
        np.array(read_reference(files[3], print)),
    )
    north = (track["latitude"] - truth[:, 1]) * 111_110.0
    east = (track["longitude"] - truth[:, 2]) * 111_500.0 * np.cos(np.radians(truth[:, 1]))
    rmse = json.loads((tmp_path / "score.json").read_text())["rmse"]
    assert status == 0
    assert header.startswith("time,latitude,longitude,altitude,yaw,speed,cov_ee,cov_en,cov_nn,")
    assert rmse == pytest.approx(np.sqrt(np.mean(east**2 + north**2)), rel=0.01)
    assert f"{rmse:.2f} m" in printed


def test_simulate_is_seeded(cli, tmp_path):
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        assert cli("simulate", "--seed", seed, "--duration", 2, "--out", tmp_path / name)[0] == 0
    a, b, c = ((tmp_path / name / "ranges.csv").read_bytes() for name in "abc")
    assert a == b != c


YAML = "/**:\n  ros__parameters:\n    model: paper\n    output:\n      rate: 12.5\n"


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + YAML.encode(),
        YAML.replace("\n", "\r\n").encode("utf-16"),
        YAML.upper(),
        YAML.replace("  ", "\t").replace(".", ","),
        "# Réglages\n\n".encode("cp1252") + YAML.encode(),
        YAML.replace("/**", "/car/any_name") + "other_node:\n  ros__parameters:\n    colour: red\n",
        "output.rate: '12.5'\nmodel: paper\nmodel: paper\nuse_sim_time: true",
    ],
)
def test_a_parameter_file_reads_the_same_however_it_was_saved(tmp_path, content):
    expected = load_settings(None, {"model": "paper", "output.rate": 12.5})
    assert load_settings(write(tmp_path / "any.yaml", content)) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "model: urban\noutput:\n  rat: 3",
            'line 3: unknown setting "output.rat"; the nearest is "output.rate"',
        ),
        ("filter.mixands: 5000", "not within 1 to 1000"),
        ("filter.mixands: 2.5", "not a whole number"),
        ("ranges.sigma: .nan", "not a number"),
        ("ranges.alpha: 1,000", "decimal or a thousands comma"),
        ("model: urban\nmodel: paper", "set twice"),
        ("# nothing", "expected names with values"),
        ("model: [urban", "not valid YAML"),
        ("a: &a [*a]\nb: &b {c: *b}", "unknown setting"),
    ],
)
def test_a_bad_parameter_file_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=r"any\.yaml") as caught:
        load_settings(write(tmp_path / "any.yaml", text))
    assert words in str(caught.value)


def test_the_shipped_parameter_files_are_valid():
    shipped = {
        path.stem: load_settings(path) for path in Path(__file__).parents[2].glob("config/*.yaml")
    }
    assert shipped["vehicle"] == load_settings()
    assert shipped["paper"] == load_settings(None, {"model": "paper"})
    for name in ("raw", "ublox", "ublox_dgnss", "novatel", "rtcm"):
        assert shipped[name].gnss.input == name


def test_the_scratch_of_a_killed_save_goes_and_that_of_a_running_one_stays(tmp_path):
    (tmp_path / ".partial-dead" / ".old-bag").mkdir(parents=True)
    (tmp_path / ".partial-empty").mkdir()
    os.utime(tmp_path / ".partial-empty", (0, 0))
    with staged(tmp_path) as running:
        (running / "a").touch()
        with staged(tmp_path) as other:
            (other / "b").touch()
    assert sorted(one.name for one in tmp_path.iterdir()) == ["a", "b", "bag"]


def test_xml_that_is_not_read_costs_no_memory(tmp_path):
    point = '<trkpt lat="48" lon="11"><time>2024-07-03T10:00:00Z</time>{}</trkpt>'
    with gzip.open(path := tmp_path / "a.gpx.gz", "wt") as file:
        file.write(f"<gpx>{'<x>text</x>' * 30_000}{point.format('<x/>' * 30_000)}</gpx>")
    tracemalloc.start()
    fixes, (_, most) = read_track(path, print), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(fixes) == 1 and most < 600_000, "a tree of these elements has ten times that"
    (tmp_path / "deep.gpx").write_text("<gpx>" + "<x>" * 200)
    with pytest.raises(InputError, match="deeper than 100"):
        read_track(tmp_path / "deep.gpx", print)


@pytest.mark.parametrize(
    ("option", "name", "text", "words"),
    [
        ("--imu", "imu.csv", "time,ax,ay,az,wx,wy\n1,0,0,9,0,0\n", 'no column "wz"'),
        ("--config", "a.yaml", "antenna:\n  x: 1\n\ty: 2\n", "line 3: indented with a tab"),
        ("--fixes", "b.csv", "when,latitude,longitude\n1,48,11\n", "--column time=TITLE"),
    ],
)
def test_further_causes(cli, tmp_path, option, name, text, words):
    (tmp_path / "fixes.csv").write_text("time,latitude,longitude\n1,48,11\n")
    (tmp_path / name).write_text(text)
    status, said = cli(
        "replay", tmp_path / "fixes.csv", option, tmp_path / name, "--out", tmp_path / "o"
    )
    assert (status, words in said) == (2, True), said
