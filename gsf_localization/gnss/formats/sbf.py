"""Septentrio's SBF: MeasEpoch, and the navigation blocks, raw or decoded."""

import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from gsf_localization.geodesy import LIGHT_SPEED_M_S, ecef_to_degrees
from gsf_localization.gnss.bits import Bits, joined, twos_complement
from gsf_localization.gnss.formats.protocol import Decoder
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.orbits.broadcast import elements
from gsf_localization.gnss.records import (
    Bearing,
    Ephemeris,
    Ionosphere,
    Pvt,
    RawEpoch,
    Record,
    SbasMessage,
    Signal,
)
from gsf_localization.gnss.timescale import BEIDOU_FIRST_WEEK, checked_time, from_week

_MEAS_EPOCH, _MEAS3, _GPS_ION, _GLO_NAV, _PVT_GEODETIC = 4027, 4109, 5893, 4004, 4007
_GPS_NAV, _QZS_NAV, _GAL_NAV, _BDS_NAV = 5891, 4095, 4002, 4081
_GPS_RAW, _QZS_RAW, _GLO_RAW, _FNAV_RAW, _INAV_RAW, _BDS_RAW = 4017, 4066, 4026, 4022, 4023, 4047
_RAW_WORDS = {_GPS_RAW: 10, _QZS_RAW: 10, _GLO_RAW: 3, _FNAV_RAW: 8, _INAV_RAW: 8, _BDS_RAW: 10}
_NAMES = {
    svid: f"{system}{svid - offset:02d}"
    for system, first, last, offset in (
        *(("G", 1, 37, 0), ("R", 38, 61, 37), ("R", 63, 68, 38), ("E", 71, 106, 70)),
        *(("C", 141, 180, 140), ("J", 181, 190, 180), ("C", 223, 245, 182)),
    )
    for svid in range(first, last + 1)
}
_PVT_CARTESIAN, _STAND_ALONE = 4006, 1
_SIGNALS = """G1C G1W G2W G2L G5Q G1L J1C J2L R1C R1P R2P R2C R3Q C1P C5P - - E1C - E6C E5Q E7Q E8Q
- - - J5Q J6L C2I C7I C6I - J1L J1Z C7D - - - J1E"""
_CODES = dict(enumerate(_SIGNALS.split()))
_FIRST = struct.Struct("<xBBBIiHbBHBB")
"""Type, satellite, range (high, low), Doppler, phase (low, high), C/N0, lock, info, count."""
_FURTHER = struct.Struct("<BBBBbBHHH")
"""Type, lock, C/N0, high bits of offsets, of phase, info, low bits of range, phase and Doppler."""
_RTK_FIXED, _SBAS_RAW = 4, 4020
_ATT_EULER, _FIXED_ATTITUDES = 5938, (2, 4)
_NOT_GIVEN = -2e10
_ORBIT = "toc f2 f1 f0 crs deln M0 cuc e cus sqrtA toes cic OMG0 cis i0 crc omg OMGd idot"
_ORBIT_FORM = "I5fdfdfdIfdfdfdffxxH"
_GPS_LAYOUT = struct.Struct(f"<20xB3xB3xf{_ORBIT_FORM}"), f"health iode tgd0 {_ORBIT} week"
_LAYOUTS = {
    _GPS_NAV: _GPS_LAYOUT,
    _QZS_NAV: _GPS_LAYOUT,
    _BDS_NAV: (struct.Struct(f"<19xB4xff{_ORBIT_FORM}"), f"health tgd0 tgd1 {_ORBIT} week"),
    _GAL_NAV: (
        struct.Struct("<15xB6d9fIIffdH4xH4xff"),
        "source sqrtA M0 e i0 omg OMG0 OMGd idot deln cuc cus crc crs cic cis toes toc f2 f1 f0 "
        "week health tgd0 tgd1",
    ),
}
_GALILEO_FNAV = 16


def _signal_number(kind: int, info: int) -> int:
    return 32 + (info >> 3) if kind & 31 == 31 else kind & 31


def _kepler(block: int, frame: bytes, near: float) -> Ephemeris:
    (form, names), name = _LAYOUTS[block], _NAMES[frame[14]]
    given = zip(names.split(), form.unpack_from(frame), strict=True)
    values = {key: 0.0 if value == _NOT_GIVEN else value for key, value in given}
    values |= {key: math.pi * values[key] for key in elements.SEMICIRCLES}
    if block == _GAL_NAV:  # for each signal, a bit that says whether three more are valid
        flags = int(values["health"])
        values["health"] = sum(flags >> at & 14 for at in (0, 4, 8) if flags >> at & 1)
        values["fnav"] = values["source"] == _GALILEO_FNAV
    week = values["week"] + BEIDOU_FIRST_WEEK * (block == _BDS_NAV)
    return elements.kepler(name, values, elements.week_near(week, values["toes"], near))


def _glonass(frame: bytes, near: float) -> Ephemeris:
    channel, *state, gamn, taun, toes, week, bn, ln = struct.unpack_from(
        "<15xB3d8f4xIH3xB4xB", frame
    )
    names = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az")
    values = {name: 1e3 * value for name, value in zip(names, state, strict=True)}
    values |= {"gamn": gamn, "taun": taun, "channel": channel - 8, "health": bn & 4 or ln == 1}
    return elements.glonass(_NAMES[frame[14]], values, elements.week_near(week, toes, near))


