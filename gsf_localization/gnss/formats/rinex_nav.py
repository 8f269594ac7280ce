"""RINEX 2, 3 and 4 navigation files."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.gnss.formats.rinex_text import (
    Header,
    Lines,
    calendar_seconds,
    fortran_number,
    satellite_name,
    sections,
)
from gsf_localization.gnss.orbits.broadcast import elements
from gsf_localization.gnss.records import Ephemeris, Ionosphere
from gsf_localization.gnss.timescale import GPS_START, WEEK_S, utc_to_gps

_KEPLER_FIELDS = (
    *("f0", "f1", "f2", "", "crs", "deln", "M0", "cuc", "e", "cus", "sqrtA", "toes", "cic", "OMG0"),
    *("cis", "i0", "crc", "omg", "OMGd", "idot", "", "", "", "", "health", "tgd0", "tgd1"),
)
_GLONASS_FIELDS = (
    *("taun", "gamn", "", "x", "vx", "ax", "health", "y", "vy", "ay", "channel", "z", "vz", "az"),
)
_CELL = re.compile(r"(?s).{19}")
_SOURCES, _FNAV_BITS = 20, 0x102
_MESSAGES = {"LNAV", "INAV", "FNAV", "FDMA", "D1", "D2"}
"""The RINEX 4 message types with the layout of RINEX 3."""
_OLD_KINDS = {"N": "G", "G": "R", "L": "E", "E": "E", "J": "J", "Q": "J", "C": "C", "F": "C"}
"""RINEX 2 has a file for each system, and the later systems' letters vary by program."""


def _cells(block: list[str], indent: int) -> list[str]:
    text = block[0][indent + 19 :].ljust(57)[:57]
    text += "".join(line[indent:].ljust(76)[:76] for line in block[1:])
    return _CELL.findall(text.replace("D", "E"))


def _values(names: tuple[str, ...], cells: list[str]) -> dict[str, float]:
    """Fields that we do not use may hold anything."""
    try:
        return {name: float(cells[at]) for at, name in enumerate(names) if name}
    except ValueError:
        return {name: fortran_number(cells[at]) for at, name in enumerate(names) if name}


def _glonass(name: str, utc: float, cells: list[str]) -> Ephemeris:
    values = _values(_GLONASS_FIELDS, cells)
    values |= {key: 1000.0 * value for key, value in values.items() if key[-1] in "xyz"}
    values |= {"taun": -values["taun"], "channel": (values["channel"] + 128) % 256 - 128}
    flags = int(fortran_number(cells[18])) if len(cells) > 18 else 0  # from RINEX 3.05 on
    values["health"] = int(values["health"]) & 1 or (flags < 8 and flags & 4)  # Bn and ln
    return elements.glonass(name, values, utc_to_gps(utc))


def _kepler(name: str, toc: float, cells: list[str]) -> Ephemeris:
    values = _values(_KEPLER_FIELDS, cells) | {"toc": (toc - GPS_START) % WEEK_S}
    if name[0] == "E":
        values["fnav"] = int(fortran_number(cells[_SOURCES])) & _FNAV_BITS
    elif name[0] in "GJ":
        values["tgd1"] = 0.0  # their field holds the issue number
        with suppress(ValueError):
            values["iode"] = fortran_number(cells[3])
    return elements.kepler(name, values, toc)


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
            return Ionosphere(tuple(map(fortran_number, _cells(block, 4)[:8])))
        if kind != "EPH" or message not in _MESSAGES:
            return None
    if header.version >= 3.0:
        name, indent = satellite_name(block[0]), 4
    else:
        lettered = block[0][0].isalpha()  # RINEX 2.12 for QZSS has the records of RINEX 3
        system = "" if lettered else _OLD_KINDS.get(header.kind, "S")
        name, indent = satellite_name(system + block[0]), 3 + lettered
    if name[0] not in "GRECJ":
        return None
    time, values = calendar_seconds(block[0][indent - 1 : indent + 19]), _cells(block, indent)
    return _glonass(name, time, values) if name[0] == "R" else _kepler(name, time, values)


def read_navigation(path: Path, warn: Callable[[str], None]) -> Iterator[Ephemeris | Ionosphere]:
    for header, lines in sections(path):
        yield from _section(path, header, lines, warn)


def _section(
    path: Path, header: Header, lines: Lines, warn: Callable[[str], None]
) -> Iterator[Ephemeris | Ionosphere]:
    if header.kind in "OM" or header["# / TYPES OF DATA"]:
        raise InputError(f"{path}: not a RINEX navigation file (its type is {header.kind})")
    rows = [line[2:50] for label in ("ION ALPHA", "ION BETA") for line in header[label]]
    rows += [line[5:53] for line in sorted(header["IONOSPHERIC CORR"]) if line.startswith("GPS")]
    with suppress(ValueError):
        yield Ionosphere(
            tuple(fortran_number(row[at : at + 12]) for row in rows for at in range(0, 48, 12))
        )
    damaged, first_line, read = 0, 0, 0
    for number, block in _blocks(lines, header.version):
        try:
            record = _record(block, header)
        except (ValueError, LookupError, OverflowError):
            damaged, first_line = damaged + 1, first_line or number
            continue
        if record:
            read += 1
            yield record
    if not read and not damaged:
        warn(f"{path}: no ephemeris of GPS, Galileo, BeiDou, GLONASS or QZSS")
    if damaged:
        warn(f"{path}, line {first_line}: damaged record; {damaged} such were left out")
