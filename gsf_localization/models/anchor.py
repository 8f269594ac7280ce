"""Moving the tangent plane along with the vehicle."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.models.state import HEADING, POSITION

MAX_DISTANCE_M = 300.0
"""At this distance the plane is 7 mm above the ground and tilted by 0.05 mrad."""


def yaw_from_east(yaw: float, longitude_deg: float, plane: TangentPlane) -> float:
    """A yaw in the plane, as seen at that longitude, where north is turned."""
    axes = plane.axes
    apart = math.radians(longitude_deg) - math.atan2(-axes[0, 0], axes[0, 1])
    return math.remainder(yaw - math.remainder(apart, math.tau) * axes[2, 2], math.tau)


def reanchor(mixture: Mixture, plane: TangentPlane, moved: TangentPlane) -> Mixture:
    """The same mixture in another tangent plane."""
    centre, rotation = plane.to_local(moved.origin), moved.axes @ plane.axes.T
    change = np.eye(mixture.means.shape[1])
    change[POSITION, POSITION] = rotation
    means = mixture.means.copy()
    means[:, POSITION] = (means[:, POSITION] - centre) @ rotation.T
    means[:, HEADING] += math.atan2(rotation[1, 0], rotation[0, 0])
    covariances = change @ mixture.covariances @ change.T
    return mixture.with_moments(mixture.log_weights, means, covariances)
