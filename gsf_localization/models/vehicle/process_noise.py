"""How uncertain a step of dead reckoning is."""

import cmath
import math

import numpy as np

from gsf_localization.filter.mixture import Entries, Mixture, stacked
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    BIAS,
    CORE,
    DRIFT,
    EAST,
    GNSS_ONLY,
    HEADING,
    NORTH,
    SCALE,
    SIDE,
    SLOPE,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    UP,
    YAW_BIAS,
    YAW_SCALE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.roles import Role, Roles
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.settings import Settings

TURN_TIME_S = 3.0
"""How long a turn lasts: a street corner."""
SLOPE_LENGTH_M = 100.0
"""The correlation length of a road's slope: about a block."""
_TURN_NOISE = 0.02
"""rad/s per root second: steering corrections between manoeuvres."""
_FULL_TURN_SPEED_M_S = 3.0
"""Below this speed, steering turns the vehicle less and less."""
_RAMP_SLOPE = 0.06
"""GNSS is lost in garages and tunnels, whose ramps are about this steep."""
_PITCH_RAD = 0.03
"""An IMU's pitch differs from the slope by its own error, and by the vehicle's load and squat."""
_FREE_NOISE_M, _FREE_SIDE_M_S = 0.2, 0.1
"""Without odometry nothing says that the antenna moves along its heading; the first per root s."""
_GNSS_ONLY_NOISE_M = 0.5
"""Per root second, so that the GNSS-only mixand soon recovers from misclassified signals."""
_GNSS_ONLY_ACCELERATION = 1.5
"""The factor on its change of speed, which must cover a corner's sideways acceleration too."""
_SWAY_RAD, _IMU_SWAY_RAD, _SWAY_RAD_S = 0.03, 0.005, 0.06
"""Per root second, the rocking that moves a high antenna unseen, also with an IMU; and its rate."""
_LEAST_AGILITY = 0.2
"""Even the slowest robot starts and stops with this share of a car's acceleration."""
_INERTIAL_AGILITY = 0.3
"""What an accelerometer leaves of it: a degree of tilt, for a few seconds."""
_ROUGH_YAW_NOISE, _TURN_SLIP = 0.02, 0.1
"""A yaw rate from wheels or steering: rad per root second of driving, and per root rad turned."""
_ROUGH_SCALE_NOISE, _ROUGH_YAW_SCALE_NOISE = 0.002, 0.02
"""The ground changes: per root m, and per root rad."""
_UNSTEADY_SCALE, UNSTEADY_S = 0.15, 20.0
"""The sigma of an unsteady scale about 1, and its correlation time while the vehicle moves: those
of a real visual-inertial odometry."""
_SPOT_TURN_NOISE, _WIDEST_SPOT_RAD, _HALTED_SHARE = 0.7, 1.0, 0.2
"""rad per root second, while a robot's speed is below that share of its fastest."""
_RELEARNING_S = 60.0
"""A sensor that has been wrong for this long is as uncalibrated as at the start."""
MANOEUVRE, _NO_ROOTS = 5, np.zeros((CORE, 7))
"""The first column of a manoeuvre among the noise's roots; and those, where there is none."""


def _agility(speed: float, role: Role, step: Step) -> float:
    """A factor on the change of speed. A slow robot stays slow when its odometer fails."""
    if step.is_inertial and not step.has_speed:
        return 1.0 if role.belief == GNSS_ONLY else _INERTIAL_AGILITY
    if not role.belief & SPEED_WRONG:
        return 1.0
    fastest = max(abs(speed), step.top_m_s or math.inf)
    return min(max(fastest / _FULL_TURN_SPEED_M_S, _LEAST_AGILITY), 1.0)


def _rough_turning(speed: float, heading_variance: float, role: Role, step: Step) -> float:
    """The variance that a robot's heading gains beyond a car's."""
    if role.gyro and not role.by_imu:
        angle = abs(step.turn.angle) if step.turn else 0.0
        return _ROUGH_YAW_NOISE**2 * step.seconds * min(abs(speed), 1.0) + _TURN_SLIP**2 * angle
    is_halted = abs(speed) <= _HALTED_SHARE * step.top_m_s + 0.02
    may_turn = role.no_yaw_rate and is_halted and heading_variance < _WIDEST_SPOT_RAD**2
    return _SPOT_TURN_NOISE**2 * step.seconds * may_turn


