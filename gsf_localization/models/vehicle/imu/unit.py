"""Takes an IMU's samples, runs the attitude filter on them, and supplies the mixture's steps."""

import math

import numpy as np

from gsf_localization.failures import report_if_bug
from gsf_localization.measurements import IMU_GAP_S, Array, Imu
from gsf_localization.models.vehicle.gyro import UNKNOWN_BIAS, Gyro, Turn
from gsf_localization.models.vehicle.imu import outputs, samples
from gsf_localization.models.vehicle.imu.attitude import (
    GNSS_DELAY,
    NORMAL,
    RATE_BIAS,
    SURPRISE,
    UP,
    UPRIGHT,
    WHEEL_DELAY,
    Attitude,
    Height,
    Mounting,
    SpeedMeasurement,
)
from gsf_localization.models.vehicle.imu.calibration import ImuCalibration
from gsf_localization.models.vehicle.imu.forwards import MountingCheck, Start
from gsf_localization.models.vehicle.imu.outputs import InertialOdometer
from gsf_localization.models.vehicle.imu.rate_unit import FASTEST_RAD_S
from gsf_localization.models.vehicle.imu.rest import STILL_RAD_S, RestDetector
from gsf_localization.models.vehicle.imu.samples import Health, Increment
from gsf_localization.models.vehicle.imu.speed_inputs import SpeedInputs
from gsf_localization.models.vehicle.imu.validity import Validity
from gsf_localization.models.vehicle.imu.vectors import unit
from gsf_localization.models.vehicle.repetition import Repetition
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.models.vehicle.wheels import Speed, Travel

STOPPED = "the IMU has stopped coming"
TOO_SELDOM = "the IMU comes too seldom to be used"
CONTRADICTS = "the IMU does not fit the vehicle's motion, so its tilt is not used"
TIPPED = "the vehicle is tipped by over 40 degrees, by the IMU"
MISMOUNTED = "the IMU is not mounted as TF says, or its acceleration has the wrong sign"

_STEP_S = 0.099
"""Ten steps a second follow a vehicle's rocking, less the jitter of the stamps."""
_FROZEN_S = 0.15
"""Samples that repeat for so long are frozen: a real one's last digit always changes."""
_MANY_GAPS = 4
"""So many gaps running are a slow IMU, and not an interruption."""
_LEAST_YAW_NOISE = 5e-4
"""rad per root second: a MEMS gyro's noise, with the errors of its axes."""
_UNRESTED_BIAS = 0.007
"""The least sigma of that bias until a halt has shown it."""
_BIAS_S = 1.5
"""A halt shows it after this long."""
_BY_TF = Mounting(np.array((1.0, 0.0, 0.0)), np.array((0.0, 0.0, 1.0)), 0.01)
"""A transform is taken to be right to half a degree."""
_TIPPED_M = 5.0
"""A vehicle that drives so far is not on its side: its IMU has come loose."""


