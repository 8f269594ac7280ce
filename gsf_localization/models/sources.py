"""What a track makes of the receiver's own fixes, alone and beside its ranges."""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.measurements import Array, Epoch, Fix
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.fixes.lateness import Mark
from gsf_localization.models.fixes.model import FixModel
from gsf_localization.models.fixes.quality import FixError
from gsf_localization.models.fixes.rival import with_rival
from gsf_localization.models.fixes.update import Circumstances
from gsf_localization.models.integrity import beliefs
from gsf_localization.models.integrity.gnss_only import with_gnss_only
from gsf_localization.models.state import FIX_OFF, GNSS_ONLY, HEADING, SPEED, SPEED_WRONG, UP
from gsf_localization.models.track import Track

_RIVAL_LASTS_S, _RTK_LASTS_S, _CLEAR_COURSE = 1.5, 5.0, 3.0


def _place_of(fix: Fix, plane: TangentPlane) -> Array:
    """Its height is NaN if the fix has none."""
    height = plane.height if math.isnan(fix.altitude) else fix.altitude
    place = plane.to_local(degrees_to_ecef(fix.latitude, fix.longitude, height))
    place[UP] += 0.0 * fix.altitude
    return place


def _time_the_fix(track: Track, mixture: Mixture, fix: Fix, has_wheels: bool) -> None:
    fixes, wheels, mark = track.fixes, track.odometry.wheels, None
    if (
        not has_wheels
        or track.odometry.step.is_inertial
        or mixture.beliefs[mixture.leader] & SPEED_WRONG
    ):
        track.lateness = track.lateness.doubting(fix.time)
    elif fixes.is_believed and fixes.switched_kind_at < fix.time:
        odometry, heading = track.odometry, float(mixture.means[mixture.leader, HEADING])
        heading = odometry.gyro.angle if odometry.step.turns[0] else heading
        mark = Mark(
            fix.time,
            degrees_to_ecef(fix.latitude, fix.longitude, 0.0),
            wheels.distance_at(fix.time),
            wheels.recent_velocity(fix.time),
            heading,
        )
    track.lateness = track.lateness.after(
        mark, *fixes.noises_m(int(mixture.beliefs[mixture.leader]))
    )


def _with_course(track: Track, mixture: Mixture) -> Mixture:
    """Where fix after fix surprises the track: rivals that move as the last two fixes do."""
    step, (velocity, sigma) = track.odometry.step, track.fixes.velocity
    if not abs(velocity) > _CLEAR_COURSE * sigma:
        return mixture
    return mixture.joined(*beliefs.on_course(mixture, velocity, sigma, step, track.settings))


def observe_fix(track: Track, mixture: Mixture, fix: Fix, is_alone: bool) -> Mixture:
    """A fix that only repeats the last changes nothing."""
    lead, moved_m, track.moved_since_fix_m = mixture.leader, track.moved_since_fix_m, 0.0
    has_wheels = track.odometry.step.has_speed and not mixture.beliefs[lead] & SPEED_WRONG
    speed_m_s = abs(float(mixture.means[lead, SPEED]))
    before = track.fixes.repeats
    repeats = before.after(fix, moved_m, speed_m_s, has_wheels or not is_alone)
    track.fixes = track.fixes._replace(repeats=repeats)
    if is_alone and track.epochs.states:
        own = tuple(one for one in mixture.extras if isinstance(one, FixError))
        track.epochs, mixture = EpochModel(), mixture.with_extras(own, np.zeros(len(own)))
    if is_alone and track.settings.filter.recovery:
        mixture = with_gnss_only(mixture)
    if repeats.is_news:
        moved_m += before.moved_m * (not before.is_news)
        place, jump = _place_of(fix, track.plane), track.jump
        former = jump.way_back if jump else None
        travel = track.odometry.step.travel
        circumstances = Circumstances(is_alone, bool(travel and travel.leapt), former)
        track.fixes, mixture = track.fixes.observe(
            mixture, fix, place, moved_m, circumstances, track.settings.fixes
        )
        if track.fixes.slips > 1 and is_alone and track.settings.filter.recovery:
            mixture = _with_course(track, mixture)
            track.jump, track.history = None, track.history._replace(credit_s=0.0)
        _time_the_fix(track, mixture, fix, has_wheels)
    elif not repeats.is_frozen:
        track.fixes = track.fixes._replace(heard_at=fix.time)
    return mixture


def with_own_fix(track: Track, mixture: Mixture, epoch: Epoch) -> Mixture:
    """With a rival at the receiver's latest fix, as often as beliefs branch.

    The error of fixes that are no longer used is forgotten, and so is a GNSS-only mixand that
    rested on them.
    """
    fix, settings, used = track.own_fix or epoch.own_fix, track.settings, track.fixes
    if used.quality and not (used.quality.is_rtk and epoch.time - used.heard_at < _RTK_LASTS_S):
        others = tuple(one for one in mixture.extras if not isinstance(one, FixError))
        mixture = mixture.with_extras(others, np.zeros(len(others)))
        mixture = mixture.take(track.has_ranges(epoch.time) | (mixture.beliefs != GNSS_ONLY))
        track.fixes, mixture = FixModel(), mixture.with_beliefs(mixture.beliefs & ~FIX_OFF)
    if not (
        fix and settings.fixes.use and settings.filter.recovery and track.history.is_due(epoch.time)
    ):
        return mixture
    track.own_fix, age_s = None, abs(epoch.time - fix.time)
    if age_s > _RIVAL_LASTS_S or track.fixes.repeats.is_frozen:
        return mixture
    place = _place_of(fix, track.plane)
    return with_rival(mixture, fix, place, age_s, track.history.samples, settings.fixes)
