"""A compass, from an orientation or a magnetometer."""

from dataclasses import replace

import compasses
import numpy as np
import pytest
from drives import track
from helpers import events_of
from limits import hold

from gsf_localization import Compass, Localizer, load_settings
from gsf_localization.models.aids.compass import aid
from gsf_localization.models.aids.compass.field import earth_field
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Truth


@pytest.mark.slow
@pytest.mark.parametrize("form", ["east", "field"])
def test_it_gives_the_heading_at_rest_and_costs_nothing_while_driving(form):
    found = compasses.run(0, form)
    (first, first_sigma, _), (again, sigma, is_known) = found["first"], found["again"]
    assert first < 2.5 * first_sigma and again < 2.5 * sigma and is_known
    without, with_it = found["yaws"]
    hold("a compass", {"first": first, "again": again, "yaw_ratio": with_it / without}, form)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_heading_has_an_honest_sigma(seed):
    error, sigma, is_known = compasses.at_rest(compasses.scenario_of(seed))
    assert error < min(25.0, 2.5 * sigma) and is_known


def test_a_given_declination_is_applied():
    scenario = compasses.scenario_of(0, iron=0.0, duration=2.0, heading=1.0)
    localizer = Localizer(
        load_settings(None, {"sources.compass.declination": scenario.declination})
    )
    for one in simulate(scenario):
        if not isinstance(one, Truth):
            localizer.add(one)
    assert localizer.estimate().yaw == pytest.approx(1.0, abs=0.04)


def test_the_model_gives_a_known_declination():
    """Boston had 14 degrees to the west in 2024."""
    pytest.importorskip("pygeomag", reason="pygeomag is not installed")
    assert np.degrees(earth_field(42.34, -71.09, 1.71e9).declination) == pytest.approx(-14, abs=0.4)


@pytest.mark.parametrize(
    ("form", "remark"),
    [("north", aid.FROM_NORTH), ("clockwise", aid.MIRRORED_YAW), ("relative", aid.RELATIVE)],
)
@pytest.mark.slow
def test_another_convention_is_named(form, remark):
    scenario = compasses.scenario_of(1, form, duration=70.0, imu_rate=0.0, heading=2.6)
    scenario = replace(scenario, vehicle="differential", yaw_rate_scale=1.0, cruise_speed=1.2)
    localizer, rows, measurements, truth = compasses.driven(scenario)
    assert f"compass: {remark}" in events_of(rows)
    without = track([one for one in measurements if not isinstance(one, Compass)])
    named = next(at for at, one in enumerate(rows) if remark in " ".join(one.events))
    own, other = (compasses.yaw_rms(one[named : len(rows)], truth) for one in (rows, without))
    error, sigma, is_known = compasses.at_rest(
        compasses.elsewhere(replace(scenario, heading=-1.0)), localizer.saved_state()
    )
    assert not is_known if form == "relative" else error < min(15.0, 3.0 * sigma)
    hold("a compass that has been named", {"yaw_ratio": own / other}, form)


def test_a_reading_must_be_finite():
    with pytest.raises(ValueError, match="finite yaw, or a field"):
        Compass(0.0, mx=0.0, my=0.0, mz=0.0)
