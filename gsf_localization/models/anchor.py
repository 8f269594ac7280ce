"""Moving the tangent plane along with the vehicle."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array
from gsf_localization.models.extra_states import FrameState, columns_of_kinds
from gsf_localization.models.state import EAST, GROUND, HEADING, NORTH, POSITION, UP

MAX_DISTANCE_M = 300.0
"""At this distance the plane is 7 mm above the ground and tilted by 0.05 mrad."""


def yaw_from_east(yaw: float, longitude_deg: float, plane: TangentPlane) -> float:
    """A yaw in the plane, as seen at that longitude, where north is turned."""
    axes = plane.axes
    apart = math.radians(longitude_deg) - math.atan2(-axes[0, 0], axes[0, 1])
    return math.remainder(yaw - math.remainder(apart, math.tau) * axes[2, 2], math.tau)


def pose_columns(mixture: Mixture) -> list[tuple[int, ...]]:
    """East, north and yaw: of the vehicle, and of each frame."""
    columns = columns_of_kinds(mixture.extras, FrameState)
    return [(EAST, NORTH, HEADING), *(columns[at : at + 3] for at in range(0, len(columns), 3))]


def moved_rigidly(mixture: Mixture, centre: Array, rotation: Array) -> Mixture:
    """With every position p as rotation (p - centre), and every yaw turned along."""
    change, means = np.eye(mixture.means.shape[1]), mixture.means.copy()
    for east, north, yaw in pose_columns(mixture):
        places = np.column_stack((mixture.means[:, [east, north]], mixture.means[:, UP]))
        means[:, [east, north]] = (places - centre) @ rotation[GROUND].T
        means[:, yaw] += math.atan2(rotation[1, 0], rotation[0, 0])
        change[east : north + 1, east : north + 1] = rotation[GROUND, GROUND]
    means[:, UP] = (mixture.means[:, POSITION] - centre) @ rotation[UP]
    change[POSITION, POSITION] = rotation
    covariances = change @ mixture.covariances @ change.T
    return mixture.with_moments(mixture.log_weights, means, covariances)


def reanchor(mixture: Mixture, plane: TangentPlane, moved: TangentPlane) -> Mixture:
    """The same mixture in another tangent plane."""
    return moved_rigidly(mixture, plane.to_local(moved.origin), moved.axes @ plane.axes.T)
