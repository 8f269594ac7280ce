"""Bounds on how far one epoch or measurement may change the mixands' weights."""

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.integrity import gnss_only
from gsf_localization.models.integrity.gnss_only import JUMP_SIGMAS
from gsf_localization.models.state import GNSS_ONLY

_GNSS_ONLY_LOG_WEIGHT = -100.0
"""So low that the GNSS-only mixand counts in no sum, and yet finite."""
_EPOCH_LOG_ODDS = 10.0
"""The most that one epoch says: one in 20,000 is taken to be wholly wrong."""
JUMP_LOG_ODDS_PER_S = 1.0
"""The most that measurements from another position say. An error that moves them all alike can last
for many seconds."""


def bounded(prior: Mixture, evidence: Array, far: Array, refused: bool, seconds: float) -> Array:
    """The log weights (N,) after ``evidence``.

    Those that are ``far`` from where GNSS puts the vehicle gain or lose only slowly against the
    others. If they have ``refused`` it, they lose.
    """
    has_weight, evidence, gains = prior.beliefs != GNSS_ONLY, evidence.copy(), []
    groups = [group for group in (~far & has_weight, far & has_weight) if group.any()]
    for group in groups:
        weights, best = prior.log_weights[group], evidence[group].max()
        odds = np.maximum(evidence[group] - best, -_EPOCH_LOG_ODDS)
        gain = np.logaddexp.reduce(weights + odds) - np.logaddexp.reduce(weights)
        evidence[group] = odds - gain
        gains.append(best + gain)
    if len(groups) == 2:
        most = JUMP_LOG_ODDS_PER_S * min(seconds, 1.0)
        evidence[far] += -most if refused else min(max(gains[1] - gains[0], -most), most)
    weightless = prior.log_weights.max() + _GNSS_ONLY_LOG_WEIGHT
    return np.where(has_weight, prior.log_weights + evidence, weightless)


def with_gnss_only_weightless(mixture: Mixture) -> Mixture:
    """After an update whose evidence is not bounded."""
    has_weight = mixture.beliefs != GNSS_ONLY
    weightless = mixture.log_weights[has_weight].max() + _GNSS_ONLY_LOG_WEIGHT
    return mixture.with_log_weights(np.where(has_weight, mixture.log_weights, weightless))


def weigh(
    prior: Mixture, before_ranges: Mixture, posterior: Mixture, direct: Array, seconds: float
) -> tuple[Mixture, bool]:
    """The posterior, with an epoch's evidence bounded; and whether the leader has refused it.

    To a mixand far from where GNSS alone has found the ranges to fit, the epoch is a jump. Such a
    mixand keeps its place, and loses weight only slowly to one that has followed. ``direct`` (N,)
    is the number of ranges that each takes for direct.
    """
    row = gnss_only.row_of(posterior)
    if row is None:
        return posterior, False
    far = squared_separations(before_ranges, posterior, row) > JUMP_SIGMAS**2
    far[row] = False
    refusing = far & (direct < direct[row] - 1.0)
    if refusing.any():
        posterior = posterior.joined(before_ranges).take(np.arange(len(far)) + refusing * len(far))
    evidence = posterior.log_weights - prior.log_weights
    log_weights = bounded(prior, evidence, far, bool(refusing.any()), seconds)
    return posterior.with_log_weights(log_weights), bool(refusing[prior.leader])
