"""The filter's parts against numeric derivatives, integrals and a plain EKF."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsf_localization import load_settings
from gsf_localization.filter import reduction
from gsf_localization.filter.adaptation import NoiseScale, likeliest_steps
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import (
    MeasurementFit,
    Noise,
    Projection,
    gaussian_update,
    mixture_update,
)
from gsf_localization.models import state
from gsf_localization.models.extra_states import aged
from gsf_localization.models.integrity.pose import pose_of
from gsf_localization.models.satellites import slow_errors
from gsf_localization.models.satellites.doppler import doppler_model
from gsf_localization.models.satellites.ranges import predicted_ranges
from gsf_localization.models.satellites.sky import Sky
from gsf_localization.models.state import CORE, HEADING, LIKENESS
from gsf_localization.models.vehicle.gyro import Turn
from gsf_localization.models.vehicle.motion import jump_probability, predict, transition
from gsf_localization.models.vehicle.roles import roles_of
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.models.vehicle.wheels import Speed, Travel, odometer_model

URBAN = load_settings(None, {"antenna.x": 1.2, "antenna.y": -0.4})
PAPER = load_settings(None, {"model": "paper"})
seeds = st.integers(0, 10_000)


def random_mixture(seed, count=5, size=CORE):
    random = np.random.default_rng(seed)
    means = random.normal(size=(count, size))
    means[:, state.SCALE] = 1.0 + 0.05 * means[:, state.SCALE]
    means[:, HEADING] *= 0.3
    roots = 0.3 * random.normal(size=(count, size, size))
    return Mixture(random.normal(size=count), means, roots @ roots.transpose(0, 2, 1))


def numeric_jacobian(function, means, step=1e-5):
    moves = step * np.eye(means.shape[1])
    return np.stack(
        [(function(means + move) - function(means - move)) / (2 * step) for move in moves], axis=-1
    )


def total_moments(mixture):
    offsets = mixture.means - mixture.mean
    within = np.tensordot(mixture.weights, mixture.covariances, 1)
    return mixture.mean, within + (offsets.T * mixture.weights) @ offsets


@pytest.mark.parametrize("settings", [URBAN, PAPER])
@pytest.mark.parametrize(
    "step",
    [
        Step(0.3),
        Step(0.3, Turn(0.1, 0.4, 1e-4, 0.2, 0.5), True),
        Step(1.0, None, True, True),
        Step(0.3, Turn(0.1, 0.4, 1e-4), True, travel=Travel(2 + 1j, 0.5, 0.0, 3.0)),
    ],
)
def test_motion_jacobian(settings, step):
    means = random_mixture(1).means
    roles = roles_of(np.array([0, 1, 2, 3, state.GNSS_ONLY]), step)
    numeric = numeric_jacobian(lambda x: transition(x, roles, step, settings)[0], means)
    assert transition(means, roles, step, settings)[1] == pytest.approx(numeric, abs=1e-7)


def test_odometer_and_doppler_jacobians():
    means, speed = random_mixture(2).means, Speed(3.0, 0.01, 0.1, 0.7)
    numeric = numeric_jacobian(lambda x: odometer_model(x, speed)[0], means)
    assert odometer_model(means, speed)[1][:, 0] == pytest.approx(numeric, abs=1e-7)
    pulls = np.linspace(-1.0, 2.0, 5) * (1.0 + 0.5j)
    numeric = numeric_jacobian(lambda x: doppler_model(x, pulls, URBAN)[0], means)
    assert doppler_model(means, pulls, URBAN)[1] == pytest.approx(numeric, abs=1e-7)


def test_range_jacobian():
    directions = np.array([[0.6, 0.0, 0.8], [0.0, -0.8, 0.6], [0.0, 0.0, 1.0]])
    sky = Sky(("G01", "R02", "J03"), 2e7 * directions, directions, directions, *np.zeros((4, 3)))
    sky.ages = np.full(3, np.nan)
    states = slow_errors.states_for((), list(sky.names), sky, 1.0, URBAN)
    mixture = aged(random_mixture(3), states, 0.0)
    delays = slow_errors.ionosphere_jacobian(sky, mixture.extras)
    jacobian, _ = slow_errors.range_jacobian(sky, mixture.extras, delays)
    numeric = numeric_jacobian(lambda x: predicted_ranges(x, sky, jacobian), mixture.means, 1.0)
    assert np.broadcast_to(jacobian, numeric.shape) == pytest.approx(numeric, abs=1e-6)
    offsets = jacobian[:, list(slow_errors.offset_states(mixture.extras).values())]
    assert offsets.tolist() == [[1, 0], [0, 1], [1, 0]]


def test_a_manoeuvre_has_the_papers_chance_and_variance():
    assert jump_probability(0.25, PAPER) == pytest.approx(0.05)
    assert jump_probability(0.5, PAPER) == pytest.approx(1 - 0.95**2)
    both = predict(random_mixture(4, count=1), Step(0.25, has_speed=True), PAPER, branch=True)
    assert both.weights == pytest.approx([0.95, 0.05])
    assert np.diff(both.covariances[:, HEADING, HEADING]) == pytest.approx((math.pi / 8) ** 2 / 3)


@given(seeds)
def test_with_one_component_the_mixture_update_is_the_kalman_update(seed):
    mixture, random = random_mixture(seed), np.random.default_rng(seed)
    design, jacobian = random.normal(size=(6, 4)), 0.3 * random.normal(size=(4, CORE))
    residuals, variances = 0.5 * random.normal(size=(5, 6)), random.uniform(0.5, 2.0, 6)
    noise = Noise(np.ones((1, 1, 6)), np.zeros((1, 1, 1)), variances[None, None])
    mixed, _ = mixture_update(Projection(mixture, design, jacobian), residuals, noise)
    plain = gaussian_update(mixture, residuals, design @ jacobian, variances)
    assert mixed.means == pytest.approx(plain.means, abs=1e-6)
    assert mixed.covariances == pytest.approx(plain.covariances, abs=1e-6)
    assert mixed.weights == pytest.approx(plain.weights, abs=1e-6)


@pytest.mark.parametrize("measured", [-2.0, 1.0, 30.0])
def test_a_reflected_range_gives_the_moments_of_the_exact_posterior(measured):
    weights, means, variances = (
        np.array([[0.6], [0.4]]),
        np.array([[0.0], [25.0]]),
        np.array([[1.0], [100.0]]),
    )
    prior = Mixture(np.zeros(1), np.zeros((1, 1)), np.full((1, 1, 1), 1.5))
    noise = Noise(weights[:, None], means[:, None], variances[:, None])
    view = Projection(prior, np.eye(1), np.eye(1))
    posterior, verdict = mixture_update(view, np.array([[measured]]), noise)
    grid = np.linspace(-20, 20, 8001)
    parts = (
        weights
        / np.sqrt(variances)
        * np.exp(-0.5 * (measured - grid - means) ** 2 / variances - grid**2 / 3)
    )
    density = parts.sum(axis=0) / parts.sum()
    assert posterior.means[0, 0] == pytest.approx(density @ grid, abs=1e-6)
    assert posterior.covariances[0, 0, 0] == pytest.approx(
        density @ (grid - density @ grid) ** 2, abs=1e-6
    )
    assert verdict.direct[0, 0] == pytest.approx(parts[0].sum() / parts.sum(), abs=1e-6)


@given(seeds)
def test_merging_and_splitting_keep_mean_and_covariance(seed):
    base = random_mixture(seed, count=3)
    near = base.joined(
        base.with_moments(base.log_weights - 1.0, base.means + 0.05, base.covariances)
    )
    merged, split = (
        reduction.merge(near, LIKENESS, 20),
        reduction.split_wide_angles(base, HEADING, 20),
    )
    assert len(merged) <= 3 < len(split)
    for before, after in ((near, merged), (base, split)):
        for old, new in zip(total_moments(before), total_moments(after), strict=True):
            assert new == pytest.approx(old, abs=1e-9)


def test_merging_before_selection_keeps_a_real_alternative():
    means = np.zeros((6, CORE))
    means[:5, HEADING], means[5, HEADING] = [3.14, -3.14, 3.13, -3.13, 3.12], 1.0
    mixture = Mixture(np.array([0.0] * 5 + [-3.0]), means, np.tile(0.01 * np.eye(CORE), (6, 1, 1)))
    kept = reduction.reduce(mixture, 2, LIKENESS)
    assert np.cos(kept.means[:, HEADING]) == pytest.approx([-1.0, math.cos(1.0)], abs=1e-3)
    assert (np.abs(reduction.select(mixture, 2).means[:, HEADING]) > 3.0).all()


def test_beliefs_neither_merge_nor_die_out():
    one = random_mixture(5, count=1).with_log_weights(0.0)
    one.covariances[:, HEADING] *= 0.01
    mixture = one.joined(one, one.with_beliefs(1), one.with_beliefs(2).reweighted(-60.0))
    for count in (20, 1):
        kept = reduction.reduce(mixture, count, LIKENESS)
        assert kept.beliefs.tolist() == [0, 1, 2]
        assert kept.weights == pytest.approx([2 / 3, 1 / 3, 0.0])


@pytest.mark.parametrize("scale", [0.7, 4.0, 20.0])
def test_a_noise_scale_is_learnt_among_outliers(scale):
    random, learnt, nominal = np.random.default_rng(0), NoiseScale(), np.ones(10)
    for _ in range(60):
        errors = random.normal(size=(1, 10)) * np.where(random.random(10) < 0.2, 200.0, scale)
        variances = learnt.value**2 * nominal + np.array([0.0, 4e4])[:, None, None]
        noise = Noise(np.array([0.8, 0.2])[:, None, None], np.zeros((1, 1, 1)), variances)
        learnt = learnt.learnt(
            MeasurementFit(None, errors, 0.0 * errors), 0, noise, nominal, nominal, 1.0
        )
    assert learnt.value == pytest.approx(scale, rel=0.2)


def test_a_step_is_what_most_residuals_share():
    residuals = np.array([[900.0, 80.0, 81.0, 79.5, 80.2], [900.0, 0.3, -0.4, 0.1, 0.9]])
    noise = Noise(*np.array([1.0, 0.0, 1.0])[:, None, None, None])
    steps, logs = likeliest_steps(residuals, np.ones((2, 5)), noise, -7.0, 0.0)
    assert steps == pytest.approx([80.0, 0.0], abs=0.5)
    assert logs[0] < -7.0 < logs[1] == 0.0


def test_the_two_output_settings_widen_the_covariance():
    mixture = random_mixture(6, count=1)
    with pytest.warns(UserWarning, match="version 0.1"):
        wide = load_settings(None, {"output.covariance_scale": 3.2, "output.common_sigma": 1.5})
    plain, widened = (
        pose_of(mixture, one, Tilt()).covariance[:2, :2] for one in (load_settings(), wide)
    )
    assert widened == pytest.approx(3.2 * plain + 2.25 * np.eye(2))


def test_the_summary_averages_yaw_on_the_circle_and_includes_the_spread():
    means = np.zeros((2, CORE))
    means[:, 0], means[:, HEADING] = [-3.0, 3.0], [math.pi - 0.1, 0.1 - math.pi]
    summary = pose_of(
        Mixture(np.zeros(2), means, np.tile(0.25 * np.eye(CORE), (2, 1, 1))), PAPER, Tilt()
    )
    assert abs(summary.mean[3]) == pytest.approx(math.pi)
    assert summary.covariance.diagonal()[[0, 1, 3]] == pytest.approx([9.25, 0.25, 0.26])


@pytest.mark.parametrize("seed", range(3))
def test_the_protection_level_holds_its_share_of_the_mixture(seed):
    mixture, random = random_mixture(seed), np.random.default_rng(seed)
    summary = pose_of(mixture, PAPER, Tilt())
    samples = np.concatenate(
        [
            random.multivariate_normal(mean[:2], covariance[:2, :2], round(200_000 * weight))
            for weight, mean, covariance in zip(
                mixture.weights, mixture.means, mixture.covariances, strict=True
            )
        ]
    )
    needed = np.quantile(np.hypot(*(samples - summary.mean[:2]).T), 1 - 1e-3)
    assert needed < summary.protection_level < 1.6 * needed


@pytest.mark.parametrize("sigma", [0.0, 0.05, 0.199, 0.201, 0.5])
def test_the_headings_chance_is_the_mixtures_share_near_the_yaw(sigma):
    weights, yaws = np.array([0.7, 0.25, 0.05]), np.array([3.0, -3.1, 0.0])
    means, random = np.zeros((3, CORE)), np.random.default_rng(1)
    means[:, HEADING], covariances = yaws, np.tile(np.eye(CORE), (3, 1, 1))
    covariances[:, HEADING, HEADING] = sigma**2
    summary = pose_of(Mixture(np.log(weights), means, covariances), PAPER, Tilt())
    samples = random.normal(random.choice(yaws, 100_000, p=weights), sigma)
    share = np.mean(np.cos(samples - summary.mean[3]) > math.cos(0.4))
    assert summary.heading_chance == pytest.approx(share, abs=0.005)
