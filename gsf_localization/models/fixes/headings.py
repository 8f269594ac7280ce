"""The update by a heading from two antennas. It may be false, or mounted otherwise than stated."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import gaussian_update
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array
from gsf_localization.models.state import BASELINE, GNSS_ONLY, HEADING, TURN_RATE

MOUNTED_RAD = 0.025
"""How well two antennas are lined up as the settings say."""
INTERVAL_S = 0.19
"""Headings closer than this repeat their error."""
_UNSTATED_RAD, _LEAST_RAD, _STAMP_S, _WIDEST_RAD = 0.015, 0.005, 0.1, 0.35
_SURPRISE = 3.5**2
_STRAY_LOG_CHANCE, _AS_STATED_LOG_CHANCE, _ASKEW_LOG_CHANCE = -5.0, -3.0, -8.0
_TURNED_LOG_CHANCES = -11.0, -3.0
"""That the vehicle has turned unseen: with a yaw rate, and without."""
_SWAPPED_LOG_CHANCE = -1.0
"""For a mixand that has just turned round, since the vehicle seemed to reverse for too long."""
_ASKEW_RAD = 0.1


def _residuals(mixture: Mixture, yaw: float) -> Array:
    return wrap(yaw - mixture.means[:, HEADING] - mixture.means[:, BASELINE])


def _updated(mixture: Mixture, yaw: float, variance: float) -> Mixture:
    jacobian = np.zeros((1, mixture.means.shape[1]))
    jacobian[0, [HEADING, BASELINE]] = 1.0
    return gaussian_update(mixture, _residuals(mixture, yaw)[:, None], jacobian, variance)


def _freed(mixture: Mixture, state: int, yaw: float, variance: float) -> Mixture:
    """Updated as if that angle could be anything."""
    means = mixture.means[:, state] + _residuals(mixture, yaw)
    free = mixture.with_states_reset({state: (wrap(means), math.sqrt(math.tau))})
    return _updated(free, yaw, variance)


def observe(prior: Mixture, yaw: float, sigma: float, has_turn: bool, is_first: bool) -> Mixture:
    """``yaw`` is the vehicle's by the settings. A surprised mixand becomes one for each cause.

    A heading that stays false is explained as a mounting is, and only driving tells either.
    """
    if sigma > _WIDEST_RAD:
        return prior
    variance = (
        max(sigma or _UNSTATED_RAD, _LEAST_RAD) ** 2 + (_STAMP_S * prior.mean[TURN_RATE]) ** 2
    )
    is_ours = prior.beliefs != GNSS_ONLY
    ours, both = prior.take(is_ours), [HEADING, BASELINE]
    spreads = ours.covariances[:, both][:, :, both].sum(axis=(1, 2)) + variance
    some = ours.take(is_first | (_residuals(ours, yaw) ** 2 > _SURPRISE * spreads))
    posterior = _updated(ours, yaw, variance)
    if len(some):
        as_stated = some.with_states_reset({BASELINE: (0.0, MOUNTED_RAD)})
        swapped = some.take(np.full(len(some), not is_first))
        swapped.means[:, BASELINE] = wrap(swapped.means[:, BASELINE] + math.pi)
        posterior = posterior.joined(
            *(
                [_updated(swapped, yaw, variance).reweighted(_SWAPPED_LOG_CHANCE)]
                if len(swapped)
                else []
            ),
            some.reweighted(_STRAY_LOG_CHANCE - 0.5 * math.log(math.tau)),
            _freed(some, BASELINE, yaw, variance).reweighted(_ASKEW_LOG_CHANCE),
            _freed(some, HEADING, yaw, variance).reweighted(_TURNED_LOG_CHANCES[not has_turn]),
            _updated(as_stated, yaw, variance).reweighted(_AS_STATED_LOG_CHANCE),
        )
    shift = np.logaddexp.reduce(ours.log_weights) - np.logaddexp.reduce(posterior.log_weights)
    return posterior.reweighted(shift).joined(prior.take(~is_ours))


def askew(mixture: Mixture) -> float:
    """The heaviest mixand's error of ``antenna.heading_offset``, once it is clear; else 0."""
    angle = math.remainder(mixture.means[mixture.leader, BASELINE], math.tau)
    sigma = math.sqrt(abs(mixture.covariances[mixture.leader, BASELINE, BASELINE]))
    return angle * (abs(angle) > _ASKEW_RAD + 2.0 * sigma)
