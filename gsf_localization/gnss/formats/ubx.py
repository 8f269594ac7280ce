"""u-blox's UBX: raw measurements, the satellites' messages, and the receiver's own fix."""

import calendar
import cmath
import math
import struct
from collections import Counter, deque
from collections.abc import Iterator

from gsf_localization.gnss.bits import Bits, joined
from gsf_localization.gnss.formats.esf import EsfDecoder
from gsf_localization.gnss.formats.framing import little
from gsf_localization.gnss.formats.protocol import Decoder
from gsf_localization.gnss.records import (
    LONGEST_BASELINE_M,
    Bearing,
    ParityError,
    Pvt,
    RawEpoch,
    Record,
    SbasMessage,
    Signal,
)
from gsf_localization.gnss.timescale import (
    WEEK_S,
    checked_time,
    from_week,
    nearest_repeat,
    utc_to_gps,
)

RAWX, SFRBX, RAW, SFRB = b"\x02\x15", b"\x02\x13", b"\x02\x10", b"\x02\x11"
CFG_MSG, CFG_VALSET, _NAK = b"\x06\x01", b"\x06\x8a", b"\x05\x00"
_NAV_PVT, _NAV_PVAT, ESF_MEAS, _ESF_RAW = b"\x01\x07", b"\x01\x17", b"\x10\x02", b"\x10\x03"
NAV_RELPOSNED, NAV_DAHEADING, _FIRST_RELPOSNED_BYTES = b"\x01\x3c", b"\x01\x45", 40
_POSITION_VALID, _MOVING, _SHORT_HEADING_VALID, _HEADING_VALID = 0x4, 0x20, 0x40, 0x100
"""Their flags. Version 2 of NAV-DAHEADING is shorter, and has the third."""
RAWX_HEAD = struct.Struct("<dHbBBB2x")
"""Time of week, week, leap seconds, count, status, version."""
RAWX_SIGNAL = struct.Struct("<ddfBBBBHBBBBBx")
"""Range, phase, Doppler, system, satellite, signal, channel, lock, C/N0, 3 sigmas, status."""
_RAW_SIGNAL = struct.Struct("<ddfBbbB")
"""Phase, range, Doppler, satellite, quality, C/N0, loss of lock."""

