"""Measurement updates of all mixands at once, for Gaussian and for Gaussian-sum noise.

Each adds the logarithm of a mixand's likelihood to its log weight, up to a common constant.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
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


def gaussian_update(
    mixture: Mixture,
    residuals: Array,
    jacobians: Array,
    variances: "Array | float",
    shared: "Array | None" = None,
    uses: "Array | None" = None,
) -> Mixture:
    """The paper's equations 21 to 24 and its weights.

    ``residuals`` is (N, K), ``jacobians`` (N, K, n) or (K, n), and ``variances`` (K,) or (N, K).
    ``shared`` (K, K) is further noise, which need not be independent. ``uses`` (N,) marks the
    mixands that take part, if not all do.
    """
    logs, means, covariances = kernels.gaussian_posterior(
        mixture.means, mixture.covariances, residuals, jacobians, variances, shared, uses
    )
    return mixture.with_moments(mixture.log_weights + logs, means, covariances)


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


def densities(residuals: Array, spreads: "Array | float", noise: Noise) -> Array:
    """Of residuals whose prediction has the variance ``spreads``, times sqrt(2 pi).

    They may have any axes, if the noise has the same after that of its components.
    """
    if noise.variances.ndim == 3:
        return kernels.densities(residuals, spreads, *noise, _LEAST_DENSITY)
    full = np.broadcast_arrays(residuals, spreads, *noise)
    errors, sizes, *parts = (one.reshape(len(one), -1, one.shape[-1]) for one in full)
    return densities(errors[0], sizes[0], Noise(*parts)).reshape(full[0].shape[1:])


class Projection:
    """The mixture as K measurements see it, through m quantities.

    Their Jacobian is ``design`` (K, m) times ``jacobians`` (N, m, n) or (m, n), so that an update
    solves only m-by-m systems. Without a design, the quantities are the measurements.
    """

    def __init__(self, mixture: Mixture, design: "Array | None", jacobians: Array) -> None:
        self.mixture, self.design = mixture, design
        self.cross, self.prior, self.spreads = kernels.projected(
            mixture.covariances, jacobians, design
        )
        """The last is (N, K), the variance of each prediction."""


def mixture_update(
    view: Projection, residuals: Array, noise: Noise, shares: "Array | float" = 1.0
) -> tuple[Mixture, MeasurementFit]:
    """Expectation propagation: each measurement is judged against what all the others say.

    A measurement whose error repeats that of the last epoch counts by its entry of ``shares`` only.
    """
    mixture, ratio = view.mixture, max((view.spreads / noise.variances[0]).ravel().tolist())
    passes = next((count for limit, count in _PASSES if ratio <= limit), 1)
    logs, means, covariances, *fit = kernels.mixture_posterior(
        *(mixture.means, mixture.covariances, view.cross, view.prior, view.spreads, view.design),
        *(residuals, noise.weights, noise.means, noise.variances),
        shares,
        passes,
        _LEAST_DENSITY,
    )
    return mixture.with_moments(mixture.log_weights + logs, means, covariances), MeasurementFit(
        *fit
    )
