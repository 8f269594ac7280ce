"""A further odometry as an aiding sensor: how far it has moved and turned since its last update.

The vehicle's motion since then is three states (``vehicle.relative``). What an update leaves of
them is the last pose's jitter, which the next increment has again with the other sign.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened, with_states_replaced
from gsf_localization.measurements import Array
from gsf_localization.models.aids.aid import (
    OUTLIER,
    Aid,
    Branches,
    Constant,
    Context,
    Linear,
    Mode,
    constant_of,
)
from gsf_localization.models.aids.odometry.comparison import (
    Reference,
    SourceInterval,
    WheelComparison,
)
from gsf_localization.models.aids.slips import slip_modes
from gsf_localization.models.extra_states import SensorConstant, SensorMotion, States, columns_of
from gsf_localization.models.state import (
    BY_IMU,
    EAST,
    FIRST_OFFSET_FLAG,
    GNSS_ONLY,
    NORTH,
    SCALE,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle import relative
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.source_path import SourcePath
from gsf_localization.models.vehicle.wheels import STALE_S
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import Motion

SLIDING, UNPROVEN = "it slides", "its mounting and scale are not yet known"
SLIDES = "its way disagrees with the wheels', as in a long aisle, and only its turns are used"
WHEELS_SLIP = "it shows that the wheels slip or are stuck, and is used in their place"
MIRRORED = "it turns the wrong way, as in a frame with z down, and is corrected"
_INTERVAL_S = 0.45
"""Between updates, which is the filter's longest step. The poses between them are in the sum."""
_SIGMAS = {"scale": 0.03, "yaw": 0.04, "curvature": 0.001, "delay": 0.1, "x": 0.3, "y": 0.3}
"""Beyond the fit to the wheels: of a lidar's scale and mounting, of its drift in rad/m, of its
stamps, and of a place on a robot that is not given."""
_GIVEN_M = 0.03
"""Of a place that is given."""
_SCALE_NOISE = 5e-4
"""Per root metre: 0.5 % in 100 m, as the surroundings change."""
_REFITTED = 0.2
"""The states follow the fit to the wheels once that differs by this share, or in rad."""
_CREEP_M = 0.003
"""Per root second, whether the vehicle moves or not."""
_ROCKING_RAD = 0.01
"""Moves the sensor against the antenna, by their difference in height."""
_UNUSED = 1e6
"""The variance of a value that is not to count."""
_OUTLIER_LOG_CHANCE, _OUTLIER_M, _OUTLIER_RAD = -6.0, 0.1, 0.03
"""That an increment is false, by a failed match or a small loop closure; and its least size."""
_SURPRISE = 5.0
"""What is left after an update is jitter only if it is within this many sigmas of that."""
_BOTH_LOG_ODDS = -10.0
"""For each update in a disagreement, against the mixands that trust both sensors."""
_CONFIRMED_LOG_ODDS = -2.0
"""For each update in which it confirms the wheels, against the mixands that distrust them."""
_SHORTEST_SLIDE_S = 2.0
"""As for a fault of the wheels, so that time alone favours neither."""
_NAMED_S = 1.0
"""A shorter disagreement is a jolt."""


