"""One Kalman filter for all mixands: gravity and velocity in the IMU's axes, and its mounting.

Nothing in it depends on the heading. With the rate w and the specific force a, less their biases,

    up' = -w x up,    v' = a - up - w x v,    v = forward * speed + w x lever.

The last is linear in ``forward``, so any mounting is learnt without a first guess.
"""

import math
from operator import mul
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import diagonals
from gsf_localization.measurements import Array, Vector
from gsf_localization.models.vehicle.imu.samples import GRAVITY_M_S2, Increment
from gsf_localization.models.vehicle.imu.vectors import across, axes_of, rotation, skew, unit

UP, VELOCITY, RATE_BIAS, FORCE_BIAS, FORWARD, LEVER, NORMAL = (
    slice(at, at + 3) for at in range(0, 21, 3)
)
"""``NORMAL`` is the vehicle's z axis, and ``LEVER`` leads from its turning axle to the IMU."""
WHEEL_DELAY, GNSS_DELAY, DISTANCE, HEIGHT, SIZE = range(21, 26)
"""The delays are against the IMU."""
_EYE, _IDENTITY = np.eye(3), np.eye(SIZE)
"""Of a vector, and of the state."""
_OF_THE_AXLE = np.array(
    [at * SIZE + part.start + at for part in (VELOCITY, UP, FORCE_BIAS) for at in range(3)]
    + [row * SIZE + LEVER.start + at for row in range(3) for at in range(3) if at != row]
)
"""In the flat Jacobian of its velocity: three diagonals, and the lever's cross product."""

_FIRST = {"tilt": 0.25, "speed": 20.0, "rate": 0.02, "force": 0.15, "lever": 1.0, "delay": 0.2}
"""The first sigmas in SI units: a slope of 14 degrees, any road speed, the biases of an
uncalibrated MEMS unit, a vehicle's size, and a driver's delay."""
_LEAST_RATE_NOISE, _LEAST_FORCE_NOISE = 3e-4, 0.01
"""Per root second: about those of a consumer's MEMS unit on a running vehicle."""
_RESTED_RAD_S = 5e-4
"""What a halt of a second or two leaves of the gyro's bias."""
_RATE_ERROR = 0.003
"""Of a rate, per root second: scales and axes are not exact."""
_WANDER = np.zeros(SIZE)
_WANDER[RATE_BIAS], _WANDER[FORCE_BIAS], _WANDER[FORWARD], _WANDER[NORMAL] = 1e-5, 5e-4, 5e-5, 1e-4
"""Per root second: the biases drift with temperature, and the mounting with the load."""
_WANDER[[WHEEL_DELAY, GNSS_DELAY]] = 5e-4
"""Per root second: 30 ms in an hour, as two clocks drift."""
_WANDERING = np.diag(_WANDER**2)
"""As a covariance, per second."""
_SLIP_M_S, _SLIP_PER_M_S, _SLIP_S2_M = 0.03, 0.006, 0.004
"""Sideways and upwards, in a second: the least, with speed, and in rad per m/s^2 of a bend."""
_GROUND_RAD, _TURNING_RAD_S = 0.012, 0.05
"""Per root second, how the ground's own tilt changes in a turn; and the least turn that tells."""
_TURN_LASTS_S = 1.0
"""A shorter turn is a jolt, which rolls the vehicle too, and would tilt the axis."""
_ROCKING_S = 0.02
"""Rocking cancels out, but for about this much of it."""
_LEVEL_RAD, _LEVEL_M = 0.1, 100.0
"""On average the ground is level. It is this far from that, and stays so for this long."""
_KNOWN_RAD = 0.14
"""The forward axis counts as known within 8 degrees, where its update is linear."""
_SQUARE_RAD = 0.05
"""How far from square the vehicle's two axes may be found at first."""
_LENGTHS = (0.4, 1.5)
"""Beyond these lengths the axis is no unit vector times a plausible scale."""
UPRIGHT = math.cos(0.7)
"""40 degrees: no vehicle drives on more of a tilt."""
SURPRISE = 4.0**2
"""Squared sigmas, which three sound values exceed once in 900."""
_CLEAR_M_S2 = 0.3
"""A smaller acceleration is within the error of the tilt, and shows no delay."""
_BUMPS_M = 0.005
"""Per root second: the suspension's travel, which moves the antenna's height."""
_PAST_S = 3.0
"""The steps that are kept: the longest delay, and a chord of GNSS about it."""
_LONGEST_DELAY_S = 1.2
"""The longest delay that is allowed for, which a phone's fixes come near."""


