"""One receiver's fixes as an aiding sensor: their update, their state and their faults."""

import math
from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.measurements import Array, Fix, Vector
from gsf_localization.models.aids.aid import OUTLIER, Aid, Branches, Constant, Context, Linear, Mode
from gsf_localization.models.aids.update import innovations
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.fixes import modes
from gsf_localization.models.fixes.baseline import Baseline
from gsf_localization.models.fixes.errors import FixErrors
from gsf_localization.models.fixes.learning import Interval, Learnt
from gsf_localization.models.fixes.modes import Observation
from gsf_localization.models.fixes.record import Repeats
from gsf_localization.models.fixes.time_offset import TimeOffset
from gsf_localization.models.integrity import beliefs, evidence, faults, gnss_only
from gsf_localization.models.state import (
    GNSS_ONLY,
    GROUND,
    HEADING,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    UNSTEADY,
    UP,
)
from gsf_localization.settings import Settings

REPEATED = "the last position again"
RECENT_S = 1.5
"""A fix speaks for the present this long: one interval of a receiver at 1 Hz, and some jitter."""
_WHITE_SHARE, _STAMP_S = 0.03, 0.001
"""Floors of the white noise: a share of the stated sigma, and the stamps' jitter."""
_DISTURBED = 0.7
"""m^2/s. With a disturbance of this size the fixes' error is far from its model, and their evidence
for one mixand over another counts half."""
_CREEPING = 0.05
"""Of the top speed. Odometry that is slower may be creeping at rest, and shows no frozen fix."""
_UNPLACED = 3.0
"""A track that is this many times as uncertain as a fix takes its position from that fix."""
_FALSE_LOG_RATE = -0.5
"""Per second. Receivers soon drop a false fix, so one that stays is the more likely right."""
_WRONG_CYCLE_CHANCE, _WRONG_CYCLE_M = 0.01, 0.3
"""That a fix which says RTK is float, or wrong by a cycle or so, and nothing has shown it."""
_FIXED_SIGMA_M, _FLOAT_SIGMA_M = 0.055, 0.3
"""Receivers state less than the first with whole cycles. Up to the second they have carrier phase
and a base, since code alone never gets there."""
_CLEAR_COURSE_SIGMAS = 3.0
"""From this speed on, in its sigmas, two fixes give the course to 20 degrees."""
_MISPLACED_M = 0.15
"""An error of an antenna's place that neither a tape measure nor an unknown tilt explains."""
_LONGEST_GAP_S, _LONGEST_SLIP_S = 1e4, 60.0
"""Bounds on the interval before a fix, which keep the variances finite at the first."""


def place_of(fix: Fix, plane: TangentPlane) -> Array:
    """Its height is NaN if the fix has none."""
    height = plane.height if math.isnan(fix.altitude) else fix.altitude
    place = plane.to_local(degrees_to_ecef(fix.latitude, fix.longitude, height))
    place[UP] += 0.0 * fix.altitude
    return place


