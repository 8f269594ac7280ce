"""All that the loop carries from one measurement to the next."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.estimate import SOLUTIONS
from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Epoch
from gsf_localization.models.aids.aid import OUTLIER, Aid, Context
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.extra_states import States
from gsf_localization.models.fixes.aid import RECENT_S, FixAid
from gsf_localization.models.integrity.beliefs import FaultHistory
from gsf_localization.models.integrity.faults import Faults
from gsf_localization.models.integrity.gnss_only import JUMP_SIGMAS, Separation, separation_of
from gsf_localization.models.integrity.jumps import Jump, after_rtk_step, after_update
from gsf_localization.models.rtk import Rtk
from gsf_localization.models.state import HEADING, MAX_AIDS, POSITION, SPEED_WRONG
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.ground import Ground
from gsf_localization.models.vehicle.imu.spares import unit_copy
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.settings import Settings

_OUTAGE_S = 2.0
"""Two missed epochs of a receiver at 1 Hz."""
_SUSPECTED_FAULT = 2e-3
"""From this probability on a fault has begun to show, and every epoch gets a full update. It is
well above the prior of a sound sensor."""
_RTK_JUMP_SIGMAS = 5.0
"""RTK fixes have no heavy tails, so half of the usual separation is a jump."""
_LEAST_AGREEMENT_S = 10.0
"""Until GNSS and odometry have agreed for so long, a jump is no evidence against GNSS."""
_RANGES_LAST_S = 30.0
"""A receiver that has lost the sky goes on sending fixes for a while, which are guesses."""
_NO_RECEIVER = FixAid("", -1, {})
"""Stands for one that has sent no fix, and owns no state."""


def odometry_copy(odometry: DeadReckoner) -> DeadReckoner:
    twin = copied(odometry)
    twin.wheels, twin.gyro = copied(odometry.wheels), copied(odometry.gyro)
    twin.imu = odometry.imu and unit_copy(odometry.imu)
    if odometry.spares:
        twin.spares = {
            name: one._replace(unit=unit_copy(one.unit)) for name, one in odometry.spares.items()
        }
    return twin


class DeferredSteps(NamedTuple):
    """The float solution as of its last update, and the steps that it has yet to be predicted
    by."""

    mixture: Mixture
    steps: tuple[Step, ...]


class Track:
    """A mixture in its tangent plane, and what each sensor's model has learnt."""

    def __init__(
        self, mixture: Mixture, plane: TangentPlane, odometry: DeadReckoner, settings: Settings
    ) -> None:
        self.mixture, self.plane, self.odometry, self.settings = mixture, plane, odometry, settings
        self.epochs, self.rtk = EpochModel(), Rtk()
        self.aids: dict[tuple[type[Aid[Any]], str], Aid[Any]] = {}
        """By their class and the name of their source."""
        self.saved: Mapping[str, Mapping[str, float]] = {}
        """What each source learnt in earlier runs, by its name."""
        self.is_on_earth, self.awaits_gnss = True, False
        """One that began on a pose awaits GNSS; see ``start.from_pose``."""
        self.primary = ""
        """The name of the primary source of position; see ``models.receivers``."""
        self.given_settings = settings
        """Those in ``settings`` have the primary source's antenna in place of the vehicle's own."""
        self.history, self.faults = FaultHistory(odometry.time), Faults()
        self.surprised_at = odometry.time
        """See ``integrity.resting``."""
        self.gnss_time = -math.inf
        self.moved_m = 0.0
        """Since that time."""
        self.phase_only: Epoch | None = None
        """The last epoch, if only its phases were used."""
        self.deferred: DeferredSteps | None = None
        self.distance_m = 0.0
        """Since the track began."""
        self.ground = Ground()
        self.jump: Jump | None = None
        self.events: tuple[str, ...] = ()
        """Until the output takes them."""

    def checkpoint(self) -> "Track":
        """A copy that later measurements do not change."""
        twin = copied(self)
        twin.epochs, twin.rtk = copied(self.epochs), copied(self.rtk)
        twin.odometry = odometry_copy(self.odometry)
        twin.aids = {key: copied(aid) for key, aid in self.aids.items()}
        return twin

    def aid(self, kind: type[Aid[Any]], source: str) -> Aid[Any] | None:
        """It is made at its first measurement. None if there are too many."""
        if (kind, source) not in self.aids and len(self.aids) < MAX_AIDS:
            self.aids[kind, source] = kind(source, len(self.aids), self.saved.get(source, {}))
        return self.aids.get((kind, source))

    @property
    def receivers(self) -> list[FixAid]:
        return [aid for aid in self.aids.values() if isinstance(aid, FixAid)]

    def receiver_of(self, source: str) -> FixAid:
        """A blank one if that source has sent no fix."""
        aid = self.aids.get((FixAid, source))
        return aid if isinstance(aid, FixAid) else _NO_RECEIVER

    @property
    def receiver(self) -> FixAid:
        """That of the primary source of position."""
        return self.receiver_of(self.primary)

    def retune(self, settings: Settings) -> None:
        self.settings = self.given_settings = settings
        if self.primary:
            place = dict(zip("xyz", self.receiver.place(settings), strict=True))
            self.settings = copied(settings, antenna=copied(settings.antenna, **place))

    def context(self, time: float, is_primary: bool) -> Context:
        return Context(
            self.given_settings,
            self.settings.antenna,
            self.plane,
            self.odometry,
            partial(self.tilt, time),
            self.distance_m,
            is_primary,
            self.jump.way_back if self.jump else None,
            self.is_on_earth,
            not self.awaits_gnss,
        )

    def learnt_by_sources(self, time: float) -> dict[str, Mapping[str, float]]:
        """With what was saved of those that have learnt nothing since."""
        context = self.context(time, False)
        mixture = (
            self.rtk.fixed.mixture if self.rtk.fixed and self.rtk.is_fixed(time) else self.mixture
        )
        learnt = {aid.source: aid.to_save(mixture, context) for aid in self.aids.values()}
        learnt |= self.odometry.learnt_by_imus()
        return {**self.saved, **{name: values for name, values in learnt.items() if values}}

    def is_outage(self, time: float) -> bool:
        return time - self.gnss_time > _OUTAGE_S

    def has_rtk_fixes(self, time: float) -> bool:
        return any(receiver.is_rtk(time) for receiver in self.receivers)

    def has_ranges(self, time: float) -> bool:
        return time - self.epochs.history.time <= _RANGES_LAST_S

    @property
    def allows_phase_only_update(self) -> bool:
        """Whether speed and yaw rate come, no fault is suspected, and no fixes are in use."""
        step, is_quiet = (
            self.odometry.step,
            max(self.faults.chances) < _SUSPECTED_FAULT and not self.jump,
        )
        return bool(step.has_speed and step.turn and is_quiet and not self.receiver.errors)

    @property
    def is_at_rest(self) -> bool:
        belief = self.mixture.beliefs[self.mixture.leader]
        return self.odometry.step.at_rest and not belief & SPEED_WRONG

    @property
    def states(self) -> States:
        """The extra ones that are errors of position, which a smoother's two passes share."""
        states, belief = dict(self.epochs.states), int(self.mixture.beliefs[self.mixture.leader])
        for receiver in self.receivers:
            states |= receiver.errors.states(belief) if receiver.errors else {}
        return states

    def separation(self, mixture: Mixture) -> Separation:
        """Of the GNSS-only mixand. An outlier among fixes counts as a jump, whatever that says.

        The two mixands share the fixes' slow error, which inflates the sum of their covariances.
        """
        apart = separation_of(mixture)
        if self.receiver.mode == OUTLIER and not self.epochs.states and apart.distance_m:
            return apart._replace(is_outlier=True)
        return apart

    def note_jump(self, prior: Mixture, posterior: Mixture, time: float) -> None:
        """After an update by a source of position."""
        step = self.receiver.step
        if step is not None and (jump := after_rtk_step(self.jump, step, prior, posterior, time)):
            self.jump = jump
            return
        sigmas = _RTK_JUMP_SIGMAS if self.has_rtk_fixes(time) else JUMP_SIGMAS
        sigmas = sigmas if self.history.agreement_s >= _LEAST_AGREEMENT_S else math.inf
        receiver, apart = self.receiver, self.faults.separation
        follows_rtk = (
            receiver.is_rtk(time)
            and receiver.seconds < RECENT_S < time - receiver.learnt.changed_at
        )
        self.jump = after_update(self.jump, prior, posterior, apart, sigmas, follows_rtk, time)

    def float_and_fixed(self, time: float, with_extras: bool = False) -> Mixture:
        """The float and the fixed solution as one mixture."""
        return self.rtk.mixed_with(self.mixture, time, with_extras)

    def has_whole_cycles(self, time: float) -> bool:
        fixed = self.rtk.fixed
        return bool(fixed and fixed.is_held) or self.solution(time) == "fixed"

    def output_mixture(self, time: float) -> Mixture:
        """The whole mixture, for the output."""
        return self.with_unobservable_errors(
            self.float_and_fixed(time), self.has_whole_cycles(time)
        )

    def with_unobservable_errors(self, mixture: Mixture, is_fixed: bool) -> Mixture:
        unobservable = self.epochs.unobservable
        return (
            widened(mixture, POSITION, unobservable.variances(is_fixed))
            if unobservable
            else mixture
        )

    def tilt(self, time: float) -> Tilt:
        """By the IMU, or else by the ground."""
        yaw = float(self.mixture.means[self.mixture.leader, HEADING])
        return self.odometry.tilt(time) or self.ground.tilt(yaw)

    def correction_age(self, time: float) -> float:
        if (last := self.phase_only) and last.corrections:
            return float(np.fmin.reduce(last.corrections.ages)) + time - last.time
        return self.epochs.correction_age(time)

    def solution(self, time: float) -> str:
        if self.is_outage(time):
            return "dead_reckoning"
        own = "fixed" if self.rtk.is_fixed(time) else self.epochs.solution
        by_fixes = filter(None, (receiver.solution(time) for receiver in self.receivers))
        return max((own, *by_fixes), key=SOLUTIONS.index)
