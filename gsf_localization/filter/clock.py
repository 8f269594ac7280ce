"""The receiver's clock: its steps, and how steady it is."""

import math

from gsf_localization.filter.start import DRIFT_SIGMA_M_S
from gsf_localization.filter.state import BIAS, DRIFT, EAST, NORTH, UP, Mixture
from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.measurements import Array

MILLISECOND_M = LIGHT_SPEED_M_S * 1e-3
_LEAST_STEP_M = 150.0
"""A smaller step could be reflections; the watchdog takes care of it."""
_LEAST_DRIFT_STEP_M_S = 5.0
_NEW_BIAS_SIGMA_M = 100.0
_LEARNING_TIME_S = 10.0
_DRIFT_FACTORS = (0.05, 100.0)


def _common_step(residuals: Array, least: float) -> float:
    """The value that most residuals share, if it is beyond ``least``; else 0."""
    ordered = sorted(residuals.tolist())
    middle = min(ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2], key=abs)
    if abs(middle) < least:
        return 0.0
    sharing = sum(abs(value - middle) < 0.5 * abs(middle) for value in ordered)
    return float(middle) if 3 * sharing > 2 * len(ordered) else 0.0


def follow_bias_step(mixture: Mixture, residuals: Array) -> tuple[Mixture, float]:
    """Move the clock by a step that the ranges share. Also returns the step in metres, or 0."""
    step = _common_step(residuals, _LEAST_STEP_M)
    sigma = math.sqrt(abs(sum(map(mixture.variance, (EAST, NORTH, UP, BIAS))))) if step else 0.0
    if abs(step) < _LEAST_STEP_M + 3.0 * sigma:
        return mixture, 0.0
    whole = round(step / MILLISECOND_M) * MILLISECOND_M
    if whole and abs(step - whole) < _LEAST_STEP_M:
        means, covariances = mixture.means.copy(), mixture.covariances.copy()
        means[:, BIAS] += whole
        covariances[:, BIAS, BIAS] += 1.0
        return mixture.holding(mixture.log_weights, means, covariances), whole
    reset = {
        BIAS: (mixture.means[:, BIAS] + step, _NEW_BIAS_SIGMA_M + sigma),
        DRIFT: (mixture.means[:, DRIFT], DRIFT_SIGMA_M_S),
    }
    return mixture.with_states_reset(reset), step


def follow_drift_step(mixture: Mixture, residuals: Array) -> tuple[Mixture, float]:
    """Likewise for the range rates and the drift."""
    step = _common_step(residuals, _LEAST_DRIFT_STEP_M_S)
    if not step or step**2 < 9.0 * mixture.variance(DRIFT):
        return mixture, 0.0
    reset = {DRIFT: (mixture.means[:, DRIFT] + step, 4.0 * _LEAST_DRIFT_STEP_M_S)}
    return mixture.with_states_reset(reset), step


def learn_drift_factor(factor: float, before: Mixture, after: Mixture, drift_noise: float) -> float:
    """Raise the drift's noise if updates move it more than its variance says, else lower it."""
    prior, posterior = before.variance(DRIFT), after.variance(DRIFT)
    if prior > 4.0 or not drift_noise:
        return factor
    excess = (after.mean[DRIFT] - before.mean[DRIFT]) ** 2 - (prior - posterior)
    factor += float(excess) / (drift_noise**2 * _LEARNING_TIME_S)
    return min(max(factor, _DRIFT_FACTORS[0]), _DRIFT_FACTORS[1])
