"""The paper's loop, for one track and measurements that come in time order."""

import math
from functools import partial
from typing import Any

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import reduce
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import AidMeasurement, Epoch, Imu, Odometry
from gsf_localization.models import anchor, receivers, tilt_aiding
from gsf_localization.models.aids import failure
from gsf_localization.models.aids.aid import Aid
from gsf_localization.models.aids.update import update
from gsf_localization.models.extra_states import likeness_of
from gsf_localization.models.fixes.aid import FixAid
from gsf_localization.models.integrity import beliefs, faults, gnss_only, resting, roughness
from gsf_localization.models.prediction import (
    after_deferred_steps,
    predicted,
    shifted_like,
    step_to,
)
from gsf_localization.models.state import GROUND, MOVED, POSITION
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.statuses import AidStatus

_LONG_OUTAGE_S = 30.0
"""In a shorter one, no mixand grows wide enough to reach a jump."""
_FIX_SHARE = 0.1
"""Of an independent sample. A receiver's filter carries its error through about ten fixes."""


def add_epoch(track: Track, epoch: Epoch) -> None:
    """Predict, update and weigh, branch, reduce. A fast receiver's phases alone may do."""
    settings, plane, epochs = track.settings, track.plane, track.epochs
    phase_position = (
        track.rtk.phase_position(epoch, plane, epochs, settings)
        if track.allows_phase_only_update
        else None
    )
    fixed = track.rtk.fixed
    step_to(track, epoch.time)
    if fixed and phase_position and (phase_only := track.rtk.update_by_position(*phase_position)):
        track.mixture, track.phase_only = (
            shifted_like(track.mixture, fixed.mixture, phase_only),
            epoch,
        )
        return
    prior = receivers.with_primary(
        track, after_deferred_steps(track, manoeuvres=True), "", epoch.time
    )
    settings = track.settings
    step = track.odometry.step._replace(in_outage=False)
    mixture = receivers.for_epoch(track, prior, epoch)
    mixture, signals = epochs.prepare(mixture, epoch, plane, track.moved_m, settings)
    mixture = gnss_only.with_gnss_only(mixture) if settings.filter.recovery else mixture
    mixture = epochs.observe(mixture, signals, step, plane, settings)
    track.history = track.history.with_samples(signals.shares)
    mixture = _reduced(track, _branched(track, mixture, step))
    if track.is_outage(epoch.time) or resting.is_surprised(mixture):
        track.surprised_at = epoch.time
    if settings.filter.recovery and epoch.time - track.surprised_at > resting.AWAKE_S:
        mixture = resting.awake(mixture)
    track.rtk.add_epoch(mixture, epochs, step, settings)
    track.events += epochs.events
    _conclude(track, prior, mixture, step, epoch.time)


def fuse(track: Track, aid: Aid[Any], measurement: AidMeasurement) -> AidStatus:
    """Predict, update, branch the surprised mixands by the aid's modes, and reduce."""
    time, receiver = measurement.time, aid if isinstance(aid, FixAid) else None
    if reason := aid.skips(measurement, track.has_ranges(time)):
        return AidStatus(reason)
    is_primary = bool(receiver and receivers.is_primary(track, receiver, time))
    if receiver:
        receivers.beside_primary(track, receiver, time)
    if aid.gives_heading(track.settings):
        track.odometry.heading_time = time
    if aid.sees_the_ground:
        track.odometry.ground_time = time
    prior = mixture = predicted(track, time, manoeuvres=True)
    if is_primary:
        prior = receivers.with_primary(track, prior, aid.source, time)
        mixture = receivers.for_primary_fix(track, prior)
    mixture, status = _updated(track, aid, mixture, measurement, is_primary)
    if receiver and is_primary and not receiver.repeats.is_frozen:
        if not math.isnan(status.test_ratio) and receiver.has_lost_track(True, track.settings):
            track.jump, track.history = None, track.history._replace(agreement_s=0.0)
        step = track.odometry.step._replace(in_outage=False)
        track.history = track.history.with_samples(np.array([_FIX_SHARE]))
        mixture = _reduced(track, _branched(track, mixture, step))
        track.rtk.drop_if_redundant(mixture)
        _conclude(track, prior, mixture, step, time)
    else:
        if receiver:
            track.note_jump(prior, mixture, time)
        _keep(track, _reduced(track, mixture))
    return status


