"""Where a pose source's frame lay on the Earth in an earlier run, or is declared to lie."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array
from gsf_localization.settings import Settings

_DECLARED_M, _DECLARED_RAD = 0.03, 0.002
"""A datum is taken to be surveyed with RTK, and its yaw over some tens of metres."""


class Survey(NamedTuple):
    """One point of the frame, which is where the source was last seen."""

    latitude: float
    longitude: float
    altitude: float
    frame_x: float
    frame_y: float
    frame_z: float
    frame_yaw: float
    """The frame's x axis from the east."""
    sigma: float
    yaw_sigma: float

    @classmethod
    def of(cls, source: str, saved: Mapping[str, float], settings: Settings) -> "Survey | None":
        """A declaration goes before what was saved."""
        given = settings.map
        if source == given.source and given.origin == "datum":
            place = given.latitude, given.longitude, given.altitude
            return cls(*place, 0.0, 0.0, 0.0, given.yaw, _DECLARED_M, _DECLARED_RAD)
        if not saved.keys() >= set(cls._fields) or abs(saved["latitude"]) > 90.0:
            return None
        return cls(*(saved[name] for name in cls._fields))

    def place_of(self, point: complex, z: float) -> Array:
        """ECEF, of another point of the frame."""
        level = (point - complex(self.frame_x, self.frame_y)) * cmath.exp(1j * self.frame_yaw)
        plane = TangentPlane.at_degrees(self.latitude, self.longitude, self.altitude)
        return plane.to_ecef(np.array((level.real, level.imag, z - self.frame_z)))

    def yaw_in(self, plane: TangentPlane) -> float:
        """Of the frame's x axis, in another tangent plane."""
        east, north, _ = TangentPlane.at_degrees(self.latitude, self.longitude, 0.0).axes
        x, y, _ = plane.axes.dot(math.cos(self.frame_yaw) * east + math.sin(self.frame_yaw) * north)
        return math.atan2(y, x)
