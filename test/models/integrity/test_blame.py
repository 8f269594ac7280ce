"""The sensor that is at fault gets the blame, and no verdict is for ever."""

import math
from dataclasses import replace

import faults
import numpy as np
import pytest
import real_robots
import subsets
from drives import judged, track
from helpers import events_of, faults_of, needs_shared, rmse, simulated, yaw_errors
from limits import LIMITS, cases, hold
from recorded_cases import Case

from gsf_localization import Fix, Localizer, Odometry
from gsf_localization.geodesy import wrap
from gsf_localization.tools.score import score_places

MAST = {"antenna.x": 0.3, "antenna.z": 1.0}
BARN = {"antenna.x": 0.3, "antenna.z": 0.9, "odometry.reversing": False}
ROBOT = {"ranges": False, "tunnel": (0, 0), "vehicle": "differential", "cruise_speed": 0.7}
RTK, PLAIN = ROBOT | {"fixes": ((0.0, "fixed"),)}, ROBOT | {"fixes": ((0.0, "single"),)}


@needs_shared
@pytest.mark.slow
def test_honest_poor_fixes_leave_the_wheels_alone():
    case = Case("barn_poor_fixes", BARN)
    barn = case.between(122.0, 270.0)
    assert not (case.named("speed") or case.named("yaw rate"))
    assert case.degrees[barn].max() < 15.0
    assert case.errors[barn].max() < 3.0


@needs_shared
@pytest.mark.slow
def test_an_imu_does_not_spoil_a_lidar():
    assert Case("barn_imu_spoils_lidar", BARN).errors.max() <= 0.45


@needs_shared
@pytest.mark.slow
def test_a_ferry_gets_its_lag_back():
    case = Case("ferry_plain_fixes", MAST)
    found = next(at for at, row in zip(case.seconds, case.rows, strict=True) if row.faults)
    assert case.named("speed is stuck at zero", until=58.0)
    assert case.errors[case.between(found + 3.0)].max() < 3.0


@needs_shared
def test_a_robot_that_was_turned_round_while_off():
    case = Case("turned_round_while_off", MAST)
    is_known = case.column("heading_chance") > 0.75
    assert case.degrees[is_known & (case.driven_m > 2.0)].max() < 10.0
    assert is_known[-1]


@needs_shared
def test_a_frozen_heading_is_left_out_and_named():
    case = Case("heading_frozen", MAST)
    assert case.degrees[case.between(5.0)].max() < 5.0
    assert case.named("the heading is frozen", until=30.0)
    assert not (case.named("speed") or case.named("yaw rate"))


@needs_shared
def test_an_encoders_reset_does_not_turn_the_heading():
    case = Case("odom_reset_spike")
    assert case.degrees[case.between(10.0)].max() < 10.0


@needs_shared
def test_a_base_that_has_moved_stays_a_warning():
    case = Case("base_moves_1m5", MAST)
    assert all(row.faults for row in case.during(45.5))
    assert "GNSS has jumped" in case.rows[-1].faults[0]
    assert (case.column("protection_level") > case.errors).all()


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", cases("robot"))
def test_real_robots(name):
    figures = real_robots.run(name)
    if "in_gaps" in (wanted := LIMITS[f"robot: {name}"]) or "imu_in_gaps" in wanted:
        figures = figures | {"in_gaps": real_robots.run(name, gaps=True)["rmse"]}
    if "imu_in_gaps" in wanted:
        without = real_robots.run(name, imu=False, gaps=True)["rmse"]
        figures["imu_in_gaps"] = figures["in_gaps"] / without
    hold(f"robot: {name}", figures)


@needs_shared
@pytest.mark.slow
def test_a_phone_that_holds_its_fix_beside_creeping_odometry_is_not_frozen():
    assert "frozen" not in faults_of(track(real_robots.chosen("tst_vins")))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 6, 9])
def test_a_slice_of_the_simulated_subsets(seed):
    for pair in subsets.simulated(seed):
        figures = {"share_of_allowed_rmse": pair.share_of_allowed_rmse, "named": pair.named}
        hold("one more sensor", figures, f"{pair.drive}, {pair.had}, and {pair.added}")


def own_rmse(measurements, truth):
    places = [
        (one.time, one.latitude, one.longitude, one.altitude)
        for one in measurements
        if isinstance(one, Fix)
    ]
    return score_places(np.array(places), truth).figures["rmse"]


@pytest.mark.parametrize("seed", [2, 3])
def test_fixes_among_buildings_are_improved_on_and_the_wheels_kept(seed):
    measurements, truth = simulated(**PLAIN, seed=seed, walls=True, gnss_rate=2.0)
    estimates = track(measurements)
    assert rmse(estimates, truth) < own_rmse(measurements, truth)
    assert not any(map(real_robots.blames_odometry, estimates))


