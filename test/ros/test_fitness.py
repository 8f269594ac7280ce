"""When the heading is known, and when the vehicle must stop. This needs no rclpy."""

from dataclasses import replace
from itertools import pairwise

import pytest
from drives import track

from gsf_localization.ros.fitness import HeadingStatus, StopSignal
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn


def reasons(seed, vehicle="differential", duration=40.0, limit_m=1.0, **changes):
    """The seconds and the reason to stop, at each row of a mission with RTK."""
    robot = on_a_lawn(Scenario(seed, duration, ranges=False, fixes=((0.0, "fixed"),)), vehicle)
    items = [one for one in simulate(replace(robot, **changes)) if not isinstance(one, Truth)]
    heading, stop, found = HeadingStatus(), StopSignal(), []
    for one in track(items, {"odometry.reversing": False}):
        heading.update(one.time, one.heading_chance, one.speed)
        stop.update(one, heading.is_known, one.protection_level, limit_m)
        found.append((one.time - robot.start_time, stop.reason))
    return found


def changes_of(found):
    return [now for old, now in pairwise(found) if bool(old[1]) != bool(now[1])]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_in_a_sound_mission_it_falls_once_and_never_rises(seed):
    vehicle = "differential" if seed % 5 == 0 else "skid_steered"
    ((seconds, reason),) = changes_of(
        reasons(seed, vehicle, 150.0, imu_rate=25.0 * (seed % 3 == 0))
    )
    assert seconds < 10.0 and not reason


@pytest.mark.parametrize("fault", ["false_fix", "tunnel"])
def test_it_rises_for_a_false_fix_or_an_outage_and_falls_after(fault):
    _, (since, reason), (until, _) = changes_of(reasons(1, duration=50.0, **{fault: (15.0, 35.0)}))
    assert since < (17.0 if fault == "false_fix" else 35.0) < until < 45.0, reason


def test_a_doubt_that_driving_does_not_end_loses_the_heading():
    heading = HeadingStatus()
    heading.update(0.0, 0.95, 0.0)
    heading.update(60.0, 0.6, 0.0)
    assert heading.is_known
    heading.update(80.0, 0.6, 1.0)
    assert not heading.is_known
