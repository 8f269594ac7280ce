"""Bounds on how far one epoch or measurement may change the mixands' weights."""

import numpy as np

from gsf_localization.filter.mixture import Mixture, log_sum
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
    logs, own, gains = prior.log_weights.tolist(), evidence.tolist(), []
    groups: tuple[list[int], list[int]] = [], []
    for row, (belief, is_far) in enumerate(zip(prior.beliefs.tolist(), far.tolist(), strict=True)):
        if belief != GNSS_ONLY:
            groups[is_far].append(row)
    result = [max(logs) + _GNSS_ONLY_LOG_WEIGHT] * len(logs)
    for rows in filter(None, groups):
        best = max(own[row] for row in rows)
        after = [logs[row] + max(own[row] - best, -_EPOCH_LOG_ODDS) for row in rows]
        gain = log_sum(after) - log_sum([logs[row] for row in rows])
        for row, log in zip(rows, after, strict=True):
            result[row] = log - gain
        gains.append(best + gain)
    most = JUMP_LOG_ODDS_PER_S * min(seconds, 1.0)
    for row in groups[True] if len(gains) == 2 else ():
        result[row] += -most if refused else min(max(gains[1] - gains[0], -most), most)
    return np.array(result) + 0.0 * sum(own[row] for row in groups[0] + groups[1])  # a NaN stays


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
    if is_refused := bool(np.count_nonzero(refusing)):
        posterior = posterior.joined(before_ranges).take(np.arange(len(far)) + refusing * len(far))
    evidence = posterior.log_weights - prior.log_weights
    log_weights = bounded(prior, evidence, far, is_refused, seconds)
    return posterior.with_log_weights(log_weights), bool(refusing[prior.leader])