def test_fixes_that_run_away_faster_than_the_robot_can_go_are_not_followed():
    measurements, truth = simulated(**PLAIN, duration=110.0, gnss_rate=2.0)

    def away_m(seconds):
        return 12.0 * min(max(seconds - 70.0, 0.0), 8.0) * math.exp(-max(seconds - 78.0, 0.0) / 2.0)

    estimates = track(
        replace(one, latitude=one.latitude + away_m(one.time - truth[0, 0]) / 111_100.0)
        if isinstance(one, Fix)
        else one
        for one in measurements
    )
    score = judged(estimates, truth)
    assert score.figures["maximum"] < 20.0
    assert max(abs(one.speed) for one in estimates[20:]) < 3.0
    assert "the fixes do not fit the track" in faults_of(estimates)


def test_the_track_follows_first_fixes_that_settle():
    measurements, truth = simulated(**PLAIN, duration=20.0)
    estimates = track(
        replace(
            one,
            latitude=one.latitude + 150.0 * math.exp((truth[0, 0] - one.time) / 0.6) / 111_100.0,
        )
        if isinstance(one, Fix)
        else one
        for one in measurements
    )
    assert judged(estimates, truth, (truth[0, 0] + 5.0, math.inf)).figures["maximum"] < 8.0


def test_the_ellipse_follows_the_stated_sigma_under_an_open_sky():
    measurements, truth = simulated(**PLAIN, duration=90.0, gnss_rate=2.0)
    figures = judged(track(measurements), truth, (truth[0, 0] + 30.0, math.inf)).figures
    assert figures["semi_major"] < 6.0
    assert figures["inside"] > 85.0


def test_a_speed_whose_scale_wanders_still_carries_the_vehicle_through_an_outage():
    scene = PLAIN | {"vehicle": "car", "cruise_speed": 10.0, "gnss_rate": 1.0, "duration": 150.0}
    measurements, truth = simulated(**scene | {"tunnel": (120.0, 145.0)})
    estimates = track(
        replace(one, speed=one.speed * (1.0 + 0.2 * math.sin((one.time - truth[0, 0]) / 9.0)))
        if isinstance(one, Odometry)
        else one
        for one in measurements
    )
    figures = judged(estimates, truth, (truth[0, 0] + 120.0, math.inf)).figures
    assert figures["maximum"] < 40.0
    assert figures["beyond"] == 0.0


def test_a_speed_of_the_wrong_sign_for_a_while_does_not_turn_the_heading_round():
    measurements, truth = simulated(**RTK | {"vehicle": "car", "turns": False}, duration=50.0)
    broken = faults.speed_times(-1.0)(measurements, truth[0, 0] + 30.0, truth[0, 0] + 34.0)
    assert yaw_errors(track(broken), truth, after=10.0).max() < 10.0


def test_the_saved_state_knows_that_the_speed_has_a_sign():
    """So a robot that was turned round while off is not taken to reverse."""
    (before, truth), first = simulated(**RTK, duration=52.0, heading=0.0), Localizer()
    for one in before:
        first.add(one)
    saved = first.saved_state()._replace(is_parked=True)
    assert truth[:, 5].min() < -0.3
    latitude, longitude, _ = saved.antenna
    scene = {"latitude": latitude, "longitude": longitude, "heading": saved.yaw + math.pi}
    (after, truth), second = simulated(**RTK | scene, duration=8.0), Localizer()
    second.restore(saved)
    for one in after:
        second.add(one)
    assert abs(wrap(second.estimate().yaw - truth[-1, 4])) < 0.2


@pytest.mark.slow
def test_a_jump_after_a_long_outage_is_held_off():
    scene = {"seed": 2, "duration": 440.0, "gnss_rate": 1.0, "building_height": 0.0}
    measurements, truth = simulated(**scene, tunnel=(80.0, 380.0))
    back = truth[0, 0] + 380.0
    estimates = track(faults.displaced(500.0)(measurements, back, back + 15.0))
    assert rmse(estimates, truth, back) < 30.0
    assert "do not fit the track" in events_of(estimates)


@pytest.mark.parametrize("driver", ["ublox", "septentrio", "novatel"])
def test_a_float_fix_is_called_float_and_lowers_no_protection_level(driver):
    solutions = (0.0, "fixed"), (15.0, "float"), (25.0, "none")
    estimates = track(simulated(**RTK | {"fixes": solutions}, driver=driver, duration=28.0)[0])
    zero = estimates[0].time
    assert {one.solution for one in estimates if 5.0 < one.time - zero < 15.0} == {"fixed"}
    assert {one.solution for one in estimates if 15.0 < one.time - zero < 25.0} == {"float"}
    assert min(one.protection_level for one in estimates if one.time > zero + 5.0) > 0.64
