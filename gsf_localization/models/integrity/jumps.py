"""A jump of GNSS that the odometry did not see. The protection level covers the old position."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.summary import largest_variance
from gsf_localization.measurements import Array
from gsf_localization.models.integrity.gnss_only import Separation
from gsf_localization.models.state import GROUND, MOVED, ODOMETRY_WRONG, ROUGH

_SAME_SIGMAS = 3.0
"""Two positions within this are not told apart: the usual three."""
_BACK_SHARE = 0.1
"""A jump back may differ by this share of its size, since both ends have errors."""
_RTK_STEP_M = 0.3
"""What the vehicle may have slipped unseen between two fixes."""
_WIDEST_SLIP_M = 1.0
"""A vehicle slides no further between two fixes, and then drives on as its wheels say."""
_MEMORY_S = 600.0
"""For so long it is expected: a long tunnel or a car park."""
_DETECTION_S = 3.5
"""A fault of the odometry takes this long to be found. If it is found so soon after, it was the
cause."""


def _squared(gap: Array, spread: Array) -> float:
    return float(gap @ np.linalg.solve(spread + 1e-6 * np.eye(2), gap))


def _error_m(step: Array) -> float:
    return _RTK_STEP_M + _BACK_SHARE * math.hypot(*step)


class Jump(NamedTuple):
    dead_reckoning: Mixture | None
    """One mixand that has gone on from the old place, while that can be told from the new."""
    offset: Array = np.zeros(2)
    """m east and north, of the track from the old place."""
    time: float = math.inf
    """When the track left it."""
    measured_m: float = 0.0
    """The error of ``offset``, if consecutive RTK fixes have measured it; else 0. Such a jump
    stays a warning however far dead reckoning drifts."""

    @property
    def bound_m(self) -> float:
        """What a protection level must cover; 0 if there is no cause for a warning."""
        if self.measured_m and not self.dead_reckoning:
            return math.hypot(*self.offset) + self.measured_m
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
    """About its heaviest mixand, without the relocation hypotheses."""
    offsets = prior.means[:, GROUND] - prior.means[prior.leader, GROUND]
    between = (offsets.T * prior.weights * (prior.beliefs & MOVED == 0)) @ offsets
    return np.asarray(
        np.tensordot(prior.weights, prior.covariances[:, GROUND, GROUND], 1) + between
    )


def _is_possible(gap: Array, spread: Array, apart: Separation, least_sigmas: float) -> bool:
    """A cheap test, which nearly every update fails."""
    return apart.is_jump or bool(gap @ gap > least_sigmas**2 * spread.trace() / 4.0)


def _continued(
    jump: Jump, belief: int, spread: Array, apart: Separation, time: float
) -> Jump | None:
    """``belief`` and ``spread`` are those of the heaviest mixand after the update."""
    assert jump.dead_reckoning
    if belief & ODOMETRY_WRONG and time - jump.time < _DETECTION_S:
        return None
    if jump.time == math.inf:  # the track has not followed yet
        return jump if apart.alarming else None
    both = jump.dead_reckoning.covariances[0, GROUND, GROUND] + spread
    if _squared(jump.offset, both) < _SAME_SIGMAS**2:
        return jump._replace(dead_reckoning=None)
    beliefs = belief & (ODOMETRY_WRONG | ROUGH)
    return jump._replace(dead_reckoning=jump.dead_reckoning.with_beliefs(beliefs))


def after_rtk_step(
    jump: Jump | None, step: Array, prior: Mixture, posterior: Mixture, time: float
) -> Jump | None:
    """The jump, if the track has just followed a ``step`` of RTK fixes with sound odometry."""
    gap = posterior.means[posterior.leader, GROUND] - prior.means[prior.leader, GROUND]
    if gap @ step < 0.5 * step @ step or posterior.beliefs[posterior.leader] & ODOMETRY_WRONG:
        return None
    if jump and jump.is_undone_by(step):
        return None
    earlier = jump.offset if jump and jump.measured_m else 0.0
    return Jump(None, earlier + step, time, _error_m(step))


def after_update(
    jump: Jump | None,
    prior: Mixture,
    posterior: Mixture,
    apart: Separation,
    least_sigmas: float,
    follows_rtk: bool,
    time: float,
) -> Jump | None:
    """A jump begins when the track moves by ``least_sigmas``, or GNSS alone is far off.

    Its warning ends when it is undone, or dead reckoning can no longer tell the two positions
    apart. ``least_sigmas`` is infinite until GNSS and odometry have agreed for long enough.
    With ``follows_rtk``, this update and the one just before were by RTK fixes.
    """
    old, new = prior.leader, posterior.leader
    gap = posterior.means[new, GROUND] - prior.means[old, GROUND]
    spread, is_open = posterior.covariances[new, GROUND, GROUND], bool(jump and jump.dead_reckoning)
    if jump and (
        jump.is_undone_by(gap)
        or (not is_open and time - jump.time > _MEMORY_S and not jump.measured_m)
    ):
        return None
    if jump and jump.measured_m and not is_open:
        return jump
    may_begin = least_sigmas < math.inf and not prior.beliefs[old] & ODOMETRY_WRONG
    if not (is_open or (may_begin and _is_possible(gap, spread, apart, least_sigmas))):
        return jump
    squared = _squared(gap, _spread_of(prior) + spread)
    if not (jump and is_open):
        is_elsewhere = apart.is_jump and not (jump and jump.is_undone_by(apart.gap))
        if squared < least_sigmas**2 and not is_elsewhere:
            return jump
        is_measured = follows_rtk and math.hypot(*gap) > _WIDEST_SLIP_M
        jump = Jump(prior.take([old]).without_extras(), measured_m=_error_m(gap) * is_measured)
    if squared > _SAME_SIGMAS**2:
        jump = jump._replace(offset=jump.offset + gap, time=min(jump.time, time))
    return _continued(jump, int(posterior.beliefs[new]), spread, apart, time)
