"""The u-blox messages that we read or write ourselves.

RAWX is read here because RTKLIB keeps three bands a satellite and so drops BeiDou B3I, which is
the only signal with an ephemeris on some receivers.
"""

import math
import struct

from gsf_localization.gnss.framing import ubx_frame
from gsf_localization.gnss.records import RawEpoch, Signal
from gsf_localization.gnss.timescale import WEEK_S, from_week

RAWX, SFRBX, RAW, SFRB = b"\x02\x15", b"\x02\x13", b"\x02\x10", b"\x02\x11"
RAWX_HEAD = struct.Struct("<dHbBBB2x")
"""Time of week, week, leap seconds, count, status, version."""
RAWX_SIGNAL = struct.Struct("<ddfBBBBHBBBBBx")
"""Range, phase, Doppler, system, satellite, signal, channel, lock, C/N0, 3 sigmas, status."""

_SYSTEMS = {0: "G", 2: "E", 3: "C", 5: "J", 6: "R"}
_BANDS = {  # indexed by the signal id
    "G": "1  22 55",
    "E": "11 5577 666",
    "C": "227761155 6",
    "J": "1   22  55  1",
    "R": "1 2",
}


def read_rawx(payload: bytes) -> RawEpoch | None:
    """The epoch, or None if the receiver does not know the time or the message is unsound."""
    if len(payload) < RAWX_HEAD.size:
        return None
    seconds, week, _, count, _, _ = RAWX_HEAD.unpack_from(payload)
    body = payload[RAWX_HEAD.size :]
    if len(body) != count * RAWX_SIGNAL.size or not 0 < week < 8192:
        return None
    if not -1.0 <= seconds <= WEEK_S + 1.0:
        return None
    signals = []
    for values in RAWX_SIGNAL.iter_unpack(body):
        pseudorange, _, doppler, gnss, prn, signal, _, _, cn0, _, _, _, status = values
        system = _SYSTEMS.get(gnss)
        band = _BANDS[system][signal : signal + 1].strip() if system else ""
        if band and status & 1 and prn < 100:
            signals.append(
                Signal(f"{system}{prn:02d}", band, pseudorange, doppler, cn0 or math.nan)
            )
    return RawEpoch(from_week(week, seconds), signals)


def enable_raw_output() -> bytes:
    """Commands that switch RAWX and SFRBX on, in RAM only.

    CFG-MSG serves generations 8 and 9 on the port it arrives by. CFG-VALSET serves generation 9
    and later, for UART1 and USB. A receiver refuses what it does not know, without harm.
    """
    legacy = b"".join(ubx_frame(b"\x06\x01", message + b"\x01") for message in (RAWX, SFRBX))
    keys = (0x209102A5, 0x209102A7, 0x20910232, 0x20910234)
    values = b"".join(struct.pack("<IB", key, 1) for key in keys)
    return legacy + ubx_frame(b"\x06\x8a", b"\x00\x01\x00\x00" + values)
