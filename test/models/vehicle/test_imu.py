"""Roll and pitch, a tilted antenna, and driving on without wheels."""

import math
from dataclasses import replace

import imu_mishaps
import inertial
import numpy as np
import pytest
import slopes
from drives import judged, track
from helpers import events_of, needs_shared, rmse, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from limits import hold
from transforms3d.euler import euler2mat

from gsf_localization import Fix, Imu, InputError, Localizer, Odometry
from gsf_localization.logs.trajectory import columns_of, read_trajectory
from gsf_localization.models.vehicle.imu import attitude
from gsf_localization.models.vehicle.imu.samples import Increment
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.settings import AntennaSettings
from gsf_localization.simulator.scenario import Leg

slow = pytest.mark.slow
CAR = {"ranges": False, "fixes": ((0.0, "single"),), "gnss_rate": 2.0, "imu_rate": 50.0}
angles = st.floats(-0.6, 0.6)


@given(angles, angles, st.floats(-3.0, 3.0))
def test_the_lever_is_the_whole_rotation_and_its_slopes_are_near_the_true_ones(roll, pitch, yaw):
    antenna, tilt = AntennaSettings(0.7, -0.3, 1.6), Tilt(roll, pitch)
    level, height = tilt.lever(antenna)
    flat = level * np.exp(1j * yaw)
    assert (flat.real, flat.imag, height) == pytest.approx(
        euler2mat(roll, pitch, yaw) @ (0.7, -0.3, 1.6)
    )
    numeric = [
        (euler2mat(*change, yaw) - euler2mat(0, 0, yaw)) @ (0.7, -0.3, 1.6)
        for change in 1e-6 * np.eye(2)
    ]
    assert Tilt().slopes(antenna, np.array([yaw]))[0] == pytest.approx(
        1e6 * np.array(numeric).T, abs=1e-4
    )


def test_the_predictions_jacobian_is_the_numeric_one():
    step = Increment(0.1, 0.1, np.array((1.0, 0.5, 9.6)), np.array((0.02, -0.05, 0.2)), 0.0, 0.0)
    known = attitude.Mounting(np.array((1.0, 0.0, 0.0)), np.array((0.0, 0.0, 1.0)), 0.01)
    first = attitude.Attitude.begun(step._replace(time=0.0), step.force, known)
    first.mean[attitude.VELOCITY] = 8.0, 0.3, 0.1
    plain = first._replace(covariance=0.0 * first.covariance).predicted(step)
    for state in (1, *range(3, 12), 16):
        change = np.eye(attitude.SIZE)[state] * 1e-4
        moved = first._replace(mean=first.mean + change).predicted(step).mean - plain.mean
        grown = first._replace(covariance=np.outer(change, change)).predicted(step).covariance
        column = (grown - plain.covariance)[state]
        assert column / math.sqrt(column[state]) == pytest.approx(moved, abs=6e-6)


@pytest.mark.parametrize(
    "name", ["mower, IMU in TF", pytest.param("mower, IMU mounted askew and unknown", marks=slow)]
)
def test_a_mower_on_a_hillside_with_an_imu(name):
    figures = slopes.run(name)
    assert figures["most"] < 0.05
    assert figures["tilt"] < 0.7
    assert figures["inside"] > 85.0


def test_without_an_imu_the_slope_is_learnt_and_the_ellipse_covers_it_until_then():
    measurements, truth = slopes.simulated(replace(slopes.MOWER, heading=0.0, duration=70.0))
    estimates = track(measurements, slopes.antenna_of(slopes.MOWER))
    first_side = judged(estimates, truth, (truth[0, 0] + 8.0, truth[0, 0] + 20.0)).figures
    assert first_side["rmse"] > 0.25
    assert (first_side["inside"], first_side["beyond"]) == (100.0, 0.0)
    assert slopes.scored(estimates, truth)["most"] < 0.15


