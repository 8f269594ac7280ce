"""From a track to an ``Estimate``, with the faults that hold and the events since the last row."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.geodesy import TangentPlane
from gsf_localization.models.integrity.faults import Status
from gsf_localization.models.integrity.pose import Pose, placed, pose_of
from gsf_localization.models.state import DELAY, LEVER, SCALE, YAW_BIAS
from gsf_localization.models.track import Track
from gsf_localization.tracker import carried


class ParkedPose(NamedTuple):
    """What a vehicle at rest goes on showing, which spares it the creeping."""

    pose: Pose
    plane: TangentPlane


def parked_pose(last: ParkedPose | None, track: Track, has_news: bool) -> ParkedPose | None:
    """After a measurement. Only GNSS is news."""
    if not track.stands:
        return None
    last = last if last and last.plane is track.plane else None
    if not has_news:
        return last
    pose = pose_of(track.whole(track.gnss_time), track.settings)
    return last if last and last.pose.stands_for(pose) else ParkedPose(pose, track.plane)


def status_of(track: Track, time: float) -> Status:
    faults, epochs = track.faults, track.epochs
    return Status(
        track.is_outage(time),
        faults.of_odometry(time, track.odometry.wheels.time),
        faults.of_gnss(epochs.history.returns, epochs.doppler.verdict),
        faults.antenna,
    )


def estimate_of(
    track: Track, time: float, parked: ParkedPose | None, events: tuple[str, ...]
) -> Estimate | None:
    """None if the track is not finite."""
    now = carried(track, time, with_extras=False)
    pose = pose_of(now.whole(time), track.settings, parked.pose if parked and now.stands else None)
    if not math.isfinite(pose.mean.sum() + pose.covariance.sum()):
        return None
    status, mixture, fixed = status_of(track, time), now.mixture, track.rtk.fixed
    mean, apart = mixture.mean.tolist(), track.faults.separation
    level = pose.protection_level + abs(mean[LEVER])
    return Estimate(
        time=time,
        **placed(pose, track.plane),
        protection_level=max(level, apart.reach_m * (apart.alarming or not status.outage)),
        epoch_time=track.gnss_time,
        dead_reckoning=status.outage,
        effective_mixands=1.0 / float(mixture.weights.dot(mixture.weights)),
        signals=track.epochs.signals,
        odometer_scale=float(mixture.weights.dot(np.abs(mixture.means[:, SCALE]))),
        odometry_delay=mean[DELAY],
        yaw_rate_bias=mean[YAW_BIAS],
        faults=status.odometry + status.gnss,
        events=events,
        solution=track.solution(time),
        correction_age=math.nan if status.outage else track.epochs.correction_age(time),
        fixed_ambiguities=fixed.fixed_count if fixed and not status.outage else 0,
        fault_probabilities=track.faults.chances,
    )
