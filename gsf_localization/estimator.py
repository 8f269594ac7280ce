"""Measurements in time order in, rows out: begins a track, feeds it, and restarts a lost one."""

import math
import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsf_localization import output, tracker
from gsf_localization.copying import copied
from gsf_localization.errors import InputError
from gsf_localization.estimate import Estimate
from gsf_localization.failures import is_numerical, report_if_bug
from gsf_localization.filter.mixture import Mixture
from gsf_localization.inputs.table import SOURCE_TYPES, aid_of, input_of
from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Fix,
    Hint,
    Imu,
    Measurement,
    Odometry,
)
from gsf_localization.models.integrity.faults import Status
from gsf_localization.models.prediction import predicted
from gsf_localization.models.rtk import Rtk
from gsf_localization.models.start.hints import hinted
from gsf_localization.models.start.saved_state import SavedState, motion_belief, state_of
from gsf_localization.models.start.starter import Starter
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.imu import spares
from gsf_localization.models.vehicle.local_path import LocalPath, MotionBelief
from gsf_localization.models.vehicle.source_path import JUMPED
from gsf_localization.models.vehicle.wheels import STALE_S
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import FramePose, Motion
from gsf_localization.statuses import SWITCHED_OFF, UNPLACED, AidStatus, SourceKey, SourceStatus
from gsf_localization.threads import one_thread

_ROW_INTERVAL_S = 1.0
"""In an outage: the rate of the slowest usual receiver."""
_COPIES = 8
"""An update holds about so many copies of the covariances."""
_MEMORY_BYTES = math.inf
"""Until it is known."""
if hasattr(os, "sysconf"):
    _MEMORY_BYTES = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
_LONGEST_SILENCE_S = 120.0
"""After this long without any measurement, a car may be kilometres away, and the old track says
nothing."""