class Mounting(NamedTuple):
    """What is known beforehand, from TF or from an earlier run."""

    forward: Array
    normal: Array
    sigma: float
    """rad."""


class SpeedMeasurement(NamedTuple):
    """The mean speed of the turning axle over a span of time, by wheels or by GNSS."""

    time: float
    """Its middle."""
    seconds: float
    speed: float
    sigma: float
    is_signed: bool
    delay: int
    """``WHEEL_DELAY`` or ``GNSS_DELAY``."""
    lateral: float = 0.0


class Height(NamedTuple):
    """The antenna's, by GNSS."""

    time: float
    metres: float
    sigma: float
    wander: float
    """m: how much its error may have changed since the last."""


def _unknown_forward(up: Array) -> Array:
    return np.asarray(0.5 * across(up) + _FIRST["tilt"] ** 2 * _EYE)


class Attitude(NamedTuple):
    mean: Array
    covariance: Array
    past: Array
    """Recent steps: the middle's time, its rate, and the velocity gained from it until now."""
    time: float
    has_forward: bool = False
    """Whether ``FORWARD`` is known well enough to be a unit vector."""
    surprise: float = 0.0
    """The largest squared innovation since the last step, in standard deviations."""

    @classmethod
    def begun(cls, step: Increment, force: Array, mounting: Mounting | None) -> "Attitude":
        """``force`` is the mean so far."""
        mean, up = np.zeros(SIZE), unit(force)
        covariance = np.diag(np.full(SIZE, _FIRST["delay"] ** 2))
        mean[UP], mean[NORMAL], covariance[DISTANCE, DISTANCE] = GRAVITY_M_S2 * up, up, 0.0
        covariance[HEIGHT, HEIGHT] = 1e4**2
        covariance[UP, UP] = (GRAVITY_M_S2 * _FIRST["tilt"]) ** 2 * across(up)
        covariance[NORMAL, NORMAL] = (_FIRST["tilt"] ** 2 + _LEVEL_RAD**2) * across(up)
        if not mounting:  # the vehicle's z axis is near the true vertical, wherever that is
            covariance[NORMAL, UP] = covariance[UP, NORMAL] = covariance[UP, UP] / GRAVITY_M_S2
        covariance[FORWARD, FORWARD] = _unknown_forward(up)
        sizes = {"speed": VELOCITY, "rate": RATE_BIAS, "force": FORCE_BIAS, "lever": LEVER}
        for name, part in sizes.items():
            covariance[part, part] = _FIRST[name] ** 2 * _EYE
        if mounting:
            for part, axis in ((FORWARD, mounting.forward), (NORMAL, mounting.normal)):
                mean[part], covariance[part, part] = axis, mounting.sigma**2 * across(axis)
        past = np.array([(step.time, *step.rate, 0.0, 0.0, 0.0)])
        return cls(mean, covariance, past, step.time, bool(mounting))

    def with_rate_bias(self, bias: Array) -> "Attitude":
        """For a first one, from what was measured at a halt."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[RATE_BIAS], covariance[RATE_BIAS, RATE_BIAS] = bias, _RESTED_RAD_S**2 * _EYE
        return self._replace(mean=mean, covariance=covariance)

    def without_forward(self) -> "Attitude":
        """As if that axis had not been given."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[FORWARD] = covariance[FORWARD] = covariance[:, FORWARD] = 0.0
        covariance[FORWARD, FORWARD] = _unknown_forward(unit(mean[NORMAL]))
        return Attitude(mean, covariance, self.past, self.time)

    @property
    def is_tipped(self) -> bool:
        return bool(self.mean[UP].dot(self.mean[NORMAL]) < UPRIGHT * GRAVITY_M_S2)

    @property
    def axes(self) -> Array:
        """(3, 3): forwards, left and up of the vehicle, as rows."""
        return axes_of(self.mean[FORWARD], self.mean[NORMAL])

    def variance(self, slopes: Array) -> float:
        return float(slopes.dot(self.covariance).dot(slopes))

    def predicted(self, step: Increment) -> "Attitude":
        dt, old = step.seconds, self.mean
        rate, mean, change = step.rate - old[RATE_BIAS], old.copy(), _IDENTITY.copy()
        half, old_up, old_velocity = rotation(-0.5 * dt * rate), old[UP], old[VELOCITY]
        whole = half.dot(half)
        vertical = unit(whole.dot(old_up))
        mean[UP] = up = GRAVITY_M_S2 * vertical
        pushed = half.dot(step.force - old[FORCE_BIAS]) - up
        mean[VELOCITY] = velocity = whole.dot(old_velocity) + dt * pushed
        turning, spin = np.concatenate((skew(up), skew(velocity))), skew(rate)
        change[UP, UP] = across(vertical).dot(whole)
        change[VELOCITY, VELOCITY], change[VELOCITY, UP] = whole, -dt * whole
        change[VELOCITY, FORCE_BIAS], change[:6, RATE_BIAS] = -dt * half, -dt * turning
        for part in (NORMAL, FORWARD)[: 1 + self.has_forward]:
            mean[part] = axis = unit(old[part])
            change[part, part] = across(axis)
        gained, way = velocity - old_velocity, dt * mean[FORWARD]
        change[DISTANCE, VELOCITY], change[DISTANCE, LEVER] = way, -way.dot(spin)
        mean[DISTANCE] += way.dot(velocity - 0.5 * gained - spin.dot(old[LEVER]))
        rising = dt / GRAVITY_M_S2
        mean[HEIGHT] += 0.5 * rising * (old_up.dot(old_velocity) + up.dot(velocity))
        change[HEIGHT, UP], change[HEIGHT, VELOCITY] = rising * old_velocity, rising * old_up

        turn_squared, noise = float(rate.dot(rate)), dt * _WANDERING
        rate_noise = _LEAST_RATE_NOISE**2 + step.rate_noise**2 + _RATE_ERROR**2 * turn_squared
        noise[:6, :6] = turning.dot(dt * rate_noise * turning.T)
        noise[VELOCITY, VELOCITY] += dt * (_LEAST_FORCE_NOISE**2 + step.force_noise**2) * _EYE
        swinging = turn_squared - float(rate.dot(vertical)) ** 2  # the antenna is some way off
        noise[HEIGHT, HEIGHT] = dt * (_BUMPS_M**2 + _FIRST["lever"] ** 2 * swinging)
        covariance = kernels.propagated(self.covariance[None], change, noise, None)[0]

        newest = step.time - 0.5 * dt, *step.rate.tolist(), *(-0.5 * gained).tolist()
        kept = self.past[self.past[:, 0].searchsorted(step.time - _PAST_S, "right") :]
        past = np.concatenate((kept, (newest,)))
        past[:, 4:] += gained
        return Attitude(mean, covariance, past, step.time, self.has_forward)

    def updated(
        self,
        residuals: Array,
        slopes: Array,
        variances: "Array | float",
        slips: bool = False,
    ) -> "Attitude":
        """With ``slips``, an innovation beyond the gate widens the velocity, and spares the
        rest."""
        covariances, surprise = self.covariance[None], 0.0
        if slips:
            spreads = kernels.projected(covariances, slopes, None)[1]
            diagonals(spreads)[:] += variances
            surprise = kernels.normalised_squares(residuals[None], spreads).item()
        if surprise > SURPRISE:
            covariances, miss = covariances.copy(), residuals.dot(slopes[:, VELOCITY])
            covariances[0, VELOCITY, VELOCITY] += miss[:, None] * miss
        _, means, covariances = kernels.gaussian_posterior(
            self.mean[None], covariances, residuals[None], slopes, variances, None, None
        )
        surprise = max(self.surprise, surprise)
        return Attitude(means[0], covariances[0], self.past, self.time, self.has_forward, surprise)

    def then(self, time: float) -> Array:
        """A row of ``past`` for any time. Beyond its end, the acceleration goes on."""
        return np.array(self._then(time))

    def _then(self, time: float) -> list[float]:
        past, last = self.past, len(self.past) - 1
        at = last if time == self.time else min(max(int(past[:, 0].searchsorted(time)), 1), last)
        early, late = past[at - 1].tolist(), past[at].tolist()
        share = max((float(time) - early[0]) / max(late[0] - early[0], 1e-3), 0.0)
        row = [a + share * (b - a) for a, b in zip(early, late, strict=True)]
        return row if share <= 1.0 else late[:4] + row[4:]

    def _axle_velocity(self, row: list[float]) -> tuple[Vector, Vector]:
        """At a row of ``past``; and the rate."""
        mean = self.mean.tolist()
        (u, v, w), (a, b, c), (x, y, z) = mean[VELOCITY], mean[RATE_BIAS], mean[LEVER]
        _, p, q, r, du, dv, dw = row
        p, q, r = p - a, q - b, r - c
        return (u - du - q * z + r * y, v - dv - r * x + p * z, w - dw - p * y + q * x), (p, q, r)

    def axle(self, time: float, seconds: float = 0.0) -> tuple[Array, Array]:
        """The turning axle's mean velocity about that time, and its Jacobian (3, SIZE)."""
        row, slopes = self._then(time), np.zeros((3, SIZE))
        if seconds > 0.25:  # Simpson's rule
            ends = self._then(time - seconds / 2), self._then(time + seconds / 2)
            row = [(4.0 * a + b + c) / 6.0 for a, b, c in zip(row, *ends, strict=True)]
        (velocity, (p, q, r)), age_s = self._axle_velocity(row), self.time - time
        slopes.put(_OF_THE_AXLE, (1.0, 1.0, 1.0, *[age_s] * 6, r, -q, -r, p, q, -p))
        return np.array(velocity), slopes

    def acceleration(self, time: float) -> Array:
        return np.asarray((self.then(time - 0.2)[4:] - self.then(time + 0.2)[4:]) / 0.4)

    def speed(self) -> float:
        """Forwards, or until that is known its size."""
        velocity, _ = self._axle_velocity(self._then(self.time))
        if not self.has_forward:
            return math.hypot(*velocity)
        return float(sum(map(mul, self.mean[FORWARD].tolist(), velocity)))

    def speed_variance(self) -> float:
        velocity, slopes = self.axle(self.time)
        forward = self.mean[FORWARD] if self.has_forward else unit(velocity + 1e-9)
        return self.variance(forward.dot(slopes))

    def _slip_variance(self, speed: float, seconds: float) -> float:
        bend = speed * math.dist(self.past[-1, 1:4].tolist(), self.mean[RATE_BIAS].tolist())
        return (_SLIP_M_S**2 + speed**2 * (_SLIP_PER_M_S**2 + (_SLIP_S2_M * bend) ** 2)) / seconds

    def non_holonomic_update(self, seconds: float, lateral: float) -> "Attitude":
        """The vehicle moves neither upwards nor, but for ``lateral``, sideways."""
        (velocity, slopes), axes = self.axle(self.past[-1, 0]), self.axes
        (speed, aside, upwards), rows = axes.dot(velocity).tolist(), axes.dot(slopes)
        rows[1:, FORWARD] = -speed * axes[1:]
        rows[0] = 0.0  # the speed is free, so this row holds the two axes at right angles
        rows[0, FORWARD], rows[0, NORMAL] = self.mean[NORMAL], axes[0]
        residuals = np.array((-axes[0].dot(self.mean[NORMAL]), lateral - aside, -upwards))
        slip = self._slip_variance(speed, seconds) + (0.1 * lateral) ** 2
        return self.updated(residuals, rows, np.array((_SQUARE_RAD**2, slip, slip)), slips=True)

    def speed_update(self, measured: SpeedMeasurement) -> "Attitude":
        delay_s = min(max(self.mean[measured.delay], -_LONGEST_DELAY_S), _LONGEST_DELAY_S)
        time, forward = measured.time - delay_s, self.mean[FORWARD]
        velocity, slopes = self.axle(time, measured.seconds)
        ahead = float(unit(forward).dot(self.acceleration(time)))
        if not self.has_forward:
            slopes[:, FORWARD] = -measured.speed * _EYE
            variance = (
                measured.sigma**2 + measured.lateral**2 + self._slip_variance(measured.speed, 0.2)
            )
            variance += _FIRST["delay"] ** 2 * ahead**2
            residuals = measured.speed * forward - velocity
            return self.updated(residuals, slopes, variance, slips=True)._with_forward_if_known()
        row, speed = forward.dot(slopes), float(forward.dot(velocity))
        reverses = (
            not measured.is_signed
            and measured.speed > 0.0
            and speed < -2.0 * math.sqrt(abs(self.variance(row))) - 0.05
        )
        row[measured.delay] = -ahead * (abs(ahead) > _CLEAR_M_S2)
        residual = (-measured.speed if reverses else measured.speed) - speed
        return self.updated(np.array([residual]), row[None], measured.sigma**2, slips=True)

    def height_update(self, height: Height) -> "Attitude":
        """Climbing shows the pitch, which the accelerometer cannot tell from its bias."""
        mean, covariance, row = self.mean, self.covariance.copy(), _IDENTITY[HEIGHT].copy()
        age_s, climb = (
            self.time - height.time + mean[GNSS_DELAY],
            mean[UP].dot(mean[VELOCITY]) / GRAVITY_M_S2,
        )
        row[UP], row[VELOCITY] = np.array((mean[VELOCITY], mean[UP])) * -age_s / GRAVITY_M_S2
        miss = height.metres - mean[HEIGHT] + age_s * climb
        covariance[HEIGHT, HEIGHT] += height.wander**2
        if miss**2 > SURPRISE * (row.dot(covariance).dot(row) + height.sigma**2):
            covariance[HEIGHT, HEIGHT] += (10.0 * miss) ** 2
        return self._replace(covariance=covariance).updated(
            np.array([miss]), row[None], height.sigma**2
        )

    @property
    def has_lost_forward(self) -> bool:
        """Whether it has become sure of a ``FORWARD`` that can be no unit vector."""
        length, spread = (
            math.hypot(*self.mean[FORWARD]),
            np.trace(self.covariance[FORWARD, FORWARD]),
        )
        return length + 3.0 * math.sqrt(abs(spread)) < 0.8 and length < _LENGTHS[0]

    def _with_forward_if_known(self) -> "Attitude":
        forward = self.mean[FORWARD]
        length, direction = math.sqrt(forward.dot(forward)), unit(forward)
        spread = np.trace(across(direction).dot(self.covariance[FORWARD, FORWARD]))
        if not (_LENGTHS[0] < length < _LENGTHS[1] and spread < (_KNOWN_RAD * length) ** 2):
            return self
        row = np.zeros((1, SIZE))
        row[0, FORWARD] = direction
        return self.updated(np.array([1.0 - length]), row, 0.05**2)._replace(has_forward=True)

    def zero_velocity_update(self, step: Increment) -> "Attitude":
        rows = _IDENTITY[VELOCITY.start : RATE_BIAS.stop]
        residuals = np.concatenate((-self.mean[VELOCITY], step.rate - self.mean[RATE_BIAS]))
        rate = (_LEAST_RATE_NOISE**2 + step.rate_noise**2) / step.seconds
        variances = np.repeat(
            (
                0.02**2 + step.force_noise**2,
                0.002**2 + rate + residuals[3:].dot(residuals[3:]) / 4.0,
            ),
            3,
        )
        return self.updated(residuals, rows, variances, slips=True)

    def vertical_axis_update(self, step: Increment, distance_m: float) -> "Attitude":
        """A vehicle turns about its own z axis, which on average is upright."""
        normal, bias, rates = self.mean[NORMAL], self.mean[RATE_BIAS], self.past[:, 1:4]
        rate, level, rows = step.rate - bias, across(unit(normal)), np.zeros((6, SIZE))
        rows[3:, NORMAL] = level
        if abs(turn := float(rate.dot(normal))) > _TURNING_RAD_S:
            recent = rates[self.past[:, 0].searchsorted(self.time - _TURN_LASTS_S, "right") :]
            lasting = (np.add.reduce(recent) / len(recent) - bias).dot(normal)
            rows[:3, NORMAL] = turn * level * (abs(lasting) > _TURNING_RAD_S)
        residuals = np.concatenate((level.dot(rate), level.dot(self.mean[UP]) / GRAVITY_M_S2))
        swings = (rates - np.add.reduce(rates) / len(rates)).dot(level).ravel()
        rocking = float(swings.dot(swings)) / len(rates)
        wobble = (_GROUND_RAD**2 + step.rate_noise**2 + _ROCKING_S * rocking) / step.seconds
        slope = _LEVEL_RAD**2 * _LEVEL_M / (distance_m + 1e-6)
        return self.updated(residuals, rows, np.array([wobble] * 3 + [slope] * 3))

    def turned_round(self) -> "Attitude":
        signs = np.ones(SIZE)
        signs[FORWARD] = -1.0
        return self._replace(
            mean=signs * self.mean, covariance=signs[:, None] * self.covariance * signs
        )

    def placed(self) -> "Attitude":
        """After a GNSS update of the mixture, the distance's error starts from zero again."""
        covariance = self.covariance.copy()
        covariance[DISTANCE] = covariance[:, DISTANCE] = 0.0
        return self._replace(covariance=covariance)
