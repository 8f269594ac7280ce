"""``play``: a recording on the live topics, with ``/clock``."""

import itertools
import math
import time
from collections.abc import Callable, Iterator

from rclpy.node import Node

from gsf_localization.errors import InputError
from gsf_localization.logs.source import Log
from gsf_localization.measurements import Measurement
from gsf_localization.messages.sensors import Sensors
from gsf_localization.messages.types import (
    CLOCK,
    CLOCK_TOPIC,
    FIX,
    FIX_TOPIC,
    GNSS_INPUTS,
    HEADING_TOPIC,
    IMU,
    IMU_TOPIC,
    ODOMETRY,
    ODOMETRY_TOPIC,
    Message,
    stamp,
)
from gsf_localization.ros.context import spinning
from gsf_localization.ros.publishing import Publishers

_CLOCK_STEP_S = 0.01
"""Of wall time."""
_DISCOVERY_S = 1.0
_RUN_OUT_S = 0.1


def play(log: Log, rate: float, wait_s: float, warn: Callable[[str], None]) -> None:
    """Raw GNSS is corrected here, by a base too, and sent as ranges. The node needs no setting."""
    measurements = iter(log)
    first = next(measurements, None)
    if first is None:
        raise InputError(f"{log.path}: nothing to play: {log.lack()}")
    ranges = GNSS_INPUTS["ranges"][0]
    topics = dict([ranges, (ODOMETRY_TOPIC, ODOMETRY), (FIX_TOPIC, FIX), (CLOCK_TOPIC, CLOCK)])
    topics |= dict.fromkeys((IMU_TOPIC, HEADING_TOPIC), IMU)
    node = Node("gsf_play")
    with spinning(node):
        _send(Publishers(node, topics, depth=2000), first, measurements, rate, wait_s, warn)


def _send(
    publishers: Publishers,
    first: Measurement,
    measurements: Iterator[Measurement],
    rate: float,
    wait_s: float,
    warn: Callable[[str], None],
) -> None:
    sensors, ranges = Sensors(), GNSS_INPUTS["ranges"][0]
    deadline = time.monotonic() + wait_s

    def heard() -> bool:
        return publishers.is_heard(ranges[0]) or publishers.is_heard(FIX_TOPIC)

    while not heard() and time.monotonic() < deadline:
        time.sleep(0.05)
    if heard():
        time.sleep(_DISCOVERY_S)  # the other side matches a moment later
    elif wait_s:
        warn(f"nobody listens to {ranges[0]}")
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
                publishers.publish(Message(CLOCK_TOPIC, CLOCK, {"clock": stamp(max(clock, 0.0))}))

    for measurement in itertools.chain([first], measurements):
        run_clock_to(measurement.time)
        publishers.publish(sensors.message(measurement))
    run_clock_to(clock + _RUN_OUT_S + _CLOCK_STEP_S * rate)
    time.sleep(0.3)
