"""The search for whole cycles, against trying them all."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from gsf_localization.filter.integers import decorrelation, search, wrapped_densities


def like_ambiguities(seed, size):
    """Wide in two directions, and narrow in the others."""
    random = np.random.default_rng(seed)
    lines = random.normal(size=(size, 2))
    covariance = 0.5 * lines @ lines.T + 0.01 * np.eye(size)
    return random.integers(-(10**6), 10**6, size) + random.multivariate_normal(
        np.zeros(size), covariance
    ), covariance


@given(st.integers(0, 10**6), st.integers(2, 18))
def test_decorrelation_keeps_the_lattice_and_evens_out_the_variances(seed, size):
    _, covariance = like_ambiguities(seed, size)
    turn = decorrelation(covariance)
    assert (turn == turn.round()).all()
    assert abs(np.linalg.det(turn)) == pytest.approx(1.0)
    variances = np.linalg.cholesky(turn @ covariance @ turn.T).diagonal() ** 2
    assert (variances[1:] >= 0.54 * variances[:-1]).all()
    assert (decorrelation(covariance, turn) == turn).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_candidates_are_the_likeliest_of_all_with_their_densities(seed):
    mean, covariance = like_ambiguities(seed, 4)
    found = search(mean, covariance, decorrelation(covariance), 1e-9)
    every = mean.round() + list(itertools.product(range(-7, 8), repeat=4))
    densities = multivariate_normal(np.zeros(4), covariance).pdf(every - mean)
    best = np.argsort(-densities)[:3]
    assert (found.integers[:3] == every[best]).all()
    assert found.masses[:3] == pytest.approx(densities[best])


def test_a_wide_estimate_speaks_for_no_integers():
    found = search(np.array([0.2, 7.4, -3.1]), 9.0 * np.eye(3), np.eye(3), 1e-9)
    assert found.masses.sum() + found.rest == pytest.approx(1.0, abs=0.05)
    assert found.masses[0] < 0.01
    assert wrapped_densities(np.array([0.0, 0.5]), np.full(2, 4.0)) == pytest.approx(1.0, abs=0.05)
