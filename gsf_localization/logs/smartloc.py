"""The text format of the smartLoc data sets. It is grouped by kind, so it is sorted in memory."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gsf_localization.adjustments import corrected
from gsf_localization.errors import InputError
from gsf_localization.files import read_lines
from gsf_localization.geodesy import LIGHT_SPEED_M_S, ecef_to_degrees, into_reception_frame
from gsf_localization.logs.cells import Cells
from gsf_localization.measurements import Epoch, Measurement, Odometry, in_time_order
from gsf_localization.settings import OdometrySettings

KINDS = {"pseudorange3": 10, "odom3": 7, "point3": 4}
"""The first word of a line, and how many numbers are read after it."""
_SYSTEMS = {1: "G", 2: "S", 4: "R", 8: "E", 16: "J", 32: "C"}


def _records(path: Path) -> Iterator[tuple[int, str, list[float]]]:
    cells = Cells()
    for number, line in read_lines(path):
        kind, *words = line.split() or [""]
        kind = kind.lower()
        if kind not in KINDS:
            continue
        if len(words) < KINDS[kind]:
            raise InputError(f"{path}, line {number}: {kind} needs {KINDS[kind]} numbers")
        values = []
        for word in words[: KINDS[kind]]:
            try:
                values.append(cells.number(word))
            except ValueError as error:
                raise InputError(f'{path}, line {number}: "{word[:40]}" {error}') from None
        yield number, kind, values


def _epoch(time: float, rows: dict[str, list[float]]) -> Epoch:
    data = np.array(list(rows.values()))
    positions = into_reception_frame(data[:, 3:6], data[:, 1] / LIGHT_SPEED_M_S)
    return Epoch(time, tuple(rows), positions, data[:, 1], data[:, 9])


def read_measurements(path: Path, settings: OdometrySettings) -> list[Measurement]:
    measurements: list[Measurement] = []
    epochs: dict[float, dict[str, list[float]]] = defaultdict(dict)
    lines: dict[float, int] = {}
    for number, kind, values in _records(path):
        try:
            if kind == "odom3":
                measurements.append(corrected(Odometry(values[0], values[1], values[6]), settings))
            elif kind == "pseudorange3":
                if values[7] not in _SYSTEMS:
                    raise InputError(f"{values[7]:g} is not a satellite system")
                name = f"{_SYSTEMS[int(values[7])]}{int(values[6]) % 100:02d}"
                lines.setdefault(values[0], number)
                if epochs[values[0]].setdefault(name, values) != values:
                    raise InputError(f"{name} appears twice in one epoch, with other values")
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    for time, rows in epochs.items():
        try:
            measurements.append(_epoch(time, rows))
        except InputError as error:
            raise InputError(f"{path}, line {lines[time]}: {error}") from None
    return sorted(measurements, key=in_time_order)


def read_places(path: Path) -> list[tuple[float, ...]]:
    points = {values[0]: values[1:] for _, kind, values in _records(path) if kind == "point3"}
    if not points:
        raise InputError(f"{path}: holds no point3 lines, so it is no reference track")
    return [(time, *ecef_to_degrees(np.array(points[time]))) for time in sorted(points)]
