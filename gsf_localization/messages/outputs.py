"""An estimate as the messages that we publish."""

import cmath
import math
from collections.abc import Container
from typing import Any

import numpy as np

from gsf_localization.estimate import Estimate, Hypothesis
from gsf_localization.frames import MapFrame, MapPose
from gsf_localization.geodesy import ellipse_axes
from gsf_localization.measurements import Array
from gsf_localization.messages import navsat
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import (
    ACCELERATION,
    ACCELERATION_TOPIC,
    BOOL,
    FIX,
    LOCAL_TOPIC,
    MARKERS,
    ODOMETRY,
    POSE,
    READY_TOPIC,
    STATIC_TF_TOPIC,
    TF,
    Message,
    header,
)
from gsf_localization.settings import FrameSettings

TOPICS = {
    "gsf/odometry": ODOMETRY,
    "gsf/pose": POSE,
    "gsf/fix": FIX,
    "gsf/epoch_fix": FIX,
    "gsf/origin": FIX,
    "gsf/hypotheses": MARKERS,
    LOCAL_TOPIC: ODOMETRY,
    ACCELERATION_TOPIC: ACCELERATION,
    READY_TOPIC: BOOL,
    "/tf": TF,
}
_SIDEWAYS_VARIANCE = 0.01
_SERVICES = {"G": 1, "J": 1, "R": 2, "C": 4, "E": 8}
_STATUSES = {"dead_reckoning": navsat.NO_FIX, "single": navsat.PLAIN, "sbas": navsat.BY_SBAS}
_ARROW, _CYLINDER, _DELETE_ALL = 0, 3, 3
_POSE_AXES = np.array([6 * row + column for row in (0, 1, 2, 5) for column in (0, 1, 2, 5)])
_TWIST_AXES, _TILT_AXES = np.array([0, 5, 30, 35]), np.array([21, 22, 27, 28])


def _vector(values: "Array | tuple[float, ...]") -> dict[str, float]:
    return dict(zip("xyz", map(float, values), strict=True))


def _embedded(covariance: Array, places: Array, others: float) -> Array:
    full = np.zeros(36)
    full[::7], full[places] = others, covariance.ravel()
    return full


def fix(topic: str, time: float, estimate: Estimate, frames: FrameSettings) -> Message:
    """The antenna. While dead reckoning the status is "no fix", as no satellite is in use.

    Before the vehicle has a place on the Earth, the position is zero too.
    """
    systems = (
        {_SERVICES.get(name[0], 0) for name in estimate.signals.satellites}
        if estimate.signals
        else {0}
    )
    fields = {
        "header": header(time, frames.antenna),
        "status": {
            "status": _STATUSES.get(estimate.solution, navsat.BY_A_BASE),
            "service": sum(systems),
        },
        **dict(zip(("latitude", "longitude", "altitude"), estimate.antenna, strict=True)),
        "position_covariance": estimate.antenna_covariance.ravel(),
        "position_covariance_type": 3,
    }
    if not estimate.is_on_earth:
        fields |= dict.fromkeys(("latitude", "longitude", "altitude"), 0.0)
        fields |= {"position_covariance": np.zeros(9), "position_covariance_type": navsat.UNKNOWN}
    return Message(topic, FIX, fields)


def origin(time: float, place: tuple[float, float, float], frames: FrameSettings) -> Message:
    fields = dict(zip(("latitude", "longitude", "altitude"), place, strict=True))
    return Message(
        "gsf/origin", FIX, {"header": header(time, frames.map), "status": {"status": 0}, **fields}
    )


def _twist(estimate: Estimate, pose: MapPose) -> dict[str, Any]:
    floor = np.array(((1e-6, 0.0), (0.0, 1e-6 if pose.covariance[5, 5] else 1.0)))
    covariance = _embedded(pose.covariance[4:, 4:] + floor, _TWIST_AXES, _SIDEWAYS_VARIANCE)
    covariance[_TILT_AXES[::3]] = estimate.tilt_rate_variance
    (x, y), (roll, pitch) = estimate.tilt_rates if any(pose.tilt) else (0.0, 0.0), pose.tilt
    z = (estimate.yaw_rate * math.cos(pitch) - y * math.sin(roll)) / max(math.cos(roll), 0.1)
    linear = {"x": estimate.speed, "y": estimate.lateral_speed}
    return {"twist": {"linear": linear, "angular": _vector((x, y, z))}, "covariance": covariance}


