"""How much to doubt that a signal is direct, from evidence that does not depend on the position.

Doubt is a log odds. Its coefficients are rounded from a fit to three drives with three receivers.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gsf_localization.filter.sky import Sky
from gsf_localization.measurements import Array

_FORGOTTEN_AFTER_S = 20.0
_LEVEL_RISE_S, _LEVEL_FALL_S = 3.0, 300.0
_LEAST_FIRST_LEVEL_DBHZ = 42.0
"""A start under a roof must not pass for a weak antenna."""
_MEMORY_S = 2.0
_RATE_EVEN_DB, _RATE_DB, _RATE_STICKY = 16.0, 4.0, 4.0
_PER_DB_NOW, _PER_DB_LATELY = 0.12, 0.24
_PER_LOG_JITTER, _PER_RATE_SURPRISE, _PER_SINE, _TRUST = 1.0, 4.8, 3.0, 5.0
_PER_RANGE_SURPRISE = 3.0
_NEW_JITTER_M, _MAX_JITTER_M = 3.0, 10.0

_TIME, _CN0, _RATE_SURPRISE, _JITTER, _RESIDUAL, _RANGE_SURPRISE = range(6)


def rate_doubt_of(weakness_db: Array) -> Array:
    return (weakness_db - _RATE_EVEN_DB) / _RATE_DB


@dataclass
class SignalHistory:
    """For each epoch: ``see``, then the rates if there are any, then ``range_doubt``.

    Each epoch gets new containers, so a shallow copy is a checkpoint.
    """

    level_dbhz: float = math.nan
    """What this receiver and antenna show for their strongest signal."""
    weakness_db: Array = field(default_factory=lambda: np.empty(0))
    """(K,), below that level."""
    _time: float = -math.inf
    _gain: float = 0.0
    _recent: dict[str, list[float]] = field(default_factory=dict)
    _rows: Array = field(default_factory=lambda: np.empty((0, 6)))
    _unbroken: Array = field(default_factory=lambda: np.empty(0, bool))

    @property
    def satellites(self) -> list[str]:
        """Those seen lately."""
        return sorted(self._recent)

    @property
    def jitter_m(self) -> Array:
        """(K,), how far each range has lately jumped from epoch to epoch."""
        return self._rows[:, _JITTER]

    def see(self, time: float, sky: Sky, remember: bool) -> None:
        top, seconds = float(sky.cn0[0]), time - self._time
        if math.isnan(self.level_dbhz):
            self.level_dbhz, seconds = max(top, _LEAST_FIRST_LEVEL_DBHZ), 1.0
        lag = _LEVEL_RISE_S if top > self.level_dbhz else _LEVEL_FALL_S
        self.level_dbhz += (top - self.level_dbhz) * min(seconds, 1.0) / lag
        self.weakness_db = np.maximum(self.level_dbhz - sky.cn0, 0.0)
        recent = {
            name: row
            for name, row in self._recent.items()
            if time - row[_TIME] < _FORGOTTEN_AFTER_S
        }
        for name, cn0 in zip(sky.names, sky.cn0.tolist(), strict=True):
            if name not in recent or not remember:
                recent[name] = [-math.inf, cn0, 0.0, _NEW_JITTER_M if remember else 1.0, 0.0, 0.0]
        rows = np.array([recent[name] for name in sky.names])
        self._gain = -math.expm1(-seconds / _MEMORY_S) * remember
        self._unbroken = rows[:, _TIME] == self._time
        rows[:, _TIME] = self._time = time
        rows[:, _CN0] += self._gain * (sky.cn0 - rows[:, _CN0])
        self._recent, self._rows = recent, rows

    def rate_doubt(self) -> Array:
        return np.asarray(
            rate_doubt_of(self.weakness_db) - _RATE_STICKY * self._rows[:, _RATE_SURPRISE]
        )

    def saw_rates(self, rows: Array, direct: Array) -> None:
        """Note by how much each Doppler fitted better than its strength promised."""
        surprise = direct - 1.0 / (1.0 + np.exp(rate_doubt_of(self.weakness_db[rows])))
        self._rows[rows, _RATE_SURPRISE] += self._gain * (
            surprise - self._rows[rows, _RATE_SURPRISE]
        )

    def range_doubt(self, sky: Sky, residuals: Array) -> Array:
        """A reflection is weak, low, jumps from epoch to epoch, and bends the Doppler."""
        rows = self._rows
        changes = residuals - rows[:, _RESIDUAL]
        strongest = sorted(changes[self._unbroken][:7].tolist())
        if len(strongest) >= 3:
            jitter = np.minimum(np.abs(changes - strongest[len(strongest) // 2]), _MAX_JITTER_M)
            jitter[~self._unbroken] = 2.0 * _NEW_JITTER_M
            rows[:, _JITTER] += self._gain * (jitter - rows[:, _JITTER])
        rows[:, _RESIDUAL] = residuals
        doubt = (
            _PER_DB_NOW * self.weakness_db
            + _PER_DB_LATELY * (self.level_dbhz - rows[:, _CN0])
            + _PER_LOG_JITTER * np.log(rows[:, _JITTER] + 0.3)
            - _PER_RATE_SURPRISE * rows[:, _RATE_SURPRISE]
            - _PER_SINE * (sky.directions[:, 2] - 0.6)
            - _TRUST
        )
        return np.asarray(np.minimum(np.maximum(doubt, -5.0), 6.0))

    def sticky_doubt(self) -> Array:
        """A range that has lately looked reflected will go on so. This depends on the position."""
        return np.asarray(-_PER_RANGE_SURPRISE * self._rows[:, _RANGE_SURPRISE])

    def saw_ranges(self, sky: Sky, surprise: Array) -> None:
        rows = self._rows
        rows[:, _RANGE_SURPRISE] += self._gain * (surprise - rows[:, _RANGE_SURPRISE])
        self._recent.update(zip(sky.names, rows.tolist(), strict=True))
