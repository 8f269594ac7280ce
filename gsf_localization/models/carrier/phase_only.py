"""Between the full updates of a fast receiver: a fixed antenna's place, by its phases alone.

Within a second, ambiguities, multipath and atmosphere stay as they were. So each phase's change is
the antenna's, and a small least-squares fit takes the place of the whole update.
"""

from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.carrier.phase import Ambiguity, Phases
from gsf_localization.models.state import POSITION

FULL_INTERVAL_S = 0.95
"""One full update a second, less the jitter of the stamps."""
_LEAST_SATELLITES = 7
"""Position and two clocks take five, and two more expose a slip."""
_LEAST_SHARE = 0.8
"""Of the last full update's phases. With fewer, the vehicle has met an obstacle."""
_MISFIT_SIGMAS = 3.0
"""A larger residual may be a slip, which takes a full update."""
_SURPRISE = 4.0**2
"""Squared sigmas between the fit and the prediction, which sound motion exceeds once in 900."""


class PhaseReference(NamedTuple):
    time: float
    """Of the last full update."""
    place: Array
    covariance: Array
    offsets: dict[Ambiguity, float]
    """Each phase less its distance."""

    @classmethod
    def of(cls, time: float, fixed: Mixture, phases: Phases) -> "PhaseReference":
        place, lead = fixed.means[fixed.leader, POSITION], fixed.leader
        offsets = phases.values - phases.sky.distances_from(place[None])[0, phases.rows]
        sound = {
            name: offset
            for name, offset, is_fresh in zip(
                phases.names, offsets.tolist(), phases.fresh, strict=True
            )
            if name.is_recent and not is_fresh
        }
        return cls(time, place, fixed.covariances[lead, POSITION, POSITION], sound)

    def phase_position(self, phases: Phases) -> tuple[Array, Array] | None:
        """The place and its covariance; None if signals have gone, or any has slipped."""
        offsets = np.array([self.offsets.get(name, np.nan) for name in phases.names])
        kept, sky = np.flatnonzero(np.isfinite(offsets)), phases.sky
        rows = phases.rows[kept]
        if len(set(rows.tolist())) < _LEAST_SATELLITES or len(kept) < _LEAST_SHARE * len(
            self.offsets
        ):
            return None
        changes = (phases.values - offsets)[kept] - sky.distances_from(self.place[None])[0, rows]
        clocks, roots = phases.clocks[kept], (2.0 * phases.variances[kept]) ** -0.5
        design = (
            np.column_stack((-sky.directions[rows], clocks[:, clocks.any(axis=0)])) * roots[:, None]
        )
        changes = (changes - changes[0]) * roots
        spread = np.linalg.inv(design.T @ design)
        shift = spread @ (changes @ design)
        if np.abs(changes - design @ shift).max() > _MISFIT_SIGMAS:
            return None
        return self.place + shift[POSITION], self.covariance + spread[POSITION, POSITION]


def observe(fixed: Mixture, place: Array, covariance: Array) -> Mixture | None:
    """None if the vehicle has not moved as the heaviest mixand says."""
    residuals, lead = place - fixed.means[:, POSITION], fixed.leader
    spread = fixed.covariances[lead, POSITION, POSITION] + covariance
    if residuals[lead] @ np.linalg.solve(spread, residuals[lead]) > _SURPRISE:
        return None
    return gaussian_update(fixed, residuals, np.eye(3, fixed.means.shape[1]), 0.0, covariance)
