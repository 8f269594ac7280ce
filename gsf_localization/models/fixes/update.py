"""The update by a fix. A mixand that it surprises becomes one for each explanation."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.fixes.quality import (
    AXES,
    FAST,
    SLOW,
    Quality,
    aged,
    found_off,
    with_fresh_error,
    without_fast_error,
)
from gsf_localization.models.integrity import evidence, gnss_only
from gsf_localization.models.state import (
    EAST,
    FIX_OFF,
    GNSS_ONLY,
    GROUND,
    HEADING,
    NORTH,
    SIDE,
    SLOPE,
    SPEED,
    UP,
)

PLAIN, SLIPPED, STEPPED, RIGHT_AGAIN, WILD = range(5)
"""The explanations of a fix."""
_SURPRISE = 3.0**2
_SLIP_LOG_CHANCE, _AFTER_A_LEAP, _BESIDE_RANGES = -4.5, 4.0, -5.0
"""That the vehicle did not move as the mixand says. Ranges would have shown much of that."""
_SLIP_M_S, _SLIP_M_S2 = 0.4, 1.5
_STEP_S = 30.0
"""An ordinary error changes in a step as it does in this time."""
_RIGHT_AGAIN_LOG_CHANCE = -3.0
_WILD_LOG_DENSITY, _STRAY_LOG_ODDS = -22.0, -1.0
"""Of a fix that is anywhere; and the odds of a single stray one against a step."""
_GAP_S, _REACQUIRED_LOG_ODDS = 2.5, 4.0
"""The first fix after a gap is often a poor one."""
_LEAST_LOG_SHARE = -12.0
_FALSE_LOG_RATE = -0.5
"""Per second. A false fix does not last, unless the ranges go on speaking against it."""
_GRADE, _STEP_M = 0.2, 0.2


class Circumstances(NamedTuple):
    is_alone: bool
    """Without ranges."""
    leapt: bool = False
    """Whether the odometer's reading has."""
    former: tuple[Array, Array] | None = None
    """After a jump: from the track to its old place, and the covariance of that."""


class Observation(NamedTuple):
    place: Array
    """(3,), in the plane. The height is NaN if the fix has none."""
    white_m: float
    quality: Quality
    seconds: float
    """Since the last fix."""
    top_m_s: float
    follows_a_wild_one: bool
    circumstances: Circumstances

    def residuals(self, mixture: Mixture) -> Array:
        """(N, 3)."""
        means = mixture.means
        return np.asarray(self.place - means[:, :3] - means[:, FAST] - means[:, SLOW])


def _jacobian(size: int) -> Array:
    jacobian = np.zeros((3, size))
    jacobian[:, :3] = jacobian[:, FAST] = jacobian[:, SLOW] = np.eye(3)
    return jacobian


def _updated(mixture: Mixture, seen: Observation) -> Mixture:
    jacobian = _jacobian(mixture.means.shape[1])[GROUND]
    return gaussian_update(mixture, seen.residuals(mixture)[:, GROUND], jacobian, seen.white_m**2)


def _surprises(mixture: Mixture, seen: Observation) -> Array:
    """(N,), the squared innovations in standard deviations."""
    jacobian, gaps = _jacobian(mixture.means.shape[1])[GROUND], seen.residuals(mixture)[:, GROUND]
    spreads = jacobian @ mixture.covariances @ jacobian.T + seen.white_m**2 * np.eye(2)
    return np.asarray((gaps * np.linalg.solve(spreads, gaps[:, :, None])[:, :, 0]).sum(axis=1))


def widened(mixture: Mixture, states: "slice | list[int]", variances: Array) -> Mixture:
    wide = mixture.take(np.arange(len(mixture)))
    diagonals(wide.covariances)[:, states] += variances
    return wide


def _slip_variances(mixture: Mixture, seen: Observation) -> Array:
    """(N,): what a vehicle could have done since the last fix, as GNSS alone has seen it move."""
    means, row, dt = mixture.means, gnss_only.row_of(mixture), seen.seconds
    velocities = (means[:, SPEED] + 1j * means[:, SIDE]) * np.exp(1j * means[:, HEADING])
    apart = np.abs(velocities - (0.0 if row is None else velocities[row]))
    pull = 0.5 * min(0.3 * (1.0 + seen.top_m_s), _SLIP_M_S2) * min(dt, 1.0)
    return np.asarray(((_SLIP_M_S + pull) ** 2 + apart**2) * dt**2)