def _updated(
    track: Track, aid: Aid[Any], prior: Mixture, measurement: AidMeasurement, is_primary: bool
) -> tuple[Mixture, AidStatus]:
    """Updates the fixed solution too, by a copy of the aid, so that the aid learns only once."""
    context = track.context(measurement.time, is_primary)
    if reason := aid.refuses(prior, measurement, context):
        return prior, AidStatus(reason)
    if aid.is_new_to_phases():
        track.rtk.change(
            lambda fixed: _reduced(track, update(copied(aid), fixed, measurement, context)[0])
        )
    posterior, mode, status = update(aid, prior, measurement, context)
    if status.reason:
        return posterior, status
    posterior, reason = aid.learn(posterior, mode, measurement, context)
    has_failed = posterior.beliefs[posterior.leader] & aid.failed_flag
    return posterior, status._replace(reason=failure.REASON if has_failed else reason)


def add_odometry(track: Track, odometry: Odometry | Imu) -> None:
    """Readings are gathered until a step is due. Without GNSS, beliefs branch here."""
    if track.odometry.is_due(odometry.time, track.settings):
        mixture = predicted(track, track.odometry.last_reading)
        if track.odometry.step.in_outage:
            branched = _branched(track, mixture, track.odometry.step)
            mixture = mixture if branched is mixture else _reduced(track, branched)
        _keep(track, mixture)
    track.odometry.add(odometry, track.settings)


def _branched(track: Track, mixture: Mixture, step: Step) -> Mixture:
    time, settings, branched = track.odometry.time, track.settings, mixture
    is_back = not step.in_outage and _LONG_OUTAGE_S < time - track.gnss_time < math.inf
    if settings.filter.recovery and (is_back or track.history.is_due(time)):
        apart = track.separation(mixture)
        if track.jump and track.jump.is_undone_by(apart.gap):
            apart = apart._replace(undoes_jump=True)
        if is_back:
            branched = beliefs.after_outage(mixture, apart, track.history)
        branched, track.history = beliefs.branch(
            branched, track.history, step, apart, time, settings
        )
        if track.odometry.imu and roughness.has_a_heading(branched):
            branched = track.odometry.with_other_source(branched, settings)
    if branched is not mixture and mixture.beliefs[mixture.leader] & MOVED:
        track.events += (faults.MOVED if track.epochs.states else faults.FIXES_MOVED,)
    track.rtk.drop_on_fault(mixture)
    return branched


def _reduced(track: Track, mixture: Mixture) -> Mixture:
    limits = track.settings.filter
    return reduce(mixture, limits.mixands, likeness_of(mixture) if limits.merge else None)


def _conclude(track: Track, prior: Mixture, mixture: Mixture, step: Step, time: float) -> None:
    """After an update by the primary source of position."""
    track.faults = track.faults.after(
        mixture, step, track.history, track.separation(mixture), time, time - track.gnss_time
    )
    track.note_jump(prior, mixture, time)
    tilt_aiding.aid_tilt(track, mixture, time)
    track.gnss_time, track.moved_m, track.phase_only = time, 0.0, None
    _keep(track, mixture)


def _keep(track: Track, mixture: Mixture) -> None:
    if math.hypot(*mixture.means[mixture.leader, GROUND]) > anchor.MAX_DISTANCE_M:
        here = TangentPlane(track.plane.to_ecef(mixture.means[mixture.leader, POSITION]))
        move = partial(anchor.reanchor, plane=track.plane, moved=here)
        shift = -track.plane.to_local(here.origin)
        track.ground = track.ground.shifted(shift)
        for receiver in track.receivers:
            receiver.learnt = receiver.learnt.shifted(complex(*shift[GROUND]))
        mixture, track.plane = move(mixture), here
        track.rtk.change(move)
        track.rtk.phase_reference = None
    track.mixture = mixture
