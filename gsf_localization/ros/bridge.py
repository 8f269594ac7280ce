"""``bridge``: a receiver's port on ``gnss/raw``, and a caster's corrections on ``gnss/base``."""

import errno
import math
import os
import queue
import threading
import time
from contextlib import suppress
from typing import Any

from rclpy.node import Node

from gsf_localization.errors import InputError, require
from gsf_localization.gnss.corrections import ntrip
from gsf_localization.gnss.formats import nmea
from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.gnss.port import Port, check_address
from gsf_localization.messages.navsat import NO_FIX
from gsf_localization.messages.types import BASE_TOPIC, BYTES, FIX, FIX_TOPIC, GNSS_INPUTS, Message
from gsf_localization.ros.context import collected_signals, spinning
from gsf_localization.ros.publishing import Publishers
from gsf_localization.ros.subscriptions import Subscriptions

_RAW_TOPIC = GNSS_INPUTS["raw"][0][0]
_PLACE_TOPICS = ("gsf/epoch_fix", FIX_TOPIC)
_READ_S = 0.01
_RETRY_S, _REFUSED_RETRY_S, _LONGEST_RETRY_S = 1.0, 15.0, 120.0
_STEADY_S = 30.0
_SILENCE_S = 10.0
_MOST_UNFRAMED_BYTES = 8000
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
        self._places = Subscriptions(node, dict.fromkeys(_PLACE_TOPICS, (FIX,)), depth=1)
        self._gga, self._data = b"", queue.Queue[bytes](_MAX_WAITING)

    def run(self) -> None:
        wait_s, complaint = 0.0, ""
        while True:
            began, framer, count, is_framed = time.monotonic(), Framer(), 0, False
            try:
                for data in ntrip.corrections(self._caster, lambda: self._gga):
                    if not is_framed and list(framer.feed(data)):
                        self._log.info(f"corrections are coming from {self._caster}")
                        is_framed, complaint = True, ""
                    elif not is_framed and count < _MOST_UNFRAMED_BYTES <= count + len(data):
                        self._log.warning(
                            f"{self._caster} sends no RTCM 3: try another mount point"
                        )
                    count += len(data)
                    with suppress(queue.Full):
                        self._data.put_nowait(data)
            except (OSError, ValueError) as error:
                least_s = _REFUSED_RETRY_S if isinstance(error, ntrip.Refused) else _RETRY_S
                was_steady = is_framed and time.monotonic() - began > _STEADY_S
                wait_s = min(max(2.0 * wait_s * (not was_steady), least_s), _LONGEST_RETRY_S)
                if str(error) != complaint:
                    complaint = str(error)
                    self._log.warning(f"{self._caster}: {complaint}; trying again")
            time.sleep(wait_s)

    def take(self) -> bytes:
        """What has come since the last call."""
        for fix in (one.message for one in self._places.take()):
            place = fix.latitude, fix.longitude, 0.0 if math.isnan(fix.altitude) else fix.altitude
            if (
                fix.status.status != NO_FIX
                and any(place[:2])
                and abs(place[0]) + abs(place[1]) + abs(place[2]) < 1e5
            ):
                self._gga = nmea.gga(time.time(), *place)
        return b"".join(self._data.get() for _ in range(self._data.qsize()))


class _Writer(threading.Thread):
    """Writes to the receiver, so that one which takes nothing is still read."""

    def __init__(self, link: Any) -> None:
        super().__init__(daemon=True)
        self._link, self._data, self.problem = link, queue.Queue[bytes](_MAX_WAITING), ""

    def write(self, data: bytes) -> None:
        with suppress(queue.Full):
            self._data.put_nowait(data)

    def run(self) -> None:
        while self._link.is_open:
            try:
                self._link.write(self._data.get(timeout=_RETRY_S))
                self.problem = ""
            except queue.Empty:
                continue
            except (OSError, ValueError, TypeError, AttributeError):  # or it is being closed
                self.problem = "the receiver does not take what is sent to it"


class _Bridge:
    def __init__(self, node: Node, source: str, caster: ntrip.Caster | None, pass_on: bool) -> None:
        given = ((_RAW_TOPIC, source), (BASE_TOPIC, caster))
        self._publishers = Publishers(
            node, {topic: BYTES for topic, one in given if one}, depth=2000
        )
        self._source, self._pass_on, self._log = source, pass_on, node.get_logger()
        self._corrections = _Corrections(caster, node) if caster else None
        self._complaint, self._signals = "", collected_signals()

    def _complain(self, text: str) -> None:
        if text != self._complaint:
            self._log.warning(f"{self._source}: {text}")
        self._complaint = text

    def _published_corrections(self) -> bytes:
        if data := self._corrections.take() if self._corrections else b"":
            self._publishers.publish(Message(BASE_TOPIC, BYTES, {"data": data}))
        return data

    def _relay(self, link: Any, port: Port) -> None:
        heard_at, writer = time.monotonic(), _Writer(link)
        writer.start()
        while not self._signals:
            now = time.monotonic()
            corrections = self._published_corrections() * self._pass_on
            if data := port.commands(now) + port.passed_on(corrections, now):
                writer.write(data)
            if data := link.read(4096):
                self._publishers.publish(Message(_RAW_TOPIC, BYTES, {"data": data}))
                port.hear(data, heard_at := now)
                if problem := port.problem or writer.problem:
                    self._complain(problem)
                self._complaint = problem
            elif now - heard_at > _SILENCE_S:
                raise TimeoutError(
                    f"no data for {_SILENCE_S:.0f} s: check the baud rate and the receiver's output"
                )

    def run(self, baud: int, ublox: bool) -> None:
        serial = require("serial", "the bridge needs it: pip install pyserial")
        source, url = self._source, self._source.replace("tcp://", "socket://")
        if self._corrections:
            self._corrections.start()
        while not self._signals:
            try:
                if source:
                    with serial.serial_for_url(
                        url, baud, timeout=_READ_S, write_timeout=2.0
                    ) as link:
                        self._log.info(f"connected to {source}")
                        self._relay(link, Port(source, baud, ublox))
            except (OSError, ValueError) as error:
                self._complain(f"{_cause(source, error)}; trying again")
            until = time.monotonic() + _RETRY_S
            while time.monotonic() < until and not self._signals:
                self._published_corrections()
                time.sleep(2 * _READ_S)


def bridge(
    source: str, baud: int, ublox: bool, caster_url: str = "", pass_on: bool = False
) -> None:
    """``source`` may be the caster itself. With ``pass_on``, the receiver gets its corrections."""
    if source.startswith("ntrip"):
        source, caster_url = "", source
    check_address(source)
    if pass_on and not (source and caster_url):
        raise InputError("--to-receiver needs both a receiver and --ntrip")
    caster, node = ntrip.caster_of(caster_url) if caster_url else None, Node("gsf_bridge")
    relay = _Bridge(node, source, caster, pass_on)
    with spinning(node):
        relay.run(baud, ublox)
