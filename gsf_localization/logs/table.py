"""CSV files with a time column, in time order, however they were saved."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, pairwise, product
from operator import mul
from pathlib import Path
from typing import NamedTuple

from gsf_localization.errors import InputError, Note
from gsf_localization.files import read_lines
from gsf_localization.gnss.timescale import WEEK_S, from_week, leap_seconds
from gsf_localization.logs.cells import Cells, are_day_numbers
from gsf_localization.logs.columns import (
    CHOSEN,
    GUESSED,
    Column,
    candidates,
    column_of,
    mapping_of,
    standing_of,
)
from gsf_localization.logs.headers import MAX_COLUMNS, find_header, split, titles_in
from gsf_localization.measurements import MAX_YAW_RATE_RAD_S

_NO_VALUES = (
    *("n/a", "na", "null", "none", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),
    *("#null!", "#nv", "#wert!"),
)
_EMPTY = frozenset(("", "nan", "-nan", *_NO_VALUES))
_TIME_OF_DAY = re.compile(r"\d\d:\d\d:[\d.,]+")
_SAMPLED_ROWS = 200
_OFTEN_ANOTHERS = ("ionosphere", "range_sigma", "sigma", "lateral_speed")
"""Other programs write columns of these names too, and mean something else by them."""
_LIMITS = {
    "ionosphere": (0.0, 1e3),
    **dict.fromkeys(("range_sigma", "sigma"), (0.0, 1e6)),
    "yaw_rate": (-MAX_YAW_RATE_RAD_S, MAX_YAW_RATE_RAD_S),
    "lateral_speed": (-1e5, 1e5),
    "range_rate": (-1e6, 1e6),
    "altitude": (-1e5, 1e5),
}


class Row(NamedTuple):
    time: float
    line: int
    cells: list[str]


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


class Table:
    def __init__(
        self,
        path: Path,
        required: tuple[str, ...],
        optional: tuple[str, ...],
        warn: Callable[[str], None],
        mapping: str = "",
        si_units: Mapping[str, str] | None = None,
    ) -> None:
        """An optional column that is only a guess is left out, with a note, where it fails.

        ``si_units`` has those of the columns that ``logs.columns`` does not know.
        """
        self._si_units = si_units or {}
        self.path, self._warn, self._cells = path, warn, Cells()
        self.header_line, self._delimiter, titles, _ = find_header(
            path, required + optional, mapping
        )
        self._titles, wanted = list(titles), ", ".join(("time", *required))
        if not titles:
            raise InputError(
                f"{path}, line 1: no header with the columns {wanted}; --column maps others, "
                f"by title or by number"
            )
        units, pairs = self._units(), mapping_of(mapping)
        self._pairs = pairs
        self._first_line = self.header_line + bool(units)
        try:
            self.columns = self._clock(units, pairs) | self._found(required, units, pairs)
            self._doubtful: list[str] = []
            optional = tuple(one for one in optional if self._take(one, units, pairs))
        except InputError as error:
            raise self.error(self.header_line, error) from None
        for name in required if {"time", "tow"} & set(self.columns) else ("time",):
            if name not in self.columns:
                raise self.error(
                    self.header_line,
                    f'no column "{name}"; needed are {wanted}; --column maps others'
                    if name != "time" or not set(required) <= set(self.columns)
                    else 'no column "time"; name it with --column time=TITLE',
                )
        self.gaps = list[int]()
        """The lines that have been left out for an empty cell."""
        self._placeholders: dict[int, str] = {}
        """By line: what stands for a value, such as n/a."""
        self._read_the_clock(units, pairs)
        absent = set(optional) - set(self.columns)
        self._vet()
        self._tell(absent)

    def _read_the_clock(self, units: list[str], pairs: list[tuple[str, str]]) -> None:
        """The first rows show whether it is a spreadsheet's days, or needs a column of dates."""
        if column := self.columns.get("time"):
            lines = islice(
                read_lines(self.path), self._first_line, self._first_line + _SAMPLED_ROWS
            )
            cells = (split(line, self._delimiter)[column.index_ :][:1] for _, line in lines)
            texts = [one[0].strip() for one in cells if one and one[0].strip()[:1].isdigit()]
            if texts and _TIME_OF_DAY.fullmatch(texts[0]):
                self.columns |= self._found(("date",), units, pairs)
            elif column.factor == 1.0 and are_day_numbers(texts):
                self._cells.counts_days = True
                self._warn(Note(f"{self.path}: the times are taken for a spreadsheet's days"))

    def _take(self, name: str, units: list[str], pairs: list[tuple[str, str]]) -> bool:
        """An optional column. False if it is not to be missed."""
        standing = standing_of(self._titles[:MAX_COLUMNS], name, pairs)
        if standing != CHOSEN and (name, "") in pairs:
            return False
        is_doubtful = standing == GUESSED or (standing != CHOSEN and name in _OFTEN_ANOTHERS)
        try:
            self.columns |= self._found((name,), units, pairs)
        except InputError as error:
            if not is_doubtful:
                raise
            self._warn(Note(f"{self.path}: {name} is left out: {error}"))
            return False
        self._doubtful += [name] * (is_doubtful and name in self.columns)
        return True

    def _vet(self) -> None:
        """Leaves out each doubtful column that does not hold what we mean by its name."""
        names = list(self._doubtful)
        for row in self._as_saved() if names else ():
            for name in tuple(names):
                (low, high), value = _LIMITS.get(name, (-math.inf, math.inf)), None
                with suppress(InputError):
                    value = self.number(row, name)
                if value is None or value < low or value > high:
                    self.leave_out(name, f'line {row.line} has "{self.text(row, name)[:40]}"')
                    names.remove(name)

    def values_of(self, name: str) -> Iterator[tuple[int, str]]:
        """Line and text of a column that is only consulted, if the file has just one such."""
        found = candidates(self._titles[:MAX_COLUMNS], name, self._pairs)
        if len(found) == 1 and (name, "") not in self._pairs:
            gaps = list(self.gaps)
            yield from ((row.line, row.cells[found[0][0]].strip()) for row in self._as_saved())
            self.gaps = gaps

    def title_of(self, name: str) -> str:
        """Of a column for which ``values_of`` gives something."""
        return self._titles[candidates(self._titles[:MAX_COLUMNS], name, self._pairs)[0][0]]

    def is_guessed(self, name: str) -> bool:
        return standing_of(self._titles[:MAX_COLUMNS], name, self._pairs) == GUESSED

    def is_doubtful(self, name: str) -> bool:
        return name in self._doubtful

    def leave_out(self, name: str, cause: str) -> None:
        title = self.columns.pop(name).title[:40]
        self._warn(Note(f'{self.path}: the column "{title}" is not taken for {name}: {cause}'))

    def _units(self) -> list[str]:
        """The line below the titles, if it has units and no number."""
        for _, line in islice(read_lines(self.path), self.header_line, self.header_line + 1):
            cells = titles_in(line, self._delimiter)
            has_numbers = any(re.match(r"[-+.]?\d(?!/)", cell) for cell in cells)
            if (
                len(cells) == len(self._titles)
                and any(cells)
                and not has_numbers
                and cells != self._titles
            ):
                return cells
        return []

    def _found(
        self, names: Iterable[str], units: list[str], pairs: list[tuple[str, str]]
    ) -> dict[str, Column]:
        found = (
            (
                name,
                column_of(
                    self._titles[:MAX_COLUMNS], units, name, pairs, self._si_units.get(name, "")
                ),
            )
            for name in names
        )
        return {name: column for name, column in found if column}

    def _clock(self, units: list[str], pairs: list[tuple[str, str]]) -> dict[str, Column]:
        found = self._found(("time",), units, pairs)
        if found and ("sec" in found["time"].title.lower() or "nanoseconds" in dict(pairs)):
            return found | self._found(("nanoseconds",), units, pairs)
        found = found or self._found(("week", "tow"), units, pairs)
        if list(found) == ["tow"]:
            raise InputError(
                f'"{found["tow"].title[:40]}" is GPS time without its week; add "week", or '
                f"if it is Unix time, say --column time=TITLE"
            )
        return found

    def _tell(self, absent: set[str]) -> None:
        taken = [
            f'"{one.title[:60]}"{f" times {one.factor:.5g}" * (one.factor != 1.0)} for {name}'
            for name, one in self.columns.items()
            if one.title.lower() != name or one.factor != 1.0
        ]
        if taken:
            guesses = [name for name in self._doubtful if name in self.columns]
            undo = f"; --column {guesses[0]}= leaves that out" if guesses else ""
            self._warn(Note(f"{self.path}: took {', '.join(taken)}{undo}"))
        if "altitude" in self.columns and "msl" in self.columns["altitude"].title.lower():
            self._warn(f"{self.path}: its heights above sea level are taken as above the ellipsoid")
        used = {one.title for one in self.columns.values()}
        for name, other in product(sorted(absent), self._titles):
            is_a_turn = name == "yaw_rate" and re.search("rate|gyr|angular|omega", other.lower())
            if other not in used and (is_a_turn or _letters(other).startswith(_letters(name))):
                self._warn(
                    f'{self.path}: the column "{other[:40]}" is ignored; '
                    f"--column {name}=TITLE takes it"
                )

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def text(self, row: Row, name: str) -> str:
        return row.cells[self.columns[name].index_].strip()

    def number(self, row: Row, name: str) -> float:
        """NaN if the column is absent, or the cell is empty or says NaN."""
        if name not in self.columns:
            return math.nan
        at, _, factor = self.columns[name]
        if (text := row.cells[at].strip()).lower() in _EMPTY:
            if text.lower() in _NO_VALUES:
                self._placeholders[row.line] = text
            return math.nan
        try:
            return self._cells.number(text) * factor
        except ValueError as error:
            raise self.error(row.line, f'{name} "{text[:40]}" {error}') from None

    def reader_of(self, names: Sequence[str]) -> Callable[[Row], list[float]]:
        """Gives ``number`` for each of these columns, in half the time."""
        present = [self.columns[name] for name in names if name in self.columns]
        places, factors = [one.index_ for one in present], [one.factor for one in present]
        absent = [at for at, name in enumerate(names) if name not in self.columns]

        def read(row: Row) -> list[float]:
            values = self._cells.plain_numbers([row.cells[at] for at in places])
            if values is None:
                return [self.number(row, name) for name in names]
            values = list(map(mul, values, factors))
            for at in absent:
                values.insert(at, math.nan)
            return values

        return read

    def rows(self, as_saved: bool = False) -> Iterator[Row]:
        """In time order. A sorted file is streamed; any other is sorted in memory.

        A look at the first rows may take them ``as_saved``, which spares a pass over the file.

        Whoever finds that a row lacks a value adds its line to ``gaps``.
        """
        in_order = as_saved or self._is_in_order()
        count, self.gaps = 0, []
        for count, row in enumerate(self._as_saved() if in_order else sorted(self._as_saved()), 1):  # noqa: B007
            yield row
        if len(self.gaps) >= count:
            raise self.error(self.gaps[0], "a value is empty or NaN, here and in every other row")
        if self.gaps:
            self._warn(
                f"{self.path}, line {min(self.gaps)}: a value is empty or NaN; "
                f"{len(self.gaps)} such were left out"
            )
        if others := sorted(self._placeholders.keys() - set(self.gaps)):
            self._warn(
                f'{self.path}, line {others[0]}: "{self._placeholders[others[0]]}" is no value; '
                f"{len(others)} such cells were taken as empty"
            )
        if self._cells.assumed_utc:
            self._warn(f"{self.path}: times name no zone and are taken as UTC")

    def _is_in_order(self) -> bool:
        """Where every row is whole and its time one plain number, that needs no conversion."""
        if "time" in self.columns and not self.columns.keys() & {"tow", "date", "nanoseconds"}:
            at, width, last = self.columns["time"].index_, len(self._titles), -math.inf
            with suppress(ValueError):
                for _, line in islice(read_lines(self.path), self._first_line, None):
                    cells = split(line, self._delimiter)
                    if len(cells) != width or not last <= (last := float(cells[at])):
                        break
                else:
                    return True
        return all(a.time <= b.time for a, b in pairwise(self._as_saved()))

    def _time(self, line: int, cells: list[str], text: str) -> float:
        if "tow" in self.columns:
            row = Row(0.0, line, cells)
            time = from_week(0, self.number(row, "week") * WEEK_S + self.number(row, "tow"))
            return round(time - leap_seconds(time), 6)
        if "date" in self.columns:
            text = f"{self.text(Row(0.0, line, cells), 'date')} {text}"
        try:
            time = self._cells.time(text, self.columns["time"].factor)
        except ValueError as error:
            raise self.error(line, f'time "{text[:40]}" {error}') from None
        if "nanoseconds" in self.columns:
            time += self.number(Row(0.0, line, cells), "nanoseconds") / 1e9
        return time

    def _as_saved(self) -> Iterator[Row]:
        width, column = len(self._titles), self.columns.get("tow") or self.columns["time"]
        last_text, time, empty = None, 0.0, True
        is_split = "time" not in self.columns or "nanoseconds" in self.columns
        for number, line in islice(read_lines(self.path), self._first_line, None):
            cells = split(line, self._delimiter)
            text = cells[column.index_].strip() if column.index_ < len(cells) else ""
            has_digit = text[:1].isdigit()
            if (not has_digit or line[0] == "#") and text.lower() not in _NO_VALUES:
                blank = not "".join(cells).strip(" \t\n\x1a\ufeff\xa0")
                if (
                    blank
                    or line.lstrip()[0] == "#"
                    or titles_in(line, self._delimiter) == self._titles
                ):
                    continue
            if len(cells) != width:
                cut = len(cells) < width and not line.endswith("\n")
                if cut or "".join(cells[width:]).strip():
                    cause = "the file is cut off" if cut else "decimal commas need semicolons"
                    raise self.error(number, f"{len(cells)} cells under {width} names ({cause})")
                cells += [""] * (width - len(cells))
            if text != last_text or is_split:
                is_empty = not has_digit and text.lower() in _EMPTY
                last_text, time = text, math.nan if is_empty else self._time(number, cells, text)
            empty = False
            if math.isnan(time):
                self.gaps.append(number)
            else:
                yield Row(time, number, cells)
        if empty:
            raise self.error(self.header_line, "no rows below the header")