class SbfDecoder(Decoder):
    def decode(self, frame: bytes) -> Iterator[Record | None]:
        block, milliseconds, week = struct.unpack_from("<H2xIH", frame, 4)
        block &= 0x1FFF
        if week == 0xFFFF or milliseconds == 0xFFFFFFFF:
            self._left_out["epochs from before the receiver knew the time"] += block == _MEAS_EPOCH
            return
        time = from_week(week, milliseconds / 1e3)
        if block == _MEAS_EPOCH:
            yield RawEpoch(checked_time(week, milliseconds / 1e3), list(self._signals(frame, time)))
        elif block == _MEAS3:
            self._left_out["SBF Meas3 blocks, which are not read: log MeasEpoch"] += 1
        elif block == _SBAS_RAW and frame[15]:
            words = struct.unpack_from("<8I", frame, 20)
            yield SbasMessage.checked(frame[14], time, joined(words, 32) >> 6)
        elif block == _GPS_ION:
            yield Ionosphere(struct.unpack_from("<8f", frame, 16))
        elif block in (_PVT_GEODETIC, _PVT_CARTESIAN) and (mode := frame[14] & 15):
            x, y, z = struct.unpack_from("<3d", frame, 16)
            place = math.degrees(x), math.degrees(y), z
            if block == _PVT_CARTESIAN:
                place = ecef_to_degrees(np.array((x, y, z))) if abs(x) < 1e9 else (math.nan,) * 3
            yield Pvt(*place, 0.0, time, mode == _RTK_FIXED, mode > _STAND_ALONE)
        elif block == _ATT_EULER:
            error, mode, heading = struct.unpack_from("<BH2xf", frame, 15)
            if mode in _FIXED_ATTITUDES and not error & 0x83 and abs(heading) <= 360.0:
                yield Bearing(heading, 0.0, time)
        elif block in (*_LAYOUTS, *_RAW_WORDS, _GLO_NAV) and frame[14] in _NAMES:
            self.navigation += 1
            if block in _RAW_WORDS:
                yield self._raw_navigation(block, frame, time)
            else:
                yield _glonass(frame, time) if block == _GLO_NAV else _kepler(block, frame, time)

    def _raw_navigation(self, block: int, frame: bytes, near: float) -> Record | None:
        name, words = _NAMES[frame[14]], struct.unpack_from(f"<{_RAW_WORDS[block]}I", frame, 20)
        if block in (_GPS_RAW, _QZS_RAW):
            return self._broadcast.lnav_words(name, words, near)
        if block == _GLO_RAW:
            return self._broadcast.glonass(name, words, frame[18] - 8, near)
        bits = Bits(joined(words, 32), 32 * len(words))
        if block == _BDS_RAW:
            return self._broadcast.beidou(name, tuple(bits.many(10, 30)), near)
        return self._broadcast.galileo(name, bits, block == _FNAV_RAW, near)

    def _signals(self, frame: bytes, time: float) -> Iterator[Signal]:
        count, first_size, further_size, flags = frame[14:18]
        if first_size < _FIRST.size or further_size < _FURTHER.size:
            raise ValueError
        if flags & 0x80:
            self._left_out["scrambled SBF epochs: the receiver lacks the raw data permission"] += 1
            return
        start = 20
        for _ in range(count):
            kind, svid, high, low, doppler, *carrier, cn0, lock, info, more = _FIRST.unpack_from(
                frame, start
            )
            starts = range(
                start + first_size, start + first_size + more * further_size, further_size
            )
            start = starts.stop
            name, number = _NAMES.get(svid), _signal_number(kind, info)
            metres = ((high & 15) * 2**32 + low) / 1e3
            if not name or kind >> 5 or not metres:  # the high bits are the antenna
                continue
            channel = (info >> 3) - 8 if 8 <= number <= 11 else math.nan
            hertz = math.nan if doppler == -(2**31) else doppler / 1e4
            rows: list[Any] = [
                (number, metres, 0.0, *carrier, cn0, lock if lock < 0xFFFF else 0, info)
            ]
            rows += filter(None, (self._further(frame, at, metres) for at in starts))
            first_hz = frequency_hz(name[0], _CODES.get(number, "-")[1:2], channel)
            for number, own_m, offset_hz, low, high, cn0, lock, info in rows:
                system, code = (text := _CODES.get(number, "-"))[0], text[1:]
                if system != name[0]:
                    continue
                own_hz = frequency_hz(system, code[0], channel)
                excess = math.nan if (high, low) == (-128, 0) else (high * 65_536 + low) / 1e3
                yield Signal(
                    *(name, code, own_m, hertz * own_hz / first_hz + offset_hz),
                    math.nan if cn0 == 255 else cn0 / 4.0 + 10.0 * (number not in (1, 2)),
                    own_m * own_hz / LIGHT_SPEED_M_S + excess,
                    self._slipped(name, code, time, lock),
                    bool(info & 4),
                )

    @staticmethod
    def _further(
        frame: bytes, start: int, first_m: float
    ) -> tuple[int, float, float, int, int, int, int, int] | None:
        """A satellite's other signals are given as offsets from its first."""
        kind, lock, cn0, highs, phase_high, info, low, phase_low, doppler_low = (
            _FURTHER.unpack_from(frame, start)
        )
        offset = twos_complement(highs & 7, 3) * 65_536 + low
        doppler = twos_complement(highs >> 3, 5) * 65_536 + doppler_low
        if kind >> 5 or offset == -4 * 65_536:
            return None
        hertz = math.nan if doppler == -16 * 65_536 else doppler / 1e4
        metres, lock = first_m + offset / 1e3, lock if lock < 255 else 0
        return _signal_number(kind, info), metres, hertz, phase_low, phase_high, cn0, lock, info
