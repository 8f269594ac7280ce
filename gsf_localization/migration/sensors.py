"""What each input of a robot_localization filter is, by what is fused of it and by its name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gsf_localization.migration.nodes import SENSOR, TheirNode, is_true

_XY, _TILT, _YAW, _SPEEDS, _INERTIAL = (0, 1), (3, 4), (5,), (6, 7, 11), tuple(range(9, 15))
"""Places in a sensor's ``_config``."""
_GNSS = re.compile("gps|gnss|navsat|utm|fix|ublox|heading|rtk")
_VISUAL = re.compile(
    r"lidar|laser|scan|zed|cam|visual|vins|t265|rtab|slam|rf2o|icp|kiss|(^|[/_])(vo|vio|lio|lo)($|[/_])"
)
_FILTERED = re.compile(r"(^|/)odometry/(filtered|local|global|dead_reckoning)")

FIX, CHAINED, COMMAND, IDLE = "fix", "chained", "command", "idle"
WHEELS, ODOMETRY, POSE, VELOCITY = "wheels", "odometry", "pose", "velocity"
IMU, COMPASS, HEADING = "imu", "compass", "heading"


class Use(NamedTuple):
    role: str
    topic: str
    parameter: str
    """Such as ``odom0``."""


def is_gnss(topic: str) -> bool:
    return bool(_GNSS.search(topic.lower()))


def _roles_of_an_imu(topic: str, fused: set[int], is_absolute: bool) -> Iterator[str]:
    has_yaw, has_rates = bool(fused & {*_YAW}), bool(fused & {*_INERTIAL})
    if has_yaw and is_gnss(topic) and not has_rates:
        yield HEADING
        return
    if has_rates or fused & {*_TILT} or not re.search("mag|compass", topic.lower()):
        yield IMU
    if has_yaw and is_absolute:
        yield COMPASS


def _role(name: str, topic: str, fused: set[int], node: TheirNode, is_output: bool) -> str:
    is_placed = bool(fused & {*_XY}) and not node.flag(f"{name}_differential")
    has_speed = bool(fused & {*_SPEEDS})
    if is_output:
        return CHAINED
    if "cmd_vel" in topic:
        return COMMAND
    if is_gnss(topic) and not has_speed:
        return FIX if fused & {*_XY} else HEADING if name.startswith("pose") else IDLE
    if name.startswith("twist") and is_gnss(topic):
        return VELOCITY
    is_visual, is_global = (
        _VISUAL.search(topic.lower()),
        node.text("world_frame") != node.text("odom_frame", "odom"),
    )
    is_odometry = name.startswith("odom") and (
        has_speed or (is_visual and "odom" in topic.rpartition("/")[2])
    )
    if is_placed and is_global and "world_frame" in node.values and not is_odometry:
        return POSE
    return ODOMETRY if is_visual or name.startswith("pose") else WHEELS


def uses_of(node: TheirNode, filters: list[TheirNode]) -> Iterator[Use]:
    others = [one for one in filters if one is not node]
    outputs = {one.topic("odometry/filtered").strip("/") for one in others}
    for name in sorted(filter(SENSOR.fullmatch, node.values)):
        topic, config = node.topic(node.text(name)), node.values.get(f"{name}_config", ())
        fused = {at for at, one in enumerate(config) if is_true(one)}
        if not (topic and fused):
            yield Use(IDLE, topic, name)
        elif name.startswith("imu"):
            is_absolute = not (node.flag(f"{name}_differential") or node.flag(f"{name}_relative"))
            yield from (
                Use(role, topic, name) for role in _roles_of_an_imu(topic, fused, is_absolute)
            )
        else:
            is_output = bool(others and (topic.strip("/") in outputs or _FILTERED.search(topic)))
            role = _role(name, topic, fused, node, is_output)
            yield Use(IDLE if role == HEADING else role, topic, name)


def is_filtered(topic: str) -> bool:
    return bool(_FILTERED.search(topic))
