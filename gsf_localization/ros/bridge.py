"""``bridge``: a receiver's serial port or TCP stream on ``gnss/raw``."""

import re
import time

from rclpy.node import Node

from gsf_localization.errors import InputError, require
from gsf_localization.gnss.ubx import enable_raw_output
from gsf_localization.messages.types import GNSS_INPUTS, Message
from gsf_localization.ros.publishing import Publishers

_READ_S = 0.01
_RETRY_S = 1.0
_SILENCE_S = 10.0
_REPEAT_COMMANDS_S = 30.0
"""A receiver that loses power forgets them, and a serial line does not show that."""


def bridge(source: str, baud: int, ublox: bool) -> None:
    serial = require("serial", "the bridge needs it: pip install pyserial")
    if "://" in source and not re.fullmatch(r"tcp://[\w.\-\[\]:]+:\d{1,5}", source):
        raise InputError(f'"{source}" is neither a device nor tcp://HOST:PORT')
    node = Node("gsf_bridge")
    topic, kind = GNSS_INPUTS["raw"][0]
    publishers, log, complaint = Publishers(node, {topic: kind}, depth=2000), node.get_logger(), ""
    while True:
        try:
            url = source.replace("tcp://", "socket://")
            with serial.serial_for_url(url, baudrate=baud, timeout=_READ_S) as port:
                log.info(f"connected to {source}")
                heard_at, commanded_at = time.monotonic(), -_REPEAT_COMMANDS_S
                while time.monotonic() - heard_at < _SILENCE_S:
                    if ublox and time.monotonic() - commanded_at >= _REPEAT_COMMANDS_S:
                        port.write(enable_raw_output())
                        commanded_at = time.monotonic()
                    if data := port.read(4096):
                        heard_at, complaint = time.monotonic(), ""
                        publishers.publish(Message(topic, kind, {"data": data}))
                raise TimeoutError(f"no data for {_SILENCE_S:.0f} s")
        except (OSError, ValueError) as error:
            if str(error) != complaint:
                complaint = str(error)
                log.warning(f"{source}: {complaint}; trying again")
            time.sleep(_RETRY_S)