class FixAid(Aid[Fix]):
    gate, may_repeat = modes.GATE, True

    def __init__(self, source: str, number: int, saved: Mapping[str, float]) -> None:
        super().__init__(source, number, saved)
        self.time_offset, self._distance_m = TimeOffset(), 0.0
        self.latest: Fix | None = None
        """Used or not."""
        self.is_further = False
        """Whether the primary source of position has another antenna."""
        self._correction: Vector = 0.0, 0.0, 0.0
        """To its place, from the baselines before the present one."""
        self.has_baseline = False
        """Whether the primary source is precise, and its antenna well apart from this one."""
        self.neighbour: FixErrors | None = None
        """Those of the primary receiver, if that is another."""
        self.forget()

    def forget(self) -> None:
        """All that the fixes have shown, but for their time offset."""
        self.time = self.heard_at = -math.inf
        """``heard_at`` also counts a repeat that is not frozen."""
        self.learnt, self.repeats = Learnt(self.number), Repeats()
        self._rests_since = -math.inf
        """When the track's position was last taken from one of these fixes alone."""
        self.mode, self.slips = "", 0
        """The heaviest mixand's of the last fix; and for how many running that has been a slip."""
        self.is_believed = False
        """Whether the heaviest mixand takes the last fix as it is."""
        self._disputed_m = 0.0
        """The distance of a fix that it takes for false, an outlier or a runaway."""
        self._had_rtk = False
        self.step: Array | None = None
        """East and north, by which RTK fixes that are not believed have left the track at once."""
        self._moved_m = 0.0
        self._fix: Observation | None = None
        self._innovation_m, self._had_wheels = 0.0, False

    @property
    def errors(self) -> FixErrors | None:
        return self.learnt.errors

    def skips(self, measurement: Fix, has_ranges: bool) -> str:
        self.latest = measurement
        is_known = has_ranges and not (measurement.is_rtk or self.source)
        return "made from the ranges in use" if is_known else ""

    def gives_heading(self, settings: Settings) -> bool:
        return self.has_baseline and self.is_rtk(self.time)

    def is_new_to_phases(self) -> bool:
        return bool(self.source)

    def refuses(self, prior: Mixture, measurement: Fix, context: Context) -> str:
        moved_m, self._distance_m = context.distance_m - self._distance_m, context.distance_m
        speed_m_s, before = abs(float(prior.means[prior.leader, SPEED])), self.repeats
        self._had_wheels = _has_wheels(prior, context)
        is_steady = not prior.beliefs[prior.leader] & UNSTEADY
        knows_motion = (self._had_wheels and is_steady) or not context.is_primary
        is_driven = speed_m_s > _CREEPING * self.learnt.top_m_s
        self.repeats = before.after(measurement, moved_m * is_driven, speed_m_s, knows_motion)
        self._moved_m = moved_m + before.moved_m * (not before.is_new)
        if self.repeats.is_held:
            self.learnt = self.learnt._replace(wander=self.learnt.wander.after_repeat())
        if self.repeats.is_frozen:
            return "frozen"
        self.heard_at = measurement.time
        return "" if self.repeats.is_new else REPEATED

    def prepare(self, prior: Mixture, measurement: Fix, context: Context) -> Mixture:
        self.seconds = min(measurement.time - self.time, _LONGEST_GAP_S)
        self.time, settings = measurement.time, context.settings
        place = place_of(measurement, context.plane)
        interval = Interval(self.seconds, self._moved_m)
        self.learnt, errors, prior = self.learnt.before(
            prior, measurement, complex(*place[GROUND]), interval, self.neighbour, context
        )
        variance = prior.covariances[prior.leader, GROUND, GROUND].trace() / 2.0
        if variance > (_UNPLACED * errors.sigma_m) ** 2:
            self._rests_since = self.time
        baseline, is_first = None, self.learnt.changed_at == self.time
        if self.is_further:
            baseline = Baseline.of(
                self.number, context.antenna, self.place(settings), context.tilt()
            )
            is_first |= not baseline.is_in(prior)
            turned_rad = abs(prior.mean[TURN_RATE]) * min(self.seconds, 1.0)
            prior = baseline.prepared(prior, self._moved_m, turned_rad)
        floors = _WHITE_SHARE * measurement.sigma, _STAMP_S * abs(prior.mean[SPEED])
        row = gnss_only.row_of(prior)
        self._fix = fix = Observation(
            place=place,
            white_m=max(*floors, self.learnt.noises_m[0]),
            errors=errors,
            baseline=baseline,
            seconds=min(self.seconds, _LONGEST_SLIP_S),
            moved_m=self._moved_m,
            top_m_s=self.learnt.top_m_s,
            gnss_velocity=0j if row is None else gnss_only.velocity_of(prior, row)[0],
            follows_an_outlier=self.mode == OUTLIER,
            age_s=self.time - self._rests_since,
            is_first=is_first,
        )
        linear = fix.horizontal(prior)
        self._innovation_m = math.hypot(*linear.residuals[prior.leader])
        return _with_gnss_only_following(prior, linear) if context.is_primary else prior

    def linearise(self, mixture: Mixture, measurement: Fix, context: Context) -> Linear:
        assert self._fix
        return self._fix.horizontal(mixture)

    def modes(self, surprised: Mixture, measurement: Fix, context: Context) -> list[Mode]:
        assert self._fix
        return modes.modes_of(surprised, self._fix, context)

    def complete(self, branches: Branches, measurement: Fix, context: Context) -> Mixture:
        """Adds the height. Mixands far from the GNSS-only one lose weight only slowly."""
        assert self._fix
        fix, posterior, is_outlier = self._fix, branches.posterior, branches.modes == OUTLIER
        takes = ~is_outlier & (context.is_primary | (posterior.beliefs != GNSS_ONLY))
        posterior = modes.with_height(posterior, takes, fix, context.is_primary)
        row, far = gnss_only.row_of(posterior), np.zeros(len(posterior), bool)
        if context.is_primary and row is not None:
            far = squared_separations(posterior, posterior, row) > gnss_only.JUMP_SIGMAS**2
            far |= is_outlier
        disturbance = 0.0 if fix.errors.is_rtk else self.learnt.wander.disturbance
        tempered = branches.log_likelihoods / (1.0 + disturbance / _DISTURBED)
        logs = evidence.bounded(posterior, tempered, far, True, fix.seconds)
        is_false = (posterior.beliefs & fix.errors.flag > 0) & ~far
        logs += is_false * _FALSE_LOG_RATE * min(fix.seconds, 1.0)
        return posterior.with_log_weights(logs)

    def learn(
        self, posterior: Mixture, mode: str, measurement: Fix, context: Context
    ) -> tuple[Mixture, str]:
        assert self._fix
        fix, lead, settings = self._fix, posterior.leader, context.settings
        is_false = bool(posterior.beliefs[lead] & fix.errors.flag)
        self.mode, self.slips = mode, (self.slips + 1) * (mode == modes.SLIP)
        was_believed, self.is_believed = self.is_believed, not (mode == OUTLIER or is_false)
        self._had_rtk |= fix.errors.is_rtk and self.is_believed
        place = fix.place[GROUND]
        self.learnt = self.learnt.after(
            posterior, mode, self.time, complex(*place), self._innovation_m, context
        )
        if fix.baseline:
            place = place - fix.baseline.linearised(posterior)[0][lead, GROUND]
        is_disputed = self.learnt.wander.runs_away or not self.is_believed
        self._disputed_m = math.dist(place, posterior.means[lead, GROUND]) * is_disputed
        if was_believed:
            is_seen = fix.errors.is_rtk and not (fix.is_first or self.is_believed)
            is_seen &= self._had_wheels and fix.seconds < modes.GAP_S
            self.step = place - posterior.means[lead, GROUND] if is_seen else None
        if self.has_lost_track(context.is_primary, settings):
            velocity, sigma = self.learnt.velocity
            if abs(velocity) > _CLEAR_COURSE_SIGMAS * sigma:
                step = context.odometry.step
                posterior = posterior.joined(
                    *beliefs.on_course(posterior, velocity, sigma, step, settings)
                )
        self._compare_times(posterior, measurement, context)
        return posterior, OUTLIER if mode == OUTLIER else "a false fix" if is_false else ""

    def has_lost_track(self, is_primary: bool, settings: Settings) -> bool:
        """Whether fix after fix fits only as a slip. Then rivals start on the fixes' course."""
        return self.slips > 1 and is_primary and settings.filter.recovery

    def _compare_times(self, mixture: Mixture, fix: Fix, context: Context) -> None:
        odometry, sample = context.odometry, None
        if not (self._had_wheels and _has_wheels(mixture, context)) or odometry.step.is_inertial:
            self.time_offset = self.time_offset.after_odometer_fault(fix.time)
        elif self.is_believed and self.learnt.changed_at < fix.time:
            heading = float(mixture.means[mixture.leader, HEADING])
            sample = TimeOffset.sample(fix, odometry, heading)
        self.time_offset = self.time_offset.after(sample, *self.learnt.noises_m)

    def is_rtk(self, time: float) -> bool:
        """Whether the track rests on this receiver's RTK fixes at present."""
        is_recent = time - self.heard_at < RECENT_S and self.is_believed
        return bool(is_recent and self.errors and self.errors.is_rtk)

    def solution(self, time: float) -> str:
        """By the sigma that it states, while the track rests on its fixes; else empty."""
        if not (self.is_believed and time - self.heard_at < RECENT_S and self.learnt.sigma):
            return ""
        return (
            "fixed"
            if self.learnt.sigma < _FIXED_SIGMA_M
            else "float" * bool(self.learnt.sigma <= _FLOAT_SIGMA_M)
        )

    def is_disputed(self, time: float) -> bool:
        return bool(self._disputed_m and time - self.heard_at < RECENT_S)

    def is_frozen(self, time: float) -> bool:
        return bool(self.repeats.is_frozen and time - self.repeats.time < RECENT_S)

    def bound_m(self, time: float, risk: float) -> float:
        """What a protection level must cover beside the mixture: the fix may be right after all.

        And a wrong cycle in RTK fixes stays in the track after they have ended.
        """
        own_m = 3.0 * self.errors.sigma_m if self.errors else 0.0
        away_m = (
            self.repeats.moved_m
            if self.is_frozen(time)
            else self._disputed_m * self.is_disputed(time)
        )
        sigmas = math.sqrt(2.0 * math.log(max(_WRONG_CYCLE_CHANCE / risk, 1.0)))
        return max(away_m and away_m + own_m, _WRONG_CYCLE_M * sigmas * self._had_rtk)

    def place(self, settings: Settings) -> Vector:
        """Of its antenna in ``base_link``."""
        own, (x, y, z) = settings.source(self.source), self._correction
        return own.x + x, own.y + y, own.z + z

    def _baseline_errors(self, mixture: Mixture) -> dict[str, Constant]:
        baseline = self._fix and self._fix.baseline
        return baseline.constants(mixture) if baseline and baseline.is_in(mixture) else {}

    def adopt_place(self, mixture: Mixture) -> None:
        """Before its baseline's states go. The vehicle's own antenna stays where it is set."""
        if self.source and (found := self._baseline_errors(mixture)):
            x, y, z = (
                old + found[axis].value * (found[axis].sigma < _MISPLACED_M)
                for axis, old in zip("xyz", self._correction, strict=True)
            )
            self._correction = x, y, z

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        found = self._baseline_errors(mixture)
        found.pop("length", None)
        for axis, old in zip("xyz", self._correction, strict=True) if found else ():
            found[axis] = found[axis]._replace(value=found[axis].value + old)
        return found

    def faults(self, mixture: Mixture, time: float) -> tuple[str, ...]:
        """A baseline of the wrong length shows at rest, and a wrong direction only in driving."""
        found = self._baseline_errors(mixture) if time - self.time < RECENT_S else {}
        errors = (found[name] for name in ("length", "x", "y") if found)
        holding = {
            faults.FIXES_ELSEWHERE: self.is_disputed(time),
            faults.FROZEN: self.is_frozen(time),
            faults.MISPLACED: any(
                abs(one.value) > _MISPLACED_M + 2.0 * one.sigma for one in errors
            ),
        }
        return tuple(name for name, holds in holding.items() if holds)


def _has_wheels(mixture: Mixture, context: Context) -> bool:
    return context.odometry.step.has_speed and not mixture.beliefs[mixture.leader] & SPEED_WRONG


def _with_gnss_only_following(prior: Mixture, linear: Linear) -> Mixture:
    """With the GNSS-only mixand free to go all the way to a fix that is well beyond the gate."""
    squares = innovations(prior, linear)[1]
    jumped = (prior.beliefs == GNSS_ONLY) & (squares > 2.0 * modes.GATE**2)
    if not jumped.any():
        return prior
    return widened(prior, GROUND, (1e3 * (linear.residuals**2).sum(axis=1) * jumped)[:, None])
