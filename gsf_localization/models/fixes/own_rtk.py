"""The receiver's own RTK fix, which gives a fixed solution unless it is a false one."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import prune
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.carrier.fixed_solution import FixedSolution, normalised
from gsf_localization.models.state import GROUND, MOVED, POSITION, TENTATIVE

_FALSE_CHANCE, _FALSE_M = 2e-3, 3.0
"""Wrong integers put a fix decimetres to metres off, and keep it there."""
_LEAST_SIGMA_M, _STAMP_S = 0.01, 0.002
_CONTRADICTION = 4.5**2
_RIVAL_ODDS = 0.2
"""That the fix is right after a jump, and was wrong before."""
_PER_JUMP, _MEMORY_S = 0.01, 60.0


def _squared(mixture: Mixture, place: Array, variance: float) -> float:
    """Of the horizontal distance from the heaviest mixand, in standard deviations."""
    gap = place[GROUND] - mixture.means[mixture.leader, GROUND]
    spread = mixture.covariances[mixture.leader, GROUND, GROUND] + variance * np.eye(2)
    return float(gap @ np.linalg.solve(spread, gap))


def _at(mixture: Mixture, place: Array, variance: float) -> Mixture:
    axes = np.isfinite(place)
    jacobian = np.eye(mixture.means.shape[1])[POSITION][axes]
    residuals = place[axes] - mixture.means @ jacobian.T
    variances = variance * np.array([1.0, 1.0, 9.0])[axes]
    return normalised(prune(gaussian_update(mixture, residuals, jacobian, variances)))


class RtkFixes(NamedTuple):
    """A receiver whose fixes often jump is believed less, whatever it says of them."""

    time: float = -math.inf
    jumps: float = 0.0
    """A leaky count."""
    refused: bool = False
    """The last fix."""

    def solution(
        self, last: FixedSolution | None, own: Mixture, fix: Fix, place: Array, speed_m_s: float
    ) -> tuple["RtkFixes", FixedSolution | None]:
        """``own`` is the filter's mixture, without the GNSS-only mixand."""
        variance = max(fix.sigma, _LEAST_SIGMA_M) ** 2 + (_STAMP_S * speed_m_s) ** 2
        jumps = self.jumps * math.exp((self.time - fix.time) / _MEMORY_S)
        apart = _squared(own, place, variance)
        odds = math.exp(0.5 * (_squared(own, place, _FALSE_M**2) - apart))
        basis = own
        if last and last.is_held:
            held = last.mixture.take(last.mixture.beliefs & (MOVED | TENTATIVE) == 0)
            if _squared(held, place, variance) < _CONTRADICTION:
                basis, odds = held, max(odds, min(last.odds * _FALSE_CHANCE, 1.0))
            else:
                jumps += not self.refused
                former = _squared(own, held.means[held.leader], variance)
                log_odds = math.log(_RIVAL_ODDS) + 0.5 * (former - apart)
                if log_odds < 0.0:
                    rival = _at(own, place, variance).reweighted(log_odds)
                    both = normalised(
                        normalised(held).joined(rival.believing(rival.beliefs | MOVED))
                    )
                    return RtkFixes(fix.time, jumps, True), last._replace(
                        mixture=both, is_fixed=False
                    )
        odds /= _FALSE_CHANCE + _PER_JUMP * jumps**2
        if odds < 1.0:
            return RtkFixes(fix.time, jumps, True), None
        fixed = FixedSolution(_at(basis, place, variance), odds, fix.time, True, 0, True)
        return RtkFixes(fix.time, jumps), fixed
