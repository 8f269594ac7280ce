"""The paper's loop, for one track and measurements that come in time order."""

import math
from functools import partial

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import reduce
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Epoch, Fix, Heading, Imu, Odometry
from gsf_localization.models import aiding, anchor, sources
from gsf_localization.models.fixes import headings
from gsf_localization.models.integrity import beliefs, faults, gnss_only, roughness
from gsf_localization.models.prediction import caught_up, predicted, step_to, towed
from gsf_localization.models.state import GROUND, LIKENESS, MOVED, POSITION
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.motion import Step

_FIX_SHARE = 0.1


def add_epoch(track: Track, epoch: Epoch) -> None:
    """Predict, update and weigh, branch, reduce. A fast receiver's phases alone may do."""
    settings, plane, epochs = track.settings, track.plane, track.epochs
    located = track.rtk.located(epoch, plane, epochs, settings) if track.is_well else None
    fixed = track.rtk.fixed
    step_to(track, epoch.time)
    if fixed and located and (followed := track.rtk.follow(*located)):
        track.mixture, track.followed = towed(track.mixture, fixed.mixture, followed), epoch
        return
    prior = caught_up(track, manoeuvres=True)
    step = track.odometry.step._replace(covered=False)
    mixture = sources.with_own_fix(track, prior, epoch)
    mixture, signals = epochs.prepare(mixture, epoch, plane, track.moved_m, settings)
    mixture = gnss_only.with_gnss_only(mixture) if settings.filter.recovery else mixture
    mixture = epochs.observe(mixture, signals, step, plane, settings)
    track.history = track.history.with_samples(signals.shares)
    mixture = _reduced(track, _branched(track, mixture, step))
    track.rtk.add_epoch(mixture, epochs, step, settings)
    track.events += epochs.events
    _conclude(track, prior, mixture, step, epoch.time)


def add_fix(track: Track, fix: Fix) -> None:
    """Likewise. Beside the ranges that made it, a fix is news only if it is RTK."""
    is_alone, track.own_fix = not track.has_ranges(fix.time), fix
    if not (is_alone or fix.is_rtk):
        return
    prior = predicted(track, fix.time, manoeuvres=True)
    step = track.odometry.step._replace(covered=False)
    mixture = sources.observe_fix(track, prior, fix, is_alone)
    if is_alone and not track.fixes.repeats.is_frozen:
        track.history = track.history.with_samples(np.array([_FIX_SHARE]))
        mixture = _reduced(track, _branched(track, mixture, step))
        track.rtk.drop_if_spent(mixture)
        _conclude(track, prior, mixture, step, fix.time)
    else:
        track.note_jump(prior, mixture, fix.time)
        _keep(track, _reduced(track, mixture))


def add_heading(track: Track, heading: Heading) -> None:
    odometry, yaw = track.odometry, heading.yaw - track.settings.antenna.heading_offset
    if heading.time - odometry.heading_time < headings.INTERVAL_S:
        return
    is_first, odometry.heading_time = odometry.heading_time == -math.inf, heading.time
    prior, has_turn = predicted(track, heading.time, manoeuvres=True), bool(odometry.step.turn)

    def observed(mixture: Mixture) -> Mixture:
        return _reduced(track, headings.observe(mixture, yaw, heading.sigma, has_turn, is_first))

    track.rtk.change(observed)
    _keep(track, observed(prior))


def add_odometry(track: Track, odometry: Odometry | Imu) -> None:
    """Readings are gathered until a step is due. Without GNSS, beliefs branch here."""
    if track.odometry.is_due(odometry.time, track.settings):
        mixture = predicted(track, track.odometry.last_reading)
        if track.odometry.step.covered:
            branched = _branched(track, mixture, track.odometry.step)
            mixture = mixture if branched is mixture else _reduced(track, branched)
        _keep(track, mixture)
    track.odometry.add(odometry, track.settings)


def _branched(track: Track, mixture: Mixture, step: Step) -> Mixture:
    time, settings, branched = track.odometry.time, track.settings, mixture
    if settings.filter.recovery and track.history.is_due(time):
        apart = track.separation(mixture)
        if track.jump and track.jump.is_undone_by(apart.gap):
            apart = apart._replace(is_way_back=True)
        branched, track.history = beliefs.branch(
            mixture, track.history, step, apart, time, settings
        )
        if track.odometry.imu and roughness.has_a_heading(branched):
            branched = branched.joined(*track.odometry.other_source(branched, settings))
    if branched is not mixture and mixture.beliefs[mixture.leader] & MOVED:
        track.events += (faults.MOVED if track.epochs.states else faults.FIXES_MOVED,)
    track.rtk.follow_beliefs(mixture)
    return branched


def _reduced(track: Track, mixture: Mixture) -> Mixture:
    limits = track.settings.filter
    return reduce(mixture, limits.mixands, LIKENESS if limits.merge else None)


def _conclude(track: Track, prior: Mixture, mixture: Mixture, step: Step, time: float) -> None:
    track.faults = track.faults.after(
        mixture, step, track.history, track.separation(mixture), time, time - track.gnss_time
    )
    track.note_jump(prior, mixture, time)
    aiding.tell_tilt(track, mixture, time)
    track.gnss_time, track.moved_m, track.followed = time, 0.0, None
    _keep(track, mixture)


def _keep(track: Track, mixture: Mixture) -> None:
    if math.hypot(*mixture.means[mixture.leader, GROUND]) > anchor.MAX_DISTANCE_M:
        here = TangentPlane(track.plane.to_ecef(mixture.means[mixture.leader, POSITION]))
        move = partial(anchor.reanchor, plane=track.plane, moved=here)
        shift = -track.plane.to_local(here.origin)
        track.ground = track.ground.shifted(shift)
        track.fixes = track.fixes._replace(white=track.fixes.white.shifted(complex(*shift[GROUND])))
        mixture, track.plane = move(mixture), here
        track.rtk.change(move)
        track.rtk.follower = None
    track.mixture = mixture
