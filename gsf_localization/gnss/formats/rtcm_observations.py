"""The observation messages of RTCM 3: MSM4 to MSM7, and 1002, 1004, 1010 and 1012."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.bits import Bits
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.records import Signal
from gsf_localization.gnss.timescale import (
    BEIDOU_BEHIND_GPS_S,
    WEEK_S,
    from_moscow,
    from_week,
    nearest_repeat,
)

_MSM_SYSTEMS = {107: "G", 108: "R", 109: "E", 110: "S", 111: "J", 112: "C", 113: "I"}
_LEGACY_SYSTEMS = dict.fromkeys(range(1001, 1005), "G") | dict.fromkeys(range(1009, 1013), "R")
_MSM_CODES = {
    system: {int(number): code for number, code in (one.split(":") for one in text.split())}
    for system, text in {
        "G": "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
        "R": "2:1C 3:1P 8:2C 9:2P 14:3I 15:3Q 16:3X",
        "E": "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q "
        "20:8X 22:5I 23:5Q 24:5X",
        "J": "2:1C 3:1E 9:6S 10:6L 11:6X 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
        "C": "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 30:1D 31:1P "
        "32:1X",
    }.items()
}
_MILLISECOND_M = LIGHT_SPEED_M_S / 1e3


class ObservationHeader(NamedTuple):
    number: int
    system: str
    station: int
    seconds: float
    """Of the system's week; for GLONASS, of Moscow's day."""
    more_follow: bool

    @property
    def is_readable(self) -> bool:
        """The other kinds leave out the whole milliseconds of the range."""
        return self.number % 2 == 0 if self.number in _LEGACY_SYSTEMS else self.number % 10 >= 4

    @property
    def rank(self) -> int:
        """Of two kinds for one constellation, the higher tells more."""
        return self.number % 4 == 0 if self.number in _LEGACY_SYSTEMS else self.number % 10

    def time(self, near: float) -> float:
        if self.system == "R":
            return from_moscow(self.seconds, near)
        lag = BEIDOU_BEHIND_GPS_S if self.system == "C" else 0
        return nearest_repeat(from_week(0, lag), WEEK_S, near - self.seconds) + self.seconds


def read_header(number: int, bits: Bits) -> ObservationHeader | None:
    """None for a message that holds no observations."""
    is_msm = number // 10 in _MSM_SYSTEMS and 1 <= number % 10 <= 7
    system = _MSM_SYSTEMS[number // 10] if is_msm else _LEGACY_SYSTEMS.get(number)
    if system is None:
        return None
    station = bits.unsigned(12)
    if system == "R" and is_msm:
        bits.unsigned(3)  # the day of the week, which many leave unknown
    milliseconds = bits.unsigned(27 if system == "R" else 30)
    return ObservationHeader(number, system, station, milliseconds / 1e3, bool(bits.unsigned(1)))


def _given(values: list[int], width: int, unit: float) -> list[float]:
    """The most negative number stands for none."""
    none = -(1 << (width - 1))
    return [math.nan if value == none else value * unit for value in values]


def _marked(mask: int, width: int) -> list[int]:
    return [place for place, bit in enumerate(f"{mask:0{width}b}", start=1) if bit == "1"]


def _fine_lock_s(indicator: int) -> float:
    doublings = max(indicator // 32 - 1, 0)
    return ((indicator - 32 * doublings) << doublings) / 1e3


def _msm(
    header: ObservationHeader, bits: Bits, channels: dict[int, float]
) -> Iterator[tuple[Signal, float]]:
    system, kind = header.system, header.number % 10
    has_rates, fine = kind in (5, 7), kind >= 6
    bits.unsigned(18)
    prns, numbers = _marked(bits.unsigned(64), 64), _marked(bits.unsigned(32), 32)
    size, count = len(prns) * len(numbers), len(prns)
    if size > 64:
        raise ValueError
    cells = _marked(bits.unsigned(size), size) if size else []
    whole = bits.many(count, 8)
    if has_rates:
        for prn, info in zip(prns, bits.many(count, 4), strict=True):
            if system == "R" and info <= 13:
                channels[prn] = info - 7
    rough = [
        math.nan if ms == 255 else (ms + part / 1024.0) * _MILLISECOND_M
        for ms, part in zip(whole, bits.many(count, 10), strict=True)
    ]
    rates = _given(bits.many(count, 14, True), 14, 1.0) if has_rates else [math.nan] * count
    count, (width, phase_width) = len(cells), (20, 24) if fine else (15, 22)
    ranges = _given(bits.many(count, width, True), width, _MILLISECOND_M / 2 ** (width + 9))
    phases = _given(
        bits.many(count, phase_width, True), phase_width, _MILLISECOND_M / 2 ** (phase_width + 7)
    )
    locks, halves = bits.many(count, 10 if fine else 4), bits.many(count, 1)
    strengths = [one / (16.0 if fine else 1.0) for one in bits.many(count, 10 if fine else 6)]
    fine_rates = _given(bits.many(count, 15, True), 15, 1e-4) if has_rates else [0.0] * count
    for at, cell in enumerate(cells):
        row, column = divmod(cell - 1, len(numbers))
        code, prn = _MSM_CODES[system].get(numbers[column]), prns[row]
        if code and math.isfinite(metres := rough[row] + ranges[at]):
            per_metre = frequency_hz(system, code[0], channels.get(prn, 0)) / LIGHT_SPEED_M_S
            signal = Signal(
                *(f"{system}{prn:02d}", code, metres, -(rates[row] + fine_rates[at]) * per_metre),
                *(strengths[at] or math.nan, (rough[row] + phases[at]) * per_metre),
                *(False, bool(halves[at])),
                lacks_channel=system == "R" and prn not in channels,
            )
            lock = locks[at]
            yield signal, _fine_lock_s(lock) if fine else 0.016 * 2**lock * bool(lock)


def _legacy_lock_s(indicator: int) -> float:
    doublings = indicator // 24
    return float(((indicator % 24 + 24) << doublings) - 24)


def _legacy(
    header: ObservationHeader, bits: Bits, channels: dict[int, float]
) -> Iterator[tuple[Signal, float]]:
    system, is_glonass = header.system, header.system == "R"
    count = bits.unsigned(5)
    bits.unsigned(4)
    for _ in range(count):
        prn, code = bits.unsigned(6), ("1C", "1P")[bits.unsigned(1)]
        if is_glonass:
            channels[prn] = bits.unsigned(5) - 7
        first_m = 0.02 * bits.unsigned(24 + is_glonass)
        phase, lock = bits.signed(20), bits.unsigned(7)
        first_m += bits.unsigned(8 - is_glonass) * _MILLISECOND_M * (1 + is_glonass)
        rows = [(code, 0.0, phase, lock, bits.unsigned(8))]
        if header.number in (1004, 1012):
            code = (("2C", "2P") * 2 if is_glonass else ("2X", "2P", "2D", "2W"))[bits.unsigned(2)]
            (offset_m,) = _given([bits.signed(14)], 14, 0.02)
            rows.append((code, offset_m, bits.signed(20), bits.unsigned(7), bits.unsigned(8)))
        for code, offset_m, phase, lock, cn0 in rows:
            if 0 < prn <= 32 and math.isfinite(offset_m):
                per_metre = frequency_hz(system, code[0], channels.get(prn, 0)) / LIGHT_SPEED_M_S
                cycles = (first_m + _given([phase], 20, 5e-4)[0]) * per_metre
                name, strength = f"{system}{prn:02d}", cn0 / 4.0 or math.nan
                signal = Signal(name, code, first_m + offset_m, math.nan, strength, cycles)
                yield signal, _legacy_lock_s(lock)


def read_signals(
    header: ObservationHeader, bits: Bits, channels: dict[int, float]
) -> list[tuple[Signal, float]]:
    """Each with the least time that it has been locked. ``channels`` are GLONASS's, by slot."""
    if header.system not in _MSM_CODES:
        return []
    return list((_legacy if header.number in _LEGACY_SYSTEMS else _msm)(header, bits, channels))
