"""The ``map`` frame: a tangent plane, or a UTM grid that keeps its zone however far we drive."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.errors import require
from gsf_localization.estimate import Estimate, SourceFrame
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, ecef_to_degrees
from gsf_localization.measurements import Array
from gsf_localization.settings import MapSettings

_IDENTITY = np.eye(6)
_PLANAR_SIGMA_M = 0.01
_SQUARE_M = 100_000.0
_COLUMNS, _ROWS = "ABCDEFGHJKLMNPQRSTUVWXYZ", "ABCDEFGHJKLMNPQRSTUV"
_CELL_M = 4.0
"""Within a cube of this size, north turns by about a microradian."""


class MapPose(NamedTuple):
    position: Array
    yaw: float
    covariance: Array
    """(6, 6), ordered as the estimate's."""
    turn: Array
    """(2, 2): takes an offset east and north into the map's x and y."""
    tilt: tuple[float, float] = (0.0, 0.0)
    """Roll and pitch; none in a planar map."""


def utm_zone(latitude: float, longitude: float) -> int:
    if 56.0 <= latitude < 64.0 and 3.0 <= longitude < 12.0:
        return 32  # Norway
    if latitude >= 72.0 and 0.0 <= longitude < 42.0:
        return 31 + 2 * int((longitude + 3.0) // 12.0)  # Svalbard
    return int((longitude + 180.0) // 6.0) % 60 + 1


def _square_corner(grid: str, zone: int, northing: float) -> tuple[float, float]:
    """Row letters repeat every 2000 km; the repeat nearest to ``northing`` is meant."""
    row = (_ROWS.index(grid[-1]) - (0 if zone % 2 else 5)) % len(_ROWS)
    row += len(_ROWS) * round((northing / _SQUARE_M - row) / len(_ROWS))
    return (_COLUMNS.index(grid[-2]) % 8 + 1) * _SQUARE_M, row * _SQUARE_M


def source_frame_of(estimate: Estimate, settings: MapSettings) -> SourceFrame | None:
    return next((one for one in estimate.frames if one.source == settings.source), None)


class MapFrame:
    def __init__(self, settings: MapSettings, origin: tuple[float, float, float]) -> None:
        self.origin, self.yaw = origin, settings.yaw
        """Latitude, longitude and altitude; and the x axis from that of the projection."""
        self._settings = settings
        self._is_planar, self._height = settings.planar, origin[2]
        self._plane = TangentPlane.at_degrees(*origin)
        cos, sin = math.cos(settings.yaw), math.sin(settings.yaw)
        self._axes = np.array(((cos, sin, 0.0), (-sin, cos, 0.0), (0.0, 0.0, 1.0)))
        self._grid, self._corner, self._point = None, np.zeros(3), np.zeros(3)
        self._covariance: Array | None = None
        self._cell, self._turn = list[float](), np.eye(2)
        if settings.projection == "enu":
            return
        square = settings.mgrs_grid if settings.projection == "mgrs" else ""
        zone = int(square[:-3]) if square else utm_zone(*origin[:2])
        south = square[-3] < "N" if square else origin[0] < 0.0
        pyproj = require("pyproj", "UTM and MGRS maps need it: pip install pyproj")
        self._grid = pyproj.Proj(proj="utm", zone=zone, south=south, ellps="WGS84")
        here = self._projected(self._plane.origin)
        if settings.projection == "local_utm":
            self._corner = here
        elif square:
            self._corner[:2] = _square_corner(square, zone, here[1])
        elif settings.projection == "mgrs":
            self._corner[:2] = here[:2] // _SQUARE_M * _SQUARE_M

    @classmethod
    def at_datum(cls, settings: MapSettings) -> "MapFrame | None":
        datum = settings.latitude, settings.longitude, settings.altitude
        return cls(settings, datum) if settings.origin == "datum" else None

    @classmethod
    def at_fix(cls, settings: MapSettings, estimate: Estimate) -> "MapFrame":
        return cls(settings, (estimate.latitude, estimate.longitude, estimate.altitude))

    @classmethod
    def of_source(cls, settings: MapSettings, source: SourceFrame) -> "MapFrame":
        """It touches the Earth at the vehicle, so it is exact there however far its origin is."""
        frame = cls(copied(settings, yaw=source.yaw), source.place)
        frame._point, frame._covariance = np.array(source.point), source.covariance
        frame.origin = ecef_to_degrees(frame._plane.to_ecef(-frame._point.dot(frame._axes)))
        return frame

    def _to_map(self, ecef: Array) -> Array:
        return self._axes.dot(self._projected(ecef)) + self._point

    def _projected(self, ecef: Array) -> Array:
        if self._grid is None:
            return self._plane.to_local(ecef)
        latitude, longitude, altitude = ecef_to_degrees(ecef)
        return np.array((*self._grid(longitude, latitude), altitude)) - self._corner

    def _turn_at(self, ecef: Array) -> Array:
        """The (2, 2) effect in the map of a metre east and a metre north."""
        cell = [_CELL_M * round(one / _CELL_M) for one in ecef.tolist()]
        if cell != self._cell:
            centre = np.array(cell)
            self._cell, axes = cell, TangentPlane(centre).axes[:2]
            if self._grid is None:
                self._turn = self._axes[:2].dot(self._plane.axes).dot(axes.T)
            else:
                ends = np.array([self._to_map(centre + axis) for axis in axes])
                self._turn = (ends - self._to_map(centre))[:, :2].T
        return self._turn

    def pose(self, estimate: Estimate) -> MapPose:
        ecef = degrees_to_ecef(estimate.latitude, estimate.longitude, estimate.altitude)
        position, turn = self._to_map(ecef), self._turn_at(ecef)
        change = _IDENTITY.copy()
        own = estimate.covariance if self._covariance is None else self._covariance
        change[:2, :2] = turn if self._covariance is None else change[:2, :2]
        if self._is_planar:
            position[2], change[2, 2] = (
                0.0,
                _PLANAR_SIGMA_M / math.sqrt(max(own[2, 2], 1e-12)),
            )
        x, y = turn.dot((math.cos(estimate.yaw), math.sin(estimate.yaw))).tolist()
        covariance = change.dot(own).dot(change.T)
        tilt = (0.0, 0.0) if self._is_planar else (estimate.roll, estimate.pitch)
        return MapPose(position, math.atan2(y, x), 0.5 * (covariance + covariance.T), turn, tilt)

    def position(self, latitude: float, longitude: float, altitude: float) -> Array:
        """A planar map takes no altitude, which waypoints seldom have."""
        height = self._height if self._is_planar or math.isnan(altitude) else altitude
        position = self._to_map(degrees_to_ecef(latitude, longitude, height))
        return position * (1.0, 1.0, not self._is_planar)

    def to_ecef(self, position: Array) -> Array:
        position = (position - self._point).dot(self._axes)
        if self._grid is None:
            return self._plane.to_ecef(position * (1.0, 1.0, not self._is_planar))
        x, y, z = position + self._corner
        longitude, latitude = self._grid(x, y, inverse=True)
        if not math.isfinite(longitude + latitude):
            return np.full(3, np.nan)
        return degrees_to_ecef(latitude, longitude, self._height if self._is_planar else z)

    def in_utm(self) -> tuple[Array, float]:
        """The map's origin in the grid of its UTM zone, and the yaw of its x axis there."""
        if self._grid is not None:
            return self._corner.copy(), self.yaw
        grid = MapFrame(copied(self._settings, projection="utm", yaw=0.0), self.origin)
        start, end = (grid._projected(self.to_ecef(np.array((x, 0.0, 0.0)))) for x in (0.0, 10.0))
        return start, math.atan2(end[1] - start[1], end[0] - start[0])

    def to_earth(self, position: Array, yaw: float) -> tuple[Array, float]:
        """ECEF position and true yaw of a pose in the map."""
        ecef = self.to_ecef(position)
        east, north = np.linalg.solve(self._turn_at(ecef), (math.cos(yaw), math.sin(yaw)))
        return ecef, math.atan2(north, east)
