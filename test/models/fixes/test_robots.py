"""Small robots as they are, on their receivers' own RTK fixes: never worse than those."""

import math
from dataclasses import replace

import faults
import numpy as np
import own_fixes
import pytest
import robots
from drives import judged, track
from helpers import angle_between, at_epochs, events_of, needs_shared, simulated
from limits import cases, hold
from recorded_cases import CASES, Case

from gsf_localization import Fix, Localizer, Odometry, load_settings
from gsf_localization.geodesy import degrees_to_ecef, ecef_to_degrees
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.measurements import Hint, in_time_order
from gsf_localization.simulator.scenario import Leg

RTK = {"ranges": False, "fixes": ((0.0, "fixed"),), "tunnel": (0, 0), "duration": 70.0}
MOWER = RTK | {"cruise_speed": 0.5, "vehicle": "differential"}


@needs_shared
def test_the_first_metres_at_1_hz():
    case = Case("rtk_1hz_first_metres")
    assert [one.solution for one in case.rows] == ["fixed"] * 40
    assert case.errors.max() < 0.1


@needs_shared
def test_a_robot_that_is_carried():
    case = Case("rtk_carried")
    assert case.errors.max() < 0.2
    assert case.named("speed is stuck at zero")
    assert case.degrees[case.seconds > 55.0].max() < 10.0


@needs_shared
def test_the_covariance_at_sound_fixes():
    for row in Case("rtk_fix_covariance").during(15.0):
        assert row.covariance.diagonal()[:2].max() < 0.05**2
        assert row.protection_level < 1.0


@needs_shared
def test_a_frozen_fix():
    case = Case("rtk_fix_frozen")
    assert case.named("the fix is frozen", until=50.0)
    assert case.errors.max() < 0.2


@needs_shared
@pytest.mark.slow
def test_float_fixes():
    assert np.mean(Case("rtk_float").errors ** 2) ** 0.5 < 0.2


@needs_shared
@pytest.mark.parametrize("name", ["rtk_skid_steer", "rtk_spot_turn_speed_only"])
def test_turns_on_the_spot(name):
    case = Case(name)
    assert case.errors.max() < 0.2
    assert case.degrees[case.since_turn_m > 3.0].max() < 10.0
    assert ("the yaw rate is 1.5 times" in events_of(case.rows)) == (name == "rtk_skid_steer")


@needs_shared
def test_wheels_that_spin():
    case = Case("rtk_wheels_spin")
    assert case.named("speed disagrees with GNSS")
    assert not case.named("km/h")
    assert max(abs(one.speed) for one in case.during(40.0, 65.0)) < 0.1


@needs_shared
@pytest.mark.parametrize("overrides", [{"fixes.time_offset": -0.15}, {}])
def test_fixes_that_are_stamped_on_arrival(overrides):
    assert np.median(Case("fix_stamped_on_arrival", overrides).errors) < 0.05


@needs_shared
@pytest.mark.parametrize(
    ("status", "options"),
    [(2, ()), (1, ()), (0, ()), (0, ("--set", "fixes.trust_covariance=true"))],
)
def test_each_drivers_status(cli, tmp_path, status, options):
    folder = CASES / "rtk_status_of_drivers"
    files = folder / f"status{status}.mcap", "--truth", folder / "truth.csv"
    text = cli("replay", *files, *options, "--no-report", "--out", tmp_path)[1]
    rmse, rows = (
        float(text.split("RMSE")[1].split()[0]),
        read_trajectory(tmp_path / "trajectory.csv"),
    )
    if status or options:
        assert (set(rows["solution"]), rmse <= 0.02) == ({5.0}, True)
    else:
        assert ("fixes.trust_covariance" in text, rmse < 0.1) == (True, True)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "setting", "right"),
    [
        ("rtk_skid_steer", "odometry.yaw_rate_factor", 1 / 1.5),
        ("fix_stamped_on_arrival", "fixes.time_offset", -0.15),
    ],
)
def test_check_measures_the_scale_and_the_delay(cli, tmp_path, name, setting, right):
    files = CASES / name / "fixes.csv", "--odometry", CASES / name / "odometry.csv"
    status, text = cli("check", *files, "--out", tmp_path / "cure.yaml")
    assert (status, f"{setting} corrects" in text) == (1, True)
    assert float(text.split(f"{setting}: ")[1].split()[0]) == pytest.approx(right, abs=0.02)
    assert cli("check", *files, "--config", tmp_path / "cure.yaml")[0] == 0


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", cases("fixes"))
def test_real_drives_over_their_whole_length(name):
    hold(f"fixes: {name}", own_fixes.run(name)[1].figures)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(one, marks=pytest.mark.slow) for one in range(4, 16))]
)
def test_a_slice_of_the_simulated_robots(seed):
    result = robots.run(seed)
    assert result.passes, result


def test_a_sideways_speed_carries_a_robot_through_an_outage():
    legs = Leg(15.0, 0.5), Leg(2.0, 0.0), Leg(12.0, 0.0, lateral_speed=0.5), Leg(9.0, 0.5)
    scene = MOWER | {"vehicle": "holonomic", "legs": legs, "tunnel": (21.0, 36.0), "duration": 40.0}
    measurements, truth = simulated(**scene)
    estimates = track(measurements)
    assert judged(estimates, truth).errors.max() < 0.4
    assert max(one.lateral_speed for one in estimates) == pytest.approx(0.5, abs=0.03)
    assert not any(one.faults for one in estimates)


