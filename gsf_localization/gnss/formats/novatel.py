"""NovAtel's binary logs: RANGE, RANGECMP and the ephemerides."""

import math
import struct
from collections.abc import Iterator

from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.bits import twos_complement
from gsf_localization.gnss.formats.makers import of_log
from gsf_localization.gnss.formats.protocol import Decoder
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.orbits.broadcast import elements
from gsf_localization.gnss.records import (
    LONGEST_BASELINE_M,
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

_RANGE, _RANGECMP, _IONUTC, _BESTPOS, _GLOEPHEMERIS = 43, 140, 8, 42, 723
_GPSEPHEM, _QZSSEPHEMERIS, _BDSEPHEMERIS = 7, 1336, 1696
_GALEPHEMERIS, _GALINAV, _GALFNAV = 1122, 1309, 1310
_NOT_READ = {1273: "RANGECMP2", 1734: "RANGECMP3", 2050: "RANGECMP4", 2537: "RANGECMP5"}
_SUBFRAMES = {  # the system; where its number and its subframes start, and how many those are
    41: ("G", 0, 12, 3),
    1331: ("J", 0, 12, 3),
    25: ("G", 4, 12, 1),
    1330: ("J", 0, 8, 1),
}
_SINGLE = 16
_SBAS_FRAMES = (287, 973)
_HEADING2, _FIXED_HEADINGS = 1335, (48, 49, 50)
_UNKNOWN_TIME = 20
_SYSTEMS = {0: "G", 1: "R", 3: "E", 4: "C", 5: "J"}
_FIRST_NUMBERS = {"R": 37, "J": 192}
_CODES = {
    "G": {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"},
    "R": {0: "1C", 1: "2C", 5: "2P", 6: "3Q"},
    "E": {1: "1C", 2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"},
    "J": {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 27: "6L"},
    "C": {0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D"},
}
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED = 1 << 10, 1 << 11, 1 << 12
_RANGE_ROW = struct.Struct("<H2xdfdffffI")
"""Number, range and its sigma, Doppler range and its sigma, Doppler, C/N0, lock, status."""
_SIGMAS_M = (
    0.05,
    0.075,
    0.113,
    0.169,
    0.253,
    0.38,
    0.57,
    0.854,
    1.281,
    *(2.375 * 2**n for n in range(7)),
)
_ROLLOVER_CYCLES = 2**23
_RTK_FIXED = (48, 50, 56)
"""L1_INT, NARROW_INT and INS_RTKFIXED."""

_HARMONICS = "cuc cus crc crs cic cis"
_ORBIT = f"deln M0 e omg {_HARMONICS} i0 idot OMG0 OMGd"
_GPS_LAYOUT = (
    struct.Struct("<I8xII4xI4x16d4x5d"),
    f"prn health iode week toes A {_ORBIT} toc tgd0 f0 f1 f2",
)
_GALILEO_ORBIT = f"toes toc M0 deln e sqrtA i0 idot OMG0 omg OMGd {_HARMONICS} f0 f1 f2"
_LAYOUTS = {
    _GPSEPHEM: ("G", *_GPS_LAYOUT),
    _QZSSEPHEMERIS: ("J", *_GPS_LAYOUT),
    _BDSEPHEMERIS: (
        "C",
        struct.Struct("<II8xIdd4xI3d4xI15d"),
        f"prn week health tgd0 tgd1 toc f0 f1 f2 toes sqrtA e omg deln M0 OMG0 OMGd i0 idot "
        f"{_HARMONICS}",
    ),
    _GALEPHEMERIS: (
        "E",
        struct.Struct("<III6sB5xI15dI3dI3ddd"),
        f"prn has_fnav has_inav flags sisa toes sqrtA {_ORBIT} ftoc ff0 ff1 ff2 toc f0 f1 f2 "
        "tgd0 tgd1",
    ),
    _GALINAV: (
        "E",
        struct.Struct("<I2s2x2s2xHBxII20d"),
        f"prn flags more_flags issue sisa {_GALILEO_ORBIT} tgd0 tgd1",
    ),
    _GALFNAV: ("E", struct.Struct("<I2s2xHBxII19d"), f"prn flags issue sisa {_GALILEO_ORBIT} tgd0"),
}


def _name(system: str, number: int) -> str:
    prn = number - _FIRST_NUMBERS.get(system, 0)
    if not 0 < prn < 64:
        raise ValueError
    return f"{system}{prn:02d}"


def _kepler(message: int, body: bytes, near: float) -> Ephemeris:
    system, form, names = _LAYOUTS[message]
    values = dict(zip(names.split(), form.unpack_from(body), strict=True))
    if system == "E":
        values["health"] = any(values["flags"] + values.get("more_flags", b""))
        values["fnav"] = message == _GALFNAV or (
            message == _GALEPHEMERIS and not values["has_inav"]
        )
        if message == _GALEPHEMERIS and values["fnav"]:
            values |= {key: values[f"f{key}"] for key in ("toc", "f0", "f1", "f2")}
    else:
        week = values["week"] + BEIDOU_FIRST_WEEK * (system == "C")
        near = elements.week_near(week, values["toes"], near)
    return elements.kepler(_name(system, values["prn"]), values, near)


def _glonass(body: bytes) -> Ephemeris:
    number, channel, week, milliseconds, health, *state = struct.unpack_from(
        "<HH2xHI12xI10d8xd", body
    )
    names = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "taun", "gamn")
    values = dict(zip(names, state, strict=True), channel=channel - 7, health=health >= 4)
    return elements.glonass(_name("R", number), values, from_week(week, round(milliseconds / 1e3)))


class NovatelDecoder(Decoder):
    def decode(self, frame: bytes) -> Iterator[Record | None]:
        if frame.startswith(b"BESTPOSA"):
            yield of_log(frame.decode())
            return
        message, kind, status, week, milliseconds = struct.unpack_from("<HB6xBHI", frame, 4)
        body, time = frame[28:-4], from_week(week, milliseconds / 1e3)
        if message in (_RANGE, _RANGECMP):
            if status == _UNKNOWN_TIME or not week:
                self._left_out["epochs from before the receiver knew the time"] += 1
            elif not kind & 1:  # which marks the second antenna
                read = self._range if message == _RANGE else self._rangecmp
                signals = list(filter(None, read(body, time)))
                yield RawEpoch(checked_time(week, milliseconds / 1e3), signals)
        elif message in _NOT_READ:
            self._left_out[f"{_NOT_READ[message]} logs, which are not read: log RANGECMP"] += 1
        elif message in _SBAS_FRAMES:
            yield SbasMessage(body[4], time, int.from_bytes(body[12:41], "big") >> 6 & 2**218 - 1)
        elif message == _IONUTC:
            yield Ionosphere(struct.unpack_from("<8d", body))
        elif message == _BESTPOS and not any(body[:4]):
            latitude, longitude, height, geoid, north, east = struct.unpack_from("<8x3df4x2f", body)
            is_rtk, known = body[4] in _RTK_FIXED, time if status != _UNKNOWN_TIME else math.nan
            place = latitude, longitude, height + geoid
            yield Pvt(*place, math.hypot(north, east), known, is_rtk, body[4] > _SINGLE)
        elif message == _HEADING2 and not any(body[:4]) and status != _UNKNOWN_TIME:
            solution, length_m, heading, sigma = struct.unpack_from("<4xIff8xf", body)
            if solution in _FIXED_HEADINGS and length_m <= LONGEST_BASELINE_M:
                yield Bearing(heading, sigma, time)
        elif message in (*_LAYOUTS, *_SUBFRAMES, _GLOEPHEMERIS) and week:
            self.navigation += 1
            yield from self._navigation(message, body, time)

    def _navigation(self, message: int, body: bytes, near: float) -> Iterator[Record | None]:
        if message == _GLOEPHEMERIS:
            yield _glonass(body)
        elif message in _LAYOUTS:
            yield _kepler(message, body, near)
        else:  # the receiver has checked the parity, and taken it out
            system, number_at, start, count = _SUBFRAMES[message]
            name = _name(system, struct.unpack_from("<I", body, number_at)[0])
            for subframe in struct.unpack_from("30s" * count, body, start):
                yield self._broadcast.lnav(name, int.from_bytes(subframe, "big"), near)

    @staticmethod
    def _rows(body: bytes, size: int) -> list[bytes]:
        (count,) = struct.unpack_from("<I", body)
        if 4 + count * size > len(body):
            raise ValueError
        return [body[at : at + size] for at in range(4, 4 + count * size, size)]

    def _range(self, body: bytes, time: float) -> Iterator[Signal | None]:
        for row in self._rows(body, _RANGE_ROW.size):
            number, metres, sigma, adr, adr_sigma, doppler, cn0, lock, status = _RANGE_ROW.unpack(
                row
            )
            signal = Signal(
                "", "", metres, doppler, cn0, -adr, False, False, sigma, math.nan, adr_sigma
            )
            yield self._named(signal, number, status, time, lock)

    def _rangecmp(self, body: bytes, time: float) -> Iterator[Signal | None]:
        for row in self._rows(body, 24):
            status, ranging, adr, sigmas, number, rest = struct.unpack("<IQiBBI2x", row)
            doppler, metres = twos_complement(ranging % 2**28, 28) / 256.0, (ranging >> 28) / 128.0
            signal = Signal(
                *("", "", metres, doppler, 20.0 + (rest >> 21 & 31), -adr / 256.0, False, False),
                *(_SIGMAS_M[sigmas & 15], math.nan, ((sigmas >> 4) + 1) / 512.0),
            )
            if named := self._named(signal, number, status, time, rest % 2**21 / 32.0):
                name, cycles = named.satellite, named.phase_cycles
                # Any channel is near enough to count the rollovers.
                whole = metres * frequency_hz(name[0], named.band, 0.0) / LIGHT_SPEED_M_S
                if math.isfinite(cycles):
                    cycles += round((whole - cycles) / _ROLLOVER_CYCLES) * _ROLLOVER_CYCLES
                yield named._replace(phase_cycles=cycles)

    def _named(
        self, signal: Signal, number: int, status: int, time: float, lock_s: float
    ) -> Signal | None:
        system = _SYSTEMS.get(status >> 16 & 7, "")
        code = _CODES[system].get(status >> 21 & 31) if system else None
        prn = number - _FIRST_NUMBERS.get(system, 0)
        if not (code and status & _CODE_LOCKED and 0 < prn < 64):
            return None
        if system == "R" and not status & _PARITY_KNOWN:  # its slot is not sure yet
            return None
        if not status & _PHASE_LOCKED:
            signal = signal._replace(doppler_hz=math.nan, phase_cycles=math.nan)
        name = _name(system, number)
        slipped, half_cycle = self._slipped(name, code, time, lock_s), not status & _PARITY_KNOWN
        return signal._replace(satellite=name, code=code, slipped=slipped, half_cycle=half_cycle)
