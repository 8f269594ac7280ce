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


class Role(NamedTuple):
    """Which sensors and models one mixand uses in a step."""

    gyro: bool
    wheels: bool
    moving: bool
    by_imu: bool
    gnss_only: bool
    steered: bool
    """It turns by the manoeuvres of the model, not by a sensor."""
    rough: bool
    no_yaw_rate: bool
    """It would not know of a turn on the spot."""
    unsteady: bool
    belief: int

    def turn(self, step: Step) -> Turn | None:
        """By the yaw rate that it trusts."""
        return step.turns[self.by_imu] if self.gyro else None

    def grades(self, step: Step) -> tuple[float, float]:
        """What the slope is drawn to at the start and the end of a step. Without an IMU that is
        level ground, and with one the slope differs from it only by the pitch's error."""
        first, last = (0.0, 0.0) if self.gnss_only else step.grades or (0.0, 0.0)
        return first or 0.0, last


class Roles(NamedTuple):
    """Those of N mixands; and some of their fields as arrays of 1 or 0."""

    each: tuple[Role, ...]
    gyro: Array
    wheels: Array
    moving: Array
    by_imu: Array


def by_source(roles: Roles, step: Step) -> list[tuple[Array, Turn]]:
    """Each yaw rate that there is, with the mixands (N,) that believe in it."""
    masks = 1.0 - roles.by_imu, roles.by_imu
    return [(mask, turn) for mask, turn in zip(masks, step.turns, strict=True) if turn]


def roles_of(beliefs: Array, step: Step) -> Roles:
    return _roles(tuple(beliefs.tolist()), bool(step.turn), bool(step.has_speed), step.at_rest)


@lru_cache(maxsize=256)
def _roles(beliefs: tuple[int, ...], has_turn: bool, has_speed: bool, at_rest: bool) -> Roles:
    rows = []
    for belief in beliefs:
        gyro = has_turn and not belief & (YAW_WRONG | GNSS_ONLY)
        wheels = has_speed and not belief & (SPEED_WRONG | GNSS_ONLY)
        moving, gnss_only = not (wheels and at_rest), bool(belief & GNSS_ONLY)
        no_yaw_rate, rough = not (gyro or gnss_only), bool(belief & ROUGH)
        rows.append(
            Role(
                *(gyro and moving, wheels, moving, bool(belief & BY_IMU), gnss_only),
                *(moving and no_yaw_rate, rough, no_yaw_rate, bool(belief & UNSTEADY and moving)),
                belief,
            )
        )
    return Roles(tuple(rows), *np.array([row[:4] for row in rows], float).T.copy())


def accelerations(mixture: Mixture, step: Step) -> Array:
    """(N,), forwards + i leftwards, by the odometry that each mixand trusts."""
    roles, states = roles_of(mixture.beliefs, step), mixture.means
    sideways = roles.gyro * states[:, SPEED] * (step.turn.rate if step.turn else 0.0)
    ahead = step.speed.acceleration if step.speed else 0.0
    return np.asarray(roles.wheels * states[:, SCALE] * ahead + 1j * sideways)
