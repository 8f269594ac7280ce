"""A track's step of dead reckoning. The float solution may defer its steps, and take them later."""

import math

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.state import EAST, HEADING, NORTH, SPEED, TURN_RATE, UP
from gsf_localization.models.track import DeferredSteps, Track
from gsf_localization.models.vehicle.steps import appended

_MOTION = [EAST, NORTH, UP, HEADING, SPEED, TURN_RATE]


def step_to(track: Track, time: float) -> None:
    """Predicts the fixed solution and a jump's old position. The float solution's step is
    deferred."""
    odometry, settings = track.odometry, track.settings
    clock, in_outage = track.epochs.clock.densities(settings.clock), track.is_outage(odometry.time)
    step = odometry.take_step(track.mixture, time, clock, in_outage, settings)
    mixture, steps = track.deferred or (track.mixture, ())
    track.deferred = DeferredSteps(mixture, appended(steps, step))
    track.rtk.change(lambda fixed: odometry.moved(fixed, step, settings))
    if track.jump and track.jump.dead_reckoning:
        old = odometry.moved(track.jump.dead_reckoning, step, settings)
        track.jump = track.jump._replace(dead_reckoning=old.take([old.leader]))


def after_deferred_steps(track: Track, manoeuvres: bool = False) -> Mixture:
    """The float solution, predicted by all the steps that were deferred."""
    (mixture, steps), track.deferred = track.deferred or (track.mixture, ()), None
    odometry, least_m_s = track.odometry, track.faults.separation.least_speed_m_s
    for step in steps:
        mixture = odometry.moved(mixture, step, track.settings, manoeuvres and step is steps[-1])
        speed = max(abs(float(mixture.mean[SPEED])), least_m_s)
        moved_m = math.hypot(speed, odometry.wheels.lateral * step.has_speed) * step.seconds
        track.moved_m += moved_m
        track.distance_m += moved_m
    return mixture


def predicted(track: Track, time: float, manoeuvres: bool = False) -> Mixture:
    step_to(track, time)
    return after_deferred_steps(track, manoeuvres)


def shifted_like(deferred: Mixture, before: Mixture, after: Mixture) -> Mixture:
    """For the output alone: the deferred float solution, shifted by the fixed one's
    displacement."""
    means = deferred.means.copy()
    means[:, _MOTION] += after.means[after.leader, _MOTION] - before.means[before.leader, _MOTION]
    return deferred.with_moments(deferred.log_weights, means, deferred.covariances)


def predicted_copy(track: Track, time: float, with_extras: bool = True) -> Track:
    """The track as it would be at a later time, without changing it."""
    is_later = time > track.odometry.time
    if not (is_later or (with_extras and track.deferred)):
        return track
    twin = track.checkpoint()
    if not with_extras:
        mixture, steps = twin.deferred or (twin.mixture, ())
        twin.deferred = DeferredSteps(mixture.without_extras(), steps)
        twin.rtk.change(Mixture.without_extras)
    if is_later:
        step_to(twin, min(time, track.odometry.time + 3600.0))
    twin.mixture = after_deferred_steps(twin)
    return twin
