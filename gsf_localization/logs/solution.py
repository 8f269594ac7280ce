"""RTKLIB's solution files."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.files import read_lines
from gsf_localization.geodesy import ecef_to_degrees
from gsf_localization.gnss.formats.rinex_text import calendar_seconds
from gsf_localization.gnss.timescale import checked_time, leap_seconds
from gsf_localization.measurements import Fix, stated_sigma

_ROW = re.compile(
    r" *(\d{4}/\d\d/\d\d \d\d:\d\d:[\d.]+|\d{3,4}[ ,;\t]+\d+\.\d*)((?:[ ,;\t]+-?[\d.]+){5,})\s*"
)
_TITLES = re.compile(r"%\s*(GPST|UTC|JST)\b(.*)")
_FIXED, _DEAD_RECKONING = 1, 7
_JST_S = 9 * 3600


def is_solution(lines: list[str]) -> bool:
    has_titles = any(_TITLES.match(line) and re.search(r"\bQ\b", line) for line in lines)
    return has_titles or all("/" in line and _ROW.fullmatch(line) for line in lines[:3])


def _utc(text: str, scale: str) -> float:
    if "/" in text:
        time = calendar_seconds(re.sub("[/:]", " ", text))
    else:
        week, seconds = re.split("[ ,;\t]+", text)
        time = checked_time(int(week), float(seconds))
    return time - {"GPST": leap_seconds(time), "UTC": 0, "JST": _JST_S}[scale]


def _fix(time: float, cells: list[str], titles: str) -> Fix | None:
    values = list(map(float, cells))
    if "latitude(d'" in titles:
        angles = [
            math.copysign(abs(values[at]) + values[at + 1] / 60 + values[at + 2] / 3600, values[at])
            for at in (0, 3)
        ]
        values = angles + values[6:]
    elif abs(values[0]) + abs(values[1]) + abs(values[2]) > 6e6:
        values[:3] = ecef_to_degrees(np.array(values[:3]))
    latitude, longitude, height, quality, _, *sigmas = values
    sigma = stated_sigma(max(sigmas[:2], default=0.0), quality == _FIXED)
    return Fix(time, latitude, longitude, height, sigma) if 0 < quality < _DEAD_RECKONING else None


def read_solution(path: Path, warn: Callable[[str], None]) -> Iterator[Fix]:
    scale, titles = "GPST", ""
    for number, line in read_lines(path):
        if match := _TITLES.match(line):
            scale, titles = match.groups()
            if "baseline" in titles:
                raise InputError(
                    f"{path}, line {number}: baselines; write latitude and longitude, or ECEF"
                )
        elif line.startswith("%") and "/geodetic" in line:
            warn(f"{path}: its heights are above the geoid, and are taken as above the ellipsoid")
        elif line.strip() and not line.startswith("%"):
            try:
                if not (row := _ROW.fullmatch(line)):
                    raise ValueError("this is no row of an RTKLIB solution")
                fix = _fix(_utc(row[1], scale), re.findall(r"-?[\d.]+", row[2]), titles)
            except (ValueError, IndexError) as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            yield from filter(None, [fix])
