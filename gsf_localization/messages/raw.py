"""Driver messages back to the receiver's bytes, so that one decoder serves them all."""

import struct
from typing import Any

from gsf_localization.gnss import ubx
from gsf_localization.gnss.framing import ubx_frame


def _rawx(message: Any, signals: list[tuple[Any, int, int, int]]) -> bytes:
    """``signals`` holds each measurement with its signal id, C/N0 and tracking status."""
    payload = ubx.RAWX_HEAD.pack(message.rcv_tow, message.week, message.leap_s, len(signals), 0, 1)
    for one, signal, cn0, status in signals:
        payload += ubx.RAWX_SIGNAL.pack(
            *(one.pr_mes, one.cp_mes, one.do_mes, one.gnss_id, one.sv_id, signal, one.freq_id),
            *(one.locktime, max(cn0, 0), one.pr_stdev, one.cp_stdev, one.do_stdev, status),
        )
    return ubx_frame(ubx.RAWX, payload)


def _sfrbx(message: Any) -> bytes:
    signal = message.sig_id if hasattr(message, "sig_id") else message.reserved0
    words = [int(word) for word in message.dwrd]
    head = (message.gnss_id, message.sv_id, signal, message.freq_id, len(words), message.chn)
    return ubx_frame(ubx.SFRBX, struct.pack(f"<7Bx{len(words)}I", *head, message.version, *words))


def to_bytes(message: Any) -> bytes:
    if hasattr(message, "rawx_data"):
        return _rawx(
            message, [(m, m.sig_id, m.c_no, m.trk_stat.pr_valid) for m in message.rawx_data]
        )
    if hasattr(message, "meas"):
        return _rawx(message, [(m, m.reserved0, m.cno, m.trk_stat) for m in message.meas])
    if hasattr(message, "dwrd"):
        return _sfrbx(message)
    name = next(name for name in ("data", "message_data", "message") if hasattr(message, name))
    return bytes(getattr(message, name))
