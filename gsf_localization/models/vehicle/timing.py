"""The mixture at a time a little other than its own."""

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.state import (
    EAST,
    GROUND,
    HEADING,
    LEVER,
    NORTH,
    SIDE,
    SPEED,
    TURN_RATE,
)
from gsf_localization.models.vehicle.arc import arc
from gsf_localization.settings import AntennaSettings


def advanced(mixture: Mixture, seconds: float, antenna: AntennaSettings) -> Mixture:
    """Each mixand's place and heading that much later."""
    if abs(seconds) < 1e-4:
        return mixture
    means = mixture.means.copy()
    angles, lever = seconds * means[:, TURN_RATE], complex(antenna.x, antenna.y) + means[:, LEVER]
    direction, swing, _ = arc(means[:, HEADING], angles)
    shifts = seconds * (means[:, SPEED] + 1j * means[:, SIDE]) * direction + lever * swing
    means[:, EAST] += shifts.real
    means[:, NORTH] += shifts.imag
    means[:, HEADING] += angles
    return mixture.with_moments(mixture.log_weights, means, mixture.covariances)


def with_time_uncertainty(mixture: Mixture, sigma_s: float) -> Mixture:
    """For a time that is known only so well."""
    means, covariances = mixture.means, mixture.covariances.copy()
    travel = sigma_s * (means[:, SPEED] + 1j * means[:, SIDE]) * np.exp(1j * means[:, HEADING])
    roots = np.stack((travel.real, travel.imag), axis=1)
    covariances[:, GROUND, GROUND] += roots[:, :, None] * roots[:, None, :]
    return mixture.with_moments(mixture.log_weights, means, covariances)
