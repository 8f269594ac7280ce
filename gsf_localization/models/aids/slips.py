"""Motion that the wheels and the gyro have missed, as modes of a sensor that sees the ground."""

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.aids.aid import Context, Mode
from gsf_localization.models.state import BY_IMU, EAST, HEADING, NORTH, SPEED, YAW_WRONG
from gsf_localization.models.vehicle.relative import with_unseen_motion

_SLIP_LOG_CHANCE, _SLIP_M_S, _SLIP_SHARE = -5.0, 0.3, 0.3
"""That the vehicle has slid, by this speed and this share of its own."""
_TURN_LOG_CHANCE, _TURN_BESIDE_A_GYRO_LOG_CHANCE, _TURN_RAD_S = -3.0, -10.0, 0.6
"""That it has turned unseen, by this rate. Wheels miss turns, and a gyro seldom does."""
_LONGEST_S = 2.0
"""Over a longer interval, the mixture's own noise has grown to cover a slip."""


def slip_modes(surprised: Mixture, seconds: float, context: Context) -> list[Mode]:
    seconds = min(seconds, _LONGEST_S)
    slips = (_SLIP_M_S + _SLIP_SHARE * np.abs(surprised.means[:, SPEED, None])) * seconds
    slipped = with_unseen_motion(surprised, [EAST, NORTH], slips**2)
    turned = with_unseen_motion(surprised, [HEADING], np.array((_TURN_RAD_S * seconds) ** 2))
    has_gyro = (surprised.beliefs & (BY_IMU | YAW_WRONG) == BY_IMU) & bool(
        context.odometry.step.turn
    )
    logs = np.where(has_gyro, _TURN_BESIDE_A_GYRO_LOG_CHANCE, _TURN_LOG_CHANCE)
    return [
        Mode("slip", slipped.reweighted(_SLIP_LOG_CHANCE)),
        Mode("turned", turned.reweighted(logs)),
    ]
