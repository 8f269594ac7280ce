"""The ranges, odometry and truth files."""

import math
import re
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from gsf_localization.errors import InputError, Note
from gsf_localization.logs.columns import GUESSED, mapping_of, standing_of
from gsf_localization.logs.headers import find_header, likeliest
from gsf_localization.logs.table import Row, Table
from gsf_localization.measurements import MAX_SATELLITES, Epoch, Fix, Imu, Odometry, from_pulses

RANGE_COLUMNS = ("satellite", "x", "y", "z", "pseudorange", "cn0")
RATE_COLUMNS = ("vx", "vy", "vz", "range_rate")
_FURTHER = ("ionosphere", "range_sigma")
PLACE_COLUMNS = ("latitude", "longitude", "altitude")
IMU_COLUMNS = ("ax", "ay", "az", "wx", "wy", "wz")
WHEEL_COLUMNS = ("speed", "pulses")
_KINDS = {"pseudorange": "ranges", "cov_ee": "", "latitude": "places", "speed": "odometry"}
_KINDS |= {"pulses": "odometry", "yaw_rate": "imu"}
_NO_FIX = {
    "status": ("-1", "v", "no fix", "no_fix"),
    **dict.fromkeys(("quality", "fix_type"), ("0", "-1", "false", "none", "no fix", "invalid")),
}
_FLAGS = {"0", "1", "true", "false", ""}
_NEAR_ZERO_DEGREES = 0.01

Warn = Callable[[str], None]


def _same(first: list[float], second: list[float]) -> bool:
    return bool(np.array_equal(first, second, equal_nan=True))


def distinct_rows(
    table: Table, read: Callable[[Row], list[float]], skipped: Container[int] = ()
) -> Iterator[tuple[Row, list[float]]]:
    """One row for each time. A repeat is skipped; a contradiction is an error."""
    last: tuple[Row, list[float]] | None = None
    for row in (one for one in table.rows() if one.line not in skipped):
        values = read(row)
        if last is None or row.time != last[0].time:
            last = row, values
            yield last
        elif not _same(values, last[1]):
            raise table.error(row.line, f"the same time as line {last[0].line}, with other values")


def read_ranges(path: Path, warn: Warn, mapping: str = "") -> Iterator[Epoch]:
    table = Table(path, RANGE_COLUMNS, (*RATE_COLUMNS, *_FURTHER), warn, mapping)
    further = [name for name in _FURTHER if name in table.columns]
    has_rates = all(name in table.columns for name in RATE_COLUMNS)
    if "range_rate" in table.columns and not has_rates:
        if not table.is_doubtful("range_rate"):
            raise table.error(table.header_line, "range_rate needs the columns vx, vy and vz")
        table.leave_out("range_rate", "that needs the columns vx, vy and vz")
    for time, rows in groupby(table.rows(), lambda row: row.time):
        found: dict[str, list[float]] = {}
        first = 0
        for row in rows:
            first, name = first or row.line, table.text(row, "satellite").upper()
            name = name[:1] + name[1:].strip().zfill(2)
            values = [table.number(row, column) for column in RANGE_COLUMNS[1:]]
            if math.isnan(sum(values)) or name in ("00", "NAN"):
                table.gaps.append(row.line)
                continue
            if has_rates:
                values += [table.number(row, column) for column in RATE_COLUMNS]
            values += [table.number(row, column) for column in further]
            if found.setdefault(name, values) is not values and not _same(found[name], values):
                raise table.error(row.line, f"{name} appears twice in one epoch, with other values")
            if len(found) > MAX_SATELLITES:
                raise table.error(row.line, f"more than {MAX_SATELLITES} satellites in one epoch")
        if not found:
            continue
        data = np.array(list(found.values()))
        rates = (data[:, 5:8], data[:, 8]) if has_rates else (None, None)
        given = dict(zip(further, data[:, data.shape[1] - len(further) :].T, strict=True))
        delays, sigmas = map(given.get, _FURTHER)
        delays = None if delays is None else np.nan_to_num(delays)
        try:
            epoch = Epoch(
                time,
                tuple(found),
                data[:, :3],
                data[:, 3],
                data[:, 4],
                rates[0],
                rates[1],
                delays,
                sigmas,
            )
        except InputError as error:
            raise table.error(first, f"in the epoch that begins here, {error}") from None
        yield epoch


def _given(value: float) -> float | None:
    return None if math.isnan(value) else value


def read_odometry(
    path: Path, pulse_length_m: float, warn: Warn, mapping: str = ""
) -> Iterator[Odometry]:
    column = likeliest(path, WHEEL_COLUMNS, ("yaw_rate",), mapping)
    table = Table(path, (column,) if column else (), ("yaw_rate", "lateral_speed"), warn, mapping)
    if not column:
        raise table.error(table.header_line, 'no column "speed" or "pulses"; --column maps another')
    previous, lacks_rates = None, "yaw_rate" in table.columns
    names = column, "yaw_rate", "lateral_speed"
    rows = distinct_rows(table, table.reader_of(names))
    for row, (value, rate, lateral) in rows:
        table.gaps += [row.line] * math.isnan(value)
        try:
            if column == "speed":
                odometry = Odometry(row.time, _given(value), _given(rate))
            elif previous is None or math.isnan(value):
                odometry = Odometry(row.time, None, _given(rate))
            else:
                odometry = from_pulses(
                    row.time, value, row.time - previous, pulse_length_m, _given(rate)
                )
            if not math.isnan(lateral):
                odometry = replace(odometry, lateral_speed=lateral)
        except InputError as error:
            raise table.error(row.line, error) from None
        previous, lacks_rates = row.time, lacks_rates and math.isnan(rate)
        yield odometry
    if lacks_rates:
        warn(f"{path}: the column of the yaw rate has no values")


