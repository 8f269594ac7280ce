"""What may explain a surprising fix, and how its height is used."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.aids.aid import OUTLIER, Context, Linear, Mode
from gsf_localization.models.fixes.baseline import Baseline
from gsf_localization.models.fixes.errors import AXES, FixErrors
from gsf_localization.models.state import (
    EAST,
    GROUND,
    HEADING,
    NORTH,
    POSITION,
    SIDE,
    SLOPE,
    SPEED,
    UP,
)
from gsf_localization.models.vehicle.relative import with_unseen_motion

SLIP, STEP, SETTLED = "slip", "step", "settled"
GATE = 3.0
"""In standard deviations. It is narrow, since a slip must be found before the track has left."""
GAP_S = 2.5
"""A longer interval is a loss of the fix. The slowest receivers give one every 2 s."""
_SLIP_LOG_CHANCE = -4.5
"""That the vehicle did not move as the mixand says: about as often as a fix exceeds the gate."""
_AFTER_A_SPEED_STEP = 4.0
"""Added where the odometer has just read a change that no vehicle can make."""
_BESIDE_ANOTHER_SOURCE = -5.0
"""Added where ranges or another receiver would have shown the slip."""
_SLIP_M_S = 0.4
"""How fast a small robot slides or is carried."""
_SLIP_M_S2, _SLIP_PER_S = 1.5, 0.3
"""The unseen acceleration: a car's in traffic, and less in proportion to a vehicle's top speed."""
_STEP_SIGMAS = 1.0
"""A step's sigma is at most this many of the whole error's. A much larger one is a false fix."""
_FALSE_LOG_ODDS = -2.0
"""Of that, against such a step: one in eight."""
_SETTLING_LOG_CHANCE, _SETTLING_LOG_RATE = -1.0, -1.3
"""That a receiver's first fix is far off, and the next one better; and its fall per second."""
_RECOVERED_LOG_CHANCE = -3.0
"""That a false fix or a jump ends at this fix. It is likelier than that a second one begins."""
_OUTLIER_LOG_ODDS = -1.0
"""Of a single outlier against a step, which the next fix tells apart."""
_AFTER_A_GAP_LOG_ODDS = 4.0
"""Added for the first fix after a gap, which often rests on few satellites."""
_ANYWHERE_LOG_DENSITY = -22.0
"""The least of any fix: that of a position within some 60 km. So any distance can be refused."""
_GRADE, _KERB_M = 0.2, 0.2
"""The most that the ground may surprise by: a steep ramp, and a kerb."""
_RAMP_M = 5.0
"""A surprise in height changes the slope as if it had built up over at least a vehicle's length."""


class Observation(NamedTuple):
    """One fix, ready to update any mixture."""

    place: Array
    """(3,), in the plane. The height is NaN if the fix has none."""
    white_m: float
    errors: FixErrors
    baseline: Baseline | None
    """None for the antenna whose position is the state."""
    seconds: float
    """Since the last fix."""
    moved_m: float
    top_m_s: float
    """The vehicle's recent top speed."""
    gnss_velocity: complex
    """The GNSS-only mixand's, east + i north."""
    follows_an_outlier: bool
    age_s: float
    """For how long the track's position has rested on these fixes."""
    is_first: bool
    """Of its kind of solution, or with its baseline's present states."""

    def linearised(self, mixture: Mixture) -> Linear:
        """Fix = position + baseline + fast error + slow error: east, north and up."""
        (fast, slow), means = self.errors.columns(mixture), mixture.means
        residuals = self.place - means[:, POSITION] - means[:, fast] - means[:, slow]
        jacobian = np.zeros((3, means.shape[1]))
        jacobian[:, POSITION] = jacobian[:, fast] = jacobian[:, slow] = np.eye(3)
        if self.baseline is None:
            return Linear(residuals, jacobian, self.white_m**2)
        offsets, jacobians, variances = self.baseline.linearised(mixture)
        return Linear(residuals - offsets, jacobian + jacobians, self.white_m**2 + variances)

    def horizontal(self, mixture: Mixture) -> Linear:
        residuals, jacobians, variances = self.linearised(mixture)
        return Linear(residuals[:, GROUND], jacobians[..., GROUND, :], variances)


def _slipped(surprised: Mixture, fix: Observation, context: Context) -> Mixture:
    """Free to have moved as a vehicle could since the last fix, and as GNSS alone has seen."""
    means, travel = surprised.means, context.odometry.step.travel
    velocities = (means[:, SPEED] + 1j * means[:, SIDE]) * np.exp(1j * means[:, HEADING])
    acceleration = min(_SLIP_PER_S * (1.0 + fix.top_m_s), _SLIP_M_S2)
    speed_m_s = _SLIP_M_S + 0.5 * acceleration * min(fix.seconds, 1.0)
    variances = (speed_m_s**2 + np.abs(velocities - fix.gnss_velocity) ** 2) * fix.seconds**2
    log_chance = _SLIP_LOG_CHANCE + _BESIDE_ANOTHER_SOURCE * (not context.is_primary)
    log_chance += _AFTER_A_SPEED_STEP * bool(travel and travel.has_speed_step)
    return with_unseen_motion(surprised, [EAST, NORTH], variances[:, None]).reweighted(log_chance)


