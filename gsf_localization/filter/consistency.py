"""Whether the range rates are the rates of the ranges. This needs no position.

They are not when a converter has mirrored them, or a receiver steers its clock in the ranges alone.
"""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from gsf_localization.filter.clock import MILLISECOND_M
from gsf_localization.measurements import Epoch

_SHORTEST_S, _LONGEST_S = 1.9, 10.0
_COMPARED, _LEAST_COMPARED = 7, 4
_COMMON_M_S, _GROSS_M_S = 4.0, 30.0
_AGREES, _LONG, _SHORT, _GROSS = range(4)
_NEEDED = {_AGREES: 5, _LONG: 6, _SHORT: 6, _GROSS: 3}
"""A fault gives the same verdict this often in a row, as reflections do not."""


@dataclass
class RateCheck:
    faulty: bool = False
    _time: float = -math.inf
    _earlier: dict[str, tuple[float, float]] = field(default_factory=dict)
    _verdict: int = _AGREES
    _repeats: int = 0

    def see(self, epoch: Epoch) -> bool:
        """True if ``faulty`` has changed."""
        seconds = epoch.time - self._time
        if epoch.range_rates is None or 0.0 <= seconds < _SHORTEST_S:
            return False
        now = {
            epoch.satellites[row]: (epoch.pseudoranges[row], epoch.range_rates[row])
            for row in np.argsort(-epoch.cn0)
            if math.isfinite(epoch.range_rates[row])
        }
        earlier, self._earlier, self._time = self._earlier, now, epoch.time
        names = [name for name in now if name in earlier][:_COMPARED]
        if len(names) < _LEAST_COMPARED or not 0.0 < seconds < _LONGEST_S:
            return False
        gaps = []
        for name in names:
            (before, rate_before), (after, rate_after) = earlier[name], now[name]
            gap_m = after - before - 0.5 * (rate_before + rate_after) * seconds
            gaps.append(math.remainder(gap_m, MILLISECOND_M) / seconds)
        common = median(gaps)
        verdict = _AGREES if abs(common) < _COMMON_M_S else _LONG if common > 0.0 else _SHORT
        return self._count(_GROSS if median(map(abs, gaps)) > _GROSS_M_S else verdict)

    def _count(self, verdict: int) -> bool:
        self._repeats = self._repeats + 1 if verdict == self._verdict else 1
        self._verdict, was_faulty = verdict, self.faulty
        if self._repeats >= _NEEDED[verdict]:
            self.faulty = verdict != _AGREES
        return self.faulty != was_faulty
