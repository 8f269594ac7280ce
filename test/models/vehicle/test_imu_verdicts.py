"""What is concluded of an IMU's units, mounting and health is right, or is taken back."""

import math

import numpy as np
import pytest
import real_robots
from helpers import events_of, needs_shared
from recorded_cases import Case

from gsf_localization import Localizer
from gsf_localization.models.vehicle.imu.rate_unit import RateUnit

MAST, POLE = {"antenna.x": 0.3, "antenna.z": 1.0}, {"antenna.z": 1.5}
UP = np.array((0.0, 0.0, 9.8))


@needs_shared
@pytest.mark.slow
def test_a_mower_that_is_tipped_keeps_its_radians():
    case = Case("imu_tipped_taken_for_degrees", MAST)
    assert "degrees, and are converted" not in events_of(case.rows)
    assert case.errors[case.between(58.0, 80.0)].max() < 0.3


@needs_shared
def test_a_robot_on_its_side_says_so():
    case = Case("rollover_reported_level", MAST)
    lying = case.during(41.0)
    assert all(abs(math.degrees(one.roll)) == pytest.approx(90.0, abs=5.0) for one in lying)
    assert all("tipped" in one.faults[0] for one in lying)
    assert case.errors[case.between(41.0)].max() < 0.2


@needs_shared
@pytest.mark.slow
def test_a_transform_that_is_a_quarter_turn_off_is_found_out():
    case = Case("imu_tf_yawed_90", MAST)
    assert "the IMU is not mounted as TF says" in events_of(case.rows)
    assert case.errors[case.between(40.0)].max() < 0.05


@needs_shared
def test_jolts_give_no_false_roll():
    assert np.degrees(np.abs(Case("imu_false_roll", POLE).column("roll"))).max() < 4.0


@needs_shared
@pytest.mark.slow
def test_a_driver_that_sends_each_sample_ten_times():
    case = Case("imu_repeats_samples", POLE)
    misses = np.hypot(
        case.column("pitch") - case.truth[:, 5], case.column("roll") - case.truth[:, 6]
    )
    assert not case.named("IMU")
    assert np.degrees(misses[case.between(12.0)]).max() < 1.0


@needs_shared
def test_rates_that_fit_no_unit_leave_the_imu_out():
    case = Case("imu_absurd_rates", POLE)
    assert {fault[:32] for row in case.rows for fault in row.faults} == {
        "the IMU's rates are too large fo"
    }
    assert case.errors[case.between(12.0)].max() < 0.3


@needs_shared
@pytest.mark.slow
def test_the_height_follows_the_pitch_up_a_car_park():
    case = Case("car_park_height", MAST)
    misses = np.abs(case.column("altitude") - case.truth[:, 3])
    assert misses.max() < 2.0
    assert (misses < 3.0 * np.sqrt([one.covariance[2, 2] for one in case.rows])).all()


def after(unit, seconds, rate, turn_rad_s):
    for _ in range(round(seconds / 0.1)):
        unit = unit.after_step(UP, np.array((0.0, 0.0, rate)), abs(rate), 0.1, turn_rad_s)
    return unit


def test_a_knock_that_passes_for_degrees_is_overturned_by_the_next_turn():
    knocked = after(RateUnit(), 0.3, 8.0, 0.0)
    assert knocked.in_degrees
    assert after(knocked, 5.0, 0.0, 0.0).in_degrees
    assert not after(knocked, 2.0, 0.4, 0.5).in_degrees


def test_degrees_are_confirmed_by_turns():
    assert after(after(RateUnit(), 0.3, 20.0, 0.35), 30.0, 9.0, 0.16).in_degrees


def test_one_absurd_sample_is_a_spike_and_sound_ones_clear_many():
    unit = RateUnit().after_sample((1e4, 0.0, 0.0))
    assert not unit.is_absurd
    for _ in range(100):
        unit = unit.after_sample((1e4, 0.0, 0.0))
    assert unit.is_absurd
    for _ in range(200):
        unit = unit.after_sample((0.1, 0.0, 0.0))
    assert not unit.is_absurd


@needs_shared
def test_a_robot_that_shakes_as_it_drives_is_not_at_rest():
    """The Husky, without its wheels. It drives at 1 m/s throughout this span."""
    localizer, zero = Localizer(), real_robots.load("husky_lot")[2]
    rests = []
    localizer.observer = lambda estimator, _: rests.append(
        estimator.track and estimator.track.odometry.imu.rest.is_at_rest
    )
    for one in real_robots.chosen("husky_lot", wheels=False, gaps=True):
        if one.time < zero + 65.0:
            localizer.add(one)
    assert len(rests) > 1000
    assert not any(rests[150:])
