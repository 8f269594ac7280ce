"""The ionosphere's vertical delay at the grid points, and between them."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gsf_localization.gnss.bits import Bits
from gsf_localization.measurements import Array

_VALID_S = 600.0
_SHELL_RATIO = 6378.1363 / (6378.1363 + 350.0)
_NOT_MONITORED, _DO_NOT_USE = 15, 511
_BLOCK = 15

_Point = tuple[int, int]
"""Latitude and longitude in degrees."""


@cache
def _points(band: int) -> list[_Point]:
    """Bands 0 to 8 run along meridians, and 9 and 10 round the poles."""
    if band > 8:
        side, rings = 1 if band == 9 else -1, ((60, 5), (65, 10), (70, 10), (75, 10), (85, 30))
        return [
            (side * latitude, longitude + 10 * (side * latitude == -85))
            for latitude, step in rings
            for longitude in range(-180, 180, step)
        ]
    points = []
    for longitude in range(40 * band - 180, 40 * band - 140, 5):
        latitudes = list(range(-55, 60, 5))
        if longitude % 10 == 0:
            south, north = [-85] * (longitude % 90 == 40), [85] * (longitude % 90 == 0)
            latitudes = [*south, -75, -65, *latitudes, 65, 75, *north]
        points += [(latitude, longitude) for latitude in latitudes]
    return points


def pierce_points(site: tuple[float, ...], lines: Array) -> tuple[Array, Array, Array]:
    """Latitudes and longitudes in degrees, and the slant factors, for (K, 3) local unit vectors."""
    flat, azimuths = np.hypot(lines[:, 0], lines[:, 1]).clip(0, 1), np.arctan2(*lines[:, :2].T)
    angles = np.arcsin(flat) - np.arcsin(_SHELL_RATIO * flat)
    sine, cosine = math.sin(site[0]), math.cos(site[0])
    northwards = np.sin(angles) * np.cos(azimuths)
    latitudes = np.arcsin(sine * np.cos(angles) + cosine * northwards)
    apart = np.arctan2(
        np.sin(angles) * np.sin(azimuths), cosine * np.cos(angles) - sine * northwards
    )
    slants = (1.0 - (_SHELL_RATIO * flat) ** 2) ** -0.5
    return np.degrees(latitudes), np.degrees(site[1] + apart), slants


def _within(delay_at: Callable[[int, int], float], y: float, x: float) -> float:
    """In a unit cell: bilinear, or over the triangle of three corners if the point lies in it."""
    corners = np.array([[delay_at(north, east) for east in (0, 1)] for north in (0, 1)])
    missing = np.argwhere(np.isnan(corners)).tolist()
    if len(missing) != 1:
        return float(np.array((1.0 - y, y)) @ corners @ (1.0 - x, x))
    north, east = missing[0]
    y, x = y if north else 1.0 - y, x if east else 1.0 - x  # from the opposite corner
    beside = y * corners[north, 1 - east] + x * corners[1 - north, east]
    return float((1.0 - x - y) * corners[1 - north, 1 - east] + beside) if x + y <= 1 else math.nan


class Grid:
    def __init__(self) -> None:
        self._masks: dict[int, tuple[int, list[_Point]]] = {}
        self._delays: dict[_Point, tuple[float, float]] = {}

    def hear_mask(self, bits: Bits) -> None:
        """Message 18."""
        _, band, issue = bits.unsigned(4), bits.unsigned(4), bits.unsigned(2)
        flags = bits.many(201, 1)
        self._masks[band] = (
            issue,
            [one for one, flag in zip(_points(band), flags, strict=False) if flag],
        )

    def hear_delays(self, bits: Bits, time: float) -> None:
        """Message 26."""
        band, block, values = bits.unsigned(4), bits.unsigned(4), bits.many(_BLOCK, 13)
        issue, points = self._masks.get(band, (None, []))
        if issue == bits.unsigned(2):
            for point, value in zip(points[_BLOCK * block :], values, strict=False):
                is_known = value >> 4 != _DO_NOT_USE and value & 15 != _NOT_MONITORED
                self._delays[point] = time, (value >> 4) / 8.0 if is_known else math.nan

    def vertical_m(self, latitude: float, longitude: float, time: float) -> float:
        """From the smallest cell that has the corners; NaN if none has."""
        for high, wide, shift in ((5, 5, 0), (5, 10, 0), (10, 10, 5), (10, 10, 0)):
            (row, y), (column, x) = divmod(latitude - shift, high), divmod(longitude, wide)
            corner = int(row) * high + shift, int(column) * wide
            delay_m = _within(self._cell(corner, high, wide, time), y / high, x / wide)
            if not math.isnan(delay_m):
                return delay_m
        return math.nan

    def _cell(
        self, corner: _Point, high: int, wide: int, time: float
    ) -> Callable[[int, int], float]:
        def delay_at(north: int, east: int) -> float:
            point = corner[0] + high * north, (corner[1] + wide * east + 180) % 360 - 180
            then, delay_m = self._delays.get(point, (-math.inf, math.nan))
            return delay_m if abs(time - then) < _VALID_S else math.nan

        return delay_at
