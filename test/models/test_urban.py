"""The urban model's parts, on simulated drives."""

from dataclasses import replace

import faults
import numpy as np
import pytest
from drives import track
from helpers import angle_between, at_epochs, distance, ecef_of, rmse, scored, simulated
from limits import hold

from gsf_localization import Epoch, Odometry
from gsf_localization.geodesy import degrees_to_ecef


def with_odometry(measurements, change):
    changed = [change(one) if isinstance(one, Odometry) else one for one in measurements]
    return sorted(changed, key=lambda one: one.time)


@pytest.mark.parametrize("seed", [2, 3])
def test_once_settled_it_beats_the_paper_and_its_bounds_hold(seed):
    measurements, truth = simulated(seed=seed, duration=120.0)
    estimates = track(measurements)
    settled = truth[0, 0] + 30.0
    figures = scored(estimates, truth, settled).figures
    assert figures["rmse"] < 0.3 * rmse(track(measurements, {"model": "paper"}), truth, settled)
    assert figures["inside"] > 90.0
    for estimate, row in at_epochs(estimates, truth)[150:]:
        assert distance(estimate, degrees_to_ecef(*row[1:4])) < estimate.protection_level


def test_a_reflected_satellite_is_marked():
    measurements, truth = simulated(duration=30.0, building_height=0.0)
    name = next(one for one in measurements if isinstance(one, Epoch)).satellites[0]
    inject = faults.ranges_plus(lambda epoch, _: 40.0 * (np.array(epoch.satellites) == name))
    signals = track(inject(measurements, truth[0, 0] + 15.0, np.inf))[-1].signals
    assert [
        one for one, share in zip(signals.satellites, signals.reflected, strict=True) if share > 0.5
    ] == [name]


@pytest.mark.slow
def test_a_weaker_antenna_gives_the_same_track():
    measurements, truth = simulated(duration=60.0)
    weaker = [
        replace(one, cn0=one.cn0 - 6.0) if isinstance(one, Epoch) else one for one in measurements
    ]
    assert rmse(track(weaker), truth) == pytest.approx(rmse(track(measurements), truth), abs=0.2)


@pytest.mark.parametrize("use_yaw_rate", [True, False])
def test_nothing_drifts_at_rest(use_yaw_rate):
    measurements, truth = simulated(duration=80.0)
    pairs = at_epochs(track(measurements, {"odometry.use_yaw_rate": use_yaw_rate}), truth)
    parked = [estimate for estimate, row in pairs[50:] if row[5] == 0.0][8:-1]
    assert len(parked) > 40
    assert max(distance(one, ecef_of(parked[0])) for one in parked) < 0.02
    assert max(angle_between(one.yaw, parked[0].yaw) for one in parked) < 1e-3


