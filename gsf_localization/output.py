"""From a track to an ``Estimate``, with the faults that hold and the events since the last row."""

import cmath
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.frame_output import as_surveyed, frames_of, pose_aids, with_frames
from gsf_localization.geodesy import TangentPlane
from gsf_localization.models.aids import failure, repeats
from gsf_localization.models.aids.aid import Aid
from gsf_localization.models.aids.pose.aid import RELOCALIZED
from gsf_localization.models.integrity import faults
from gsf_localization.models.integrity.faults import Status
from gsf_localization.models.integrity.pose import Pose, placed, pose_of
from gsf_localization.models.prediction import predicted_copy
from gsf_localization.models.state import (
    BY_IMU,
    DELAY,
    LEVER,
    SCALE,
    SIDE,
    SPEED,
    YAW_BIAS,
    YAW_SCALE,
)
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.dead_reckoning import HEADING_LASTS_S
from gsf_localization.models.vehicle.imu import spares
from gsf_localization.models.vehicle.imu.unit import TIPPED
from gsf_localization.models.vehicle.timing import advanced, with_time_uncertainty
from gsf_localization.models.vehicle.yaw_sources import rows_of

_PHONE_LAG_S = 0.5
"""A phone's chip smooths its measurements, so they lag by some tenths of a second."""

_DOUBTFUL = faults.ELSEWHERE, faults.FIXES_ELSEWHERE, faults.JUMPED, faults.TWO_SOURCES, TIPPED


class ParkedPose(NamedTuple):
    """The pose that a vehicle at rest goes on publishing, so that it does not drift."""

    pose: Pose
    plane: TangentPlane
    primary: str


def parked_pose(last: ParkedPose | None, track: Track, has_gnss: bool) -> ParkedPose | None:
    """After a measurement. Only GNSS can change it."""
    if not track.is_at_rest:
        return None
    last = last if last and (last.plane, last.primary) == (track.plane, track.primary) else None
    if not has_gnss:
        return last
    mixture = as_surveyed(track, with_frames(track, track.gnss_time))[0]
    pose = pose_of(mixture, track.settings, track.tilt(track.gnss_time))
    return (
        last
        if last and last.pose.may_be_held_for(pose)
        else ParkedPose(pose, track.plane, track.primary)
    )


def _of(source: str, texts: Iterable[str]) -> list[str]:
    """Those of a further source begin with its name."""
    return [f"{source}: {text}" if source else text for text in texts]


def _source_faults(track: Track, time: float) -> tuple[str, ...]:
    epochs, names = track.epochs, list[str]()
    if epochs.states:
        names += track.faults.of_ranges(epochs.history.returns, epochs.doppler.verdict)
    for aid in track.aids.values():
        own = aid.faults(track.mixture, time)
        own += (failure.FAULT,) * failure.has_failed(aid, track.mixture, time)
        own += (f"the {aid.quantity} {repeats.FAULT}",) * aid.repeated.is_frozen(time)
        if aid is track.receiver and track.faults.separation.alarming and not epochs.states:
            own = faults.FIXES_ELSEWHERE, *own
        names += _of(aid.source, dict.fromkeys(own))
    return (*names, *[faults.JUMPED] * bool(track.jump and track.jump.bound_m))


def status_of(track: Track, time: float) -> Status:
    odometry = track.faults.of_odometry(time, track.odometry.wheels.time)
    gnss, antenna = _source_faults(track, time), track.faults.antenna
    status = Status(track.is_outage(time), odometry, gnss, antenna, track.faults.turn_ratio)
    remarks = [
        text for aid in track.aids.values() for text in _of(aid.source, aid.remarks(track.mixture))
    ]
    if track.receiver.time_offset.clock_behind_s(age_s := track.odometry.wheels.age_s):
        remarks.append(f"the odometry's stamps are {age_s:.1f} s old, since its clock is behind")
    if imu := track.odometry.imu:
        name = track.odometry.imu_name
        names = _of(name, imu.faults(time) + (faults.IMU_TURNS,) * track.odometry.rejects_imu)
        remarks += _of(name, (spares.TAKEN_OVER,) * bool(name and "" in track.odometry.spares))
        remarks += _of(name, imu.remarks())
        for name, spare in track.odometry.spares.items():
            names, remarks = (
                names + _of(name, spare.faults(time)),
                remarks + _of(name, spare.unit.remarks()),
            )
        status = status._replace(imu=tuple(names))
    return status._replace(remarks=tuple(remarks)) if remarks else status


def _doubts(status: Status, has_other_motion: bool) -> tuple[str, ...]:
    """Another sensor covers for the other faults."""
    doubts = [one for one in status.gnss + status.imu if one.endswith(_DOUBTFUL)]
    if status.outage:
        doubts += [one for one in status.gnss if one.endswith(RELOCALIZED)]
        doubts += [] if has_other_motion else status.odometry
    return tuple(doubts)


