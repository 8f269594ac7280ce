"""How the odometry lines up with the motion that GNSS alone shows."""

from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array

_GRID_S = 0.05
_SEARCH_S = 40.0
_LEAST_OVERLAP_S = 20.0
_LEAST_CORRELATION = 0.7
_LEAST_SPEED_SPREAD_M_S = 0.2
_TURN_WINDOW_S = 4.0
_QUARTER_HOUR_S = 900.0


class Series(NamedTuple):
    times: Array
    values: Array

    def at(self, times: Array, longest_gap_s: float = 2.5) -> Array:
        """Interpolated; NaN outside the series and in its gaps."""
        after = np.searchsorted(self.times, times).clip(1, len(self.times) - 1)
        known = (
            (self.times[after] - self.times[after - 1] <= longest_gap_s)
            & (times >= self.times[0])
            & (times <= self.times[-1])
        )
        return np.where(known, np.interp(times, self.times, self.values), np.nan)


class Alignment(NamedTuple):
    offset_s: float
    """By which the odometry's times are too late."""
    ratio: float
    """Odometer speed over GNSS speed."""


def _correlation(gnss: Series, wheels: Series, offset_s: float) -> float:
    measured = wheels.at(gnss.times + offset_s)
    both = np.isfinite(measured)
    if both.sum() < 20:
        return -1.0
    overlap = np.ptp(gnss.times[both])
    if overlap < max(_LEAST_OVERLAP_S, 0.4 * min(np.ptp(gnss.times), np.ptp(wheels.times))):
        return -1.0
    a, b = gnss.values[both], measured[both]
    return (
        float(np.corrcoef(a, b)[0, 1])
        if a.std() > _LEAST_SPEED_SPREAD_M_S and b.std() > 0
        else -1.0
    )


def align(gnss: Series, wheels: Series) -> Alignment | None:
    """The offset at which two speeds agree best; None if they vary too little or never agree.

    It is looked for near zero, near whole quarter hours, and where starts or ends coincide.
    """
    gnss = Series(*(column[:: len(gnss.times) // 3000 + 1] for column in gnss))
    starts, ends = wheels.times[0] - gnss.times[0], wheels.times[-1] - gnss.times[-1]
    lowest, highest = wheels.times[0] - gnss.times[-1], wheels.times[-1] - gnss.times[0]
    zones = (
        _QUARTER_HOUR_S
        * np.arange(np.ceil(lowest / _QUARTER_HOUR_S), highest / _QUARTER_HOUR_S)[:100]
    )
    window = np.arange(-_SEARCH_S, _SEARCH_S, 0.5)
    between = np.linspace(starts, ends, min(int(abs(ends - starts)) + 1, 4000))
    offsets = np.concatenate(
        [*(centre + window for centre in (0.0, starts, ends, *zones)), between]
    )
    best = max(offsets, key=lambda offset: _correlation(gnss, wheels, offset))
    fine = round(best) + np.arange(-1.5, 1.5, _GRID_S)
    best = max(fine, key=lambda offset: _correlation(gnss, wheels, offset))
    if _correlation(gnss, wheels, best) < _LEAST_CORRELATION:
        return None
    measured = wheels.at(gnss.times + best)
    moving = np.isfinite(measured) & (gnss.values > 0.3 * np.percentile(gnss.values, 95))
    if not moving.any():
        return None
    return Alignment(
        round(float(best), 2), float(np.median(measured[moving] / gnss.values[moving]))
    )


def turn_ratio(course: Series, rate: Series, offset_s: float) -> float | None:
    """The odometry's turn over that of GNSS, in the drive's clear turns; None if it has none."""
    steps = np.diff(rate.times).clip(0.0, 2.0) * (rate.values[1:] + rate.values[:-1]) / 2.0
    angle = Series(rate.times - offset_s, np.concatenate(([0.0], np.cumsum(steps))))
    later = np.searchsorted(course.times, course.times + _TURN_WINDOW_S).clip(
        0, len(course.times) - 1
    )
    turned = (course.values[later] - course.values + np.pi) % (2.0 * np.pi) - np.pi
    measured = angle.at(course.times[later]) - angle.at(course.times)
    clear = (abs(turned) > 0.5) & (abs(turned) < 2.2) & np.isfinite(measured)
    clear &= course.times[later] - course.times < 1.5 * _TURN_WINDOW_S
    return float(np.median(measured[clear] / turned[clear])) if clear.sum() >= 3 else None
