"""The wheels' yaw rate or the IMU's: each mixand believes in one, and the two check each other."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    BY_IMU,
    GNSS_ONLY,
    HEADING,
    ROUGH,
    YAW_BIAS,
    YAW_DELAY,
    YAW_SCALE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.gyro import SCALES, UNKNOWN_BIAS, Turn
from gsf_localization.settings import OdometrySettings

CALIBRATION = [YAW_BIAS, YAW_SCALE, YAW_DELAY]
_IMU_SCALE_SIGMA = 0.015
"""The scale error of an uncalibrated MEMS gyro."""
_IMU_DELAY_S = 0.1
"""The sigma of its driver's delay."""
_ROUGH_SCALE_SIGMA = 0.3
"""Of the wheels' scale, which may be a skid-steered vehicle's."""
_ALIKE = 0.08
"""Scales within this are alike: what two sound sensors may differ by."""
_SLIP = 0.05
"""rad per root rad and second: the wheels' slip in a turn."""
_SURPRISE = 4.0**2
"""Squared sigmas, which sound sensors exceed once in 16,000."""
_USUAL_SQUARE, _NOISE_S, _MOST_NOISE = 0.5, 10.0, 100.0
"""The noise is learnt so that the squared misses are this on average, which leaves room for the
heavy tails of skidding; over this time; and up to this factor, which is rough odometry's."""
_SMOOTHING_S = 2.0
"""Several times any delay or filter of either sensor, and shorter than a turn."""
_SKIDDING_NOISE = 4.0
"""A learnt factor on the noise beyond what chance gives two sound sensors."""
_CHANGING_BIAS = 3e-4
"""rad/s: by which the difference of the two biases may have changed of late."""
_MEMORY_S = 3.0
"""Surprises for this long are a full misfit: the length of a turn."""
_INCONSISTENT = 0.3
"""From this misfit on the two disagree: about one second of surprises."""
_MEMORY_RAD = 0.5
"""A miss of this angle is a full misfit too, and a turn by it that fits clears one."""
_FORGETTING_S = 100.0
"""Without turns, a misfit is forgotten over this time."""
_DISAGREEMENT_LOG_ODDS = -0.5
"""When the two part, either may be the one that has failed: nearly even odds."""
_DISAGREEMENT_WINDOW_S = 2.0
"""The window of such a disagreement, within which its angle is undone."""
_REJECTED_LOG_RATE = -11.0
"""Per second, of going back to an IMU that is rejected: once in 16 hours."""
_TO_BETTER_LOG_RATE, _TO_WORSE_LOG_RATE, _UNLIKE_LOG_RATE = -1.5, -9.0, -5.0
"""Per second. Where the two are alike the less noisy is the better; where not, GNSS must decide."""
_LEAST_WEIGHT = 0.02
"""Lighter mixands do not change their source, for want of room."""
_TURNING_RAD_S = 0.05
"""A slower turn is within the wheels' noise, and shows no scale."""


def _design(turn: Turn, seconds: float) -> Array:
    return np.array((-seconds, turn.angle, turn.change))


def _learnt(factor: float, squared: float, seconds: float) -> float:
    """A factor on a variance, after a squared miss in its standard deviations."""
    factor *= 1.0 + (min(squared, _SURPRISE) - _USUAL_SQUARE) * seconds / _NOISE_S
    return min(max(factor, 1.0), _MOST_NOISE)


