"""The velocity of an antenna on the vehicle, which Doppler and a receiver's velocity measure."""

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.models.state import HEADING, LEVER, SIDE, SPEED, TURN_RATE


def antenna_velocity(
    means: Array, place: complex, accelerations: Array, delay_state: int
) -> tuple[Array, Array]:
    """(v + i (s + w l) - a d) exp(i heading), as east + i north (N,), and its Jacobian (N, n).

    v and s are the speeds forwards and sideways, w the turn rate, l the antenna's ``place`` with
    the estimated error of its lever arm, and d the delay in ``delay_state``. The place and the
    ``accelerations`` a (N,) are forwards + i leftwards.
    """
    lever = place + means[:, LEVER]
    along = np.exp(1j * means[:, HEADING])
    across = 1j * along
    velocity = means[:, SPEED] * along + (means[:, SIDE] + lever * means[:, TURN_RATE]) * across
    velocity -= means[:, delay_state] * accelerations * along
    slopes = np.zeros(means.shape, complex)
    slopes[:, delay_state] = -accelerations * along
    slopes[:, HEADING], slopes[:, SPEED], slopes[:, SIDE] = 1j * velocity, along, across
    slopes[:, TURN_RATE], slopes[:, LEVER] = lever * across, means[:, TURN_RATE] * across
    return velocity, slopes
