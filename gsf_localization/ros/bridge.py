"""``bridge``: a receiver's port on ``gnss/raw``, and a caster's corrections on ``gnss/base``."""

import errno
import os
import queue
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.node import Node

from gsf_localization.errors import InputError, require
from gsf_localization.gnss.corrections import ntrip
from gsf_localization.gnss.formats import nmea
from gsf_localization.gnss.formats.ubx import enable_raw_output
from gsf_localization.messages.types import BASE_TOPIC, BYTES, FIX, FIX_TOPIC, GNSS_INPUTS, Message
from gsf_localization.ros.publishing import Publishers
from gsf_localization.ros.subscriptions import Subscriptions

_RAW_TOPIC = GNSS_INPUTS["raw"][0][0]
_PLACE_TOPICS = ("gsf/epoch_fix", FIX_TOPIC)
_READ_S = 0.01
_RETRY_S, _REFUSED_RETRY_S, _LONGEST_RETRY_S = 1.0, 15.0, 120.0
_STEADY_S = 30.0
_SILENCE_S = 10.0
_REPEAT_COMMANDS_S = 30.0
"""A receiver that loses power forgets them, and a serial line does not show that."""
_MAX_WAITING = 200


def _cause(source: str, error: Exception) -> str:
    if getattr(error, "errno", None) == errno.EACCES:
        return (
            "no permission: join its group with `sudo usermod -aG dialout $USER`, and log in again"
        )
    if "://" not in source and not os.path.exists(source):
        return "no such device: plug the receiver in; `ls /dev/serial/by-id` shows those that are"
    return str(error)


class _Corrections(threading.Thread):
    """Stays connected to a caster, and waits ever longer while that fails."""

    def __init__(self, caster: ntrip.Caster, node: Node) -> None:
        super().__init__(daemon=True)
        self._caster, self._log = caster, node.get_logger()
        self._places = Subscriptions(node, dict.fromkeys(_PLACE_TOPICS, FIX), depth=1)
        self._gga, self._data = b"", queue.Queue[bytes](_MAX_WAITING)

    def run(self) -> None:
        wait_s, complaint = 0.0, ""
        while True:
            began, count = time.monotonic(), 0
            try:
                for data in ntrip.corrections(self._caster, lambda: self._gga):
                    if not count:
                        self._log.info(f"corrections are coming from {self._caster}")
                    count, complaint = count + 1, ""
                    with suppress(queue.Full):
                        self._data.put_nowait(data)
            except (OSError, ValueError) as error:
                least_s = _REFUSED_RETRY_S if isinstance(error, ntrip.Refused) else _RETRY_S
                was_steady = count and time.monotonic() - began > _STEADY_S
                wait_s = min(max(2.0 * wait_s * (not was_steady), least_s), _LONGEST_RETRY_S)
                if str(error) != complaint:
                    complaint = str(error)
                    self._log.warning(f"{self._caster}: {complaint}; trying again")
            time.sleep(wait_s)

    def take(self) -> bytes:
        """What has come since the last call."""
        for fix in (one.message for one in self._places.take()):
            place = fix.latitude, fix.longitude, fix.altitude
            if fix.status.status >= 0 and abs(place[0]) + abs(place[1]) + abs(place[2]) < 1e5:
                self._gga = nmea.gga(time.time(), *place)
        return b"".join(self._data.get() for _ in range(self._data.qsize()))


def _relay(
    port: Any, ublox: bool, publish: Callable[[bytes], None], to_send: Callable[[], bytes]
) -> None:
    heard_at, commanded_at = time.monotonic(), -_REPEAT_COMMANDS_S
    while time.monotonic() - heard_at < _SILENCE_S:
        if ublox and time.monotonic() - commanded_at >= _REPEAT_COMMANDS_S:
            port.write(enable_raw_output())
            commanded_at = time.monotonic()
        if data := to_send():
            port.write(data)
        if data := port.read(4096):
            heard_at = time.monotonic()
            publish(data)
    raise TimeoutError(
        f"no data for {_SILENCE_S:.0f} s: check the baud rate and the receiver's output"
    )


def bridge(
    source: str, baud: int, ublox: bool, caster_url: str = "", pass_on: bool = False
) -> None:
    """``source`` may be the caster itself. With ``pass_on``, the receiver gets its corrections."""
    if source.startswith("ntrip"):
        source, caster_url = "", source
    elif "://" in source and not re.fullmatch(r"tcp://[\w.\-\[\]:]+:\d{1,5}", source):
        raise InputError(
            "the source is neither a device, tcp://HOST:PORT nor ntrip://HOST/MOUNTPOINT"
        )
    if pass_on and not (source and caster_url):
        raise InputError("--to-receiver needs both a receiver and --ntrip")
    caster, node = ntrip.caster_of(caster_url) if caster_url else None, Node("gsf_bridge")
    topics = {
        topic: BYTES for topic, given in ((_RAW_TOPIC, source), (BASE_TOPIC, caster)) if given
    }
    publishers, log, complaint = Publishers(node, topics, depth=2000), node.get_logger(), ""
    corrections = _Corrections(caster, node) if caster else None
    if corrections:
        corrections.start()

    def to_send() -> bytes:
        if data := corrections.take() if corrections else b"":
            publishers.publish(Message(BASE_TOPIC, BYTES, {"data": data}))
        return data * pass_on

    def publish(data: bytes) -> None:
        nonlocal complaint
        complaint = ""
        publishers.publish(Message(_RAW_TOPIC, BYTES, {"data": data}))

    serial = require("serial", "the bridge needs it: pip install pyserial")
    while True:
        try:
            if source:
                url = source.replace("tcp://", "socket://")
                with serial.serial_for_url(url, baud, timeout=_READ_S, write_timeout=2.0) as port:
                    log.info(f"connected to {source}")
                    _relay(port, ublox, publish, to_send)
        except (OSError, ValueError) as error:
            if _cause(source, error) != complaint:
                complaint = _cause(source, error)
                log.warning(f"{source}: {complaint}; trying again")
        for _ in range(round(_RETRY_S / (2 * _READ_S))):
            to_send()
            time.sleep(2 * _READ_S)
