"""The closed-form pose between estimates, against the filter's own prediction."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import angle_between, distance, ecef_of, simulated

from gsf_localization import Localizer, Odometry, load_settings
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.models.vehicle.coasting import Coaster
from gsf_localization.simulator.scenario import Leg, Scenario, on_a_lawn

ANTENNA = {"antenna.x": 1.5, "antenna.y": -0.5}


def coasted_and_predicted(change=lambda one: one):
    """At each odometry row of a drive that stands, turns, stops and reverses."""
    measurements = simulated(duration=50.0, odometry_rate=25.0, antenna=(1.5, -0.5, 0.0))[0]
    return pairs_of(map(change, measurements), load_settings(None, ANTENNA))


def pairs_of(measurements, settings):
    localizer, coaster = Localizer(settings), Coaster()
    for one in measurements:
        localizer.add(one)
        exact, coasted = localizer.estimate(), None
        if isinstance(one, Odometry):
            coaster.add(one)
            yield (coasted := coaster.at(one.time, settings)), exact
        if coasted is None:
            coaster.begin(exact)


@pytest.mark.slow
def test_it_is_the_filters_prediction_to_within_a_small_part_of_its_error():
    every = list(coasted_and_predicted())
    pairs = [pair for pair in every if pair[0]]
    assert len(pairs) > 0.8 * len(every)
    gaps = [
        (
            distance(coasted, ecef_of(exact)),
            np.linalg.norm(degrees_to_ecef(*coasted.antenna) - degrees_to_ecef(*exact.antenna)),
            angle_between(coasted.yaw, exact.yaw),
            abs(coasted.speed - exact.speed),
            abs(np.trace(coasted.covariance[:2, :2]) / np.trace(exact.covariance[:2, :2]) - 1.0),
        )
        for coasted, exact in pairs
    ]
    assert (np.percentile(gaps, 99, axis=0) < [0.015, 0.015, 0.003, 0.15, 0.01]).all()
    assert (np.max(gaps, axis=0) < [0.04, 0.04, 0.01, 0.3, 0.05]).all()
    assert min(np.linalg.eigvalsh(one.covariance).min() for one, _ in pairs) > -1e-9


def test_it_catches_up_from_the_estimate_of_an_epoch_that_came_late():
    """A robot begins and ends its turns on the spot within the receiver's latency."""
    lawn = {"building_height": 0.0, "cruise_speed": 0.6, "parked": 0.0, "base_distance": 1e3}
    legs = (Leg(6.0, 0.6), *[Leg(0.75, 0.3, spin=spin) for spin in (1.0, -1.0) * 3])
    scene = {"duration": 10.0, "odometry_rate": 100.0, "vehicle": "differential", "legs": legs}
    settings = load_settings()
    localizer, coaster, gaps = Localizer(settings), Coaster(), []
    for one in simulated(**lawn, **scene)[0]:
        localizer.add(one)
        if not isinstance(one, Odometry):
            continue
        coaster.add(one)
        if (row := localizer.last_row()) and 0.115 < one.time - row.time < 0.125:
            coaster.begin(row)
            if coasted := coaster.at(one.time, settings):
                exact = localizer.estimate()
                turn = angle_between(coasted.yaw, exact.yaw)
                gaps.append((distance(coasted, ecef_of(exact)), turn))
    assert len(gaps) > 30
    assert (np.percentile(gaps, 75, axis=0) < 0.003).all()
    assert (np.max(gaps, axis=0) < [0.01, 0.03]).all()  # it knows no delay of the yaw rate


@pytest.mark.slow
def test_without_a_sound_yaw_rate_it_leaves_it_to_the_filter():
    def mirrored(one):
        return Odometry(one.time, one.speed, -one.yaw_rate) if isinstance(one, Odometry) else one

    named = [
        coasted for coasted, exact in coasted_and_predicted(mirrored) if exact and exact.faults
    ]
    assert len(named) > 50
    assert sum(map(bool, named)) <= 1


@pytest.mark.parametrize(
    ("sign", "speeds", "delay_s"),
    [(float, (-0.6, 0.6), 0.0), (float, (-0.6, 0.6), 0.1), (abs, (0, 0, -0.6, -0.6, 0, 0, 0.6), 0)],
)
@pytest.mark.slow
def test_it_goes_the_filters_way_when_a_robot_reverses(sign, speeds, delay_s):
    """With a signed speed, even without a pause."""
    legs = (Leg(8.0, 5.0), Leg(3.0, 0.6), *[Leg(1.03, speed) for speed in speeds * 8])
    scene = {"duration": 26.0, "odometry_rate": 50.0, "legs": legs, "odometry_delay": delay_s}
    lawn = on_a_lawn(Scenario(**scene, ranges=False, fixes=((0.0, "fixed"),)), "differential")
    drive = [
        replace(one, speed=sign(one.speed)) if isinstance(one, Odometry) else one
        for one in simulated(**vars(lawn))[0]
    ]
    pairs = [pair for pair in pairs_of(drive, load_settings()) if pair[0]][700:]
    assert sum(exact.speed < -0.3 for _, exact in pairs) > 100
    limit_m = 0.08 if sign is abs else 0.03  # only GNSS shows which way it moves off
    assert max(distance(coasted, ecef_of(exact)) for coasted, exact in pairs) < limit_m
