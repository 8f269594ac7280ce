"""A receiver's velocity as a source, in simulation."""

from dataclasses import replace

import numpy as np
import pytest
from drives import judged, track
from helpers import faults_of, rms, rmse, simulated, yaw_errors

from gsf_localization import InputError, Localizer, Odometry, Velocity
from gsf_localization.smoother.reversal import mirrored

PLAIN = {"ranges": False, "fixes": ((0.0, "single"),), "velocity_noise": 0.05, "duration": 70.0}
FAULTS = {
    "north, east, down": lambda one: replace(one, east=one.north, north=one.east),
    "km/h": lambda one: replace(one, east=3.6 * one.east, north=3.6 * one.north),
    "zero": lambda one: replace(one, east=0.0, north=0.0),
}


def without(measurements, *kinds):
    return [one for one in measurements if not isinstance(one, kinds)]


@pytest.mark.parametrize(
    ("rate", "speed", "seed"),
    [
        (1.0, 11.0, 1),
        (1.0, 1.5, 2),
        pytest.param(5.0, 11.0, 3, marks=pytest.mark.slow),
        pytest.param(5.0, 1.5, 4, marks=pytest.mark.slow),
    ],
)
def test_without_wheels_it_halves_the_error_of_the_yaw(rate, speed, seed):
    measurements, truth = simulated(**PLAIN, gnss_rate=rate, cruise_speed=speed, seed=seed)
    alone, aided = (track(without(measurements, Odometry, *more)) for more in ([Velocity], []))
    before, after = (yaw_errors(one, truth, after=10.0) for one in (alone, aided))
    assert rms(after) < 0.5 * rms(before)
    assert rmse(aided, truth) < 1.1 * rmse(alone, truth)
    assert not faults_of(aided)


@pytest.mark.parametrize("has_wheels", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_velocity_is_named_and_left_out_and_then_taken_back(fault, has_wheels):
    measurements, truth = simulated(**PLAIN | {"duration": 50.0}, gnss_rate=2.0, turns=False)
    measurements = measurements if has_wheels else without(measurements, Odometry)
    start = truth[0, 0]
    estimates = track(
        FAULTS[fault](one) if isinstance(one, Velocity) and one.time < start + 30.0 else one
        for one in measurements
    )
    named = [one.time - start for one in estimates if "velocity: disagrees" in faults_of([one])]
    assert named[0] < 12.0
    assert 29.0 < named[-1] < 42.0
    figures = judged(estimates, truth[:, :4]).figures
    assert figures["rmse"] < 1.1 * rmse(track(without(measurements, Velocity)), truth) + 0.3
    assert figures["beyond"] == 0.0


def test_its_status_counts_an_outlier_and_one_without_a_solution():
    measurements = simulated(**PLAIN | {"duration": 20.0}, gnss_rate=2.0)[0]
    places = [at for at, one in enumerate(measurements) if isinstance(one, Velocity)]
    localizer, changes = Localizer(), {places[30]: {"east": 40.0}, places[33]: {"sigma": 9.0}}
    for at, one in enumerate(measurements):
        localizer.add(replace(one, **changes.get(at, {})))
    status = localizer.statuses()[-1]
    reasons = {"before the first position": 1, "outlier": 1, "its sigma is too large": 1}
    assert (status.name, status.reasons, status.received) == ("velocity", reasons, len(places))
    assert status.rate == pytest.approx(2.0)
    assert status.last.innovation < 3.5 * status.last.sigma < 3.0
    assert abs(status.delay) < 0.1


def test_it_helps_beside_a_fixed_solution():
    measurements, truth = simulated(
        duration=12.0, base_distance=500.0, building_height=0.0, systems="GEC", velocity_noise=0.05
    )
    estimates = track(without(measurements, Odometry))
    assert estimates[-1].solution == "fixed"
    assert rmse(estimates, truth, truth[0, 0] + 6.0) < 0.05


def test_a_drive_that_runs_backwards_has_the_opposite_velocity():
    assert mirrored(Velocity(5.0, 1.0, -2.0, 0.5)) == Velocity(-5.0, -1.0, 2.0, -0.5)


@pytest.mark.parametrize("values", [(np.nan, 0.0), (0.0, np.inf), (0.0, 0.0, 0.0, -1.0)])
def test_it_checks_itself(values):
    with pytest.raises(InputError, match="velocity"):
        Velocity(0.0, *values)
