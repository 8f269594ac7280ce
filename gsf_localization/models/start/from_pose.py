"""A track that begins on a pose, without GNSS, and is put on the Earth when that comes."""

import math
from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.models.aids.pose.aid import PoseAid
from gsf_localization.models.aids.pose.survey import Survey
from gsf_localization.models.anchor import moved_rigidly, pose_columns, reanchor
from gsf_localization.models.start.first_places import unplaced
from gsf_localization.models.state import BIAS, DRIFT, EAST, GROUND, HEADING, NORTH, POSITION, UP
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.ground import Ground
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import FramePose

_HEADING_RAD = 0.3
"""Of the first mixand in a surveyed frame: wide against the pose, and narrow enough for one."""
_ARBITRARY_RAD = 0.01
"""Without a survey the heading on the Earth is a mere convention, so it need not be wide."""
_OTHER_FRAME_LOG_ODDS = -4.0
"""That the frame is not the surveyed one, once GNSS comes: a SLAM that has begun a new map."""
_NEAR_M = 100.0
"""A first fix that is further off than any reflection shows that it is not."""


def first_mixture(
    pose: FramePose, saved: Mapping[str, float], settings: Settings
) -> tuple[Mixture, TangentPlane, bool]:
    """Also whether the plane is on the Earth, by a survey of the frame."""
    survey = Survey.of(pose.source, saved, settings)
    if survey is None:
        mixture = unplaced(settings).with_states_reset({HEADING: (0.0, _ARBITRARY_RAD)})
        return mixture, TangentPlane.at_degrees(0.0, 0.0, 0.0), False
    mount = settings.mount(pose.source)
    z = pose.z - mount.z + settings.antenna.z
    plane = TangentPlane(survey.place_of(complex(pose.x, pose.y), z))
    heading = survey.yaw_in(plane) + pose.yaw - mount.yaw - saved.get("yaw", 0.0)
    return unplaced(settings).with_states_reset({HEADING: (heading, _HEADING_RAD)}), plane, True


def _like(own: Mixture, found: Mixture, row: int) -> Mixture:
    """One mixand and its frames, moved as a whole to a first mixand, and as uncertain as that."""
    mean, sigmas = found.means[row], np.sqrt(found.covariances[row].diagonal())
    angle = mean[HEADING] - own.means[0, HEADING]
    cos, sin = math.cos(angle), math.sin(angle)
    rotation = np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)))
    moved = moved_rigidly(own, own.means[0, POSITION], rotation)
    roots, places = np.zeros((3, moved.means.shape[1])), moved.means[0].copy()
    for east, north, yaw in pose_columns(moved):
        roots[[0, 1, 2], [east, north, yaw]] = sigmas[[EAST, NORTH, HEADING]]
        roots[2, [east, north]] = sigmas[HEADING] * np.array((-places[north], places[east]))
        moved.means[0, [east, north]] += mean[GROUND]
    moved.covariances[0] += roots.T @ roots
    clock = {state: (mean[state], sigmas[state]) for state in (UP, BIAS, DRIFT)}
    return moved.with_states_reset(clock).with_log_weights(found.log_weights[row])


def put_on_earth(track: Track, mixture: Mixture, found: Mixture, plane: TangentPlane) -> None:
    """At the first GNSS, whose first mixture is ``found``. ``mixture`` is the track's until
    then."""
    own = mixture.take([mixture.leader])
    for aid in track.aids.values():
        own = aid.frame.without_survey(own) if isinstance(aid, PoseAid) else own
    found = found.reweighted(-np.logaddexp.reduce(found.log_weights))
    first, *others = (_like(own, found, row) for row in range(len(found)))
    anywhere = first.joined(*others)
    if track.is_on_earth:
        kept, lead = reanchor(mixture, track.plane, plane), found.leader
        if math.hypot(*kept.means[kept.leader, GROUND]) < _NEAR_M:
            sigmas = np.sqrt(found.covariances[lead].diagonal())
            clock = {at: (found.means[lead, at], sigmas[at]) for at in (UP, BIAS, DRIFT)}
            anywhere = kept.with_states_reset(clock).joined(
                anywhere.reweighted(_OTHER_FRAME_LOG_ODDS)
            )
    track.mixture, track.plane, track.ground = anywhere, plane, Ground()
    track.is_on_earth, track.awaits_gnss = True, False
