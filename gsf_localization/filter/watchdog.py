"""Notices that the track is lost, and sets fresh hypotheses against it."""

import math
from dataclasses import dataclass

import numpy as np

from gsf_localization.filter.reduction import select
from gsf_localization.filter.sky import Sky
from gsf_localization.filter.start import first_mixture
from gsf_localization.filter.state import CORE, DRIFT, SCALE, Mixture, diagonals
from gsf_localization.measurements import Array
from gsf_localization.settings import Settings

_LEAST_SHARE = 0.45
"""Of the direct signals that their strength and history promise."""
_TOO_SHORT_M = 8.0
_PATIENCE_S = 2.0
_REST_S = 5.0
_FIRST_LOG_ODDS, _LOG_ODDS_STEP = -3.0, 4.0
_CALM_S = 15.0
_SCALE_SIGMA = 0.05


def too_few_direct(prior: Array, posterior: Array) -> bool:
    expected = float(prior.sum())
    return expected >= 2.0 and float(prior @ posterior) < _LEAST_SHARE * float(prior @ prior)


def too_short(residuals: Array, prior: Array, posterior: Array) -> bool:
    """No reflection shortens a range, so two strong ones that are short prove the track wrong."""
    return int(((residuals < -_TOO_SHORT_M) & (prior > 0.5) & (posterior < 0.2)).sum()) >= 2


@dataclass
class Watchdog:
    _suspicion_s: float = 0.0
    _challenged_at: float = -math.inf
    log_odds: float = _FIRST_LOG_ODDS
    """Of the challengers. It rises while challenges fail, so good ranges are never locked out."""

    def lost(self, time: float, seconds: float, suspicious: bool) -> bool:
        change = min(seconds, 0.5 * _PATIENCE_S)
        self._suspicion_s = max(self._suspicion_s + (change if suspicious else -change), 0.0)
        if self._suspicion_s < _PATIENCE_S:
            return False
        self._suspicion_s = _PATIENCE_S
        since = time - self._challenged_at
        if since < _REST_S:
            return False
        again = since < max(_CALM_S, 4.0 * seconds)
        self.log_odds = min(self.log_odds + _LOG_ODDS_STEP, 12.0) if again else _FIRST_LOG_ODDS
        self._suspicion_s, self._challenged_at = 0.0, time
        return True


def challenged(
    mixture: Mixture, sky: Sky, position: Array, log_odds: float, settings: Settings
) -> Mixture:
    """The heavier half of the mixture, and as many fresh starts. The ranges to come decide."""
    count = (settings.filter.mixands + 1) // 2
    fresh = first_mixture(sky, position, count, settings)
    fresh.covariances[:, SCALE, SCALE] += _SCALE_SIGMA**2
    if not sky.has_rates:
        fresh.means[:, DRIFT] = mixture.mean[DRIFT]
    sigmas = np.sqrt(np.abs(mixture.weights @ diagonals(mixture.covariances))[CORE:])
    fresh = fresh.with_extras(
        mixture.extras, np.maximum(sigmas, [3.0 * (len(name) == 1) for name in mixture.extras])
    )
    fresh.means[:, CORE:] = mixture.mean[CORE:] * [len(name) == 1 for name in mixture.extras]
    return select(mixture, count).joined(fresh.reweighted(log_odds))