@pytest.mark.parametrize("scene", [{}, {"ranges": True, "fixes": (), "building_height": 0.0}])
def test_a_step_of_the_speed_teaches_no_scale(scene):
    """The drive is cut so that it goes from rest to full speed at once."""
    scene = RTK | {"turns": False, "cruise_speed": 5.0, "parked": 10.0, "scale_error": 0.0} | scene
    measurements, truth = simulated(**scene | {"duration": 30.0, "slope": 0.0})
    zero, step = truth[0, 0], truth[0, 0] + 10.0
    wheels = [
        Odometry(one.time, 5.0 * (one.time > step), 0.0)
        for one in measurements
        if isinstance(one, Odometry)
    ]
    ecef = np.array([degrees_to_ecef(*row[1:4]) for row in truth])
    along = (ecef[-1] - ecef[0]) / np.linalg.norm(ecef[-1] - ecef[0])
    gnss = []
    for one, place in zip(
        (one for one in measurements if not isinstance(one, Odometry)), ecef, strict=True
    ):
        shift = ecef[0] + along * 5.0 * max(one.time - step, 0.0) - place
        if isinstance(one, Fix):
            there = ecef_to_degrees(
                degrees_to_ecef(one.latitude, one.longitude, one.altitude) + shift
            )
            gnss.append(Fix(one.time, *there, one.sigma))
        else:
            lines = (one.positions - place) / np.linalg.norm(one.positions - place, axis=1)[:, None]
            faster = 5.0 * (one.time > step) - np.interp(one.time, truth[:, 0], truth[:, 5])
            ranges, rates = (
                one.pseudoranges - lines @ shift,
                one.range_rates - lines @ along * faster,
            )
            gnss.append(replace(one, pseudoranges=ranges, range_rates=rates))
    estimates = track(sorted(wheels + gnss, key=in_time_order))
    assert all(abs(one.odometer_scale - 1.0) < 0.015 for one in estimates if one.time > zero + 14.0)


@pytest.mark.slow
def test_a_skid_steered_robot_with_a_base_knows_its_yaw():
    scene = {
        "vehicle": "skid_steered",
        "cruise_speed": 0.5,
        "yaw_rate_scale": 1.5,
        "gnss_rate": 2.0,
    }
    sky = {"building_height": 0.0, "base_distance": 1000.0, "duration": 90.0}
    measurements, truth = simulated(**scene, **sky)
    pairs = at_epochs(track(measurements), truth)[30:]
    errors = np.array([angle_between(one.yaw, row[4]) for one, row in pairs])
    sigmas = np.array([one.covariance[3, 3] ** 0.5 for one, _ in pairs])
    assert np.median(errors) < 0.06
    assert np.mean(errors > 3.0 * sigmas) < 0.05


def displaced(drive, metres, since, until):
    measurements, truth = simulated(**drive)
    inject = faults.false_fixes if drive.get("fixes") else faults.displaced
    return inject(metres)(measurements, truth[0, 0] + since, truth[0, 0] + until), truth


JUMPS = [
    (MOWER | {"duration": 160.0, "gnss_rate": 1.0, "vehicle": "car", "turns": False}, 40.0),
    ({"duration": 160.0, "gnss_rate": 1.0, "building_height": 0.0, "cruise_speed": 2.0}, 300.0),
]


@pytest.mark.parametrize(("drive", "metres"), JUMPS)
def test_a_jump_stays_a_warning_until_it_is_undone(drive, metres):
    measurements, truth = displaced(drive, metres, 45.0, 145.0)
    estimates = track(measurements)
    score = judged(estimates, truth)
    assert score.errors[100] == pytest.approx(metres, rel=0.1)
    assert all(one.faults and one.protection_level > metres * 0.95 for one in estimates[46:145])
    assert score.errors[149:].max() < 0.05 * metres
    assert not estimates[-1].faults


@pytest.mark.parametrize(("drive", "metres"), JUMPS)
def test_an_initial_pose_accepts_a_jump(drive, metres):
    (measurements, truth), localizer = displaced(drive, metres, 45.0, math.inf), Localizer()
    for one in measurements:
        if one.time < truth[90, 0]:
            localizer.add(one)
    now = localizer.estimate()
    assert "GNSS has jumped" in now.faults[0]
    localizer.hint(Hint(now.time, degrees_to_ecef(*now.antenna), now.yaw, 0.5, 0.26))
    later = [row for one in measurements if one.time >= truth[90, 0] for row in localizer.add(one)]
    assert not any(one.faults for one in later[4:])


def test_a_small_jump_between_rtk_fixes_stays_a_warning_too():
    estimates = track(displaced(JUMPS[0][0], 1.5, 45.0, math.inf)[0])
    assert all(one.faults and one.protection_level > 1.4 for one in estimates[45:])
    assert estimates[-1].solution == "fixed"


def test_a_fix_that_a_driver_sends_ten_times_is_one_fix():
    measurements, truth = simulated(**MOWER | {"gnss_rate": 1.0, "duration": 30.0})
    fixes = [one for one in measurements if isinstance(one, Fix)]
    again = [replace(one, time=one.time + 0.1 * at) for one in fixes for at in range(1, 10)]
    estimates = track(sorted(measurements + again, key=in_time_order))
    assert judged(estimates, truth).errors.max() < 0.1
    assert not any(one.faults for one in estimates)


def test_ordinary_fixes_stay_clear_of_the_warning():
    measurements, _ = simulated(**RTK | {"fixes": ((0.0, "single"),), "gnss_rate": 1.0})
    limit = load_settings().diagnostics.warn_level
    assert (
        np.percentile([one.protection_level for one in track(measurements)[20:]], 80) < 0.8 * limit
    )
