"""A jump that sound odometry did not see. The track may follow; the old place stays possible."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.summary import largest_variance
from gsf_localization.measurements import Array
from gsf_localization.models.integrity.evidence import JUMP_SIGMAS
from gsf_localization.models.integrity.gnss_only import Separation
from gsf_localization.models.state import GROUND, MOVED, ODOMETRY_WRONG, ROUGH

_SAME_SIGMAS = 3.0
"""Two positions within this are not told apart: the usual three."""
_BACK_SHARE = 0.1
"""A jump back may differ by this share of its size, since both ends have errors."""
_MEMORY_S = 600.0
"""For so long it is expected: a long tunnel or a car park."""
_PROBATION_S = 3.5
"""A fault of the odometry takes this long to be found. If it is found so soon after, it was the
cause."""


def _squared(gap: Array, spread: Array) -> float:
    return float(gap @ np.linalg.solve(spread + 1e-6 * np.eye(2), gap))


class Jump(NamedTuple):
    dead_reckoning: Mixture | None
    """One mixand that has gone on from the old place, while that can be told from the new."""
    offset: Array = np.zeros(2)
    """m east and north, of the track from the old place."""
    time: float = math.inf
    """When the track left it."""

    @property
    def reach_m(self) -> float:
        """What a protection level must cover; 0 if there is no cause for a warning."""
        if self.dead_reckoning is None or self.time == math.inf:
            return 0.0
        (ee, en), (_, nn) = self.dead_reckoning.covariances[0, GROUND, GROUND].tolist()
        return math.hypot(*self.offset) + _SAME_SIGMAS * math.sqrt(largest_variance(ee, en, nn))

    @property
    def way_back(self) -> tuple[Array, Array] | None:
        """The jump that would undo it, and the covariance of that."""
        if self.time == math.inf:
            return None
        return -self.offset, (_BACK_SHARE * math.hypot(*self.offset)) ** 2 * np.eye(2)

    def is_undone_by(self, gap: Array) -> bool:
        left_m, size_m = math.hypot(*(self.offset + gap)), math.hypot(*self.offset)
        return left_m < _SAME_SIGMAS * _BACK_SHARE * size_m


def _spread_of(prior: Mixture) -> Array:
    """About its heaviest mixand. A rival is no part of the track."""
    offsets = prior.means[:, GROUND] - prior.means[prior.leader, GROUND]
    between = (offsets.T * prior.weights * (prior.beliefs & MOVED == 0)) @ offsets
    return np.asarray(
        np.tensordot(prior.weights, prior.covariances[:, GROUND, GROUND], 1) + between
    )


def after_update(
    jump: Jump | None,
    prior: Mixture,
    posterior: Mixture,
    apart: Separation,
    least_sigmas: float,
    time: float,
) -> Jump | None:
    """It begins when the track moves by ``least_sigmas``, or GNSS alone is far off.

    Its warning ends when it is undone, or dead reckoning can no longer tell the two places apart.
    ``least_sigmas`` is infinite where GNSS has not borne the odometry out.
    """
    old, new = prior.leader, posterior.leader
    gap = posterior.means[new, GROUND] - prior.means[old, GROUND]
    is_open = bool(jump and jump.dead_reckoning)
    if jump and (jump.is_undone_by(gap) or (not is_open and time - jump.time > _MEMORY_S)):
        return None
    is_far, is_sound = apart.squared > JUMP_SIGMAS**2, not prior.beliefs[old] & ODOMETRY_WRONG
    if not is_open and not (least_sigmas < math.inf and is_sound):
        return jump
    spread = posterior.covariances[new, GROUND, GROUND]
    if not (is_open or is_far or gap @ gap > least_sigmas**2 * spread.trace() / 4.0):
        return jump  # as nearly always
    squared = _squared(gap, _spread_of(prior) + spread)
    if not (jump and is_open):
        if squared < least_sigmas**2 and (not is_far or (jump and jump.is_undone_by(apart.gap))):
            return jump
        jump = Jump(prior.take([old]).without_extras())
    if squared > _SAME_SIGMAS**2:
        jump = jump._replace(offset=jump.offset + gap, time=min(jump.time, time))
    assert jump.dead_reckoning
    belief, reckoned = int(posterior.beliefs[new]), jump.dead_reckoning
    if belief & ODOMETRY_WRONG and time - jump.time < _PROBATION_S:
        return None
    if jump.time == math.inf:
        return jump if apart.alarming else None
    if _squared(jump.offset, reckoned.covariances[0, GROUND, GROUND] + spread) < _SAME_SIGMAS**2:
        return jump._replace(dead_reckoning=None)
    return jump._replace(dead_reckoning=reckoned.with_beliefs(belief & (ODOMETRY_WRONG | ROUGH)))
