"""Driver messages back to the receiver's bytes, so that one decoder serves them all."""

import re
import struct
from functools import cache
from typing import Any

from gsf_localization.gnss.formats import ubx
from gsf_localization.gnss.formats.framing import ubx_frame

_STATUS_BITS = ("pr_valid", "cp_valid", "half_cyc", "sub_half_cyc")
_ROS1_NAMES = {"rcv_tow": "rcvTOW"}


def _fields(message: Any, names: str) -> list[Any]:
    """The ROS 1 driver spells its names in camel case."""
    return [
        getattr(message, name if hasattr(message, name) else _camel(name)) for name in names.split()
    ]


@cache
def _camel(name: str) -> str:
    return _ROS1_NAMES.get(name) or re.sub("_(.)", lambda match: match[1].upper(), name)


def _rawx(message: Any, signals: Any, signal_and_cn0: str) -> bytes:
    payload = ubx.RAWX_HEAD.pack(*_fields(message, "rcv_tow week leap_s"), len(signals), 0, 1)
    for one in signals:
        signal, cn0, status = _fields(one, f"{signal_and_cn0} trk_stat")
        if hasattr(status, "pr_valid"):
            status = sum(bool(getattr(status, name)) << at for at, name in enumerate(_STATUS_BITS))
        payload += ubx.RAWX_SIGNAL.pack(
            *(*_fields(one, "pr_mes cp_mes do_mes gnss_id sv_id"), signal),
            *(*_fields(one, "freq_id locktime"), max(cn0, 0)),
            *(*_fields(one, "pr_stdev cp_stdev do_stdev"), status),
        )
    return ubx_frame(ubx.RAWX, payload)


def _sfrbx(message: Any) -> bytes:
    signal = "sig_id" if hasattr(message, "sig_id") else "reserved0"
    words = [int(word) for word in message.dwrd]
    head = (*_fields(message, f"gnss_id sv_id {signal} freq_id"), len(words), message.chn)
    return ubx_frame(ubx.SFRBX, struct.pack(f"<7Bx{len(words)}I", *head, message.version, *words))


def to_bytes(message: Any) -> bytes:
    if hasattr(message, "rawx_data"):
        return _rawx(message, message.rawx_data, "sig_id c_no")
    if hasattr(message, "meas"):
        return _rawx(message, message.meas, "reserved0 cno")
    if hasattr(message, "dwrd"):
        return _sfrbx(message)
    if hasattr(message, "sentence"):
        return str(message.sentence).encode() + b"\r\n"
    name = next((one for one in ("message_data", "message") if hasattr(message, one)), "data")
    return bytes(getattr(message, name))
