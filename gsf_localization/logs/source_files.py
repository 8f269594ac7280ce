"""The file of ``--source`` as that source's measurements, by its row in the table of inputs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.inputs.table import FIXES, SOURCE_TYPES, Input
from gsf_localization.logs.bag import BagLog
from gsf_localization.logs.csv_files import distinct_rows
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.positions import with_headings
from gsf_localization.logs.table import Table
from gsf_localization.measurements import AidMeasurement
from gsf_localization.settings import Settings

Warn = Callable[[str], None]


def _of_table(path: Path, row: Input, mapping: str, warn: Warn) -> Iterator[AidMeasurement]:
    names = tuple(row.columns)
    table = Table(path, names[: row.required], names[row.required :], warn, mapping, row.columns)
    for line, values in distinct_rows(
        table, lambda one: [table.number(one, name) for name in names]
    ):
        if math.isnan(sum(values[: row.required])):
            table.gaps.append(line.line)
            continue
        given = {name: one for name, one in zip(names, values, strict=True) if not math.isnan(one)}
        try:
            measurement = row.measurement(line.time, **given)
        except InputError as error:
            raise table.error(line.line, error) from None
        yield measurement


def read_source(
    path: Path, name: str, settings: Settings, warn: Warn, near: float | None = None
) -> Iterator[AidMeasurement]:
    """``near`` is a time within half a day, for NMEA that has no date."""
    own, kind, count = settings.source(name), format_of(path), 0
    row = SOURCE_TYPES[own.type]
    if kind == "bag":
        bag = BagLog(path, settings, None, warn, with_odometry=False, sources=(name,))
        yield from (one for one in bag if isinstance(one, AidMeasurement) and one.source == name)
        return
    read: Iterator[AidMeasurement]
    if kind == "csv" and row is not FIXES:
        read = _of_table(path, row, settings.csv.columns, warn)
    else:
        as_stamped = replace(settings, fixes=replace(settings.fixes, time_offset=0.0))
        read = with_headings(path, as_stamped, warn, near)
    for one in read:
        if isinstance(one, row.measurement):
            count += 1
            yield one.changed(time=one.time + own.time_offset, source=name)
    if not count:
        raise InputError(
            f"{path}: no {own.type} for the source {name}; expected is a bag, or CSV with "
            f"{', '.join(('time', *row.columns)[: row.required + 1])}"
        )