def has_six_axes(path: Path, mapping: str = "") -> bool:
    try:
        return set(IMU_COLUMNS) <= set(
            Table(path, IMU_COLUMNS, (), lambda _: None, mapping).columns
        )
    except InputError:
        return False


def names_yaw_rate(path: Path, mapping: str = "") -> bool:
    """Whether a column is the yaw rate by its documented name or by the user's choice."""
    titles = list(find_header(path, ("yaw_rate",), mapping).titles)
    return standing_of(titles, "yaw_rate", mapping_of(mapping)) != GUESSED


def read_imu(path: Path, warn: Warn, mapping: str = "", as_saved: bool = False) -> Iterator[Imu]:
    """Samples that a driver has stamped alike are not told apart, so the first stands for all."""
    table = Table(path, IMU_COLUMNS, (), warn, mapping)
    read = table.reader_of(IMU_COLUMNS)
    for time, rows in groupby(table.rows(as_saved), itemgetter(0)):
        row = next(rows)
        ax, ay, az, wx, wy, wz = read(row)
        if math.isnan(wx + wy + wz):
            table.gaps.append(row.line)
            continue
        try:
            imu = Imu(time, None if math.isnan(ax + ay + az) else (ax, ay, az), (wx, wy, wz))
        except InputError as error:
            raise table.error(row.line, error) from None
        yield imu


def read_yaw_rates(path: Path, warn: Warn, mapping: str = "") -> Iterator[Odometry]:
    table = Table(path, ("yaw_rate",), (), warn, mapping)
    for row, (rate,) in distinct_rows(table, lambda row: [table.number(row, "yaw_rate")]):
        table.gaps += [row.line] * math.isnan(rate)
        try:
            odometry = Odometry(row.time, None, _given(rate))
        except InputError as error:
            raise table.error(row.line, error) from None
        yield odometry


def kind_of(path: Path, mapping: str = "", needs_time: bool = True) -> str:
    """``ranges``, ``places``, ``odometry``, ``imu``; nothing for another table, or one of ours."""
    names = find_header(path, _KINDS, mapping).names
    has_time = bool(names & {"time", "tow"}) or not needs_time
    kinds = (kind for name, kind in _KINDS.items() if name in names and has_time)
    return next(kinds, "")


def has_wheels(path: Path) -> bool:
    """Whether a column is called ``speed`` or ``pulses``, whatever else the table holds."""
    return any(title.lower() in WHEEL_COLUMNS for title in find_header(path, _KINDS).titles)


def _move_on(table: Table, lines: set[int]) -> bool:
    """Whether most of these rows have a new position. Without a fix it is stale, 0, 0 or empty."""
    last, count = ("", ""), 0
    columns = (table.values_of(name) for name in PLACE_COLUMNS[:2])
    for (line, latitude), (_, longitude) in zip(*columns, strict=False):
        place = re.sub("[^1-9]", "", latitude), re.sub("[^1-9]", "", longitude)
        count += line in lines and place != last and any(place)
        last = place
    return count > len(lines) / 2


def _lines_without_a_fix(table: Table, warn: Warn) -> set[int]:
    """By a status as in ``NavSatFix``, or a quality. One that denies every row may be unset."""
    lines = set[int]()
    for name, denials in _NO_FIX.items():
        values = {line: text.lower().removesuffix(".0") for line, text in table.values_of(name)}
        counts_dimensions = name == "fix_type" and "3" in values.values()  # then 1 is no fix
        denied = {
            at for at, one in values.items() if one in denials or (counts_dimensions and one == "1")
        }
        if denied and len(denied) == len(values):
            warn(f"{table.path}: by its {name}, no row has a fix; that column is ignored")
        elif (
            denied
            and set(values.values()) <= _FLAGS
            and table.title_of(name).lower().endswith("fix")
            and table.is_guessed(name)
            and _move_on(table, denied)
        ):
            title = table.title_of(name)[:40]
            warn(
                Note(
                    f'{table.path}: the column "{title}" is taken for an RTK flag, and ignored; '
                    f"if 0 means no fix, give --column quality={title}"
                )
            )
        else:
            lines |= denied
    return lines


def read_fixes(path: Path, warn: Warn, mapping: str = "") -> Iterator[Fix]:
    table = Table(path, PLACE_COLUMNS[:2], ("altitude", "sigma"), warn, mapping)
    denied, left_out, zeros = (
        _lines_without_a_fix(table, warn),
        list[int](),
        list[tuple[int, Fix]](),
    )
    is_at_zero: bool | None = None
    """Whether the track itself lies about 0° N 0° E, as a simulator's may."""

    def values(row: Row) -> list[float]:
        return [table.number(row, name) for name in (*PLACE_COLUMNS, "sigma")]

    for row, (latitude, longitude, altitude, sigma) in distinct_rows(table, values, denied):
        if math.isnan(latitude + longitude):
            table.gaps.append(row.line)
            continue
        try:
            fix = Fix(row.time, latitude, longitude, altitude, _given(sigma) or 0.0)
        except InputError as error:
            raise table.error(row.line, error) from None
        if latitude or longitude:
            is_at_zero = abs(latitude) + abs(longitude) < _NEAR_ZERO_DEGREES
            yield from (one for _, one in zeros if is_at_zero)
            left_out += [line for line, _ in zeros if not is_at_zero]
            zeros.clear()
            yield fix
        else:
            zeros.append((row.line, fix))
    yield from (one for _, one in zeros if is_at_zero is not False)
    if left_out := [*left_out, *denied, *(line for line, _ in zeros if is_at_zero is False)]:
        warn(
            f"{path}, line {min(left_out)}: no fix, by its status or since it lies at 0, 0; "
            f"{len(left_out)} such rows were left out"
        )
