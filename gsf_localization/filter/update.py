"""Measurement updates of all mixands at once, for Gaussian and for Gaussian-sum noise.

Each adds the logarithm of a mixand's likelihood to its log weight, up to a common constant.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.lapack import inverses, whiteners
from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.measurements import Array

_LEAST_DENSITY = 1e-9
"""Any value may occur with this density, so one beyond about 6.5 sigma of every component is
ignored."""
_PASSES = ((2.0, 1), (50.0, 2), (math.inf, 4))
"""Up to this ratio of predicted to direct variance, this many passes. The wider the prediction, the
more each measurement's verdict depends on the others."""


class Noise(NamedTuple):
    """The noise of K measurements, each a sum of J Gaussians whose first is the direct signal.

    Each array broadcasts to (J, N, K).
    """

    weights: Array
    means: Array
    variances: Array


class MeasurementFit(NamedTuple):
    """How each of K measurements fits each of N mixands, given all the other measurements."""

    direct: Array
    """The probability of the first component."""
    innovations: Array
    """Measured minus predicted."""
    spreads: Array
    """The variance of that prediction."""


_identity = cache(np.eye)


def gaussian_update(
    mixture: Mixture,
    residuals: Array,
    jacobians: Array,
    variances: "Array | float",
    shared: "Array | None" = None,
) -> Mixture:
    """The paper's equations 21 to 24 and its weights, with K = P M' S^-1.

    ``residuals`` is (N, K), ``jacobians`` (N, K, n) or (K, n), and ``variances`` (K,) or (N, K).
    ``shared`` (K, K) is further noise, which need not be independent.
    """
    cross = jacobians @ mixture.covariances
    innovation = cross @ jacobians.swapaxes(-1, -2)
    diagonals(innovation)[:] += variances
    if shared is not None:
        innovation += shared
    whitening = innovation**-0.5 if residuals.shape[1] == 1 else whiteners(innovation)
    gains, errors = whitening @ cross, (whitening @ residuals[:, :, None])[:, :, 0]
    back = gains.transpose(0, 2, 1).copy()
    return mixture.with_moments(
        mixture.log_weights + (np.log(diagonals(whitening)) - 0.5 * errors * errors).sum(axis=1),
        mixture.means + (errors[:, None, :] @ gains)[:, 0],
        _less(mixture.covariances, back * gains if residuals.shape[1] == 1 else back @ gains),
    )


def with_prior_changed(mixture: Mixture, state: int, old: float, new: float) -> Mixture:
    """As if a constant state of zero mean had begun with the sigma ``new`` in place of ``old``.

    That is a measurement of 0 with the precision d = 1 / new^2 - 1 / old^2, which may be negative.
    With the state's column c of P and k = d / (1 + d c_s): x -= k c x_s, and P -= k c c'.
    """
    columns = mixture.covariances[:, state]
    precisions = (old**2 / new**2 - 1.0) / np.maximum(columns[:, state], old**2)
    gains = (precisions / (1.0 + precisions * columns[:, state]))[:, None] * columns
    return mixture.with_moments(
        mixture.log_weights,
        mixture.means - gains * mixture.means[:, state, None],
        mixture.covariances - gains[:, :, None] * columns[:, None, :],
    )


def _less(covariances: Array, narrowing: Array) -> Array:
    """In the memory of ``narrowing``, which is still in the cache."""
    return np.asarray(np.subtract(covariances, narrowing, out=narrowing))


def densities(residuals: Array, spreads: "Array | float", noise: Noise) -> Array:
    """Of residuals whose prediction has the variance ``spreads``, times sqrt(2 pi)."""
    inverse, errors = 1.0 / (spreads + noise.variances), residuals - noise.means
    parts = noise.weights * np.sqrt(inverse) * np.exp(-0.5 * errors * errors * inverse)
    return np.asarray(parts.sum(axis=0) + _LEAST_DENSITY)


