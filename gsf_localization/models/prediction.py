"""A track's step of dead reckoning. The filter's own mixture may rest, and make up for it later."""

import math

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.state import EAST, HEADING, NORTH, SPEED, TURN_RATE, UP
from gsf_localization.models.track import Backlog, Track
from gsf_localization.models.vehicle.steps import appended

_MOTION = [EAST, NORTH, UP, HEADING, SPEED, TURN_RATE]


def step_to(track: Track, time: float) -> None:
    """Moves all but the filter's own mixture, which gets the step into its backlog."""
    odometry, settings = track.odometry, track.settings
    clock, covered = track.epochs.clock.densities(settings.clock), track.is_outage(odometry.time)
    step = odometry.take_step(track.mixture, time, clock, covered, settings)
    mixture, steps = track.backlog or (track.mixture, ())
    track.backlog = Backlog(mixture, appended(steps, step))
    track.rtk.change(lambda fixed: odometry.moved(fixed, step, settings))
    if track.jump and track.jump.dead_reckoning:
        old = odometry.moved(track.jump.dead_reckoning, step, settings)
        track.jump = track.jump._replace(dead_reckoning=old.take([old.leader]))


def caught_up(track: Track, manoeuvres: bool = False) -> Mixture:
    """The filter's own mixture after its backlog."""
    (mixture, steps), track.backlog = track.backlog or (track.mixture, ()), None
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
    return caught_up(track, manoeuvres)


def towed(resting: Mixture, before: Mixture, after: Mixture) -> Mixture:
    """For the output alone: a mixture at rest, moved as far as another one has."""
    means = resting.means.copy()
    means[:, _MOTION] += after.means[after.leader, _MOTION] - before.means[before.leader, _MOTION]
    return resting.with_moments(resting.log_weights, means, resting.covariances)


def carried(track: Track, time: float, with_extras: bool = True) -> Track:
    """The track as it would be at a later time, without changing it."""
    is_later = time > track.odometry.time
    if not (is_later or (with_extras and track.backlog)):
        return track
    twin = track.checkpoint()
    if not with_extras:
        mixture, steps = twin.backlog or (twin.mixture, ())
        twin.backlog = Backlog(mixture.without_extras(), steps)
        twin.rtk.change(Mixture.without_extras)
    if is_later:
        step_to(twin, min(time, track.odometry.time + 3600.0))
    twin.mixture = caught_up(twin)
    return twin
