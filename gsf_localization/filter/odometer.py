"""What the wheels observe: speed through the scale factor, direction, and the bias at rest."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.state import (
    DELAY,
    EAST,
    HEADING,
    NORTH,
    SCALE,
    SLOPE,
    SPEED,
    UP,
    YAW_BIAS,
    Mixture,
)
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array

_ACCELERATION_SIGMA = 0.3
"""m/s^2: how well the acceleration is known, which a late speed is carried forward with."""
_REVERSE_CHANCE = 0.05
_REVERSE_LENGTH_M = 10.0
_POSE = np.array([EAST, NORTH, UP, HEADING])


class Speed(NamedTuple):
    """The mean of the speeds measured in a step."""

    value: float
    variance: float
    age_s: float = 0.0
    acceleration: float = 0.0


def odometer_model(means: Array, speed: Speed) -> tuple[Array, Array]:
    """Predicted reading (N,) and Jacobian (N, 1, n): v / g - a (age + delay).

    Without acceleration this is the paper's equation 6, divided by the step.
    """
    inverse = 1.0 / means[:, SCALE]
    reading = means[:, SPEED] * inverse
    jacobians = np.zeros((len(means), 1, means.shape[1]))
    jacobians[:, 0, SPEED], jacobians[:, 0, SCALE] = inverse, -reading * inverse
    jacobians[:, 0, DELAY] = -speed.acceleration
    return reading - speed.acceleration * (speed.age_s + means[:, DELAY]), jacobians


def observe_speed(mixture: Mixture, speed: Speed) -> Mixture:
    """The update, linearised at the speed that the reading implies.

    The predicted speed is far less certain than the reading. Linearising there would let each
    change of speed pull on the scale, which the odometer alone cannot observe.
    """
    means = mixture.means
    lateness = speed.age_s + means[:, DELAY]
    point = means.copy()
    point[:, SPEED] = means[:, SCALE] * (speed.value + speed.acceleration * lateness)
    _, jacobians = odometer_model(point, speed)
    residuals = (point[:, SPEED] - means[:, SPEED]) / means[:, SCALE]
    variances = speed.variance + (_ACCELERATION_SIGMA * lateness) ** 2 * bool(speed.value)
    updated = gaussian_update(mixture, residuals[:, None], jacobians, variances[:, None])
    updated.means[:, SCALE] = np.copysign(
        np.abs(updated.means[:, SCALE]).clip(0.5, 2.0), means[:, SCALE]
    )
    return mixture.holding(mixture.log_weights, updated.means, updated.covariances)


def observe_yaw_bias(mixture: Mixture, rate: float, variance: float) -> Mixture:
    """At rest, the yaw rate measured is the bias."""
    jacobian = np.zeros((1, mixture.means.shape[1]))
    jacobian[0, YAW_BIAS] = 1.0
    residuals = rate - mixture.means[:, YAW_BIAS, None]
    return gaussian_update(mixture, residuals, jacobian, np.array([variance]))


def negated(mixture: Mixture, rows: Array, states: tuple[int, ...]) -> Mixture:
    """The same mixture, with the sign of some states changed in the mixands marked in ``rows``."""
    signs = np.ones_like(mixture.means)
    signs[:, states] = np.where(rows, -1.0, 1.0)[:, None]
    covariances = mixture.covariances * signs[:, :, None] * signs[:, None, :]
    return mixture.holding(mixture.log_weights, mixture.means * signs, covariances)


def branch_direction(mixture: Mixture) -> Mixture:
    """Moving off with an unsigned speed: forwards, or in reverse, which is a negative scale."""
    forwards = negated(mixture, mixture.means[:, SCALE] < 0.0, (SCALE,))
    backwards = negated(forwards, np.ones(len(mixture), bool), (SCALE,))
    return forwards.joined(backwards.reweighted(math.log(_REVERSE_CHANCE)))


def doubt_reversing(mixture: Mixture, distance_m: float) -> Mixture:
    """GNSS cannot tell reversing from driving with the opposite heading; long reversing is rare."""
    reversing = mixture.means[:, SCALE] < 0.0
    return (
        mixture.reweighted(reversing * -distance_m / _REVERSE_LENGTH_M)
        if reversing.any()
        else mixture
    )


def prefer_forwards(mixture: Mixture, had_odometry: bool) -> Mixture:
    """Without a measured speed, read steady reversing as driving with the opposite heading."""
    backwards = mixture.means[:, SPEED] < (-3.0 if had_odometry else -0.3)
    if not backwards.any():
        return mixture
    turned = negated(mixture, backwards, (SPEED, SLOPE))
    turned.means[backwards, HEADING] += math.pi
    return turned


def held_still(prior: Mixture, posterior: Mixture) -> Mixture:
    """Undo an update for the pose alone (a Schmidt filter), for the same mixands in both.

    At a standstill the same reflections repeat, and averaging them only makes the pose creep.
    """
    means, covariances = posterior.means.copy(), posterior.covariances.copy()
    means[:, _POSE] = prior.means[:, _POSE]
    covariances[:, _POSE[:, None], _POSE] = prior.covariances[:, _POSE[:, None], _POSE]
    return prior.holding(prior.log_weights, means, covariances)
