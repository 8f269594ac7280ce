"""Prediction: how the state moves in a step, and how uncertain that is."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.state import (
    BIAS,
    CORE,
    DRIFT,
    EAST,
    HEADING,
    NORTH,
    SCALE,
    SLOPE,
    SPEED,
    TURN_RATE,
    UP,
    YAW_BIAS,
    YAW_SCALE,
    Mixture,
    diagonals,
)
from gsf_localization.measurements import Array
from gsf_localization.settings import Settings

PAPER_STEP_S = 0.25
_TURN_TIME_S = 3.0
"""How long a turn lasts."""
_TURN_NOISE = 0.02
"""rad/s per root second: steering corrections between manoeuvres."""
_FULL_TURN_SPEED_M_S = 3.0
"""Below this speed, steering turns the vehicle less and less."""
_SLOPE_LENGTH_M = 100.0
_FREE_NOISE_M = 0.2
"""Per root second: without odometry nothing says that the antenna moves along its heading."""
_IDENTITY = np.eye(CORE)


class Turn(NamedTuple):
    """What the yaw rate sensor measured in a step."""

    angle: float
    rate: float
    """At the end of the step."""
    variance: float
    """Of the angle."""


class Step(NamedTuple):
    seconds: float
    turn: Turn | None = None
    has_speed: bool = False
    at_rest: bool = False
    drift_factor: float = 1.0
    """The learnt variance of the clock's drift noise, over that of the settings."""


def transition(states: Array, step: Step, settings: Settings) -> tuple[Array, Array]:
    """The paper's f and its Jacobian F, for (N, CORE) states."""
    dt, middle = step.seconds, 0.5 * settings.motion.midpoint
    moved = states.copy()
    jacobians = np.empty((len(states), CORE, CORE))
    jacobians[:] = _IDENTITY
    moved[:, BIAS] += dt * states[:, DRIFT]
    jacobians[:, BIAS, DRIFT] = dt
    if step.at_rest:
        moved[:, TURN_RATE] = jacobians[:, TURN_RATE, TURN_RATE] = 0.0
        return moved, jacobians

    if step.turn:
        angle = step.turn.angle * states[:, YAW_SCALE] - dt * states[:, YAW_BIAS]
        causes = {YAW_SCALE: step.turn.angle, YAW_BIAS: -dt}
        moved[:, TURN_RATE] = step.turn.rate * states[:, YAW_SCALE] - states[:, YAW_BIAS]
        jacobians[:, TURN_RATE, TURN_RATE : YAW_SCALE + 1] = 0.0, -1.0, step.turn.rate
    else:
        decay = math.exp(-dt / _TURN_TIME_S)
        causes = {TURN_RATE: _TURN_TIME_S * (1.0 - decay)}
        angle = causes[TURN_RATE] * states[:, TURN_RATE]
        moved[:, TURN_RATE] *= decay
        jacobians[:, TURN_RATE, TURN_RATE] = decay
    moved[:, HEADING] += angle

    # Horizontal vectors are complex numbers, east + i north.
    distance = dt * states[:, SPEED]
    along = np.exp(1j * (states[:, HEADING] + middle * angle))
    before, after = np.exp(1j * states[:, HEADING]), np.exp(1j * moved[:, HEADING])
    lever = complex(settings.antenna.x, settings.antenna.y)
    shift = distance * along + lever * (after - before)
    by_angle = 1j * (middle * distance * along + lever * after)
    slopes = np.zeros((len(states), CORE), complex)
    slopes[:, HEADING], slopes[:, SPEED] = 1j * shift, dt * along
    for state, factor in causes.items():
        slopes[:, state] = factor * by_angle
        jacobians[:, HEADING, state] = factor
    moved[:, EAST] += shift.real
    moved[:, NORTH] += shift.imag
    jacobians[:, EAST] += slopes.real
    jacobians[:, NORTH] += slopes.imag

    moved[:, UP] += distance * states[:, SLOPE]
    jacobians[:, UP, SLOPE], jacobians[:, UP, SPEED] = distance, dt * states[:, SLOPE]
    keep = np.exp(np.abs(distance) / -_SLOPE_LENGTH_M)
    moved[:, SLOPE] *= keep
    jacobians[:, SLOPE, SLOPE] = keep
    jacobians[:, SLOPE, SPEED] = np.sign(distance) * moved[:, SLOPE] * (dt / -_SLOPE_LENGTH_M)
    return moved, jacobians


def _steering(states: Array, step: Step, settings: Settings) -> "Array | float":
    if step.has_speed and settings.motion.hold_at_rest:
        return np.asarray(np.minimum(np.abs(states[:, SPEED]) / _FULL_TURN_SPEED_M_S + 0.1, 1.0))
    return 1.0


