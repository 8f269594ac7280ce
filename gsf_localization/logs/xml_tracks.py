"""Tracks in GPX and KML. Their heights are taken as they are, plus GPX's geoid height."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

from gsf_localization.errors import InputError
from gsf_localization.files import open_bytes
from gsf_localization.logs.cells import Cells
from gsf_localization.measurements import Fix

_Point = tuple[str, str, str, str, str]
"""Time, latitude, longitude, height and geoid height, as text."""


def _texts(element: ElementTree.Element, name: str) -> list[str]:
    return [(one.text or "").strip() for one in element.iterfind(f".//{{*}}{name}")]


def _first(element: ElementTree.Element, name: str) -> str:
    return next(iter(_texts(element, name)), "")


def _of_placemark(mark: ElementTree.Element) -> Iterator[_Point]:
    """A ``gx:Track``, or one point with its ``TimeStamp``."""
    tracks = list(mark.iterfind(".//{*}Track"))
    pairs = [
        pair
        for one in tracks
        for pair in zip(_texts(one, "when"), _texts(one, "coord"), strict=True)
    ]
    if not tracks and mark.find(".//{*}Point") is not None:
        pairs = [(_first(mark, "when"), _first(mark, "coordinates"))]
    for when, place in pairs:
        longitude, latitude, height = [*re.split(r"[\s,]+", place), "", ""][:3]
        yield when, latitude, longitude, height, ""


def _points(path: Path) -> Iterator[_Point]:
    with open_bytes(path) as stream:
        for _, element in ElementTree.iterparse(stream):
            name = element.tag.rpartition("}")[2]
            if name == "trkpt" and _first(element, "fix") != "none":
                time, height, geoid = (
                    _first(element, one) for one in ("time", "ele", "geoidheight")
                )
                yield time, element.get("lat", ""), element.get("lon", ""), height, geoid
            elif name == "Placemark":
                yield from _of_placemark(element)
            if name in ("trkpt", "Placemark"):
                element.clear()


def read_track(path: Path, warn: Callable[[str], None]) -> list[Fix]:
    """In time order, one for each time."""
    cells, fixes, count, lacking = Cells(), dict[float, Fix](), 0, 0
    try:
        for when, latitude, longitude, height, geoid in _points(path):
            count += 1
            if not (when and latitude and longitude):
                lacking += 1
                continue
            altitude = float(height) + float(geoid or 0) if height else math.nan
            try:
                time = cells.time(re.sub(r"\+00:0?Z$", "Z", when))
            except ValueError as error:
                raise ValueError(f'the time "{when[:40]}" {error}') from None
            fixes.setdefault(time, Fix(time, float(latitude), float(longitude), altitude))
    except ElementTree.ParseError as error:
        if not fixes:
            raise InputError(f"{path}: not valid XML ({error})") from None
        warn(f"{path}: damaged or cut off ({error}); read the {len(fixes)} points before that")
    except (ValueError, LookupError) as error:
        raise InputError(f"{path}, point {max(count, 1)}: {error}") from None
    if not fixes:
        raise InputError(f"{path}: no track whose points have a time; a route or a line has none")
    if lacking:
        warn(f"{path}: {lacking} points without a time or a place were left out")
    return [fixes[time] for time in sorted(fixes)]