def _pose_covariance(estimate: Estimate, pose: MapPose) -> Array:
    """Its rotations are about the map's axes, as the message has it."""
    covariance = _embedded(pose.covariance[:4, :4], _POSE_AXES, 0.0)
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    turn = np.array(((cos, -sin), (sin, cos)))
    tilt = turn.dot(estimate.tilt_covariance).dot(turn.T)
    covariance[_TILT_AXES] = 0.5 * (tilt + tilt.T).ravel()
    return covariance


def pose_messages(
    time: float,
    estimate: Estimate,
    pose: MapPose,
    frames: FrameSettings,
    wanted: Container[str] = TOPICS,
) -> list[Message]:
    messages = []
    if "gsf/odometry" in wanted or "gsf/pose" in wanted:
        stamped = {
            "header": header(time, frames.map),
            "pose": {
                "pose": {
                    "position": _vector(pose.position),
                    "orientation": quaternion(pose.yaw, *pose.tilt),
                },
                "covariance": _pose_covariance(estimate, pose),
            },
        }
        if "gsf/odometry" in wanted:
            more = {"child_frame_id": frames.base_link, "twist": _twist(estimate, pose)}
            messages.append(Message("gsf/odometry", ODOMETRY, stamped | more))
        messages += [Message("gsf/pose", POSE, stamped)] * ("gsf/pose" in wanted)
    return messages + ([fix("gsf/fix", time, estimate, frames)] if "gsf/fix" in wanted else [])


def transform(time: float, parent: str, child: str, position: Array, *angles: float) -> Message:
    """``angles`` are yaw, roll and pitch."""
    motion = {"translation": _vector(position), "rotation": quaternion(*angles)}
    stamped = {"header": header(time, parent), "child_frame_id": child, "transform": motion}
    return Message("/tf", TF, {"transforms": [stamped]})


def utm_transform(time: float, frame: MapFrame, frames: FrameSettings, is_planar: bool) -> Message:
    place, yaw = frame.in_utm()
    place[2] *= not is_planar
    if frames.utm_is_parent:
        message = transform(time, frames.utm, frames.map, place, yaw)
    else:
        back = -complex(*place[:2]) * cmath.exp(-1j * yaw)
        message = transform(
            time, frames.map, frames.utm, np.array((back.real, back.imag, -place[2])), -yaw
        )
    return message._replace(topic=STATIC_TF_TOPIC)


def _markers(one: Hypothesis, estimate: Estimate, pose: MapPose) -> list[dict[str, Any]]:
    position = _vector(pose.position + np.append(pose.turn @ (one.east, one.north), 0.0))
    covariance = (
        pose.turn @ np.array([[one.cov_ee, one.cov_en], [one.cov_en, one.cov_nn]]) @ pose.turn.T
    )
    major, minor, angle = ellipse_axes(covariance[0, 0], covariance[0, 1], covariance[1, 1])
    ellipse = {
        "ns": "ellipse",
        "type": _CYLINDER,
        "pose": {"position": position, "orientation": quaternion(angle)},
        "scale": _vector((2.0 * major, 2.0 * minor, 0.05)),
        "color": {"r": 0.1, "g": 0.5, "b": 1.0, "a": 0.1 + 0.4 * one.weight},
        "text": f"{one.weight:.3f}",
    }
    arrow = {
        "ns": "heading",
        "type": _ARROW,
        "pose": {
            "position": position,
            "orientation": quaternion(one.yaw + pose.yaw - estimate.yaw),
        },
        "scale": _vector((1.0 + 4.0 * math.sqrt(one.weight), 0.3, 0.3)),
        "color": {"r": 1.0, "g": 0.5, "b": 0.0, "a": 0.3 + 0.7 * one.weight},
    }
    return [ellipse, arrow]


def hypotheses(time: float, estimate: Estimate, pose: MapPose, frames: FrameSettings) -> Message:
    """A 95 % ellipse and an arrow for each mixand. The ellipse's ``text`` is the weight."""
    stamp = header(time, frames.map)
    markers = [
        {"header": stamp, "id": index, **marker}
        for index, one in enumerate(estimate.hypotheses)
        for marker in _markers(one, estimate, pose)
    ]
    return Message(
        "gsf/hypotheses", MARKERS, {"markers": [{"header": stamp, "action": _DELETE_ALL}, *markers]}
    )
