"""The file of ``--imu`` beside a recording: as samples of six axes, as a yaw rate, or as both."""

import dataclasses
import heapq
import itertools
import math
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path

from gsf_localization.adjustments import corrected, corrected_imu
from gsf_localization.errors import InputError, Note
from gsf_localization.logs import csv_files
from gsf_localization.logs.bag import BagLog
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.headers import find_header
from gsf_localization.measurements import IMU_GAP_S, Imu, Measurement, Odometry, in_time_order
from gsf_localization.settings import Settings

_PREVIEWED_SAMPLES = 50
"""Enough for a median interval and force, and read in a few milliseconds."""
_PREVIEWED_MEASUREMENTS = 5000
"""The odometry's first readings are looked for among so many: over 15 minutes of GNSS at 5 Hz."""
_LARGEST_FORCE = 100.0
"""Ten times gravity. A median above it is in an accelerometer's raw counts."""

Warn = Callable[[str], None]


def _first_samples(path: Path, settings: Settings) -> list[Imu]:
    """Empty unless the file has six axes in physical units."""
    columns = settings.csv.columns
    if not (settings.imu.use and csv_files.has_six_axes(path, columns)):
        return []
    has_own_column = csv_files.names_yaw_rate(path, columns)
    try:
        for as_saved in (True, False):
            samples = csv_files.read_imu(path, lambda _: None, columns, as_saved)
            first = list(itertools.islice(samples, _PREVIEWED_SAMPLES))
            if all(0.0 < b.time - a.time < IMU_GAP_S for a, b in itertools.pairwise(first)):
                break
    except InputError:
        if has_own_column:
            return []
        raise
    forces = [math.hypot(*one.acceleration) for one in first if one.acceleration]
    return [] if has_own_column and statistics.median(forces or [0.0]) > _LARGEST_FORCE else first


def _with_yaw_rates(
    others: Iterator[Measurement], path: Path, settings: Settings, warn: Warn
) -> Iterator[Measurement]:
    """The file's yaw rate counts with ``odometry.use_imu``, or until the odometry shows one."""
    odometry, is_needed = settings.odometry, True
    rates = csv_files.read_yaw_rates(path, warn, settings.csv.columns)
    tagged = ((one, False) for one in others), ((corrected(one, odometry), True) for one in rates)
    for one, is_imu in heapq.merge(*tagged, key=lambda pair: in_time_order(pair[0])):
        if isinstance(one, Odometry) and one.yaw_rate is not None and not is_imu:
            if odometry.use_imu:
                one = dataclasses.replace(one, yaw_rate=None)
            elif is_needed:
                is_needed = False
                warn(Note(f"{path}: the odometry has a yaw rate; odometry.use_imu takes this"))
        if is_needed or not is_imu:
            yield one


def _standing_in(preview: list[Measurement], first: Imu, settings: Settings) -> Settings | None:
    """Where the odometry has no yaw rate, its factor and offset may be meant for this IMU.

    Gives the settings to read the IMU with if so. The offset is meant for it if it brings the
    IMU's first sample nearer to the first of the odometry, or of GNSS where there is no odometry.
    """
    odometry = settings.odometry
    readings = [one for one in preview if isinstance(one, Odometry)]
    if not preview or any(one.yaw_rate is not None for one in readings):
        return None
    apart_s = first.time - (readings or preview)[0].time
    offset_s = odometry.time_offset * (abs(apart_s + odometry.time_offset) < abs(apart_s))
    if not offset_s and odometry.yaw_rate_factor == 1.0:
        return None
    return dataclasses.replace(
        settings, odometry=dataclasses.replace(odometry, use_imu=True, time_offset=offset_s)
    )


def with_imu(
    others: Iterator[Measurement], path: Path, settings: Settings, warn: Warn
) -> Iterator[Measurement]:
    """``others`` with the file's measurements, which displace a bag's own IMU."""
    if format_of(path) == "bag":
        bag = BagLog(path, settings, None, warn, False, with_imu=True)
        return _with_samples(others, (one for one in bag if isinstance(one, Imu)))
    first, has_wheels = _first_samples(path, settings), settings.odometry.type != "none"
    intervals = [later.time - one.time for one, later in itertools.pairwise(first)]
    if has_wheels and intervals and statistics.median(intervals) > IMU_GAP_S:
        warn(Note(f"{path}: the IMU comes too seldom for its six axes; only its yaw rate is read"))
        first = []
    axes = find_header(path, csv_files.IMU_COLUMNS, settings.csv.columns).names
    lacking = [one for one in csv_files.IMU_COLUMNS if one not in axes]
    if (
        0 < len(lacking) < 4
        and "yaw_rate" not in find_header(path, ("yaw_rate",), settings.csv.columns).names
    ):
        raise InputError(
            f'{path}: no column "{lacking[0]}" of the IMU\'s six; --column maps another'
        )
    if lacking and len(lacking) < 4 and settings.imu.use:
        warn(Note(f"{path}: without {', '.join(lacking)}, only its yaw rate is read"))
    if not first:
        return _with_yaw_rates(others, path, settings, warn) if has_wheels else others
    odometry = settings.odometry
    if not odometry.use_imu and (odometry.time_offset, odometry.yaw_rate_factor) != (0.0, 1.0):
        preview = list(itertools.islice(others, _PREVIEWED_MEASUREMENTS))
        others = itertools.chain(preview, others)
        if has_wheels and (changed := _standing_in(preview, first[0], settings)):
            warn(
                Note(f"{path}: its yaw rate stands in for the odometry's, with that one's settings")
            )
            settings = changed
    samples = csv_files.read_imu(path, warn, settings.csv.columns)
    both = _with_samples(others, (corrected_imu(one, settings) for one in samples))
    stands_in = has_wheels and settings.odometry.use_imu
    return _with_yaw_rates(both, path, settings, warn) if stands_in else both


def _with_samples(others: Iterator[Measurement], samples: Iterator[Imu]) -> Iterator[Measurement]:
    kept = (one for one in others if not isinstance(one, Imu) or one.source)
    return heapq.merge(kept, samples, key=in_time_order)
