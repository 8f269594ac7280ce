"""A second receiver's fixes, in simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from drives import judged, track
from helpers import angle_between, distance, faults_of, rms, rmse, simulated, yaw_errors

from gsf_localization import Epoch, Fix, Localizer, Odometry, load_settings
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.smoother.passes import Smoother

RTK, PLAIN = ((0.0, "fixed"),), ((0.0, "single"),)
ROBOT = {
    **{"vehicle": "skid_steered", "cruise_speed": 0.6, "yaw_rate_scale": 1.5, "parked": 4.0},
    **{"ranges": False, "fixes": RTK, "antenna": (0.3, 0.0, 0.8), "building_height": 0.0},
    **{"second_fixes": RTK, "second_antenna": (-0.6, 0.0, 0.8), "duration": 35.0},
}
FRONT = {"antenna.x": 0.3, "antenna.z": 0.8}
BOTH = FRONT | {"sources.rear.type": "fix", "sources.rear.x": -0.6, "sources.rear.z": 0.8}


def is_of(one, source):
    return isinstance(one, Fix) and one.source == source


def ending(measurements, source, seconds):
    end = measurements[0].time + seconds
    return [one for one in measurements if not (is_of(one, source) and one.time >= end)]


@pytest.mark.parametrize("has_wheels", [True, False])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_with_rtk_give_the_heading_at_rest(seed, has_wheels):
    measurements, truth = simulated(**ROBOT | {"duration": 2.0}, seed=seed)
    measurements = [one for one in measurements if has_wheels or not isinstance(one, Odometry)]
    last = track(measurements, BOTH)[-1]
    assert truth[-1, 5] == 0.0
    assert last.heading_chance > 0.99
    assert angle_between(last.yaw, truth[-1, 4]) < min(
        math.radians(3.0), 3.0 * last.covariance[3, 3] ** 0.5
    )
    assert track(ending(measurements, "rear", 0.0), BOTH)[-1].heading_chance < 0.5


@pytest.mark.parametrize("source", ["", "rear"])
def test_either_carries_on_alone(source):
    measurements, truth = simulated(**ROBOT)
    estimates = track(ending(measurements, source, 10.0), BOTH)
    figures = judged(estimates[2:], truth[2:, :4]).figures
    assert (figures["rmse"] < 0.06, figures["inside"] > 90.0, figures["beyond"]) == (
        True,
        True,
        0.0,
    )
    assert rms(yaw_errors(estimates, truth, after=1.0)) < 3.0
    assert {one.solution for one in estimates} == {"fixed"}
    assert len(estimates) >= len(truth) - 2
    assert not faults_of(estimates)
    front = [one for one in measurements if is_of(one, "")][-1]
    assert distance(front, degrees_to_ecef(*estimates[-1].antenna)) < 0.15


def test_a_source_alone_is_as_good_as_the_vehicles_own_receiver():
    measurements = ending(simulated(**ROBOT | {"duration": 12.0})[0], "", 0.0)
    own = [replace(one, source="") if is_of(one, "rear") else one for one in measurements]
    pairs = zip(track(measurements, BOTH), track(own, FRONT | {"antenna.x": -0.6}), strict=True)
    gaps = [distance(a, degrees_to_ecef(b.latitude, b.longitude, b.altitude)) for a, b in pairs]
    assert max(gaps[25:]) < 0.01


@pytest.mark.parametrize("source", ["", "rear"])
def test_a_false_fix_of_either_is_named_and_moves_nothing(source):
    measurements, truth = simulated(**ROBOT | {"duration": 25.0})
    start = truth[0, 0]
    estimates = track(
        (
            replace(one, latitude=one.latitude + 2.5e-5)
            if is_of(one, source) and 10.0 < one.time - start < 20.0
            else one
            for one in measurements
        ),
        BOTH,
    )
    assert judged(estimates[2:], truth[2:, :4]).figures["maximum"] < 0.1
    assert faults_of(estimates).startswith(f"{source and 'rear: '}the fixes do not fit")
    assert not estimates[-1].faults


@pytest.mark.parametrize(
    "settings",
    [FRONT, BOTH | {"sources.rear.x": -1.2}, BOTH | {"sources.rear.x": 0.3, "sources.rear.y": 0.9}],
    ids=["not given", "too far", "to the side"],
)
def test_a_wrong_place_is_learnt_and_named(settings):
    measurements, truth = simulated(**ROBOT | {"duration": 25.0})
    estimates = track(measurements, settings)
    assert yaw_errors(estimates, truth, after=12.0).max() < 5.0
    assert "rear: the antenna is not where" in faults_of(estimates[-1:])


def test_a_late_receiver_has_its_delay_learnt():
    measurements, truth = simulated(**ROBOT, second_delay=0.15)
    localizer = Localizer(load_settings(None, BOTH))
    estimates = [row for one in measurements for row in localizer.add(one)]
    assert localizer.statuses()[-1].delay == pytest.approx(0.15, abs=0.04)
    assert rmse(estimates[2:], truth[2:]) < 0.03


def test_the_receiver_with_rtk_becomes_the_primary_one():
    measurements, truth = simulated(**ROBOT | {"fixes": PLAIN, "duration": 20.0})
    estimates = track(measurements, BOTH)
    alone = track(ending(measurements, "", 0.0), BOTH)
    both_m, alone_m = (rmse(one, truth, truth[0, 0] + 10.0) for one in (estimates, alone))
    assert both_m < 1.1 * alone_m + 0.02
    assert {one.solution for one in estimates[2:]} == {"fixed"}


def test_two_plain_receivers_share_most_of_their_error():
    measurements = simulated(**ROBOT | {"fixes": PLAIN, "second_fixes": PLAIN, "duration": 10.0})[0]
    one, two = (track(some, BOTH)[-1] for some in (ending(measurements, "rear", 0.0), measurements))
    assert 0.65 < two.covariance[0, 0] / one.covariance[0, 0] < 1.0


@pytest.mark.slow
def test_beside_ranges_it_gives_the_heading_and_bridges_their_outage():
    scenario = {
        "ranges": True,
        "fixes": (),
        "base_distance": 500.0,
        "systems": "GEC",
        "parked": 6.0,
    }
    measurements, truth = simulated(**ROBOT | scenario | {"duration": 30.0})
    start = truth[0, 0]
    estimates = track(
        [
            one
            for one in measurements
            if not (isinstance(one, Epoch) and 10 < one.time - start < 22)
        ],
        BOTH,
    )
    with_both = [one for one in estimates if not 10 < one.time - start < 23]
    assert yaw_errors(with_both, truth, after=1.0, moving=False).max() < 3.0
    assert sum(one.dead_reckoning for one in estimates) <= 1
    assert judged(estimates, truth[:, :4], (start + 5.0, np.inf)).figures["maximum"] < 0.2
    assert not faults_of(estimates)


def test_the_smoother_joins_passes_that_rest_on_different_antennas():
    measurements, truth = simulated(**ROBOT | {"duration": 20.0})
    settings = load_settings(None, BOTH)
    localizer, smoother = Localizer(settings), Smoother(settings)
    localizer.observer = smoother.record
    for one in ending(measurements, "", 10.0):
        localizer.add(one)
    localizer.finish()
    assert judged(list(smoother.estimates()), truth[:, :4]).figures["maximum"] < 0.1  # 0.9 m apart
