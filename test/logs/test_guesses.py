"""A guess at a column or a file never spoils an input that worked without it."""

import json
import shutil

import pytest
from drives import SHARED
from helpers import needs_shared
from limits import hold

from gsf_localization import Imu, InputError, Odometry, load_settings, read_log
from gsf_localization.logs.csv_files import read_fixes, read_odometry, read_ranges
from gsf_localization.tools.drives import find_drives, in_folder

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


def replayed_rmse(cli, folder, out, *options):
    files = folder / "fixes.csv", "--truth", folder / "truth.csv"
    options = [folder / one if one.endswith(".csv") else one for one in options]
    status, text = cli("replay", *files, *options, "--no-report", "--out", out)
    assert status == 0, text
    return json.loads((out / "score.json").read_text())["rmse"]


@needs_shared
@pytest.mark.parametrize(
    ("wheels", "imu", "setting"),
    [
        ("speed_gps", "imu_gps", "odometry.time_offset=-18"),
        ("speed", "imu_frd_nograv", "odometry.yaw_rate_factor=-1"),
        ("speed", "imu_2hz", "model=urban"),
        ("speed", "imu_both", "model=urban"),
    ],
)
def test_an_imu_file_that_gave_a_yaw_rate_still_does(cli, tmp_path, wheels, imu, setting):
    folder = SHARED / "cases" / "imu_csv_worked_in_1b5a08f"
    options = "--odometry", f"{wheels}.csv", "--imu", f"{imu}.csv", "--set", setting
    assert replayed_rmse(cli, folder, tmp_path, *options) < 3.0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("imu_clock", "stands_in"), [(0.0, False), (18.0, True)])
def test_the_odometrys_offset_moves_only_an_imu_on_its_clock(tmp_path, imu_clock, stands_in):
    times = [1.7e9 + 0.1 * count for count in range(20)]
    tables = {
        "fixes": ("latitude,longitude", 0.0, "48,11"),
        "speed": ("speed", 18.0, "1"),
        "imu": ("ax,ay,az,wx,wy,wz", imu_clock, "0,0,9.8,0,0,0.1"),
    }
    for name, (titles, clock, cells) in tables.items():
        rows = "".join(f"{time + clock:.1f},{cells}\n" for time in times)
        (tmp_path / name).write_text(f"time,{titles}\n{rows}")
    settings = load_settings(None, {"odometry.time_offset": -18.0})
    files = {"odometry": tmp_path / "speed", "imu": tmp_path / "imu"}
    log = list(read_log(tmp_path / "fixes", **files, settings=settings))
    assert [one.time for one in log if isinstance(one, Imu)] == pytest.approx(times, abs=1e-3)
    assert any(isinstance(one, Odometry) and one.yaw_rate for one in log) == stands_in


@needs_shared
def test_a_flag_for_rtk_leaves_no_position_out(cli, tmp_path):
    folder = SHARED / "cases" / "fix_column_zero_one"
    assert len(list(read_fixes(folder / "fixes.csv", print, ""))) == 35
    rmse = replayed_rmse(cli, folder, tmp_path, "--odometry", "odometry.csv")
    hold("fixes with a flag for RTK", {"rmse": rmse})


@pytest.mark.parametrize(
    ("title", "mapping", "moves", "count"),
    [("fix", "", 1, 6), ("fix", "", 0, 2), ("fix", "quality=fix", 1, 2), ("quality", "", 1, 2)],
)
def test_a_flag_means_no_fix_if_it_is_named_so_or_the_position_is_stale(
    tmp_path, title, mapping, moves, count
):
    rows = (f"{at},48.{at * moves + 1},11,{int(at < 2)}\n" for at in range(6))
    (tmp_path / "fixes.csv").write_text(f"time,latitude,longitude,{title}\n{''.join(rows)}")
    assert len(list(read_fixes(tmp_path / "fixes.csv", print, mapping))) == count


def test_a_gpx_or_kml_file_in_a_folder_displaces_nothing(cli, short_drive, tmp_path):
    for name in ("ranges.csv", "odometry.csv", "truth.csv"):
        shutil.copy(short_drive / name, tmp_path)
    assert cli("replay", tmp_path, "--export", "gpx", "--no-report", "--out", tmp_path)[0] == 0
    (tmp_path / "boundary.kml").write_text("<kml><Document/></kml>")
    shutil.copy(tmp_path / "trajectory.gpx", tmp_path / "phone.gpx")
    shutil.copy(tmp_path / "trajectory.gpx", tmp_path / "truth.gpx")

    def taken():
        drive = in_folder(tmp_path)
        return drive.input.name, drive.truth.name

    assert taken() == ("ranges.csv", "truth.csv")
    (tmp_path / "ranges.csv").unlink()
    (tmp_path / "truth.csv").rename(tmp_path / "fixes.csv")
    assert taken() == ("fixes.csv", "truth.gpx")
    (tmp_path / "fixes.csv").unlink()
    (tmp_path / "boundary.kml").unlink()
    assert taken() == ("phone.gpx", "truth.gpx")
