"""RINEX 2, 3 and 4 navigation files."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.gnss.records import Ephemeris, Ionosphere
from gsf_localization.gnss.rinex_text import (
    Header,
    Lines,
    calendar_seconds,
    fortran_number,
    rinex_lines,
    satellite_name,
)
from gsf_localization.gnss.rtklib import is_healthy
from gsf_localization.gnss.timescale import (
    BEIDOU_BEHIND_GPS_S,
    WEEK_S,
    from_week,
    nearest_repeat,
    utc_to_gps,
)

_KEPLER_FIELDS = (
    *("f0", "f1", "f2", "", "crs", "deln", "M0", "cuc", "e", "cus", "A", "toes", "cic", "OMG0"),
    *("cis", "i0", "crc", "omg", "OMGd", "idot", "", "", "", "", "", "tgd0", "tgd1"),
)
_SOURCES, _HEALTH = 20, 24
_MESSAGES = {"LNAV", "INAV", "FNAV", "FDMA", "D1", "D2"}
"""The RINEX 4 message types with the layout of RINEX 3."""


def _numbers(block: list[str], indent: int) -> list[float]:
    text = block[0][indent + 19 :].ljust(57)[:57]
    text += "".join(line[indent:].ljust(76)[:76] for line in block[1:])
    return [fortran_number(text[start : start + 19]) for start in range(0, len(text), 19)]


def _glonass(name: str, utc: float, values: list[float]) -> Ephemeris:
    elements = {"taun": -values[0], "gamn": values[1], "channel": (values[10] + 128) % 256 - 128}
    for axis, start in zip("xyz", (3, 7, 11), strict=True):
        for step, prefix in enumerate(("", "v", "a")):
            elements[prefix + axis] = 1000.0 * values[start + step]
    return Ephemeris(name, utc_to_gps(utc), is_healthy(name, int(values[6])), elements)


def _kepler(name: str, toc: float, values: list[float]) -> Ephemeris:
    elements = {field: values[index] for index, field in enumerate(_KEPLER_FIELDS) if field}
    elements["A"] **= 2
    lag = BEIDOU_BEHIND_GPS_S if name[0] == "C" else 0
    elements["toc"] = toc + lag
    if name[0] == "E" and not int(values[_SOURCES]) & 0x102:
        elements["tgd0"] = elements["tgd1"]  # I/NAV's clock is that of E1 and E5b
    toe = nearest_repeat(from_week(0, elements["toes"]), WEEK_S, toc) + lag
    return Ephemeris(name, toe, is_healthy(name, int(values[_HEALTH])), elements)


def _blocks(lines: Lines, version: float) -> Iterator[tuple[int, list[str]]]:
    first = 0
    block: list[str] = []
    for number, line in lines:
        starts = line.startswith(">") if version >= 4.0 else line[:2].strip()
        if starts and block:
            yield first, block
        if starts:
            first, block = number, []
        if line.strip() and len(block) < 20:
            block.append(line.rstrip("\n"))
    if block:
        yield first, block


def _record(block: list[str], header: Header) -> Ephemeris | Ionosphere | None:
    if header.version >= 4.0:
        (_, kind, source, message), block = block[0].split()[:4], block[1:]
        if kind == "ION" and source[0] == "G":
            return Ionosphere(tuple(_numbers(block, 4)[:8]))
        if kind != "EPH" or message not in _MESSAGES:
            return None
    if header.version >= 3.0:
        name, indent = satellite_name(block[0]), 4
    else:
        system = {"N": "G", "G": "R", "L": "E", "J": "J"}.get(header.kind, "S")
        name, indent = satellite_name(system + block[0]), 3
    if name[0] not in "GRECJ":
        return None
    time, values = calendar_seconds(block[0][indent - 1 : indent + 19]), _numbers(block, indent)
    return _glonass(name, time, values) if name[0] == "R" else _kepler(name, time, values)


def read_navigation(path: Path, warn: Callable[[str], None]) -> Iterator[Ephemeris | Ionosphere]:
    lines = rinex_lines(path)
    header = Header(path, lines)
    if header.kind in "OMC":
        raise InputError(f"{path}: not a RINEX navigation file (its type is {header.kind})")
    rows = [line[2:50] for label in ("ION ALPHA", "ION BETA") for line in header[label]]
    rows += [line[5:53] for line in sorted(header["IONOSPHERIC CORR"]) if line.startswith("GPS")]
    with suppress(ValueError):
        yield Ionosphere(
            tuple(fortran_number(row[at : at + 12]) for row in rows for at in range(0, 48, 12))
        )
    damaged, first_line = 0, 0
    for number, block in _blocks(lines, header.version):
        try:
            record = _record(block, header)
        except (ValueError, IndexError, OverflowError):
            damaged, first_line = damaged + 1, first_line or number
            continue
        if record:
            yield record
    if damaged:
        warn(f"{path}, line {first_line}: damaged record; {damaged} such were left out")