def _explanations(some: Mixture, slips: Array, seen: Observation) -> list[Mixture]:
    """Posteriors other than the plain one, each weighed by its chance and its likelihood."""
    quality, is_off = seen.quality, some.beliefs & FIX_OFF > 0
    slip_log_chance = (
        _SLIP_LOG_CHANCE
        + _BESIDE_RANGES * (not seen.circumstances.is_alone)
        + _AFTER_A_LEAP * seen.circumstances.leapt
    )
    slipped = widened(some, [EAST, NORTH], slips[:, None]).reweighted(slip_log_chance)
    if quality.is_rtk:
        stepped = widened(some, SLOW, (quality.off[1] * AXES) ** 2).with_beliefs(
            some.beliefs | FIX_OFF
        )
    else:
        stepped = aged(found_off(some, quality), quality, _STEP_S)
    right = some.with_beliefs(some.beliefs & ~FIX_OFF)
    if former := seen.circumstances.former:
        right = right.take(np.arange(len(right)))
        right.means[:, GROUND] += former[0]
        right.covariances[:, GROUND, GROUND] += former[1]
    may_be_right = is_off | bool(former)
    right = (
        with_fresh_error(right, quality) if quality.is_rtk else without_fast_error(right, quality)
    )
    priors = (
        slipped,
        stepped.reweighted(quality.step_log_chance),
        right.reweighted(np.where(may_be_right, _RIGHT_AGAIN_LOG_CHANCE, -np.inf)),
    )
    squares = (seen.residuals(some)[:, GROUND] ** 2).sum(axis=1) + quality.off[1] ** 2
    stray = quality.step_log_chance + _STRAY_LOG_ODDS - np.log(squares)
    if seen.seconds > _GAP_S and not quality.is_rtk:
        stray += _REACQUIRED_LOG_ODDS
    elif seen.follows_a_wild_one:
        stray -= np.inf
    wild = np.maximum(stray, _WILD_LOG_DENSITY)
    return [*(_updated(one, seen) for one in priors), some.reweighted(wild)]


def _with_height(mixture: Mixture, rows: Array, seen: Observation, moved_m: float) -> Mixture:
    """It weighs no mixand. A surprise is the ground's doing, or beside ranges the fix's."""
    jacobian = _jacobian(mixture.means.shape[1])[UP]
    residuals, white = seen.residuals(mixture)[:, UP], (AXES[UP] * seen.white_m) ** 2
    spreads = mixture.covariances @ jacobian @ jacobian + white
    excess = np.maximum(residuals**2 / _SURPRISE - spreads, 0.0) * rows
    if excess.any():
        excess = np.minimum(_SURPRISE * excess, (_GRADE * moved_m + _STEP_M) ** 2 + spreads)
        shares = (1.0, 1.0 / (moved_m + 5.0) ** 2) if seen.circumstances.is_alone else (1.0,)
        states = [UP, SLOPE] if seen.circumstances.is_alone else [SLOW.start + UP]
        mixture = widened(mixture, states, excess[:, None] * shares)
    used = rows & (residuals**2 < 4.0 * _SURPRISE * (spreads + excess))
    updated = gaussian_update(mixture, residuals[:, None], jacobian * used[:, None, None], white)
    return updated.with_log_weights(mixture.log_weights)


def _following(prior: Mixture, surprised: Array, seen: Observation) -> Mixture:
    """With the GNSS-only mixand free to go to a fix that has jumped."""
    jumped = (prior.beliefs == GNSS_ONLY) & (surprised > 2.0 * _SURPRISE)
    if not jumped.any():
        return prior
    squares = (seen.residuals(prior)[:, GROUND] ** 2).sum(axis=1)
    return widened(prior, GROUND, (1e3 * squares * jumped)[:, None])


def observe(prior: Mixture, seen: Observation, moved_m: float) -> tuple[Mixture, int]:
    """The posterior, and how its heaviest mixand explains the fix.

    Beside ranges the GNSS-only mixand takes no part, so that it stays a check on the fixes too.
    """
    surprises, is_ours = _surprises(prior, seen), prior.beliefs != GNSS_ONLY
    if seen.circumstances.is_alone:
        posterior = _updated(_following(prior, surprises, seen), seen)
    else:
        both = _updated(prior, seen).joined(prior)
        posterior = both.take(np.arange(len(prior)) + len(prior) * ~is_ours)
    parents, kinds = np.arange(len(prior)), np.full(len(prior), PLAIN)
    if len(rows := np.flatnonzero((surprises > _SURPRISE) & is_ours)):
        others = _explanations(prior.take(rows), _slip_variances(prior, seen)[rows], seen)
        posterior, parents = (
            posterior.joined(*others),
            np.concatenate((parents, *[rows] * len(others))),
        )
        kinds = np.concatenate((kinds, np.repeat(np.arange(SLIPPED, WILD + 1), len(rows))))
    totals = np.full(len(prior), -np.inf)
    np.logaddexp.at(totals, parents, posterior.log_weights)
    shares = posterior.log_weights - totals[parents]
    if len(rows):
        kept = shares > _LEAST_LOG_SHARE
        posterior, parents, shares, kinds = (
            posterior.take(kept),
            parents[kept],
            shares[kept],
            kinds[kept],
        )
    if math.isfinite(seen.place[UP]):
        takes = (kinds != WILD) & (seen.circumstances.is_alone | (posterior.beliefs != GNSS_ONLY))
        posterior = _with_height(posterior, takes, seen, moved_m)

    row, far = gnss_only.row_of(posterior), np.zeros(len(posterior), bool)
    branched = posterior.with_log_weights(prior.log_weights[parents] + shares)
    if seen.circumstances.is_alone and row is not None:
        far = squared_separations(posterior, posterior, row) > evidence.JUMP_SIGMAS**2
        far |= kinds == WILD
    logs = evidence.bounded(
        branched, (totals - prior.log_weights)[parents], far, True, seen.seconds
    )
    if seen.quality.is_rtk:
        logs += (posterior.beliefs & FIX_OFF > 0) * ~far * _FALSE_LOG_RATE * min(seen.seconds, 1.0)
    return posterior.with_log_weights(logs), int(kinds[logs.argmax()])
