"""RINEX 2, 3 and 4 observations, an epoch at a time."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.geodesy import TangentPlane
from gsf_localization.gnss.formats.rinex_text import (
    Header,
    Lines,
    calendar_seconds,
    satellite_name,
    sections,
)
from gsf_localization.gnss.records import RawEpoch, Signal, Station
from gsf_localization.gnss.timescale import BEIDOU_BEHIND_GPS_S, utc_to_gps

_EPOCH_2 = re.compile(
    r" [ \d]\d( [ \d]\d){4} [ \d]{2}\.\d[ \d]{6}  \d[ \d]{2}\d| {28}[2-5][ \d]{2}\d"
)
_OBSERVATION = re.compile(r"(?=.{10}\..{3}$) *-?\d*\.\d+ *")
_SOUND_RECORD = re.compile(r"(?:(?:(?=[^.]{10}\.) *-?[0-9]*\.[0-9]{3}| {14})(?:..|.?$))*")
_MAX_EPOCH_LINES = 2000
_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
"""Where the header names none, a file of one constellation is in that one's time."""
_CODES_2_12 = {"A": "1C", "B": "1L", "C": "2L", "D": "2C"}
_SLIPPED, _HALF_CYCLE = frozenset("13579"), frozenset("2367")
"""The flags that have the first bit, and the second."""


class _Columns(NamedTuple):
    code: str
    places: tuple[int | None, ...]
    """Where its range, Doppler, strength and phase start in a record."""
    scales: tuple[float, ...]


def _columns(
    types: list[str], system: str, version: float, scales: dict[str, float]
) -> list[_Columns]:
    found = []
    for name in sorted(types):
        if name[0] in "CP" and len(name) > 1:
            code = _CODES_2_12.get(name[1], name[1:] + "P" * (name[0] == "P"))
            if system == "C" and code[0] == "1" and version < 3.025:
                code = "2" + code[1:]
            names = [name, *(kind + name[1:] for kind in "DSL")]
            places = tuple(16 * types.index(one) if one in types else None for one in names)
            factors = tuple(scales.get(system + one, scales.get(system, 1.0)) for one in names)
            found.append(_Columns(code, places, factors))
    return found


def _scale_factors(header: Header) -> dict[str, float]:
    """By system and observable, or by system alone."""
    scales, system, factor = dict[str, float](), "", 1.0
    for line in header["SYS / SCALE FACTOR"]:
        if line[0].strip():
            system, factor = line[0], float(line[2:6].strip().isdigit() and line[2:6]) or 1.0
        scales |= {system + name: factor for name in line[10:].split() or [""]}
    return scales


def _signal(
    name: str, record: str, is_sound: bool, columns: _Columns, damaged: Callable[[str], None]
) -> Signal | None:
    """A damaged value costs only itself, or its signal if it is the range.

    In a record that ``is_sound`` as a whole, no value needs a check of its own.
    """
    code, places, scales = columns
    values = [math.nan] * 4
    for at, start in enumerate(places):
        if start is not None and (text := record[start : start + 14]).strip():
            if is_sound or _OBSERVATION.fullmatch(text):
                values[at] = float(text) / scales[at] or math.nan
            else:
                damaged(f'{name} {code}: "{text.strip()}" is not an observation')
        if not at and math.isnan(values[0]):
            return None
    metres, doppler, cn0, cycles = values
    flag = "" if places[3] is None else record[places[3] + 14 : places[3] + 15]
    return Signal(name, code, metres, doppler, cn0, cycles, flag in _SLIPPED, flag in _HALF_CYCLE)


