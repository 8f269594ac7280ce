"""The fixed solution, and its odds of being right.

The float solution's states are never conditioned on the integers, and it keeps the remaining weight
in the protection level. A wrong fix still reaches it in two ways: ``models.rtk`` learns the sizes
of multipath and ionosphere from the fixed solution, and which ambiguities are half a cycle off.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import reduce
from gsf_localization.models.carrier.ambiguities import SURE, Resolution
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.extra_states import likeness_of
from gsf_localization.models.state import GROUND, TENTATIVE

_FIXED = 0.995
"""The probability from which the likeliest integers are called fixed."""
_LIKELY_ODDS = 50.0
"""The odds above which a held solution is still called so: about 40 s without evidence."""
_PRECISE_M = 0.15
"""Its horizontal sigma must be below this, as for a receiver's own RTK fix."""
_APART_SIGMAS = 3.0
"""A candidate further from the held position speaks against it."""
_MOST_ODDS = 1e5
"""Epochs share their errors, so their evidence must not add up without bound."""
_FAILURE_PER_S = 5e-4
"""The chance of an unnoticed slip or reflection while no epoch confirms it: one in half an hour."""
_MIXANDS = 20
"""As the filter's default."""
_REDUNDANT_SHARE = 0.8
"""With this share of the float solution's variance, it adds next to nothing."""


class FixedSolution(NamedTuple):
    mixture: Mixture
    """Its weights sum to 1."""
    odds: float
    """Against the float solution."""
    time: float
    """Of the last evidence for it."""
    is_held: bool
    """Whether it was once sure, and so is worth carrying through the next epochs."""
    fixed_count: int = 0
    """Of the ambiguities that are fixed at present."""

    @classmethod
    def of(cls, found: Resolution, time: float) -> "FixedSolution":
        odds = float(np.exp(found.mixture.log_weights).sum())
        is_fixed = found.best > _FIXED
        return cls(
            *(normalised(found.mixture), min(odds, _MOST_ODDS), time, found.best > SURE),
            found.fixed_count * is_fixed,
        )

    def changed(self, change: Callable[[Mixture], Mixture]) -> "FixedSolution":
        return self._replace(mixture=change(self.mixture))

    def odds_at(self, time: float) -> float:
        return 1.0 / (1.0 / self.odds + _FAILURE_PER_S * max(time - self.time, 0.0))

    def is_precise(self, time: float) -> bool:
        return self.odds_at(time) > _LIKELY_ODDS and _variance(self.mixture) < _PRECISE_M**2

    def weighed(self, posterior: Mixture, log_ratio: float, own: Mixture) -> "FixedSolution | None":
        """After an epoch whose log likelihood is ``log_ratio`` higher under it than under ``own``.

        Successive epochs share their errors, so one raises the odds by e^5 at most, and all of
        them together to ``_MOST_ODDS``.
        """
        odds = min(self.odds * math.exp(min(log_ratio, 5.0)), _MOST_ODDS)
        return FixedSolution(posterior, odds, self.time, True).unless_redundant(own)

    def unless_redundant(self, own: Mixture) -> "FixedSolution | None":
        mixture = reduce(self.mixture, _MIXANDS, likeness_of(self.mixture))
        is_redundant = self.odds < 1.0 or _variance(mixture) > _REDUNDANT_SHARE * _variance(own)
        return None if is_redundant else self._replace(mixture=mixture)

    def checked_against(self, found: Resolution | None) -> "FixedSolution | None":
        """Lowers its odds by the float solution's candidates, if they lie elsewhere."""
        if found is None:
            return self
        squares = squared_separations(found.mixture, self.mixture, self.mixture.leader)
        odds = np.exp(found.mixture.log_weights)
        against = (1.0 + odds[squares <= _APART_SIGMAS**2].sum()) / (1.0 + odds.sum())
        return self._replace(odds=self.odds * against) if self.odds * against > 1.0 else None

    def refined(self, found: Resolution | None) -> "FixedSolution":
        """With integers that it finds for itself, which mend a slip or bring in a new signal."""
        if found is None:
            return self
        is_sure = found.best > SURE
        candidates = found.mixture.with_beliefs(found.mixture.beliefs | TENTATIVE * (not is_sure))
        both = normalised(candidates.joined(self.mixture))
        return self._replace(mixture=both, fixed_count=found.fixed_count * is_sure)

    @property
    def settled(self) -> Mixture:
        """Without candidates that the next epoch finds anew, or they would confirm themselves."""
        return self.mixture.take(self.mixture.beliefs & TENTATIVE == 0)

    def mixed_with(self, own: Mixture, time: float, with_extras: bool) -> Mixture:
        """Both as one mixture, for the output."""
        fixed = self.mixture
        if not (with_extras and fixed.extras == own.extras):
            own, fixed = own.without_extras(), fixed.without_extras()
        return normalised(own).joined(normalised(fixed).reweighted(math.log(self.odds_at(time))))


def normalised(mixture: Mixture) -> Mixture:
    return mixture.reweighted(-np.logaddexp.reduce(mixture.log_weights))


def _variance(mixture: Mixture) -> float:
    return float(mixture.covariances[mixture.leader, GROUND, GROUND].trace())
