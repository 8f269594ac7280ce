"""Prediction: how the state moves in a step.

Horizontal vectors are complex numbers, east + i north.
"""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture, propagated
from gsf_localization.measurements import Array
from gsf_localization.models.state import (
    BIAS,
    CORE,
    DELAY,
    DRIFT,
    EAST,
    GROUND,
    HEADING,
    LEVER,
    NORTH,
    SCALE,
    SIDE,
    SLOPE,
    SPEED,
    TURN_RATE,
    UP,
    YAW_DELAY,
    YAW_SCALE,
)
from gsf_localization.models.vehicle import relative
from gsf_localization.models.vehicle.arc import arc
from gsf_localization.models.vehicle.gyro import SCALES
from gsf_localization.models.vehicle.process_noise import (
    SLOPE_LENGTH_M,
    TURN_TIME_S,
    UNSTEADY_S,
    process_noise,
)
from gsf_localization.models.vehicle.roles import Roles, by_source, grades, roles_of
from gsf_localization.models.vehicle.steps import PAPER_STEP_S, Step
from gsf_localization.models.vehicle.wheels import REST_M_S, Travel
from gsf_localization.settings import Settings

_LEAST_BRANCHING_WEIGHT = 1e-4
"""A lighter mixand takes the mean noise and does not branch: a tenth of the default integrity
risk."""
_UNKNOWN_HEADING_RAD = 0.2
"""Twice the default heading jump of a manoeuvre, which then adds nothing."""
_IDENTITY = np.eye(CORE)


def transition(states: Array, roles: Roles, step: Step, settings: Settings) -> tuple[Array, Array]:
    """The paper's f and its Jacobian F, for (N, CORE) states."""
    dt, middle = step.seconds, 0.5 * settings.motion.midpoint
    moved = states.copy()
    jacobians = np.empty((len(states), CORE, CORE))
    jacobians[:] = _IDENTITY
    moved[:, BIAS] += dt * states[:, DRIFT]
    jacobians[:, BIAS, DRIFT] = dt

    # The angle turned and the new turn rate are linear in TURN_RATE to YAW_DELAY.
    causes, decay = slice(TURN_RATE, YAW_DELAY + 1), math.exp(-dt / TURN_TIME_S)
    by = roles.steered[:, None, None] * [[TURN_TIME_S * (1.0 - decay), 0, 0, 0], [decay, 0, 0, 0]]
    for mask, turn in by_source(roles, step):
        by += (roles.gyro * mask)[:, None, None] * [
            [0.0, -dt, turn.angle, turn.change],
            [0.0, -1.0, turn.rate, turn.acceleration],
        ]
    angle, moved[:, TURN_RATE] = (by @ states[:, causes, None])[:, :, 0].T
    moved[:, HEADING] += angle
    jacobians[:, HEADING, causes], jacobians[:, TURN_RATE, causes] = by[:, 0], by[:, 1]

    seconds = dt * roles.moving
    direction, swing, facing = arc(states[:, HEADING], angle, middle)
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
    lever = complex(settings.antenna.x, settings.antenna.y) + states[:, LEVER]
    shift = travel + lever * swing
    if step.sway and settings.antenna.z:
        shift += settings.antenna.z * step.sway * roles.moving * (1.0 - roles.gnss_only) * direction
    slopes = np.zeros((len(states), CORE), complex)
    slopes[:, HEADING], slopes[:, SPEED], slopes[:, LEVER] = 1j * shift, along, swing
    slopes[:, SIDE], slopes[:, SCALE] = 1j * along * roles.gnss_only, per_scale
    slopes[:, DELAY] = wheeled * states[:, SCALE] * measured.change
    slopes[:, causes] = by[:, 0] * (1j * (middle * travel + lever * facing))[:, None]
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
    keep, (first, last) = np.exp(np.abs(distance) / -SLOPE_LENGTH_M), grades(roles, step)
    if step.grades and step.grades[0] is None:
        keep *= roles.gnss_only
    beyond = keep * (states[:, SLOPE] - first)
    moved[:, SLOPE], jacobians[:, SLOPE, SLOPE] = last + beyond, keep
    jacobians[:, SLOPE, SPEED] = np.sign(distance) * beyond * seconds / -SLOPE_LENGTH_M
    return moved, jacobians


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
    predicted = propagated(relative.before_motion(mixture), moved, jacobians, noise)
    shifts = (moved[:, GROUND] - mixture.means[:, GROUND]).dot((1.0, 1j))
    if not forks.any():
        return relative.after_motion(predicted, shifts)
    turned = predicted.take(forks).reweighted(math.log(chance))
    turned.covariances[:, :CORE, :CORE] += jump[forks]
    both = predicted.reweighted(forks * math.log1p(-chance)).joined(turned)
    return relative.after_motion(both, np.append(shifts, shifts[forks]))
