"""Whether RTCM measurements are the vehicle's own, or a base station's corrections."""

import math

import numpy as np

from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.gnss.records import Pvt, RawEpoch, Station
from gsf_localization.measurements import Array

_STATION_M, _RANGES_M = 10.0, 100.0
"""How far a receiver's own fix may lie from its station message, and from a fix by its ranges."""
_MOST_VOTES = 20
_SAME_S, _SAME_M, _LEAST_SIGNALS, _TYPICAL_WAVELENGTH_M = 0.02, 0.03, 4, 0.19


def is_same_receiver(first: RawEpoch, second: RawEpoch) -> bool:
    """Even on one antenna, two receivers' ranges differ by more than their rounding."""
    seconds = first.time - second.time
    if abs(seconds) > _SAME_S:
        return False
    ranges = {one[:2]: one.pseudorange_m for one in first.signals}
    gaps = [
        ranges[one[:2]]
        - one.pseudorange_m
        + np.nan_to_num(one.doppler_hz) * _TYPICAL_WAVELENGTH_M * seconds
        for one in second.signals
        if one[:2] in ranges
    ]
    return len(gaps) >= _LEAST_SIGNALS and np.median(np.abs(gaps - np.median(gaps))) < _SAME_M


class RtcmOwner:
    """They are a base's beside a receiver's own measurements, or unless it has its fix there."""

    def __init__(self) -> None:
        self.has_native_ranges = False
        self.distance_m = 0.0
        self._fix: Pvt | None = None
        self._station: Station | None = None
        self._votes = 0

    def hear(self, record: Pvt | Station) -> None:
        if isinstance(record, Station):
            self._station = record
        elif not abs(record.latitude) + abs(record.longitude) + abs(record.altitude) > 1e5:
            self._fix = record._replace(altitude=0.0) if math.isnan(record.altitude) else record

    def compare(self, by_ranges: "Array | None") -> None:
        """At an RTCM epoch, with the ECEF position that its ranges give."""
        stated = self._station.position if self._station and any(self._station.position) else None
        place, limit_m = (by_ranges, _RANGES_M) if stated is None else (stated, _STATION_M)
        if self._fix and place is not None:
            local = TangentPlane(np.array(place)).to_local(degrees_to_ecef(*self._fix[:3]))
            self.distance_m = math.hypot(local[0], local[1])
            vote = -1 if self.distance_m <= limit_m + 3.0 * self._fix.sigma_m else 1
            self._votes, self._fix = min(max(self._votes + vote, -_MOST_VOTES), _MOST_VOTES), None

    @property
    def is_base(self) -> bool:
        return self.has_native_ranges or self._votes > 0