class Comparison(NamedTuple):
    """The wheels' yaw rate w against the gyro's as it comes, g = K w - B + D w'.

    That is no estimate of either one's bias. It carries a mixand's from one sensor to the other.
    """

    mean: Array
    """B, K and D."""
    covariance: Array
    scatter: float = 1.0
    drift: float = 1.0
    """Learnt factors on the variance of their difference: in one step, and over a few seconds. A
    delay, a slow filter or a differenced pose raises the first; only skidding raises the second."""
    smoothed: Array = np.zeros(4)
    """Over those seconds and per second: the design row, and the gyro's angle."""
    misfit: float = 0.0
    """The recent share of the time, and of the turning, that no such calibration explains."""
    disagreement_rad: float = 0.0
    """rad: what the gyro has turned beyond the wheels, since they last agreed."""
    disagreement_s: float = 0.0

    @classmethod
    def first(cls, settings: OdometrySettings) -> "Comparison":
        sigmas = UNKNOWN_BIAS, _ROUGH_SCALE_SIGMA, settings.delay_sigma
        return cls(np.array((0.0, 1.0, 0.0)), np.diag(np.square(sigmas)))

    def after(self, wheels: Turn, imu: Turn, seconds: float) -> "Comparison":
        """A step may be a surprise. The fit takes the smoothed rates, whose scatter has gone."""
        design, angle = _design(wheels, seconds), imu.angle
        covariance = self.covariance + np.diag((1e-9 * seconds, 1e-4 * abs(angle), 0.0))
        miss = angle - float(design.dot(self.mean))
        own = wheels.variance + imu.variance + _SLIP**2 * abs(angle) * seconds
        spread = design.dot(covariance).dot(design) + (0.05 * wheels.change) ** 2
        squared = miss * miss / (spread + self.scatter * own)
        if squared > _SURPRISE:
            return self._replace(
                covariance=covariance,
                misfit=min(self.misfit + seconds / _MEMORY_S + abs(miss) / _MEMORY_RAD, 1.0),
                disagreement_rad=self.disagreement_rad + miss,
                disagreement_s=self.disagreement_s + seconds,
            )
        share = min(seconds / _SMOOTHING_S, 1.0)
        smoothed = self.smoothed + share * (np.append(design, angle) / seconds - self.smoothed)
        design, miss = seconds * smoothed[:3], seconds * (smoothed[3] - smoothed[:3].dot(self.mean))
        if max(abs(smoothed[3] - smoothed[0] * self.mean[0]), abs(smoothed[1])) < _TURNING_RAD_S:
            design[1:] = 0.0  # noise shows no scale
        cross, proof = (
            covariance.dot(design),
            seconds / _FORGETTING_S + abs(design[1]) / _MEMORY_RAD,
        )
        spread = cross.dot(design)
        gain = cross / (spread + self.drift * own)
        smoothed_square = miss * miss / (spread + self.drift * own * share / (2.0 - share))
        return Comparison(
            self.mean + gain * miss,
            covariance - np.outer(gain, cross),
            _learnt(self.scatter, squared, seconds),
            _learnt(self.drift, smoothed_square, seconds),
            smoothed,
            self.misfit * math.exp(-proof),
        )

    def wheel_calibration(self, gyro: Array) -> Array:
        """Bias, scale and delay, given the gyro's."""
        bias, scale, delay = self.mean.tolist()
        return np.array((gyro[0] + gyro[1] * bias, gyro[1] * scale, gyro[2] * scale + delay))

    @property
    def are_alike(self) -> bool:
        return bool(self.misfit < _INCONSISTENT and abs(self.mean[1] - 1.0) < _ALIKE)

    @property
    def skids(self) -> bool:
        """Whether the wheels differ from the gyro in their scale, or by more than the noise of
        both. That adds up, whereas a gyro's scatter is mostly vibration, which cancels."""
        return not self.are_alike or self.drift > _SKIDDING_NOISE

    @property
    def agree(self) -> bool:
        return not (self.are_inconsistent or self.disagreement_s)

    @property
    def are_inconsistent(self) -> bool:
        return bool(self.misfit > _INCONSISTENT or not self.is_a_scale)

    @property
    def is_a_scale(self) -> bool:
        return bool(SCALES[0] < self.mean[1] < SCALES[1])


def _with_calibration(mixture: Mixture, bias: float, sigmas: Array, others: Array) -> Mixture:
    """With ``bias`` added to the bias, which keeps what GNSS has taught the mixands of it."""
    states = zip(CALIBRATION[1:], others, sigmas[1:], strict=True)
    changed = mixture.with_states_reset({at: (mean, sigma) for at, mean, sigma in states})
    changed.means[:, YAW_BIAS] += bias
    changed.covariances[:, YAW_BIAS, YAW_BIAS] += sigmas[0] ** 2
    return changed


def by_imu(mixture: Mixture, seen: Comparison, bias: tuple[float, float]) -> Mixture:
    """``bias`` is the gyro's by the attitude filter, with its sigma."""
    spread = math.sqrt(seen.covariance[0, 0]) if not seen.are_inconsistent else UNKNOWN_BIAS
    sigmas = np.array((math.hypot(spread, _CHANGING_BIAS), _IMU_SCALE_SIGMA, _IMU_DELAY_S))
    mixture = _with_calibration(mixture, -seen.mean[0], sigmas, np.array((1.0, 0.0)))
    mixture = widened(
        mixture, [YAW_BIAS], (mixture.beliefs & YAW_WRONG > 0)[:, None] * UNKNOWN_BIAS**2
    )
    jacobian, residuals = (
        np.eye(mixture.means.shape[1])[[YAW_BIAS]],
        bias[0] - mixture.means[:, [YAW_BIAS]],
    )
    known = gaussian_update(mixture, residuals, jacobian, bias[1] ** 2).with_log_weights(
        mixture.log_weights
    )
    return known.with_beliefs(mixture.beliefs & ~YAW_WRONG | BY_IMU)


