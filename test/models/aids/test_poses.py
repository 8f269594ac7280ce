"""A pose in a frame of its own: a SLAM's map, or a dock."""

import cmath
import math
from dataclasses import replace

import barn
import numpy as np
import pytest
from drives import judged
from helpers import angle_between, distance, events_of
from limits import hold

from gsf_localization import Fix, Localizer, load_settings
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, ecef_to_degrees
from gsf_localization.measurements import Hint
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import START_HEIGHT_M, Scenario, Truth, on_a_lawn

FRAME = 31.0, -12.0, 2.2
ROBOT = replace(
    on_a_lawn(Scenario(2, 40.0, ranges=False, fixes=((0.0, "fixed"),)), "differential"),
    **{"slam": FRAME, "gnss_rate": 2.0, "cruise_speed": 1.0, "heading": 0.5},
)
START = TangentPlane.at_degrees(ROBOT.latitude, ROBOT.longitude, START_HEIGHT_M)
ORIGIN = START.to_ecef(np.array((*FRAME[:2], 0.0)))
TOMORROW = {"start_time": ROBOT.start_time + 86_400.0, "seed": 5}


def driven(saved=None, overrides=None, **changes):
    items = list(simulate(replace(ROBOT, **changes)))
    localizer = Localizer(load_settings(None, overrides))
    localizer.restore(saved)
    rows = [row for one in items if not isinstance(one, Truth) for row in localizer.add(one)]
    return localizer, rows, np.array([one for one in items if isinstance(one, Truth)])


def in_frame(truth):
    east, north, _ = START.to_local(degrees_to_ecef(*truth[1:4]))
    return complex(east - FRAME[0], north - FRAME[1]) * cmath.exp(-1j * FRAME[2])


@pytest.fixture(scope="module")
def surveyed():
    return driven()[0].saved_state()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["with a SLAM pose", "that is one aisle off for 8 s"])
def test_through_a_barn(case):
    found = barn.run(case, 0)
    assert any("slam: its pose has jumped" in one for one in found["faults"]) == ("aisle" in case)
    hold(f"barn: {case}", found)


def test_a_pose_alone_starts_indoors_and_gnss_puts_its_frame_on_the_earth():
    localizer, rows, truth = driven(duration=9.0, tunnel=(0.0, 10.0))
    now = localizer.estimate()
    assert (rows, now.is_on_earth, localizer.saved_state()) == ([], False, None)
    assert complex(*now.frames[0].point[:2]) == pytest.approx(in_frame(truth[-1]), abs=0.15)
    assert (now.frames[0].yaw_sigma, now.frames[0].heading_chance > 0.99) == (math.inf, True)
    localizer, rows, truth = driven(tunnel=(0.0, 10.0))
    (frame,) = localizer.estimate().frames
    assert angle_between(frame.yaw, FRAME[2]) < min(3.0 * frame.yaw_sigma, 0.02)
    assert judged(rows, truth, (truth[0, 0] + 15.0, math.inf)).errors.max() < 0.15
    off = [
        complex(*one.frames[0].point[:2]) - in_frame(truth[20 + at]) for at, one in enumerate(rows)
    ]
    assert np.abs(off).max() < 0.2, "the pose in the frame does not jump when GNSS comes"


def test_a_saved_frame_gives_the_earth_without_gnss(surveyed):
    _, rows, truth = driven(surveyed, duration=15.0, tunnel=(0.0, 20.0), **TOMORROW)
    score = judged(rows, truth)
    assert len(rows) > 10 and score.errors.max() < 0.3 and not score.figures["beyond"]


def test_a_declared_frame_does_too():
    datum = zip(("latitude", "longitude", "altitude"), ecef_to_degrees(ORIGIN), strict=True)
    settings = {f"map.{name}": value for name, value in datum}
    settings |= {"map.yaw": FRAME[2], "map.source": "slam", "sources.slam.type": "pose"}
    _, rows, truth = driven(None, settings, duration=10.0, tunnel=(0.0, 20.0))
    assert judged(rows, truth).errors.max() < 0.2


def test_a_dock_corrects_a_base_that_has_moved_overnight():
    saved = driven(slam_span=(0.0, 12.0), duration=15.0)[0].saved_state()
    moved = {"base_shift": (0.9, -0.8), "duration": 30.0, **TOMORROW}
    _, rows, truth = driven(saved, slam_span=(0.0, 3.0), **moved)
    score = judged(rows, truth, (truth[0, 0] + 3.0, math.inf))
    assert score.errors.max() < 0.25 and score.figures["inside"] > 85.0
    assert "slam: GNSS has moved against its saved frame" in events_of(rows)
    _, rows, truth = driven(saved, slam=None, **moved)
    assert judged(rows, truth).figures["rmse"] > 1.1


def test_a_base_that_has_not_moved_keeps_its_centimetres(surveyed):
    _, rows, truth = driven(surveyed, duration=15.0, **TOMORROW)
    assert judged(rows, truth).figures["rmse"] < 0.03 and "has moved" not in events_of(rows)


@pytest.mark.parametrize("tunnel", [(0.0, 0.0), (0.0, 6.0)])
def test_another_map_than_the_saved_one_is_learnt_anew(surveyed, tunnel):
    localizer, rows, truth = driven(surveyed, slam=(5.0, 9.0, -1.0), tunnel=tunnel, **TOMORROW)
    assert judged(rows, truth, (truth[0, 0] + 15.0, math.inf)).errors.max() < 0.2
    assert angle_between(localizer.estimate().frames[0].yaw, -1.0) < 0.03


def test_gnss_is_switched_off_and_on():
    items, localizer, settings = list(simulate(ROBOT)), Localizer(), load_settings()
    for since, until, use in ((0.0, 20.0, True), (20.0, 30.0, False), (30.0, 41.0, True)):
        localizer.retune(replace(settings, gnss=replace(settings.gnss, use=use)))
        part = [one for one in items if since <= one.time - ROBOT.start_time < until]
        for one in part:
            if not isinstance(one, Truth):
                localizer.add(one)
        truth = [one for one in part if isinstance(one, Truth)][-1]
        now = localizer.estimate(truth.time)
        assert now.dead_reckoning != use and distance(now, degrees_to_ecef(*truth[1:4])) < 0.6


def test_an_initial_pose_is_taken_at_its_worth():
    localizer, items = Localizer(), list(simulate(replace(ROBOT, slam=None, duration=2.0)))
    for one in items:
        if not isinstance(one, Truth):
            localizer.add(one)
    fix = [one for one in items if isinstance(one, Fix)][-1]
    place = degrees_to_ecef(fix.latitude, fix.longitude, fix.altitude)
    localizer.hint(Hint(fix.time, place, 0.5, 0.1, math.radians(0.6)))
    now = localizer.estimate()
    assert math.degrees(now.covariance[3, 3] ** 0.5) < 1.5 and angle_between(now.yaw, 0.5) < 0.01
