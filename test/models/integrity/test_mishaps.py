"""Ordinary mishaps are survived and named, and the filter is never wrong in silence."""

import math
from dataclasses import replace
from functools import cache

import faults
import mishaps
import numpy as np
import pytest
from drives import judged, load, track
from helpers import angle_between, at_epochs, events_of, needs_shared, simulated
from limits import hold

from gsf_localization import Epoch, Localizer
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.measurements import Hint
from gsf_localization.simulator.scenario import Leg

ALWAYS = -math.inf, math.inf
OPEN_SKY = {"building_height": 0.0, "tunnel": (0, 0), "gnss_rate": 1.0}


def run(drive, *injections, overrides=None, scored=(0.0, math.inf)):
    """Each injection is a fault and its span. Times count from the first odometry."""
    measurements, reference, (zero, last) = load(drive)
    measurements = [one for one in measurements if zero - 200.0 < one.time < zero + scored[1] + 1.0]
    for inject, start, end in injections:
        measurements = inject(measurements, zero + start, zero + end)
    estimates = track(measurements, overrides)
    result = judged(estimates, reference, (zero + scored[0], min(zero + scored[1], last)))
    return [replace(one, time=one.time - zero) for one in estimates], result.figures


@cache
def berlin(use_yaw_rate=True):
    return run("berlin", overrides={"odometry.use_yaw_rate": use_yaw_rate})[1]["rmse"]


@needs_shared
@pytest.mark.slow
def test_a_mirrored_yaw_rate_does_as_speed_only():
    estimates, figures = run("berlin", (faults.mirrored_yaw, *ALWAYS))
    assert figures["rmse"] < berlin(use_yaw_rate=False) + 0.5
    assert figures["silent"] == 0.0
    assert "yaw rate has the wrong sign" in events_of(estimates)


@needs_shared
@pytest.mark.slow
def test_a_wrong_antenna_costs_only_the_lever_arm():
    """The clean run's own error adds to one sign of the lever and cancels part of the other."""
    errors = []
    for lever in (3.0, -3.0):
        estimates, figures = run("berlin", overrides={"antenna.x": lever})
        errors.append(figures["rmse"])
        assert figures["silent"] == 0.0
        assert "antenna.x" in events_of(estimates)
    assert math.hypot(*errors) / math.sqrt(2) < math.hypot(berlin(), 3.0) + 0.2


@needs_shared
@pytest.mark.slow
def test_late_odometry_does_as_the_clean_run():
    estimates, figures = run("berlin", (faults.late_odometry(0.6), *ALWAYS))
    assert figures["rmse"] < berlin() + 0.5
    assert figures["silent"] == 0.0
    assert 0.4 < estimates[-1].odometry_delay < 0.7


@needs_shared
@pytest.mark.slow
def test_a_twist_of_zero_does_as_gnss_alone():
    estimates, figures = run("berlin", (faults.zero_twist, *ALWAYS))
    assert figures["rmse"] < run("berlin", (faults.no_odometry, *ALWAYS))[1]["rmse"] + 0.7
    assert figures["silent"] == 0.0
    assert "stuck at zero" in events_of(estimates)


@pytest.mark.parametrize("speed", [0.5, 0.2])
def test_a_carried_vehicle_follows_gnss(speed):
    measurements, truth = simulated(duration=170.0, cruise_speed=speed, turns=False, **OPEN_SKY)
    estimates = track(faults.zero_twist(measurements, truth[20, 0], math.inf))
    figures = judged(estimates, truth).figures
    assert figures["maximum"] < 3.0
    assert figures["silent"] == 0.0
    assert any("stuck at zero" in fault for fault in estimates[-1].faults)


@needs_shared
@pytest.mark.slow
def test_a_slip_before_a_tunnel_is_forgiven():
    tunnel, scored = (faults.no_gnss, 280.0, 340.0), (0.0, 380.0)
    clean, without = run("tokyo", tunnel, scored=scored)
    estimates, figures = run(
        "tokyo", (faults.speed_times(1.4), 271.0, 277.0), tunnel, scored=scored
    )
    assert figures["rmse"] < without["rmse"] + 1.0
    assert "wheel slip" in events_of(estimates)
    inside, same = (next(one for one in rows if one.time > 320.0) for rows in (estimates, clean))
    assert not inside.faults
    assert inside.odometer_scale == pytest.approx(same.odometer_scale, abs=0.005)


@pytest.mark.slow
@needs_shared
def test_a_jump_on_sound_odometry_is_held_off_with_a_level_that_covers_both_places():
    injections = (faults.no_gnss, 130.0, 330.0), (faults.displaced(700.0), 330.0, 350.0)
    estimates, figures = run("hongkong", *injections, scored=(330.0, 380.0))
    assert figures["maximum"] < 30.0
    for one in (one for one in estimates if 330.5 < one.time < 349.5):
        assert one.protection_level > 680.0
        assert any("do not fit the track" in fault for fault in one.faults)
    assert estimates[-1].protection_level < 20.0


