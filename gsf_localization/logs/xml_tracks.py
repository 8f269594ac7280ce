"""Tracks in GPX and KML. Their heights are taken as they are, plus GPX's geoid height."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.parsers import expat

from gsf_localization.errors import InputError
from gsf_localization.files import chunks_of
from gsf_localization.logs.cells import Cells
from gsf_localization.measurements import Fix

_Point = tuple[str, str, str, str, str]
"""Time, latitude, longitude, height and geoid height, as text."""


_READ = {"time", "ele", "geoidheight", "fix", "when", "coord", "coordinates"}
_DEEPEST, _LONGEST_TEXT, _LONGEST_MARKUP = 100, 200, 1 << 20


class _Reader:
    """It keeps only the texts of the point that it is in, so nothing else costs memory."""

    def __init__(self, path: Path) -> None:
        self._path, self._names = path, list[str]()
        self._texts: dict[str, list[str]] = defaultdict(list)
        self._place, self._text = ("", ""), ""
        self.points: list[_Point] = []
        self.parser = parser = expat.ParserCreate(namespace_separator=" ", intern=None)
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = (
            self._characters,
            self._doctype,
        )

    def _doctype(self, _: str, __: str | None, ___: str | None, has_declarations: int) -> None:
        if has_declarations:
            raise InputError(
                f"{self._path}: it declares entities in a DOCTYPE, which no track needs"
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._names.append(name := tag.rpartition(" ")[2])
        self._text = ""
        if len(self._names) > _DEEPEST:
            raise InputError(f"{self._path}: nested deeper than {_DEEPEST}, which is the limit")
        if name in ("trkpt", "Placemark", "Track"):
            self._texts.clear()
            self._place = attributes.get("lat", ""), attributes.get("lon", "")

    def _characters(self, text: str) -> None:
        if self._names[-1] in _READ:
            self._text = (self._text + text).lstrip()[:_LONGEST_TEXT]

    def _first(self, name: str) -> str:
        return next(iter(self._texts[name]), "")

    def _end(self, _: str) -> None:
        name, texts = self._names.pop(), self._texts
        is_line = name == "coordinates" and "Point" not in self._names
        if name in _READ and not is_line and ("Track" in self._names or not texts[name]):
            texts[name].append(self._text.strip())
        elif name == "trkpt" and self._first("fix") != "none":
            self.points.append(
                (self._first("time"), *self._place, self._first("ele"), self._first("geoidheight"))
            )
        elif name == "Track":
            self._add_of_kml(texts.pop("when", []), texts.pop("coord", []))
        elif name == "Placemark" and texts["coordinates"]:
            self._add_of_kml([self._first("when")], texts["coordinates"])

    def _add_of_kml(self, times: list[str], places: list[str]) -> None:
        """A ``gx:Track``, or one point with its ``TimeStamp``."""
        for when, place in zip(times, places, strict=True):
            longitude, latitude, height = [*re.split(r"[\s,]+", place), "", ""][:3]
            self.points.append((when, latitude, longitude, height, ""))


def _points(path: Path) -> Iterator[_Point]:
    reader, count = _Reader(path), 0
    for chunk in itertools.chain(chunks_of(path), [b""]):
        try:
            reader.parser.Parse(chunk, not chunk)
        finally:
            yield from reader.points
            reader.points.clear()
        if (
            count := count + len(chunk)
        ) - reader.parser.CurrentByteIndex > _LONGEST_MARKUP and chunk:
            raise InputError(f"{path}: a tag or a comment of over 1 MB, which is the limit")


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
            try:
                fixes.setdefault(time, Fix(time, float(latitude), float(longitude), altitude))
            except InputError as error:
                raise ValueError(error) from None
    except InputError:
        raise
    except expat.ExpatError as error:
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
