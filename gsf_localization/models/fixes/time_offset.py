"""Estimates the time offset between fixes and odometry.

On fixes alone the filter runs in the time of their stamps. A stamp is late, never early, so
odometry that seems early shows late fixes, and the pose is carried forward by that much.

Between two fixes the vehicle has gone g (D + d dv), where the odometer has the distance D and the
change of speed dv, and is later than the fixes by d. That needs no heading and no mixand, so no
fault that the filter has yet to find can pass for a delay.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner

_INTERVAL_S = 0.45
"""The shortest stretch, so that the distance stands out of the noise."""
_LONGEST_S = 2.5
"""The longest, beyond which the mean speed no longer describes it."""
_STRAIGHT_RAD = 0.25
"""In a sharper turn the antenna's lever arm changes the distance."""
_KEPT = 60
"""Stretches of each kind: a few minutes' changes of speed."""
_LEAST_CHANGES = 2
"""The fit has two unknowns."""
_CHANGE_M_S, _CHANGE_SHARE = 0.1, 0.03
"""A change of speed that exceeds the odometer's noise: at least this, and this share of the
speed."""
_SLIP_SHARE, _JERK_S2 = 0.005, 0.01
"""The error of a stretch: this share of its length, and this many s^2 times the change of speed
over a second."""
_PRIOR_SIGMAS = np.array([0.1, 0.5])
"""Of the odometer's scale and of the delay in s: wide, so that the data decide."""
_WRONG_SHARE, _LONGEST_DELAY_S = 0.25, 0.8
"""A stretch that no such scale error and delay explain is a fault, and is left out."""
_CLEAR_SIGMAS, _LEAST_S = 2.5, 0.015
"""A delay counts in full beyond so many of its sigmas, and this long, which is a stamp's jitter."""
_PRECISE_M = 1.0
"""Fixes with a smaller error are not smoothed enough for that to pass for a delay."""
_ERROR_SHARE = 0.3
"""Otherwise a delay moves the pose by at most this share of their error."""
_CLOCK_S = 0.2
"""A larger difference is more likely a host's clock that is off."""
_CLOCK_SHARE = 0.7
"""The share of a small difference that is put down to the fixes."""
_BEHIND_SHARE = 0.5
"""Of the odometry's age: the offset is nearer to that than to none."""
_FAULT_MARGIN_S = 3.0
"""A fault of the odometer takes about this long to be found, so stretches this near to one are
dropped."""

_Rows = tuple[tuple[float, ...], ...]
"""Of stretches: D, dv, the gap between the fixes' distance and D, its sigma, and the time."""


class OffsetSample(NamedTuple):
    """A fix, and the odometry at its time."""

    time: float
    place: Array
    """ECEF, on the ellipsoid."""
    distance: complex
    velocity: complex
    angle: float
    """Of the heading."""


def _fitted(rows: Array) -> tuple[float, float]:
    """d and its sigma, by robust least squares."""
    design, gaps, weights = rows[:, :2] / rows[:, 3:4], rows[:, 2] / rows[:, 3], np.ones(len(rows))
    for _ in range(4):
        covariance = np.linalg.inv((design.T * weights) @ design + np.diag(_PRIOR_SIGMAS**-2.0))
        found = covariance @ (design.T @ (weights * gaps))
        squares, leverage = (gaps - design @ found) ** 2, design[:, 1] ** 2
        weights = 1.0 / (1.0 + squares / (4.0 * max(2.2 * np.median(squares), 1.0)))
    misfit = (weights * squares) @ leverage / (weights @ leverage + 1e-9)
    return float(found[1] / (1.0 + found[0])), math.sqrt(covariance[1, 1] * max(misfit, 1.0))


