"""On a computer that is too slow, fewer epochs are used, so that the pose stays on time."""

import math

from gsf_localization.inputs.table import FIXES
from gsf_localization.measurements import Epoch, Fix, Measurement
from gsf_localization.statuses import LeftOut

_WINDOW_S, _BUSY_SHARE, _IDLE_SHARE = 1.0, 0.6, 0.35
_FIRST_S, _LONGEST_S = 0.15, 0.95
"""Between epochs. Any longer would soon be an outage."""


class Governor:
    def __init__(self) -> None:
        self.interval_s = 0.0
        """The least between two epochs that are used."""
        self._since, self._busy_s, self._was_busy = math.nan, 0.0, False
        self._used_at: dict[str | None, float] = {}
        """By a fix's source; None for the ranges."""
        self.left_out = LeftOut()
        self.thinned = 0

    def worked(self, began: float, ended: float) -> None:
        """By a steady clock. One busy window may be a stall, which needs no cure."""
        self._since = began if math.isnan(self._since) else self._since
        self._busy_s += ended - began
        if ended - self._since < _WINDOW_S:
            return
        share = self._busy_s / (ended - self._since)
        if share > _BUSY_SHARE and self._was_busy:
            self.interval_s = min(max(1.7 * self.interval_s, _FIRST_S), _LONGEST_S)
        elif share < _IDLE_SHARE:
            self.interval_s = self.interval_s / 1.1 if self.interval_s > _FIRST_S / 1.5 else 0.0
        self._since, self._busy_s, self._was_busy = ended, 0.0, share > _BUSY_SHARE

    def admits(self, one: Measurement) -> bool:
        """Odometry is never left out."""
        if not isinstance(one, Epoch | Fix):
            return True
        source = one.source if isinstance(one, Fix) else None
        if 0.0 < one.time - self._used_at.get(source, -math.inf) < self.interval_s:
            self.thinned += 1
            if source is not None:
                self.left_out[(FIXES.type, source), "the computer is too slow"] += 1
            return False
        self._used_at[source] = one.time
        return True
