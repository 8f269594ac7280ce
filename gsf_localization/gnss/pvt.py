"""Which of the fixes and headings in a receiver's stream are measurements."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from gsf_localization.errors import InputError
from gsf_localization.gnss.records import Bearing, Pvt
from gsf_localization.gnss.timescale import DAY_S, leap_seconds, nearest_repeat
from gsf_localization.measurements import Fix, Heading, Measurement, stated_sigma

_PATIENCE_S = 2.0
_SAME_FIX_S = 0.015


class PvtSelection:
    """All of them in a stream without raw measurements, and otherwise at most those of RTK."""

    def __init__(self, beside_ranges: bool = False) -> None:
        self._beside_ranges = beside_ranges
        self._held: list[Measurement] = []
        """Until it is clear whether raw measurements come too."""
        self._time = self._heading_time = -math.inf
        self.now = math.nan
        """Of the last fix or epoch."""
        self.latest: Fix | None = None
        self.is_corrected = False
        self.alone = 0
        """How many have stood in for raw measurements."""
        self.without_fix = 0
        """How many have said that there is no fix."""

    def hear(self, own: Pvt | Bearing, has_ranges: bool) -> Iterator[Measurement]:
        if isinstance(own, Bearing):
            self._hold_heading(own)
        else:
            self._hold_fix(own)
        waited_s = abs(self._held[-1].time - self._held[0].time) if self._held else 0.0
        if has_ranges or self.alone or waited_s >= _PATIENCE_S:
            yield from self.release(has_ranges)

    def behind_the_held(self, others: Sequence[Measurement]) -> Sequence[Measurement]:
        """They wait with the first fixes, or those would be late."""
        if not self._held:
            return others
        self._held += others
        return []

    def _hold_heading(self, own: Bearing) -> None:
        time = self.now if math.isnan(own.time) else own.time
        if not math.isnan(own.of_day + time):
            time = nearest_repeat(own.of_day + leap_seconds(time), DAY_S, time)
        if abs(time - self._heading_time) > _SAME_FIX_S:
            self._heading_time, yaw = time, math.radians(90.0 - own.degrees)
            with suppress(InputError):
                utc = round(time - leap_seconds(time), 3)
                self._held.append(Heading(utc, yaw, math.radians(own.sigma_degrees)))

    def _hold_fix(self, own: Pvt) -> None:
        self.without_fix += math.isnan(own.latitude)
        if not abs(own.time - self._time) > _SAME_FIX_S:  # no time, or the same in another protocol
            return
        self._time = self.now = own.time
        self.is_corrected = own.is_corrected
        sigma = stated_sigma(own.sigma_m, own.is_rtk)
        with suppress(InputError):
            utc = round(own.time - leap_seconds(own.time), 3)
            self.latest = Fix(utc, own.latitude, own.longitude, own.altitude, sigma)
            self._held.append(self.latest)

    def release(self, has_ranges: bool) -> list[Measurement]:
        held, self._held = self._held, []
        fixes = [one for one in held if isinstance(one, Fix)]
        self.alone = 0 if has_ranges else self.alone + len(fixes)
        if not has_ranges:
            return held
        rtk = [one for one in fixes if one.is_rtk and self._beside_ranges]
        sensed = [one for one in held if not isinstance(one, Fix | Heading)]
        return [*rtk, *sensed, *(one for one in held[-1:] if isinstance(one, Heading))]
