"""What the pose sources add to an estimate: the pose in each one's frame, and a base's shift."""

import math

from gsf_localization.estimate import SourceFrame
from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.aids.pose.aid import PoseAid
from gsf_localization.models.integrity.pose import pose_of
from gsf_localization.models.state import UP
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.tilt import Tilt

_HEIGHT_M = 0.1
"""The sigma of a source's own height, which is passed on as it is."""


def pose_aids(track: Track) -> list[PoseAid]:
    return [
        aid for aid in track.aids.values() if isinstance(aid, PoseAid) and aid.is_in(track.mixture)
    ]


def with_frames(track: Track, time: float) -> Mixture:
    """The mixture for the output, with the frames' states if there are any."""
    if not pose_aids(track):
        return track.output_mixture(time)
    both = track.float_and_fixed(time, with_extras=True)
    both = both if both.extras else track.mixture
    return track.with_unobservable_errors(both, track.has_whole_cycles(time))


def as_surveyed(track: Track, mixture: Mixture) -> tuple[Mixture, complex]:
    """Less the shift of GNSS against the first frame that shows one; and that shift."""
    for aid in pose_aids(track):
        if shift := aid.frame.shift(mixture)[0]:
            return aid.frame.shifted_back(mixture), shift
    return mixture, 0j


def frames_of(
    track: Track, mixture: Mixture, tilt: Tilt, time: float, on_earth: dict[str, float]
) -> tuple[SourceFrame, ...]:
    """``on_earth`` has the estimate's latitude, longitude, altitude and yaw."""
    frames = []
    for aid in pose_aids(track):
        within = aid.frame.within(mixture, aid.constant_columns(mixture))
        pose = pose_of(within, track.settings, tilt)
        x, y, _, yaw = pose.mean[:4].tolist()
        covariance = pose.covariance.copy()
        covariance[UP] = covariance[:, UP] = 0.0
        covariance[UP, UP] = min(
            pose.covariance[UP, UP], _HEIGHT_M**2 if aid.is_recent(time) else math.inf
        )
        z = aid.z if aid.is_recent(time) else on_earth["altitude"] + aid.rise_m
        frames.append(
            SourceFrame(
                source=aid.source,
                point=(x, y, z),
                place=(on_earth["latitude"], on_earth["longitude"], on_earth["altitude"]),
                yaw=math.remainder(on_earth["yaw"] - yaw, math.tau),
                yaw_sigma=aid.frame.yaw_sigma(mixture) if track.is_on_earth else math.inf,
                covariance=covariance,
                protection_level=pose.protection_level,
                heading_chance=pose.heading_chance,
                is_heard=aid.is_recent(time),
            )
        )
    return tuple(frames)
