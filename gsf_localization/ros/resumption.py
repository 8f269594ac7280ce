"""What a node that is restarted within a mission goes on from: origin, heading and ``odom``."""

import cmath
import math
from typing import NamedTuple

from gsf_localization.estimate import Estimate
from gsf_localization.geodesy import shifted
from gsf_localization.models.start.saved_state import SavedState

LONGEST_GAP_S = 120.0
"""After a longer one the mission is over, as the filter's track is after such a silence."""
_LOCK_S = 0.7
"""Without the odometry's pose, the vehicle is taken to have driven on for this long: the time-out
of a lock, and half of its braking."""
_GAINED_M_S = 2.0
"""An odometry's pose that has moved faster than the vehicle did and this has been reset."""
_AT_ORIGIN = 1e-3
_TURN_SHARE, _UNSEEN_RAD_S, _LEAST_RAD, _MOST_RAD = 0.1, 0.05, 0.03, 0.25
"""The heading's sigma: of a turn that the wheels have shown; for each second that nothing has; and
its bounds, for a heading that was known."""
_TURNS_RAD, _FIRST_RAD2, _RATIOS = 1.0, 0.002, (0.3, 2.0)
"""The wheels' share of a turn is fitted over this angle, since it changes with the ground; from 1
with this weight; and within these."""

Planar = tuple[float, float, float]
"""x, y and yaw."""


class Progress(NamedTuple):
    """The vehicle at one tick."""

    time: float
    steady: float
    """By the host's clock since its boot."""
    origin: tuple[float, float, float, float] | None
    """The map's latitude, longitude, altitude and yaw."""
    has_set_datum: bool
    local: Planar | None
    wheels: Planar | None
    """The pose in the wheel odometry's own message."""
    turn_ratio: float
    """The vehicle's turns over that pose's."""
    speed: float
    rate: float
    pose: tuple[float, float, float, float, float, float] | None
    """The antenna's latitude, longitude and altitude, its sigma, the yaw and its sigma; None while
    the heading is unknown."""

    def is_continued_at(self, time: float, steady: float) -> bool:
        return 0.0 < time - self.time < LONGEST_GAP_S and steady > self.steady

    def _missed(self, time: float, wheels: Planar | None) -> tuple[complex, float, float]:
        """The way in the vehicle's old axes, the angle, and its sigma."""
        seconds, old = time - self.time, self.wheels
        if old and wheels and any(old) and sum(map(abs, wheels)) > _AT_ORIGIN:
            way = (complex(*wheels[:2]) - complex(*old[:2])) * cmath.exp(-1j * old[2])
            if abs(way) < (abs(self.speed) + _GAINED_M_S) * seconds:
                given = math.remainder(wheels[2] - old[2], math.tau)
                angle = self.turn_ratio * given
                return way * cmath.exp(0.5j * (angle - given)), angle, _TURN_SHARE * abs(angle)
        driven_s, has_moved = min(seconds, _LOCK_S), bool(self.speed or self.rate)
        angle = self.rate * driven_s
        way = self.speed * driven_s * cmath.exp(0.5j * angle)
        return way, angle, math.hypot(angle, _UNSEEN_RAD_S * seconds * has_moved)

    def local_at(self, time: float, wheels: Planar | None) -> tuple[complex, float]:
        (x, y, yaw), (way, angle, _) = self.local or (0.0, 0.0, 0.0), self._missed(time, wheels)
        return complex(x, y) + way * cmath.exp(1j * yaw), yaw + angle

    def state_at(
        self, time: float, wheels: Planar | None, saved: SavedState | None
    ) -> SavedState | None:
        """``saved`` has the calibration."""
        if self.pose is None:
            return saved
        latitude, longitude, altitude, sigma_m, yaw, sigma = self.pose
        way, angle, missed_rad = self._missed(time, wheels)
        antenna = *shifted(latitude, longitude, way * cmath.exp(1j * yaw)), altitude
        sigma = math.hypot(min(max(sigma, _LEAST_RAD), _MOST_RAD), missed_rad)
        learnt = (saved.calibration, saved.receiver) if saved else ({}, {})
        return SavedState(antenna, math.hypot(sigma_m, abs(way)), yaw + angle, sigma, True, *learnt)


def pose_to_keep(now: Estimate) -> tuple[float, float, float, float, float, float]:
    variances = now.covariance.diagonal().tolist()
    return *now.antenna, math.sqrt(max(variances[:2])), now.yaw, math.sqrt(variances[3])


class TurnRatio:
    """By least squares, from the yaw rate that is believed and the yaw of the wheels' pose."""

    def __init__(self, first: float = 1.0) -> None:
        self._sums = first * _FIRST_RAD2, _FIRST_RAD2
        self._last: tuple[float, float, float] | None = None

    @property
    def value(self) -> float:
        return min(max(self._sums[0] / self._sums[1], _RATIOS[0]), _RATIOS[1])

    def add(self, time: float, rate: float, wheels_yaw: float) -> None:
        last, self._last = self._last, (time, rate, wheels_yaw)
        if last and 0.0 < time - last[0] < 1.0:
            own = (time - last[0]) * (rate + last[1]) / 2.0
            given, keep = (
                math.remainder(wheels_yaw - last[2], math.tau),
                math.exp(-abs(own) / _TURNS_RAD),
            )
            self._sums = (
                keep * self._sums[0] + own * own,
                keep * self._sums[1] + own * given + 1e-12,
            )