def _sites(
    residuals: Array, spreads: Array, noise: Noise, wide: bool
) -> tuple[Array, Array, Array, Array]:
    """For each measurement, the Gaussian factor exp(nu e - pi e^2 / 2) that stands in for it.

    ``residuals`` r and ``spreads`` s, both (N, K), are the mean and variance of the error e of
    the prediction. Component j has S_j = s + R_j, g_j = (r - mu_j) / S_j and the posterior
    probability p_j. With a = sum p_j g_j and b = sum p_j (1 / S_j - g_j^2) + a^2, the posterior
    has mean s a and variance s - s^2 b, which pi = b / (1 - s b) and nu = a (1 + s pi) match.

    Returns pi, nu, the measurement's density, and the probability of the direct component.
    """
    inverse = 1.0 / (spreads + noise.variances)
    errors = residuals - noise.means
    slopes = errors * inverse
    odds = noise.weights * np.sqrt(inverse) * np.exp(-0.5 * errors * slopes)
    density = odds.sum(axis=0) + _LEAST_DENSITY
    odds /= density
    shift = (odds * slopes).sum(axis=0)
    shrink = np.maximum((odds * (inverse - slopes * slopes)).sum(axis=0) + shift * shift, 0.0)
    if wide:  # factors with a gradient and no precision would overshoot together
        reach = np.abs(residuals) + np.sqrt(spreads + noise.variances[0])
        shrink = np.maximum(shrink, np.abs(shift) / reach * spreads * inverse[0])
    kept = np.maximum(1.0 - shrink * spreads, noise.variances[0] * inverse[0])
    return shrink / kept, shift / kept, density, odds[0]


def _log_scales(
    density: Array, precisions: Array, pulls: Array, centres: Array, spreads: Array
) -> Array:
    """Scaled by this, a factor gives its measurement's density, for errors about ``centres``."""
    gain, slope = 1.0 + spreads * precisions, pulls - precisions * centres
    exponent = slope * slope * spreads / gain + centres * (pulls + slope)
    return np.asarray(np.log(density * np.sqrt(gain)) - 0.5 * exponent)


class Projection:
    """The mixture as K measurements see it, through m quantities.

    Their Jacobian is ``design`` (K, m) times ``jacobians`` (N, m, n) or (m, n), so that an update
    solves only m-by-m systems.
    """

    def __init__(self, mixture: Mixture, design: Array, jacobians: Array) -> None:
        self.mixture, self.design, self.jacobians = mixture, design, jacobians
        self.cross = jacobians @ mixture.covariances
        self.prior = self.cross @ jacobians.swapaxes(-1, -2)
        self.seen = design @ self.prior
        self.spreads = np.maximum((self.seen * design).sum(axis=2), 0.0)
        """(N, K), the variance of each prediction."""


def mixture_update(
    view: Projection, residuals: Array, noise: Noise, shares: "Array | float" = 1.0
) -> tuple[Mixture, MeasurementFit]:
    """Expectation propagation: each measurement is judged against what all the others say.

    A measurement whose error repeats that of the last epoch counts by its entry of ``shares`` only.
    """
    mixture, design, seen, spreads = view.mixture, view.design, view.seen, view.spreads
    centres = np.zeros(residuals.shape)
    ratio = (spreads / noise.variances[0]).max()
    passes = next((count for limit, count in _PASSES if ratio <= limit), 1)
    for remaining in reversed(range(passes)):
        precisions, pulls, density, direct = _sites(residuals - centres, spreads, noise, passes > 1)
        pulls += precisions * centres
        counted = 1.0 if remaining else shares
        weighed = design.T * (precisions * counted)[:, None]
        pull = (pulls * counted).dot(design)[:, :, None]
        system = weighed @ seen + _identity(design.shape[1])
        inverse, log_determinants = inverses(system)
        if remaining:  # take each measurement's own factor out again
            posterior = seen @ inverse
            joint = np.maximum((posterior * design).sum(axis=2), 0.0)
            kept = np.maximum(1.0 - precisions * joint, 1e-6)
            spreads, centres = joint / kept, ((posterior @ pull)[:, :, 0] - joint * pulls) / kept
    step, back = inverse @ pull, view.cross.transpose(0, 2, 1)
    scales = shares * _log_scales(density, precisions, pulls, centres, spreads)
    evidence = (pull * (view.prior @ step)).sum(axis=(1, 2)) - log_determinants
    gain = inverse @ (weighed @ design)
    gain = 0.5 * (gain + gain.transpose(0, 2, 1))
    updated = mixture.with_moments(
        mixture.log_weights + scales.sum(axis=1) + 0.5 * evidence,
        mixture.means + (back @ step)[:, :, 0],
        _less(mixture.covariances, back @ (gain @ view.cross)),
    )
    return updated, MeasurementFit(direct, residuals - centres, spreads)