@pytest.mark.parametrize("heading", [0.8, 2.4, -1.6])
def test_the_heading_is_found_after_a_long_wait_at_the_start(heading):
    measurements, truth = simulated(duration=110.0, parked=90.0, heading=heading, gnss_rate=1.0)
    pairs = at_epochs(track(measurements), truth)
    assert all(row[5] == 0.0 for _, row in pairs[:85])
    assert max(angle_between(estimate.yaw, row[4]) for estimate, row in pairs[-10:]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("use_yaw_rate", [True, False])
def test_reversing(signed, use_yaw_rate):
    measurements, truth = simulated(duration=135.0)
    if not signed:
        measurements = with_odometry(measurements, lambda one: replace(one, speed=abs(one.speed)))
    pairs = at_epochs(track(measurements, {"odometry.use_yaw_rate": use_yaw_rate}), truth)
    backwards = [(estimate, row) for estimate, row in pairs if row[5] < -1.4]
    assert len(backwards) > 15
    for estimate, row in [*backwards[5:], pairs[-1]]:
        assert estimate.speed == pytest.approx(row[5], abs=0.3)
        assert angle_between(estimate.yaw, row[4]) < 0.25


@pytest.mark.slow
def test_yaw_rate_bias_and_odometry_delay_are_found():
    measurements, truth = simulated(duration=90.0, yaw_rate_bias=-0.006)
    speeds = [
        Odometry(one.time + 0.5, one.speed) for one in measurements if isinstance(one, Odometry)
    ]
    late = with_odometry(measurements, lambda one: replace(one, speed=None)) + speeds
    estimates = track(sorted(late, key=lambda one: one.time))
    assert estimates[-1].yaw_rate_bias == pytest.approx(-0.006, abs=5e-4)
    assert estimates[-1].odometry_delay == pytest.approx(0.5, abs=0.12)
    assert rmse(estimates, truth) < 2.0


@pytest.mark.slow
def test_a_yaw_rate_of_the_wrong_scale_does_no_harm():
    measurements, truth = simulated(duration=90.0)
    scaled = with_odometry(measurements, lambda one: replace(one, yaw_rate=0.85 * one.yaw_rate))
    assert rmse(track(scaled), truth) < rmse(track(measurements), truth) + 0.5


def test_a_noisy_speed_is_not_taken_for_a_delay():
    random = np.random.default_rng(0)

    def noisy(one):
        return replace(
            one, speed=one.speed * random.normal(1.0, 0.1), speed_sigma=0.1 * abs(one.speed)
        )

    measurements = with_odometry(simulated(duration=40.0, odometry_rate=5.0)[0], noisy)
    assert abs(track(measurements, {"ranges.doppler": False})[-1].odometry_delay) < 0.3


@pytest.mark.slow
def test_the_pose_is_base_links_and_the_fix_the_antennas():
    measurements, truth = simulated(duration=70.0, antenna=(3.0, -1.5, 2.0), building_height=0.0)
    estimates = track(measurements, {"antenna.x": 3.0, "antenna.y": -1.5, "antenna.z": 2.0})
    settled, last = truth[0, 0] + 15.0, estimates[-1]
    assert rmse(estimates, truth, settled) < 1.0 < 2.5 < rmse(track(measurements), truth, settled)
    assert distance(last, degrees_to_ecef(*last.antenna)) == pytest.approx(
        np.hypot(3.0, 1.5), abs=0.01
    )
    assert last.antenna[2] - last.altitude == pytest.approx(2.0, abs=0.01)


@pytest.mark.slow
def test_steep_hills_are_followed():
    measurements, truth = simulated(duration=90.0, slope=0.15)
    pairs = at_epochs(track(measurements), truth)
    assert np.ptp(truth[:, 3]) > 25.0
    assert max(abs(estimate.altitude - row[3]) for estimate, row in pairs[50:]) < 8.0


def test_a_slow_robot_is_tracked_without_false_alarms():
    measurements, truth = simulated(duration=120.0, cruise_speed=0.4, turns=False, gnss_rate=1.0)
    estimates = track(measurements)
    assert not any(estimate.faults for estimate in estimates)
    yaw_error = angle_between(estimates[-1].yaw, truth[-1, 4])
    hold("a slow robot on ranges", {"rmse": rmse(estimates, truth), "yaw_error": yaw_error})


@pytest.mark.parametrize(
    ("doppler", "rate", "limit"),
    [(True, 5.0, 1.5), (False, 1.0, 3.0), (True, 1 / 30, 4.0), (False, 1 / 30, 4.0)],
)
def test_gnss_alone(doppler, rate, limit):
    measurements, truth = simulated(
        duration=60.0 if rate > 1 else 300.0, gnss_rate=rate, building_height=0.0, tunnel=(0, 0)
    )
    epochs = [one for one in measurements if isinstance(one, Epoch)]
    estimates = track(epochs, {"ranges.doppler": doppler})
    assert len(estimates) == len(epochs)
    assert rmse(estimates, truth) < limit


@pytest.mark.parametrize("model", ["paper", "urban"])
def test_an_outage_gives_a_row_a_second_with_a_growing_covariance(model):
    measurements, truth = simulated(
        duration=60.0, tunnel=(25.0, 61.0), turns=False, building_height=0.0
    )
    estimates = track(measurements, {"model": model})
    in_outage = [one for one in estimates if one.dead_reckoning]
    assert np.diff([one.time for one in estimates]).max() <= 1.0 + 1e-6
    assert len(in_outage) >= 32
    assert (np.diff([np.trace(one.covariance[:2, :2]) for one in in_outage]) > 0.0).all()
    assert scored(in_outage, truth).figures["inside"] > 90.0


@pytest.mark.parametrize(
    ("model", "latitude", "longitude", "heading"),
    [("urban", -41.0, 178.5, 0.2), ("paper", 69.0, -176.0, 3.0), ("urban", 2.0, -60.0, -1.5)],
)
@pytest.mark.slow
def test_it_stays_right_500_km_away(model, latitude, longitude, heading):
    """Across the date line in both hemispheres, and across the equator."""
    far = {
        "cruise_speed": 330.0,
        "duration": 1650.0,
        "gnss_rate": 0.5,
        "odometry_rate": 2.0,
        "slope": 0.0,
    }
    measurements, truth = simulated(
        latitude=latitude,
        longitude=longitude,
        heading=heading,
        turns=False,
        building_height=0.0,
        tunnel=(0, 0),
        **far,
    )
    last = track(measurements, {"model": model})[-1]
    assert np.linalg.norm(ecef_of(last) - degrees_to_ecef(*truth[0, 1:4])) > 500e3
    assert distance(last, degrees_to_ecef(*truth[-1, 1:4])) < 5.0
    assert angle_between(last.yaw, truth[-1, 4]) < 0.01