@pytest.mark.slow
@needs_shared
def test_it_converges_at_rest_after_an_outage():
    estimates, figures = run("hongkong", (faults.no_gnss, 150.0, 412.0), scored=(440.0, 460.0))
    assert max(abs(one.speed) for one in estimates if 412.0 < one.time < 440.0) < 0.1
    assert figures["rmse"] < 6.0
    assert figures["beyond"] == 0.0


def hinted(measurements, truth, at, turn):
    localizer, estimates = Localizer(), []
    time, *place, yaw = truth[at, :5]
    for one in measurements:
        estimates += localizer.add(one)
        if isinstance(one, Epoch) and one.time == time:
            estimates += localizer.hint(Hint(time, degrees_to_ecef(*place), yaw + turn, 0.5, 0.26))
    return at_epochs(estimates + localizer.finish(), truth)


@pytest.mark.parametrize("turn", [math.pi, math.pi / 2])
def test_a_wrong_initial_heading_is_corrected_within_metres(turn):
    scenario = {"duration": 60.0, "parked": 10.0, "cruise_speed": 0.5, "turns": False}
    for estimate, row in hinted(*simulated(**scenario, **OPEN_SKY), 5, turn)[26:]:  # from 8 m on
        assert angle_between(estimate.yaw, row[4]) < 0.2
        assert estimate.speed > 0.0


@pytest.mark.parametrize("height", [0.0, 22.0])
def test_a_right_initial_heading_is_kept_while_parked(height):
    sky = OPEN_SKY | {"building_height": height}
    for estimate, row in hinted(*simulated(duration=205.0, parked=210.0, **sky), 3, 0.0)[4:]:
        assert angle_between(estimate.yaw, row[4]) < 0.05
        assert estimate.covariance[3, 3] < 0.7**2


def test_the_height_after_a_spiral_ramp_is_honest_and_then_corrected():
    legs = Leg(40.0, 8.0), Leg(5.0, 3.0), Leg(77.0, 3.0, 0.1, 0.1), Leg(100.0, 0.0)
    sky = OPEN_SKY | {"tunnel": (47.0, 130.0)}
    pairs = at_epochs(
        track((drive := simulated(duration=170.0, legs=legs, **sky))[0]), drive[1], False
    )
    assert drive[1][-1, 3] - drive[1][47, 3] > 21.0
    for estimate, row in pairs:
        assert abs(estimate.altitude - row[3]) < 3.0 * estimate.covariance[2, 2] ** 0.5
    assert abs(pairs[-1][0].altitude - pairs[-1][1][3]) < 3.0


def test_two_publishers_are_named():
    measurements, truth = simulated(duration=40.0, **OPEN_SKY)
    estimates = track(faults.second_publisher(130.0)(measurements, *ALWAYS))
    assert all(any("two publishers" in name for name in one.faults) for one in estimates[20:])
    assert judged(estimates, truth).figures["silent"] == 0.0


@pytest.mark.parametrize(
    "fault",
    [
        faults.one_bad_epoch(faults.displaced(60.0)),
        faults.one_bad_epoch(faults.displaced(9000.0)),
        faults.one_bad_epoch(faults.noisier(300.0, 30.0, 0.0)),
        faults.constellation_plus(2000.0),
        faults.constellation_plus(-40.0),
        faults.constellation_plus(0.0, 500.0),
    ],
)
def test_a_bad_epoch_or_constellation_does_not_move_the_vehicle(fault):
    measurements, truth = simulated(duration=70.0, systems="GER", **OPEN_SKY)
    clean, broken = (
        judged(track(one), truth).errors
        for one in (measurements, fault(measurements, truth[30, 0], math.inf))
    )
    assert np.abs(broken - clean).max() < 1.0


def test_a_phone_is_learnt():
    measurements, truth = simulated(duration=120.0, systems="GER", **OPEN_SKY)
    for fault in (faults.noisier(6.0, 0.3, 80.0), faults.constellation_plus(1150.0)):
        measurements = fault(measurements, *ALWAYS)
    estimates = track(measurements)
    figures = judged(estimates, truth, (truth[30, 0], math.inf)).figures
    assert figures["rmse"] < 2.5
    assert figures["inside"] > 90.0
    assert not any(one.faults for one in estimates[30:])


@pytest.mark.parametrize("seed", range(len(mishaps.KINDS)))
@pytest.mark.slow
def test_each_kind_in_a_simulated_robot(seed):
    result = mishaps.run(seed, ["simulated robot"])
    assert result.passes, result


@needs_shared
@pytest.mark.parametrize("seed", range(0, len(mishaps.KINDS), 3))
@pytest.mark.slow
def test_a_slice_of_the_benchmark(seed):
    result = mishaps.run(seed)
    assert result.passes, result


@needs_shared
@pytest.mark.parametrize("seed", [109, 164])
@pytest.mark.slow
def test_the_worst_runs_of_the_benchmark(seed):
    result = mishaps.run(seed)
    figures = {"share_of_allowed_rmse": result.rmse / result.limit, "silent_s": result.silent_s}
    hold("faulty odometry", figures, f"{result.drive}, {result.kind}")
