"""The paper's loop, for measurements that come in time order."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import reduce
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.measurements import Epoch, Fix, Hint, Measurement, Odometry
from gsf_localization.models import anchor, beliefs, faults, memory, start, witness
from gsf_localization.models.fixes import Fixes
from gsf_localization.models.motion import Step
from gsf_localization.models.odometry import DeadReckoner
from gsf_localization.models.pose import Pose, placed, pose_of
from gsf_localization.models.precision import Precision
from gsf_localization.models.receiver import Receiver
from gsf_localization.models.slow_errors import States
from gsf_localization.models.state import (
    DELAY,
    GROUND,
    LEVER,
    LIKENESS,
    MOVED,
    POSITION,
    SCALE,
    SPEED,
    SPEED_WRONG,
    UP,
    YAW_BIAS,
)
from gsf_localization.models.wheels import STALE_S
from gsf_localization.settings import Settings

_ROW_INTERVAL_S = 1.0
_OUTAGE_S = 2.0
_RANGES_LAST_S = 30.0
"""A receiver that has lost the sky goes on sending fixes for a while, which are guesses."""
_FIX_SHARE = 0.1
_PARKED_M_S = 0.1
_LONGEST_BLIND_S = 120.0
"""After this long without any measurement, the old track says nothing."""

_Part = TypeVar("_Part")


def _copy(part: _Part) -> _Part:
    """As ``copy.copy``, which takes five times as long and would run for each measurement."""
    twin = object.__new__(type(part))
    twin.__dict__ = part.__dict__.copy()
    return twin


class Tracker:
    def __init__(self, settings: Settings, event: str = "") -> None:
        self.settings = settings
        self.plane = TangentPlane.at_degrees(0.0, 0.0, 0.0)
        self._odometry, self._record = DeadReckoner(), beliefs.Record()
        self._row_time, self._status = -math.inf, faults.Status()
        self._events: tuple[str, ...] = (event,) if event else ()
        self.has_rows = True
        self.on_row: Callable[[Tracker, Estimate], None] | None = None
        self._forget()

    def _forget(self) -> None:
        self._memory: memory.Memory | None = None
        self._guess: tuple[Mixture, TangentPlane] | None = None
        """From the memory. It follows the odometry, unpublished, until there is a first fix."""
        self.mixture: Mixture | None = None
        self._receiver, self._faults = Receiver(), faults.Faults()
        self._fixes, self._precision = Fixes(), Precision()
        self._gnss_time = -math.inf
        self._moved_m = 0.0
        """Since the last epoch."""
        self._held: Pose | None = None

    def _add_epoch(self, mixture: Mixture, epoch: Epoch) -> None:
        """Predict, update and weigh, branch, reduce."""
        settings, plane, receiver = self.settings, self.plane, self._receiver
        mixture = self._predicted(mixture, epoch.time, manoeuvres=True)
        step = self._odometry.step._replace(covered=False)
        mixture, signals = receiver.prepare(mixture, epoch, plane, self._moved_m, settings)
        if settings.filter.recovery:
            mixture = witness.attended(mixture)
        mixture = receiver.observe(mixture, signals, step, plane, settings)
        self._record = self._record.resting_on(signals.shares)
        mixture = self._reduced(self._branched(mixture, step))
        self._precision.add_epoch(mixture, receiver, step, settings)
        self._events += receiver.events
        self._conclude(mixture, step, epoch.time)

    def _add_fix(self, mixture: Mixture, fix: Fix) -> None:
        """Beside the ranges that made it, a fix is news only if it is RTK."""
        is_alone = fix.time - self._receiver.history.time > _RANGES_LAST_S
        if not (is_alone or fix.is_rtk):
            return
        mixture = self._predicted(mixture, fix.time, manoeuvres=True)
        height = self.plane.height if math.isnan(fix.altitude) else fix.altitude
        place = self.plane.to_local(degrees_to_ecef(fix.latitude, fix.longitude, height))
        place[UP] += 0.0 * fix.altitude
        step = self._odometry.step._replace(covered=False)
        if is_alone:
            self._receiver = Receiver()
            mixture = witness.attended(mixture) if self.settings.filter.recovery else mixture
            self._fixes, mixture = self._fixes.observe(
                mixture, fix, place, self._moved_m, self.settings.fixes
            )
            self._record = self._record.resting_on(np.array([_FIX_SHARE]))
            mixture = self._reduced(self._branched(mixture, step))
            self._precision.outlast(mixture)
        if fix.is_rtk:
            self._precision.add_fix(mixture, fix, place)
        if is_alone:
            self._conclude(mixture, step, fix.time)
        else:
            self._keep(mixture)

    def _conclude(self, mixture: Mixture, step: Step, time: float) -> None:
        self._faults = self._faults.after(mixture, step, self._record, time, time - self._gnss_time)
        self._gnss_time, self._moved_m = time, 0.0
        self._keep(mixture)
        if self._stands(mixture):
            pose = pose_of(self._precision.beside(self.mixture or mixture, time), self.settings)
            self._held = self._held if self._held and self._held.stands_for(pose) else pose
        else:
            self._held = None

    def _add_odometry(self, odometry: Odometry) -> None:
        if self.mixture and self._odometry.is_due(odometry.time, self.settings):
            mixture = self._predicted(self.mixture, self._odometry.last_reading)
            if self._odometry.step.covered:
                branched = self._branched(mixture, self._odometry.step)
                mixture = mixture if branched is mixture else self._reduced(branched)
            self._keep(mixture)
        elif self._guess and self._odometry.time == -math.inf:
            self._odometry.begin(odometry.time, self.settings)
        elif self._guess and self._odometry.is_due(odometry.time, self.settings):
            moved = self._predicted(self._guess[0], self._odometry.last_reading)
            self._guess = self._reduced(moved), self._guess[1]
        self._odometry.add(odometry, self.settings)

    def _predicted(self, mixture: Mixture, time: float, manoeuvres: bool = False) -> Mixture:
        odometry = self._odometry
        covered = self._is_outage(odometry.time)
        mixture = odometry.advance(
            mixture, time, self._receiver.clock, covered, self.settings, manoeuvres
        )
        self._precision.change(lambda pinned: odometry.repeat(pinned, self.settings))
        speed = max(abs(float(mixture.mean[SPEED])), self._faults.separation.least_speed_m_s)
        self._moved_m += speed * odometry.step.seconds
        self._held = self._held if self._stands(mixture) else None
        return mixture

    def _branched(self, mixture: Mixture, step: Step) -> Mixture:
        branched, self._record = beliefs.branch(
            mixture, self._record, step, self._odometry.time, self.settings
        )
        if branched is not mixture and mixture.beliefs[mixture.leader] & MOVED:
            self._events += (faults.MOVED,)
        self._precision.follow_beliefs(mixture)
        return branched

    def _reduced(self, mixture: Mixture) -> Mixture:
        limits = self.settings.filter
        return reduce(mixture, limits.mixands, LIKENESS if limits.merge else None)

    def _keep(self, mixture: Mixture) -> None:
        if math.hypot(*mixture.means[mixture.leader, GROUND]) > anchor.MAX_DISTANCE_M:
            here = TangentPlane(self.plane.to_ecef(mixture.means[mixture.leader, POSITION]))
            move = partial(anchor.reanchor, plane=self.plane, moved=here)
            mixture, self.plane, self._held = move(mixture), here, None
            self._precision.change(move)
        self.mixture = mixture

    def _stands(self, mixture: Mixture) -> bool:
        return self._odometry.step.at_rest and not mixture.beliefs[mixture.leader] & SPEED_WRONG

    def _start(self, epoch: Epoch | Fix) -> Mixture | None:
        found: tuple[Mixture, TangentPlane] | None
        if isinstance(epoch, Fix):
            found, source = start.from_fix(epoch, self.settings), "the receiver"
        else:
            found = start.from_epoch(epoch, self.settings)
            source = f"{len(epoch.satellites)} satellites"
        if found is None:
            return None
        mixture, self.plane = found
        if self._memory:
            mixture = memory.calibrated(mixture, self._memory, self.settings)
        if self._guess:
            guessed, plane = self._guess
            if self._odometry.time > -math.inf:
                guessed = self._predicted(guessed, epoch.time)
            mixture = memory.recalled(mixture, anchor.reanchor(guessed, plane, self.plane))
        self._memory = self._guess = None
        self._odometry.begin(epoch.time, self.settings)
        self._record = self._record.afresh(epoch.time)
        self._events += (f"first fix, from {source}",)
        return mixture

    def _add_hint(self, hint: Hint) -> None:
        prior = self._predicted(self.mixture, hint.time) if self.mixture else None
        if prior is None:
            self.plane, self._row_time = TangentPlane(hint.position), hint.time
            self._odometry.begin(hint.time, self.settings)
        self.mixture = start.hinted(prior, self.plane.to_local(hint.position), hint, self.settings)
        self._record, self._held = self._record.afresh(hint.time), None
        if self._memory:
            self.mixture = memory.calibrated(self.mixture, self._memory, self.settings)
        self._precision, self._memory, self._guess = Precision(), None, None
        self._events += ("took the initial pose as a hint",)

    def recall(self, saved: memory.Memory) -> None:
        """Before any measurement."""
        self._memory = saved
        self._receiver.recall(saved.receiver)
        self._guess = memory.guess(saved, self.settings)

    def remembered(self, now: Estimate) -> memory.Memory:
        assert self.mixture
        mean, spread = self.mixture.means[self.mixture.leader].tolist(), now.covariance.diagonal()
        learnt = {name: mean[state] for name, state in memory.CALIBRATION.items()}
        return memory.Memory(
            *(now.antenna, math.sqrt(max(spread[:2])), now.yaw, math.sqrt(spread[3])),
            abs(now.speed) < _PARKED_M_S,
            learnt | {"odometer_scale": now.odometer_scale},
            self._receiver.learnt,
        )

    def checkpoint(self) -> "Tracker":
        """A copy that later measurements do not change."""
        twin = _copy(self)
        twin._receiver, twin._odometry = _copy(self._receiver), _copy(self._odometry)
        twin._precision = _copy(self._precision)
        twin._odometry.wheels = _copy(self._odometry.wheels)
        twin._odometry.gyro = _copy(self._odometry.gyro)
        return twin

    def process(self, measurement: Measurement | Hint) -> list[Estimate]:
        """Returns the estimate of an epoch, and one for each second of an outage."""
        with np.errstate(all="ignore"):
            try:
                return self._process(measurement)
            except (np.linalg.LinAlgError, ArithmeticError, ValueError):
                self._restart("the measurements contradict each other beyond repair")
                return []

    def _process(self, measurement: Measurement | Hint) -> list[Estimate]:
        time = measurement.time
        if self.mixture and time - self._odometry.time > _LONGEST_BLIND_S:
            self._restart(f"no data for {time - self._odometry.time:.0f} s")
        rows = self._outage_rows(time - (1e-6 if isinstance(measurement, Odometry) else 0.05))
        if isinstance(measurement, Odometry):
            self._add_odometry(measurement)
        elif isinstance(measurement, Hint):
            self._add_hint(measurement)
        elif isinstance(measurement, Fix):
            if self.settings.fixes.use and (mixture := self.mixture or self._start(measurement)):
                self._add_fix(mixture, measurement)
        elif measurement.satellites and time > self._receiver.history.time:
            mixture = self.mixture or self._start(measurement)
            if mixture:
                self._add_epoch(mixture, measurement)
        is_gnss = isinstance(measurement, Epoch) or self._gnss_time == time
        if self.has_rows and self.mixture and is_gnss and time > self._row_time:
            rows.append(self._row(time))
        return rows

    def _restart(self, cause: str) -> None:
        self._forget()
        self._events = (*self._events[-8:], f"restarted: {cause}")

    def _outage_rows(self, before: float) -> list[Estimate]:
        rows, before = [], min(before, self._odometry.last_reading + STALE_S)
        while self.has_rows and self.mixture and self._row_time + _ROW_INTERVAL_S < before:
            rows.append(self._row(self._row_time + _ROW_INTERVAL_S))
        return rows

    def _row(self, time: float) -> Estimate:
        status = self._status_at(time)
        self._events += status.events_since(self._status)
        row = self.estimate(time)
        if row is None:
            raise FloatingPointError
        self._row_time, self._events, self._status = time, (), status
        if self.on_row:
            self.on_row(self, row)
        return row

    def _is_outage(self, time: float) -> bool:
        return time - self._gnss_time > _OUTAGE_S

    def _status_at(self, time: float) -> faults.Status:
        return faults.Status(
            self._is_outage(time),
            self._faults.of_odometry(time, self._odometry.wheels.time),
            self._faults.of_gnss(self._receiver),
            self._faults.antenna,
        )

    def carried(self, time: float, with_extras: bool = True) -> "Tracker":
        """As it would be at a later time, without changing this one."""
        now = self._odometry.time
        if self.mixture is None or time <= now:
            return self
        twin = self.checkpoint()
        if not with_extras:
            twin._precision.change(Mixture.without_extras)
        mixture = self.mixture if with_extras else self.mixture.without_extras()
        twin.mixture = twin._predicted(mixture, min(time, now + 3600.0))
        return twin

    def whole(self, time: float) -> Mixture:
        """With the pinned track, and all states."""
        assert self.mixture
        return self._precision.beside(self.mixture, time, with_extras=True)

    @property
    def states(self) -> States:
        return self._receiver.states or self._fixes.states

    def solution(self, time: float) -> str:
        if self._is_outage(time):
            return "dead_reckoning"
        return "fixed" if self._precision.is_fixed(time) else self._receiver.solution

    def estimate(self, time: float) -> Estimate | None:
        twin = self.carried(time, with_extras=False)
        if (mixture := twin.mixture) is None:
            return None
        pose = pose_of(twin._precision.beside(mixture, time), self.settings, twin._held)
        if not math.isfinite(pose.mean.sum() + pose.covariance.sum()):
            return None
        status, pinned, mean = self._status_at(time), self._precision.pinned, mixture.mean.tolist()
        level, apart = pose.protection_level + abs(mean[LEVER]), self._faults.separation
        return Estimate(
            time=time,
            **placed(pose, self.plane),
            protection_level=max(level, apart.reach_m * (apart.alarming or not status.outage)),
            epoch_time=self._gnss_time,
            dead_reckoning=status.outage,
            effective_mixands=1.0 / float(mixture.weights.dot(mixture.weights)),
            signals=self._receiver.signals,
            odometer_scale=float(mixture.weights.dot(np.abs(mixture.means[:, SCALE]))),
            odometry_delay=mean[DELAY],
            yaw_rate_bias=mean[YAW_BIAS],
            faults=status.odometry + status.gnss,
            events=self._events,
            solution=self.solution(time),
            correction_age=math.nan if status.outage else self._receiver.correction_age(time),
            fixed_ambiguities=pinned.fixed_count if pinned and not status.outage else 0,
            fault_probabilities=self._faults.chances,
        )
