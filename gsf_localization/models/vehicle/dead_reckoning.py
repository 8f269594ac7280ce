"""Wheels and gyro together: one step of dead reckoning."""

import math
from typing import NamedTuple

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import select
from gsf_localization.measurements import Odometry
from gsf_localization.models.state import YAW_BIAS
from gsf_localization.models.vehicle import gyro, wheels
from gsf_localization.models.vehicle.motion import PAPER_STEP_S, Step, predict, roles_of
from gsf_localization.settings import Settings

_STEP_S = 0.5
_SETTLING_S = 0.5
_STILL_RAD_S = 0.02
_UNFORESEEN = 10.0
_MANY, _REPEAT_S = 100, 0.5


class Repetition(NamedTuple):
    """A driver that has lost its sensor may go on sending the last reading, or zeros."""

    first: Odometry | None = None
    lasted_s: float = 0.0
    longest_s: float = 0.0
    """Before this one."""
    changes: int = 0

    def after(self, one: Odometry) -> "Repetition":
        first = self.first
        if first and (first.speed, first.yaw_rate) == (one.speed, one.yaw_rate):
            return Repetition(first, one.time - first.time, self.longest_s, self.changes)
        return Repetition(one, 0.0, max(self.longest_s, self.lasted_s), self.changes + 1)

    @property
    def is_unusual(self) -> bool:
        """For a sensor that has always jittered."""
        return self.changes > _MANY and self.lasted_s > _REPEAT_S > 2.0 * self.longest_s


class DeadReckoner:
    def __init__(self) -> None:
        self.wheels, self.gyro = wheels.Speedometer(), gyro.Gyro()
        self.time = -math.inf
        """Of the mixture."""
        self.step = Step(0.0)
        """The last one."""
        self._moves_off = False
        self._repeats = Repetition()

    @property
    def last_reading(self) -> float:
        return max(self.wheels.time, self.gyro.time)

    def add(self, odometry: Odometry, settings: Settings) -> None:
        if odometry.speed is not None:
            self._repeats = self._repeats.after(odometry)
            lateral = odometry.lateral_speed or 0.0
            self.wheels.add(odometry.time, odometry.speed, odometry.speed_sigma, lateral)
        if odometry.yaw_rate is not None and settings.odometry.use_yaw_rate:
            self.gyro.add(odometry.time, odometry.yaw_rate, odometry.yaw_rate_sigma)

    def is_due(self, time: float, settings: Settings) -> bool:
        """Whether to take a step before a reading of this time. The midpoint allows longer ones."""
        longest_s = _STEP_S if settings.motion.midpoint else PAPER_STEP_S
        return self.last_reading > self.time and time - self.time > longest_s + 1e-3

    def begin(self, time: float, settings: Settings) -> None:
        self.time = time
        self.wheels.forget_readings()
        self.gyro.take(time, 0.0, settings.odometry)

    def advance(
        self,
        mixture: Mixture,
        time: float,
        clock: tuple[float, float],
        covered: bool,
        settings: Settings,
        manoeuvres: bool = False,
    ) -> Mixture:
        """Predict to ``time``, and use the readings that have come since the last step."""
        seconds = max(time - self.time, 0.0)
        speed = self.wheels.take(time, settings.odometry)
        turn = self.gyro.take(time, seconds, settings.odometry)
        has_speed = time - self.wheels.time <= wheels.STALE_S
        at_rest = (
            has_speed and settings.motion.hold_at_rest and self._is_still(mixture, turn, seconds)
        )
        travel = self.wheels.travel(time, seconds) if settings.motion.midpoint else None
        readings = speed, self.wheels.value, travel, self.wheels.top, self._repeats.is_unusual
        step = Step(seconds, turn, has_speed, at_rest, covered, clock, *readings)
        self.step, self.time = step, max(time, self.time)

        self._moves_off = bool(
            speed and settings.odometry.reversing and self.wheels.moves_off(speed.value)
        )
        return self.repeat(mixture, settings, manoeuvres)

    def repeat(self, mixture: Mixture, settings: Settings, manoeuvres: bool = False) -> Mixture:
        """The last step, for any mixture."""
        step = self.step
        seconds, turn, speed, at_rest = step.seconds, step.turn, step.speed, step.at_rest
        if self._moves_off:
            both = wheels.branch_direction(mixture, roles_of(mixture.beliefs, step).wheels)
            mixture = select(both, 2 * settings.filter.mixands)
        trusting = roles_of(mixture.beliefs, step).wheels
        mixture = wheels.prefer_forwards(mixture, trusting, self.wheels)
        mixture = predict(mixture, step, settings, manoeuvres)
        roles = roles_of(mixture.beliefs, step)
        if speed and not at_rest:
            mixture = wheels.observe_speed(
                mixture, speed, roles.wheels, seconds, _UNFORESEEN * bool(step.travel)
            )
            mixture = wheels.discount_reversing(mixture, abs(speed.value) * seconds)
        if turn and at_rest and seconds > 0.0:
            mixture = gyro.observe_rest(mixture, turn, seconds, 1.0 - roles.moving)
        return mixture

    def _is_still(self, mixture: Mixture, turn: gyro.Turn | None, seconds: float) -> bool:
        """All through the step. A turn on the spot may have ended in it."""
        rates = (turn.rate, turn.angle / seconds if seconds > 0.0 else turn.rate) if turn else ()
        turning = any(abs(rate - mixture.mean[YAW_BIAS]) > _STILL_RAD_S for rate in rates)
        return self.time - self.wheels.moved_at >= _SETTLING_S and not turning
