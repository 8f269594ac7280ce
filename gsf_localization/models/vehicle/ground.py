"""Without an IMU: the ground's slope, from precise heights along the way.

The states are the antenna's height and the gradient to the east and north. Driving shows the
gradient along the way, and a turn shows the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.models.vehicle.tilt import Tilt

_LAWN, _ROAD = (0.12, 120.0), (0.04, 60.0)
"""The sigma of the slope, and its correlation length in m: 7 degrees on a lawn or field, and 2 on a
road."""
_FASTEST_ON_A_LAWN_M_S = 5.0
"""Faster than mowers and field robots drive."""
_ROCKING_RAD = 0.01
"""A vehicle is never quite parallel to the ground."""
_STEP_M = 0.3
"""Over a shorter way the heights show only their noise."""
_PRECISE_M = 0.1
"""A height with a larger sigma is not RTK, and shows no slope."""
_LEAST_M = 0.02
"""The least noise of a height."""
_BUMPS_M = 0.005
"""Per root metre: the ground's roughness."""
_SURPRISE = 4.0**2
"""Squared sigmas, which smooth ground exceeds once in 16,000."""


class Ground(NamedTuple):
    place: complex = complex(math.nan)
    mean: Array = np.zeros(3)
    covariance: Array = np.diag((1e6, _LAWN[0] ** 2, _LAWN[0] ** 2))
    is_road: bool = False

    def shifted(self, by: Array) -> "Ground":
        """Into another plane."""
        return self._replace(
            place=self.place + complex(*by[:2]), mean=self.mean + np.array((by[2], 0.0, 0.0))
        )

    def after(self, antenna: Array, height_variance: float, speed_m_s: float) -> "Ground":
        place = complex(*antenna[:2].tolist())
        way = place - self.place
        if math.isnan(way.real):
            return self._replace(place=place)
        if abs(way) < _STEP_M:
            return self
        is_road = self.is_road or abs(speed_m_s) > _FASTEST_ON_A_LAWN_M_S
        sigma, length_m = _ROAD if is_road else _LAWN
        keep = math.exp(-abs(way) / length_m)
        change = np.array(((1.0, way.real, way.imag), (0.0, keep, 0.0), (0.0, 0.0, keep)))
        mean, covariance = change.dot(self.mean), change.dot(self.covariance).dot(change.T)
        covariance.ravel()[::4] += _BUMPS_M**2 * abs(way), *[sigma**2 * (1.0 - keep**2)] * 2
        if height_variance < _PRECISE_M**2:
            miss, noise = antenna[2] - mean[0], max(height_variance, _LEAST_M**2)
            if miss**2 > _SURPRISE * (covariance[0, 0] + noise):  # a kerb, a ramp or a false fix
                along = np.array((0.0, way.real, way.imag)) * sigma / abs(way)
                covariance += np.outer(along, along) + np.diag((miss**2, 0.0, 0.0))
            gain = covariance[0] / (covariance[0, 0] + noise)
            mean, covariance = mean + gain * miss, covariance - np.outer(gain, covariance[0])
        return Ground(place, mean, covariance, is_road)

    def tilt(self, yaw: float) -> Tilt:
        cos, sin = math.cos(yaw), math.sin(yaw)
        (_, east, north), (_, (_, ee, en), (_, _, nn)) = (
            self.mean.tolist(),
            self.covariance.tolist(),
        )
        left, falling = cos * north - sin * east, -cos * east - sin * north
        aside = sin * sin * ee - 2.0 * sin * cos * en + cos * cos * nn
        both, least = sin * cos * (ee - nn) + (sin * sin - cos * cos) * en, _ROCKING_RAD**2
        covariance = np.array(((aside + least, both), (both, ee + nn - aside + least)))
        return Tilt(
            math.atan(left / math.hypot(1.0, falling)) + 0.0, math.atan(falling) + 0.0, covariance
        )
