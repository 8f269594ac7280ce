"""The two-filter smoother: what the past says of an instant, times what the future says."""

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array


def fused(
    forward: tuple[Array, Array], backward: tuple[Array, Array], prior: tuple[Array, Array]
) -> tuple[Array, Array]:
    """P^-1 = P_f^-1 + P_b^-1 - P_0^-1, and the mean likewise (Wall, Willsky and Sandell, 1981).

    Both filters began from the ``prior``, its mean (n,) and inverse covariance (n, n), which must
    count only once. Raises LinAlgError if one of them knows less than that.
    """
    (mean, covariance), (other, spread), (centre, known) = forward, backward, prior
    informations = np.linalg.inv(np.array((covariance, spread)))
    total = informations.sum(axis=0) - known
    np.linalg.cholesky(total)
    smoothed = np.linalg.inv(total)
    pull = informations[1] @ (other - mean) - known @ (centre - mean)
    return mean + smoothed @ pull, 0.5 * (smoothed + smoothed.T)


def log_overlaps(first: Mixture, second: Mixture, count: int, angle: int, floors: Array) -> Array:
    """(N, M): the log density of each pair's difference in the first ``count`` states.

    ``floors`` (count,) are variances that neither filter is trusted to go below.
    """
    gaps = first.means[:, None, :count] - second.means[:, :count]
    gaps[:, :, angle] = wrap(gaps[:, :, angle])
    spreads = first.covariances[:, None, :count, :count] + second.covariances[:, :count, :count]
    spreads += np.diag(floors)
    squares = (gaps * np.linalg.solve(spreads, gaps[..., None])[..., 0]).sum(axis=2)
    return np.asarray(-0.5 * (squares + np.linalg.slogdet(2.0 * np.pi * spreads)[1]))
