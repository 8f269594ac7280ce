"""The lasting error of a fix, by what it says of itself and by what a mixand believes of that.

It has two Gauss-Markov parts. Odometry shows how fast it changes, but never how large it is.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, relaxed
from gsf_localization.measurements import RTK_SIGMA_M, Array
from gsf_localization.models.extra_states import States
from gsf_localization.models.state import CORE, FIX_OFF, GNSS_ONLY
from gsf_localization.settings import FixSettings

FAST, SLOW = slice(CORE, CORE + 3), slice(CORE + 3, CORE + 6)
"""Its states come first among the extra ones."""
_FAST_S, _SLOW_S = 80.0, 30_000.0
"""A street's reflections; the air, and what the receiver's filter remembers."""
AXES = np.array([1.0, 1.0, 2.0])
_OFF_SHARES, _MOST_SHARES = (0.4, 1.0), (0.4, 0.85)
"""Of ``fixes.sigma``: under ``FIX_OFF``, and at most otherwise."""
_UNSTATED_M, _UNADMITTED = (0.4, 3.5), 3.0
"""A receiver's sigma leaves out most of what lasts."""
_PER_WHITE = 8.0
_FIXED_M, _FLOAT_M, _FLOAT_FACTOR = 0.03, 0.075, 2.5
"""Several drivers give float the status of RTK. Between these sigmas it becomes the likelier."""
_CARRIER_M, _CARRIER_LOG_ODDS, _CODE_LOG_ODDS = 0.5, (-1.5, -8.0), (0.0, -6.0)
"""Below that sigma the carrier steadies a fix: it is less often off, and steps less often."""
_RTK_STEP_LOG_CHANCE = -11.0
FALSE_FIX_M = 3.0
"""Wrong integers put a fix decimetres to metres off, and keep it there."""


class FixError(NamedTuple):
    part: int
    axis: int


NAMES = tuple(FixError(part, axis) for part in range(2) for axis in range(3))


class Quality(NamedTuple):
    """Horizontal sigmas of the fast and the slow part."""

    stated: tuple[float, float]
    off: tuple[float, float]
    """Under ``FIX_OFF``."""
    is_rtk: bool
    off_log_odds: float = -math.inf
    """Of ``FIX_OFF`` at the first such fix."""
    step_log_chance: float = _RTK_STEP_LOG_CHANCE
    """That the error steps at a fix."""

    def sigmas(self, beliefs: Array) -> Array:
        """(N, 6)."""
        both = np.where((beliefs & FIX_OFF > 0)[:, None], self.off, self.stated)
        return np.asarray((both[:, :, None] * AXES).reshape(len(beliefs), 6))

    @property
    def times_s(self) -> Array:
        return np.repeat((_FAST_S, math.inf if self.is_rtk else _SLOW_S), 3)

    def drift_m(self, belief: int) -> float:
        """Per root second of driving."""
        return (self.off if belief & FIX_OFF else self.stated)[0] * math.sqrt(2.0 / _FAST_S)

    def states(self, belief: int) -> States:
        sizes = zip(self.sigmas(np.array([belief]))[0].tolist(), self.times_s.tolist(), strict=True)
        return dict(zip(NAMES, sizes, strict=True))


def quality_of(sigma: float, white_m: float, settings: FixSettings) -> Quality:
    """``sigma`` is 0 if none is stated. Then what scatters little is taken to drift little."""
    if 0.0 < sigma <= RTK_SIGMA_M:
        fast = sigma * float(np.interp(sigma, (_FIXED_M, _FLOAT_M), (0.7, _FLOAT_FACTOR)))
        return Quality((fast, 0.5 * sigma), (fast, FALSE_FIX_M), True)
    off_m = max(sigma, settings.sigma)
    stated = 0.7 * sigma, _UNADMITTED * sigma
    off = _OFF_SHARES[0] * off_m, _OFF_SHARES[1] * off_m
    stated = stated if sigma else (min(_PER_WHITE * white_m, _UNSTATED_M[0]), _UNSTATED_M[1])
    fast, slow = (
        min(own, max(share * off_m, 0.7 * sigma))
        for own, share in zip(stated, _MOST_SHARES, strict=True)
    )
    odds = _CARRIER_LOG_ODDS if 0.0 < sigma < _CARRIER_M else _CODE_LOG_ODDS
    return Quality((fast, slow), (max(off[0], fast), off[1]), False, *odds)


def _beliefs(mixture: Mixture, quality: Quality) -> Array:
    """The GNSS-only mixand goes by the heaviest, but takes RTK at its word."""
    lent = 0 if quality.is_rtk else mixture.beliefs[mixture.leader]
    return np.where(mixture.beliefs == GNSS_ONLY, lent, mixture.beliefs)


def with_fresh_error(mixture: Mixture, quality: Quality) -> Mixture:
    """An error that owes nothing to the last."""
    extras = NAMES + tuple(one for one in mixture.extras if not isinstance(one, FixError))
    if extras != mixture.extras:
        mixture = mixture.with_extras(extras, np.zeros(len(extras)))
    sigmas = quality.sigmas(_beliefs(mixture, quality)).T
    return mixture.with_states_reset({CORE + at: (0.0, one) for at, one in enumerate(sigmas)})


def without_fast_error(mixture: Mixture, quality: Quality) -> Mixture:
    """The reflection has ended, and left what the fix admits."""
    sigmas = (quality.stated[0] * AXES).tolist()
    return mixture.with_states_reset({CORE + at: (0.0, one) for at, one in enumerate(sigmas)})


def aged(mixture: Mixture, quality: Quality, seconds: float) -> Mixture:
    keep, sigmas = np.ones(len(mixture.extras)), np.zeros((len(mixture), len(mixture.extras)))
    keep[:6], sigmas[:, :6] = (
        np.exp(-seconds / quality.times_s),
        quality.sigmas(_beliefs(mixture, quality)),
    )
    return relaxed(mixture, keep, sigmas)


def found_off(mixture: Mixture, quality: Quality) -> Mixture:
    """Under ``FIX_OFF``. Fixes that are off may long have been, and the track with them."""
    off = mixture.take(np.arange(len(mixture)))
    for axis in range(2):
        pair = np.array([axis, SLOW.start + axis])
        unseen = np.maximum(quality.off[1] ** 2 - off.covariances[:, pair[1], pair[1]], 0.0)
        unseen *= off.covariances[:, axis, axis] > 0.5 * quality.stated[1] ** 2
        off.covariances[:, pair[:, None], pair] += unseen[:, None, None] * [[1, -1], [-1, 1]]
    return off.with_beliefs(off.beliefs | FIX_OFF)
