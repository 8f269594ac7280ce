"""Measurement updates of all mixands at once, for Gaussian and for Gaussian-sum noise."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.state import Mixture, diagonals
from gsf_localization.measurements import Array

_LEAST_DENSITY = 1e-12
"""Any value at all may occur with this density, so a wild one is ignored."""
_PASSES = ((2.0, 1), (50.0, 2), (math.inf, 4))
"""Up to this ratio of predicted to direct variance, this many passes."""


class Noise(NamedTuple):
    """The noise of K measurements, each a sum of J Gaussians whose first is the direct signal."""

    weights: Array
    """(J, K)"""
    means: Array
    """(J, K)"""
    variances: Array
    """(J, K)"""


_identity = cache(np.eye)


def _symmetric(matrices: Array) -> Array:
    return np.asarray(0.5 * (matrices + matrices.transpose(0, 2, 1)))


def gaussian_update(
    mixture: Mixture, residuals: Array, jacobians: Array, variances: Array
) -> Mixture:
    """The paper's equations 21 to 24 and its weights, with K = P M' S^-1.

    ``residuals`` is (N, K), ``jacobians`` (N, K, n) or (K, n), and ``variances`` (K,) or (N, K).
    """
    cross = jacobians @ mixture.covariances
    innovation = cross @ jacobians.swapaxes(-1, -2)
    diagonals(innovation)[:] += variances
    both = np.concatenate((cross, residuals[:, :, None]), axis=2)
    if residuals.shape[1] == 1:
        root = np.sqrt(innovation)
        whitened = both / root
    else:
        root = np.linalg.cholesky(innovation)
        whitened = np.linalg.solve(root, both)
    gains, errors = np.ascontiguousarray(whitened[:, :, :-1]), whitened[:, :, -1]
    log_likelihoods = -(0.5 * errors * errors + np.log(diagonals(root))).sum(axis=1)
    return mixture.holding(
        mixture.log_weights + log_likelihoods,
        mixture.means + (errors[:, None, :] @ gains)[:, 0],
        mixture.covariances - gains.transpose(0, 2, 1).copy() @ gains,
    )


def _sites(
    residuals: Array, spreads: Array, noise: Noise, wide: bool
) -> tuple[Array, Array, Array, Array]:
    """For each measurement, the Gaussian factor exp(nu e - pi e^2 / 2) that stands in for it.

    ``residuals`` r and ``spreads`` s, both (N, K), are the mean and variance of the error e of
    the prediction. Component j has S_j = s + R_j, g_j = (r - mu_j) / S_j and the posterior
    probability p_j. With a = sum p_j g_j and b = sum p_j (1 / S_j - g_j^2) + a^2, the posterior
    has mean s a and variance s - s^2 b, which pi = b / (1 - s b) and nu = a (1 + s pi) match.

    Returns pi, nu, the log of the factor's scale, and the probability of the direct component.
    """
    inverse = 1.0 / (spreads + noise.variances[:, None])
    errors = residuals - noise.means[:, None]
    slopes = errors * inverse
    odds = noise.weights[:, None] * np.sqrt(inverse) * np.exp(-0.5 * errors * slopes)
    total = odds.sum(axis=0) + _LEAST_DENSITY
    odds /= total
    shift = (odds * slopes).sum(axis=0)
    shrink = np.maximum((odds * (inverse - slopes * slopes)).sum(axis=0) + shift * shift, 0.0)
    if wide:  # factors that pull without any precision would overshoot together
        shrink = np.maximum(
            shrink,
            np.abs(shift)
            / (np.abs(residuals) + np.sqrt(spreads + noise.variances[0]))
            * spreads
            * inverse[0],
        )
    gain = 1.0 / np.maximum(1.0 - shrink * spreads, noise.variances[0] * inverse[0])
    log_scale = np.log(total * np.sqrt(gain)) - 0.5 * shift * shift * spreads * gain
    return shrink * gain, shift * gain, log_scale, odds[0]


def mixture_update(
    mixture: Mixture,
    residuals: Array,
    design: Array,
    jacobians: Array,
    noise: Noise,
    shares: "Array | float" = 1.0,
) -> tuple[Mixture, Array]:
    """Expectation propagation: each measurement is judged against what all the others say.

    The K measurements see the state through m quantities: their Jacobian is ``design`` (K, m)
    times ``jacobians`` (N, m, n) or (m, n), so only m-by-m systems are solved. A measurement
    whose error repeats that of the last epoch counts by its entry of ``shares`` only.

    Also returns each measurement's probability of being direct.
    """
    count, size = design.shape
    cross = jacobians @ mixture.covariances
    prior = cross @ jacobians.swapaxes(-1, -2)
    outer = (design[:, :, None] * design[:, None, :]).reshape(count, -1)
    identity = _identity(size)
    spreads, centres = prior.reshape(len(mixture), -1) @ outer.T, np.zeros_like(residuals)
    ratio = (mixture.weights @ spreads / noise.variances[0]).max()
    passes = next((count for limit, count in _PASSES if ratio <= limit), 1)
    for remaining in reversed(range(passes)):
        precisions, pulls, log_scales, direct = _sites(
            residuals - centres, spreads, noise, passes > 1
        )
        log_scales -= centres * (pulls + 0.5 * precisions * centres)
        pulls += precisions * centres
        if not remaining:
            precisions, pulls, log_scales = precisions * shares, pulls * shares, log_scales * shares
        information = (precisions @ outer).reshape(-1, size, size)
        pull = (pulls @ design)[:, :, None]
        system = identity + information @ prior
        inverse = np.linalg.inv(system)
        posterior = prior @ inverse
        moves = (posterior @ pull)[:, :, 0]
        if remaining:  # take each measurement's own factor out again
            joint = np.maximum(posterior.reshape(len(mixture), -1) @ outer.T, 0.0)
            widening = 1.0 / np.maximum(1.0 - precisions * joint, 1e-6)
            spreads, centres = joint * widening, (moves @ design.T - joint * pulls) * widening
    evidence = (pull[:, :, 0] * moves).sum(axis=1) - np.linalg.slogdet(system)[1]
    back = cross.transpose(0, 2, 1)
    updated = mixture.holding(
        mixture.log_weights + log_scales.sum(axis=1) + 0.5 * evidence,
        mixture.means + (back @ (inverse @ pull))[:, :, 0],
        _symmetric(mixture.covariances - back @ (inverse @ information @ cross)),
    )
    return updated, updated.weights @ direct
