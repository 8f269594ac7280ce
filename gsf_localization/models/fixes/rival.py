"""Beside ranges: a hypothesis at the receiver's own fix, as a rival of the track."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.extra_states import columns_of
from gsf_localization.models.fixes.errors import FixErrors
from gsf_localization.models.relocation import at_new_place
from gsf_localization.models.state import (
    BIAS,
    EAST,
    GNSS_ONLY,
    GROUND,
    NORTH,
    SPEED,
    UP,
)
from gsf_localization.settings import FixSettings

_APART_SIGMAS = 2.0
"""A fix that is nearer is the track's own position, and needs no hypothesis."""
_PULL = 0.03
"""The share of a fix's information that moves a mixand which is as good as it, each second. Small,
since the same ranges have made it."""
_NEW_TRACK_LOG_ODDS, _MOST_LOG_ODDS = 1.0, 8.0
"""Against the fix: for a new track, and at most. The latter is below what one epoch may say."""


def _narrowed(mixture: Mixture, place: Array, sigma_m: float) -> Mixture:
    """Mixands moved towards the fix. A wider one gets the fix's variance, and no less.

    The others keep their covariance, so the ranges that made the fix are not counted twice.
    """
    variances = 0.5 * np.trace(mixture.covariances[:, GROUND, GROUND], axis1=1, axis2=2)
    has_weight, jacobian = mixture.beliefs != GNSS_ONLY, np.eye(mixture.means.shape[1])[GROUND]

    def updated(information: Array) -> Mixture:
        roots = np.sqrt(information * has_weight)[:, None]
        residuals = roots * (place[GROUND] - mixture.means[:, GROUND])
        return gaussian_update(mixture, residuals, roots[:, :, None] * jacobian, 1.0)

    lacking = np.maximum(1.0 / sigma_m**2 - 1.0 / variances, 0.0)
    drawn = updated(lacking + _PULL * np.minimum(variances / sigma_m**2, 1.0) / sigma_m**2)
    covariances = updated(lacking).covariances if lacking.any() else mixture.covariances
    return mixture.with_moments(mixture.log_weights, drawn.means, covariances)


def with_rival(
    mixture: Mixture,
    fix: Fix,
    place: Array,
    age_s: float,
    samples: float,
    errors: FixErrors | None,
    settings: FixSettings,
) -> Mixture:
    """The ranges then decide. The rival is penalised by the track's independent ``samples``."""
    seed = mixture.take([mixture.leader])
    sigma_m = max(fix.sigma, 0.3 if fix.is_rtk else settings.sigma)
    sigma_m = math.hypot(sigma_m, age_s * seed.means[0, SPEED])
    gap = place[GROUND] - seed.means[0, GROUND]
    spread = seed.covariances[0, GROUND, GROUND] + sigma_m**2 * np.eye(2)
    if gap @ np.linalg.solve(spread, gap) < _APART_SIGMAS**2:
        return mixture if fix.is_rtk else _narrowed(mixture, place, sigma_m)
    there = {EAST: (place[EAST], sigma_m), NORTH: (place[NORTH], sigma_m)}
    there |= {state: (seed.means[0, state], math.hypot(*gap)) for state in (UP, BIAS)}
    own, flag = (columns_of(seed, errors.names), errors.flag) if errors else ([], 0)
    seed = at_new_place(seed, there | dict.fromkeys(own, (0.0, 0.5 * fix.sigma)))
    seed = seed.with_beliefs(seed.beliefs & ~flag)
    return mixture.joined(seed.reweighted(-min(_NEW_TRACK_LOG_ODDS + samples, _MOST_LOG_ODDS)))
