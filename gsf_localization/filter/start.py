"""The first mixture: one position, all headings."""

import cmath
import math

import numpy as np

from gsf_localization.filter.reduction import select
from gsf_localization.filter.sky import Sky
from gsf_localization.filter.state import (
    BIAS,
    CORE,
    DELAY,
    DRIFT,
    EAST,
    HEADING,
    NORTH,
    POSITION,
    SCALE,
    SLOPE,
    SPEED,
    UP,
    YAW_BIAS,
    YAW_SCALE,
    Mixture,
)
from gsf_localization.measurements import Array, Hint
from gsf_localization.settings import Settings

_POSITION_SIGMA_M = 50.0
_SPEED_SIGMA_M_S = 10.0
DRIFT_SIGMA_M_S = 1000.0
"""A crystal that is 3 parts in a million off."""
_LOG_ODDS_AGAINST_HINT = -5.0
_YOUTH_EPOCHS = 15.0
_FORGOTTEN = np.isin(np.arange(CORE), (EAST, NORTH, UP, BIAS))


def _spread(position: Array, count: int, settings: Settings) -> Mixture:
    odometry = settings.odometry
    mean, sigmas = np.zeros(CORE), np.zeros(CORE)
    mean[POSITION], sigmas[POSITION] = position, _POSITION_SIGMA_M
    sigmas[BIAS], sigmas[DRIFT] = _POSITION_SIGMA_M, DRIFT_SIGMA_M_S
    sigmas[HEADING], sigmas[SPEED] = math.pi / max(count, 2), _SPEED_SIGMA_M_S
    mean[SCALE], sigmas[SCALE] = 1.0, odometry.scale_sigma
    mean[YAW_SCALE], sigmas[YAW_SCALE] = 1.0, odometry.yaw_scale_sigma
    sigmas[YAW_BIAS], sigmas[DELAY] = odometry.yaw_bias_sigma, odometry.delay_sigma
    sigmas[SLOPE] = settings.motion.slope_sigma
    means = np.tile(mean, (count, 1))
    means[:, HEADING] = math.tau * np.arange(count) / count
    covariances = np.tile(np.diag(sigmas**2), (count, 1, 1))
    return Mixture(np.full(count, -math.log(count)), means, covariances)


def first_mixture(sky: Sky, position: Array, count: int, settings: Settings) -> Mixture:
    """``count`` mixands at a least-squares fix, so wide that the same ranges may be used again."""
    mixture = _spread(position, count, settings)
    mixture.means[:, BIAS] = np.median(
        sky.ranges - np.linalg.norm(sky.positions - position, axis=1)
    )
    if settings.ranges.doppler and sky.has_rates:
        return mixture.with_states_reset({DRIFT: (np.nanmedian(sky.rates), 3.0 * _SPEED_SIGMA_M_S)})
    return mixture


def forget_the_start(mixture: Mixture, share: float, age: float) -> Mixture:
    """Widen position and clock by a factor that fades with ``age``, in independent epochs.

    The first ranges were judged direct or reflected from a poor position. Counted in full, those
    verdicts would hold the track there for a minute.
    """
    factor = share / (age + 2.0) * math.exp(-age / _YOUTH_EPOCHS)
    if factor < 1e-3:
        return mixture
    marks = np.ones(mixture.means.shape[1])
    marks[:CORE] = _FORGOTTEN
    marks[CORE:] = [len(name) == 1 for name in mixture.extras]
    covariances = mixture.covariances * (1.0 + factor * marks[:, None] * marks)
    return mixture.holding(mixture.log_weights, mixture.means, covariances)


def hinted_mixture(prior: Mixture | None, place: Array, hint: Hint, settings: Settings) -> Mixture:
    """A mixand at the hinted pose, which takes nearly all the weight until ranges say otherwise."""
    lever = complex(settings.antenna.x, settings.antenna.y) * cmath.exp(1j * hint.yaw)
    pose = {
        EAST: (place[0] + lever.real, hint.position_sigma),
        NORTH: (place[1] + lever.imag, hint.position_sigma),
        HEADING: (hint.yaw, hint.yaw_sigma),
    }
    if prior is None:
        return _spread(place, 1, settings).with_states_reset(pose)
    hinted = select(prior, 1).with_states_reset(pose)
    kept = select(prior, max(settings.filter.mixands - 1, 1))
    return hinted.joined(kept.reweighted(_LOG_ODDS_AGAINST_HINT))
