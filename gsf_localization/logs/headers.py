"""The titles of a table's columns: found among its first lines, or known by its layout."""

import csv
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gsf_localization.files import read_lines
from gsf_localization.logs.columns import candidates, mapping_of, standing_of

_MAX_TITLE_LINES = 100
_DELIMITERS, MAX_COLUMNS = ",;\t|", 300
_TIMES = ("time", "week", "tow")
_ECHO = re.compile(r"\d+,\d{1,9},(?![-+.\d]+,)")
"""A stamp and a frame's name, as ``ros2 topic echo --csv`` begins a line."""
_ECHOED = {  # by the number of cells: NavSatFix, Odometry, both twists, and Imu
    18: {3: "status", 5: "latitude", 6: "longitude", 7: "altitude"},
    89: {47: "speed", 48: "twist.linear.y", 52: "yaw_rate"},
    **{count: {3: "speed", 4: "twist.linear.y", 8: "yaw_rate"} for count in (9, 45)},
    40: {16: "wx", 17: "wy", 18: "wz", 28: "ax", 29: "ay", 30: "az"},
}


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def titles_in(line: str, delimiter: str) -> list[str]:
    return [cell.strip().lstrip("#\ufeff").strip() for cell in split(line, delimiter)]


class Titles(NamedTuple):
    line: int = 0
    """0 if the file has none."""
    delimiter: str = ","
    titles: tuple[str, ...] = ()
    names: frozenset[str] = frozenset()
    """The known ones that it has."""


def _made_up(line: str) -> tuple[str, tuple[str, ...]]:
    """The delimiter and titles for a file that begins with data."""
    delimiter = next((one for one in ";\t|" if one in line), ",")
    count, known = len(split(line, delimiter)), {}
    if _ECHO.match(line) and count in _ECHOED:
        known = {0: "header.stamp.sec", 1: "header.stamp.nanosec"} | _ECHOED[count]
    return delimiter, tuple(known.get(at, f"column {at + 1}") for at in range(count))


def find_header(path: Path, known: Iterable[str], setting: str = "") -> Titles:
    """The early line that holds the most known names, with the user's mapping of columns."""
    best, mapping, wanted, first = Titles(), mapping_of(setting), {*known, *_TIMES}, ""
    by_title = [pair for pair in mapping if not pair[1].partition(":")[0].isdecimal()]

    def names_in(titles: Iterable[str], pairs: list[tuple[str, str]]) -> frozenset[str]:
        some = list(titles)[:MAX_COLUMNS]
        return frozenset(name for name in wanted if candidates(some, name, pairs))

    for number, line in islice(read_lines(path), _MAX_TITLE_LINES):
        is_data = bool(re.match(r'\s*"?\d', line))
        first = first or line * is_data
        for delimiter in () if is_data and best.names else _DELIMITERS:
            titles = tuple(titles_in(line, delimiter))
            is_index = len(titles) > 1 and titles == tuple(map(str, range(len(titles))))
            if len(names := names_in(titles, mapping if is_index else by_title)) > len(best.names):
                best = Titles(number, delimiter, titles, names)
        if is_data and number == 1 and _ECHO.match(line) and not best.names:
            break
    if not best.names and first:
        best = Titles(0, *_made_up(first))
    names = names_in(best.titles, mapping)
    return best._replace(names=names) if names else Titles()


def likeliest(path: Path, names: tuple[str, ...], others: tuple[str, ...], setting: str) -> str:
    """Of ``names`` that stand in for each other, the one that the file has with the best right."""
    header, pairs = find_header(path, names + others, setting), mapping_of(setting)
    present = [name for name in names if name in header.names]
    titles = list(header.titles[:MAX_COLUMNS])
    ranks = {name: (standing_of(titles, name, pairs), (name, "") not in pairs) for name in present}
    return max(present, key=lambda name: ranks[name][::-1], default="")
