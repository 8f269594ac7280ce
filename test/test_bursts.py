"""Measurements that a driver delivers in bursts, and stamps on arrival."""

from dataclasses import replace

import pytest
from drives import judged, track
from helpers import faults_of, needs_shared, simulated
from recorded_cases import Case

from gsf_localization import Fix, Imu, Localizer, Odometry
from gsf_localization.bursts import Bursts

MAST = {"antenna.x": 0.3, "antenna.z": 1.0}
CAR = {"ranges": False, "fixes": ((0.0, "fixed"),), "tunnel": (0, 0), "duration": 40.0}
SENSORS = {
    "fix": lambda time, value: Fix(time, 48.0 + 1e-5 * value, 11.0),
    "odometry": lambda time, value: Odometry(time, 0.01 * value, 0.0),
    "imu": lambda time, value: Imu(time, (0.0, 0.0, 9.8), (0.0, 0.0, 0.001 * value)),
}


def dated(measurements):
    bursts, times = Bursts(), {}
    for one in measurements:
        times[id(one)] = one.time
        for old, new in bursts.add(one):
            times[id(new)] = new.time
            del times[id(old)]
    return sorted(times.values())


@pytest.mark.parametrize("sensor", SENSORS)
def test_any_sensors_stall_is_spread_out_again(sensor):
    true = [0.1 * at for at in range(40)]
    stamps = [2.5 - 0.001 * (25 - at) if 20 <= at <= 25 else time for at, time in enumerate(true)]
    assert dated([SENSORS[sensor](*one[::-1]) for one in enumerate(stamps)]) == pytest.approx(true)


def test_an_outage_and_jitter_change_no_stamp():
    stamps = [0.2 * at + 0.03 * (at % 3) + 20.0 * (at > 20) for at in range(40)]
    assert dated([SENSORS["fix"](*one[::-1]) for one in enumerate(stamps)]) == stamps


def test_a_fix_in_two_sentences_is_no_burst():
    fixes = [SENSORS["fix"](float(at), at) for at in range(20)]
    both = [it for one in fixes for it in (one, replace(one, time=one.time + 0.01, altitude=5.0))]
    assert dated(both) == [one.time for one in both]


@pytest.mark.parametrize("driver", [{"fix_burst": 5}, {"stall_rate": 0.2}])
def test_a_car_keeps_its_centimetres(driver):
    measurements, truth = simulated(**CAR, **driver)
    estimates = track(measurements)
    assert (
        judged(estimates, truth, (truth[0, 0] + 8.0, truth[-1, 0] - 1.0)).figures["maximum"] < 0.15
    )
    assert not faults_of(estimates)


def test_the_user_is_told():
    localizer = Localizer()
    for one in simulated(**CAR | {"duration": 5.0}, fix_burst=5)[0]:
        localizer.add(one)
    assert ["came in a burst" in text for text in localizer.remarks] == [True]


@needs_shared
def test_five_fixes_at_a_time():
    assert Case("fixes_in_bursts", MAST).errors.max() < 1.0


@needs_shared
def test_one_stall():
    case = Case("fixes_stall_once", MAST)
    assert case.errors[case.between(41.0)].max() < 0.05
    assert not faults_of(case.rows)
