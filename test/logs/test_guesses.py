"""A guess at a column or a file never spoils an input that worked without it."""

import shutil

import pytest
from drives import SHARED
from helpers import needs_shared

from gsf_localization import InputError
from gsf_localization.logs.csv_files import read_fixes, read_odometry, read_ranges
from gsf_localization.tools.drives import find_drives

CASE = SHARED / "cases" / "worked_in_470d645"


def odometry(tmp_path, titles, cells, mapping=""):
    (tmp_path / "file.csv").write_text(f"time,{titles}\n0,{cells}\n1,{cells}\n")
    said = []
    last = list(read_odometry(tmp_path / "file.csv", 0.05, said.append, mapping))[-1]
    return (last.speed, last.yaw_rate), " ".join(said)


@pytest.mark.parametrize(
    ("titles", "cells", "mapping", "right", "words"),
    [
        ("pulses,velocity", "40,7.2", "", (2.0, None), ""),
        ("pulses,vel,velocity", "40,7.2,x", "", (2.0, None), ""),
        ("pulses,velocity", "40,7.2", "speed=velocity", (7.2, None), ""),
        ("speed,speed (km/h),time_ms,ticks", "2,7.2,5,9", "", (2.0, None), ""),
        ("speed,yaw_rate,yawrate [deg/s]", "2,0.1,5.7", "", (2.0, 0.1), ""),
        ("speed,gyro_z,angular_z", "2,0.1,0.1", "", (2.0, None), "could both be yaw_rate"),
        ("speed,omega", "2,6", "", (2.0, 6.0), "--column yaw_rate= leaves that out"),
        ("speed,omega", "2,6", "yaw_rate=", (2.0, None), ""),
        ("speed,yaw_rate", "2,6", "yaw_rate=", (2.0, None), ""),
        ("speed,omega", "2,fast", "", (2.0, None), 'line 2 has "fast"'),
        ("speed,omega", "2,3000", "", (2.0, None), "is not taken for yaw_rate"),
        ("speed,omega (rpm)", "2,30", "", (2.0, None), 'the unit "rpm"'),
    ],
)
def test_odometry_columns(tmp_path, titles, cells, mapping, right, words):
    found, said = odometry(tmp_path, titles, cells, mapping)
    assert found == right
    assert words in said


def test_what_is_documented_or_chosen_must_hold_numbers(tmp_path):
    for titles, mapping in (("speed,yaw_rate", ""), ("speed,omega", "yaw_rate=omega")):
        with pytest.raises(InputError, match='"fast"'):
            odometry(tmp_path, titles, "2,fast", mapping)


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("ionosphere", "klobuchar"),
        ("ionosphere", -3),
        ("range_sigma", "low"),
        ("rangerate [m/s]", 1),
    ],
)
def test_a_foreign_column_of_ranges_is_left_out(tmp_path, title, cell):
    path, said = tmp_path / "ranges.csv", []
    path.write_text(f"time,satellite,x,y,z,pseudorange,cn0,{title}\n0,G01,2e7,0,0,2e7,40,{cell}\n")
    (epoch,) = read_ranges(path, said.append)
    assert (epoch.ionosphere, epoch.sigmas, epoch.range_rates) == (None, None, None)
    assert "is not taken for" in said[-1]


def test_a_foreign_column_of_positions_is_left_out(tmp_path):
    path = tmp_path / "truth.csv"
    path.write_text("time,latitude,longitude,altitude,accuracy\n0,48,11,500,good\n")
    assert [one.sigma for one in read_fixes(path, print)] == [0.0]


def test_a_sweep_finds_its_reference_and_its_odometry(short_drive, tmp_path):
    shutil.copy(short_drive / "ranges.csv", tmp_path)
    shutil.copy(short_drive / "truth.csv", tmp_path / "rtk_fix.csv")
    (drive,) = find_drives([tmp_path]).values()
    assert (drive.truth.name, drive.fixes) == ("rtk_fix.csv", None)
    (tmp_path / "rtk_fix.csv").rename(tmp_path / "truth.csv")
    (tmp_path / "can.csv").write_text("time,speed,lat,lon\n0,1,48,11\n")
    for name in ("left", "right"):
        (tmp_path / f"{name}.csv").write_text("time,omega\n0,1\n")
    (drive,) = find_drives([tmp_path]).values()
    assert (drive.truth.name, drive.odometry.name, drive.imu) == ("truth.csv", "can.csv", None)


@needs_shared
@pytest.mark.parametrize(
    ("ranges", "wheels", "options", "words"),
    [
        ("ranges", "pulses_and_velocity", (), ""),
        ("ranges", "two_gyro_names", (), "note: "),
        ("ranges", "wheel_omega", ("--column", "yaw_rate="), ""),
        ("ranges_with_own_ionosphere", "odometry", (), "note: "),
    ],
)
def test_the_files_that_worked_in_the_first_release(cli, tmp_path, ranges, wheels, options, words):
    files = CASE / f"{ranges}.csv", "--odometry", CASE / f"{wheels}.csv"
    status, text = cli("replay", *files, *options, "--no-report", "--out", tmp_path)
    assert (status, "fault" in text, "warning" in text) == (0, False, False), text
    assert words in text


def test_the_first_releases_defaults_are_named(cli, short_drive, tmp_path):
    (tmp_path / "old.yaml").write_text("output: {covariance_scale: 3.2, common_sigma: 1.5}")
    options = "--config", tmp_path / "old.yaml", "--no-report", "--out", tmp_path
    text = cli("replay", short_drive / "ranges.csv", *options)[1]
    assert text.count("version 0.1 had such defaults") == 1
