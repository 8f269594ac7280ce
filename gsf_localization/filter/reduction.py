"""Keeping the number of mixands in bounds: prune, merge, select; and split one that is too wide."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array

_LEAST_LOG_WEIGHT = -12.0
"""Six in a million of the heaviest: far below the default integrity risk of 1e-3."""
_MERGE_DISTANCE = 2.5
"""Squared, in standard deviations. Two Gaussians within 1.6 sigma have a single peak."""
_MERGING_LEADERS = 24
"""A little more than the default number of mixands, so that all which are kept can absorb."""
WIDEST_ANGLE_RAD = 0.45
"""Beyond this standard deviation, a cosine's second-order term exceeds 10 %."""


class Likeness(NamedTuple):
    """The states by which mixands are told apart."""

    angle: int
    means: tuple[int, ...]
    """Further states whose means must be close."""
    spreads: tuple[int, ...]
    """Those whose variances must be alike."""


def _heaviest(mixture: Mixture, count: int, least_log_weight: float) -> Mixture:
    order = np.argsort(-mixture.log_weights, kind="stable").tolist()
    log_weights, beliefs = mixture.log_weights.tolist(), mixture.beliefs.tolist()
    least, rows, seen = log_weights[order[0]] + least_log_weight, [], set()
    for rank, row in enumerate(order):
        if beliefs[row] not in seen or (rank < count and log_weights[row] > least):
            rows.append(row)
            seen.add(beliefs[row])
    return mixture.take(rows)


def select(mixture: Mixture, count: int) -> Mixture:
    """The heaviest mixands (paper, section 3), and the heaviest of each belief.

    They come heaviest first, with weights that sum to 1.
    """
    kept = _heaviest(mixture, count, -math.inf)
    return kept.reweighted(-np.logaddexp.reduce(kept.log_weights))


def prune(mixture: Mixture) -> Mixture:
    """Drops negligible mixands, but keeps the heaviest of each belief."""
    return _heaviest(mixture, len(mixture), _LEAST_LOG_WEIGHT)


def collapse(mixture: Mixture, groups: Array, angle: int) -> Mixture:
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
    offsets[:, angle] = wrap(offsets[:, angle])
    moves = shares @ offsets
    offsets -= moves[np.searchsorted(leaders, groups)]
    size = offsets.shape[1]
    covariances = (shares @ mixture.covariances.reshape(len(groups), -1)).reshape(-1, size, size)
    covariances += (offsets.T * shares[:, None, :]) @ offsets
    return Mixture(
        mixture.log_weights[leaders] + np.log(totals),
        mixture.means[leaders] + moves,
        covariances,
        mixture.beliefs[leaders],
        mixture.extras,
        mixture.memory[leaders],
    )


def merge(mixture: Mixture, likeness: Likeness, limit: int = _MERGING_LEADERS) -> Mixture:
    """From the heaviest down, each mixand absorbs those of its belief that are like it.

    Only the ``limit`` heaviest absorb others, so the work grows linearly with the mixands.
    """
    if len(set(mixture.beliefs.tolist())) == len(mixture):
        return mixture
    order = np.argsort(-mixture.log_weights, kind="stable")
    compared, beliefs = [likeness.angle, *likeness.means], mixture.beliefs[order]
    every = diagonals(mixture.covariances)[order].T + 1e-9
    values, variances = mixture.means[order].T[compared], every[compared]
    gaps = values[:, :limit, None] - values[:, None, :]
    gaps[0] = wrap(gaps[0])
    narrower = np.minimum(variances[:, :limit, None], variances[:, None])
    spreads = np.log(every[list(likeness.spreads)].prod(axis=0))
    distances = (gaps * gaps / narrower).sum(axis=0) + (spreads[:limit, None] - spreads) ** 2
    alike = (distances < _MERGE_DISTANCE) & (beliefs[:limit, None] == beliefs)
    leaders = list(range(len(order)))
    for leader, member in np.argwhere(alike).tolist():
        if leader < member == leaders[member] and leaders[leader] == leader:
            leaders[member] = leader
    if len(set(leaders)) == len(leaders):
        return mixture
    groups = np.empty(len(order), int)
    groups[order] = order[leaders]
    return collapse(mixture, groups, likeness.angle)


def split_wide_angles(mixture: Mixture, angle: int, room: int) -> Mixture:
    """Replace mixands whose angle is too uncertain by three each, with the same moments."""
    variances = mixture.covariances[:, angle, angle]
    if variances.max() <= WIDEST_ANGLE_RAD**2:
        return mixture
    lasting = mixture.log_weights > mixture.log_weights.max() + _LEAST_LOG_WEIGHT + 2.0
    rows = np.flatnonzero((variances > WIDEST_ANGLE_RAD**2) & lasting)
    rows = rows[: max(room - len(mixture), 0) // 2]
    if not len(rows):
        return mixture
    wide = mixture.take(rows)
    steps = 1.2 * wide.covariances[:, angle] / np.sqrt(variances[rows])[:, None]
    narrow = wide.covariances - 0.5 * steps[:, :, None] * steps[:, None, :]
    return mixture.take(np.setdiff1d(np.arange(len(mixture)), rows)).joined(
        *(
            wide.with_moments(wide.log_weights + math.log(share), wide.means + side * steps, narrow)
            for side, share in ((-1.0, 0.25), (0.0, 0.5), (1.0, 0.25))
        )
    )


def reduce(mixture: Mixture, count: int, likeness: Likeness | None) -> Mixture:
    """Without ``likeness``, the paper's selection alone."""
    if likeness is None:
        return select(mixture, count)
    kept = select(prune(merge(mixture, likeness)), count)
    return split_wide_angles(kept, likeness.angle, count)
