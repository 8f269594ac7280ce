"""Prediction: how the state moves in a step.

Horizontal vectors are complex numbers, east + i north.
"""

import math

import numpy as np

from gsf_localization.filter.mixture import Entries, Mixture, diagonals, propagated, stacked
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
    MANOEUVRE,
    SLOPE_LENGTH_M,
    TURN_TIME_S,
    UNSTEADY_S,
    process_noise,
)
from gsf_localization.models.vehicle.roles import Role, Roles, roles_of
from gsf_localization.models.vehicle.steps import PAPER_STEP_S, Step
from gsf_localization.models.vehicle.wheels import REST_M_S, Travel
from gsf_localization.settings import Settings

_LEAST_BRANCHING_WEIGHT = 1e-4
"""A lighter mixand takes the mean noise and does not branch: a tenth of the default integrity
risk."""
_UNKNOWN_HEADING_RAD = 0.2
"""Twice the default heading jump of a manoeuvre, which then adds nothing."""
_IDENTITY, _NO_TRAVEL, _TURN_CAUSES = np.eye(CORE), Travel(0j), range(TURN_RATE, YAW_DELAY + 1)


def _turned(state: list[float], role: Role, step: Step) -> list[tuple[float, ...]]:
    """The angle turned and the new turn rate, each followed by its slopes to TURN_RATE, YAW_BIAS,
    YAW_SCALE and YAW_DELAY, in which it is linear."""
    dt, turn = step.seconds, role.turn(step)
    if turn:
        rows = (0.0, -dt, turn.angle, turn.change), (0.0, -1.0, turn.rate, turn.acceleration)
    else:
        decay = math.exp(-dt / TURN_TIME_S)
        lasting_s = TURN_TIME_S * (1.0 - decay)
        rows = (role.steered * lasting_s, 0.0, 0.0, 0.0), (role.steered * decay, 0.0, 0.0, 0.0)
    rate, bias, scale, delay = state[TURN_RATE : YAW_DELAY + 1]
    return [(a * rate + b * bias + c * scale + d * delay, a, b, c, d) for a, b, c, d in rows]


def _moved(
    state: list[float], role: Role, step: Step, settings: Settings
) -> tuple[list[float], Entries]:
    """One mixand's new state, and the entries of its Jacobian that are not the identity's."""
    dt, middle, antenna = step.seconds, 0.5 * settings.motion.midpoint, settings.antenna
    speed, scale, slope, moved = state[SPEED], state[SCALE], state[SLOPE], state.copy()
    (angle, *of_angle), (moved[TURN_RATE], *of_rate) = _turned(state, role, step)
    moved[HEADING] += angle
    moved[BIAS] += dt * state[DRIFT]

    seconds, is_free = dt * role.moving, role.gnss_only
    direction, swing, facing = arc(state[HEADING], angle, middle)
    measured = step.travel or _NO_TRAVEL
    counted = bool(role.wheels and role.moving and step.travel)  # by the odometer, not the speed
    along, wheeled = seconds * (not counted) * direction, counted * direction
    sign, ahead = math.copysign(1.0, scale), measured.distance.real + measured.change * state[DELAY]
    per_scale = wheeled * complex(ahead, sign * measured.distance.imag)
    gained = 0.0 if step.has_speed or is_free else step.gained_m_s
    travel = along * complex(speed + middle * gained, is_free * state[SIDE]) + scale * per_scale
    lever = complex(antenna.x + state[LEVER], antenna.y)
    shift = travel + lever * swing
    if step.sway and role.moving and not is_free:
        shift += antenna.z * step.sway * direction
    per_delay, per_angle = wheeled * scale * measured.change, middle * travel + lever * facing
    aside = counted * sign * measured.lateral_speed
    moved[EAST] += shift.real
    moved[NORTH] += shift.imag
    moved[SPEED] = role.moving * (speed + gained)
    moved[SIDE] = is_free * state[SIDE] + aside * scale
    steadiness = math.exp(-dt / UNSTEADY_S) if role.unsteady else 1.0
    moved[SCALE] = sign + steadiness * (scale - sign) if role.unsteady else scale

    distance, (first, last) = seconds * speed, role.grades(step)
    is_new_grade = step.grades and step.grades[0] is None and not is_free
    keep = 0.0 if is_new_grade else math.exp(abs(distance) / -SLOPE_LENGTH_M)
    beyond, way = keep * (slope - first), math.copysign(bool(distance), distance)
    moved[UP] += distance * slope
    moved[SLOPE] = last + beyond

    entries: Entries = {
        (BIAS, DRIFT): dt,
        (SPEED, SPEED): role.moving,
        (SIDE, SCALE): aside,
        (SIDE, SIDE): is_free,
        (SCALE, SCALE): steadiness,
        (UP, SLOPE): distance,
        (UP, SPEED): seconds * slope,
        (SLOPE, SLOPE): keep,
        (SLOPE, SPEED): way * beyond * seconds / -SLOPE_LENGTH_M,
    }
    of_shift = [(HEADING, 1j * shift), (SPEED, along), (LEVER, swing), (SCALE, per_scale)]
    of_shift += (SIDE, 1j * along * is_free), (DELAY, per_delay)
    for cause, to_angle, to_rate in zip(_TURN_CAUSES, of_angle, of_rate, strict=True):
        entries[HEADING, cause], entries[TURN_RATE, cause] = to_angle, to_rate
        of_shift.append((cause, 1j * to_angle * per_angle))
    for cause, change in of_shift:
        entries[EAST, cause], entries[NORTH, cause] = change.real, change.imag
    return moved, entries


