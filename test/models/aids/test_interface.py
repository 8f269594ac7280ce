"""What holds for every aiding sensor: its Jacobian, its own states, late data and checkpoints."""

from dataclasses import replace

import numpy as np
import pytest
from drives import track
from helpers import simulated

from gsf_localization import Localizer, load_settings
from gsf_localization.estimator import Estimator
from gsf_localization.inputs.table import SOURCE_TYPES, aid_of
from gsf_localization.measurements import AidMeasurement
from gsf_localization.models.extra_states import AID_STATES
from gsf_localization.models.state import CORE, GNSS_ONLY, TURN_RATE

RTK = ((0.0, "fixed"),)
EVERY_SENSOR = {
    **{"duration": 8.0, "parked": 1.0, "ranges": False, "fixes": RTK, "baseline": 0.0},
    **{"velocity_noise": 0.05, "second_fixes": RTK, "second_antenna": (-0.9, 0.3, 0.2)},
    **{"lidar": (0.3, 0.0, 0.1), "slam": (5.0, -3.0, 1.0), "compass": "east"},
}
REAR = {"sources.rear.type": "fix", "sources.rear.x": -0.9, "sources.rear.y": 0.3}
REAR |= {"sources.rear.z": 0.2, "sources.lidar.type": "odometry", "sources.slam.type": "pose"}


def processed(measurements):
    estimator = Estimator(load_settings(None, REAR))
    for one in measurements:
        estimator.process(one)
    return estimator.track


def last_of_each(measurements):
    return {
        (aid_of(one), one.source): one for one in measurements if isinstance(one, AidMeasurement)
    }


def test_the_simulator_has_every_type():
    kinds = {kind for kind, _ in last_of_each(simulated(**EVERY_SENSOR)[0])}
    assert kinds == {row.aid for row in SOURCE_TYPES.values() if row.aid}


def test_each_jacobian_is_the_numeric_one():
    """The velocity's leaves out how its delay multiplies the turn rate, which is second order."""
    measurements = simulated(**EVERY_SENSOR)[0]
    state = processed(measurements)
    mixture = state.mixture.take(state.mixture.beliefs != GNSS_ONLY).take([0])
    mixture.means[0, CORE:] += 0.002
    mixture.means[0, TURN_RATE] = 0.2
    for key, measurement in last_of_each(measurements).items():
        aid, context = state.aids[key], state.context(measurement.time, False)
        linear = aid.linearise(mixture, measurement, context)
        for column in range(mixture.means.shape[1]):
            nudged = mixture.take([0])
            nudged.means[0, column] += 1e-6
            slope = (
                linear.residuals - aid.linearise(nudged, measurement, context).residuals
            ) / 1e-6
            slack = 0.3 if column == TURN_RATE and key[1] == "velocity" else 0.01
            assert np.allclose(slope, linear.jacobians[..., column], atol=slack), (key, column)


def test_a_sensor_that_is_absent_costs_no_states():
    measurements = simulated(**EVERY_SENSOR)[0]
    every = processed(measurements)
    owners = {name.owner for name in every.mixture.extras}
    assert all(isinstance(name, AID_STATES) for name in every.mixture.extras)
    assert owners == {aid.number for aid in every.aids.values() if aid.source != "compass"}
    one = processed(simulated(duration=2.0, ranges=False, fixes=RTK)[0])
    assert len(one.mixture.extras) == 6


def test_late_data_gives_exactly_the_in_order_result_and_counts_once():
    measurements, random = simulated(**EVERY_SENSOR)[0], np.random.default_rng(1)
    late, in_order = Localizer(load_settings(None, REAR)), Localizer(load_settings(None, REAR))
    rows = []
    for one in sorted(measurements, key=lambda one: one.time + random.uniform(0.0, 0.5)):
        rows += late.add(one)
        if random.random() < 0.2:
            late.estimate()
    right = [row for one in measurements for row in in_order.add(one)] + in_order.finish()
    assert [one.antenna for one in rows + late.finish()] == [one.antenna for one in right]
    assert [one[:6] for one in late.statuses()] == [one[:6] for one in in_order.statuses()]


def test_late_and_repeated_measurements_are_in_their_sources_status():
    measurements, localizer = simulated(**EVERY_SENSOR)[0], Localizer(load_settings(None, REAR))
    rear = [one for one in measurements if getattr(one, "source", "") == "rear"]
    for one in [*measurements, rear[-1], rear[-15]]:
        localizer.add(one)
    status = next(one for one in localizer.statuses() if one.name == "rear")
    assert status.reasons == {"repeated": 1, "later than filter.max_delay": 1}
    assert list(localizer.dropped) == ["rear repeated", "rear later than filter.max_delay"]


@pytest.mark.parametrize("name", ["rear", "velocity", "lidar", "slam", "compass"])
def test_a_source_that_is_switched_off_changes_nothing(name):
    measurements = simulated(**EVERY_SENSOR)[0]
    off = track(measurements, REAR | {f"sources.{name}.use": False})
    absent = track([one for one in measurements if getattr(one, "source", "") != name], REAR)
    assert [one.antenna for one in off] == [one.antenna for one in absent]


def test_sources_beyond_the_limit_are_counted_and_do_no_harm():
    measurements, localizer = simulated(**EVERY_SENSOR | {"duration": 0.6})[0], Localizer()
    for one in measurements:
        names = range(30 if getattr(one, "source", "") == "velocity" else 0)
        for copy in [replace(one, source=f"v{name}") for name in names] or [one]:
            localizer.add(copy)
    assert sum("too many sources" in one.reasons for one in localizer.statuses()) == 12
    assert localizer.estimate().protection_level < 5.0
