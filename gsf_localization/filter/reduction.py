"""Keeping the number of mixands in bounds: prune, merge, select; and split one that is too wide."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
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


def _heaviest(
    log_weights: dict[int, float], beliefs: list[int], count: int, least_log_weight: float
) -> tuple[list[int], Array]:
    """Some of these rows, heaviest first; and their log weights, for a sum of 1."""
    order = sorted(log_weights, key=log_weights.__getitem__, reverse=True)
    most, rows, seen = log_weights[order[0]], [], set()
    for rank, row in enumerate(order):
        if beliefs[row] not in seen or (
            rank < count and log_weights[row] > most + least_log_weight
        ):
            rows.append(row)
            seen.add(beliefs[row])
    kept = np.array([log_weights[row] for row in rows])
    return rows, kept - np.logaddexp.reduce(kept)


def select(mixture: Mixture, count: int) -> Mixture:
    """The heaviest mixands (paper, section 3), and the heaviest of each belief.

    They come heaviest first, with weights that sum to 1.
    """
    every = dict(enumerate(mixture.log_weights.tolist()))
    rows, log_weights = _heaviest(every, mixture.beliefs.tolist(), count, -math.inf)
    kept = mixture if rows == list(every) else mixture.take(rows)
    return kept.with_log_weights(log_weights)


def merge(mixture: Mixture, likeness: Likeness, count: int) -> Mixture:
    """From the heaviest down, each mixand absorbs those of its belief that are like it.

    The result has each group's weight, mean and covariance. It is selected as by ``select``, and
    negligible mixands are dropped, except the heaviest of each belief. Only the first
    ``_MERGING_LEADERS`` absorb others, so the work grows linearly with the mixands.
    """
    beliefs, logs, angle = mixture.beliefs.tolist(), mixture.log_weights, likeness.angle
    if len(set(beliefs)) == len(beliefs):
        return select(mixture, count)
    groups = kernels.grouped(
        *(mixture.means, mixture.covariances, mixture.beliefs, (-logs).argsort(kind="stable")),
        *((angle, *likeness.means), likeness.spreads, _MERGING_LEADERS, _MERGE_DISTANCE),
    )
    shares = np.where(logs < logs[groups], np.exp(logs - logs[groups]), 1.0)
    totals = np.bincount(groups, shares, len(beliefs))
    pairs = enumerate(zip(logs.tolist(), totals.tolist(), strict=True))
    merged = {row: log + math.log(total) for row, (log, total) in pairs if total}
    rows, log_weights = _heaviest(merged, beliefs, count, _LEAST_LOG_WEIGHT)
    leaders = np.array(rows)
    means, covariances = kernels.collapsed(
        mixture.means, mixture.covariances, shares / totals[groups], groups, leaders, angle
    )
    memory = mixture.memory.take(leaders, 0)
    return Mixture(
        log_weights, means, covariances, mixture.beliefs[leaders], mixture.extras, memory
    )


def split_wide_angles(mixture: Mixture, angle: int, room: int) -> Mixture:
    """Replace mixands whose angle is too uncertain by three each, with the same moments."""
    variances = mixture.covariances[:, angle, angle]
    if max(variances.tolist()) <= WIDEST_ANGLE_RAD**2:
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
    return split_wide_angles(merge(mixture, likeness, count), likeness.angle, count)