@slow
@pytest.mark.parametrize("name", [name for name in slopes.CASES if "tractor" in name])
def test_a_swaying_antenna_keeps_its_fix(name):
    figures = slopes.run(name)
    assert figures["fixed"] > 99.0
    assert figures["inside"] > 85.0
    assert figures["rmse"] < (0.12 if "no IMU" in name else 0.06)


@slow
@pytest.mark.parametrize("seed", range(6))
def test_any_mounting_carries_a_car_without_wheels_through_a_tunnel(seed):
    """It may leave its parking place backwards, and it may have raw data."""
    mounting = tuple(np.random.default_rng(seed).uniform(-3.0, 3.0, 3))
    legs = (Leg(8.0, -1.5, 0.05), Leg(2.0, 0.0)) * (seed % 2)
    scene = CAR if seed < 4 else {"imu_rate": 50.0, "gnss_rate": 2.0, "building_height": 0.0}
    measurements, truth = simulated(
        **scene, seed=seed, duration=150.0, tunnel=(130.0, 150.0), imu_mounting=mounting, legs=legs
    )
    estimates = track([one for one in measurements if not isinstance(one, Odometry)])
    figures = slopes.scored(estimates, truth, 130.0)
    assert figures["rmse"] < 5.0
    assert figures["inside"] > 85.0
    assert figures["tilt"] < 1.0


def test_without_wheels_it_knows_when_it_stands():
    legs = Leg(12.0, 8.0), Leg(6.0, 4.0, 0.07), Leg(12.0, 9.0), Leg(60.0, 0.0)
    measurements, truth = simulated(**CAR, duration=75.0, tunnel=(31.0, 99.0), legs=legs)
    estimates = track([one for one in measurements if not isinstance(one, Odometry)])
    assert estimates[-1].time > truth[-1, 0] - 1.5
    assert estimates[-1].speed == pytest.approx(0.0, abs=0.01)
    assert rmse(estimates, truth, truth[-1, 0] - 10.0) < 4.0


@pytest.mark.slow
def test_the_gyro_takes_over_from_wheels_that_skid_and_they_take_over_when_it_stops():
    scenario = replace(
        slopes.MOWER, duration=70.0, imu_rate=50.0, hillside=0.0, tunnel=(45.0, 99.0)
    )
    measurements, truth = slopes.simulated(scenario)
    end = truth[0, 0] + 44.0
    kept = [one for one in measurements if not (isinstance(one, Imu) and one.time > end)]
    estimates = track(kept, slopes.antenna_of(scenario))
    assert next(one for one in estimates if one.time > end - 1.0).yaw_rate_scale == pytest.approx(
        1.0, abs=0.03
    )
    assert estimates[-1].yaw_rate_scale == pytest.approx(1.0 / 1.5, abs=0.1)
    assert abs(math.remainder(estimates[-1].yaw - truth[-1, 4], math.tau)) < 0.35
    assert "the IMU has stopped coming" in estimates[-1].faults


WORDS = {
    "in g": "in g",
    "in degrees": "in degrees",
    "gravity removed": "no gravity",
    "gyro mirrored": "yaw rate disagrees",
    "frozen": "frozen",
    "stops": "stopped",
}


@slow
@pytest.mark.parametrize("seed", range(len(imu_mishaps.KINDS)))
def test_each_fault_of_the_imu_is_named_or_does_no_harm(seed):
    result = imu_mishaps.run(seed)
    assert WORDS.get(result.kind, "") in " ".join(result.events)
    figures = {"share_of_allowed_rmse": result.ratio, "silent_s": result.silent_s}
    hold("a fault of the IMU", figures, result.kind)


