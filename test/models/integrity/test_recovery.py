"""Within 30 s of good data, the error is back to that of the clean run."""

import math
from functools import cache

import faults
import pytest
from drives import load, track
from helpers import events_of, needs_shared, rmse, simulated
from limits import hold

DRIVES = ["simulated", pytest.param("berlin", marks=[needs_shared, pytest.mark.slow])]
FOREVER = math.inf
# The fault, its span in seconds, when the data is usable again, and what the events must say.
# None is for a fault that the filter takes in its stride, with no event at all.
CASES = {
    "wrong first fix": (faults.wrong_place, -1, 6, 6, "do not fit the track"),
    "first fix 5 km off": (faults.far_wrong_place, -1, 6, 6, "has moved"),
    "millisecond step": (faults.millisecond_step, 60, FOREVER, 60, "clock stepped by 299792 m"),
    "small clock step": (faults.small_clock_step, 60, FOREVER, 60, "clock stepped"),
    "clock reset": (faults.clock_reset, 60, FOREVER, 60, "clock stepped"),
    "ferry": (faults.ferry, 30, 70, 70, "restarted|do not fit the track"),
    "tunnel": (faults.tunnel, 40, 170, 170, "dead reckoning"),
    "satellite 3 km long": (faults.one_bad_satellite(3000.0), 60, 100, 100, None),
    "satellite 3 km short from the start": (faults.one_bad_satellite(-3000.0), -1, 60, 60, None),
    "odometry stops": (faults.no_odometry, 60, FOREVER, 60, "speed has stopped coming"),
    "stuck at zero": (faults.speed_times(0.0), 60, FOREVER, 60, "stuck at zero"),
    "slip": (faults.speed_times(1.8), 60, 70, 70, "wheel slip"),
    "km/h": (faults.speed_times(3.6), 60, FOREVER, 60, "km/h"),
    "mirrored yaw rate": (faults.mirrored_yaw, -1, FOREVER, 75, "wrong sign"),
    "yaw rate in degrees": (faults.yaw_in_degrees, -1, FOREVER, 40, "yaw rate disagrees"),
    "mirrored Doppler": (faults.mirrored_doppler, -1, FOREVER, 40, "Doppler has the wrong sign"),
    "clock steered in the ranges alone": (faults.steered_clock, -1, FOREVER, 40, None),
}


@cache
def clean_run(drive):
    scenario = {"duration": 230.0, "tunnel": (0, 0), "gnss_rate": 1.0, "odometry_rate": 10.0}
    measurements, truth = simulated(**scenario) if drive == "simulated" else load(drive)[:2]
    return measurements, truth, track(measurements)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("drive", DRIVES)
def test_recovers(drive, case):
    inject, start, end, good, words = CASES[case]
    measurements, truth, clean = clean_run(drive)
    zero = measurements[0].time
    window = zero + good + 30.0, zero + good + 50.0
    broken = inject(
        [one for one in measurements if one.time <= window[1]], zero + start, zero + end
    )
    if start < 0 and end < FOREVER:  # no good data came before, so the clean run starts cold too
        clean = track([one for one in measurements if zero + end <= one.time <= window[1]])
    estimates = track(broken)
    events = events_of(estimates)
    assert any(word in events for word in words.split("|")) if words else "|" not in events
    above_m = rmse(estimates, truth, *window) - rmse(clean, truth, *window)
    hold("recovery", {"rmse_above_clean": above_m}, f"{drive}, {case}")


@pytest.mark.parametrize("drive", DRIVES)
def test_a_clean_drive_raises_no_alarm(drive):
    assert events_of(clean_run(drive)[2]).split(",")[0] == "first fix"
    assert sum(len(estimate.events) for estimate in clean_run(drive)[2]) == 1


def test_a_millisecond_step_leaves_the_track_alone():
    measurements, truth, clean = clean_run("simulated")
    zero = measurements[0].time
    stepped = track(faults.millisecond_step(measurements[:900], zero + 40.0, FOREVER))
    window = zero + 40.0, zero + 60.0
    change_m = abs(rmse(stepped, truth, *window) - rmse(clean, truth, *window))
    hold("a step of a millisecond", {"rmse_from_clean": change_m})


def test_odometry_is_used_again_once_it_is_good():
    measurements = clean_run("simulated")[0]
    zero = measurements[0].time
    estimates = track(faults.speed_times(0.0)(measurements[:660], zero + 12.0, zero + 20.0))
    assert any(estimate.faults for estimate in estimates)
    assert "odometry is good again" in events_of(estimates)
    assert not estimates[-1].faults
