"""A receiver's port: its address, switching a u-blox's raw output on, and whether it all fits."""

import math
import os
import re
import struct

from gsf_localization.errors import InputError
from gsf_localization.gnss.formats.framing import Framer, ubx_frame
from gsf_localization.gnss.formats.ubx import (
    CFG_MSG,
    CFG_VALSET,
    ESF_MEAS,
    NAV_DAHEADING,
    NAV_RELPOSNED,
    RAWX,
    SFRBX,
    has_a_moving_base,
)

_CFG_PRT, _MON_COMMS = b"\x06\x00", b"\x0a\x36"
_UART1, _UART2, _USB, _PORTS = 1, 2, 3, 5
_KEYS = 0x209102A4, 0x20910231
"""Of RAWX and SFRBX on port 0. Those of the other ports follow."""
_FURTHER = {NAV_RELPOSNED: 0x2091008D, NAV_DAHEADING: 0x209103DF, ESF_MEAS: 0x20910277}
"""Likewise. The last would fill a UART."""
_LISTENING_S = 4.0
"""For NAV-RELPOSNED to be switched on, and to come."""
_ANSWER_S, _REPEAT_S, _WINDOW_S = 2.5, 30.0, 5.0
_LEAST_BAUD, _FULL_SHARE, _BITS_A_BYTE = 115_200, 0.85, 10


def check_address(source: str) -> None:
    """The error does not repeat it, since it may be a caster's, with a password."""
    is_tcp = re.fullmatch(r"tcp://[\w.\-\[\]:]+:\d{1,5}", source)
    if not is_tcp and (
        "://" in source or (re.search(":.*@", source) and not os.path.exists(source))
    ):
        raise InputError(
            "the source is neither a device, tcp://HOST:PORT nor ntrip://USER@HOST/MOUNTPOINT"
        )


class Port:
    """Watches what a receiver sends on one connection. Times are seconds of a steady clock."""

    def __init__(self, source: str, baud: int, is_ublox: bool) -> None:
        self._baud, self._is_ublox, self._framer = baud, is_ublox, Framer()
        self._is_tcp = "://" in source
        self._number = _USB if re.search("ttyACM|usbmodem", os.path.realpath(source)) else _UART1
        """The receiver's own number of this port, which is a guess until it has said."""
        self._asked_at = self._raw_at = self._set_at = self._moving_base_at = -math.inf
        self._first_at = math.inf
        self._since, self._count = math.nan, 0
        self.problem = ""

    def hear(self, data: bytes, now: float) -> None:
        for protocol, frame in self._framer.feed(data):
            identity = frame[2:4] if protocol == "ubx" and len(frame) > 10 else b""
            if identity == RAWX:
                self._raw_at = now
            elif identity == NAV_RELPOSNED and has_a_moving_base(frame[6:-2]):
                self._moving_base_at = now
            elif identity == _CFG_PRT and frame[6] < _PORTS:
                self._number = frame[6]
            elif identity == _MON_COMMS and 0 < frame[8] >> 2 & 7 <= _PORTS:
                self._number = (frame[8] >> 2 & 7) - 1
        self._count += len(data)
        if not now - self._since < _WINDOW_S:
            self._judge(self._count / (now - self._since), now)
            self._since, self._count = now, 0

    def _judge(self, bytes_per_s: float, now: float) -> None:
        capacity = self._baud / _BITS_A_BYTE
        is_narrow = self._baud < _LEAST_BAUD and now - self._raw_at < _WINDOW_S
        is_full = _FULL_SHARE * capacity < bytes_per_s < capacity / _FULL_SHARE
        if self._number in (_UART1, _UART2) and not self._is_tcp and (is_full or is_narrow):
            self.problem = (
                f"the baud rate of {self._baud} is too low, so data comes late or is lost: raw "
                f"output needs 115200 at 1 Hz and 460800 at 10 Hz; raise it at both ends"
            )

    def passed_on(self, corrections: bytes, now: float) -> bytes:
        """A rover takes one base's, so none go to a unit whose base is the vehicle's other one."""
        self._first_at = min(self._first_at, now)
        if corrections and now - self._moving_base_at < _REPEAT_S:
            self.problem = (
                "this unit has a moving base, so it is not given the caster's corrections: "
                "send them to that base"
            )
            return b""
        is_too_soon = self._is_ublox and now - self._first_at < _LISTENING_S
        return b"" if is_too_soon else corrections

    def commands(self, now: float) -> bytes:
        """At first, and while no RAWX comes, as after a loss of power. They act on this port and in
        RAM only.

        CFG-MSG serves the port that it arrives by. CFG-VALSET, for later receivers, must name it,
        and is refused whole for one key that the receiver lacks.
        """
        further = {
            name: key for name, key in _FURTHER.items() if name != ESF_MEAS or self._number == _USB
        }
        if self._is_ublox and now - max(self._asked_at, self._raw_at) >= _REPEAT_S:
            self._asked_at = now
            switches = (
                ubx_frame(CFG_MSG, message + b"\x01") for message in (RAWX, SFRBX, *further)
            )
            return b"".join((*switches, ubx_frame(_CFG_PRT, b""), ubx_frame(_MON_COMMS, b"")))
        if self._set_at < self._asked_at < now - _ANSWER_S:
            self._set_at = now
            return b"".join(map(self._switching_on, (_KEYS, *((key,) for key in further.values()))))
        return b""

    def _switching_on(self, keys: tuple[int, ...]) -> bytes:
        values = b"".join(struct.pack("<IB", key + self._number, 1) for key in keys)
        return ubx_frame(CFG_VALSET, b"\x00\x01\x00\x00" + values)
