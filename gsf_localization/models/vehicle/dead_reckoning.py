"""Wheels, yaw rate and IMU together: one step of dead reckoning."""

import math
from collections.abc import Mapping
from dataclasses import replace

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import select
from gsf_localization.measurements import Imu, Odometry
from gsf_localization.models.state import (
    BY_IMU,
    SCALE,
    SPEED_WRONG,
    TURN_RATE,
    YAW_BIAS,
    YAW_SCALE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle import direction, gyro, wheels, yaw_sources
from gsf_localization.models.vehicle.imu.attitude import WHEEL_DELAY, SpeedMeasurement
from gsf_localization.models.vehicle.imu.calibration import ImuCalibration
from gsf_localization.models.vehicle.imu.spares import Spare
from gsf_localization.models.vehicle.imu.unit import InertialUnit
from gsf_localization.models.vehicle.motion import predict
from gsf_localization.models.vehicle.odometries import Odometries, StandIn
from gsf_localization.models.vehicle.repetition import Repetition
from gsf_localization.models.vehicle.roles import by_source, roles_of
from gsf_localization.models.vehicle.steps import LONGEST_STEP_S, PAPER_STEP_S, Step
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.models.vehicle.yaw_sources import Comparison
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import Motion

_SETTLING_S = 0.5
"""The wheels must have read zero for so long: a coarse odometer does so before the vehicle
stops."""
_STILL_RAD_S = 0.02
"""A yaw rate within this of its bias is noise. A robot's slowest turn is several times as fast."""
_KNOWN_BIAS = 0.005
"""An IMU's bias must be known this well, a quarter of that, before it overrules the wheels."""
_INFLATION = 10.0
"""The predicted speed is doubted by this many times its miss, so that the reading alone sets it."""
_REPEAT_S = 0.5
"""Readings of a noisy sensor that repeat for so long are frozen."""
HEADING_LASTS_S = 3.0
"""A measured heading tells forwards from backwards for this long: three intervals at 1 Hz."""
_REJECTION_S = 1.5
"""An IMU is rejected once the mixture has disagreed with its gyro for so long, which no delay
explains."""
_YAW_JUMP_RAD_S = 0.3
"""More than a sound yaw rate changes from one reading to the next."""
_CONFIRMED_M = 10.0
"""After so long a way by a sound odometer, the heading is not the wrong way round."""
_SWAP_INTERVAL_S = 10.0
"""An IMU that has taken over has this long to show that it is the better one."""
_LEARNING_S = 3.0
"""A further odometry that has stood in for so long has left its calibration in the mixture."""
_CLEAR_RAD_S = 0.1
"""A difference of yaw rates that no bias explains."""


class DeadReckoner:
    def __init__(self) -> None:
        self.wheels, self.gyro = wheels.Speedometer(), gyro.Gyro()
        self.imu: InertialUnit | None = None
        self.imu_name, self.spares = "", dict[str, Spare]()
        """The source of the IMU in use, which is empty for the vehicle's own; and the others."""
        self.saved_imus: Mapping[str, ImuCalibration] = {}
        self.others = Odometries()
        self.comparison: Comparison | None = None
        self.time = -math.inf
        """Of the mixture."""
        self.heading_time = self.ground_time = -math.inf
        """Of the last measurement that tells forwards from backwards; and of the last by a further
        odometry or a pose."""
        self._stood_in_s, self._is_new_odometer, self._swapped_at = 0.0, False, -math.inf
        self.step = Step(0.0)
        """The last one."""
        self.angle = 0.0
        """The integral of the yaw rate, as the heaviest mixand calibrates it."""
        self._garbled_until, self._starts, self._gained_m_s = -math.inf, 0, 0.0
        self._repeats, self._confirmed_m = Repetition(_REPEAT_S), 0.0
        """The latter is the distance over which the odometer has agreed with GNSS."""
        self._scale, self._reversals, self._disagreement_s = 1.0, 0, 0.0
        """The first is the heaviest mixand's odometer scale, or 0 if it trusts no odometer."""

    @property
    def last_reading(self) -> float:
        return max(self.wheels.time, self.gyro.time, self.imu.gyro.time if self.imu else -math.inf)

    @property
    def rejects_imu(self) -> bool:
        return self._disagreement_s > _REJECTION_S

    @property
    def has_heading(self) -> bool:
        return self.time - self.heading_time < HEADING_LASTS_S

    def tilt(self, time: float) -> Tilt | None:
        return self.imu.tilt(time) if self.imu and not self.rejects_imu else None

    @property
    def imus(self) -> dict[str, InertialUnit]:
        """By their source."""
        spares = {name: spare.unit for name, spare in self.spares.items()}
        return {self.imu_name: self.imu, **spares} if self.imu else {}

    def learnt_by_imus(self) -> dict[str, dict[str, float]]:
        learnt = {name: unit.learnt for name, unit in self.imus.items() if unit.learnt}
        return {name: one.named() for name, one in {**self.saved_imus, **learnt}.items()}

    def follow(self, motion: Motion, settings: Settings) -> "StandIn | None":
        """A further odometry's reading. Gives the one to ``add``, if it stands in for wheels."""
        self.others, reading = self.others.after(motion, settings.mount(motion.source))
        return reading

    def _add_imu(self, sample: Imu, settings: Settings) -> None:
        """The vehicle's own is preferred, unless another has been in use for a while."""
        name = sample.source
        if self.imu is None:
            self.imu, self.imu_name = InertialUnit(self.saved_imus.get(name)), name
        elif name != self.imu_name and name not in self.spares:
            first = Comparison.first(settings.odometry)
            spare = Spare(InertialUnit(self.saved_imus.get(name)), first, first)
            self.spares = {**self.spares, name: spare}
            if not (name or self.imu.learnt):
                self._swap(name, settings)
        (self.imu if name == self.imu_name else self.spares[name].unit).add(sample)

    def _swap(self, name: str, settings: Settings) -> None:
        assert self.imu
        spares, first = dict(self.spares), Comparison.first(settings.odometry)
        spare = spares.pop(name)
        with_first = first._replace(misfit=spare.with_first.misfit)
        spares[self.imu_name] = Spare(self.imu, self.comparison or first, with_first)
        self.imu, self.imu_name, self.comparison, self.spares = (
            spare.unit,
            name,
            spare.with_wheels,
            spares,
        )
        self._gained_m_s, self._starts = self.imu.gained_m_s, self.imu.start.forward_starts
        self._disagreement_s, self._swapped_at = 0.0, self.time

    def _with_best_imu(self, time: float, settings: Settings) -> bool:
        """Whether a spare has taken over."""
        assert self.imu
        may_swap = time - self._swapped_at > _SWAP_INTERVAL_S or not self.imu.is_running(time)
        for name, spare in self.spares.items():
            if may_swap and spare.is_better(self.imu, self.comparison, self.rejects_imu, time):
                self._swap(name, settings)
                return True
        return False

    def add(self, reading: Odometry | Imu, settings: Settings) -> None:
        if isinstance(reading, Imu):
            self._add_imu(reading, settings)
            return
        if isinstance(reading, StandIn):
            self._stood_in_s += min(reading.time - self.wheels.time, wheels.STALE_S)
            if (
                reading.time - self.gyro.time < wheels.STALE_S
                and self.gyro.time != self.wheels.time
            ):
                reading = replace(reading, yaw_rate=None)  # the vehicle has a yaw rate of its own
        elif reading.speed is not None and not self.others.has_wheels:
            if self.others.stand_in is not None:
                self.wheels, self.gyro, self.comparison = wheels.Speedometer(), gyro.Gyro(), None
            self.others, self._is_new_odometer = (
                self.others.with_wheels(),
                self._stood_in_s > _LEARNING_S,
            )
        time, speed, rate = reading.time, reading.speed, reading.yaw_rate
        if speed is not None and rate is not None:
            rate = None if self._is_garbled(reading, speed, rate) else rate
        if rate is not None and settings.odometry.use_yaw_rate:
            self.gyro.add(time, rate, reading.yaw_rate_sigma)
        if speed is not None:
            self.wheels.signed |= isinstance(reading, StandIn)
            self.wheels.age_s = reading.age
            self._repeats = self._repeats.after(time, (speed, rate))
            self.wheels.add(time, speed, reading.speed_sigma, reading.lateral_speed or 0.0)
            if self.imu and self._scale:
                sigma = max(settings.odometry.speed_sigma, reading.speed_sigma) + 0.01 * abs(speed)
                speed, lateral = self._scale * speed, self._scale * self.wheels.lateral
                is_signed = self.wheels.signed
                measured = SpeedMeasurement(
                    time, 0.0, speed, sigma, is_signed, WHEEL_DELAY, lateral
                )
                for unit in self.imus.values():
                    unit.add_wheel_speed(
                        measured, None if rate is None else abs(rate) > _STILL_RAD_S
                    )

    def _is_garbled(self, reading: Odometry, speed: float, rate: float) -> bool:
        """Whether its yaw rate has jumped along with its speed, as when an encoder is reset, and
        has not come back. The last sound one is then held, for as long as any reading is."""
        if abs(rate - self.gyro.rate) < _YAW_JUMP_RAD_S + 4.0 * reading.yaw_rate_sigma:
            self._garbled_until = -math.inf
        elif self.gyro.time == self.wheels.time and self.wheels.jumps_to(
            reading.time, speed, reading.speed_sigma
        ):
            self._garbled_until = reading.time + wheels.STALE_S
        return reading.time < self._garbled_until

    def is_due(self, time: float, settings: Settings) -> bool:
        """Whether to take a step before a reading of this time. The midpoint allows longer ones."""
        longest_s = LONGEST_STEP_S if settings.motion.midpoint else PAPER_STEP_S
        return time - self.time > longest_s + 1e-3 and self.last_reading > self.time

    def begin(self, time: float, settings: Settings) -> None:
        self.time, self._scale, self.heading_time = time, 1.0, -math.inf
        self._confirmed_m = 0.0
        self.wheels.forget_readings()
        self.gyro.take(time, 0.0, settings.odometry.yaw_rate_noise)
        for unit in self.imus.values():
            unit.turn(time, 0.0)
            unit.sway(time)
            unit.odometer(time, 0.0)

    def take_step(
        self,
        mixture: Mixture,
        time: float,
        clock: tuple[float, float],
        in_outage: bool,
        settings: Settings,
    ) -> Step:
        """Up to ``time``, from the readings that have come since the last step.

        An IMU's speed is made from GNSS, so it stands in for an odometer only at rest and when
        no other sensor sees the motion. Otherwise only its changes count, or the mixture would take
        GNSS twice.
        """
        seconds = max(float(time - self.time), 0.0)
        speed = self.wheels.take(time, settings.odometry)
        turn = self.gyro.take(time, seconds, settings.odometry.yaw_rate_noise)
        has_speed = time - self.wheels.time <= wheels.STALE_S
        travel = self.wheels.travel(time, seconds) if settings.motion.midpoint else None
        readings = speed, self.wheels.value, travel, self.wheels.top, self._repeats.is_unusual
        step = Step(seconds, turn, has_speed, False, in_outage, clock, *readings, (turn, None))
        is_at_rest = self.time - self.wheels.moved_at >= _SETTLING_S
        is_at_rest &= self.wheels.moved_at < self.wheels.time  # silence is not rest
        if self._is_new_odometer:
            step, self._is_new_odometer = step._replace(is_new_odometer=True), False
        if self.spares and self._with_best_imu(time, settings):
            step = step._replace(is_new_imu=True)
        if self.imu:
            step = self._with_imu(self.imu, mixture, step, time, settings)
            if self.spares:
                self.spares = {
                    name: spare.after(time, seconds, turn, step.turns[1])
                    for name, spare in self.spares.items()
                }
            is_at_rest = (
                self.imu.rest.is_at_rest and self.step.reading == 0.0
                if step.is_inertial
                else is_at_rest
            )
        if is_at_rest and step.has_speed and settings.motion.hold_at_rest:
            step = step._replace(at_rest=not self._is_turning(mixture, step))
            step = step._replace(rest_s=(self.step.rest_s + seconds) * step.at_rest)
        is_alone = in_outage and time - self.ground_time > HEADING_LASTS_S
        if step.is_inertial and not (is_alone or step.at_rest):
            step = step._replace(has_speed=False, speed=None, travel=None)
        if speed and settings.odometry.reversing and self.wheels.moves_off(speed.value):
            step = step._replace(moves_off=True)
        lead, belief = mixture.means[mixture.leader], mixture.beliefs[mixture.leader]
        if step.turn:
            self.angle += float(lead[YAW_SCALE] * step.turn.angle - lead[YAW_BIAS] * seconds)
        if step.has_speed and not (step.is_inertial or in_outage or belief & SPEED_WRONG):
            self._confirmed_m += abs(step.reading) * seconds
        step = step._replace(keeps_heading=bool(step.turn) and self._confirmed_m > _CONFIRMED_M)
        self.step, self.time = step, max(time, self.time)
        return step

    def _with_imu(
        self, imu: InertialUnit, mixture: Mixture, step: Step, time: float, settings: Settings
    ) -> Step:
        """With the IMU's turn and sway, and with speed and distance projected onto the
        horizontal."""
        lead, belief = mixture.means[mixture.leader], int(mixture.beliefs[mixture.leader])
        imu.turn_rad_s = step.turn.rate if step.turn else lead[TURN_RATE] * bool(belief & YAW_WRONG)
        own = imu.turn(time, step.seconds) if settings.odometry.use_yaw_rate else None
        if own and self._have_wheels_missed_a_turn(imu, step, own):
            step = step._replace(turn=None)
        self._compare(imu, mixture, step._replace(turns=(step.turn, own)), settings)
        turn = own if own and (belief & BY_IMU or not step.turn) else step.turn
        sway, tilt, inertial = imu.sway(time), self.tilt(time), imu.odometer(time, step.seconds)
        step = step._replace(turn=turn, turns=(step.turn, own), sway=sway if tilt else None)
        is_trusted = not (step.has_speed and belief & SPEED_WRONG)
        self._scale, level = abs(lead[SCALE]) * is_trusted, math.cos(tilt.pitch) if tilt else 1.0
        gained, self._gained_m_s = imu.gained_m_s - self._gained_m_s, imu.gained_m_s
        if inertial and tilt and not step.has_speed:
            speed, travel = inertial
            step = step._replace(has_speed=True, speed=speed, reading=speed.value, travel=travel)
            step = step._replace(is_inertial=True, repeats=False, gained_m_s=level * gained)
            level /= abs(lead[SCALE]) if self.wheels.time > -math.inf else 1.0
        is_new = not self.step.is_inertial or imu.validity.reversals != self._reversals
        self._reversals, speed_, travel_ = imu.validity.reversals, step.speed, step.travel
        starts, self._starts = self._starts, imu.start.forward_starts
        grade = (
            -math.tan(min(max(tilt.pitch, -1.0), 1.0))
            if tilt and settings.motion.slope_sigma
            else None
        )
        return step._replace(
            turns_round=step.is_inertial and is_new,
            turns_agree=all(step.turns) and bool(self.comparison and self.comparison.agree),
            drives_forwards=self._starts > starts and not self.wheels.signed,
            grades=None if grade is None else (self.step.grades and self.step.grades[1], grade),
            speed=speed_ and speed_._replace(value=level * speed_.value),
            travel=travel_ and travel_._replace(distance=level * travel_.distance),
        )

    def _have_wheels_missed_a_turn(self, imu: InertialUnit, step: Step, own: gyro.Turn) -> bool:
        """Wheels that read zero have failed or are lifted more often than a gyro shows a false
        turn."""
        reads_nothing = step.turn and not step.reading and abs(step.turn.rate) < _STILL_RAD_S
        is_proven = imu.yaw_bias[1] < _KNOWN_BIAS and not self.rejects_imu
        return bool(reads_nothing and is_proven and abs(own.rate) > 1.5 * _CLEAR_RAD_S)

    def _compare(self, imu: InertialUnit, mixture: Mixture, step: Step, settings: Settings) -> None:
        lead, belief = mixture.means[mixture.leader], int(mixture.beliefs[mixture.leader])
        (by_wheels, own), seen = step.turns, self.comparison or Comparison.first(settings.odometry)
        if by_wheels and own and step.seconds > 0.0:
            seen = seen.after(by_wheels, own, step.seconds)
        if belief & BY_IMU:
            is_cleared = not belief & YAW_WRONG
            disagrees = own and not is_cleared and abs(own.rate - lead[TURN_RATE]) > _CLEAR_RAD_S
        else:
            is_cleared = bool(belief & YAW_WRONG) or not seen.are_inconsistent
            disagrees = own and not is_cleared and bool(seen.disagreement_s or not seen.is_a_scale)
        change_s = step.seconds * (1.0 if disagrees else -float(is_cleared))
        self._disagreement_s = min(max(self._disagreement_s + change_s, 0.0), 2.0 * _REJECTION_S)
        self.comparison = (
            seen._replace(disagreement_rad=0.0, disagreement_s=0.0)
            if own and not self.step.turns[1]
            else seen
        )

    def with_other_source(self, mixture: Mixture, settings: Settings) -> Mixture:
        """With the mixands that change their yaw rate for the other one, if there are two.

        In an outage nothing could check a change, so only a disagreement of the two makes one.
        """
        (by_wheels, by_imu), seen = self.step.turns, self.comparison
        if not (seen and by_wheels and by_imu) or (self.step.in_outage and not seen.disagreement_s):
            return mixture
        is_noisier = by_imu.variance > 2.0 * by_wheels.variance
        leaving = yaw_sources.leaving(mixture, seen, is_noisier, self.rejects_imu)
        staying = mixture.reweighted(yaw_sources.log_factors(mixture, seen))
        return staying.joined(self._switched(*leaving, settings))

    def _switched(self, mixture: Mixture, from_imu: bool, settings: Settings) -> Mixture:
        assert self.imu and self.comparison
        if from_imu:
            return yaw_sources.by_wheels(mixture, self.comparison, settings.odometry)
        return yaw_sources.by_imu(mixture, self.comparison, self.imu.yaw_bias)

    def _on_available_sources(self, mixture: Mixture, step: Step, settings: Settings) -> Mixture:
        by_wheels, by_imu = step.turns
        rows = yaw_sources.rows_of(mixture, not by_imu)
        if bool(by_wheels) == bool(by_imu) or not rows.any():
            return mixture
        return self._switched(mixture.take(rows), not by_imu, settings).joined(mixture.take(~rows))

    def moved(
        self, mixture: Mixture, step: Step, settings: Settings, manoeuvres: bool = False
    ) -> Mixture:
        """Predicts by a step, and uses its readings."""
        seconds, speed, at_rest = step.seconds, step.speed, step.at_rest
        if step.is_new_odometer:
            mixture = wheels.uncalibrated(mixture, settings.odometry)
            mixture = yaw_sources.uncalibrated(mixture, False, (0.0, 0.0), settings.odometry)
        if self.imu:
            if step.is_new_imu:
                mixture = yaw_sources.uncalibrated(
                    mixture, True, self.imu.yaw_bias, settings.odometry
                )
            mixture = self._on_available_sources(mixture, step, settings)
        if step.turns_round and not self.has_heading:
            mixture = direction.facing_with(mixture, step.reading)
        if step.moves_off:
            both = direction.branch_direction(mixture, roles_of(mixture.beliefs, step).wheels)
            mixture = select(both, 2 * settings.filter.mixands)
        if step.drives_forwards:
            mixture = direction.discount_reverse_start(mixture)
        if not self.has_heading:
            roles = roles_of(mixture.beliefs, step)
            keeps = roles.gyro * (step.keeps_heading or step.is_inertial)
            mixture = direction.prefer_forwards(mixture, roles.wheels, keeps, self.wheels)
        mixture = predict(mixture, step, settings, manoeuvres)
        roles = roles_of(mixture.beliefs, step)
        if speed and not at_rest:
            mixture = wheels.observe_speed(
                mixture, speed, roles.wheels, seconds, _INFLATION * bool(step.travel)
            )
            mixture = direction.discount_reversing(mixture, abs(speed.value) * seconds)
        for mask, turn in by_source(roles, step) if at_rest and seconds > 0.0 else ():
            rest_s = step.rest_s if turn is step.turns[1] else None
            mixture = gyro.observe_rest(mixture, turn, seconds, mask * (1.0 - roles.moving), rest_s)
        return mixture

    def _is_turning(self, mixture: Mixture, step: Step) -> bool:
        """At any time in the step. A turn on the spot may have ended in it."""
        turn, seconds, bias = step.turn, step.seconds, mixture.mean[YAW_BIAS]
        rates = (turn.rate, turn.angle / seconds if seconds > 0.0 else turn.rate) if turn else ()
        if self.imu and turn and turn is step.turns[1]:
            return any(map(self.imu.is_turning, rates, (0.1, max(seconds, 0.005))))
        bias = mixture.means[mixture.leader, YAW_BIAS] if self.imu else bias
        return any(abs(rate - bias) > _STILL_RAD_S for rate in rates)