class _Layout:
    def __init__(self, path: Path, header: Header) -> None:
        self.old = header.version < 3.0
        types: dict[str, list[str]] = {}
        system = "G"
        for line in header["# / TYPES OF OBSERV" if self.old else "SYS / # / OBS TYPES"]:
            if line[:6].strip():
                system = "G" if self.old else line[0]
                types[system] = []
            types.setdefault(system, []).extend(line[6:].split())
        if not types:
            raise InputError(f"{path}: the RINEX header lists no observation types")
        if self.old:
            self._lines_each = -(-len(types["G"]) // 5)
            types = dict.fromkeys("GRECJ", types["G"])
        scales = _scale_factors(header)
        self._columns = {
            key: _columns(names, key, header.version, scales) for key, names in types.items()
        }
        self._scale = "".join(header["TIME OF FIRST OBS"][:1])[48:51].strip()
        self._scale = self._scale or _TIME_SYSTEMS.get(header.system, "GPS")

    def starts_epoch(self, line: str) -> bool:
        return bool(_EPOCH_2.match(line)) if self.old else line.startswith(">")

    def flag(self, line: str) -> str:
        return line[28:29] if self.old else line[31:32]

    def epoch(self, block: list[str], damaged: Callable[[str], None]) -> RawEpoch:
        first = block[0]
        time = calendar_seconds(first[:26] if self.old else first[1:29])
        if self._scale == "GLO":
            time = utc_to_gps(time)
        elif self._scale == "BDT":
            time += BEIDOU_BEHIND_GPS_S
        signals = []
        for name, record in self._records(block):
            is_sound = bool(_SOUND_RECORD.fullmatch(record.rstrip()))
            for columns in self._columns.get(name[0], ()):
                if signal := _signal(name, record, is_sound, columns, damaged):
                    signals.append(signal)
        return RawEpoch(time, signals)

    def _records(self, block: list[str]) -> list[tuple[str, str]]:
        count = int(block[0][29:32] if self.old else block[0][32:35])
        listing = max(-(-count // 12), 1) if self.old else 1
        each = self._lines_each if self.old else 1
        end = listing + count * each
        if len(block) < end or any(line.strip() for line in block[end:]):
            raise ValueError(f"the epoch does not hold the {count} satellites it announces")
        if not self.old:
            return [(satellite_name(line), line[3:]) for line in block[1:end]]
        names = "".join(line[32:68].ljust(36) for line in block[:listing])
        return [
            (
                satellite_name(names[3 * index : 3 * index + 3]),
                "".join([line.ljust(80) for line in block[start : start + each]]),
            )
            for index, start in enumerate(range(listing, end, each))
        ]


def _blocks(lines: Lines, starts: Callable[[str], bool]) -> Iterator[tuple[int, list[str]]]:
    first = 0
    block: list[str] = []
    for number, line in lines:
        if starts(line) or (not block and line.strip()):
            if block:
                yield first, block
            first, block = number, [line.rstrip("\n")]
        elif 0 < len(block) < _MAX_EPOCH_LINES:
            block.append(line.rstrip("\n"))
    if block:
        yield first, block


def _station(header: Header) -> Station:
    """The antenna, which stands up, east and north of the marker. Zeros if that is not known."""
    try:
        marker = np.array(header["APPROX POSITION XYZ"][-1].split(), float).reshape(3)
        up, east, north = map(float, (header["ANTENNA: DELTA H/E/N"] or ["0 0 0"])[-1].split())
        x, y, z = TangentPlane(marker).to_ecef(np.array((east, north, up))).tolist()
    except (ValueError, IndexError):
        return Station(0, (0.0, 0.0, 0.0), 0.0)
    return Station(0, (x, y, z), up, "".join(header["ANT # / TYPE"][-1:])[20:40].strip())


def read_observations(path: Path, warn: Callable[[str], None]) -> Iterator[RawEpoch]:
    return (one for one in read_with_stations(path, warn) if isinstance(one, RawEpoch))


def read_with_stations(path: Path, warn: Callable[[str], None]) -> Iterator[RawEpoch | Station]:
    """Each header's station, and the epochs. What is damaged is left out, with a warning."""
    counts, firsts, number = Counter[str](), dict[str, str](), 0

    def damaged(cause: str, what: str = "values") -> None:
        counts[what] += 1
        firsts.setdefault(what, f"{path}, line {number}: {cause}")

    for header, lines in sections(path):
        if header.kind != "O":
            raise InputError(
                f"{path}: a RINEX navigation file; give the observation file, "
                "and this one with --nav"
            )
        layout = _Layout(path, header)
        yield _station(header)
        for number, block in _blocks(lines, layout.starts_epoch):  # noqa: B007
            if not layout.starts_epoch(block[0]):
                damaged("no epoch starts here", "stretches")
            elif layout.flag(block[0]) in ("2", "3", "4", "5"):  # an event, and then header lines
                for line in block[1:]:
                    header.add(line)
                layout = _Layout(path, header)
                yield _station(header)
            elif layout.flag(block[0]) != "6":  # 6 repeats observations that had cycle slips
                try:
                    yield layout.epoch(block, damaged)
                except (ValueError, IndexError) as error:
                    damaged(str(error), "epochs")
    for what, count in counts.items():
        warn(f"{firsts[what]}; {count} damaged {what} were left out")
