"""A reference track, from any file of positions."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gsf_localization.errors import InputError, Note
from gsf_localization.frames import MapFrame
from gsf_localization.geodesy import ecef_to_degrees
from gsf_localization.gnss.timescale import noon_of
from gsf_localization.logs import smartloc
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.positions import read_fixes
from gsf_localization.logs.tum import tum_rows
from gsf_localization.settings import MapSettings, Settings

_ON_EARTH_M = (6.3e6, 6.4e6)
Place = tuple[float, float, float]


def _tum(
    path: Path,
    settings: Settings,
    warn: Callable[[str], None],
    first_fix: Callable[[], Place] | None,
) -> list[tuple[float, ...]]:
    table = np.array([values[:4] for _, values in tum_rows(path)]).reshape(-1, 4)
    if not len(table):
        raise InputError(f"{path}: no row has a position")
    if _ON_EARTH_M[0] < np.linalg.norm(table[0, 1:]) < _ON_EARTH_M[1] and abs(table[0, 3]) > 1e4:
        return [(row[0], *ecef_to_degrees(row[1:])) for row in table]
    frame = MapFrame.at_datum(settings.map)
    if frame is None and first_fix and np.abs(table[0, 1:]).max() < 1e4:
        frame = MapFrame(MapSettings(), first_fix())
        warn(Note(f"{path}: TUM names no origin; taken is the first fix, as in --export tum"))
    if frame is None:
        raise InputError(
            f"{path}: TUM names no origin; set map.latitude, map.longitude and map.projection"
        )
    return [(row[0], *ecef_to_degrees(frame.to_ecef(row[1:]))) for row in table]


def read_reference(
    path: Path,
    warn: Callable[[str], None],
    settings: Settings | None = None,
    first_fix: Callable[[], Place] | None = None,
) -> list[tuple[float, ...]]:
    """Time, latitude, longitude and altitude, which is 0 where the file has none."""
    kind, settings = format_of(path), settings or Settings()
    if kind == "smartloc":
        return smartloc.read_places(path)
    if kind == "tum":
        return _tum(path, settings, warn, first_fix)
    return sorted(
        (one.time, one.latitude, one.longitude, 0.0 if math.isnan(one.altitude) else one.altitude)
        for one in read_fixes(path, settings, warn, noon_of(settings.gnss.date))
    )
