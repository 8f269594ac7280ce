"""A second IMU checks the first, and takes over from it."""

from dataclasses import replace

import numpy as np
import pytest
from drives import judged, track
from helpers import events_of, faults_of

from gsf_localization import Imu
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn

ROBOT = replace(
    on_a_lawn(Scenario(1, 70.0, ranges=False, fixes=((0.0, "fixed"),)), "skid_steered"),
    **{"imu_rate": 25.0, "second_imu": True, "gnss_rate": 2.0, "cruise_speed": 1.2},
    tunnel=(45.0, 70.0),
)


def run(change, source=""):
    """`change` is applied to one IMU from 35 s on."""
    items, since = list(simulate(ROBOT)), ROBOT.start_time + 35.0
    truth = np.array([one for one in items if isinstance(one, Truth)])
    changed = (
        change(one) if isinstance(one, Imu) and one.source == source and one.time > since else one
        for one in items
    )
    estimates = track([one for one in changed if one and not isinstance(one, Truth)])
    return judged(estimates, truth, (since, np.inf)).errors.max(), estimates


def mirrored(one):
    return replace(one, angular_velocity=tuple(-np.array(one.angular_velocity)))


@pytest.mark.parametrize("change", [lambda _: None, mirrored], ids=["silent", "mirrored"])
@pytest.mark.slow
def test_it_takes_over(change):
    worst, estimates = run(change)
    assert "spare: this IMU is in use in place of the first" in events_of(estimates)
    assert worst < 1.0


@pytest.mark.slow
def test_a_wrong_spare_is_named_and_not_used():
    worst, estimates = run(mirrored, "spare")
    assert "spare: " in faults_of(estimates) and "in place of" not in events_of(estimates)
    assert worst < 1.0
