"""The wander of ordinary fixes is measured, and the vehicle's own motion does not pass for it."""

import cmath
import math

import numpy as np
import pytest

from gsf_localization.filter.mixture import Mixture, integrated_step
from gsf_localization.filter.update import gaussian_update, with_prior_changed
from gsf_localization.models.fixes.strides import Point
from gsf_localization.models.fixes.wander import Odometer, Wander

SOUND = Odometer(True, True, True, True, True, 2.0, 0.0)


def measured(walk_m, speed_factor=1.0, turn_factor=1.0, white_m=0.0):
    """A robot that weaves and changes its speed, on fixes with a random walk."""
    random, wander, dt = np.random.default_rng(0), Wander(), 0.2
    place, error, distance, angle = 0j, 0j, 0.0, 0.0
    for time in np.arange(0.0, 150.0, dt):
        speed, rate = 1.4 + 0.5 * math.sin(time / 3.0), 0.06 * math.sin(time / 5.0)
        place += speed * dt * cmath.exp(1j * (1.0 + angle + rate * dt / 2.0))
        distance, angle = distance + speed * dt, angle + rate * dt
        error += complex(*random.normal(0.0, walk_m * dt**0.5, 2))
        fix = place + error + complex(*random.normal(0.0, white_m, 2))
        now = Point(time, fix, complex(speed_factor * distance), turn_factor * angle)
        wander = wander.after(now, 1.5, white_m, SOUND)
    return wander


@pytest.mark.parametrize("walk_m", [0.05, 0.2, 0.5])
def test_a_random_walk_is_measured(walk_m):
    assert 0.6 < measured(walk_m).short_term ** 0.5 / walk_m < 1.3


def test_white_noise_is_told_apart():
    assert measured(0.0, white_m=0.3).short_term < 0.5 * measured(0.3 * 3**0.5).short_term


@pytest.mark.parametrize(
    "fault", [{"speed_factor": 3.6}, {"speed_factor": 0.0}, {"turn_factor": -1.0}]
)
def test_one_faulty_sensor_does_not_raise_it(fault):
    assert measured(0.05, **fault).usual < 2.0 * measured(0.05).usual


def test_only_fixes_that_wander_are_taken_for_a_streets():
    assert measured(0.05).street < 0.1 < 0.9 < measured(0.5).street


def test_a_changed_prior_equals_having_begun_with_it():
    def posterior(sigma):
        prior = Mixture(np.zeros(1), np.array([[3.0, 0.0]]), np.diag([4.0, sigma**2])[None])
        return gaussian_update(prior, np.array([[2.0]]), np.ones((1, 2)), 0.5)

    for old, new in ((1.0, 3.0), (3.0, 1.0)):
        changed = with_prior_changed(posterior(old), 1, old, new)
        assert changed.means == pytest.approx(posterior(new).means)
        assert changed.covariances == pytest.approx(posterior(new).covariances)


def test_an_integrated_step_equals_many_short_ones():
    short = first = Mixture(np.zeros(1), np.array([[1.0, 2.0]]), np.eye(2)[None])
    for _ in range(30):
        short = integrated_step(short, [0], [1], 0.7, 1.5, 0.1)
    long = integrated_step(first, [0], [1], 0.7, 1.5, 3.0)
    assert long.means == pytest.approx(short.means)
    assert long.covariances == pytest.approx(short.covariances)