class Estimator:
    def __init__(self, settings: Settings, event: str = "") -> None:
        self._settings, self._starter = settings, Starter()
        self.track: Track | None = None
        self._parked: output.ParkedPose | None = None
        self._row_time, self._status = -math.inf, Status()
        self._events: tuple[str, ...] = (event,) if event else ()
        self._statuses: dict[SourceKey, SourceStatus] = {}
        self.local: LocalPath | None = None
        """It is kept only for those who set it."""
        self._believed: Mixture | None = None
        self.has_rows = True
        self.on_row: Callable[[Track, Estimate], None] | None = None

    def checkpoint(self) -> "Estimator":
        """A copy that later measurements do not change."""
        twin = copied(self)
        if self.track:
            twin.track = self.track.checkpoint()
        else:
            twin._starter = self._starter.checkpoint()
        return twin

    def retune(self, settings: Settings) -> None:
        self._settings = settings
        if self.track:
            self.track.retune(settings)

    def restore(self, saved: SavedState) -> None:
        """Before any measurement."""
        self._starter.restore(saved, self._settings)
        self.local = self.local and self.local._replace(belief=motion_belief(saved))

    def saved_state(self, time: float) -> SavedState | None:
        track, now = self.track, self.estimate(time)
        return state_of(track, now) if track and now and track.is_on_earth else None

    def estimate(self, time: float) -> Estimate | None:
        if self.track is None:
            return None
        return output.estimate_of(self.track, time, self._parked, self._events)

    def status_of(self, measurement: AidMeasurement | Imu) -> SourceStatus:
        """Of its source."""
        key = input_of(measurement).type, measurement.source
        return self._statuses.get(key) or SourceStatus(*key)

    def statuses(self) -> list[SourceStatus]:
        """With the delays, which are worked out only on demand."""
        found = []
        for (kind, name), status in self._statuses.items():
            aid = self.track.aids.get((SOURCE_TYPES[kind].aid, name)) if self.track else None
            delay_s = output.delay_of(self.track, aid) if self.track and aid else math.nan
            found.append(status._replace(delay=delay_s))
        return found

    @np.errstate(all="ignore")
    def process(self, measurement: Measurement | Hint) -> list[Estimate]:
        """Returns the estimate of an epoch, and one for each second of an outage."""
        try:
            return self._process(measurement)
        except MemoryError:
            self._restart("out of memory")
        except Exception as error:
            self._restart(
                "the measurements contradict each other beyond repair"
                if is_numerical(error)
                else f"internal error ({type(error).__name__}), a bug in gsf_localization"
            )
            report_if_bug(error)
            return []
        count = (
            f" and {len(measurement.satellites)} satellites"
            if isinstance(measurement, Epoch)
            else ""
        )
        raise InputError(
            f"filter.mixands {self._settings.filter.mixands}{count} need more memory than there "
            f"is: lower it, or leave constellations out of gnss.systems"
        )

    def _process(self, measurement: Measurement | Hint) -> list[Estimate]:
        time = measurement.time
        if isinstance(measurement, Imu) and not self._settings.imu.use:
            return []
        if isinstance(measurement, Epoch) and not self._settings.gnss.use:
            return []
        if self.track and time - self.track.odometry.time > _LONGEST_SILENCE_S:
            self._restart(f"no data for {time - self.track.odometry.time:.0f} s")
        rows = []
        if self.track and (time > self._row_time + _ROW_INTERVAL_S or not self.track.is_on_earth):
            rows = self._outage_rows(
                time - (0.05 if isinstance(measurement, Epoch | Fix | Hint) else 1e-6)
            )
        if self.track and _COPIES * self.track.mixture.covariances.nbytes > _MEMORY_BYTES:
            raise MemoryError  # before the system ends the process for it
        last_gnss = self.track.gnss_time if self.track else -math.inf
        self._add(measurement)
        if self.local:
            self._extend_local(self.local, time)
        if track := self.track:
            self._events, track.events = self._events + track.events, ()
            self._parked = output.parked_pose(self._parked, track, track.gnss_time > last_gnss)
            is_gnss = isinstance(measurement, Epoch) or track.gnss_time == time
            if self.has_rows and is_gnss and track.is_on_earth and time > self._row_time:
                rows.append(self._row(track, time))
        return rows

    def _extend_local(self, local: LocalPath, time: float) -> None:
        belief = local.belief
        if self.track and self.track.mixture is not self._believed:
            self._believed = self.track.mixture
            belief = MotionBelief.of(self.track.mixture, self.odometry)
        self.local = local.after(time, self.odometry, belief)

    def _add(self, one: Measurement | Hint) -> None:
        if isinstance(one, Imu) and one.source:
            self._count(one, self._add_further_imu(one))
        elif isinstance(one, (Imu, Odometry)):
            self._add_odometry(one)
        elif isinstance(one, Hint):
            self._add_hint(one)
        elif isinstance(one, AidMeasurement):
            self._count(one, self._fuse(one))
        elif self._awaits_gnss and one.own_fix and self._settings.fixes.use:
            self._fuse(replace(one.own_fix, time=one.time, sigma=max(one.own_fix.sigma, 1.0)))
            self._add(one)
        elif one.satellites:
            if self._awaits_gnss:
                self.track = self._starter.from_gnss(one, self.track, self._settings)
            if self.track and not self._awaits_gnss and one.time > self.track.epochs.history.time:
                with one_thread():
                    tracker.add_epoch(self.track, one)

    @property
    def _awaits_gnss(self) -> bool:
        return self.track is None or self.track.awaits_gnss

    @property
    def odometry(self) -> DeadReckoner:
        return self.track.odometry if self.track else self._starter.odometry

    def _count(self, one: AidMeasurement | Imu, status: AidStatus) -> None:
        after = self.status_of(one).after(one.time, status)
        self._statuses = self._statuses | {(after.type, after.name): after}

    def _add_odometry(self, one: Odometry | Imu) -> None:
        if self.track:
            tracker.add_odometry(self.track, one)
        else:
            self._starter.add_odometry(one, self._settings)

    def _add_further_imu(self, one: Imu) -> AidStatus:
        if not self._settings.mount(one.source).use:
            return AidStatus(SWITCHED_OFF)
        self._add_odometry(one)
        return AidStatus("" if self.odometry.imu_name == one.source else spares.KEPT)

    def _follow(self, one: Motion) -> AidStatus | None:
        """None if it is for the aid: it neither stands in for the wheels, nor has jumped."""
        if reading := self.odometry.follow(one, self._settings):
            self._add_odometry(reading)
        others = self.odometry.others
        if (path := others.paths[one.source]).refused and path.last is one:
            return AidStatus(JUMPED)
        return AidStatus() if others.stand_in == one.source else None

    def _fuse(self, one: AidMeasurement) -> AidStatus:
        settings, is_fix = self._settings, isinstance(one, Fix)
        is_used = settings.mount(one.source).use if one.source else settings.fixes.use or not is_fix
        if not is_used or (input_of(one).is_gnss and not settings.gnss.use):
            return AidStatus(SWITCHED_OFF)
        if isinstance(one, Motion) and (status := self._follow(one)):
            return status
        if isinstance(one, Fix) and self._awaits_gnss:
            self.track = self._starter.from_gnss(one, self.track, settings)
        elif isinstance(one, FramePose) and self.track is None:
            self.track, self._row_time = self._starter.from_pose(one, settings), one.time
        if self.track is None or (input_of(one).is_gnss and not self.track.is_on_earth):
            return AidStatus(UNPLACED)
        aid = self.track.aid(aid_of(one), one.source)
        if aid is None:
            return AidStatus("too many sources")
        if not aid.is_due(one, self.track.odometry):
            return AidStatus(self.status_of(one).last.reason)
        status = tracker.fuse(self.track, aid, one)
        if self.local and any(aid.unseen_motion):
            self.local = self.local.corrected(*aid.unseen_motion)
        return status

    def _add_hint(self, hint: Hint) -> None:
        if track := self.track:
            prior, place = predicted(track, hint.time), track.plane.to_local(hint.position)
            track.mixture = hinted(prior, place, hint, track.settings)
            track.history, track.rtk, track.jump = track.history.restarted(hint.time), Rtk(), None
        else:
            self.track, self._row_time = self._starter.from_hint(hint, self._settings), hint.time
        self._parked = None
        self._events += ("took the initial pose as a hint",)

    def _restart(self, cause: str) -> None:
        self._starter = Starter(self.track)
        self.track = self._parked = None
        self._events = (*self._events[-8:], f"restarted: {cause}")

    def _outage_rows(self, before: float) -> list[Estimate]:
        rows = []
        if self.has_rows and (track := self.track):
            heard_at = max(track.odometry.last_reading, track.odometry.ground_time)
            before = min(before, heard_at + STALE_S)
            self._row_time = self._row_time if track.is_on_earth else max(before, self._row_time)
            while self._row_time + _ROW_INTERVAL_S < before:
                rows.append(self._row(track, self._row_time + _ROW_INTERVAL_S))
        return rows

    def _row(self, track: Track, time: float) -> Estimate:
        status = output.status_of(track, time)
        self._events += status.events_since(self._status)
        row = self.estimate(time)
        if row is None:
            raise FloatingPointError
        self._row_time, self._events, self._status = time, (), status
        if self.on_row:
            self.on_row(track, row)
        return row
