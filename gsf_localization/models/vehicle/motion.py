"""Prediction: how the state moves in a step, and how uncertain that is.

Horizontal vectors are complex numbers, east + i north.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals, propagated
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    BIAS,
    BY_IMU,
    CORE,
    DELAY,
    DRIFT,
    EAST,
    GNSS_ONLY,
    HEADING,
    LEVER,
    NORTH,
    ROUGH,
    SCALE,
    SIDE,
    SLOPE,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    UNSTEADY,
    UP,
    YAW_BIAS,
    YAW_DELAY,
    YAW_SCALE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.gyro import SCALES, Turn
from gsf_localization.models.vehicle.wheels import REST_M_S, Speed, Travel
from gsf_localization.settings import Settings

PAPER_STEP_S = 0.25
"""The paper's step."""
LONGEST_STEP_S = 0.5
"""With the midpoint rule, a step this long errs by under 0.5 % of its length at 0.7 rad/s."""
_TURN_TIME_S = 3.0
"""How long a turn lasts: a street corner."""
_TURN_NOISE = 0.02
"""rad/s per root second: steering corrections between manoeuvres."""
_FULL_TURN_SPEED_M_S = 3.0
"""Below this speed, steering turns the vehicle less and less."""
_SLOPE_LENGTH_M = 100.0
"""The correlation length of a road's slope: about a block."""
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
_LEAST_BRANCHING_WEIGHT = 1e-4
"""A lighter mixand takes the mean noise and does not branch: a tenth of the default integrity
risk."""
_UNKNOWN_HEADING_RAD = 0.2
"""Twice the default heading jump of a manoeuvre, which then adds nothing."""
_IDENTITY = np.eye(CORE)


class Step(NamedTuple):
    """What is known of a step, whatever a mixand believes."""

    seconds: float
    turn: Turn | None = None
    """By the sensor that the heaviest mixand believes in."""
    has_speed: bool = False
    at_rest: bool = False
    """By the odometry."""
    in_outage: bool = False
    """Whether GNSS is absent."""
    clock: tuple[float, float] = (0.0, 0.0)
    """The variance per second of the receiver clock's bias and drift."""
    speed: Speed | None = None
    """If a reading has come in the step."""
    reading: float = 0.0
    """The last speed."""
    travel: Travel | None = None
    top_m_s: float = 0.0
    """The fastest that the odometer has lately read."""
    repeats: bool = False
    """Whether its readings have begun to repeat to the last digit."""
    turns: tuple[Turn | None, Turn | None] = (None, None)
    """By the odometry and by the IMU."""
    sway: complex | None = None
    """How far the tip of the vehicle's z axis has moved, forwards + i leftwards, if known."""
    is_inertial: bool = False
    """Whether the IMU stands in for the odometer."""
    gained_m_s: float = 0.0
    """The change of speed by its accelerometer alone, which counts if there is no speed."""
    rest_s: float = 0.0
    """For how long the vehicle has been at rest."""
    moves_off: bool = False
    """Whether an unsigned speed rises from a halt, and so may have changed its direction."""
    turns_round: bool = False
    """Whether the IMU's estimate of the direction of travel has just changed."""
    drives_forwards: bool = False
    """Whether an IMU has just shown that an unsigned speed is forwards."""
    grades: tuple[float | None, float] | None = None
    """The rise for each metre forwards by an IMU, at the start, if known, and at the end."""
    turns_agree: bool = False
    """Whether there are two yaw rates, which confirm each other."""
    keeps_heading: bool = False
    """Whether the odometer has shown which way the vehicle faces, and a yaw rate keeps that."""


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


def _grades(roles: Roles, step: Step) -> tuple[Array, Array]:
    """(N,) each: what the slope is drawn to at the start and the end of a step. Without an IMU
    that is level ground, and with one the slope differs from it only by the pitch's error."""
    first, last = step.grades or (0.0, 0.0)
    return (1.0 - roles.gnss_only) * (first or 0.0), (1.0 - roles.gnss_only) * last


