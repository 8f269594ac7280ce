"""GPS time, UTC and week numbers. Nothing here reads the computer's clock."""

import calendar
import datetime
from bisect import bisect_right

DAY_S, WEEK_S = 86_400, 604_800
MOSCOW_S = 10_800
"""GLONASS time less UTC."""
GPS_START = 315_964_800
BEIDOU_FIRST_WEEK = 1356
BEIDOU_BEHIND_GPS_S = 14
GALILEO_FIRST_WEEK = 1024
DEFAULT_WEEK = 2560
"""The middle of the GPS week counter's era from 2019 to 2038, for data that names no other."""

_LEAP_JULYS = (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAP_JANUARYS = (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_LEAPS_UTC = sorted(
    calendar.timegm((year, month, 1, 0, 0, 0))
    for month, years in ((7, _LEAP_JULYS), (1, _LEAP_JANUARYS))
    for year in years
)
_LEAPS_GPS = [instant + count for count, instant in enumerate(_LEAPS_UTC, start=1)]


def leap_seconds(gps_time: float) -> int:
    """GPS time minus UTC."""
    return bisect_right(_LEAPS_GPS, gps_time)


def utc_to_gps(utc: float) -> float:
    return utc + bisect_right(_LEAPS_UTC, utc)


def from_week(week: int, seconds_of_week: float) -> float:
    return GPS_START + week * WEEK_S + seconds_of_week


def nearest_repeat(time: float, period_s: float, near: float) -> float:
    """The instant that equals ``time`` modulo the period and lies nearest to ``near``."""
    return time + round((near - time) / period_s) * period_s


def checked_time(week: int, seconds_of_week: float) -> float:
    if not (0 < week < 8192 and -1.0 <= seconds_of_week <= WEEK_S + 1.0):
        raise ValueError("no such time")
    return from_week(week, seconds_of_week)


def from_moscow(seconds_of_day: float, near: float) -> float:
    """The GPS time of GLONASS's time of day."""
    utc = nearest_repeat(seconds_of_day - MOSCOW_S, DAY_S, near - leap_seconds(near))
    return utc_to_gps(utc)


def noon_of(date: str) -> float | None:
    """For YYYY-MM-DD; None for no text."""
    return (
        calendar.timegm(datetime.date.fromisoformat(date).timetuple()) + DAY_S / 2 if date else None
    )