def transition(states: Array, roles: Roles, step: Step, settings: Settings) -> tuple[Array, Array]:
    """The paper's f and its Jacobian F, for (N, CORE) states.

    With the usual few mixands, one at a time takes a third of the time of NumPy's calls.
    """
    pairs = zip(states.tolist(), roles.each, strict=True)
    each = [_moved(state, role, step, settings) for state, role in pairs]
    return np.array([one[0] for one in each]), stacked([one[1] for one in each], _IDENTITY)


def jump_probability(seconds: float, settings: Settings) -> float:
    """The paper's pi_2 is that of a Poisson jump in 0.25 s."""
    stays = (1.0 - settings.motion.jump_probability) ** (seconds / PAPER_STEP_S)
    return min(1.0 - float(stays), 0.999)


def _forks(mixture: Mixture, roles: Roles) -> list[int]:
    """The steered mixands that have some weight, or the belief in use. But no manoeuvre would show
    in one that stands without odometry, and knows no heading."""
    in_use, rows = roles.each[mixture.leader].belief, []
    for row, role in enumerate(roles.each):
        if role.steered and (
            role.belief == in_use or mixture.weights[row] > _LEAST_BRANCHING_WEIGHT
        ):
            is_wide = mixture.covariances[row, HEADING, HEADING] > _UNKNOWN_HEADING_RAD**2
            if role.wheels or not (is_wide and abs(mixture.means[row, SPEED]) < REST_M_S):
                rows.append(row)
    return rows


def predict(mixture: Mixture, step: Step, settings: Settings, branch: bool = False) -> Mixture:
    """Equations 19 and 20.

    With ``branch``, each steered mixand becomes one without and one with a manoeuvre. Otherwise it
    takes the mean noise of the two, as suits a step with no measurement that could tell them apart,
    or a mixand of negligible weight.
    """
    roles, chance = roles_of(mixture.beliefs, step), jump_probability(step.seconds, settings)
    moved, jacobians = transition(mixture.means[:, :CORE], roles, step, settings)
    moved[:, YAW_SCALE] = [
        min(max(one, SCALES[0]), SCALES[1]) for one in moved[:, YAW_SCALE].tolist()
    ]
    forks = _forks(mixture, roles) if branch and chance and settings.filter.mixands > 1 else []
    roots, variances = process_noise(mixture, roles, step, settings)
    start, count, rows = relative.before_motion(mixture), len(mixture), None
    if forks:
        rows, logs = np.array([*range(count), *forks]), np.zeros(count + len(forks))
        moved, jacobians, roots, variances = (
            one[rows] for one in (moved, jacobians, roots, variances)
        )
        roots[forks, :, MANOEUVRE:] = 0.0
        logs[forks], logs[count:] = math.log1p(-chance), math.log(chance)
    roots[:count, :, MANOEUVRE:] *= math.sqrt(chance)
    noise = roots @ roots.transpose(0, 2, 1).copy()
    diagonals(noise)[:] += variances
    predicted = propagated(start, moved, jacobians, noise, rows)
    predicted = predicted.reweighted(logs) if forks else predicted
    if start is mixture:
        return predicted
    before = mixture.means if rows is None else mixture.means[rows]
    return relative.after_motion(predicted, (moved[:, GROUND] - before[:, GROUND]).dot((1.0, 1j)))
