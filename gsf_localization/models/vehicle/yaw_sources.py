"""The wheels' yaw rate or the IMU's: each mixand believes in one, and the two check each other."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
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
from gsf_localization.models.vehicle.gyro import SCALES, Turn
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


class Comparison(NamedTuple):
    """The calibration of the wheels' yaw rate, as the gyro shows it."""

    mean: Array
    covariance: Array
    misfit: float = 0.0
    """The recent share of the time, and of the turning, that no such calibration explains."""
    disagreement_rad: float = 0.0
    """rad: what the gyro has turned beyond the wheels, since they last agreed."""
    disagreement_s: float = 0.0

    @classmethod
    def first(cls, settings: OdometrySettings) -> "Comparison":
        sigmas = settings.yaw_bias_sigma, _ROUGH_SCALE_SIGMA, settings.delay_sigma
        return cls(np.array((0.0, 1.0, 0.0)), np.diag(np.square(sigmas)))

    def after(self, wheels: Turn, imu: Turn, calibration: Array, seconds: float) -> "Comparison":
        """``calibration`` is the gyro's."""
        design, angle = _design(wheels, seconds), float(_design(imu, seconds).dot(calibration))
        covariance = self.covariance + np.diag((1e-9 * seconds, 1e-4 * abs(angle), 0.0))
        miss = angle - float(design.dot(self.mean))
        if max(abs(angle), abs(wheels.angle)) < _TURNING_RAD_S * seconds:  # noise shows no scale
            design[1:] = 0.0
        cross = covariance.dot(design)
        spread = (
            cross.dot(design) + wheels.variance + imu.variance + _SLIP**2 * abs(angle) * seconds
        )
        spread += (0.05 * wheels.change) ** 2
        is_surprise = miss * miss > _SURPRISE * spread
        if is_surprise:
            misfit = min(self.misfit + seconds / _MEMORY_S + abs(miss) / _MEMORY_RAD, 1.0)
            return Comparison(
                self.mean,
                covariance,
                misfit,
                self.disagreement_rad + miss,
                self.disagreement_s + seconds,
            )
        gain, proof = cross / spread, seconds / _FORGETTING_S + abs(design[1]) / _MEMORY_RAD
        covariance -= np.outer(gain, cross)
        return Comparison(self.mean + gain * miss, covariance, self.misfit * math.exp(-proof))

    @property
    def are_alike(self) -> bool:
        return bool(self.misfit < _INCONSISTENT and abs(self.mean[1] - 1.0) < _ALIKE)

    @property
    def are_inconsistent(self) -> bool:
        return bool(self.misfit > _INCONSISTENT or not self.is_a_scale)

    @property
    def is_a_scale(self) -> bool:
        return bool(SCALES[0] < self.mean[1] < SCALES[1])


def _calibrated(mixture: Mixture, means: Array, sigmas: Array) -> Mixture:
    states = zip(CALIBRATION, means, sigmas, strict=True)
    return mixture.with_states_reset({at: (mean, sigma) for at, mean, sigma in states})


def by_imu(mixture: Mixture, bias: tuple[float, float]) -> Mixture:
    """``bias`` is the gyro's, with its sigma."""
    means, sigmas = np.array(((bias[0], 1.0, 0.0), (bias[1], _IMU_SCALE_SIGMA, _IMU_DELAY_S)))
    return _calibrated(mixture, means, sigmas).with_beliefs(mixture.beliefs & ~YAW_WRONG | BY_IMU)


def by_wheels(mixture: Mixture, seen: Comparison, settings: OdometrySettings) -> Mixture:
    """Calibrated by the gyro, unless that made no sense, and without a disputed last turn."""
    if seen.disagreement_s < _DISAGREEMENT_WINDOW_S:
        mixture = mixture.take(np.arange(len(mixture)))
        mixture.means[:, HEADING] -= seen.disagreement_rad
    seen = seen if seen.is_a_scale else Comparison.first(settings)
    least = settings.yaw_bias_sigma / 3.0, settings.yaw_scale_sigma, 0.0
    is_rough = settings.adapt and abs(seen.mean[1] - 1.0) > _ALIKE
    sigmas = np.maximum(np.sqrt(np.abs(seen.covariance.diagonal())), least)
    beliefs = mixture.beliefs & ~(YAW_WRONG | BY_IMU) | ROUGH * is_rough
    return _calibrated(mixture, seen.mean, sigmas).with_beliefs(beliefs)


def rows_of(mixture: Mixture, is_imu: bool) -> Array:
    return np.asarray(((mixture.beliefs & BY_IMU > 0) == is_imu) & (mixture.beliefs != GNSS_ONLY))


def leaving(
    mixture: Mixture, comparison: Comparison, is_imu_noisier: bool, is_rejected: bool
) -> tuple[Mixture, bool]:
    """The share of the heavier mixands that changes its source in a second; and whether from the
    IMU."""
    is_imu = bool(mixture.beliefs[mixture.leader] & BY_IMU)
    log_rate = _TO_WORSE_LOG_RATE if is_imu != is_imu_noisier else _TO_BETTER_LOG_RATE
    if 0.0 < comparison.disagreement_s < _DISAGREEMENT_WINDOW_S and is_imu:
        log_rate = _DISAGREEMENT_LOG_ODDS
    elif mixture.beliefs[mixture.leader] & YAW_WRONG:
        log_rate = _TO_BETTER_LOG_RATE
    elif not comparison.are_alike:
        log_rate = _REJECTED_LOG_RATE if is_rejected and not is_imu else _UNLIKE_LOG_RATE
    rows = rows_of(mixture, is_imu) & (mixture.weights >= min(_LEAST_WEIGHT, mixture.weights.max()))
    return mixture.take(rows).reweighted(log_rate), is_imu