_SYSTEMS = {0: "G", 2: "E", 3: "C", 5: "J", 6: "R"}
_CODES = {  # by signal id
    "G": {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    "E": {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    "C": {
        0: "2I",
        1: "2I",
        2: "7I",
        3: "7I",
        4: "6I",
        10: "6I",
        5: "1P",
        6: "1D",
        7: "5P",
        8: "5D",
    },
    "J": {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    "R": {0: "1C", 2: "2C"},
}
_RANGE_VALID, _PHASE_VALID, _HALF_RESOLVED, _HALF_SUBTRACTED = 1, 2, 4, 8
_BY_SATELLITES, _RTK_FIXED = (2, 3, 4), 2
_SBAS, _FIRST_SBAS = 1, 120
_MAX_WAITING = 2000


def _own_fix(identity: bytes, payload: bytes) -> Pvt:
    if identity == _NAV_PVT:
        *date, valid, nanoseconds, kind, flags = struct.unpack_from("<4xH6B4xiBB", payload)
    else:
        valid, *date, nanoseconds, kind, flags = struct.unpack_from("<5xBH5B7xiBB", payload)
    start = 24 if identity == _NAV_PVT else 28
    longitude, latitude, height, _, accuracy = struct.unpack_from("<iiiiI", payload, start)
    if not flags & 1 or kind not in _BY_SATELLITES:
        return Pvt()
    time = (
        utc_to_gps(calendar.timegm(tuple(date)) + nanoseconds / 1e9) if valid & 3 == 3 else math.nan
    )
    place = latitude / 1e7, longitude / 1e7, height / 1e3
    return Pvt(*place, accuracy / 1e3, time, flags >> 6 == _RTK_FIXED, bool(flags & 2))


def has_a_moving_base(payload: bytes) -> bool:
    """By NAV-RELPOSNED, whose flags are its last four bytes in each version."""
    return len(payload) >= 40 and bool(payload[-4] & _MOVING)


def _bearing(identity: bytes, payload: bytes, near: float) -> Bearing | None:
    """Without a moving base, NAV-RELPOSNED would be the direction from the base station."""
    milliseconds, flags = little(payload, 4, 4), little(payload, len(payload) - 4, 4)
    if len(payload) == _FIRST_RELPOSNED_BYTES:
        north, east, *fine, sigma_north, sigma_east = struct.unpack_from("<8xii4xbb2xII", payload)
        baseline = complex(north + fine[0] / 100.0, east + fine[1] / 100.0)
        length_cm, valid = abs(baseline), _POSITION_VALID
        degrees = math.degrees(cmath.phase(baseline))
        sigma = math.degrees(max(sigma_north, sigma_east) / 100.0 / max(length_cm, 1e-3))
    else:
        length_cm, heading = struct.unpack_from("<20xii", payload)
        degrees, sigma = heading / 1e5, little(payload, len(payload) - 12, 4) / 1e5
        valid = _HEADING_VALID if len(payload) >= 64 else _SHORT_HEADING_VALID
    is_own = identity == NAV_DAHEADING or (
        flags & _MOVING and length_cm <= 100.0 * LONGEST_BASELINE_M
    )
    if not (is_own and flags & valid and flags >> 3 & 3 == _RTK_FIXED):
        return None
    of_week = from_week(0, milliseconds / 1e3)
    time = near if math.isnan(near) else nearest_repeat(of_week, WEEK_S, near)
    return Bearing(degrees, sigma, time)


class UbxDecoder(Decoder):
    def __init__(self, left_out: Counter[str]) -> None:
        super().__init__(left_out)
        self._time: float | None = None
        self._near = math.nan
        self._undated: deque[tuple[bytes, bytes]] = deque(maxlen=_MAX_WAITING)
        self._halves: dict[tuple[str, str], int] = {}
        self.esf = EsfDecoder()
        self.has_refused = False
        """A command to switch a message on."""

    def decode(self, frame: bytes) -> Iterator[Record | None]:
        identity, payload, epoch = frame[2:4], frame[6:-2], None
        if identity == RAWX:
            epoch = self._rawx(payload)
        elif identity == RAW:
            epoch = self._raw(payload)
        elif identity in (SFRBX, SFRB):
            self.navigation += 1
            self._undated.append((identity, payload))
        elif identity == _NAK:
            self.has_refused |= payload in (CFG_MSG, CFG_VALSET)
        elif identity in (_NAV_PVT, _NAV_PVAT):
            fix = _own_fix(identity, payload)
            self.esf.hear_time(fix.time)
            self._near = self._near if math.isnan(fix.time) else fix.time
            yield fix
        elif identity in (NAV_RELPOSNED, NAV_DAHEADING) and len(payload) >= _FIRST_RELPOSNED_BYTES:
            yield _bearing(identity, payload, self._time or self._near)
        elif identity == ESF_MEAS:
            self.esf.add(payload)
        elif identity == _ESF_RAW:
            self._left_out["ESF-RAW messages: to use that IMU, switch ESF-MEAS on"] += 1
        if epoch:
            self.esf.hear_time(epoch.time)
        yield from self.esf.take()
        self._time = epoch.time if epoch else self._time
        while self._time is not None and self._undated:
            identity, payload = self._undated.popleft()
            try:
                yield (self._sfrbx if identity == SFRBX else self._sfrb)(payload, self._time)
            except (ParityError, struct.error, IndexError):  # it must not cost the epoch
                self._left_out[ParityError.COUNTED_AS] += 1
        yield epoch

    def _rawx(self, payload: bytes) -> RawEpoch | None:
        seconds, week, _, count, _, _ = RAWX_HEAD.unpack_from(payload)
        if len(payload) != RAWX_HEAD.size + count * RAWX_SIGNAL.size:
            raise ValueError
        if not week:
            self._left_out["epochs from before the receiver knew the time"] += bool(count)
            return None
        time, signals = checked_time(week, seconds), []
        for values in RAWX_SIGNAL.iter_unpack(payload[RAWX_HEAD.size :]):
            metres, cycles, doppler, gnss, prn, signal, _, lock_ms, cn0, *sigmas, status = values
            system = _SYSTEMS.get(gnss, "")
            code = _CODES[system].get(signal) if system else None
            if not (code and status & _RANGE_VALID and 0 < prn < 64):
                continue
            name, half = f"{system}{prn:02d}", status & _HALF_SUBTRACTED
            slipped = self._slipped(name, code, time, lock_ms / 1e3)
            slipped |= self._halves.get((name, code), half) != half
            self._halves[name, code] = half
            signals.append(
                Signal(
                    *(name, code, metres, doppler, cn0 or math.nan),
                    cycles if status & _PHASE_VALID else math.nan,
                    slipped,
                    not status & _HALF_RESOLVED,
                    0.01 * 2 ** (sigmas[0] & 15),
                    0.002 * 2 ** (sigmas[2] & 15),
                    0.004 * (sigmas[1] & 15),
                )
            )
        return RawEpoch(time, signals)

    def _raw(self, payload: bytes) -> RawEpoch:
        milliseconds, week, count = struct.unpack_from("<ihB", payload)
        rows = _RAW_SIGNAL.iter_unpack(payload[8 : 8 + count * _RAW_SIGNAL.size])
        signals = [
            Signal(
                f"G{prn:02d}", "1C", metres, doppler, cn0, cycles, bool(lock & 1), bool(lock & 2)
            )
            for cycles, metres, doppler, prn, _, cn0, lock in rows
            if 0 < prn <= 32
        ]
        return RawEpoch(checked_time(week, milliseconds / 1e3), signals)

    def _sfrb(self, payload: bytes, near: float) -> Record | None:
        """The receiver has checked the parity, and taken it out."""
        prn, *words = struct.unpack_from("<xB10I", payload)
        if prn >= _FIRST_SBAS:
            return SbasMessage(
                prn, near, (joined(words[:7], 32) << 2 | words[7] >> 24 & 3) % 2**218
            )
        return self._broadcast.lnav(f"G{prn:02d}", joined(words, 24), near) if prn <= 32 else None

    def _sfrbx(self, payload: bytes, near: float) -> Record | None:
        gnss, prn, signal, channel, count = payload[:5]
        system, words = _SYSTEMS.get(gnss, ""), struct.unpack_from(f"<{count}I", payload, 8)
        if gnss == _SBAS and count >= 8:
            return SbasMessage.checked(prn, near, joined(words[:8], 32) >> 6)
        if not system or not 0 < prn < 64:
            return None
        # Generation 8 has one band, and leaves the signal's byte undefined.
        name, code = f"{system}{prn:02d}", _CODES[system].get(signal, _CODES[system][0])
        if system in "GJ" and code in ("1C", "1E") and count == 10:
            return self._broadcast.lnav_words(name, words, near)
        if system == "C" and code[1] == "I" and count == 10:
            return self._broadcast.beidou(name, words, near)
        if system == "R" and count >= 3:
            return self._broadcast.glonass(name, words, channel - 7, near)
        if system == "E" and code[0] != "6" and count >= 8:
            page, is_fnav = Bits(joined(words[:8], 32), 256), code[0] == "5"
            if not is_fnav:  # each part is padded to four words
                page = Bits(*page.fields("page:114 _:14 page:120")["page"])
            return self._broadcast.galileo(name, page, is_fnav, near)
        return None
