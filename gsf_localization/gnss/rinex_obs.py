"""RINEX 2, 3 and 4 observations, an epoch at a time.

RTKLIB's reader cannot stream from gzip, name a bad line or read BeiDou above 46.
"""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.gnss.records import RawEpoch, Signal
from gsf_localization.gnss.rinex_text import (
    Header,
    Lines,
    calendar_seconds,
    rinex_lines,
    satellite_name,
)
from gsf_localization.gnss.timescale import BEIDOU_BEHIND_GPS_S, utc_to_gps

_EPOCH_2 = re.compile(r" [ \d]\d( [ \d]\d){4} [ \d]\d\.\d{7}  \d[ \d]{2}\d| {28}[2-5][ \d]{2}\d")
_OBSERVATION = re.compile(r" *-?\d*\.\d+ *")
_MAX_EPOCH_LINES = 2000

_Columns = list[tuple[str, int, int | None, int | None]]
"""For each code observable: its band, and the columns of its range, Doppler and strength."""


def _columns(types: list[str], system: str, version: float) -> _Columns:
    def find(name: str) -> int | None:
        return types.index(name) if name in types else None

    found = []
    for index, name in sorted(enumerate(types), key=lambda item: item[1]):
        if name[0] in "CP" and len(name) > 1:
            band = "2" if system == "C" and name[1] == "1" and version < 3.025 else name[1]
            found.append((band, index, find("D" + name[1:]), find("S" + name[1:])))
    return found


def _value(record: str, column: int | None) -> float:
    text = "" if column is None else record[16 * column : 16 * column + 14]
    if len(text) == 14 and text[10] == "." and _OBSERVATION.fullmatch(text):
        return float(text) or math.nan
    if text.strip():
        raise ValueError(f'"{text.strip()}" is not an observation')
    return math.nan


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
        self._columns = {key: _columns(names, key, header.version) for key, names in types.items()}
        self._scale = "".join(header["TIME OF FIRST OBS"][:1])[48:51]

    def starts_epoch(self, line: str) -> bool:
        return bool(_EPOCH_2.match(line)) if self.old else line.startswith(">")

    def flag(self, line: str) -> str:
        return line[28:29] if self.old else line[31:32]

    def epoch(self, block: list[str]) -> RawEpoch:
        first = block[0]
        time = calendar_seconds(first[:26] if self.old else first[1:29])
        if self._scale == "GLO":
            time = utc_to_gps(time)
        elif self._scale == "BDT":
            time += BEIDOU_BEHIND_GPS_S
        signals = []
        for name, record in self._records(block):
            for band, code, doppler, strength in self._columns.get(name[0], ()):
                if not math.isnan(pseudorange := _value(record, code)):
                    rate, cn0 = _value(record, doppler), _value(record, strength)
                    signals.append(Signal(name, band, pseudorange, rate, cn0))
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
                "".join(line.ljust(80) for line in block[start : start + each]),
            )
            for index, start in enumerate(range(listing, end, each))
        ]


def _blocks(lines: Lines, starts: Callable[[str], bool]) -> Iterator[tuple[int, list[str]]]:
    first = 0
    block: list[str] = []
    for number, line in lines:
        if starts(line):
            if block:
                yield first, block
            first, block = number, [line.rstrip("\n")]
        elif 0 < len(block) < _MAX_EPOCH_LINES:
            block.append(line.rstrip("\n"))
    if block:
        yield first, block


def read_observations(path: Path, warn: Callable[[str], None]) -> Iterator[RawEpoch]:
    """The file's epochs. A damaged one is left out, with a warning."""
    lines = rinex_lines(path)
    header = Header(path, lines)
    if header.kind != "O":
        raise InputError(
            f"{path}: a RINEX navigation file; give the observation file, and this one with --nav"
        )
    layout = _Layout(path, header)
    damaged, first_damage = 0, ""
    for number, block in _blocks(lines, layout.starts_epoch):
        if layout.flag(block[0]) in ("2", "3", "4", "5"):  # an event, followed by header lines
            for line in block[1:]:
                header.add(line)
            layout = _Layout(path, header)
        elif layout.flag(block[0]) != "6":  # 6 repeats observations that had cycle slips
            try:
                yield layout.epoch(block)
            except (ValueError, IndexError) as error:
                damaged += 1
                first_damage = first_damage or f"{path}, line {number}: {error}"
    if damaged:
        warn(f"{first_damage}; {damaged} damaged epochs were left out")
