"""From the mixture to one pose, its covariance and a protection level."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.estimate import Hypothesis
from gsf_localization.filter.state import HEADING, SPEED, TURN_RATE, Mixture, diagonals
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array
from gsf_localization.settings import Settings

_REPORTED = np.array([0, 1, 2, HEADING, SPEED, TURN_RATE])
_UNIFORM_YAW_VARIANCE = math.pi**2 / 3.0


class Summary(NamedTuple):
    mean: Array
    """(6,): ``base_link``'s east, north, up, yaw, speed and yaw rate."""
    covariance: Array
    antenna: Array
    antenna_covariance: Array
    protection_level: float
    hypotheses: tuple[Hypothesis, ...]


def moments(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array, Array]:
    """Mean, covariance and each mixand's offset. Column 3 is averaged on the circle."""
    mean = weights @ means
    pointer = weights @ np.exp(1j * means[:, 3])
    mean[3] = math.atan2(pointer.imag, pointer.real)
    offsets = means - mean
    offsets[:, 3] = wrap(offsets[:, 3])
    within = (weights @ covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    total = within + (offsets.T * weights) @ offsets
    return mean, 0.5 * (total + total.T), offsets


def protection_level_m(weights: Array, offsets: Array, covariances: Array, risk: float) -> float:
    """A radius about the mean that holds all but ``risk`` of the mixture.

    Mixand i, at distance d_i with largest variance l_i, has at most exp(-(R - d_i)^2 / 2 l_i)
    beyond R. Each of the N is allowed risk / N.
    """
    ee, en, nn = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    largest = 0.5 * (ee + nn) + np.hypot(0.5 * (ee - nn), en)
    excess = np.log(np.maximum(weights * (len(weights) / risk), 1.0))
    radii = np.hypot(offsets[:, 0], offsets[:, 1]) + np.sqrt(2.0 * np.abs(largest) * excess)
    return float(radii[excess > 0.0].max())


def summarise(mixture: Mixture, settings: Settings) -> Summary:
    output, antenna, weights = settings.output, settings.antenna, mixture.weights
    means = mixture.means[:, _REPORTED]
    scale = np.array([math.sqrt(output.covariance_scale)] * 4 + [1.0] * 2)
    covariances = mixture.covariances[:, _REPORTED[:, None], _REPORTED] * (scale[:, None] * scale)
    diagonals(covariances)[:, :3] += output.common_sigma**2 * np.array([1.0, 1.0, 4.0])
    mean, covariance, offsets = moments(weights, means, covariances)
    antenna_mean, antenna_covariance = mean[:3], covariance[:3, :3]
    if antenna.x or antenna.y or antenna.z:
        lever = complex(antenna.x, antenna.y) * np.exp(1j * means[:, 3])
        means[:, :3] -= np.stack((lever.real, lever.imag, np.full(len(lever), antenna.z)), axis=1)
        jacobians = np.tile(np.eye(6), (len(means), 1, 1))
        jacobians[:, 0, 3], jacobians[:, 1, 3] = lever.imag, -lever.real
        covariances = jacobians @ covariances @ jacobians.transpose(0, 2, 1)
        mean, covariance, offsets = moments(weights, means, covariances)
    if covariance[3, 3] > _UNIFORM_YAW_VARIANCE:
        scale = np.ones(6)
        scale[3] = math.sqrt(_UNIFORM_YAW_VARIANCE / covariance[3, 3])
        covariance = covariance * (scale[:, None] * scale)
    columns = (
        weights,
        *offsets.T[:2],
        wrap(means[:, 3]),
        *covariances[:, 0, :2].T,
        covariances[:, 1, 1],
    )
    rows = sorted(np.array(columns).T.tolist(), reverse=True)[: output.hypotheses]
    level = protection_level_m(weights, offsets, covariances, output.integrity_risk)
    hypotheses = tuple(map(Hypothesis._make, rows))
    return Summary(mean, covariance, antenna_mean, antenna_covariance, level, hypotheses)
