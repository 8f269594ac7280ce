"""``play``: a recording on the live topics, with ``/clock``."""

import itertools
import math
import time
from collections.abc import Callable, Iterator

from rclpy.node import Node

from gsf_localization.errors import InputError
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.logs.source import Log
from gsf_localization.measurements import Measurement
from gsf_localization.messages.types import (
    CLOCK,
    CLOCK_TOPIC,
    FIX_TOPIC,
    GNSS_INPUTS,
    ODOMETRY,
    ODOMETRY_TOPIC,
    Message,
    stamp,
)
from gsf_localization.ros.context import spinning
from gsf_localization.ros.publishing import Publishers
from gsf_localization.settings import Settings

_CLOCK_STEP_S = 0.01
"""Of wall time."""
_DISCOVERY_S, _MATCHING_S = 1.0, 5.0
_RUN_OUT_S = 0.1


def play(
    log: Log, settings: Settings, rate: float, wait_s: float, warn: Callable[[str], None]
) -> None:
    """Raw GNSS is corrected here, by a base too, and sent as ranges. The node needs no setting."""
    measurements = iter(log)
    first = next(measurements, None)
    if first is None:
        raise InputError(f"{log.path}: nothing to play: {log.lack()}")
    ranges = GNSS_INPUTS["ranges"][0]
    node = Node("gsf_play")
    with spinning(node):
        wheels = settings.odometry.topic or ODOMETRY_TOPIC
        topics = dict([ranges, (wheels, ODOMETRY), (CLOCK_TOPIC, CLOCK)])
        publishers = Publishers(node, topics, depth=2000)
        fixes = node.resolve_topic_name(settings.fixes.topic or FIX_TOPIC)

        def is_heard() -> bool:
            return publishers.is_heard(ranges[0]) or node.count_subscribers(fixes) > 0

        def publish(message: Message) -> None:
            """Further topics begin with their first message, or the node would call them silent."""
            if message.topic not in publishers:
                publishers.add(message.topic, message.type)
                if node.count_subscribers(node.resolve_topic_name(message.topic)):
                    _await(lambda: publishers.is_heard(message.topic), _MATCHING_S)
            publishers.publish(message)

        if not _await(is_heard, wait_s) and wait_s:
            warn(f"nobody listens to {ranges[0]}")
        _send(publish, Sensors(settings), first, measurements, rate)


def _await(is_heard: Callable[[], bool], wait_s: float) -> bool:
    deadline = time.monotonic() + wait_s
    while not (heard := is_heard()) and time.monotonic() < deadline:
        time.sleep(0.05)
    time.sleep(_DISCOVERY_S * heard)  # the other side matches a moment later
    return heard


def _send(
    publish: Callable[[Message], None],
    sensors: Sensors,
    first: Measurement,
    measurements: Iterator[Measurement],
    rate: float,
) -> None:
    start, clock, sent_at = time.monotonic(), first.time, -math.inf

    def run_clock_to(target: float) -> None:
        nonlocal start, clock, sent_at
        while clock < target:
            clock = min(max(sent_at + _CLOCK_STEP_S * rate, clock), target)
            early_s = start + (clock - first.time) / rate - time.monotonic()
            time.sleep(max(early_s, 0.0))
            start -= min(early_s + 0.1, 0.0)  # after a stall, go on rather than catch up
            if clock >= sent_at + _CLOCK_STEP_S * rate:
                sent_at = clock
                publish(Message(CLOCK_TOPIC, CLOCK, {"clock": stamp(max(clock, 0.0))}))

    for measurement in itertools.chain([first], measurements):
        run_clock_to(measurement.time)
        publish(sensors.message(measurement))
    run_clock_to(clock + _RUN_OUT_S + _CLOCK_STEP_S * rate)
    time.sleep(0.3)
