"""Further odometries, as poses or twists, with or without wheels."""

import math
from dataclasses import replace
from itertools import pairwise

import barn
import numpy as np
import pytest
from drives import judged, track
from helpers import faults_of
from limits import cases, hold
from transforms3d.euler import euler2mat
from transforms3d.quaternions import mat2quat

from gsf_localization import Localizer, Motion, Odometry
from gsf_localization.measurements import in_time_order
from gsf_localization.models.vehicle.source_path import SourcePath
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn

OPTICAL = np.array(((0.0, 0.0, 1.0), (-1.0, 0.0, 0.0), (0.0, -1.0, 0.0)))
"""A camera's axes, as columns in the vehicle's."""
OUTAGE = 28.0, 45.0


@pytest.fixture(scope="module")
def drive():
    """A differential robot's other measurements, its lidar's poses, and the truth."""
    robot = on_a_lawn(Scenario(3, 45.0, ranges=False, fixes=((0.0, "fixed"),)), "differential")
    own = {"lidar": (0.3, 0.0, 0.0), "tunnel": OUTAGE, "gnss_rate": 2.0, "cruise_speed": 1.2}
    items = list(simulate(replace(robot, **own)))
    others = [one for one in items if not isinstance(one, Truth | Motion)]
    truth = np.array([one for one in items if isinstance(one, Truth)])
    return others, [one for one in items if isinstance(one, Motion)], truth


def worst_in_outage(measurements, truth):
    estimates = track(sorted(measurements, key=in_time_order))
    score = judged(estimates, truth, (truth[0, 0] + OUTAGE[0], math.inf))
    assert score.figures["beyond"] == 0.0
    return score.errors.max(), estimates


def in_other_axes(one, frame, sensor):
    rotation, place = frame @ euler2mat(0.0, 0.0, one.yaw) @ sensor, frame @ (one.x, one.y, 0.0)
    quaternion = dict(zip(("qw", "qx", "qy", "qz"), mat2quat(rotation), strict=True))
    return Motion(one.time, place[0], place[1], z=place[2], **quaternion, source=one.source)


def as_twists(poses):
    for old, new in pairwise(poses):
        angle, seconds = math.remainder(new.yaw - old.yaw, math.tau), new.time - old.time
        way = complex(new.x - old.x, new.y - old.y) * np.exp(-1j * (old.yaw + angle / 2.0))
        twist = {"speed": way.real, "lateral_speed": way.imag, "yaw_rate": angle}
        yield Motion(
            new.time, **{name: one / seconds for name, one in twist.items()}, source="lidar"
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [one for one in cases("barn") if "SLAM" not in one and "aisle" not in one]
)
def test_through_a_barn(case):
    found = barn.run(case, 0)
    assert found["inside_s"] >= 80
    assert bool(found["faults"]) == ("slides" in case or "spinning" in case), found["faults"]
    hold(f"barn: {case}", found)


@pytest.mark.parametrize("form", ["poses", "twists", "a camera's axes", "two of them"])
def test_it_takes_the_place_of_wheels(drive, form):
    others, poses, truth = drive
    readings = {
        "poses": poses,
        "twists": as_twists(poses),
        "a camera's axes": (in_other_axes(one, OPTICAL.T, OPTICAL) for one in poses),
        "two of them": [*poses, *(replace(one, source="other") for one in as_twists(poses))],
    }[form]
    fixes = [one for one in others if not isinstance(one, Odometry)]
    worst, estimates = worst_in_outage([*fixes, *readings], truth)
    assert (worst < 1.0, faults_of(estimates)) == (True, "")


def test_it_goes_on_when_the_wheels_fall_silent(drive):
    others, poses, truth = drive
    until = truth[0, 0] + OUTAGE[0] + 2.0
    kept = [one for one in others if not (isinstance(one, Odometry) and one.time > until)]
    worst, estimates = worst_in_outage(kept + poses, truth)
    assert worst < 1.0 and estimates[-1].time > truth[-1, 0] - 2.0


def test_a_frame_with_z_down_is_named_and_corrected(drive):
    others, poses, truth = drive
    down = np.diag((1.0, -1.0, -1.0))
    worst, estimates = worst_in_outage(
        others + [in_other_axes(one, down, down) for one in poses], truth
    )
    assert worst < 0.5
    assert any("lidar: it turns the wrong way" in text for one in estimates for text in one.events)


def test_its_scale_and_yaw_are_learnt_and_saved(drive):
    others, poses, _ = drive
    localizer = Localizer()
    odd = [
        replace(one, x=2.0 * one.x, y=2.0 * one.y, yaw=one.yaw + 0.7, qw=math.nan) for one in poses
    ]
    for one in sorted(others + odd, key=in_time_order):
        localizer.add(one)
    saved = localizer.saved_state().calibration
    assert (saved["sources.lidar.scale"], saved["sources.lidar.yaw"]) == pytest.approx(
        (-0.5, 0.7), abs=0.03
    )


def test_a_restart_costs_one_interval():
    path = SourcePath(Motion(0.0, 50.0, 0.0, 0.0))
    for step in range(1, 21):
        path = path.after(Motion(0.1 * step, 0.1 * step + (50.0 if step < 10 else -1.0), 0.0, 0.0))
    assert (path.place, path.stretch) == (pytest.approx(2.0), 1)
