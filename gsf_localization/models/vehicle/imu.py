"""The IMU as the filter uses it: a yaw rate, the tilt, and an odometer where there is none."""

import math

import numpy as np

from gsf_localization.measurements import Array, Imu
from gsf_localization.models.vehicle import imu_samples
from gsf_localization.models.vehicle.attitude import (
    DISTANCE,
    FORCE_BIAS,
    FORWARD,
    GNSS_DELAY,
    NORMAL,
    RATE_BIAS,
    SURPRISE,
    UP,
    WHEEL_DELAY,
    Attitude,
    Height,
    Mounting,
    Pace,
    skew,
    unit,
)
from gsf_localization.models.vehicle.gyro import Gyro, Turn
from gsf_localization.models.vehicle.imu_memory import Learnt
from gsf_localization.models.vehicle.imu_samples import GRAVITY_M_S2, Health, Increment
from gsf_localization.models.vehicle.repetition import Repetition
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.models.vehicle.wheels import Speed, Travel

STOPPED = "the IMU has stopped coming"
CONTRADICTS = "the IMU does not fit the vehicle's motion, so its tilt is not used"
MISMOUNTED = "the IMU is not mounted as TF says, or its acceleration has the wrong sign"

_STEP_S, _GAP_S, _FROZEN_S = 0.099, 0.5, 0.15
_LEAST_YAW_NOISE, _UNKNOWN_BIAS = 5e-4, 0.02
_BY_TF = Mounting(np.array((1.0, 0.0, 0.0)), np.array((0.0, 0.0, 1.0)), 0.01)
_UPRIGHT = math.cos(0.7)
_MOST_SURPRISES, _SURPRISE_S, _PROBATION_S, _PROVEN_S = 10.0, 4.0, 10.0, 20.0
_FEW_SURPRISES = 3.5
_STILL_M_S, _STILL_RAD_S, _STILL_M_S2, _STILL_S = 0.01, 0.004, 0.08, 0.6
_SURE_M, _BACKWARDS_M, _MOST_M = 8.0, -10.0, 30.0
"""Driven forwards on balance, by a speed without a sign. Long reversing is rare."""
_WIDEST_SPEED_M_S = 3.0


