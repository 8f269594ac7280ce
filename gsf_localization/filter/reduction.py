"""Keeping the number of mixands in bounds: prune, merge, select; and split one that is too wide."""

import math

import numpy as np

from gsf_localization.filter.state import (
    BIAS,
    EAST,
    HEADING,
    NORTH,
    SCALE,
    SPEED,
    TURN_RATE,
    UP,
    Mixture,
    diagonals,
)
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array
from gsf_localization.settings import FilterSettings

_LEAST_LOG_WEIGHT = -14.0
_MERGE_DISTANCE = 2.5
"""Squared, in standard deviations."""
_MERGING_LEADERS = 24
_COMPARED = np.array([HEADING, EAST, NORTH, UP, SPEED, SCALE, BIAS, TURN_RATE])
WIDEST_HEADING_RAD = 0.45
"""Beyond this standard deviation, the linearised motion no longer holds."""


def select(mixture: Mixture, count: int) -> Mixture:
    """The heaviest mixands, heaviest first, with weights that sum to 1 (paper, section 3)."""
    if len(mixture) == 1:
        return mixture.reweighted(-mixture.log_weights)
    kept = mixture.take(np.argsort(-mixture.log_weights, kind="stable")[:count])
    return kept.reweighted(-kept.log_weights[0] + math.log(kept.weights[0]))


def prune(mixture: Mixture) -> Mixture:
    if len(mixture) == 1:
        return mixture
    kept = mixture.log_weights > mixture.log_weights.max() + _LEAST_LOG_WEIGHT
    return mixture if kept.all() else mixture.take(kept)


def collapse(mixture: Mixture, groups: Array) -> Mixture:
    """One Gaussian for each group, with the group's weight, mean and covariance.

    ``groups`` (N,) gives for each mixand the index of its group's leader.
    """
    leaders = np.flatnonzero(groups == np.arange(len(groups)))
    shares = (groups == leaders[:, None]) * np.exp(
        mixture.log_weights - mixture.log_weights[groups]
    )
    totals = shares.sum(axis=1)
    shares /= totals[:, None]
    offsets = mixture.means - mixture.means[groups]
    offsets[:, HEADING] = wrap(offsets[:, HEADING])
    moves = shares @ offsets
    offsets -= moves[np.searchsorted(leaders, groups)]
    size = offsets.shape[1]
    covariances = (shares @ mixture.covariances.reshape(len(groups), -1)).reshape(-1, size, size)
    covariances += (offsets.T * shares[:, None, :]) @ offsets
    log_weights = mixture.log_weights[leaders] + np.log(totals)
    return mixture.holding(log_weights, mixture.means[leaders] + moves, covariances)


def merge(mixture: Mixture, limit: int) -> Mixture:
    """From the heaviest down, each mixand absorbs those close to it in mean and in heading spread.

    Only the ``limit`` heaviest absorb others, so the work grows linearly with the mixands.
    """
    if len(mixture) == 1:
        return mixture
    order = np.argsort(-mixture.log_weights, kind="stable")
    values = mixture.means[order][:, _COMPARED].T
    variances = diagonals(mixture.covariances)[order][:, _COMPARED].T + 1e-9
    gaps = values[:, :limit, None] - values[:, None, :]
    gaps[0] = wrap(gaps[0])
    distances = (gaps * gaps / np.minimum(variances[:, :limit, None], variances[:, None])).sum(
        axis=0
    )
    spreads = np.log(variances[0] * variances[1] * variances[-1])
    distances += (spreads[:limit, None] - spreads) ** 2
    leaders = list(range(len(order)))
    for leader, member in np.argwhere(distances < _MERGE_DISTANCE).tolist():
        if leader < member == leaders[member] and leaders[leader] == leader:
            leaders[member] = leader
    if len(set(leaders)) == len(leaders):
        return mixture
    groups = np.empty(len(order), int)
    groups[order] = order[leaders]
    return collapse(mixture, groups)


def split_wide_headings(mixture: Mixture, room: int) -> Mixture:
    """Replace mixands whose heading is too uncertain by three each, with the same moments."""
    variances = mixture.covariances[:, HEADING, HEADING]
    if variances.max() <= WIDEST_HEADING_RAD**2:
        return mixture
    rows = np.flatnonzero(variances > WIDEST_HEADING_RAD**2)[: max(room - len(mixture), 0) // 2]
    if not len(rows):
        return mixture
    wide = mixture.take(rows)
    steps = 1.2 * wide.covariances[:, HEADING] / np.sqrt(variances[rows])[:, None]
    narrow = wide.covariances - 0.5 * steps[:, :, None] * steps[:, None, :]
    result = mixture.take(np.setdiff1d(np.arange(len(mixture)), rows))
    for side, share in ((-1.0, 0.25), (0.0, 0.5), (1.0, 0.25)):
        log_weights = wide.log_weights + math.log(share)
        result = result.joined(wide.holding(log_weights, wide.means + side * steps, narrow))
    return result


def reduce(mixture: Mixture, settings: FilterSettings) -> Mixture:
    if not settings.merge:
        return select(mixture, settings.mixands)
    kept = select(merge(prune(mixture), _MERGING_LEADERS), settings.mixands)
    return split_wide_headings(kept, settings.mixands)
