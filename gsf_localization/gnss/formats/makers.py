"""Fixes and headings in the makers' own sentences, and in NovAtel's and Unicore's ASCII logs."""

import calendar
import math
from collections.abc import Iterator

from gsf_localization.gnss.records import LONGEST_BASELINE_M, Bearing, Pvt
from gsf_localization.gnss.timescale import checked_time, utc_to_gps

POSITION_LOGS = b"BESTPOSA", b"BESTNAVA"
HEADING_LOGS = b"UNIHEADINGA", b"HEADINGA", b"HEADING2A"
_KSXT_FLOAT, _KSXT_FIXED, _KSXT_SIGMAS_M = 2, 3, (1.5, 0.4, 0.03)
"""Its qualities; and for single, float and fixed, since it states no sigma."""


def seconds_of_day(text: bytes) -> float:
    return 3600 * int(text[:2]) + 60 * int(text[2:4]) + float(text[4:])


def heading_of(cells: list[bytes]) -> Bearing | None:
    """Unicore's HPR, PASHR, SkyTraq's PSTI,036 and AgOpenGPS's PAOGI, if the cycles are fixed."""
    name, sigma = cells[0], b""
    if name[2:] == b"HPR":
        time, degrees, is_sound = cells[1], cells[2], cells[5] == b"4"
    elif name == b"PASHR" and cells[3:4] == [b"T"]:
        time, degrees, sigma, is_sound = cells[1], cells[2], cells[9], cells[10] in (b"1", b"2")
    elif cells[:2] == [b"PSTI", b"036"]:
        time, degrees, is_sound = cells[2], cells[4], cells[7] == b"R"
    elif name == b"PAOGI":
        time, degrees, is_sound = cells[1], cells[12], cells[6] == b"4"
    else:
        return None
    if not (time and degrees and is_sound):
        return None
    return Bearing(float(degrees), float(sigma or 0), of_day=seconds_of_day(time))


def of_ksxt(cells: list[bytes]) -> Iterator[Pvt | Bearing]:
    """Its height is above sea level."""
    stamp, quality = cells[1], int(cells[10] or 0)
    if not 0 < quality <= _KSXT_FIXED:
        yield Pvt()
        return
    date = calendar.timegm((int(stamp[:4]), int(stamp[4:6]), int(stamp[6:8]), 0, 0, 0))
    time, place = (
        utc_to_gps(date + seconds_of_day(stamp[8:])),
        map(float, (cells[3], cells[2], cells[4])),
    )
    latitude, longitude, height = place
    sigma_m = _KSXT_SIGMAS_M[quality - 1]
    yield Pvt(
        latitude, longitude, height, sigma_m, time, quality == _KSXT_FIXED, quality >= _KSXT_FLOAT
    )
    if cells[5] and int(cells[11] or 0) == _KSXT_FIXED:
        yield Bearing(float(cells[5]), 0.0, time)


def of_log(line: str) -> Pvt | Bearing | None:
    """Unicore's header has the time system and milliseconds where NovAtel's has seconds."""
    head, (status, kind, *cells) = (part.split(",") for part in line.split(";"))
    state, week, seconds = head[3:6] if head[2] in ("GPS", "BDS") else head[4:7]
    time = math.nan
    if state != "UNKNOWN" and head[2] != "BDS":
        time = checked_time(int(week), float(seconds) / (1e3 if head[2] == "GPS" else 1.0))
    is_solved, is_fixed = status == "SOL_COMPUTED", kind.endswith(("_INT", "RTKFIXED"))
    if head[0].encode() in HEADING_LOGS:
        is_sound = is_solved and is_fixed and float(cells[0]) <= LONGEST_BASELINE_M
        return Bearing(float(cells[1]), float(cells[4]), time) if is_sound else None
    if not is_solved:
        return Pvt()
    latitude, longitude, height, geoid, north, east = map(float, cells[:4] + cells[5:7])
    return Pvt(
        latitude,
        longitude,
        height + geoid,
        math.hypot(north, east),
        time,
        is_fixed,
        kind != "SINGLE",
    )
