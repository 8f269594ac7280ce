"""A pose source as an aiding sensor. It places its frame while GNSS is good, and then the vehicle.

A pose that jumps while the vehicle does not has relocalized, and is left out. If it stays there, it
is followed after a while: either the frame has moved on the Earth, or the vehicle has.
"""

import math
from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.geodesy import ecef_to_degrees, wrap
from gsf_localization.measurements import Array
from gsf_localization.models.aids.aid import (
    FAILED,
    OUTLIER,
    Aid,
    Branches,
    Constant,
    Context,
    Linear,
    Mode,
    constant_of,
)
from gsf_localization.models.aids.pose.frame import Frame
from gsf_localization.models.aids.pose.survey import Survey
from gsf_localization.models.aids.slips import slip_modes
from gsf_localization.models.aids.update import innovations
from gsf_localization.models.anchor import yaw_from_east
from gsf_localization.models.extra_states import SensorConstant, SensorError, States, columns_of
from gsf_localization.models.state import (
    EAST,
    FIRST_FAILED_FLAG,
    GNSS_ONLY,
    HEADING,
    MOVED,
    NORTH,
    SPEED,
    TURN_RATE,
    UP,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import FramePose

RELOCALIZED = "its pose has jumped and the vehicle has not, so it is left out for now"
BASE_MOVED = "GNSS has moved against its saved frame, as with another base: the output is corrected"
_INTERVAL_S, _INTERVAL_ALONE_S = 0.45, 0.19
"""Between updates: beside an odometer, and without one. The poses between share their errors."""
_SIGMAS = {"x": 0.25, "y": 0.25, "yaw": 0.02, "delay": 0.1}
"""Of its place against the antenna's, of which either may be wrong; of its yaw; of its stamps."""
_ERRORS = np.array((0.04, 0.04, 0.008))
"""m and rad: the lasting error of a localization on a grid of 5 cm."""
_WHITE_SHARE, _STATED_SHARE, _MOST_FACTOR = 0.5, 0.3, 30.0
"""Its white noise over that. Particle filters state about three times their error, so a stated
sigma counts by this share, and in full as it grows. No error is taken for more than this factor."""
_LASTING_S, _LASTING_M, _LASTING_RAD = 30.0, 5.0, 2.0
"""The error lasts for this time at rest, or this distance, or this turn: until the view changes."""
_USUAL_SIGMA_S = 60.0
"""A stated sigma that has lasted this long is the source's usual one."""
_NOISE_GAIN, _MOST_SQUARE = 0.03, 9.0
"""Of the learnt factor on the variances, for each update; and the most that one counts."""
_FREE = np.array((300.0, 300.0, 10.0))
"""The sigmas of a pose that is not known at all."""
_STEP_LOG_CHANCE, _STEP_FACTOR = -4.0, 5.0
"""That its error steps by this many sigmas, as when a scan matches better."""
_OUTLIER_LOG_CHANCE, _FAILED_LOG_CHANCE = -7.0, -7.5
"""That one pose is false, or all from here on. The next pose tells the two apart."""
_FALSE_SIZES = np.array((0.5, 0.5, 0.05))
"""m and rad: the least size of a false pose's error."""
_FAILED_LOG_RATE, _MOST_LOG_ODDS, _LESSER_LOG_ODDS = -0.35, 8.0, -2.0
"""Per second, so a jump is held off for as long as the source has agreed before, up to 23 s. The
last is of the less likely of the two: that the frame has moved, and that the vehicle has."""
_WITH_THE_TRACK_LOG_DENSITY = 5.0
"""Of a frame that follows a relocation of the track: a little less than that of a fitting pose."""
_SETTLING_S, _UNCONFIRMED_M = 5.0, 20.0
"""A frame rests on a receiver's first fixes for this time; and a survey's yaw is unconfirmed for
this distance. The track may yet be corrected, and the frame with it."""
_NEW_FRAME_LOG_DENSITY, _FROM_ZERO_LOG_DENSITY = -10.0, -1.0
"""That the frame is not the surveyed one: one run in ten, anywhere within 30 m. But a SLAM whose
first pose is its origin may well have begun a new map."""
_ZERO = 0.03
"""m and rad."""
_KNOWN_RAD = 0.1
"""A frame whose yaw is less certain has no useful place on the Earth."""
_LEAST_SURVEY = 0.03, 0.001
"""m and rad: a survey is no better than this."""
_RECENT_S = 3.0
"""After this, the source is silent."""


class PoseAid(Aid[FramePose]):
    quantity, sees_the_ground = "pose", True

    def __init__(self, source: str, number: int, saved: Mapping[str, float]) -> None:
        super().__init__(source, number, saved)
        self.frame = Frame(number)
        self.z = self.rise_m = 0.0
        """The height of ``base_link`` in the frame at the last pose, and that less its altitude."""
        self._first: tuple[float, float] | None = None
        """The time of the first pose, and the distance driven until then."""
        self._survey: Survey | None = None
        self._distance_m, self._agreement_s, self._jump = 0.0, 0.0, np.zeros(3)
        self._factor, self._usual_sigma, self._sigmas = 1.0, math.inf, _ERRORS
        self._square = 0.0

    @property
    def failed_flag(self) -> int:
        return FIRST_FAILED_FLAG << self.number

    @property
    def _errors(self) -> list[SensorError]:
        return [SensorError(self.number, f"{axis} error") for axis in ("east", "north", "yaw")]

    def constant_columns(self, mixture: Mixture) -> list[int]:
        """x, y, yaw and delay."""
        return columns_of(mixture, (SensorConstant(self.number, name) for name in _SIGMAS))

    def is_in(self, mixture: Mixture) -> bool:
        return self.frame.names[0] in mixture.extras

    def is_due(self, measurement: FramePose, odometry: DeadReckoner) -> bool:
        has_speed = odometry.step.has_speed
        return measurement.time - self.time >= (_INTERVAL_S if has_speed else _INTERVAL_ALONE_S)

    def gives_heading(self, settings: Settings) -> bool:
        return True

    def states(self, measurement: FramePose, context: Context) -> States:
        """A survey holds for the mounting that it was made with."""
        if self._first is None:
            self._survey = Survey.of(self.source, self.saved, context.settings)
        constants = self.restored_sigmas(_SIGMAS, 0.05 if self._survey else 0.5)
        shifts = self.frame.shift_names if self._survey else []
        states: States = dict.fromkeys((*self.frame.names, *shifts), (0.0, math.inf))
        turn, moved_m = context.odometry.step.turn, context.distance_m - self._distance_m
        per_s = 1.0 / _LASTING_S + moved_m / max(self.seconds, 1e-3) / _LASTING_M
        per_s += abs(turn.rate) / _LASTING_RAD if turn else 0.0
        for name, sigma in zip(self._errors, self._sigmas.tolist(), strict=True):
            states[name] = sigma, 1.0 / per_s
        return states | constants

    def _resize(self, stated: float, seconds: float) -> None:
        usual = self._usual_sigma * math.exp(min(seconds, _USUAL_SIGMA_S) / _USUAL_SIGMA_S)
        self._usual_sigma = usual = min(usual, stated or math.inf)
        factor = max(_STATED_SHARE * stated / _ERRORS[0], stated / usual, math.sqrt(self._factor))
        self._sigmas = _ERRORS * min(factor, _MOST_FACTOR)

    def prepare(self, prior: Mixture, measurement: FramePose, context: Context) -> Mixture:
        self._resize(measurement.sigma, measurement.time - self.time)
        prior = super().prepare(prior, measurement, context)
        self._distance_m, point = context.distance_m, complex(measurement.x, measurement.y)
        if self._first is None:
            self._first = self.time, context.distance_m
            if self._survey is None:
                self.frame = Frame(self.number, point)
                return self._with_new_frame(prior, measurement, context)
            self.frame, prior = self.frame.as_surveyed(self._survey, prior, context.plane)
        self.frame, prior = self.frame.at(point, prior)
        linear = self.linearise(prior, measurement, context)
        squares = innovations(prior, linear)[1]
        self._square = float(squares[prior.leader])
        failed = prior.beliefs & self.failed_flag > 0
        if not failed[prior.leader]:
            self._jump = linear.residuals[prior.leader]
        is_nearer = np.hypot.reduce(linear.residuals, 1) < 0.5 * math.hypot(*self._jump)
        if not (back := failed & is_nearer & (squares < self.gate**2)).any():
            return prior
        prior = prior.reweighted(math.log(0.5) * back)
        return prior.joined(prior.take(back).with_beliefs(prior.beliefs[back] & ~self.failed_flag))

    def linearise(self, mixture: Mixture, measurement: FramePose, context: Context) -> Linear:
        """A = position + (arm - delay v) exp(i heading) + error, since a is the measured point."""
        means, mount, antenna = mixture.means, context.settings.mount(self.source), context.antenna
        (east, north, yaw), errors = (
            columns_of(mixture, one) for one in (self.frame.names, self._errors)
        )
        (x, y, mounted, delay), along = (
            self.constant_columns(mixture),
            np.exp(1j * means[:, HEADING]),
        )
        given = complex(mount.x - antenna.x, mount.y - antenna.y)
        if antenna.z != mount.z:
            tilt = context.tilt()
            given += (mount.z - antenna.z) * complex(math.sin(tilt.pitch), -math.sin(tilt.roll))
        arm = (given + means[:, x] + 1j * means[:, y] - means[:, delay] * means[:, SPEED]) * along
        residuals = means[:, east] - means[:, EAST] - means[:, errors[0]] - arm
        residuals += 1j * (means[:, north] - means[:, NORTH] - means[:, errors[1]])
        turned = measurement.yaw - mount.yaw + means[:, yaw] + means[:, delay] * means[:, TURN_RATE]
        turned -= means[:, [HEADING, mounted, errors[2]]].sum(axis=1)
        slopes, turns = np.zeros(means.shape, complex), np.zeros(means.shape)
        slopes[:, [EAST, errors[0], east]] = 1.0, 1.0, -1.0
        slopes[:, [NORTH, errors[1], north]] = 1j, 1j, -1j
        slopes[:, HEADING], slopes[:, x], slopes[:, y] = 1j * arm, along, 1j * along
        slopes[:, delay], slopes[:, SPEED] = -means[:, SPEED] * along, -means[:, delay] * along
        turns[:, [HEADING, mounted, errors[2], yaw]] = 1.0, 1.0, 1.0, -1.0
        turns[:, delay], turns[:, TURN_RATE] = -means[:, TURN_RATE], -means[:, delay]
        return Linear(
            np.stack((residuals.real, residuals.imag, wrap(turned)), axis=1),
            np.stack((slopes.real, slopes.imag, turns), axis=1),
            (_WHITE_SHARE * self._sigmas) ** 2,
        )

    def _freed(self, mixture: Mixture, states: list[int], sign: float, residuals: Array) -> Mixture:
        """With a pose that is unknown, and centred where it fits. Its density is made up for."""
        means = mixture.means[:, states] + sign * residuals
        free = {at: (means[:, index], _FREE[index]) for index, at in enumerate(states)}
        return mixture.with_states_reset(free).reweighted(float(np.log(_FREE).sum()))

    def _with_new_frame(
        self, mixture: Mixture, measurement: FramePose, context: Context
    ) -> Mixture:
        residuals = self.linearise(mixture, measurement, context).residuals
        freed = self._freed(mixture, columns_of(mixture, self.frame.names), -1.0, residuals)
        return self.frame.without_survey(freed)

    def surprises(self, test_ratios: Array) -> Array:
        """The first pose in a surveyed frame branches every mixand."""
        return np.asarray((test_ratios > 1.0) | bool(self._survey and self.seconds == math.inf))

    def modes(self, surprised: Mixture, measurement: FramePose, context: Context) -> list[Mode]:
        new_frame = self._with_new_frame(surprised, measurement, context)
        if self.seconds == math.inf:
            is_zero = math.hypot(measurement.x, measurement.y, measurement.yaw) < _ZERO
            log_density = _FROM_ZERO_LOG_DENSITY if is_zero else _NEW_FRAME_LOG_DENSITY
            return [Mode("new frame", new_frame.reweighted(log_density))] * context.has_had_gnss
        residuals = self.linearise(surprised, measurement, context).residuals
        false = -0.5 * np.log(residuals**2 + _FALSE_SIZES**2).sum(axis=1)
        held = min(1.0 - _FAILED_LOG_RATE * self._agreement_s, _MOST_LOG_ODDS)
        following = false + _FAILED_LOG_CHANCE - held
        is_placed = bool(self._survey) and context.odometry.step.in_outage
        frame_logs = np.where(
            self._follows_the_track(surprised, residuals, context),
            _WITH_THE_TRACK_LOG_DENSITY,
            following + _LESSER_LOG_ODDS * is_placed,
        )
        moved = self._freed(surprised, [EAST, NORTH, HEADING], 1.0, residuals)
        failed = surprised.with_beliefs(surprised.beliefs | self.failed_flag)
        steps = (_STEP_FACTOR * self._sigmas) ** 2
        stepped = widened(surprised, columns_of(surprised, self._errors), steps)
        return [
            Mode(OUTLIER, surprised.reweighted(false + _OUTLIER_LOG_CHANCE)),
            Mode(FAILED, failed.reweighted(false + _FAILED_LOG_CHANCE)),
            Mode("step", stepped.reweighted(_STEP_LOG_CHANCE)),
            Mode("frame moved", new_frame.reweighted(frame_logs)),
            Mode("vehicle moved", moved.reweighted(following + _LESSER_LOG_ODDS * (not is_placed))),
            *slip_modes(surprised, self.seconds, context),
        ]

    def _follows_the_track(self, mixture: Mixture, residuals: Array, context: Context) -> Array:
        """(N,): GNSS has put the mixand elsewhere, which a pose can say nothing against."""
        assert self._first
        is_unconfirmed = bool(self._survey) and context.distance_m - self._first[1] < _UNCONFIRMED_M
        is_turned = (mixture.beliefs & YAW_WRONG > 0) & (np.abs(residuals[:, 2]) > 3.0 * _KNOWN_RAD)
        is_young = self.time - self._first[0] < _SETTLING_S
        follows = (mixture.beliefs & MOVED > 0) | is_young | (is_turned & is_unconfirmed)
        has_jumped_itself = self._square > self.gate**2 and not follows[mixture.leader]
        return np.asarray(follows & (not has_jumped_itself) & (not context.odometry.step.in_outage))

    def complete(self, branches: Branches, measurement: FramePose, context: Context) -> Mixture:
        """A source that has relocalized fits those who follow it, which is no evidence for them."""
        posterior, logs = branches.posterior, branches.log_likelihoods
        has_failed = (posterior.beliefs & self.failed_flag > 0) & (branches.modes != FAILED)
        trusting = ~has_failed & (posterior.beliefs != GNSS_ONLY)
        if self.seconds == math.inf:
            return self.unbounded(branches)
        if (fitting := trusting & (branches.modes == "")).any():
            trusting = fitting  # or those who took the last pose for an outlier would share in it
        if has_failed.any():
            weights = posterior.log_weights[trusting]
            mean = (
                np.logaddexp.reduce(weights + logs[trusting]) - np.logaddexp.reduce(weights)
                if trusting.any()
                else 0.0
            )
            logs = np.where(has_failed, mean + _FAILED_LOG_RATE * min(self.seconds, 1.0), logs)
        return super().complete(branches._replace(log_likelihoods=logs), measurement, context)

    def learn(
        self, posterior: Mixture, mode: str, measurement: FramePose, context: Context
    ) -> tuple[Mixture, str]:
        lead = posterior.leader
        if posterior.beliefs[lead] & self.failed_flag or mode == OUTLIER:
            return posterior, OUTLIER
        self._agreement_s += min(self.seconds, 1.0)
        square = min(self._square / 3.0, _MOST_SQUARE) if mode in ("", "step") else 1.0
        self._factor = min(
            max(self._factor * (1.0 + _NOISE_GAIN * (square - 1.0)), 1.0), _MOST_FACTOR**2
        )
        self.z = measurement.z - context.settings.mount(self.source).z
        self.rise_m = self.z - (
            context.plane.height + posterior.means[lead, UP] - context.antenna.z
        )
        return posterior, ""

    def is_recent(self, time: float) -> bool:
        return time - self.time < _RECENT_S

    def faults(self, mixture: Mixture, time: float) -> tuple[str, ...]:
        has_failed = mixture.beliefs[mixture.leader] & self.failed_flag
        return (RELOCALIZED,) if has_failed and self.is_recent(time) else ()

    def remarks(self, mixture: Mixture) -> tuple[str, ...]:
        return (BASE_MOVED,) if self.frame.shift(mixture)[1] else ()

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        x, y, yaw, delay = (
            constant_of(mixture, SensorConstant(self.number, one)) for one in _SIGMAS
        )
        return {"x": x, "y": y, "yaw": yaw, "time_offset": Constant(-delay.value, delay.sigma)}

    def to_save(self, mixture: Mixture, context: Context) -> dict[str, float]:
        """A survey that still holds stays as it is, so that it does not wander from day to day."""
        if (
            not (context.has_had_gnss and self.is_in(mixture))
            or self.frame.yaw_sigma(mixture) > _KNOWN_RAD
        ):
            return {}
        mean, variances = self.frame.moments_given(mixture, self.constant_columns(mixture))
        sigma, yaw_sigma = np.maximum(np.sqrt((variances[:2].max(), variances[2])), _LEAST_SURVEY)
        holds = self._survey and constant_of(mixture, self.frame.shift_names[0]).sigma > 0.0
        if (
            self._survey
            and holds
            and self._survey.sigma < 2.0 * sigma
            and self._survey.yaw_sigma < 2.0 * yaw_sigma
        ):
            return {}
        latitude, longitude, _ = ecef_to_degrees(context.plane.to_ecef(np.append(mean[:2], 0.0)))
        point, yaw = self.frame.point, yaw_from_east(mean[2], longitude, context.plane)
        survey = Survey(
            latitude,
            longitude,
            self.z - self.rise_m,
            point.real,
            point.imag,
            self.z,
            yaw,
            sigma,
            yaw_sigma,
        )
        values = {name: float(value) for name, value in survey._asdict().items()}
        return values | self.learnt_constants(mixture, _SIGMAS)
