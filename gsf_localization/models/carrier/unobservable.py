"""Errors of a base station's corrections that move the rover, and that no measurement shows."""

from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array, Corrections

_UNKNOWN_ANTENNA_M, _KNOWN_ANTENNA_M = (0.008, 0.008, 0.08), (0.005, 0.005, 0.015)
"""From the position that a base states to its phase centre: east, north and up. Geodetic antennas
have theirs some 6 to 12 cm above the reference point."""
_FLOAT_PER_KM, _FIXED_PER_KM, _UPWARDS = 0.016, 0.0025, 1.5
"""m, and the factor for the height. A disturbed ionosphere passes for a shift until its size is
learnt, which takes minutes. It covers most of a gradient of 20 mm/km."""


class UnobservableErrors(NamedTuple):
    antenna_m: tuple[float, float, float]
    km: float

    @classmethod
    def of(cls, corrections: Corrections) -> "UnobservableErrors":
        antenna_m = _KNOWN_ANTENNA_M if corrections.knows_antenna else _UNKNOWN_ANTENNA_M
        return cls(antenna_m, corrections.baseline / 1e3)

    def variances(self, is_fixed: bool) -> Array:
        air_m = self.km * (_FIXED_PER_KM if is_fixed else _FLOAT_PER_KM)
        return np.asarray(np.square(self.antenna_m) + np.square((air_m, air_m, _UPWARDS * air_m)))
