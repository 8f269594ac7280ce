"""The Earth's magnetic field by the World Magnetic Model, where ``pygeomag`` is installed."""

import math
from functools import lru_cache
from typing import NamedTuple

_YEAR_S, _YEARS = 31_557_600.0, (2010.0, 2029.9)
"""Those that the library has coefficients for. The field turns by about 0.1 degrees in one."""
_CELL_DEGREES = 0.25
"""Within this, the declination changes by a few tenths of a degree at most."""


class EarthField(NamedTuple):
    declination: float = 0.0
    """rad; positive where magnetic north lies to the east of true north."""
    inclination: float = math.nan
    """rad, downwards; NaN without the model."""


@lru_cache(maxsize=4)
def _of_cell(latitude: float, longitude: float, year: float) -> EarthField:
    try:
        from pygeomag import GeoMag

        found = GeoMag(base_year=year).calculate(latitude, longitude, 0.0, year)
    except (ImportError, TypeError):  # or it is too old to choose its coefficients
        return EarthField()
    return EarthField(math.radians(found.d), math.radians(found.i))


def earth_field(latitude: float, longitude: float, time: float) -> EarthField:
    """A drive that runs backwards has negative times, and a simulated one may begin in 1970."""
    year = float(round(1970.0 + abs(time) / _YEAR_S))
    year = year if _YEARS[0] <= year <= _YEARS[1] else 2025.0 if year < _YEARS[0] else _YEARS[1]
    cell = (_CELL_DEGREES * round(one / _CELL_DEGREES) for one in (latitude, longitude))
    return _of_cell(*cell, year)
