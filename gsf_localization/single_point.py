"""A position from the ranges of one epoch alone."""

import numpy as np

from gsf_localization.measurements import Array

_GROSS_ERROR_M = 300.0
"""Longer than any reflection in a street."""
_GROUND_RADII_M = (6.33e6, 6.40e6)
_MEAN_RADIUS_M = 6.37e6


def _solve(positions: Array, ranges: Array, start: Array, weights: Array) -> tuple[Array, Array]:
    """Gauss-Newton for position and clock. Returns the position and standardised residuals."""
    position, clock = start, 0.0
    design = np.ones((len(ranges), 4))
    for _ in range(12):
        lines = position - positions
        distances = np.sqrt((lines * lines).sum(axis=1))
        design[:, :3] = lines / distances[:, None]
        residuals = ranges - distances - clock
        weighted = design.T * weights
        gain = np.linalg.solve(weighted @ design + 1e-9 * np.eye(4), weighted)
        step = gain @ residuals
        position, clock = position + step[:3], clock + step[3]
        if abs(step[:3]).max() < 1.0:
            break
    freedom = np.maximum(1.0 - (design * gain.T).sum(axis=1), 1e-6)
    return position, (residuals - design @ step) / np.sqrt(freedom)


def least_squares_fix(
    positions: Array, ranges: Array, start: "Array | None" = None, weights: "Array | None" = None
) -> "Array | None":
    """ECEF position from (K, 3) satellite positions and (K,) ranges, or None if there is none.

    Ranges that are wrong by more than any reflection are left out, worst first.
    """
    if len(ranges) < 4:
        return None
    if start is None:
        overhead = positions.mean(axis=0)
        start = overhead * _MEAN_RADIUS_M / max(float(np.linalg.norm(overhead)), 1.0)
    weights = np.ones(len(ranges)) if weights is None else weights / weights.max()
    rows = np.arange(len(ranges))
    while True:
        try:
            position, residuals = _solve(positions[rows], ranges[rows], start, weights[rows])
        except np.linalg.LinAlgError:
            return None
        if len(rows) == 4 or abs(residuals).max() < _GROSS_ERROR_M:
            grounded = _GROUND_RADII_M[0] < np.linalg.norm(position) < _GROUND_RADII_M[1]
            return position if grounded else None
        if len(rows) == 5:  # one is wrong, and nothing tells which
            return None
        rows = np.delete(rows, np.argmax(abs(residuals) * np.sqrt(weights[rows])))
