"""A receiver's own fix as ``sensor_msgs/NavSatFix`` or ``gps_msgs/GPSFix``."""

import math
from collections import Counter
from typing import Any

from gsf_localization.measurements import RTK_SIGMA_M, Fix, stated_sigma
from gsf_localization.messages.types import header
from gsf_localization.settings import FixSettings

NO_FIX, PLAIN, BY_SBAS, BY_A_BASE = -1, 0, 1, 2
UNSET = -2
_OF_GPS_FIX = {18: False, 19: True, 20: False, 33: False}
"""The further statuses of ``GPSFix``, and whether each is a fixed solution."""
_LEAST_HDOP, _MADE_UP = 0.55, 16.0
"""nmea_navsat_driver multiplies the receiver's sigma by HDOP, which is taken to be this. Without
GST it makes the sigmas up, and the vertical variance is then this many times the others."""
UNKNOWN, APPROXIMATED, DIAGONAL, KNOWN = range(4)
_CONSTANT = (
    "the fixes state centimetres, but their status is 0 and their covariance never changes, so "
    "they are not taken for RTK; if they are, set fixes.trust_covariance"
)


class NavSatReader:
    """Each driver fills status and covariance in its own way, so both are only evidence.

    Status 2 is a base's corrections of any kind for most, and the covariance tells the rest.
    ublox_dgnss has no more than 1, and mavros no more than 0, both with the receiver's covariance.
    But nmea_navsat_driver makes up 0.1 m for status 1, and many fill in a small constant with 0.
    """

    def __init__(self, settings: FixSettings, remarks: Counter[str]) -> None:
        self._trusts, self._remarks = settings.trust_covariance, remarks
        self._variance, self._varies = math.nan, False

    def sigma_of(self, status: int, kind: int, variance: float) -> float:
        if kind == UNKNOWN or not 0.0 < variance < math.inf:
            return 0.0
        self._varies |= variance != self._variance and self._variance > 0.0
        self._variance, sigma = variance, math.sqrt(variance)
        is_the_receivers = kind != APPROXIMATED and (status == BY_SBAS or self._varies)
        if sigma > RTK_SIGMA_M or status == BY_A_BASE or is_the_receivers or self._trusts:
            return sigma if sigma < 1e6 else 0.0
        if kind != APPROXIMATED:
            self._remarks[_CONSTANT] += 1
        return 0.0

    def fix(self, message: Any, time: float) -> Fix | None:
        place, status = (float(message.latitude), float(message.longitude)), message.status.status
        if (status <= NO_FIX and status != UNSET) or math.isnan(sum(place)) or not any(place):
            return None
        if status == UNSET:
            self._remarks["the fixes' status is -2, the message's default, and is taken for 0"] += 1
        east, north, up = map(float, message.position_covariance[::4])
        kind, variance = message.position_covariance_type, max(east, north)
        if kind == APPROXIMATED and status == BY_A_BASE:
            variance /= 1.0 if math.isclose(up, _MADE_UP * variance) else _LEAST_HDOP**2
        sigma = self.sigma_of(BY_A_BASE if status in _OF_GPS_FIX else status, kind, variance)
        if status in _OF_GPS_FIX:
            sigma = stated_sigma(sigma, _OF_GPS_FIX[status])
        return Fix(time, *place, float(message.altitude), sigma)


def from_fix(fix: Fix) -> dict[str, Any]:
    variance = fix.sigma**2
    return {
        "header": header(fix.time, fix.source or "gnss_antenna"),
        "status": {"status": BY_A_BASE if fix.is_rtk else PLAIN},
        **{"latitude": fix.latitude, "longitude": fix.longitude, "altitude": fix.altitude},
        "position_covariance": [variance, 0.0, 0.0, 0.0, variance, 0.0, 0.0, 0.0, 4.0 * variance],
        "position_covariance_type": DIAGONAL if variance else UNKNOWN,
    }