class InertialUnit:
    """Its attributes other than ``gyro`` are replaced and never changed."""

    def __init__(self, learnt: Learnt | None = None) -> None:
        self.gyro, self.time = Gyro(), -math.inf
        self.attitude: Attitude | None = None
        self.learnt, self.health = learnt, Health()
        self.reversals = 0
        """How often forwards has turned out to be backwards."""
        self._samples: tuple[Imu, ...] = ()
        self._last: Increment | None = None
        self._repeats = Repetition(_FROZEN_S)
        self._axis: tuple[float, ...] | None = None
        """The heading's rate is this times the sample's, and the last entry added."""
        self._wheels: tuple[Pace, ...] = ()
        self._pace: Pace | None = None
        self._height: Height | None = None
        self._was_astray = self._skipped = False
        self._wheels_at = self._moved_at = self._turned_at = self._doubted_until = -math.inf
        self._lateral = self._surprises = self._still_s = self._balance_m = 0.0
        self._began, self._failures, self._is_mismounted = -math.inf, 0, False
        self._sway, self._sway_taken, self._knows_forwards = 0j, 0j, False
        self._taken: tuple[float, float, float] | None = None

    def add(self, imu: Imu) -> None:
        if imu.time <= self.time:
            return
        if self._samples and imu.in_base_link != self._samples[0].in_base_link:
            self.health, self._samples = Health(), ()
        if imu.time - self.time > _GAP_S or not self._samples:
            self._drop()
            self._samples = ()
        self._skipped = bool(
            self._samples and not self._skipped and self.health.is_wild(self._samples[-1], imu)
        )
        if self._skipped:  # if the next is like it, that one counts
            return
        self.time, self._samples = imu.time, (*self._samples, imu)
        self._repeats = self._repeats.after(imu.time, (imu.acceleration, imu.angular_velocity))
        if self._repeats.is_unusual:
            self._drop()
            self._samples = (imu,)
        elif imu.time - self._samples[0].time > _STEP_S:
            self._step()
        if self._axis and self._last:
            (x, y, z, offset), (wx, wy, wz) = self._axis, imu.angular_velocity
            if abs(rate := x * wx + y * wy + z * wz + offset) < imu_samples.FASTEST_RAD_S:
                self.gyro.add(imu.time, rate, 0.0)

    def hear_wheels(self, pace: Pace, is_turning: bool | None) -> None:
        """``is_turning`` is None for wheels that would not know."""
        if pace.time - self.time < _GAP_S:
            self._wheels = (*self._wheels[-200:], pace)
        self._wheels_at, self._lateral = pace.time, pace.lateral
        if math.hypot(pace.speed, pace.lateral) > _STILL_M_S or is_turning:
            self._moved_at = pace.time
        self._turned_at = self._turned_at if is_turning is None else pace.time

    def hear_gnss(self, pace: Pace | None, height: Height | None) -> None:
        self._pace, self._height = pace or self._pace, height or self._height
        if pace and pace.speed > 3.0 * pace.sigma and pace.time - self._wheels_at > 1.0:
            self._moved_at = pace.time
        self.attitude = self.attitude and self.attitude.placed()
        self._taken = self._taken and (*self._taken[:2], 0.0)

    def _drop(self, yaw_rate_too: bool = True) -> None:
        self.attitude = self._taken = None
        if yaw_rate_too:
            self._axis, self.gyro = None, Gyro()

    def _step(self) -> None:
        factors = self.health.force_factor, self.health.rate_factor
        self.health, step = self.health.after(imu_samples.table_of(self._samples))
        health, self._samples, self._last = self.health, self._samples[-1:], step
        if step.time < health.saturated_until:
            self._drop()
            return
        if step.time < health.clipped_until or factors != (health.force_factor, health.rate_factor):
            self._drop(yaw_rate_too=False)
        if self.attitude:
            self.attitude = self._judged(self._advanced(self.attitude, step))
        elif health.force_factor and step.time >= health.clipped_until:
            self.attitude = self._begun(step)
        self._wheels, self._pace, self._height, self._axis = (), None, None, self._yaw_axis()

    def _begun(self, step: Increment) -> Attitude:
        """What is known beforehand may be what failed, so every other try goes without it."""
        force, in_base_link = unit(self.health.means[:3]), self._samples[0].in_base_link
        self._is_mismounted = in_base_link and force[2] < _UPRIGHT
        learnt = self.learnt if self.learnt and self.learnt.fits(in_base_link, force) else None
        mounting = (
            _BY_TF if in_base_link and not self._is_mismounted else learnt and learnt.mounting
        )
        if self._failures % 2:
            learnt = mounting = None
        self._began, self._surprises, self._balance_m = step.time, 0.0, _MOST_M * bool(mounting)
        self._knows_forwards = bool(mounting)
        attitude = Attitude.begun(step, force, mounting)
        return learnt.recalled(attitude) if learnt else attitude

    def _advanced(self, old: Attitude, step: Increment) -> Attitude:
        self._sway += self._swaying(old).dot(step.rate - old.mean[RATE_BIAS]) * step.seconds
        attitude, has_wheels = old.predicted(step), step.time - self._wheels_at < 1.5
        self._still_s = (self._still_s + step.seconds) * self._seems_still(
            attitude, step, has_wheels
        )
        if self._still_s > _STILL_S:
            return attitude.at_rest(step)
        if attitude.has_forward:
            attitude = attitude.on_its_wheels(step.seconds, self._lateral * has_wheels)
        pace = _mean_of(self._wheels) if self._wheels else None if has_wheels else self._pace
        attitude = self._paced(attitude, pace) if pace else attitude
        if not attitude.has_forward:
            return attitude.on_the_ground(step, 0.0)
        attitude = attitude.raised(self._height) if self._height else attitude
        distance_m = attitude.speed()[0] * step.seconds
        is_told = pace and pace.delay == WHEEL_DELAY and (pace.is_signed or not old.has_forward)
        self._balance_m = _MOST_M if is_told else min(self._balance_m + distance_m, _MOST_M)
        if self._balance_m < _BACKWARDS_M:
            attitude, self._balance_m, self._taken = attitude.turned_round(), -_BACKWARDS_M, None
            self.reversals += 1
        self._knows_forwards |= self._balance_m > _SURE_M
        return attitude.on_the_ground(step, abs(distance_m))

    def _paced(self, attitude: Attitude, pace: Pace) -> Attitude:
        """One speed from GNSS that surprises is a stray one. Those that follow count."""
        paced = attitude.paced(pace)
        if pace.delay == WHEEL_DELAY:
            return paced
        was_astray, self._was_astray = (
            self._was_astray,
            paced.surprise > max(SURPRISE, attitude.surprise),
        )
        self._surprises += self._was_astray * was_astray * min(pace.seconds, 1.0) / _STEP_S / 3.0
        return attitude if self._was_astray and not was_astray else paced

    def _seems_still(self, attitude: Attitude, step: Increment, has_wheels: bool) -> bool:
        """Without wheels: nothing turns, nothing pushes, and the speed so far allows it."""
        mean, variances = attitude.mean, attitude.covariance.diagonal()
        sigmas = 6.0 if step.time - self._turned_at < 1.5 else 3.0
        least = sigmas * math.sqrt(variances[RATE_BIAS].max()) + _STILL_RAD_S
        noise = 4.0 / math.sqrt(step.seconds)
        is_calm = math.dist(step.rate, mean[RATE_BIAS]) < least + noise * step.rate_noise
        if has_wheels or not is_calm:
            return is_calm and self._moved_at < self._wheels_at
        push = math.dist(step.force, mean[UP] + mean[FORCE_BIAS])
        least = _STILL_M_S2 + 2.0 * math.sqrt(variances[UP].sum() + variances[FORCE_BIAS].sum())
        return push < least + noise * step.force_noise and self._may_stand(attitude, step.time)

    def _may_stand(self, attitude: Attitude, time: float) -> bool:
        speed, variance = attitude.speed()
        return time - self._moved_at > 1.0 and variance < 1.0 and speed**2 < 0.1**2 + 6.0 * variance

    def _judged(self, attitude: Attitude) -> Attitude | None:
        """None if it has gone astray."""
        assert self._last
        keep = math.exp(-self._last.seconds / _SURPRISE_S)
        self._surprises = keep * self._surprises + (attitude.surprise > SURPRISE)
        is_upright = unit(self.health.means[:3]).dot(attitude.mean[UP]) > _UPRIGHT * GRAVITY_M_S2
        if not (is_upright and self._surprises < _MOST_SURPRISES):
            self._failures, self._doubted_until = self._failures + 1, attitude.time + _PROBATION_S
            self._taken = None
            return None
        if attitude.time - self._began > _PROVEN_S and self._surprises < 1.0 and self.is_sound:
            self.learnt = Learnt(attitude.mean, self._samples[0].in_base_link)
        return attitude

    def _yaw_axis(self) -> tuple[float, ...]:
        """The bias about the vehicle's z axis stays in the rate, as a state of the mixture."""
        attitude, factor = self.attitude, self.health.rate_factor
        if attitude is None:
            up = unit(self.health.means[:3]) if self.health.force_factor else _BY_TF.normal
            return *(factor * up).tolist(), 0.0
        axis = up = attitude.mean[UP] / GRAVITY_M_S2
        if attitude.has_forward:
            rise = float(up.dot(forward := attitude.mean[FORWARD]))
            axis = (up - rise * forward) / max(1.0 - rise * rise, 0.25)
        return *(factor * axis).tolist(), self.yaw_bias[0] - float(
            axis.dot(attitude.mean[RATE_BIAS])
        )

    @property
    def yaw_bias(self) -> tuple[float, float]:
        """And its sigma."""
        if self.attitude is None:
            return 0.0, _UNKNOWN_BIAS
        normal, mean = self.attitude.mean[NORMAL], self.attitude.mean
        variance = normal.dot(self.attitude.covariance[RATE_BIAS, RATE_BIAS]).dot(normal)
        return float(normal.dot(mean[RATE_BIAS])), math.sqrt(abs(variance) + 3e-4**2)

    @property
    def is_sound(self) -> bool:
        """Whether the tilt and the speed may be used."""
        is_doubted = self.time < self._doubted_until or self._surprises > _FEW_SURPRISES
        return bool(self.attitude and self._knows_forwards and not is_doubted)

    def is_turning(self, rate: float, seconds: float) -> bool:
        """Whether a mean yaw rate is more than bias and noise."""
        (bias, sigma), noise = self.yaw_bias, self._last.rate_noise if self._last else 0.0
        return abs(rate - bias) > _STILL_RAD_S + 3.0 * sigma + 4.0 * noise / math.sqrt(seconds)

    @property
    def stands(self) -> bool:
        return self._still_s > _STILL_S

    def turn(self, time: float, seconds: float) -> Turn | None:
        """In the mixture's step that ends at ``time``. One sample is too noisy for its rate."""
        if not (self._last and self._axis) or time - self.time > _GAP_S:
            return None
        turn = self.gyro.take(time, seconds, math.hypot(_LEAST_YAW_NOISE, self._last.rate_noise))
        rate = float(self._last.rate.dot(self._axis[:3])) / self.health.rate_factor + self._axis[3]
        return turn and turn._replace(
            rate=rate
            + turn.acceleration * (time - self._last.time + _STEP_S / 2.0) * (not self.stands)
        )

    def _since_the_step(self, attitude: Attitude, time: float) -> tuple[Array, Array]:
        """The angle turned up to ``time``, and the rate."""
        assert self._last
        angle, bias = np.zeros(3), attitude.mean[RATE_BIAS]
        if len(self._samples) > 1:
            angle = imu_samples.integral(imu_samples.table_of(self._samples))[3:]
            angle = self.health.rate_factor * angle - bias * (self.time - attitude.time)
        seconds = self._last.seconds + self.time - attitude.time
        rate = (angle + (self._last.rate - bias) * self._last.seconds) / seconds
        return angle + rate * min(time - self.time, _STEP_S), rate

    @staticmethod
    def _swaying(attitude: Attitude) -> Array:
        """(3,): a rate times this is the velocity of the z axis' tip, forwards + i leftwards."""
        axes = attitude.axes
        return np.asarray(axes[1] - 1j * axes[0])

    def sway(self, time: float) -> complex:
        """How far that tip has moved since the last call, by the gyro alone."""
        total = self._sway
        if self.attitude:
            total += self._swaying(self.attitude).dot(self._since_the_step(self.attitude, time)[0])
        taken, self._sway_taken = self._sway_taken, total
        return complex(total - taken)

    def tilt(self, time: float) -> Tilt | None:
        attitude, last = self.attitude, self._last
        if not (attitude and last and self.is_sound) or time - self.time > _GAP_S:
            return None
        (angle, rate), axes, up = (
            self._since_the_step(attitude, time),
            attitude.axes,
            attitude.mean[UP],
        )
        x, y, z = axes.dot(unit(up + skew(up).dot(angle))).tolist()
        slopes = np.zeros((2, len(attitude.mean)))
        slopes[0, UP], slopes[1, UP] = axes[1] / GRAVITY_M_S2, -axes[0] / GRAVITY_M_S2
        slopes[0, NORMAL], slopes[:, FORWARD] = -axes[1], (-x * axes[1], -up / GRAVITY_M_S2)
        roll_rate, pitch_rate = axes[:2].dot(rate).tolist()
        return Tilt(
            math.atan2(y, z),
            math.atan2(-x, math.hypot(y, z)),
            slopes.dot(attitude.covariance).dot(slopes.T),
            (roll_rate, pitch_rate),
            (_LEAST_YAW_NOISE**2 + last.rate_noise**2) / _STEP_S
            + 0.01 * (roll_rate**2 + pitch_rate**2),
        )

    def odometer(self, time: float, seconds: float) -> tuple[Speed, Travel] | None:
        """What wheels would have read in the mixture's step that ends at ``time``."""
        attitude, taken = self.attitude, self._taken
        if not (attitude and self.is_sound) or time - self.time > _GAP_S:
            self._taken = None
            return None
        (speed, variance), age_s = attitude.speed(), time - attitude.time
        if variance > _WIDEST_SPEED_M_S**2:
            self._taken = None
            return None
        ahead = float(attitude.mean[FORWARD].dot(attitude.acceleration(attitude.time - 0.2)))
        speed, ahead = (0.0, 0.0) if self.stands else (speed, ahead)
        distance = attitude.mean[DISTANCE] + (speed + 0.5 * ahead * age_s) * age_s
        self._taken = now = distance, speed + ahead * age_s, attitude.covariance[DISTANCE, DISTANCE]
        taken = taken or (distance - speed * seconds, now[1], now[2])
        travel = Travel(complex(now[0] - taken[0]), now[1] - taken[1], max(now[2] - taken[2], 0.0))
        return Speed(speed, variance + 0.03**2, age_s, ahead), travel

    @property
    def fix_delay_s(self) -> float:
        """By how much GNSS is later than the IMU, as far as that is sure."""
        if not (self.attitude and self.is_sound):
            return 0.0
        sigma = math.sqrt(abs(self.attitude.covariance[GNSS_DELAY, GNSS_DELAY]))
        return max(float(self.attitude.mean[GNSS_DELAY]) - sigma, 0.0)

    def faults(self, time: float) -> tuple[str, ...]:
        holding = {
            STOPPED: 3.0 * _GAP_S < time - self.time < math.inf,
            imu_samples.FROZEN: self._repeats.is_unusual,
            imu_samples.SATURATED: time < self.health.saturated_until,
            imu_samples.CLIPPED: time < self.health.clipped_until,
            CONTRADICTS: time < self._doubted_until,
        }
        return tuple(name for name, holds in holding.items() if holds)

    def remarks(self) -> tuple[str, ...]:
        return self.health.remarks() + (MISMOUNTED,) * bool(self._is_mismounted)


def _mean_of(paces: tuple[Pace, ...]) -> Pace:
    time, speed, sigma = (sum(one[at] for one in paces) / len(paces) for at in (0, 2, 3))
    return paces[-1]._replace(time=time, speed=speed, sigma=sigma)