def by_wheels(mixture: Mixture, seen: Comparison, settings: OdometrySettings) -> Mixture:
    """Calibrated by the gyro, unless that made no sense, and without a disputed last turn."""
    if seen.disagreement_s < _DISAGREEMENT_WINDOW_S:
        mixture = mixture.copy()
        mixture.means[:, HEADING] -= seen.disagreement_rad
    is_known = seen.is_a_scale and not mixture.beliefs[mixture.leader] & YAW_WRONG
    seen = seen if seen.is_a_scale else Comparison.first(settings)
    least = _CHANGING_BIAS, settings.yaw_scale_sigma, 0.0
    is_rough = settings.adapt and abs(seen.mean[1] - 1.0) > _ALIKE
    sigmas = np.maximum(np.sqrt(np.abs(seen.covariance.diagonal())), least)
    beliefs = mixture.beliefs & ~(YAW_WRONG | BY_IMU) | ROUGH * is_rough
    mixture = _with_calibration(mixture, seen.mean[0], sigmas, seen.mean[1:])
    if not is_known or sigmas[0] > settings.yaw_bias_sigma:
        mixture = mixture.with_states_reset({YAW_BIAS: (0.0, settings.yaw_bias_sigma)})
    return mixture.with_beliefs(beliefs)


def uncalibrated(
    mixture: Mixture, is_imu: bool, bias: tuple[float, float], settings: OdometrySettings
) -> Mixture:
    """For another IMU, whose bias and its sigma are known, or for other wheels."""
    sigmas = (bias[1], _IMU_SCALE_SIGMA, _IMU_DELAY_S)
    sigmas = (
        sigmas if is_imu else (settings.yaw_bias_sigma, _ROUGH_SCALE_SIGMA, settings.delay_sigma)
    )
    states = zip(CALIBRATION, (bias[0], 1.0, 0.0), sigmas, strict=True)
    rows = rows_of(mixture, is_imu)
    reset = mixture.take(rows).with_states_reset({at: (mean, sigma) for at, mean, sigma in states})
    return reset.with_beliefs(reset.beliefs & ~YAW_WRONG).joined(mixture.take(~rows))


def rows_of(mixture: Mixture, is_imu: bool) -> Array:
    return np.asarray(((mixture.beliefs & BY_IMU > 0) == is_imu) & (mixture.beliefs != GNSS_ONLY))


def log_factors(mixture: Mixture, comparison: Comparison) -> Array:
    """(N,), for a second: wheels that skid lose the weight that flows to the IMU.

    Two sources that are alike both keep theirs, and the pose is then near the mean of the two.
    """
    loses = comparison.skids and comparison.agree
    return rows_of(mixture, False) * (loses * math.log1p(-math.exp(_TO_BETTER_LOG_RATE)))


def leaving(
    mixture: Mixture, comparison: Comparison, is_imu_noisier: bool, is_rejected: bool
) -> tuple[Mixture, bool]:
    """The share of the heavier mixands that changes its source in a second; and whether from the
    IMU."""
    is_imu = bool(mixture.beliefs[mixture.leader] & BY_IMU)
    is_better = is_imu == (comparison.skids or not is_imu_noisier)
    log_rate = _TO_WORSE_LOG_RATE if is_better else _TO_BETTER_LOG_RATE
    if 0.0 < comparison.disagreement_s < _DISAGREEMENT_WINDOW_S and is_imu:
        log_rate = _DISAGREEMENT_LOG_ODDS
    elif mixture.beliefs[mixture.leader] & YAW_WRONG:
        log_rate = _TO_BETTER_LOG_RATE
    elif comparison.are_inconsistent or (is_imu and not comparison.are_alike):
        log_rate = _REJECTED_LOG_RATE if is_rejected and not is_imu else _UNLIKE_LOG_RATE
    rows = rows_of(mixture, is_imu) & (mixture.weights >= min(_LEAST_WEIGHT, mixture.weights.max()))
    return mixture.take(rows).reweighted(log_rate), is_imu
