"""A step of dead reckoning, and short ones joined into longer ones."""

from typing import NamedTuple

from gsf_localization.models.vehicle.gyro import Turn
from gsf_localization.models.vehicle.wheels import Speed, Travel

PAPER_STEP_S = 0.25
"""The paper's step."""
LONGEST_STEP_S = 0.5
"""With the midpoint rule, a step this long errs by under 0.5 % of its length at 0.7 rad/s."""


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
    is_new_odometer: bool = False
    is_new_imu: bool = False
    """Whether another sensor has taken over, for which the calibration does not hold."""
    keeps_heading: bool = False
    """Whether the odometer has shown which way the vehicle faces, and a yaw rate keeps that."""


def appended(steps: tuple[Step, ...], step: Step) -> tuple[Step, ...]:
    """With one more, which joins the last if they are of one kind and short enough."""
    joined = _joined(steps[-1], step) if steps else None
    return (*steps[:-1], joined) if joined else (*steps, step)


def _kind(step: Step) -> tuple[bool, ...]:
    sensors = *map(bool, step.turns), step.turn is step.turns[0], step.sway is None
    has_speed_step = bool(step.travel and step.travel.has_speed_step)
    return *sensors, has_speed_step, step.has_speed, step.at_rest, step.in_outage, step.is_inertial


def _joined_turns(first: Turn | None, second: Turn | None) -> Turn | None:
    if not (first and second):
        return None
    return second._replace(
        angle=first.angle + second.angle,
        variance=first.variance + second.variance,
        change=first.change + second.change,
    )


def _joined(first: Step, second: Step) -> Step | None:
    seconds, before, after = first.seconds + second.seconds, first.travel, second.travel
    has_an_event = any(
        one.moves_off
        or one.turns_round
        or one.drives_forwards
        or one.is_new_odometer
        or one.is_new_imu
        for one in (first, second)
    )
    if has_an_event or seconds > LONGEST_STEP_S + 1e-3 or _kind(first) != _kind(second):
        return None
    if not (before and after):
        return None
    by_wheels, by_imu = map(_joined_turns, first.turns, second.turns)
    older = first.speed and first.speed._replace(age_s=first.speed.age_s + second.seconds)
    return second._replace(
        seconds=seconds,
        turn=by_wheels if second.turn is second.turns[0] else by_imu,
        turns=(by_wheels, by_imu),
        speed=second.speed or older,
        travel=after._replace(
            distance=before.distance + after.distance,
            change=before.change + after.change,
            variance=before.variance + after.variance,
        ),
        grades=first.grades and second.grades and (first.grades[0], second.grades[1]),
        sway=None if second.sway is None else (first.sway or 0j) + second.sway,
    )
