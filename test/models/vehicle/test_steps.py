"""Short steps that are joined, against a long one."""

import math

import numpy as np
import pytest

from gsf_localization import Odometry, load_settings
from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.start.first_places import unplaced
from gsf_localization.models.state import CORE
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.steps import appended

ANY = Mixture(np.zeros(1), np.ones((1, CORE)), np.eye(CORE)[None])


def steps_of(every, speed=lambda time: 5.0 + time):
    """From the second second of readings at 50 Hz on, with a step after `every` of them."""
    odometry, settings, steps = DeadReckoner(), load_settings(), ()
    odometry.begin(0.0, settings)
    for count in range(1, 101):
        time = count / 50.0
        odometry.add(Odometry(time, speed(time), math.sin(time)), settings)
        if count % every == 0:
            step = odometry.take_step(ANY, time, (1.0, 1.0), False, settings)
            steps = appended(steps, step) if count > 50 else ()
    return steps


def test_five_short_steps_measure_what_one_long_one_does():
    short, long = steps_of(5), steps_of(25)
    assert len(short) == len(long) == 2
    for joined, whole in zip(short, long, strict=True):
        assert joined.seconds == pytest.approx(whole.seconds)
        assert joined.turn == pytest.approx(whole.turn)
        assert joined.travel[:2] == pytest.approx(whole.travel[:2])
        assert joined.turn is joined.turns[0]


def test_a_leap_of_the_speed_is_not_spread_over_the_time_before_it():
    steps = steps_of(5, lambda time: 5.0 * (time < 1.25))
    assert (steps[0].seconds, steps[0].travel.has_speed_step) == (pytest.approx(0.2), False)
    assert steps[1].travel.has_speed_step


def test_wheels_that_come_seldom_are_not_at_rest_between_their_readings():

    odometry, settings = DeadReckoner(), load_settings()
    odometry.begin(0.0, settings)
    odometry.add(Odometry(0.0, 1.0, 0.0), settings)
    steps = (
        odometry.take_step(unplaced(settings), time, (0, 0), False, settings) for time in (0.6, 0.9)
    )
    assert not any(one.at_rest for one in steps)
