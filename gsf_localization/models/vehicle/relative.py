"""States that hold how far the vehicle has moved since a further odometry's last reading.

They are the antenna's way d, in the vehicle's axes at that reading, and the angle phi turned since.
A step by (shift, turn) from the heading h gives d += exp(i (phi - h)) shift and phi += turn. A new
position or heading that is no motion, such as a relocation, leaves them as they are.
"""

from collections.abc import Hashable

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened, with_states_replaced
from gsf_localization.measurements import Array
from gsf_localization.models.extra_states import SensorMotion, columns_of_kinds
from gsf_localization.models.state import EAST, HEADING, NORTH

QUANTITIES = "way ahead", "way aside", "angle turned"


def _first_columns(extras: tuple[Hashable, ...]) -> tuple[int, ...]:
    """Each odometry's three states follow each other."""
    return columns_of_kinds(extras, SensorMotion)[:: len(QUANTITIES)]


def _with_pose(mixture: Mixture, first: int, sign: float, shifts: "Array | float") -> Mixture:
    """With the vehicle's pose taken out of the three states, or put back into them."""
    means, angle = mixture.means, first + 2
    turned = means[:, angle] + sign * means[:, HEADING]
    rotation = np.exp(1j * (turned if sign < 0.0 else means[:, angle]))
    way = means[:, first] + 1j * means[:, first + 1]
    way += sign * rotation * (means[:, EAST] + 1j * means[:, NORTH])
    slopes, turns = np.zeros(means.shape, complex), np.zeros(means.shape)
    slopes[:, first], slopes[:, first + 1], slopes[:, angle] = 1.0, 1j, 1j * rotation * shifts
    slopes[:, EAST], slopes[:, NORTH] = sign * rotation, 1j * sign * rotation
    turns[:, angle], turns[:, HEADING] = 1.0, sign
    return with_states_replaced(
        mixture,
        slice(first, first + 3),
        np.stack((way.real, way.imag, turned), axis=1),
        np.stack((slopes.real, slopes.imag, turns), axis=1),
    )


def before_motion(mixture: Mixture) -> Mixture:
    """With those states in a form that a motion of the vehicle does not change."""
    for first in _first_columns(mixture.extras):
        mixture = _with_pose(mixture, first, -1.0, 0.0)
    return mixture


def after_motion(mixture: Mixture, shifts: "Array | float") -> Mixture:
    """The inverse, once each mixand has moved by its entry of ``shifts``, east + i north."""
    for first in _first_columns(mixture.extras):
        mixture = _with_pose(mixture, first, 1.0, shifts)
    return mixture


def with_unseen_motion(mixture: Mixture, states: list[int], variances: Array) -> Mixture:
    """Widened by a slip or a turn that the wheels have missed, and a further odometry has not."""
    return after_motion(widened(before_motion(mixture), states, variances), 0.0)
