"""Whether the odometry is a car's or a robot's: a prior with heavy tails, as two mixands."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    BY_IMU,
    GNSS_ONLY,
    HEADING,
    ROUGH,
    SCALE,
    SPEED,
    SPEED_WRONG,
    UNSTEADY,
    YAW_SCALE,
)
from gsf_localization.models.vehicle.process_noise import UNSTEADY_S

FIRST_CHANCE = 0.15
"""That the odometry is a robot's. Low, so that a car keeps its tight model; a robot's first turn
overturns it."""
_SIGMAS = {SCALE: 0.08, YAW_SCALE: 0.3}
"""A wheel's radius is a guess, and a skid-steered vehicle turns half as far as its wheels say."""
_ONSET_LOG_RATE, _END_LOG_RATE = -11.0, -9.0
"""Per second, as the ground or the load changes: once in 16 hours, and back once in 2."""
_UNSTEADY_LOG_RATE, _STEADY_LOG_RATE = -16.0, -7.0
"""For the odometer's scale: per metre, about as rare as a fault in a car; and back per second,
after 20 minutes."""
_FASTEST_ROBOT_M_S = 5.0
"""Few skid-steered robots are faster."""
_FAST_LENGTH_M = 15.0
"""Each such distance above that speed lowers the odds of a robot by e."""
_LEAST_WEIGHT = 0.02
"""Lighter mixands get no rough twin, for want of room."""
_AGREEMENT = 0.8
"""The length of the mean doubled heading at which the axis is known, to about 20 degrees."""


def roughened(mixture: Mixture, states: tuple[int, ...] = (YAW_SCALE,)) -> Mixture:
    """With that belief, and with the variances of those scales widened."""
    rough = mixture.copy()
    variances = diagonals(rough.covariances)
    for state in states:
        exempt = ROUGH | BY_IMU * (state == YAW_SCALE)
        variances[:, state] += (rough.beliefs & exempt == 0) * _SIGMAS[state] ** 2
    return rough.with_beliefs(rough.beliefs | ROUGH)


def has_a_heading(mixture: Mixture) -> bool:
    """Whether it is known but for its sign. Until then all mixands are needed for headings."""
    return bool(abs(mixture.weights @ np.exp(2j * mixture.means[:, HEADING])) > _AGREEMENT)


def first_twins(mixture: Mixture, chance: float) -> Mixture:
    some = mixture.take(mixture.weights >= min(_LEAST_WEIGHT, mixture.weights.max()))
    return roughened(some, tuple(_SIGMAS)).reweighted(math.log(chance / (1.0 - chance)))


def log_factors(mixture: Mixture, seconds: float) -> Array:
    """(N,). What drives on at a car's speed is ever less likely to be a robot. And a scale
    that had become unsteady would have shown that within its correlation time."""
    speed = abs(float(mixture.means[mixture.leader, SPEED]))
    distance_m = speed * seconds * (speed > _FASTEST_ROBOT_M_S)
    is_rival = mixture.beliefs & ~mixture.beliefs[mixture.leader] & UNSTEADY > 0
    logs = (mixture.beliefs & ROUGH > 0) * (-distance_m / _FAST_LENGTH_M)
    return np.asarray(logs + is_rival * (-seconds / UNSTEADY_S))


def switched(mixture: Mixture, seconds: float) -> Mixture:
    """The heaviest mixand with the other belief."""
    seed = mixture.take([mixture.leader]).reweighted(math.log(seconds))
    if seed.beliefs[0] & ROUGH:
        return seed.with_beliefs(seed.beliefs & ~ROUGH).reweighted(_END_LOG_RATE)
    return roughened(seed).reweighted(_ONSET_LOG_RATE)


def with_other_steadiness(mixture: Mixture, seconds: float) -> Mixture:
    """The heaviest mixand that trusts the odometer, with the other belief about its scale."""
    row = np.where(
        mixture.beliefs & (SPEED_WRONG | GNSS_ONLY), -np.inf, mixture.log_weights
    ).argmax()
    seed = mixture.take([int(row)]).reweighted(math.log(seconds))
    if seed.beliefs[0] & UNSTEADY:
        return seed.with_beliefs(seed.beliefs & ~UNSTEADY).reweighted(_STEADY_LOG_RATE)
    log_rate = _UNSTEADY_LOG_RATE + math.log(abs(seed.means[0, SPEED]) + 1e-3)
    return seed.with_beliefs(seed.beliefs | UNSTEADY).reweighted(log_rate)