def _turning(states: Array, step: Step, settings: Settings, sigmas: tuple[float, float]) -> Array:
    """(N, CORE, 2): the effect of a change of heading and of turn rate, somewhere in the step."""
    lag = 0.5 * settings.motion.midpoint * step.seconds
    lead = min(lag, _TURN_TIME_S)
    across = 1j * lag * states[:, SPEED] * np.exp(1j * states[:, HEADING])
    roots = np.zeros((len(states), CORE, 2))
    roots[:, EAST, 0], roots[:, NORTH, 0], roots[:, HEADING, 0] = across.real, across.imag, 1.0
    roots[:, :, 1] = lead * roots[:, :, 0]
    roots[:, TURN_RATE, 1] = 1.0
    roots *= sigmas
    if not step.turn:
        roots *= np.reshape(_steering(states, step, settings), (-1, 1, 1))
    return roots


def process_noise(states: Array, step: Step, settings: Settings) -> Array:
    """The paper's B Q_1 B', as (N, CORE, CORE), in proportion to the step's length."""
    motion, odometry, dt = settings.motion, settings.odometry, step.seconds
    lag, root_dt = 0.5 * motion.midpoint * dt, math.sqrt(dt)
    drift_sigma = settings.clock.drift_noise * math.sqrt(dt * step.drift_factor)
    roots = np.zeros((len(states), CORE, 4))
    roots[:, DRIFT, 0], roots[:, BIAS, 0] = drift_sigma, lag * drift_sigma
    own = np.zeros((len(states), CORE))
    own[:, BIAS] = settings.clock.bias_noise**2 * dt + (lag * drift_sigma) ** 2 / 3.0
    own[:, YAW_BIAS] = odometry.yaw_bias_noise**2 * dt
    roots[:, SPEED, 1] = speed_sigma = motion.speed_noise * root_dt
    if not step.at_rest:
        roots[:, EAST, 1] = lag * speed_sigma * np.cos(states[:, HEADING])
        roots[:, NORTH, 1] = lag * speed_sigma * np.sin(states[:, HEADING])
        if step.turn:
            sigmas = math.sqrt(step.turn.variance), 0.0
        else:
            sigmas = (
                motion.heading_noise * root_dt,
                _TURN_NOISE * root_dt * bool(motion.jump_turn_rate),
            )
        roots[:, :, 2:] = _turning(states, step, settings, sigmas)
        distance = dt * np.abs(states[:, SPEED])
        slip = motion.position_noise**2 * distance
        if not step.has_speed:
            slip += (lag * speed_sigma) ** 2 + _FREE_NOISE_M**2 * dt
        own[:, EAST] = own[:, NORTH] = slip
        own[:, UP] = motion.height_noise**2 * dt + 0.1 * slip
        own[:, SLOPE] = (motion.slope_sigma**2 + 2.0 * states[:, SLOPE] ** 2) * -np.expm1(
            distance * (-2.0 / _SLOPE_LENGTH_M)
        )
        own[:, SCALE] = odometry.scale_noise**2 * dt
        if step.turn:
            own[:, TURN_RATE] = min(step.turn.variance / max(dt, 0.01) ** 2, 1.0)
    noise = roots @ roots.transpose(0, 2, 1)
    diagonals(noise)[:] += own
    return np.asarray(noise)


def jump_probability(seconds: float, settings: Settings) -> float:
    """The paper's pi_2 is that of a Poisson jump in 0.25 s."""
    stays = (1.0 - settings.motion.jump_probability) ** (seconds / PAPER_STEP_S)
    return min(1.0 - float(stays), 0.999)


def predict(mixture: Mixture, step: Step, settings: Settings, branch: bool = False) -> Mixture:
    """Equations 19 and 20.

    With ``branch``, each mixand becomes one without and one with a manoeuvre. Otherwise it takes
    the mean noise of the two, as suits a step with no measurement that could tell them apart.
    """
    states = mixture.means[:, :CORE]
    moved, jacobians = transition(states, step, settings)
    means, covariances = mixture.means.copy(), mixture.covariances.copy()
    means[:, :CORE] = moved
    top = jacobians @ covariances[:, :CORE]
    top[:, :, :CORE] = top[:, :, :CORE] @ jacobians.transpose(0, 2, 1)
    covariances[:, :CORE] = top
    covariances[:, CORE:, :CORE] = top[:, :, CORE:].transpose(0, 2, 1)
    covariances[:, :CORE, :CORE] += process_noise(states, step, settings)
    predicted = mixture.holding(mixture.log_weights, means, covariances)

    chance = jump_probability(step.seconds, settings)
    if step.turn or step.at_rest or not chance:
        return predicted
    motion = settings.motion
    roots = _turning(states, step, settings, (motion.jump_angle / 3**0.5, motion.jump_turn_rate))
    jump = roots @ roots.transpose(0, 2, 1)
    if not branch or settings.filter.mixands == 1:
        covariances[:, :CORE, :CORE] += chance * jump
        return predicted
    both = predicted.reweighted(math.log1p(-chance)).joined(predicted.reweighted(math.log(chance)))
    both.covariances[len(mixture) :, :CORE, :CORE] += jump
    return both
