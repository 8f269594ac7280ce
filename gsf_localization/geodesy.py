"""WGS 84 for single points, cheap enough for every filter step. Angles are radians."""

import math

import numpy as np

from gsf_localization.measurements import Array

LIGHT_SPEED_M_S = 299_792_458.0
EARTH_RATE_RAD_S = 7.2921151467e-5
SEMI_MAJOR_M = 6_378_137.0
_FLATTENING = 1.0 / 298.257223563
_SEMI_MINOR_M = SEMI_MAJOR_M * (1.0 - _FLATTENING)
_E2 = _FLATTENING * (2.0 - _FLATTENING)


def geodetic_to_ecef(latitude: float, longitude: float, height_m: float) -> Array:
    normal = SEMI_MAJOR_M / math.sqrt(1.0 - _E2 * math.sin(latitude) ** 2)
    across = (normal + height_m) * math.cos(latitude)
    z = (normal * (1.0 - _E2) + height_m) * math.sin(latitude)
    return np.array([across * math.cos(longitude), across * math.sin(longitude), z])


def ecef_to_geodetic(ecef_m: Array) -> tuple[float, float, float]:
    """Latitude, longitude and height by Bowring's formula: under 1 mm off near the ground."""
    x, y, z = ecef_m.tolist()
    across = math.hypot(x, y)
    reduced = math.atan2(z * SEMI_MAJOR_M, across * _SEMI_MINOR_M)
    latitude = math.atan2(
        z + _E2 / (1.0 - _E2) * _SEMI_MINOR_M * math.sin(reduced) ** 3,
        across - _E2 * SEMI_MAJOR_M * math.cos(reduced) ** 3,
    )
    sine = math.sin(latitude)
    height = across * math.cos(latitude) + z * sine - SEMI_MAJOR_M * math.sqrt(1.0 - _E2 * sine**2)
    return latitude, math.atan2(y, x), height


def enu_axes(latitude: float, longitude: float) -> Array:
    """(3, 3) with east, north and up as rows, in ECEF: the transpose of the paper's matrix (12)."""
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


class TangentPlane:
    """East, north and up at one point."""

    def __init__(self, origin_ecef_m: Array) -> None:
        self.origin = origin_ecef_m
        latitude, longitude, self.height = ecef_to_geodetic(origin_ecef_m)
        self.axes = enu_axes(latitude, longitude)

    @classmethod
    def at_degrees(cls, latitude: float, longitude: float, height_m: float) -> "TangentPlane":
        return cls(degrees_to_ecef(latitude, longitude, height_m))

    def to_local(self, ecef_m: Array) -> Array:
        return (ecef_m - self.origin).dot(self.axes.T)

    def to_ecef(self, local_m: Array) -> Array:
        return self.origin + local_m.dot(self.axes)


def degrees_to_ecef(latitude: float, longitude: float, height_m: float) -> Array:
    return geodetic_to_ecef(math.radians(latitude), math.radians(longitude), height_m)


def ecef_to_degrees(ecef_m: Array) -> tuple[float, float, float]:
    latitude, longitude, height = ecef_to_geodetic(ecef_m)
    return math.degrees(latitude), math.degrees(longitude), height


def metres_per_degree(latitude_deg: float) -> tuple[float, float]:
    """Of longitude and of latitude, on the ellipsoid."""
    latitude = math.radians(latitude_deg)
    squeeze = 1.0 - _E2 * math.sin(latitude) ** 2
    normal = math.radians(SEMI_MAJOR_M) / math.sqrt(squeeze)
    return normal * math.cos(latitude), normal * (1.0 - _E2) / squeeze


def shifted(latitude_deg: float, longitude_deg: float, step_m: complex) -> tuple[float, float]:
    """A few metres east + i north."""
    east, north = metres_per_degree(latitude_deg)
    longitude = math.remainder(longitude_deg + step_m.real / east, 360.0)
    return latitude_deg + step_m.imag / north, longitude


def into_reception_frame(vectors: Array, travel_time_s: Array) -> Array:
    """Turn (K, 3) ECEF vectors from the Earth's frame at transmission into that at reception."""
    angle = EARTH_RATE_RAD_S * travel_time_s
    cosine, sine = np.cos(angle), np.sin(angle)
    turned = vectors.copy()
    turned[:, 0] = cosine * vectors[:, 0] + sine * vectors[:, 1]
    turned[:, 1] = cosine * vectors[:, 1] - sine * vectors[:, 0]
    return turned


def wrap(angle: Array) -> Array:
    """Angles into [-pi, pi)."""
    return np.asarray((angle + math.pi) % math.tau - math.pi)


def ellipse_axes(cov_ee: float, cov_en: float, cov_nn: float) -> tuple[float, float, float]:
    """Semi-major axis, semi-minor axis and the major axis's yaw, of the 95 % ellipse."""
    middle, spread = (cov_ee + cov_nn) / 2.0, math.hypot((cov_ee - cov_nn) / 2.0, cov_en)
    return (
        math.sqrt(CHI2_95 * (middle + spread)),
        math.sqrt(CHI2_95 * max(middle - spread, 0.0)),
        math.atan2(2.0 * cov_en, cov_ee - cov_nn) / 2.0,
    )


CHI2_95 = -2.0 * math.log(0.05)
"""The 95 % point of chi-squared with two degrees of freedom."""
