"""Which sensors and models each mixand uses in a step, by its belief."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    BY_IMU,
    GNSS_ONLY,
    ROUGH,
    SCALE,
    SPEED,
    SPEED_WRONG,
    UNSTEADY,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.gyro import Turn
from gsf_localization.models.vehicle.steps import Step


class Roles(NamedTuple):
    """Which sensors and models each of N mixands uses in a step, as 1 or 0."""

    gyro: Array
    wheels: Array
    moving: Array
    gnss_only: Array
    steered: Array
    """It turns by the manoeuvres of the model, not by a sensor."""
    rough: Array
    no_yaw_rate: Array
    """It would not know of a turn on the spot."""
    by_imu: Array
    unsteady: Array


def by_source(roles: Roles, step: Step) -> list[tuple[Array, Turn]]:
    """Each yaw rate that there is, with the mixands (N,) that believe in it."""
    masks = 1.0 - roles.by_imu, roles.by_imu
    return [(mask, turn) for mask, turn in zip(masks, step.turns, strict=True) if turn]


def roles_of(beliefs: Array, step: Step) -> Roles:
    return _roles(tuple(beliefs.tolist()), bool(step.turn), step.has_speed, step.at_rest)


@lru_cache(maxsize=256)
def _roles(beliefs: tuple[int, ...], has_turn: bool, has_speed: bool, at_rest: bool) -> Roles:
    rows = []
    for belief in beliefs:
        gyro = has_turn and not belief & (YAW_WRONG | GNSS_ONLY)
        wheels = has_speed and not belief & (SPEED_WRONG | GNSS_ONLY)
        moving, gnss_only = not (wheels and at_rest), bool(belief & GNSS_ONLY)
        no_yaw_rate, rough = not (gyro or gnss_only), bool(belief & ROUGH)
        turning = (
            gyro and moving,
            wheels,
            moving,
            gnss_only,
            moving and no_yaw_rate,
            rough,
            no_yaw_rate,
        )
        rows.append((*turning, bool(belief & BY_IMU), bool(belief & UNSTEADY and moving)))
    return Roles(*np.array(rows, float).T.copy())


def accelerations(mixture: Mixture, step: Step) -> Array:
    """(N,), forwards + i leftwards, by the odometry that each mixand trusts."""
    roles, states = roles_of(mixture.beliefs, step), mixture.means
    sideways = roles.gyro * states[:, SPEED] * (step.turn.rate if step.turn else 0.0)
    ahead = step.speed.acceleration if step.speed else 0.0
    return np.asarray(roles.wheels * states[:, SCALE] * ahead + 1j * sideways)


def grades(roles: Roles, step: Step) -> tuple[Array, Array]:
    """(N,) each: what the slope is drawn to at the start and the end of a step. Without an IMU
    that is level ground, and with one the slope differs from it only by the pitch's error."""
    first, last = step.grades or (0.0, 0.0)
    return (1.0 - roles.gnss_only) * (first or 0.0), (1.0 - roles.gnss_only) * last
