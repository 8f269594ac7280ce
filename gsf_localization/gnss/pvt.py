"""Which of the fixes in a receiver's stream are measurements."""

import math
from collections.abc import Iterator
from contextlib import suppress

from gsf_localization.errors import InputError
from gsf_localization.gnss.records import Pvt
from gsf_localization.gnss.timescale import leap_seconds
from gsf_localization.measurements import Fix, stated_sigma

_PATIENCE_S = 2.0
_SAME_FIX_S = 0.015


class PvtSelection:
    """All of them in a stream without raw measurements, and otherwise at most those of RTK."""

    def __init__(self, beside_ranges: bool = False) -> None:
        self._beside_ranges = beside_ranges
        self._held: list[Fix] = []
        """Until it is clear whether raw measurements come too."""
        self._time = -math.inf
        self.latest: Fix | None = None
        self.alone = 0
        """How many have stood in for raw measurements."""

    def hear(self, own: Pvt, has_ranges: bool) -> Iterator[Fix]:
        if not abs(own.time - self._time) > _SAME_FIX_S:  # no time, or the same in another protocol
            return
        self._time, sigma = own.time, stated_sigma(own.sigma_m, own.is_rtk)
        with suppress(InputError):
            utc = round(own.time - leap_seconds(own.time), 3)
            self.latest = Fix(utc, own.latitude, own.longitude, own.altitude, sigma)
            self._held.append(self.latest)
        waited_s = abs(self._held[-1].time - self._held[0].time) if self._held else 0.0
        if has_ranges or self.alone or waited_s >= _PATIENCE_S:
            yield from self.release(has_ranges)

    def release(self, has_ranges: bool) -> list[Fix]:
        fixes, self._held = (
            [one for one in self._held if (one.is_rtk and self._beside_ranges) or not has_ranges],
            [],
        )
        self.alone = 0 if has_ranges else self.alone + len(fixes)
        return fixes