class TimeOffset(NamedTuple):
    last: OffsetSample | None = None
    changing: _Rows = ()
    steady: _Rows = ()
    """Stretches that show the scale alone."""
    odometry_s: float = 0.0
    """By which it is later than the fixes."""
    sigma_s: float = math.inf
    fault_time: float = -math.inf

    @staticmethod
    def sample(fix: Fix, odometry: DeadReckoner, heading: float) -> OffsetSample:
        """The odometry's own yaw rate gives the angle where there is one, and else ``heading``."""
        return OffsetSample(
            fix.time,
            degrees_to_ecef(fix.latitude, fix.longitude, 0.0),
            odometry.wheels.distance_at(fix.time),
            odometry.wheels.recent_velocity(fix.time),
            odometry.gyro.angle if odometry.step.turns[0] else heading,
        )

    def clock_behind_s(self, age_s: float) -> float:
        """Of the odometry, whose stamps are that old when they arrive. If it also seems early by
        about that, its clock is behind. Otherwise it merely comes late."""
        early_s = -self.odometry_s
        return min(early_s, age_s) if early_s > _BEHIND_SHARE * age_s else 0.0

    def fix_delay_s(self, speed_m_s: float, sigma_m: float, age_s: float = 0.0) -> float:
        """The part of the offset that is clearly the fixes' delay. ``sigma_m`` is the fixes'
        lasting error, and ``age_s`` as above.

        Odometry that is only a little later may be right too, on a host whose clock is off; and a
        receiver's filter lags in ways that look like a delay. So otherwise only a small
        difference counts, and it moves the pose by only a small share of that error.
        """
        late_s = self.odometry_s + self.clock_behind_s(age_s)
        if late_s < 0.0 and sigma_m < _PRECISE_M:
            clearness = (late_s**2 / ((_CLEAR_SIGMAS * self.sigma_s) ** 2 + _LEAST_S**2)) ** 3
            return -late_s * clearness / (1.0 + clearness)
        share = _CLOCK_SHARE / (1.0 + (late_s / _CLOCK_S) ** 4)
        share /= 1.0 + (self.sigma_s / _CLOCK_S) ** 2
        most_s = _ERROR_SHARE * sigma_m / max(abs(speed_m_s), 1.0)
        return min(max(-share * late_s, -most_s), most_s)

    def after_odometer_fault(self, time: float) -> "TimeOffset":
        """Drops the last stretches, since the fault may have begun before it was found."""
        changing, steady = (
            tuple(row for row in rows if row[-1] < time - _FAULT_MARGIN_S)
            for rows in (self.changing, self.steady)
        )
        return self._of(changing, steady)._replace(last=None, fault_time=time)

    def _of(self, changing: _Rows, steady: _Rows) -> "TimeOffset":
        if (changing, steady) == (self.changing, self.steady):
            return self
        found = _fitted(np.array(changing + steady)) if len(changing) >= _LEAST_CHANGES else ()
        return TimeOffset(self.last, changing, steady, *found)._replace(fault_time=self.fault_time)

    def after(self, now: OffsetSample | None, noise_m: float, drift_m: float) -> "TimeOffset":
        """``now`` is None where the fix is not believed. ``drift_m`` is per root second."""
        last = self.last
        if not (
            now and last and self.fault_time + _FAULT_MARGIN_S < last.time > now.time - _LONGEST_S
        ):
            return self._replace(last=now)
        if now.time - last.time < _INTERVAL_S:
            return self
        travel, gone = now.distance - last.distance, math.dist(now.place, last.place)
        turned = abs(math.remainder(now.angle - last.angle, math.tau))
        if turned > _STRAIGHT_RAD or abs(travel) < 3.0 * noise_m:
            return self._replace(last=now)
        distance = abs(travel) * (1.0 - turned**2 / 24.0)
        change = ((now.velocity - last.velocity) * travel.conjugate()).real / abs(travel)
        if (
            abs(gone - distance)
            > _WRONG_SHARE * distance + _LONGEST_DELAY_S * abs(change) + 4.0 * noise_m
        ):
            return self._replace(last=now)
        own_m = _SLIP_SHARE * distance + _JERK_S2 * abs(change) + 0.1 * turned
        sigma_m = math.sqrt(2.0 * noise_m**2 + drift_m**2 * (now.time - last.time) + own_m**2)
        row, changing, steady = (
            (distance, change, gone - distance, sigma_m, now.time),
            self.changing,
            self.steady,
        )
        if abs(change) > _CHANGE_M_S + _CHANGE_SHARE * abs(now.velocity):
            changing = (*changing[1 - _KEPT :], row)
        else:
            steady = (*steady[1 - _KEPT :], row)
        return self._of(changing, steady)._replace(last=now)
