"""Other topics that could serve where ours is silent."""

from rclpy.node import Node

from gsf_localization.inputs.channels import Channel
from gsf_localization.inputs.table import ACCELEROMETER, FIXES, RANGES, WHEELS
from gsf_localization.messages.types import (
    BARE_TWIST,
    BASE_TOPIC,
    BYTES,
    CLOUD,
    FIX,
    GNSS_INPUTS,
    NOT_WHEELS,
    ODOMETRY_TYPES,
    OUR_FIXES,
    canonical,
)
from gsf_localization.settings import Settings

_INPUTS = {topics[0][1]: (name, topics[0][0]) for name, topics in GNSS_INPUTS.items()}
_WHEEL_TYPES = {kind: name for name, kind in ODOMETRY_TYPES.items() if name != "pulses"}
_WHEEL_TYPES[BARE_TWIST] = "twist"
_MOST = 3


def _for_gnss(topic: str, kind: str, settings: Settings) -> str:
    if kind in FIXES.codecs and not topic.endswith(OUR_FIXES):
        return f"launch with fix_topic:={topic}"
    is_vague = kind in (CLOUD, BYTES) and not any(word in topic for word in ("gnss", "gps", "raw"))
    if (
        kind not in _INPUTS
        or is_vague
        or topic.endswith((BASE_TOPIC, "points_raw", "pointcloud_raw"))
    ):
        return ""
    name, usual = _INPUTS[kind]
    cures = [f"set gnss.input to {name}"] * (name != settings.gnss.input)
    return " and ".join(cures + [f"launch with gnss_topic:={topic}"] * (topic != f"/{usual}"))


def _for_odometry(topic: str, kind: str, settings: Settings) -> str:
    if kind not in _WHEEL_TYPES or topic.endswith(NOT_WHEELS) or "cmd_vel" in topic:
        return ""
    other_type = _WHEEL_TYPES[kind] != settings.odometry.type
    return (
        f"launch with odometry_topic:={topic}"
        + f" and set odometry.type to {_WHEEL_TYPES[kind]}" * other_type
    )


def _cure(channel: Channel, topic: str, kind: str, settings: Settings) -> str:
    if channel.source:
        is_fit = kind in channel.types and not topic.endswith(OUR_FIXES + NOT_WHEELS)
        return f"set sources.{channel.source}.topic to {topic}" * is_fit
    if channel.input is ACCELEROMETER:
        return f"set imu.acceleration_topic to {topic}" * (kind in channel.types)
    if channel.input is WHEELS:
        return _for_odometry(topic, kind, settings)
    if channel.input is RANGES or channel.input is FIXES:
        return _for_gnss(topic, kind, settings)
    return f"launch with {channel.input.type}_topic:={topic}" * (kind in channel.types)


def alternatives(node: Node, channel: Channel, subscribed: set[str], settings: Settings) -> str:
    """A clause for each fitting topic that has a publisher, the likeliest first.

    Topics that this node subscribes to or publishes are left out.
    """
    in_use = subscribed | {publisher.topic_name for publisher in node.publishers}
    found = [
        (kind == FIX or "set odometry" in cure, f"; {topic} is published: {cure}")
        for topic, kinds in node.get_topic_names_and_types()
        for kind in map(canonical, kinds)
        if topic not in in_use
        and (cure := _cure(channel, topic, kind, settings))
        and node.count_publishers(topic)
    ]
    return "".join(text for _, text in sorted(found)[:_MOST])
