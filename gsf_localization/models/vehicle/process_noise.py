"""How uncertain a step of dead reckoning is."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals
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
from gsf_localization.models.vehicle.roles import Roles, by_source, grades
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


def _turning(states: Array, roles: Roles, step: Step, settings: Settings) -> tuple[Array, Array]:
    """The effect (N, CORE, 2) of a unit change of heading and of turn rate, somewhere in the step.

    Also the share (N,) of the model's steering that each mixand is open to.
    """
    lag = 0.5 * settings.motion.midpoint * step.seconds
    lever = settings.motion.midpoint * complex(settings.antenna.x, settings.antenna.y)
    across = 1j * (lag * states[:, SPEED] + lever * roles.rough) * np.exp(1j * states[:, HEADING])
    roots = np.zeros((len(states), CORE, 2))
    roots[:, EAST, 0], roots[:, NORTH, 0], roots[:, HEADING, 0] = across.real, across.imag, 1.0
    roots[:, :, 1] = min(lag, TURN_TIME_S) * roots[:, :, 0]
    roots[:, TURN_RATE, 1] = 1.0
    slowness = np.maximum(0.9 - np.abs(states[:, SPEED]) / _FULL_TURN_SPEED_M_S, 0.0)
    slowness *= roles.wheels * (1.0 - roles.rough) * settings.motion.hold_at_rest
    return roots, roles.steered * (1.0 - slowness)


def _rough_turning(mixture: Mixture, roles: Roles, step: Step) -> Array:
    """(N,): the variance that a robot's heading gains beyond a car's."""
    speeds, angle = np.abs(mixture.means[:, SPEED]), abs(step.turn.angle) if step.turn else 0.0
    slip = _ROUGH_YAW_NOISE**2 * step.seconds * np.minimum(speeds, 1.0) + _TURN_SLIP**2 * angle
    halted = speeds <= _HALTED_SHARE * step.top_m_s + 0.02
    room = mixture.covariances[:, HEADING, HEADING] < _WIDEST_SPOT_RAD**2
    spot = _SPOT_TURN_NOISE**2 * step.seconds * (halted & room)
    return np.asarray(
        roles.rough * (roles.gyro * (1.0 - roles.by_imu) * slip + roles.no_yaw_rate * spot)
    )


def _agilities(mixture: Mixture, step: Step) -> Array:
    """(N,), a factor on the change of speed. A slow robot stays slow when its odometer fails."""
    fastest = np.maximum(np.abs(mixture.means[:, SPEED]), step.top_m_s or math.inf)
    share = np.clip(fastest / _FULL_TURN_SPEED_M_S, _LEAST_AGILITY, 1.0)
    if step.is_inertial and not step.has_speed:
        return np.where(mixture.beliefs == GNSS_ONLY, 1.0, _INERTIAL_AGILITY)
    return np.where(mixture.beliefs & SPEED_WRONG, share, 1.0)


def _own_variances(mixture: Mixture, roles: Roles, step: Step, settings: Settings) -> Array:
    """(N, CORE): the noise that each state has to itself."""
    motion, odometry, dt, states = settings.motion, settings.odometry, step.seconds, mixture.means
    lag, free = 0.5 * motion.midpoint * dt, 1.0 - roles.wheels
    own = np.zeros((len(states), CORE))
    bias, drift = step.clock
    own[:, BIAS] = (bias + lag * lag * drift / 3.0) * dt
    distance = dt * roles.moving * np.abs(states[:, SPEED])
    slip = motion.position_noise**2 * distance
    if step.travel:
        aside = motion.position_noise**2 * abs(step.travel.distance.imag)
        slip += roles.wheels * roles.moving * (step.travel.variance + aside)
    agility = free * _agilities(mixture, step) ** 2
    slip += agility * ((lag * motion.speed_noise) ** 2 + _FREE_NOISE_M**2) * dt
    slip += roles.gnss_only * (_GNSS_ONLY_NOISE_M**2 * dt)
    rocking = roles.moving * settings.antenna.z**2 * bool(motion.position_noise)
    slip += rocking * (_SWAY_RAD if step.sway is None else _IMU_SWAY_RAD) ** 2 * dt
    own[:, EAST] = own[:, NORTH] = slip
    own[:, UP] = motion.height_noise**2 * dt * roles.moving + 0.1 * slip
    least = _PITCH_RAD if step.grades else _RAMP_SLOPE * step.in_outage
    slope, beyond = (
        max(motion.slope_sigma, least * bool(motion.slope_sigma)),
        states[:, SLOPE] - grades(roles, step)[1],
    )
    own[:, SLOPE] = (slope**2 + 2.0 * beyond**2) * -np.expm1(distance * (-2.0 / SLOPE_LENGTH_M))
    if step.grades and step.grades[0] is None:
        own[:, SLOPE] += slope**2 * (1.0 - roles.gnss_only)
    own[:, SIDE] = (free - roles.gnss_only) * _FREE_SIDE_M_S**2 + rocking * _SWAY_RAD_S**2
    own[:, SCALE] = odometry.scale_noise**2 * dt * roles.moving
    own[:, YAW_BIAS] = odometry.yaw_bias_noise**2 * dt
    for flag, state, sigma in (
        (SPEED_WRONG, SCALE, odometry.scale_sigma),
        (YAW_WRONG, YAW_BIAS, odometry.yaw_bias_sigma),
    ):
        own[:, state] += (mixture.beliefs & flag) * (sigma**2 * dt / _RELEARNING_S / flag)
    own[:, SCALE] += roles.rough * _ROUGH_SCALE_NOISE**2 * distance
    own[:, SCALE] += roles.unsteady * (_UNSTEADY_SCALE**2 * -math.expm1(-2.0 * dt / UNSTEADY_S))
    if turn := step.turns[0]:
        skids = roles.rough * roles.gyro * (1.0 - roles.by_imu)
        own[:, YAW_SCALE] = skids * _ROUGH_YAW_SCALE_NOISE**2 * abs(turn.angle)
    for mask, turn in by_source(roles, step):
        own[:, TURN_RATE] += roles.gyro * mask * min(turn.variance / max(dt, 0.01) ** 2, 1.0)
    return own


def process_noise(
    mixture: Mixture, roles: Roles, step: Step, settings: Settings
) -> tuple[Array, Array]:
    """The paper's B Q_1 B' and what a manoeuvre adds to it, each (N, CORE, CORE)."""
    motion, dt, states = settings.motion, step.seconds, mixture.means
    lag, root_dt = 0.5 * motion.midpoint * dt, math.sqrt(dt)
    roots = np.zeros((len(states), CORE, 5))
    drift_sigma = math.sqrt(step.clock[1] * dt)
    roots[:, DRIFT, 0], roots[:, BIAS, 0] = drift_sigma, lag * drift_sigma
    aside = roles.gnss_only * (_GNSS_ONLY_ACCELERATION * motion.speed_noise * root_dt)
    roots[:, SPEED, 1] = ahead = np.maximum(
        roles.moving * _agilities(mixture, step) * (motion.speed_noise * root_dt), aside
    )
    roots[:, SIDE, 2] = aside
    along = (
        lag
        * roles.moving
        * (1.0 - roles.wheels * bool(step.travel))
        * np.exp(1j * states[:, HEADING])
    )
    shifts = np.array((along * ahead, 1j * along * aside)).T
    roots[:, EAST, 1:3], roots[:, NORTH, 1:3] = shifts.real, shifts.imag
    turning, steering = _turning(states, roles, step, settings)
    wander = (motion.heading_noise * root_dt, _TURN_NOISE * root_dt * bool(motion.jump_turn_rate))
    sigmas = steering[:, None] * wander
    for mask, turn in by_source(roles, step):
        sigmas[:, 0] += roles.gyro * mask * math.sqrt(turn.variance)
    if roles.rough.any():
        sigmas[:, 0] = np.sqrt(sigmas[:, 0] ** 2 + _rough_turning(mixture, roles, step))
    roots[:, :, 3:] = turning * sigmas[:, None]
    noise = roots @ roots.transpose(0, 2, 1)
    diagonals(noise)[:] += _own_variances(mixture, roles, step, settings)
    jump = turning * (steering[:, None, None] * (motion.jump_angle / 3**0.5, motion.jump_turn_rate))
    return noise, jump @ jump.transpose(0, 2, 1)