def transition(states: Array, roles: Roles, step: Step, settings: Settings) -> tuple[Array, Array]:
    """The paper's f and its Jacobian F, for (N, CORE) states."""
    dt, middle = step.seconds, 0.5 * settings.motion.midpoint
    moved = states.copy()
    jacobians = np.empty((len(states), CORE, CORE))
    jacobians[:] = _IDENTITY
    moved[:, BIAS] += dt * states[:, DRIFT]
    jacobians[:, BIAS, DRIFT] = dt

    # The angle turned and the new turn rate are linear in TURN_RATE to YAW_DELAY.
    causes, decay = slice(TURN_RATE, YAW_DELAY + 1), math.exp(-dt / _TURN_TIME_S)
    by = roles.steered[:, None, None] * [[_TURN_TIME_S * (1.0 - decay), 0, 0, 0], [decay, 0, 0, 0]]
    for mask, turn in by_source(roles, step):
        by += (roles.gyro * mask)[:, None, None] * [
            [0.0, -dt, turn.angle, turn.change],
            [0.0, -1.0, turn.rate, turn.acceleration],
        ]
    angle, moved[:, TURN_RATE] = (by @ states[:, causes, None])[:, :, 0].T
    moved[:, HEADING] += angle
    jacobians[:, HEADING, causes], jacobians[:, TURN_RATE, causes] = by[:, 0], by[:, 1]

    seconds = dt * roles.moving
    direction = np.exp(1j * (states[:, HEADING] + middle * angle))
    measured = step.travel or Travel(0j)
    counted = roles.wheels * roles.moving * bool(step.travel)  # by the odometer, not by the speed
    along, wheeled = seconds * (1.0 - counted) * direction, counted * direction
    sign, ahead = (
        np.sign(states[:, SCALE]),
        measured.distance.real + measured.change * states[:, DELAY],
    )
    per_scale = wheeled * (ahead + 1j * sign * measured.distance.imag)
    gained = step.gained_m_s * (not step.has_speed) * (1.0 - roles.gnss_only)
    travel = along * (states[:, SPEED] + middle * gained + 1j * roles.gnss_only * states[:, SIDE])
    travel += states[:, SCALE] * per_scale
    after = np.exp(1j * moved[:, HEADING])
    swing = after - np.exp(1j * states[:, HEADING])
    lever = complex(settings.antenna.x, settings.antenna.y) + states[:, LEVER]
    shift = travel + lever * swing
    if step.sway and settings.antenna.z:
        shift += settings.antenna.z * step.sway * roles.moving * (1.0 - roles.gnss_only) * direction
    slopes = np.zeros((len(states), CORE), complex)
    slopes[:, HEADING], slopes[:, SPEED], slopes[:, LEVER] = 1j * shift, along, swing
    slopes[:, SIDE], slopes[:, SCALE] = 1j * along * roles.gnss_only, per_scale
    slopes[:, DELAY] = wheeled * states[:, SCALE] * measured.change
    slopes[:, causes] = by[:, 0] * (1j * (middle * travel + lever * after))[:, None]
    moved[:, EAST] += shift.real
    moved[:, NORTH] += shift.imag
    jacobians[:, EAST] += slopes.real
    jacobians[:, NORTH] += slopes.imag
    moved[:, SPEED] = roles.moving * (states[:, SPEED] + gained)
    jacobians[:, SPEED, SPEED] = roles.moving
    jacobians[:, SIDE, SCALE] = aside = counted * sign * measured.lateral_speed
    moved[:, SIDE] = roles.gnss_only * states[:, SIDE] + aside * states[:, SCALE]
    jacobians[:, SIDE, SIDE] = roles.gnss_only

    if roles.unsteady.any():
        jacobians[:, SCALE, SCALE] = keep = np.exp(roles.unsteady * (-dt / UNSTEADY_S))
        moved[:, SCALE] = sign + keep * (states[:, SCALE] - sign)

    distance = seconds * states[:, SPEED]
    moved[:, UP] += distance * states[:, SLOPE]
    jacobians[:, UP, SLOPE], jacobians[:, UP, SPEED] = distance, seconds * states[:, SLOPE]
    keep, (first, last) = np.exp(np.abs(distance) / -_SLOPE_LENGTH_M), _grades(roles, step)
    if step.grades and step.grades[0] is None:
        keep *= roles.gnss_only
    beyond = keep * (states[:, SLOPE] - first)
    moved[:, SLOPE], jacobians[:, SLOPE, SLOPE] = last + beyond, keep
    jacobians[:, SLOPE, SPEED] = np.sign(distance) * beyond * seconds / -_SLOPE_LENGTH_M
    return moved, jacobians


