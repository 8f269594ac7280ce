"""The whole numbers that a Gaussian estimate may stand for, each with its likelihood."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array

_BEAM = 48
"""Paths kept at each element. What is cut still counts against the best, so this only costs
time."""
_NEIGHBOURS = np.array([0.0, -1.0, 1.0, -2.0, 2.0])
"""The nearest integers, which cover 2.5 sigma of a conditional sigma of one cycle."""
_WORTHWHILE_SWAP = 0.8
"""A swap must lower a variance by a fifth. Like LLL's delta of 3/4, it bounds the work."""
_NARROW = 0.1
"""Below this sigma, rounding all but never fails, and no better Z is needed."""
_ROOT_TAU = math.sqrt(math.tau)


def decorrelation(covariance: Array, start: "Array | None" = None) -> Array:
    """A unimodular Z for which the conditional variances of Z a are about equal (LAMBDA).

    With Z Q Z' = L D L', it swaps neighbouring rows where that lowers the first variance, after
    taking whole multiples of earlier rows from them. ``start`` is the Z of a similar covariance.
    """
    size = len(covariance)
    turn = np.eye(size) if start is None else start
    root = np.linalg.cholesky(turn @ covariance @ turn.T)
    if root.diagonal().max() < _NARROW:
        return turn
    lower, variances = (root / root.diagonal()).tolist(), (root.diagonal() ** 2).tolist()
    rows, at = turn.tolist(), 1

    def reduce_by(earlier: int) -> None:
        if times := round(lower[at][earlier]):
            lower[at] = [a - times * b for a, b in zip(lower[at], lower[earlier], strict=True)]
            rows[at] = [a - times * b for a, b in zip(rows[at], rows[earlier], strict=True)]

    while at < size:
        link = math.remainder(lower[at][at - 1], 1.0)
        first, second = variances[at - 1], variances[at]
        swapped = second + link * link * first
        if swapped >= _WORTHWHILE_SWAP * first:
            at += 1
            continue
        if link != lower[at][at - 1]:
            for earlier in reversed(range(at)):
                reduce_by(earlier)
        new_link, kept = link * first / swapped, second / swapped
        variances[at - 1], variances[at] = swapped, first * kept
        lower[at - 1], lower[at], rows[at - 1], rows[at] = (
            lower[at],
            lower[at - 1],
            rows[at],
            rows[at - 1],
        )
        lower[at - 1][at - 1 : at + 1], lower[at][at - 1 : at + 1] = (1.0, 0.0), (new_link, 1.0)
        for row in lower[at + 1 :]:
            row[at - 1], row[at] = (
                new_link * row[at - 1] + kept * row[at],
                row[at - 1] - link * row[at],
            )
        at = max(at - 1, 1)
    return np.array(rows)


class Candidates(NamedTuple):
    """A mass is a density per unit cell. They sum to about 1 if the estimate is wide."""

    integers: Array
    """(C, n), likeliest first."""
    masses: Array
    """(C,)."""
    rest: float
    """Of all that the search has left aside."""


def _rounded(path: Array, root: Array, negligible: float) -> Candidates | None:
    """Each element rounded in its turn (bootstrapping), if that leaves next to nothing aside."""
    mass, rest, columns = 1.0, 0.0, (root / root.diagonal()).T
    for at, sigma in enumerate(root.diagonal().tolist()):
        gap = -math.remainder(path[at], 1.0)
        rest += 2.0 * mass * math.exp(-0.5 * ((1.0 - abs(gap)) / sigma) ** 2) / (_ROOT_TAU * sigma)
        mass *= math.exp(-0.5 * (gap / sigma) ** 2) / (_ROOT_TAU * sigma)
        path = path + gap * columns[at]
    return Candidates(path[None], np.array([mass]), rest) if rest < negligible * mass else None


def search(mean: Array, covariance: Array, turn: Array, negligible: float) -> Candidates:
    """Fixes one element of ``turn`` times the vector after another, keeping the likeliest paths.

    Rounding alone does, if all other paths together have a ``negligible`` share of its mass.
    """
    whole = np.round(mean)
    root = np.linalg.cholesky(turn @ covariance @ turn.T)
    paths, masses, rest = (turn @ (mean - whole))[None], np.ones(1), 0.0
    if beyond_doubt := _rounded(paths[0], root, negligible):
        integers = whole + np.round(np.linalg.solve(turn, beyond_doubt.integers.T).T)
        return beyond_doubt._replace(integers=integers)
    for at, sigma in enumerate(root.diagonal().tolist()):
        neighbours = _NEIGHBOURS[: 3 if sigma < 0.5 else 5]
        gaps = (np.round(paths[:, at]) - paths[:, at])[:, None] + neighbours
        each = (masses[:, None] * np.exp(-0.5 * (gaps / sigma) ** 2)).ravel() / (_ROOT_TAU * sigma)
        beyond = math.erfc(len(neighbours) / 2.0 / sigma / math.sqrt(2.0))
        order = np.argsort(-each)
        rest += beyond * masses.sum() + each[order[_BEAM:]].sum()
        order = order[:_BEAM]
        paths = paths[order // len(neighbours)] + gaps.ravel()[order, None] * (root[:, at] / sigma)
        masses = each[order]
    return Candidates(whole + np.round(np.linalg.solve(turn, paths.T).T), masses, float(rest))


def wrapped_densities(gaps: Array, variances: Array) -> Array:
    """Of a Gaussian summed over the integers, at ``gaps`` from the nearest; 1 if it is wide."""
    sigmas = np.sqrt(np.minimum(variances, 0.36))
    near = sum(np.exp(-0.5 * ((gaps + one) / sigmas) ** 2) for one in (-1.0, 0.0, 1.0))
    return np.asarray(near / (_ROOT_TAU * sigmas))
