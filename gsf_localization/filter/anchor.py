"""Moving the tangent plane along with the vehicle."""

import math

import numpy as np

from gsf_localization.filter.state import HEADING, POSITION, Mixture
from gsf_localization.geodesy import TangentPlane

MAX_DISTANCE_M = 300.0
"""At this distance the plane is 7 mm above the ground and tilted by 0.05 mrad."""


def reanchor(mixture: Mixture, plane: TangentPlane) -> tuple[Mixture, TangentPlane]:
    """The same mixture in the tangent plane at its mean."""
    moved = TangentPlane(plane.to_ecef(mixture.mean[POSITION]))
    rotation = moved.axes @ plane.axes.T
    change = np.eye(mixture.means.shape[1])
    change[POSITION, POSITION] = rotation
    means = mixture.means.copy()
    means[:, POSITION] = (means[:, POSITION] - mixture.mean[POSITION]) @ rotation.T
    means[:, HEADING] += math.atan2(rotation[1, 0], rotation[0, 0])
    covariances = change @ mixture.covariances @ change.T
    return mixture.holding(mixture.log_weights, means, covariances), moved
