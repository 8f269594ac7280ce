"""CSV files with a time column, in time order, however they were saved."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from gsf_localization.errors import InputError
from gsf_localization.files import read_lines
from gsf_localization.logs.cells import Cells

_MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t|"


class Row(NamedTuple):
    time: float
    line: int
    cells: list[str]


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _names(line: str, delimiter: str) -> list[str]:
    names = [cell.strip().lstrip("#\ufeff").strip().lower() for cell in _split(line, delimiter)]
    return [re.sub(r"^(yaw|range)[\s.-]*rate$", r"\1_rate", name) for name in names]


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name)


def find_header(path: Path, known: set[str]) -> tuple[int, str, list[str]]:
    """Line number, delimiter and names of the early line that holds the most known names."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    for number, line in islice(read_lines(path), _MAX_TITLE_LINES):
        for delimiter in _DELIMITERS:
            names = _names(line, delimiter)
            if len(known.intersection(names)) > len(known.intersection(best[2])):
                best = number, delimiter, names
    return best


class Table:
    def __init__(
        self,
        path: Path,
        required: tuple[str, ...],
        optional: tuple[str, ...],
        warn: Callable[[str], None],
    ) -> None:
        self.path, self._warn = path, warn
        known = {"time", *required, *optional}
        self.header_line, self._delimiter, self._names = find_header(path, known)
        wanted = ", ".join(("time", *required))
        if not self._names:
            raise InputError(f"{path}, line 1: no header with the columns {wanted}")
        for name in ("time", *required):
            if name not in self._names:
                raise self.error(self.header_line, f'no column "{name}"; needed are {wanted}')
        for name in sorted(known):
            if self._names.count(name) > 1:
                raise self.error(self.header_line, f'the column "{name}" appears twice')
        self.columns = {name: self._names.index(name) for name in known if name in self._names}
        for name in sorted(known - set(self.columns)):
            for other in (one for one in self._names if _letters(one).startswith(_letters(name))):
                warn(
                    f'{path}: the column "{other[:40]}" is ignored; '
                    f'if it is in SI units, call it "{name}"'
                )
        self._cells = Cells()

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def text(self, row: Row, name: str) -> str:
        return row.cells[self.columns[name]].strip()

    def number(self, row: Row, name: str) -> float:
        text = row.cells[self.columns[name]].strip()
        try:
            return self._cells.number(text)
        except ValueError as error:
            raise self.error(row.line, f'{name} "{text[:40]}" {error}') from None

    def optional(self, row: Row, name: str) -> float:
        """NaN if the column is absent, or the cell is empty or says NaN."""
        if name not in self.columns or self.text(row, name).lower() in ("", "nan"):
            return math.nan
        return self.number(row, name)

    def rows(self) -> Iterator[Row]:
        """In time order. A sorted file is streamed; any other is sorted in memory."""
        in_order = all(a.time <= b.time for a, b in pairwise(self._as_saved()))
        yield from self._as_saved() if in_order else sorted(self._as_saved())
        if self._cells.assumed_utc:
            self._warn(f"{self.path}: times name no zone and are taken as UTC")

    def _as_saved(self) -> Iterator[Row]:
        width, column = len(self._names), self.columns["time"]
        last_text, time, empty = None, 0.0, True
        for number, line in islice(read_lines(self.path), self.header_line, None):
            cells = _split(line, self._delimiter)
            text = cells[column].strip() if column < len(cells) else ""
            if not text[:1].isdigit() or line[0] == "#":
                blank = not "".join(cells).strip(" \t\n\x1a\ufeff\xa0")
                if blank or line.lstrip()[0] == "#" or _names(line, self._delimiter) == self._names:
                    continue
            if len(cells) != width:
                cut = len(cells) < width and not line.endswith("\n")
                if cut or "".join(cells[width:]).strip():
                    cause = "the file is cut off" if cut else "decimal commas need semicolons"
                    raise self.error(number, f"{len(cells)} cells under {width} names ({cause})")
                cells += [""] * (width - len(cells))
            if text != last_text:
                try:
                    last_text, time = text, self._cells.time(text)
                except ValueError as error:
                    raise self.error(number, f'time "{text[:40]}" {error}') from None
            empty = False
            yield Row(time, number, cells)
        if empty:
            raise self.error(self.header_line, "no rows below the header")
