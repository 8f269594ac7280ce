"""A receiver's log as the messages that each driver would publish for it."""

import struct

from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.messages.types import GNSS_INPUTS, Message


def _measurement(payload, start, driver):
    values = struct.unpack_from("<ddfBBBBHBBBBB", payload, start)
    names = "pr_mes cp_mes do_mes gnss_id sv_id sig_id freq_id locktime c_no"
    names += " pr_stdev cp_stdev do_stdev trk_stat"
    if driver == "ublox":
        return dict(
            zip(
                names.replace("sig_id", "reserved0").replace("c_no", "cno").split(),
                values,
                strict=True,
            )
        )
    status = {"pr_valid": bool(values[-1] & 1), "cp_valid": bool(values[-1] & 2)}
    return dict(zip(names.split(), (*values[:-1], status), strict=True))


def _ublox(frame, driver):
    payload, (rawx, sfrbx) = frame[6:-2], GNSS_INPUTS[driver]
    if frame[2:4] == b"\x02\x15":
        fields = dict(
            zip(
                ("rcv_tow", "week", "leap_s", "num_meas"),
                struct.unpack_from("<dHbB", payload),
                strict=True,
            )
        )
        fields["meas" if driver == "ublox" else "rawx_data"] = [
            _measurement(payload, start, driver) for start in range(16, len(payload), 32)
        ]
        return [Message(*rawx, fields)]
    if frame[2:4] == b"\x02\x13":
        names = (
            "gnss_id",
            "sv_id",
            "reserved0" if driver == "ublox" else "sig_id",
            "freq_id",
            "num_words",
            "chn",
            "version",
        )
        words = list(struct.unpack_from(f"<{payload[4]}I", payload, 8))
        return [Message(*sfrbx, dict(zip(names, payload, strict=False), dwrd=words))]
    return []


def as_messages(data, driver):
    """`driver` is a value of gnss.input. No message has a stamp."""
    topic = GNSS_INPUTS[driver][0]
    if driver == "raw":
        return [
            Message(*topic, {"data": data[start : start + 333]})
            for start in range(0, len(data), 333)
        ]
    frames = [frame for _, frame in Framer().feed(data, last=True)]
    if driver in ("novatel", "rtcm"):
        return [
            Message(*topic, {"message" if driver == "rtcm" else "message_data": frame})
            for frame in frames
        ]
    return [message for frame in frames for message in _ublox(frame, driver)]