def _roots(
    state: list[float], heading_variance: float, role: Role, step: Step, settings: Settings
) -> Entries:
    """The effects on the states of independent changes somewhere in the step, each by its sigma.

    The columns are the clock's drift, the speeds ahead and aside, the heading and the turn rate;
    and those two again for a manoeuvre.
    """
    motion, dt, speed = settings.motion, step.seconds, state[SPEED]
    lag, root_dt = 0.5 * motion.midpoint * dt, math.sqrt(dt)
    facing, drift = cmath.exp(1j * state[HEADING]), math.sqrt(step.clock[1] * dt)
    aside = role.gnss_only * _GNSS_ONLY_ACCELERATION * motion.speed_noise * root_dt
    ahead = max(role.moving * _agility(speed, role, step) * motion.speed_noise * root_dt, aside)
    along = lag * role.moving * (not (role.wheels and step.travel)) * facing
    roots = {(DRIFT, 0): drift, (BIAS, 0): lag * drift, (SPEED, 1): ahead, (SIDE, 2): aside}
    shifts = [along * ahead, 1j * along * aside]

    lever = motion.midpoint * role.rough * complex(settings.antenna.x, settings.antenna.y)
    across, steering = 1j * (lag * speed + lever) * facing, float(role.steered)
    if role.wheels and not role.rough and motion.hold_at_rest:
        steering *= 1.0 - max(0.9 - abs(speed) / _FULL_TURN_SPEED_M_S, 0.0)
    turn = role.turn(step)
    wander = math.sqrt(turn.variance) if turn else steering * motion.heading_noise * root_dt
    if role.rough:
        wander = math.sqrt(wander * wander + _rough_turning(speed, heading_variance, role, step))
    for column, angle, rate in (
        (3, wander, steering * _TURN_NOISE * root_dt * bool(motion.jump_turn_rate)),
        (MANOEUVRE, steering * motion.jump_angle / 3**0.5, steering * motion.jump_turn_rate),
    ):
        roots[HEADING, column], roots[TURN_RATE, column + 1] = angle, rate
        roots[HEADING, column + 1] = by_rate = min(lag, TURN_TIME_S) * rate
        shifts += angle * across, by_rate * across
    for column, shift in enumerate(shifts, 1):
        roots[EAST, column], roots[NORTH, column] = shift.real, shift.imag
    return roots


def _own_variances(state: list[float], role: Role, step: Step, settings: Settings) -> list[float]:
    """The noise that each state has to itself."""
    motion, odometry, dt = settings.motion, settings.odometry, step.seconds
    lag, own, (bias, drift) = 0.5 * motion.midpoint * dt, [0.0] * CORE, step.clock
    own[BIAS] = (bias + lag * lag * drift / 3.0) * dt
    distance = dt * role.moving * abs(state[SPEED])
    slip = motion.position_noise**2 * distance + role.gnss_only * _GNSS_ONLY_NOISE_M**2 * dt
    if not role.wheels:
        unseen = ((lag * motion.speed_noise) ** 2 + _FREE_NOISE_M**2) * dt
        slip += _agility(state[SPEED], role, step) ** 2 * unseen
    elif step.travel and role.moving:
        slip += step.travel.variance + motion.position_noise**2 * abs(step.travel.distance.imag)
    rocking = role.moving * settings.antenna.z**2 * bool(motion.position_noise)
    slip += rocking * (_SWAY_RAD if step.sway is None else _IMU_SWAY_RAD) ** 2 * dt
    own[EAST] = own[NORTH] = slip
    own[UP] = motion.height_noise**2 * dt * role.moving + 0.1 * slip
    least = _PITCH_RAD if step.grades else _RAMP_SLOPE * step.in_outage
    slope = max(motion.slope_sigma, least * bool(motion.slope_sigma))
    beyond, forgotten = state[SLOPE] - role.grades(step)[1], distance * 2.0 / SLOPE_LENGTH_M
    own[SLOPE] = (slope**2 + 2.0 * beyond * beyond) * -math.expm1(-forgotten)
    if step.grades and step.grades[0] is None and not role.gnss_only:
        own[SLOPE] += slope**2
    own[SIDE] = (not (role.wheels or role.gnss_only)) * _FREE_SIDE_M_S**2 + rocking * _SWAY_RAD_S**2
    own[SCALE] = odometry.scale_noise**2 * dt * role.moving
    own[YAW_BIAS] = odometry.yaw_bias_noise**2 * dt
    if role.belief & SPEED_WRONG:
        own[SCALE] += odometry.scale_sigma**2 * dt / _RELEARNING_S
    if role.belief & YAW_WRONG:
        own[YAW_BIAS] += odometry.yaw_bias_sigma**2 * dt / _RELEARNING_S
    if role.unsteady:
        own[SCALE] += _UNSTEADY_SCALE**2 * -math.expm1(-2.0 * dt / UNSTEADY_S)
    own[SCALE] += role.rough * _ROUGH_SCALE_NOISE**2 * distance
    if turn := role.turn(step):
        skids = role.rough and not role.by_imu
        own[YAW_SCALE] = skids * _ROUGH_YAW_SCALE_NOISE**2 * abs(turn.angle)
        own[TURN_RATE] = min(turn.variance / max(dt, 0.01) ** 2, 1.0)
    return own


def process_noise(
    mixture: Mixture, roles: Roles, step: Step, settings: Settings
) -> tuple[Array, Array]:
    """The paper's B Q_1 B', as roots (N, CORE, 7) and further variances (N, CORE).

    The roots' columns from ``MANOEUVRE`` on are what a manoeuvre adds.
    """
    variances = mixture.covariances[:, HEADING, HEADING].tolist()
    each = list(zip(mixture.means[:, :CORE].tolist(), variances, roles.each, strict=True))
    own = [_own_variances(state, role, step, settings) for state, _, role in each]
    return stacked([_roots(*one, step, settings) for one in each], _NO_ROOTS), np.array(own)