class InertialUnit:
    """Its attributes other than ``gyro`` are replaced and never changed."""

    def __init__(self, learnt: ImuCalibration | None = None) -> None:
        self.gyro, self.time = Gyro(), -math.inf
        self.attitude: Attitude | None = None
        self.learnt, self.validity, self.rest = learnt, Validity(), RestDetector()
        self._health, self._repeats = Health(), Repetition(_FROZEN_S, forgets=True)
        self._samples: tuple[Imu, ...] = ()
        self._last: Increment | None = None
        self._axis: tuple[float, ...] | None = None
        """The heading's rate is this times the sample's, and the last entry added."""
        self._speed_inputs = SpeedInputs()
        self._height: Height | None = None
        self._gaps, self._skipped, self._is_mismounted = 0, False, False
        self._sway, self._sway_taken = 0j, 0j
        self._odometer: InertialOdometer | None = None
        self._resting: Array | None = None
        """The gyro's bias at the last halt."""
        self._check: MountingCheck | None = None
        self._is_unchecked, self._is_refuted = False, False
        """Whether the present mounting was given and is yet to be checked; and whether one that
        was given has been found wrong."""
        self.gained_m_s = 0.0
        """The sum of the changes of speed that the samples alone have shown."""
        self._tipped_m: float | None = None
        """The distance since the vehicle tipped over, while it is."""
        self.last_yaw_bias = 0.0
        """The first of ``yaw_bias``, as of the last step."""
        self.start, self.turn_rad_s = Start(), 0.0
        """The latter is the vehicle's yaw rate by another sensor, or 0."""

    def add(self, imu: Imu) -> None:
        if imu.time <= self.time:
            return
        self._gaps = (self._gaps + 1) * (imu.time - self.time > IMU_GAP_S)
        is_remounted = self._samples and imu.in_base_link != self._samples[0].in_base_link
        rate_unit = self._health.rate_unit.after_sample(imu.angular_velocity)
        if rate_unit is not self._health.rate_unit:
            self._health = self._health._replace(rate_unit=rate_unit)
        if rate_unit.is_absurd:
            self._drop()
            self.time, self._samples, self._resting = imu.time, (imu,), None
            return
        if self._gaps or is_remounted:
            self._drop()
            self._health, self._samples = Health() if is_remounted else self._health, ()
            self._resting = None if is_remounted else self._resting
        elif not self._skipped and self._health.is_outlier(self._samples[-1], imu):
            self._skipped = True  # if the next is like it, that one counts
            return
        self.time, self._samples, self._skipped = imu.time, (*self._samples, imu), False
        self._repeats = self._repeats.after(imu.time, (imu.acceleration, imu.angular_velocity))
        if self._repeats.is_unusual:
            self._drop()
            self._samples = (imu,)
        elif imu.time - self._samples[0].time > _STEP_S:
            self._step()
            self._height, inputs = None, self._speed_inputs
            if inputs.wheels or inputs.gnss:
                self._speed_inputs = inputs._replace(wheels=(), gnss=None)
        if self._axis:
            (x, y, z, offset), (wx, wy, wz) = self._axis, imu.angular_velocity
            if abs(rate := x * wx + y * wy + z * wz + offset) < FASTEST_RAD_S:
                self.gyro.add(imu.time, rate, 0.0)

    def add_wheel_speed(self, measured: SpeedMeasurement, is_turning: bool | None) -> None:
        self.rest = self.rest.with_wheels(measured, is_turning)
        if measured.time - self.time < IMU_GAP_S:
            self._speed_inputs = self._speed_inputs.with_wheels(measured)

    def add_gnss(self, measured: SpeedMeasurement | None, height: Height | None) -> None:
        if measured:
            self.rest, self._speed_inputs = (
                self.rest.with_gnss(measured),
                self._speed_inputs._replace(gnss=measured),
            )
        self._height, self.attitude = (
            height or self._height,
            self.attitude and self.attitude.placed(),
        )
        self._odometer = self._odometer and self._odometer._replace(variance=0.0)

    def _drop(self, yaw_rate_too: bool = True) -> None:
        self.attitude = self._odometer = self._check = None
        if yaw_rate_too:
            self._axis, self.gyro = None, Gyro()

    def _step(self) -> None:
        factors = self._health.force_factor, self._health.rate_factor
        health, step = self._health.after(self._samples, self.turn_rad_s)
        self._health, self._samples, self._last = health, self._samples[-1:], step
        if step.time < health.saturated_until:
            self._drop()
            return
        if step.time < health.clipped_until or factors != (health.force_factor, health.rate_factor):
            self._drop(yaw_rate_too=False)
        self._resting = self._resting if factors[1] == health.rate_factor else None
        if self.attitude:
            try:
                self._judge(self._advanced(self.attitude, step), step)
            except (
                ArithmeticError,
                ValueError,
            ) as error:  # overflow here must not restart the track
                report_if_bug(error)
                self._fail(step.time)
        elif health.force_factor and step.time >= health.clipped_until:
            self._begin(step)
        if attitude := self.attitude:
            axis, offset = outputs.heading_axis(attitude)
            self.last_yaw_bias = float(attitude.mean[NORMAL].dot(attitude.mean[RATE_BIAS]))
        else:
            axis, offset = unit(health.means[:3]) if health.force_factor else _BY_TF.normal, 0.0
        self._axis = *(health.rate_factor * axis).tolist(), offset

    def _begin(self, step: Increment) -> None:
        """The stored mounting may be the cause of a failure, so after two it is not used."""
        up, in_base_link = unit(self._health.means[:3]), self._samples[0].in_base_link
        is_tipped = self._tipped_m is not None
        learnt = (
            self.learnt
            if self.learnt and (is_tipped or self.learnt.fits(in_base_link, up))
            else None
        )
        self._is_mismounted = in_base_link and bool(
            (up[2] < UPRIGHT and not is_tipped) or self._is_refuted or (learnt and learnt.is_askew)
        )
        mounting = learnt.mounting if learnt else None
        mounting = _BY_TF if in_base_link and not self._is_mismounted else mounting
        if self.validity.keeps_failing:
            learnt = mounting = None
        self.validity, first = (
            self.validity.begun(step.time, bool(mounting)),
            Attitude.begun(step, up, mounting),
        )
        self._is_unchecked = bool(mounting)
        first = learnt.applied_to(first) if learnt else first
        self.attitude = first if self._resting is None else first.with_rate_bias(self._resting)

    def _advanced(self, old: Attitude, step: Increment) -> Attitude:
        self._sway += outputs.sway(old, (step.rate - old.mean[RATE_BIAS]) * step.seconds)
        attitude, has_wheels = old.predicted(step), self.rest.has_wheels(step.time)
        self.gained_m_s += attitude.speed() - old.speed() if old.has_forward else 0.0
        usual_force = self._health.force_factor * self._health.means[:3]
        self.rest = self.rest.after(attitude, step, usual_force)
        if self.rest.is_at_rest:
            self.start, self._check = self.start.at_rest(), None
            attitude = attitude.zero_velocity_update(step)
            is_measured = self.rest.still_s > _BIAS_S
            self._resting = attitude.mean[RATE_BIAS] if is_measured else self._resting
            return attitude
        measured = self._speed_inputs.pending(has_wheels)
        if self.validity.knows_forwards:
            self.start = self.start.after(
                old, attitude, measured.speed if measured and has_wheels else 0.0
            )
        if self._is_unchecked and (found := self._checked(old, step, measured)):
            return found
        if attitude.has_forward:
            attitude = attitude.non_holonomic_update(
                step.seconds, self._speed_inputs.lateral * has_wheels
            )
        if measured:
            self._speed_inputs, attitude, surprises = self._speed_inputs.applied(attitude, measured)
            self.validity = self.validity.after(0.0, surprises)
        if not attitude.has_forward:
            return attitude.vertical_axis_update(step, 0.0)
        attitude = attitude.height_update(self._height) if self._height else attitude
        distance_m, reversals = attitude.speed() * step.seconds, self.validity.reversals
        has_direction = (
            measured
            and measured.delay == WHEEL_DELAY
            and (measured.is_signed or not old.has_forward)
        )
        self.validity = self.validity.driven(distance_m, bool(has_direction))
        if self.validity.reversals > reversals:
            attitude, self._odometer = attitude.turned_round(), None
        if self._tipped_m is not None:
            self._tipped_m += abs(distance_m)
            return attitude
        return attitude.vertical_axis_update(step, abs(distance_m))

    def _checked(
        self, old: Attitude, step: Increment, measured: SpeedMeasurement | None
    ) -> Attitude | None:
        """The attitude to go on with, if the mounting that was given turns out wrong."""
        self._check = check = (self._check or MountingCheck.of(old)).after(step, measured)
        if not check.attitude.has_forward:
            return None
        self._is_unchecked, self._check = False, None
        if not check.contradicts(old):
            return None
        self._is_refuted = self._is_mismounted = self._samples[0].in_base_link
        self.learnt, self._odometer = None, None
        self.validity = self.validity.begun(step.time, False)
        return check.attitude

    def _fail(self, time: float) -> None:
        self.validity, self._resting = self.validity.failed(time), None
        self._drop(yaw_rate_too=False)

    def _judge(self, attitude: Attitude, step: Increment) -> None:
        self.attitude = attitude
        self.validity = self.validity.after(step.seconds, attitude.surprise > SURPRISE)
        up, forces = unit(attitude.mean[UP]), (step.force, self._health.means[:3])
        has_gravity = any(unit(force).dot(up) > UPRIGHT for force in forces)
        is_tipped = attitude.has_forward and attitude.is_tipped and has_gravity
        self._tipped_m = (self._tipped_m or 0.0) if is_tipped else None
        if (self._tipped_m or 0.0) > _TIPPED_M:
            self._tipped_m = None
            self._fail(step.time)
        elif self.validity.has_failed or not (
            has_gravity and math.isfinite(sum(attitude.covariance.diagonal().tolist()))
        ):
            self._fail(step.time)
        elif not attitude.has_forward and attitude.has_lost_forward:
            self._drop(yaw_rate_too=False)
        elif self.validity.is_proven(step.time) and not is_tipped:
            self.learnt = ImuCalibration(attitude.mean, self._samples[0].in_base_link)
            self._is_mismounted = self.learnt.is_askew
            self._is_refuted &= self._is_mismounted

    def sound(self, time: float) -> Attitude | None:
        """The attitude, if its tilt and speed may be used."""
        return (
            self.attitude
            if self.validity.holds(self.time) and time - self.time <= IMU_GAP_S
            else None
        )

    def is_running(self, time: float) -> bool:
        return bool(self._axis) and time - self.time <= IMU_GAP_S

    @property
    def up(self) -> "Array | None":
        """The vertical in its axes, as a unit vector; None if it has no accelerometer."""
        if self.attitude:
            return unit(self.attitude.mean[UP])
        force = self._samples[-1].acceleration if self._samples else None
        return (
            unit(np.array(force))
            if force and (self._health.force_factor or not self._last)
            else None
        )

    @property
    def yaw_bias(self) -> tuple[float, float]:
        """And its sigma. Driving shows it only faintly, and not reliably."""
        bias, sigma = outputs.yaw_bias(self.attitude) if self.attitude else (0.0, UNKNOWN_BIAS)
        return bias, max(sigma, _UNRESTED_BIAS * (self._resting is None))

    @property
    def _yaw_noise(self) -> float:
        return math.hypot(_LEAST_YAW_NOISE, self._last.rate_noise if self._last else 0.0)

    def mean_rate(self, time: float) -> float:
        """About the vehicle's z axis, a moment ago."""
        if self.attitude is None:
            return 0.0
        mean = self.attitude.mean
        return float((self.attitude.then(time)[1:4] - mean[RATE_BIAS]).dot(mean[NORMAL]))

    def is_turning(self, rate: float, seconds: float) -> bool:
        """Whether a mean yaw rate is more than bias and noise."""
        (bias, sigma), noise = self.yaw_bias, self._last.rate_noise if self._last else 0.0
        return abs(rate - bias) > STILL_RAD_S + 3.0 * sigma + 4.0 * noise / math.sqrt(seconds)

    def turn(self, time: float, seconds: float) -> Turn | None:
        """In the mixture's step that ends at ``time``. One sample is too noisy for its rate."""
        last, axis = self._last, self._axis
        if not (last and axis) or time - self.time > IMU_GAP_S:
            return None
        turn = self.gyro.take(time, seconds, self._yaw_noise)
        rate = float(last.rate.dot(axis[:3])) / self._health.rate_factor + axis[3]
        age_s = 0.0 if self.rest.is_at_rest else time - last.time + last.seconds / 2.0
        return turn and turn._replace(rate=rate + turn.acceleration * age_s)

    def _since_the_step(self, attitude: Attitude, time: float) -> tuple[Array, Array]:
        """The angle turned up to ``time``, and the rate."""
        assert self._last
        angle, bias, since_s = np.zeros(3), attitude.mean[RATE_BIAS], self.time - attitude.time
        if len(self._samples) > 1:
            angle = np.array(
                samples.integrals(self._samples, samples.columns_of(self._samples)[3:])
            )
            angle = self._health.rate_factor * angle - bias * since_s
        rate = (angle + (self._last.rate - bias) * self._last.seconds) / (
            self._last.seconds + since_s
        )
        return angle + rate * min(time - self.time, _STEP_S), rate

    def sway(self, time: float) -> complex:
        """Of the tip of the vehicle's z axis since the last call, by the gyro alone."""
        total, taken = self._sway, self._sway_taken
        if self.attitude:
            total += outputs.sway(self.attitude, self._since_the_step(self.attitude, time)[0])
        self._sway_taken = total
        return total - taken

    def tilt(self, time: float) -> Tilt | None:
        if not (attitude := self.sound(time)):
            return None
        angle, rate = self._since_the_step(attitude, time)
        return outputs.tilt(attitude, angle, rate, self._yaw_noise**2 / _STEP_S)

    def odometer(self, time: float, seconds: float) -> tuple[Speed, Travel] | None:
        """What wheels would have read in the mixture's step that ends at ``time``."""
        attitude, old = self.sound(time), self._odometer
        self._odometer = now = (
            InertialOdometer.at(attitude, time, self.rest.is_at_rest) if attitude else None
        )
        return (now.speed, now.since(old, seconds)) if now else None

    @property
    def fix_delay_s(self) -> float:
        """By how much GNSS is later than the IMU, as far as that is sure."""
        if not (attitude := self.sound(self.time)):
            return 0.0
        sigma = math.sqrt(abs(attitude.covariance[GNSS_DELAY, GNSS_DELAY]))
        return max(float(attitude.mean[GNSS_DELAY]) - sigma, 0.0)

    def faults(self, time: float) -> tuple[str, ...]:
        if self._health.rate_unit.is_absurd:
            return (samples.ABSURD,)
        holding = {
            TIPPED: self._tipped_m is not None,
            STOPPED: time - self.time > 3.0 * IMU_GAP_S and self._gaps < _MANY_GAPS,
            samples.FROZEN: self._repeats.is_unusual,
            samples.SATURATED: time < self._health.saturated_until,
            samples.CLIPPED: time < self._health.clipped_until,
            CONTRADICTS: time < self.validity.invalid_until,
        }
        return tuple(name for name, holds in holding.items() if holds)

    def remarks(self) -> tuple[str, ...]:
        holding = {MISMOUNTED: self._is_mismounted, TOO_SELDOM: self._gaps >= _MANY_GAPS}
        return self._health.remarks() + tuple(name for name, holds in holding.items() if holds)
