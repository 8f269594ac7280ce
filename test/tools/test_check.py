"""`check` names each fault that is put into a drive, and its parameter file cures it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from drives import DRIVES
from helpers import RECEIVERS, needs_shared

from gsf_localization import load_settings
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.tools.simulate import write_drive


def arguments(drive, odometry=None):
    nav = [word for path in drive.nav for word in ("--nav", path)]
    return "check", drive.input, *nav, "--odometry", odometry or drive.odometry


def rewritten(source, path, change):
    rows = change(np.loadtxt(source, delimiter=",", skiprows=1))
    np.savetxt(path, rows, "%.6f", ",", header="time,speed,yaw_rate", comments="")
    return path


# The change to rows of time, speed and yaw rate; the words; and the cure.
FAULTS = {
    "GPS time": (lambda rows: rows + np.array([18.0, 0, 0]), ["GPS time"], {"time_offset": -18.0}),
    "time zone, km/h": (
        lambda rows: rows * [1, 3.6, 1] + [7200.0, 0, 0],
        ["no overlap", "time zone (+2 h)", "km/h"],
        {"time_offset": -7200.0, "speed_factor": 1 / 3.6},
    ),
    "delay, mirrored": (
        lambda rows: rows * [1, 1, -1] + [1.2, 0, 0],
        ["a delay", "mirrored"],
        {"time_offset": -1.2, "yaw_rate_factor": -1.0},
    ),
    "gap, degrees": (
        lambda rows: rows[abs(rows[:, 0] - rows[0, 0] - 110.0) > 10.0] * [1, 1, 57.3],
        ["odometry has 1 gap(s), the longest 20.", "in degrees"],
        {"yaw_rate_factor": 1 / 57.3},
    ),
}


@pytest.fixture(scope="module")
def berlin_at_1_hz(tmp_path_factory):
    drive, path = DRIVES["berlin"], tmp_path_factory.mktemp("berlin") / "rover.obs"
    head, *epochs = re.split(r"(?m)^(?= 16 +0?6 +0?6 )", drive.input.read_text())
    path.write_text(head + "".join(epochs[::5]))
    return replace(drive, input=path)


@needs_shared
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_a_fault_in_berlin_is_named_and_cured(cli, tmp_path, berlin_at_1_hz, fault):
    change, words, cure = FAULTS[fault]
    odometry = rewritten(DRIVES["berlin"].odometry, tmp_path / "odometry.csv", change)
    status, text = cli(*arguments(berlin_at_1_hz, odometry), "--out", tmp_path / "cure.yaml")
    problems = text.split("Problems\n")[1].split("\n\n")[0]
    assert status == 1
    assert all(word in problems for word in words), text
    assert len(problems.splitlines()) == len(words), text
    assert text.endswith((tmp_path / "cure.yaml").read_text())
    for name, value in cure.items():
        found = getattr(load_settings(tmp_path / "cure.yaml").odometry, name)
        assert found == pytest.approx(value, abs=0.2 if name == "time_offset" else 1e-4)


@needs_shared
@pytest.mark.slow
def test_berlin_raises_no_alarm(cli):
    status, text = cli(*arguments(DRIVES["berlin"]))
    assert (status, "No problems." in text) == (0, True), text


@needs_shared
@pytest.mark.slow
def test_tokyos_speed_is_late(cli, tmp_path):
    head, *rows = DRIVES["tokyo"].input.read_text().splitlines(keepends=True)
    at_1_hz = set(list(dict.fromkeys(row.partition(",")[0] for row in rows))[::5])
    path = tmp_path / "ranges.csv"
    path.write_text(head + "".join(row for row in rows if row.partition(",")[0] in at_1_hz))
    text = cli(*arguments(replace(DRIVES["tokyo"], input=path)), "--out", tmp_path / "cure.yaml")[1]
    assert "s late against GNSS: a delay" in text
    assert load_settings(tmp_path / "cure.yaml").odometry.time_offset == pytest.approx(
        -0.65, abs=0.15
    )


@needs_shared
def test_missing_ephemerides(cli):
    for log in (RECEIVERS / "ubx-rawx-only" / "F9T-L2-5min.ubx.gz", DRIVES["berlin"].input):
        status, text = cli("check", log)
        assert (status, "ephemerides are missing" in text) == (1, True)


@pytest.mark.slow
def test_the_parameter_file_makes_a_faulty_drive_sound(cli, tmp_path):
    write_drive(Scenario(duration=60.0), tmp_path)
    odometry = rewritten(
        tmp_path / "odometry.csv",
        tmp_path / "bad.csv",
        lambda rows: rows * [1, 2.237, -1] - [18, 0, 0],
    )
    command = "check", tmp_path / "ranges.csv", "--odometry", odometry
    assert "mph" in cli(*command, "--out", tmp_path / "cure.yaml")[1]
    assert cli(*command, "--config", tmp_path / "cure.yaml")[0] == 0


@pytest.mark.slow
def test_the_antennas_place_is_found_and_written(cli, tmp_path):
    scenario = Scenario(duration=120.0, gnss_rate=2.0, building_height=0.0, antenna=(2.0, 0.0, 0.0))
    write_drive(scenario, tmp_path / "drive")
    text = cli("check", tmp_path / "drive", "--out", tmp_path / "cure.yaml")[1]
    assert load_settings(tmp_path / "cure.yaml").antenna.x == pytest.approx(2.0, abs=0.4), text


def test_a_bags_topics_are_listed(cli, short_drive):
    text = cli("check", short_drive / "bag")[1]
    assert "topic /wheel/odometry: 401 of nav_msgs/msg/Odometry (used)" in text
    assert "gnss.input: ranges" in text