def test_a_sound_imu_raises_no_alarm_and_late_samples_give_the_in_order_result():
    measurements, _ = simulated(**CAR, duration=25.0, imu_in_tf=True)
    expected = track(measurements)
    assert "IMU" not in events_of(expected)
    assert expected[-1].uses_imu
    localizer, rows = Localizer(), []
    for at, one in enumerate(
        sorted(measurements, key=lambda one: one.time + 0.3 * isinstance(one, Imu))
    ):
        rows += localizer.add(one)
        localizer.estimate() if at % 40 == 0 else None
    np.testing.assert_equal(columns_of(rows + localizer.finish()), columns_of(expected))


def test_imu_use_false_ignores_it():
    measurements, _ = simulated(**CAR, duration=10.0)
    without = track([one for one in measurements if not isinstance(one, Imu)])
    np.testing.assert_equal(
        columns_of(track(measurements, {"imu.use": False})), columns_of(without)
    )


wild = st.tuples(*[st.sampled_from((0.0, 1e-9, 1.0, -9.8, 9.8, 3e3, -3e3))] * 3)


@settings(max_examples=12)
@given(st.lists(st.tuples(wild, wild), min_size=1, max_size=4), st.integers(1, 40))
def test_wild_samples_never_give_nan_nor_move_the_pose_far(values, run):
    measurements, truth = simulated(**CAR, duration=10.0)
    spoilt = [
        Imu(one.time, *values[at // run % len(values)])
        if isinstance(one, Imu) and at > 300
        else one
        for at, one in enumerate(measurements)
    ]
    estimates = track(spoilt)
    assert len(estimates) == sum(isinstance(one, Fix) for one in measurements)
    assert all(math.isfinite(one.roll + one.pitch + one.tilt_covariance.sum()) for one in estimates)
    assert rmse(estimates, truth) < 6.0


@pytest.mark.parametrize("rates", [(0.0, math.nan, 0.0), (1.0, 2.0), None, (1e9, 0.0, 0.0)])
def test_a_sample_that_is_none_is_refused(rates):
    with pytest.raises(InputError, match="angular velocity"):
        Imu(0.0, None, rates)


@slow
def test_replay_smooths_and_exports_the_tilt(cli, tmp_path):
    cli(
        "simulate",
        "--vehicle",
        "differential",
        "--own-fixes",
        "--imu",
        "--hillside",
        11,
        "--duration",
        70,
        "--out",
        tmp_path / "in",
    )
    options = "--set", "antenna.z=1.6", "--smooth", "--no-report", "--export", "tum"
    status, text = cli("replay", tmp_path / "in", *options, "--out", tmp_path)
    assert status == 0, text
    truth = np.loadtxt(tmp_path / "in" / "truth.csv", delimiter=",", skiprows=1)
    for name, first in (("trajectory", 200), ("smoothed", 0)):
        rows = read_trajectory(tmp_path / f"{name}.csv")
        assert list(rows)[-3:] == ["fixed_ambiguities", "roll", "pitch"]
        errors = (np.array((rows["roll"], rows["pitch"])).T - truth[:, 6:])[first:]
        assert np.degrees(np.sqrt(np.mean(errors**2))) < 0.7
    x, y = np.loadtxt(tmp_path / "trajectory.tum")[-1, 4:6]
    assert math.degrees(2.0 * math.asin(math.hypot(x, y))) == pytest.approx(11.0, abs=1.0)


@slow
@needs_shared
@pytest.mark.parametrize("name", ["oakville_loop", "comma_ublox"])
def test_the_attitude_of_real_drives(name):
    roll, pitch, yaw = inertial.attitude_errors(name)
    assert max(roll, pitch) <= 0.35
    assert yaw <= 0.8


@slow
@needs_shared
def test_a_real_car_without_wheels_in_gaps():
    rmse_m, inside = inertial.in_gaps("oakville_loop")
    assert rmse_m <= 2.5
    assert inside >= 85.0


@slow
@needs_shared
@pytest.mark.parametrize("outage_s", [None, 180.0])
def test_tokyo_is_no_worse_with_its_imu(outage_s):
    assert inertial.tokyo(True, outage_s) <= 1.02 * inertial.tokyo(False, outage_s)