def fix_delay_of(track: Track) -> float:
    """Of the receiver whose stamps are the filter's time. Ranges are stamped by GNSS time."""
    receiver = track.receiver
    if track.epochs.states or receiver.errors is None:
        return 0.0
    if track.odometry.imu and track.odometry.wheels.time == -math.inf:
        return track.odometry.imu.fix_delay_s
    speed_m_s, sigma_m = float(track.mixture.mean[SPEED]), receiver.errors.sigma_m
    return receiver.time_offset.fix_delay_s(speed_m_s, sigma_m, track.odometry.wheels.age_s)


def delay_of(track: Track, aid: Aid[Any]) -> float:
    """By how much a source's stamps are late; NaN if the filter has no state for that."""
    if aid is track.receiver:
        return math.nan if track.epochs.states else fix_delay_of(track)
    found = aid.constants(track.mixture, track.given_settings).get("time_offset")
    return fix_delay_of(track) - found.value if found else math.nan


def _bound_m(track: Track, time: float) -> float:
    """The distance of the farthest position that the mixture lacks, but that may be right.

    A further receiver counts only with RTK, since the primary one outvotes it.
    """
    apart, risk = track.faults.separation, track.settings.output.integrity_risk
    bounds_m = [apart.bound_m * (apart.alarming or not track.is_outage(time))]
    for one in track.receivers:
        if one is track.receiver or (one.errors and one.errors.is_rtk and not one.is_frozen(time)):
            bounds_m.append(one.bound_m(time, risk))
    return max(*bounds_m, track.jump.bound_m if track.jump else 0.0)


def with_own_antenna(pose: Pose, track: Track) -> Pose:
    """The outputs keep to the vehicle's own antenna while a further receiver's is the state."""
    if not track.primary:
        return pose
    level, height = pose.tilt.lever(track.given_settings.antenna)
    arm = level * cmath.exp(1j * pose.mean[3])
    jacobian = np.column_stack((np.eye(3), (-arm.imag, arm.real, 0.0)))
    return pose._replace(
        antenna=pose.mean[:4] + np.array((arm.real, arm.imag, height, 0.0)),
        antenna_covariance=jacobian @ pose.covariance[:4, :4] @ jacobian.T,
    )


def estimate_of(
    track: Track, time: float, parked: ParkedPose | None, events: tuple[str, ...]
) -> Estimate | None:
    """None if the state is no longer finite."""
    now = predicted_copy(track, time, with_extras=bool(pose_aids(track)))
    delay_s = fix_delay_of(track)
    whole = advanced(with_frames(now, time), delay_s, track.settings.antenna)
    whole = (
        with_time_uncertainty(whole, _PHONE_LAG_S)
        if track.epochs.clock.is_reset_each_epoch
        else whole
    )
    held = parked.pose if parked and now.is_at_rest else None
    (surveyed, shift), tilt = as_surveyed(now, whole), now.tilt(time)
    pose = pose_of(surveyed, track.settings, tilt, held)
    parts = pose.mean, pose.covariance.ravel(), pose.tilt.covariance.ravel()
    is_finite = math.isfinite(sum([sum(one.tolist()) for one in parts]) + pose.tilt.roll)
    if not (is_finite and min(pose.covariance.diagonal()[:4].tolist()) >= 0.0):
        return None
    status, mixture, fixed = status_of(track, time), now.mixture, track.rtk.fixed
    mean, step = mixture.mean.tolist(), now.odometry.step
    sways = track.settings.antenna.z and step.has_speed and not step.at_rest
    is_imu = bool(mixture.beliefs[mixture.leader] & BY_IMU)
    turning = mixture.take(rows_of(mixture, is_imu)).mean.tolist() if now.odometry.imu else mean
    level = pose.protection_level + abs(mean[LEVER])
    on_earth = placed(with_own_antenna(pose, track), track.plane)
    return Estimate(
        time=time,
        **on_earth,
        protection_level=max(level, _bound_m(track, time)),
        epoch_time=track.phase_only.time if track.phase_only else track.gnss_time,
        dead_reckoning=status.outage,
        effective_mixands=1.0 / float(mixture.weights.dot(mixture.weights)),
        signals=track.epochs.signals,
        odometer_scale=float(mixture.weights.dot(np.abs(mixture.means[:, SCALE]))),
        odometry_delay=mean[DELAY] + delay_s,
        yaw_rate_bias=turning[YAW_BIAS],
        faults=status.odometry + status.imu + status.gnss,
        events=events,
        solution=track.solution(time),
        correction_age=math.nan if status.outage else track.correction_age(time),
        fixed_ambiguities=fixed.fixed_count if fixed and not status.outage else 0,
        fault_probabilities=track.faults.chances,
        lateral_speed=now.odometry.wheels.lateral * abs(mean[SCALE]) if sways else mean[SIDE],
        yaw_rate_scale=turning[YAW_SCALE],
        fix_delay=delay_s,
        uses_imu=is_imu or step.sway is not None,
        odometer_sign=math.copysign(1.0, mean[SCALE]),
        frames=frames_of(now, whole, tilt, time, on_earth),
        is_on_earth=track.is_on_earth,
        doubts=_doubts(status, time - now.odometry.ground_time < HEADING_LASTS_S),
        gnss_shift=shift,
    )
