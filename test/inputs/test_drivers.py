"""Drivers as they are: their clocks, frames, placeholders and sentences, on `../shared/cases`."""

import math
import subprocess
import sys

import numpy as np
import pytest
from drives import SHARED
from helpers import needs_shared

from gsf_localization.geodesy import wrap

pytestmark = needs_shared


class Replay:
    def __init__(self, cli, out, case, file, *options, truth="truth.csv"):
        folder = SHARED / "cases" / case
        self.status, self.text = cli("replay", folder / file, "--no-report", "--out", out, *options)
        if self.status:
            return
        self.rows = np.genfromtxt(
            out / "trajectory.csv", delimiter=",", names=True, dtype=None, encoding=None
        )
        if (folder / truth).exists():
            self._truth = np.genfromtxt(folder / truth, delimiter=",", names=True)
            self.seconds = self.rows["time"] - self._truth["time"][0]
            self.errors = 111_200.0 * np.hypot(self.off("latitude"), 0.669 * self.off("longitude"))
            self.degrees = np.degrees(np.abs(wrap(self.off("yaw"))))

    def off(self, name):
        """From 12 s on."""
        true = np.interp(self.rows["time"], self._truth["time"], np.unwrap(self._truth[name]))
        return (self.rows[name] - true)[self.seconds >= 12.0]


@pytest.fixture
def replay(cli, tmp_path):
    return lambda *arguments, **more: Replay(cli, tmp_path, *arguments, **more)


@pytest.mark.parametrize(
    ("case", "options", "remark"),
    [
        ("odom_stamps_since_boot", (), "odometry is stamped by a clock of its own"),
        ("odom_twist_in_world_frame", (), "twist is in a fixed frame"),
        ("odom_unstamped_twist", ("--set=bag.odometry_topic=/odom_vel",), "260 rows"),
        ("odom_steering_default_covariance", (), "covariance of 35 that never changes"),
        ("fix_status_unknown", (), "status is -2"),
    ],
)
def test_the_robot_keeps_its_track_through_the_outage(replay, case, options, remark):
    run = replay(case, "bag.mcap", *options)
    assert (len(run.rows), remark in run.text, "fault, for" in run.text) == (260, True, False), (
        run.text
    )
    assert run.errors.max() < 0.5 and np.median(run.degrees) < 5.0


@pytest.mark.parametrize("file", ["boot.mcap", "tai.mcap"])
@pytest.mark.slow
def test_an_imu_on_its_own_clock_is_used(replay, file):
    run = replay("imu_stamps_since_boot", file, "--set=antenna.z=1.5")
    assert "IMU is stamped by a clock of its own" in run.text and "left out" not in run.text
    assert np.degrees(np.hypot(run.off("roll"), run.off("pitch"))).max() < 1.0


@pytest.mark.slow
def test_odometry_whose_clock_is_behind_is_not_taken_for_late_fixes(replay, cli):
    run = replay("odom_clock_behind", "bag.mcap")
    assert np.median(run.errors[run.seconds[run.seconds >= 12.0] >= 20.0]) < 0.05
    text = cli("check", SHARED / "cases" / "odom_clock_behind" / "bag.mcap")[1]
    offset_s = float(text.split("odometry.time_offset: ")[1].split()[0])
    assert offset_s == pytest.approx(0.3, abs=0.05) and "fixes.time_offset" not in text, text


@pytest.mark.parametrize(
    ("file", "truth"),
    [("fix_velocity", "truth.csv"), ("vel_car", "truth_car.csv"), ("odometry_gps", "truth.csv")],
)
def test_gnss_is_not_taken_for_wheels(replay, file, truth):
    run = replay("gnss_velocity_as_wheels", f"{file}.mcap", truth=truth)
    words = "/odometry/gps (Odometry) is not used" if "gps" in file else "has a GNSS velocity"
    assert np.median(run.degrees) < 10.0 and words in run.text and "fault, for" not in run.text


def test_a_position_is_no_odometry_even_if_it_is_named(replay):
    run = replay(
        "gnss_velocity_as_wheels", "odometry_gps.mcap", "--set=bag.odometry_topic=/odometry/gps"
    )
    assert np.median(run.degrees) < 10.0 and "a position without an orientation" in run.text


def test_a_bare_twist_that_is_not_named_gets_a_note(replay):
    assert "set bag.odometry_topic=/odom_vel" in replay("odom_unstamped_twist", "bag.mcap").text


@pytest.mark.parametrize(
    ("case", "name"),
    [
        *(("heading_sentences", one) for one in ("hpr", "pashr", "psti", "uniheadinga")),
        *(("proprietary_fix_sentences", one) for one in ("bestnava_hpr", "ksxt", "paogi")),
    ],
)
def test_makers_sentences(replay, case, name):
    run = replay(case, f"{name}.nmea", *["--date=2025-06-15"] * (name == "paogi"))
    assert (len(run.rows), set(run.rows["solution"])) == (60, {"fixed"})
    last = run.rows[-1]
    assert (last["latitude"], last["longitude"]) == pytest.approx((48.0, 11.0), abs=1e-6)
    assert last["yaw"] == pytest.approx(2.20, abs=0.02) and run.rows["time"][0] == 1_750_000_000.0


def test_nav_pvat(replay):
    rows = replay("ubx_nav_pvat", "f9r.ubx").rows
    assert len(rows) == 120
    assert (rows["latitude"][0], rows["longitude"][0]) == pytest.approx(
        (51.26233, -23.69668), abs=1e-5
    )


def test_the_receivers_imu_and_ticks_are_used_unless_the_vehicle_has_its_own(cli, tmp_path):
    log = SHARED / "cases" / "ubx_esf_ignored" / "m8l.ubx"
    text = cli("check", log)[1]
    assert "211 IMU samples: used" in text and "190 tick counts: used" in text
    assert "IMU: 211 samples" in text and "no odometry" not in text
    (tmp_path / "own.csv").write_text("time,speed\n1,0\n")
    assert "190 tick counts: not used" in cli("check", log, "--odometry", tmp_path / "own.csv")[1]


@pytest.mark.parametrize(
    ("case", "file", "words"),
    [
        ("no_fix_wrong_cause", "no_fix.ubx", "the receiver has no fix, by 81"),
        ("no_fix_wrong_cause", "no_fix.mcap", "the receiver has no fix: 50"),
        ("bag_first_page_lost", "bag", "bag_0.db3: a damaged bag"),
    ],
)
def test_a_refusal_names_the_true_cause(replay, case, file, words):
    run = replay(case, file)
    assert (run.status, words in run.text) == (2, True), run.text


def test_a_time_column_of_another_name(replay):
    rows = replay("csv_time_column_unknown", "log.csv").rows
    assert len(rows) == 30 and math.isclose(rows["latitude"][-1], 48.0, abs_tol=1e-6)


def test_entities_are_refused(cli, tmp_path):
    script = SHARED / "cases" / "gpx_entities_memory" / "make.py"
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    status, text = cli("replay", tmp_path / "entities.gpx", "--out", tmp_path / "out")
    assert (status, "declares entities" in text) == (2, True)
