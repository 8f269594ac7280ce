"""Short steps of dead reckoning, joined into longer ones."""

from gsf_localization.models.vehicle.gyro import Turn
from gsf_localization.models.vehicle.motion import LONGEST_STEP_S, Step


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
    may_reverse = any(
        one.moves_off or one.turns_round or one.drives_forwards for one in (first, second)
    )
    if may_reverse or seconds > LONGEST_STEP_S + 1e-3 or _kind(first) != _kind(second):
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
