"""Forwards or in reverse: GNSS cannot tell either from the other with the opposite heading."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture, negated
from gsf_localization.measurements import Array
from gsf_localization.models.state import GNSS_ONLY, HEADING, SCALE, SIDE, SLOPE, SPEED
from gsf_localization.models.vehicle.wheels import (
    CLEARLY_M_S,
    IMPOSSIBLE_LOG_LIKELIHOOD,
    Speedometer,
)

_REVERSE_CHANCE = 0.05
"""That a vehicle moves off backwards: one start in twenty."""
_REVERSE_LENGTH_M = 10.0
"""The mean length of reversing: two cars, out of a parking space."""
_TURNED_LOG_ODDS = -7.0
"""Of the twin that drives forwards. So it wins after 70 m of seeming to reverse."""
_AGAINST_THE_IMU_LOG_ODDS = -7.0
"""That a start which an IMU takes for forwards is not: its mounting is wrong one time in 1000."""
_UNSEEN_HALF_TURN_LOG_ODDS = -15.0
"""That the heading was the wrong way round all along: rarer than any fault of the odometer."""


def branch_direction(mixture: Mixture, trusting: Array) -> Mixture:
    """Moving off with an unsigned speed: forwards, or in reverse, which is a negative scale."""
    forwards = negated(mixture, mixture.means[:, SCALE] < 0.0, (SCALE,))
    some = forwards.take(trusting > 0.0)
    backwards = negated(some, np.ones(len(some), bool), (SCALE,))
    return forwards.joined(backwards.reweighted(math.log(_REVERSE_CHANCE)))


def discount_reversing(mixture: Mixture, distance_m: float) -> Mixture:
    """Long reversing is rare."""
    reverses = mixture.means[:, SCALE] < 0.0
    if not np.count_nonzero(reverses):
        return mixture
    return mixture.reweighted(reverses * (-distance_m / _REVERSE_LENGTH_M))


def discount_reverse_start(mixture: Mixture) -> Mixture:
    """An IMU has felt the vehicle move off forwards."""
    return mixture.reweighted((mixture.means[:, SCALE] < 0.0) * _AGAINST_THE_IMU_LOG_ODDS)


def turned_round(mixture: Mixture, rows: Array) -> Mixture:
    """The same motion with the opposite heading, for the mixands marked in ``rows``."""
    turned = negated(mixture, rows, (SPEED, SIDE, SLOPE))
    turned.means[rows, HEADING] += math.pi
    return turned


def driving_forwards(reversing: Mixture) -> Mixture:
    """The unlikely twin of mixands that reverse, which wins if they go on for long."""
    rows = np.ones(len(reversing), bool)
    return negated(turned_round(reversing, rows), rows, (SCALE,)).reweighted(_TURNED_LOG_ODDS)


def facing_with(mixture: Mixture, reading: float) -> Mixture:
    """If the sign of a new odometer's reading does not fit, the heading is what is wrong."""
    rows = mixture.means[:, SPEED] * mixture.means[:, SCALE] * reading < 0
    return turned_round(mixture, rows & (mixture.beliefs != GNSS_ONLY))


def agreeing(mixture: Mixture, reading: float, has_yaw_rate: bool) -> Mixture:
    """For mixands that begin to trust the odometer: weighed by how well its reading fits them.

    While the track has a sound yaw rate, they pay for a half turn which that did not show.
    """
    turned = facing_with(mixture, reading)
    is_turned = turned.means[:, HEADING] != mixture.means[:, HEADING]
    pays = is_turned & has_yaw_rate
    mixture = turned.reweighted(pays * _UNSEEN_HALF_TURN_LOG_ODDS).joined(mixture.take(pays))
    gaps = mixture.means[:, SPEED] - mixture.means[:, SCALE] * reading
    variances = mixture.covariances[:, SPEED, SPEED] + (0.2 + 0.05 * abs(reading)) ** 2
    return mixture.reweighted(np.maximum(-0.5 * gaps * gaps / variances, IMPOSSIBLE_LOG_LIKELIHOOD))


def prefer_forwards(
    mixture: Mixture, trusting: Array, keeps_heading: Array, wheels: Speedometer
) -> Mixture:
    """Without a trusted speed, read steady reversing as driving with the opposite heading.

    An odometer of the wrong scale still tells the direction. The mixands in ``keeps_heading`` (N,)
    had theirs from the odometer before it failed, and from the yaw rate since.
    """
    least_m_s = -CLEARLY_M_S if wheels.time == -math.inf or wheels.value > CLEARLY_M_S else -3.0
    if not min(mixture.means[:, SPEED].tolist()) < least_m_s:
        return mixture
    backwards = (mixture.means[:, SPEED] < least_m_s) & (trusting == 0.0) & (keeps_heading == 0.0)
    backwards &= mixture.beliefs != GNSS_ONLY
    return turned_round(mixture, backwards) if backwards.any() else mixture
