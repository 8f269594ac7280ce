"""From the mixture to one pose, its covariance and a protection level."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gsf_localization.estimate import Hypothesis
from gsf_localization.filter.state import HEADING, SPEED, TURN_RATE, Mixture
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
    if len(weights) == 1:
        return means[0].copy(), 0.5 * (covariances[0] + covariances[0].T), 0.0 * means
    mean = weights @ means
    pointer = weights @ np.exp(1j * means[:, 3])
    mean[3] = math.atan2(pointer.imag, pointer.real)
    offsets = means - mean
    offsets[:, 3] = wrap(offsets[:, 3])
    within = (weights @ covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    total = within + (offsets.T * weights) @ offsets
    return mean, 0.5 * (total + total.T), offsets


def protection_level_m(mixands: list[Hypothesis], risk: float) -> float:
    """A radius about the mean that holds all but ``risk`` of the mixture.

    Mixand i, at distance d_i with largest variance l_i, has at most exp(-(R - d_i)^2 / 2 l_i)
    beyond R. Each of the N is allowed risk / N.
    """
    radii, allowed = [0.0], risk / len(mixands)
    for weight, east, north, _, ee, en, nn in mixands:
        if weight > allowed:
            largest = abs(0.5 * (ee + nn) + math.hypot(0.5 * (ee - nn), en))
            reach = math.sqrt(2.0 * largest * math.log(weight / allowed))
            radii.append(math.hypot(east, north) + reach)
    return max(radii)


@lru_cache(maxsize=1)
def _widening(factor: float, common_sigma_m: float) -> tuple[Array, Array]:
    """(6, 6) factors and terms for a covariance, to allow for what the model leaves out."""
    scale = np.array([math.sqrt(factor)] * 4 + [1.0] * 2)
    return np.outer(scale, scale), common_sigma_m**2 * np.diag([1.0, 1.0, 4.0, 0.0, 0.0, 0.0])


def summarise(mixture: Mixture, settings: Settings) -> Summary:
    output, antenna, weights = settings.output, settings.antenna, mixture.weights
    factors, common = _widening(output.covariance_scale, output.common_sigma)
    means = mixture.means.take(_REPORTED, axis=1)
    covariances = mixture.covariances[:, _REPORTED[:, None], _REPORTED] * factors + common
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
    rows = (one.tolist() for one in (weights, offsets, means[:, 3], covariances[:, :2, :2]))
    mixands = [
        Hypothesis(weight, offset[0], offset[1], math.remainder(yaw, math.tau), ee, en, nn)
        for weight, offset, yaw, ((ee, en), (_, nn)) in zip(*rows, strict=True)
    ]
    level = protection_level_m(mixands, output.integrity_risk)
    heaviest = tuple(sorted(mixands, reverse=True)[: output.hypotheses])
    return Summary(mean, covariance, antenna_mean, antenna_covariance, level, heaviest)