def _turning(states: Array, roles: Roles, step: Step, settings: Settings) -> tuple[Array, Array]:
    """The effect (N, CORE, 2) of a unit change of heading and of turn rate, somewhere in the step.

    Also the share (N,) of the model's steering that each mixand is open to.
    """
    lag = 0.5 * settings.motion.midpoint * step.seconds
    lever = settings.motion.midpoint * complex(settings.antenna.x, settings.antenna.y)
    across = 1j * (lag * states[:, SPEED] + lever * roles.rough) * np.exp(1j * states[:, HEADING])
    roots = np.zeros((len(states), CORE, 2))
    roots[:, EAST, 0], roots[:, NORTH, 0], roots[:, HEADING, 0] = across.real, across.imag, 1.0
    roots[:, :, 1] = min(lag, _TURN_TIME_S) * roots[:, :, 0]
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
        states[:, SLOPE] - _grades(roles, step)[1],
    )
    own[:, SLOPE] = (slope**2 + 2.0 * beyond**2) * -np.expm1(distance * (-2.0 / _SLOPE_LENGTH_M))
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


def jump_probability(seconds: float, settings: Settings) -> float:
    """The paper's pi_2 is that of a Poisson jump in 0.25 s."""
    stays = (1.0 - settings.motion.jump_probability) ** (seconds / PAPER_STEP_S)
    return min(1.0 - float(stays), 0.999)


def _is_unobservable(mixture: Mixture, roles: Roles) -> Array:
    """(N,): it stands without odometry and knows no heading, so no manoeuvre would show."""
    is_at_rest = np.abs(mixture.means[:, SPEED]) < REST_M_S
    is_wide = mixture.covariances[:, HEADING, HEADING] > _UNKNOWN_HEADING_RAD**2
    return np.asarray(is_at_rest & is_wide & (roles.wheels == 0.0))


def predict(mixture: Mixture, step: Step, settings: Settings, branch: bool = False) -> Mixture:
    """Equations 19 and 20.

    With ``branch``, each steered mixand becomes one without and one with a manoeuvre. Otherwise it
    takes the mean noise of the two, as suits a step with no measurement that could tell them apart,
    or a mixand of negligible weight.
    """
    roles, chance = roles_of(mixture.beliefs, step), jump_probability(step.seconds, settings)
    moved, jacobians = transition(mixture.means[:, :CORE], roles, step, settings)
    moved[:, YAW_SCALE] = moved[:, YAW_SCALE].clip(*SCALES)
    noise, jump = process_noise(mixture, roles, step, settings)
    forks = np.zeros(len(mixture), bool)
    if branch and chance and settings.filter.mixands > 1:
        in_use = mixture.beliefs == mixture.beliefs[mixture.leader]
        forks = (roles.steered > 0.0) & (in_use | (mixture.weights > _LEAST_BRANCHING_WEIGHT))
        forks &= ~_is_unobservable(mixture, roles) if forks.any() else False
    noise += (chance * ~forks)[:, None, None] * jump
    predicted = propagated(mixture, moved, jacobians, noise)
    if not forks.any():
        return predicted
    turned = predicted.take(forks).reweighted(math.log(chance))
    turned.covariances[:, :CORE, :CORE] += jump[forks]
    return predicted.reweighted(forks * math.log1p(-chance)).joined(turned)