class OdometryAid(Aid[Motion]):
    quantity, may_repeat, sees_the_ground = "odometry", True, True

    def __init__(self, source: str, number: int, saved: Mapping[str, float]) -> None:
        super().__init__(source, number, saved)
        self.comparison = WheelComparison()
        self._path: SourcePath | None = None
        self._wheels: tuple[complex, float] = (0j, 0.0)
        self._twist = 0.0, 0.0
        """At the last update: the source's path, the integrals of the wheels and the yaw rate, and
        the heaviest mixand's speed and turn rate."""
        self._increment: tuple[complex, float, complex, float] | None = None
        """The way and the angle since then, and how much more they would be a second later."""
        self._jitter, self._arm = (0.0, 0.0), 0j
        self._predicted = np.zeros(3)
        """The heaviest mixand's motion states before the update."""

    @property
    def _sliding_flag(self) -> int:
        return FIRST_OFFSET_FLAG << self.number

    @property
    def _motion(self) -> list[SensorMotion]:
        return [SensorMotion(self.number, quantity) for quantity in relative.QUANTITIES]

    def _constant(self, quantity: str) -> SensorConstant:
        return SensorConstant(self.number, quantity)

    def is_due(self, measurement: Motion, odometry: DeadReckoner) -> bool:
        is_new = odometry.others.paths[self.source].last is measurement
        return is_new and measurement.time - self.time >= _INTERVAL_S

    def gives_heading(self, settings: Settings) -> bool:
        return self.comparison.fit.is_known

    def states(self, measurement: Motion, context: Context) -> States:
        mount, sigmas = context.settings.mount(self.source), dict(_SIGMAS)
        sigmas |= dict.fromkeys("xy", _GIVEN_M) if mount.x or mount.y or mount.z else {}
        constants = self.restored_sigmas(sigmas)
        return {**dict.fromkeys(self._motion, (0.0, math.inf)), **constants}

    def prepare(self, prior: Mixture, measurement: Motion, context: Context) -> Mixture:
        prior, odometry = super().prepare(prior, measurement, context), context.odometry
        mount, antenna = context.settings.mount(self.source), context.antenna
        path, last = odometry.others.paths[self.source], self._path
        lead, (old_speed, old_rate) = prior.means[prior.leader], self._twist
        self._twist = float(lead[SPEED]), float(lead[TURN_RATE])
        self._arm = complex(mount.x - antenna.x, mount.y - antenna.y)
        rocking_m = _ROCKING_RAD * abs(mount.z - antenna.z) * (not odometry.step.at_rest)
        self._jitter = math.hypot(path.jitter[0], rocking_m), path.jitter[1]
        old_wheels, self._path, self._increment = self._wheels, path, None
        self._predicted = lead[columns_of(prior, self._motion)]
        self._wheels = odometry.wheels.distance_at(self.time), odometry.angle
        if last is None or last.stretch != path.stretch:
            return prior
        way = (path.place - last.place) * cmath.exp(-1j * last.angle)
        velocity = sum(one.velocity for one in path.twists) / max(len(path.twists), 1) + 0j
        angle, had_parted = path.angle - last.angle, self.comparison.disagreement_s
        if reference := self._reference(prior, old_wheels, context):
            self.comparison = self.comparison.with_turn(angle, reference, self.seconds)
        if self.comparison.is_mirrored:
            way, velocity, angle = way.conjugate(), velocity.conjugate(), -angle
        mounted, turn = cmath.exp(1j * mount.yaw), cmath.exp(1j * angle)
        way *= mounted * math.cos(context.tilt().pitch)
        middle = (way - (turn - 1.0) * complex(mount.x, mount.y)) * cmath.exp(-0.5j * angle)
        now = SourceInterval(
            self.seconds, middle, angle, mounted * velocity, path.jitter[0], measurement.sigma
        )
        self.comparison = comparison = (
            self.comparison.after(now, reference)
            if reference
            else self.comparison.without_wheels(now)
        )
        if not comparison.fit.is_known:
            return self._rejoined(prior) if had_parted else prior
        speed, rate = self._twist
        self._increment = way, angle, speed * turn - old_speed, rate - old_rate
        prior = self._with_drift(self._refitted(prior), now)
        if comparison.disagreement_s:
            return self._parted(prior)
        return self._rejoined(prior) if had_parted else prior

    def _reference(
        self, prior: Mixture, old: tuple[complex, float], context: Context
    ) -> Reference | None:
        odometry, lead = context.odometry, prior.leader
        wheels, belief, scale = (
            odometry.wheels,
            prior.beliefs[lead],
            float(prior.means[lead, SCALE]),
        )
        if wheels.is_overdue(self.time) or math.isnan(abs(old[0])):
            return None
        has_accelerometer = odometry.imu and odometry.imu.sound(self.time)
        return Reference(
            way=scale * (self._wheels[0] - old[0]),
            angle=self._wheels[1] - old[1]
            if odometry.step.turn and not belief & YAW_WRONG
            else None,
            may_skid=not belief & BY_IMU,
            velocity=scale * wheels.recent_velocity(self.time),
            rate=self._twist[1],
            gained_m_s=odometry.imu.gained_m_s if odometry.imu and has_accelerometer else None,
            is_trusted=not belief & SPEED_WRONG,
        )

    def _refitted(self, prior: Mixture) -> Mixture:
        scale, yaw = columns_of(prior, map(self._constant, ("scale", "yaw")))
        factor, lead = self.comparison.fit.factor, prior.means[prior.leader]
        if abs(factor / cmath.rect(1.0 + lead[scale], lead[yaw]) - 1.0) < _REFITTED:
            return prior
        return prior.with_states_reset(
            {
                scale: (abs(factor) - 1.0, 2.0 * _SIGMAS["scale"] * abs(factor)),
                yaw: (cmath.phase(factor), 2.0 * _SIGMAS["yaw"]),
            }
        )

    def _with_drift(self, prior: Mixture, now: SourceInterval) -> Mixture:
        distance_m, (along, around) = (
            abs(now.way * self.comparison.fit.factor),
            self.comparison.variances,
        )
        flat = along * distance_m + _CREEP_M**2 * now.seconds
        variances = np.array((flat, flat, around * now.turning, _SCALE_NOISE**2 * distance_m))
        return widened(
            prior, columns_of(prior, [*self._motion, self._constant("scale")]), variances
        )

    def _trusts_both(self, mixture: Mixture) -> Array:
        return np.asarray(mixture.beliefs & (SPEED_WRONG | GNSS_ONLY | self._sliding_flag) == 0)

    def _rejoined(self, prior: Mixture) -> Mixture:
        """Both are trusted again. An accelerometer has seen the end, as it did the start."""
        is_sliding = prior.beliefs & self._sliding_flag > 0
        odds = self.comparison.sliding_log_odds if self.comparison.past else 0.0
        cleared = self._sliding_flag | SPEED_WRONG * self.comparison.agrees
        return prior.reweighted(odds * is_sliding).with_beliefs(prior.beliefs & ~cleared)

    def _parted(self, prior: Mixture) -> Mixture:
        """A mixand that trusts both becomes one for each."""
        both, comparison = self._trusts_both(prior), self.comparison
        if not (both[prior.leader] or comparison.disagreement_s == self.seconds):
            return prior
        odds, gap_m_s = comparison.sliding_log_odds, comparison.gap_m_s
        parents = prior.take(both).reweighted(-np.logaddexp(0.0, odds))
        sliding = parents.with_beliefs(parents.beliefs | self._sliding_flag).reweighted(odds)
        slipping = widened(parents, [SPEED], np.array(gap_m_s**2))
        slipping = relative.with_unseen_motion(
            slipping, [EAST, NORTH], np.array((2.0 * gap_m_s * self.seconds) ** 2)
        )
        return prior.take(~both).joined(
            sliding, slipping.with_beliefs(parents.beliefs | SPEED_WRONG)
        )

    def linearise(self, mixture: Mixture, measurement: Motion, context: Context) -> Linear:
        """(1 + scale) exp(i yaw) way + delay change = d + (exp(i phi) - 1) arm, and likewise the
        angle less curvature times the way's length."""
        means, count = mixture.means, len(mixture)
        if self._increment is None:
            return Linear(np.zeros((count, 3)), np.zeros((3, means.shape[1])), 1.0)
        way, angle, change, turn_change = self._increment
        ahead, aside, phi = columns_of(mixture, self._motion)
        scale, yaw, curvature, delay, x, y = columns_of(mixture, map(self._constant, _SIGMAS))
        turn, mounted = np.exp(1j * means[:, phi]), way * np.exp(1j * means[:, yaw])
        arm, measured = (
            self._arm + means[:, x] + 1j * means[:, y],
            (1.0 + means[:, scale]) * mounted,
        )
        residuals = measured + means[:, delay] * change - (turn - 1.0) * arm
        residuals -= means[:, ahead] + 1j * means[:, aside]
        turned = (
            angle + means[:, delay] * turn_change - means[:, curvature] * abs(way) - means[:, phi]
        )
        slopes, turns = np.zeros(means.shape, complex), np.zeros(means.shape)
        slopes[:, ahead], slopes[:, aside], slopes[:, phi] = 1.0, 1j, 1j * turn * arm
        slopes[:, x], slopes[:, y], slopes[:, delay] = turn - 1.0, 1j * (turn - 1.0), -change
        slopes[:, scale], slopes[:, yaw] = -mounted, -1j * measured
        turns[:, phi], turns[:, curvature], turns[:, delay] = 1.0, abs(way), -turn_change
        variances = np.empty((count, 3))
        variances[:, :2] = self._jitter[0] ** 2
        variances[mixture.beliefs & self._sliding_flag > 0, :2] = _UNUSED
        variances[:, 2] = self._jitter[1] ** 2 if self._path and self._path.has_yaw else _UNUSED
        return Linear(
            np.stack((residuals.real, residuals.imag, turned), axis=1),
            np.stack((slopes.real, slopes.imag, turns), axis=1),
            variances,
        )

    def modes(self, surprised: Mixture, measurement: Motion, context: Context) -> list[Mode]:
        residuals, _, variances = self.linearise(surprised, measurement, context)
        sizes = residuals**2 + variances + np.array((_OUTLIER_M, _OUTLIER_M, _OUTLIER_RAD)) ** 2
        outlier = surprised.reweighted(_OUTLIER_LOG_CHANCE - 0.5 * np.log(sizes).sum(axis=1))
        return [Mode(OUTLIER, outlier), *slip_modes(surprised, self.seconds, context)]

    def complete(self, branches: Branches, measurement: Motion, context: Context) -> Mixture:
        """In a disagreement each sensor fits those who follow it, which is no evidence."""
        posterior, disagreement_s = branches.posterior, self.comparison.disagreement_s
        if disagreement_s:
            logs = _BOTH_LOG_ODDS * self._trusts_both(posterior)
            lasting = self.seconds / (_SHORTEST_SLIDE_S + disagreement_s)
            logs -= lasting * (posterior.beliefs & self._sliding_flag > 0)
            branches = branches._replace(log_likelihoods=logs)
        elif self.comparison.agrees:
            against = _CONFIRMED_LOG_ODDS * (posterior.beliefs & SPEED_WRONG > 0)
            branches = branches._replace(log_likelihoods=branches.log_likelihoods + against)
        posterior = super().complete(branches, measurement, context)
        motion = posterior.means[posterior.leader, columns_of(posterior, self._motion)]
        ahead, aside, angle = (motion - self._predicted).tolist()
        swing = 1j * angle * complex(context.antenna.x, context.antenna.y)
        self.unseen_motion = complex(ahead, aside) * cmath.exp(-1j * motion[2]) - swing, angle
        return self._rebased(posterior, measurement, context)

    def _rebased(self, posterior: Mixture, measurement: Motion, context: Context) -> Mixture:
        """The motion since this pose is minus the residual, where the pose has been used."""
        columns = columns_of(posterior, self._motion)
        sigmas = np.array((self._jitter[0], *self._jitter))
        if self._increment is None:
            return posterior.with_states_reset(
                {at: (0.0, sigma) for at, sigma in zip(columns, sigmas, strict=True)}
            )
        residuals, jacobians, variances = self.linearise(posterior, measurement, context)
        is_used = (np.abs(residuals) < _SURPRISE * sigmas) & (variances < _UNUSED)
        is_used &= (posterior.beliefs != GNSS_ONLY)[:, None]
        is_used[:, :2] = is_used[:, :2].all(axis=1, keepdims=True)
        cos, sin = math.cos(self._increment[1]), math.sin(self._increment[1])
        back = np.array(((cos, sin, 0.0), (-sin, cos, 0.0), (0.0, 0.0, 1.0))) * is_used[:, :, None]
        values = -(back @ residuals[:, :, None])[:, :, 0]
        rebased = with_states_replaced(
            posterior, slice(columns[0], columns[-1] + 1), values, back @ jacobians
        )
        return widened(rebased, columns, sigmas**2 * ~is_used)

    def learn(
        self, posterior: Mixture, mode: str, measurement: Motion, context: Context
    ) -> tuple[Mixture, str]:
        is_sliding = posterior.beliefs[posterior.leader] & self._sliding_flag
        if (
            self.comparison.disagreement_s > _SHORTEST_SLIDE_S
            and not context.odometry.step.in_outage
        ):
            self.comparison = self.comparison._replace(verdict=1 if is_sliding else -1)
        if is_sliding:
            return posterior, SLIDING
        if not self.comparison.fit.is_known:
            return posterior, UNPROVEN
        return super().learn(posterior, mode, measurement, context)

    def faults(self, mixture: Mixture, time: float) -> tuple[str, ...]:
        if self.comparison.disagreement_s < _NAMED_S or time - self.time > STALE_S:
            return ()
        return (SLIDES if mixture.beliefs[mixture.leader] & self._sliding_flag else WHEELS_SLIP,)

    def remarks(self, mixture: Mixture) -> tuple[str, ...]:
        return (MIRRORED,) * self.comparison.is_mirrored

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        x, y, yaw, delay = (
            constant_of(mixture, self._constant(name)) for name in ("x", "y", "yaw", "delay")
        )
        return {"x": x, "y": y, "yaw": yaw, "time_offset": Constant(-delay.value, delay.sigma)}

    def to_save(self, mixture: Mixture, context: Context) -> dict[str, float]:
        return self.learnt_constants(mixture, _SIGMAS) if self.comparison.fit.is_known else {}
