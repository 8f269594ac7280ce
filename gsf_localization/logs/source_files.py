"""The file of ``--source`` as that source's measurements, by its row in the table of inputs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from gsf_localization.copying import copied
from gsf_localization.errors import InputError
from gsf_localization.inputs.table import FIXES, IMU, MOTION, POSE_LAYOUTS, SOURCE_TYPES, Input
from gsf_localization.logs.bag import BagLog
from gsf_localization.logs.columns import candidates, mapping_of
from gsf_localization.logs.csv_files import WHEEL_COLUMNS, distinct_rows, read_imu, read_odometry
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.headers import MAX_COLUMNS, find_header, likeliest
from gsf_localization.logs.positions import with_headings
from gsf_localization.logs.table import Table
from gsf_localization.logs.tum import tum_rows
from gsf_localization.measurements import AidMeasurement, Measurement, check_time, source_of
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import Motion

Warn = Callable[[str], None]


def _layout(path: Path, row: Input, mapping: str) -> tuple[str, ...] | None:
    """The first of the type's layouts whose columns the file has."""
    titles = list(find_header(path, row.columns, mapping).titles)[:MAX_COLUMNS]
    fitting = (
        layout
        for layout in row.layouts
        if all(candidates(titles, name, mapping_of(mapping)) for name in layout)
    )
    return row.layouts[0] if len(row.layouts) == 1 else next(fitting, None)


def _of_table(
    path: Path, row: Input, required: tuple[str, ...], mapping: str, warn: Warn
) -> Iterator[AidMeasurement]:
    of_layouts = {name for layout in row.layouts for name in layout} - {"z"}
    optional = tuple(name for name in row.columns if name not in {*of_layouts, *required})
    table, names = Table(path, required, optional, warn, mapping, row.columns), required + optional
    for line, values in distinct_rows(table, table.reader_of(names)):
        if math.isnan(sum(values[: len(required)])):
            table.gaps.append(line.line)
            continue
        given = {name: one for name, one in zip(names, values, strict=True) if not math.isnan(one)}
        try:
            measurement = row.measurement(line.time, **given)
        except InputError as error:
            raise table.error(line.line, error) from None
        yield measurement


def _of_tum(path: Path, row: Input) -> Iterator[AidMeasurement]:
    for line, (time, *values) in tum_rows(path):
        try:
            pose = row.measurement(time, **dict(zip(POSE_LAYOUTS[0], values, strict=True)))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        yield pose


def _of_csv(path: Path, row: Input, settings: Settings, warn: Warn) -> Iterator[object]:
    """Poses go before a speed, which is mostly differenced from them."""
    mapping = settings.csv.columns
    if row is IMU:
        return read_imu(path, warn, mapping)
    layout = _layout(path, row, mapping)
    if row is MOTION and not layout and likeliest(path, WHEEL_COLUMNS, ("yaw_rate",), mapping):
        return map(Motion.of, read_odometry(path, settings.odometry.pulse_length, warn, mapping))
    return _of_table(path, row, layout, mapping, warn) if layout else iter(())


def read_source(
    path: Path, name: str, settings: Settings, warn: Warn, near: float | None = None
) -> Iterator[Measurement]:
    """``near`` is a time within half a day, for NMEA that has no date."""
    own, kind, count = settings.source(name), format_of(path), 0
    row = SOURCE_TYPES[own.type]
    if kind == "bag":
        bag = BagLog(path, settings, None, warn, with_odometry=False, sources=(name,))
        yield from (one for one in bag if source_of(one) == name)
        return
    read: Iterator[object] = iter(())
    if kind == "csv" and row is not FIXES:
        read = _of_csv(path, row, settings, warn)
    elif kind == "tum" and row.layouts == POSE_LAYOUTS:
        read = _of_tum(path, row)
    elif row.is_gnss:
        as_stamped = replace(settings, fixes=replace(settings.fixes, time_offset=0.0))
        read = with_headings(path, as_stamped, warn, near)
    for one in read:
        if isinstance(one, row.measurement):
            count += 1
            check_time(time := one.time + own.time_offset)
            yield copied(one, time=time, source=name)
    if not count:
        layouts = (*row.layouts, *[("speed",)] * (row is MOTION))
        raise InputError(
            f"{path}: no {own.type} for the source {name}; expected is a bag, or CSV with "
            + "; or with ".join(", ".join(("time", *layout)) for layout in layouts)
        )
