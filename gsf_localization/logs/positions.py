"""A receiver's own positions, from any file that holds them."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

from gsf_localization.adjustments import on_time
from gsf_localization.errors import InputError
from gsf_localization.files import chunks_of
from gsf_localization.gnss.formats.nmea import UNDATED
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.pvt import PvtSelection
from gsf_localization.gnss.records import Bearing, Pvt
from gsf_localization.logs import csv_files
from gsf_localization.logs.bag import BagLog
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.solution import read_solution
from gsf_localization.logs.xml_tracks import read_track
from gsf_localization.measurements import Fix, Heading, Measurement
from gsf_localization.settings import Settings

Warn = Callable[[str], None]


def _of_receiver(path: Path, near: float | None, warn: Warn) -> Iterator[Measurement]:
    decoder, own = StreamDecoder(near), PvtSelection()
    for chunk in itertools.chain(chunks_of(path), [b""]):
        for record in decoder.feed(chunk, last=not chunk):
            if isinstance(record, Pvt | Bearing):
                yield from own.hear(record, has_ranges=False)
    yield from own.release(has_ranges=False)
    if decoder.left_out[UNDATED] and not own.alone:
        raise InputError(f"{path}: {UNDATED}")
    for remark in sorted(decoder.nmea.remarks):
        warn(f"{path}: {remark}")


def read_fixes(
    path: Path, settings: Settings, warn: Warn, near: float | None = None
) -> Iterator[Fix]:
    return (one for one in with_headings(path, settings, warn, near) if isinstance(one, Fix))


def with_headings(
    path: Path, settings: Settings, warn: Warn, near: float | None = None
) -> Iterator[Fix | Heading]:
    """``near`` is a time within half a day, for NMEA that has no date."""
    kind, is_empty = format_of(path), True
    fixes: Iterator[Fix | Heading]
    if kind == "bag":
        bag = BagLog(path, settings, None, warn, with_odometry=False, with_fixes=True)
        fixes = (one for one in bag if isinstance(one, Fix | Heading))
    elif kind in ("receiver", "android"):
        fixes = (one for one in _of_receiver(path, near, warn) if isinstance(one, Fix | Heading))
    elif kind in ("gpx", "kml"):
        fixes = iter(read_track(path, warn))
    else:
        tables = csv_files.read_fixes(path, warn, settings.csv.columns) if kind == "csv" else ()
        fixes = (one for one in (read_solution(path, warn) if kind == "solution" else tables))
    for fix in fixes:
        is_empty &= isinstance(fix, Heading)
        yield fix if kind == "bag" else on_time(fix, settings.fixes)
    if is_empty:
        raise InputError(
            f"{path}: no positions; expected are NMEA, UBX NAV-PVT, an RTKLIB solution, GPX, "
            f"KML, a bag's NavSatFix, or CSV with time, latitude, longitude and altitude"
        )
