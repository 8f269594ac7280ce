"""From the mixture to the pose of ``base_link``, its covariance and a protection level."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gsf_localization.estimate import RIGHT_HEADING_RAD, Hypothesis
from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.summary import chance_within, protection_level_m
from gsf_localization.geodesy import TangentPlane, ecef_to_degrees
from gsf_localization.measurements import Array
from gsf_localization.models.anchor import yaw_from_east
from gsf_localization.models.state import EAST, HEADING, NORTH, POSITION, SPEED, TURN_RATE, UP
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.settings import Settings

_REPORTED = np.array([EAST, NORTH, UP, HEADING, SPEED, TURN_RATE])
_YAW = 3
"""Its place among those."""
_UNIFORM_YAW_VARIANCE = math.pi**2 / 3.0
"""Of an angle that is wholly unknown."""
_NEGLIGIBLE_SHARE_OF_RISK = 0.02
"""A mixand with less is left out, which saves time. Even 20 of them stay under half of the risk."""
_ELSEWHERE_SIGMAS = 8.0
"""A mixand further from the heaviest is another position, and stays out of the mean."""
_HELD_SIGMAS = 0.7
"""A pose at rest is held while the estimate stays within this, which adds half to its variance at
most."""
_HELD_M = 1.0
"""And within this distance, for a wide ellipse."""
_HELD_NARROWING = 0.7
"""And until the variance has fallen to this share, so that convergence shows."""


class Pose(NamedTuple):
    mean: Array
    """(6,): ``base_link``'s east, north, up, yaw, speed and yaw rate."""
    covariance: Array
    antenna: Array
    """(4,): its east, north and up, and the yaw."""
    antenna_covariance: Array
    protection_level: float
    hypotheses: tuple[Hypothesis, ...]
    tilt: Tilt
    heading_chance: float

    def may_be_held_for(self, now: "Pose") -> bool:
        """Whether a vehicle at rest may go on publishing this pose, so that it does not drift."""
        gaps, variances = now.mean[:4] - self.mean[:4], now.covariance.diagonal()[:4]
        gaps[_YAW] = math.remainder(gaps[_YAW], math.tau)
        converging = variances[:2].sum() < _HELD_NARROWING * self.covariance.diagonal()[:2].sum()
        has_moved = math.hypot(gaps[0], gaps[1]) > _HELD_M
        return not (converging or has_moved) and bool(
            (gaps * gaps <= _HELD_SIGMAS**2 * variances).all()
        )


@lru_cache(maxsize=1)
def _widening(factor: float, common_sigma_m: float) -> tuple[Array, Array]:
    """(6, 6) factors and terms for a covariance, by the user's wish."""
    scale = np.array([math.sqrt(factor)] * 4 + [1.0] * 2)
    return np.outer(scale, scale), common_sigma_m**2 * np.diag([1.0, 1.0, 4.0, 0.0, 0.0, 0.0])


def _with_the_heaviest(weights: Array, means: Array, covariances: Array) -> Array:
    """The weights of the mixands near it. The mean of two distant positions is unlikely."""
    lead, variances = weights.argmax(), covariances.diagonal(0, 1, 2)[:, :3]
    gaps = means[:, :3] - means[lead, :3]
    near = np.add.reduce(gaps * gaps / (variances + variances[lead]), 1) < _ELSEWHERE_SIGMAS**2
    return np.asarray(weights * near)


def placed(pose: Pose, plane: TangentPlane) -> dict[str, Any]:
    """The fields of an ``Estimate`` that say where it is."""
    latitude, longitude, altitude = ecef_to_degrees(plane.to_ecef(pose.mean[POSITION]))
    (yaw, speed, yaw_rate), tilt = pose.mean[3:].tolist(), pose.tilt
    return {
        **{"latitude": latitude, "longitude": longitude, "altitude": altitude},
        **{"yaw": yaw_from_east(yaw, longitude, plane), "yaw_rate": yaw_rate},
        "speed": speed / math.cos(min(abs(tilt.pitch), 1.0)),
        **{"roll": tilt.roll, "pitch": tilt.pitch, "tilt_covariance": tilt.covariance},
        **{"tilt_rates": tilt.rates, "tilt_rate_variance": tilt.rate_variance},
        "covariance": pose.covariance,
        "antenna": ecef_to_degrees(plane.to_ecef(pose.antenna[POSITION])),
        "antenna_covariance": pose.antenna_covariance,
        "hypotheses": pose.hypotheses,
        "heading_chance": pose.heading_chance,
    }


def pose_of(mixture: Mixture, settings: Settings, tilt: Tilt, held: Pose | None = None) -> Pose:
    """With ``held``, its place and yaw are kept, and the covariance is that of their error."""
    output, antenna, weights = settings.output, settings.antenna, mixture.weights
    least = _NEGLIGIBLE_SHARE_OF_RISK * output.integrity_risk if settings.filter.recovery else -1.0
    rows = (weights > min(least, 0.5 * weights[mixture.leader])).nonzero()[0]
    factors, common = _widening(output.covariance_scale, output.common_sigma)
    weights, means = weights[rows], mixture.means[rows[:, None], _REPORTED]
    covariances = mixture.covariances[rows[:, None, None], _REPORTED[:, None], _REPORTED]
    covariances = covariances * factors + common
    counted = weights
    if settings.filter.recovery and len(rows) > 1:
        counted = _with_the_heaviest(weights, means, covariances)
    mean = kernels.centre(counted, means, _YAW)
    mean[:4] = held.antenna if held else mean[:4]
    covariance, offsets = kernels.spread_about(mean, weights, means, covariances, _YAW)
    antenna_mean, antenna_covariance = mean[:4], covariance[:3, :3]
    if antenna.x or antenna.y or antenna.z:
        (level, height), slopes = tilt.lever(antenna), tilt.slopes(antenna, means[:, _YAW])
        lever = level * np.exp(1j * means[:, _YAW])
        means[:, :3] -= np.stack((lever.real, lever.imag, np.full(len(lever), height)), axis=1)
        jacobians = np.tile(np.eye(6), (len(means), 1, 1))
        jacobians[:, 0, _YAW], jacobians[:, 1, _YAW] = lever.imag, -lever.real
        covariances = jacobians @ covariances @ jacobians.transpose(0, 2, 1)
        covariances[:, :3, :3] += slopes @ tilt.covariance @ slopes.transpose(0, 2, 1)
        mean = kernels.centre(counted, means, _YAW)
        mean[:4] = held.mean[:4] if held else mean[:4]
        covariance, offsets = kernels.spread_about(mean, weights, means, covariances, _YAW)
    if covariance[_YAW, _YAW] > _UNIFORM_YAW_VARIANCE:
        scale = np.ones(6)
        scale[_YAW] = math.sqrt(_UNIFORM_YAW_VARIANCE / covariance[_YAW, _YAW])
        covariance = covariance * (scale[:, None] * scale)
    columns = (one.tolist() for one in (weights, offsets, means[:, _YAW], covariances[:, :2, :2]))
    mixands = [
        Hypothesis(weight, offset[0], offset[1], math.remainder(yaw, math.tau), ee, en, nn)
        for weight, offset, yaw, ((ee, en), (_, nn)) in zip(*columns, strict=True)
    ]
    level_m = protection_level_m(mixands, output.integrity_risk)
    heaviest = tuple(sorted(mixands, reverse=True)[: output.hypotheses])
    chance = chance_within(RIGHT_HEADING_RAD, weights, offsets[:, _YAW], covariances[:, _YAW, _YAW])
    return Pose(mean, covariance, antenna_mean, antenna_covariance, level_m, heaviest, tilt, chance)