def _stepped(surprised: Mixture, fix: Observation) -> Mixture:
    """An ordinary fix's error has stepped within its usual size, by a reflection."""
    squares = (fix.horizontal(surprised).residuals ** 2).mean(axis=1)
    variances = np.minimum(squares, (_STEP_SIGMAS * fix.errors.sigma_m) ** 2)
    stepped = widened(surprised, fix.errors.columns(surprised)[0], variances[:, None] * AXES**2)
    return stepped.reweighted(fix.errors.step_log_chance)


def _falsified(surprised: Mixture, errors: FixErrors) -> Mixture:
    """The fix has gone far off, and stays there: by wrong integers, or by a strong reflection."""
    part = errors.columns(surprised)[errors.is_rtk]
    false = widened(surprised, part, (errors.false_m * AXES) ** 2)
    log_chance = errors.step_log_chance + _FALSE_LOG_ODDS * (not errors.is_rtk)
    return false.with_beliefs(surprised.beliefs | errors.flag).reweighted(log_chance)


def _settled(surprised: Mixture, fix: Observation) -> Mixture:
    """The first fixes were far off, and the track with them."""
    squares = (fix.horizontal(surprised).residuals ** 2).mean(axis=1)
    moved = widened(surprised, POSITION, squares[:, None] * AXES**2)
    return moved.reweighted(_SETTLING_LOG_CHANCE + _SETTLING_LOG_RATE * fix.age_s)


def _recovered(surprised: Mixture, errors: FixErrors, context: Context) -> Mixture:
    """The fix is right again, after false ones or after a jump that the track has followed."""
    right = surprised.with_beliefs(surprised.beliefs & ~errors.flag)
    if back := context.jump_back:
        right = right.copy()
        right.means[:, GROUND] += back[0]
        right.covariances[:, GROUND, GROUND] += back[1]
    right = errors.redrawn(right) if errors.is_rtk else errors.with_fast_part_redrawn(right)
    was_wrong = (surprised.beliefs & errors.flag > 0) | bool(back)
    return right.reweighted(np.where(was_wrong, _RECOVERED_LOG_CHANCE, -np.inf))


def _outlier(surprised: Mixture, fix: Observation) -> Mixture:
    """Its density falls with the square of the distance. A second outlier running is a step."""
    errors = fix.errors
    squares = (fix.horizontal(surprised).residuals ** 2).sum(axis=1) + errors.false_m**2
    logs = errors.step_log_chance + _OUTLIER_LOG_ODDS - np.log(squares)
    if fix.seconds > GAP_S and not errors.is_rtk:
        logs += _AFTER_A_GAP_LOG_ODDS
    elif fix.follows_an_outlier:
        logs -= np.inf
    return surprised.reweighted(np.maximum(logs, _ANYWHERE_LOG_DENSITY))


def modes_of(surprised: Mixture, fix: Observation, context: Context) -> list[Mode]:
    modes = [
        Mode(SLIP, _slipped(surprised, fix, context)),
        Mode("false", _falsified(surprised, fix.errors)),
        Mode("recovered", _recovered(surprised, fix.errors, context)),
        Mode(OUTLIER, _outlier(surprised, fix)),
    ]
    if not fix.errors.is_rtk:
        modes.append(Mode(STEP, _stepped(surprised, fix)))
        modes += [Mode(SETTLED, _settled(surprised, fix))] if context.is_primary else []
    if fix.baseline and fix.errors.is_rtk:
        modes += fix.baseline.modes(surprised, fix.horizontal(surprised).residuals, fix.is_first)
    return modes


def with_height(mixture: Mixture, rows: Array, fix: Observation, is_primary: bool) -> Mixture:
    """Updates the mixands marked in ``rows``, and weighs none.

    A surprise is blamed on the ground; beside another source of position, on this fix's error.
    """
    if math.isnan(fix.place[UP]):
        return mixture
    residuals, jacobians, _ = fix.linearised(mixture)
    residuals, jacobians = residuals[:, UP], jacobians[..., UP, None, :]
    white = (AXES[UP] * fix.white_m) ** 2
    spreads = (jacobians @ mixture.covariances @ jacobians.swapaxes(-1, -2))[:, 0, 0] + white
    excess = np.maximum(residuals**2 / GATE**2 - spreads, 0.0) * rows
    if excess.any():
        excess = np.minimum(GATE**2 * excess, (_GRADE * fix.moved_m + _KERB_M) ** 2 + spreads)
        shares = (1.0, 1.0 / (fix.moved_m + _RAMP_M) ** 2) if is_primary else (1.0,)
        states = [UP, SLOPE] if is_primary else [fix.errors.columns(mixture)[1].start + UP]
        mixture = widened(mixture, states, excess[:, None] * shares)
    used = rows & (residuals**2 < (2.0 * GATE) ** 2 * (spreads + excess))
    updated = gaussian_update(mixture, residuals[:, None], jacobians * used[:, None, None], white)
    return updated.with_log_weights(mixture.log_weights)
