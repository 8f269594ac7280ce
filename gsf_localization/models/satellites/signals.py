"""The odds that a signal is a reflection (NLOS), before its residual is looked at.

Strength and jitter are the same for all mixands. How well a signal has lately fitted is each
mixand's own memory, so that a wrong track cannot spoil the signals for a right one.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.satellites.sky import Sky

RATE_FIT, RANGE_FIT = range(2)
"""In a mixand's memory: how much more direct a signal has lately looked than its prior odds
said."""
_FORGOTTEN_AFTER_S = 20.0
"""By then a vehicle is in another street, and a signal's record says nothing."""
_LEVEL_RISE_S = 3.0
"""A stronger signal soon shows the antenna's gain."""
_LEVEL_FALL_S = 300.0
"""A weaker sky is more often a canyon, so the level falls only over minutes."""
_LEAST_FIRST_LEVEL_DBHZ = 42.0
"""A start under a roof must not pass for a weak antenna."""
_MEMORY_S = 2.0
"""Of a signal's record: about the time in which a car passes a building."""
_RETURN_RATIO = 4.0
"""An epoch alternates if it is this much nearer to the last but one than to the last."""
_LEAST_RETURN_M = 5.0
"""And by at least this, which is beyond noise."""
_RETURN_KEPT = 0.95
"""The count of such epochs averages about twenty."""
_RATE_EVEN_DB, _RATE_DB, _RATE_PER_FIT = 16.0, 4.0, 4.0
"""The logistic model of a reflected Doppler: the weakness at even odds, the dB for each e, and the
weight of its past fit. Chosen on the real drives."""
_PER_DB_NOW, _PER_DB_LATELY = 0.12, 0.24
"""The logistic model of a reflected range, chosen on the real drives: the weights of weakness now
and lately."""
_PER_LOG_JITTER, _PER_RATE_FIT, _PER_RANGE_FIT, _PER_SINE, _OFFSET = 1.0, 4.8, 3.0, 3.0, 5.4
"""Its weights of jitter, of the past fits of Doppler and range and of the elevation's sine; and its
offset."""
_PER_DISAGREEMENT = 3.0
"""Its weight of bands that disagree: as that of the range's own past fit."""
_WITHOUT_DOPPLER = 1.5
"""Added to those log odds where no Doppler confirms a signal."""
_NEW_JITTER, _FIRST_JITTER, _MAX_JITTER = 3.0, 9.0, 10.0
"""In metres, for a receiver of nominal noise: of a new signal, of all at the very first epoch, and
at most. A signal without a record counts as a doubtful one."""

_TIME, _CN0, _JITTER, _RESIDUAL, _RESIDUAL_BEFORE = range(5)


class SignalHistory(NamedTuple):
    """The K signals of the last epoch, and those seen lately."""

    time: float = -math.inf
    level_dbhz: float = math.nan
    """What this receiver and antenna show for their strongest signal."""
    weakness_db: Array = np.empty(0)
    """(K,), below that level."""
    gain: float = 0.0
    """The share of this epoch in a recent mean."""
    rows: Array = np.empty((0, 5))
    unbroken: Array = np.empty(0, bool)
    """(K,), whether the epoch before had the signal too."""
    recent: dict[str, list[float]] = {}  # noqa: RUF012
    returns: float = 0.0
    """A leaky count of the epochs that were unlike the last, and like the one before it."""
    epochs: int = 0

    @property
    def jitter_m(self) -> Array:
        """(K,), how far each range has lately jumped from epoch to epoch."""
        return self.rows[:, _JITTER]

    def seeing(self, time: float, sky: Sky, remember: bool) -> "SignalHistory":
        top, seconds, level = float(sky.cn0[0]), time - self.time, self.level_dbhz
        if math.isnan(level):
            level, seconds = max(top, _LEAST_FIRST_LEVEL_DBHZ), 1.0
        level += (
            (top - level) * min(seconds, 1.0) / (_LEVEL_RISE_S if top > level else _LEVEL_FALL_S)
        )
        recent = {
            name: row for name, row in self.recent.items() if time - row[_TIME] < _FORGOTTEN_AFTER_S
        }
        for name, cn0 in zip(sky.names, sky.cn0.tolist(), strict=True):
            if name not in recent or not remember:
                recent[name] = [
                    -math.inf,
                    cn0,
                    _NEW_JITTER if remember and self.epochs else _FIRST_JITTER if remember else 1.0,
                    math.nan,
                    math.nan,
                ]
        rows = np.array([recent[name] for name in sky.names])
        gain, unbroken = -math.expm1(-seconds / _MEMORY_S) * remember, rows[:, _TIME] == self.time
        gain = max(gain, remember / (self.epochs + 2.0))  # a running mean at first
        rows[:, _TIME], unbroken = time, unbroken & bool(self.epochs)
        rows[:, _CN0] += gain * (sky.cn0 - rows[:, _CN0])
        weakness_db = np.maximum(level - sky.cn0, 0.0)
        return SignalHistory(
            time, level, weakness_db, gain, rows, unbroken, recent, self.returns, self.epochs + 1
        )

    def with_innovations(self, innovations: Array, scale: float) -> "SignalHistory":
        """Update the jitter. What the strongest signals share is the clock's."""
        changes = innovations[:, None] - self.rows[:, _RESIDUAL:]
        strongest = changes[self.unbroken][:7]
        if (count := len(strongest)) < 3:
            return self
        strongest.sort(axis=0)
        clocks = strongest[count // 2]
        since_last, since_before = np.add.reduce(np.abs(strongest - clocks)).tolist()
        returned = since_last > _RETURN_RATIO * since_before + count * _LEAST_RETURN_M
        jumps = np.abs(changes[:, int(returned)] - clocks[int(returned)])
        jitter = np.where(
            self.unbroken, np.fmin(jumps, _MAX_JITTER * scale), 2.0 * _NEW_JITTER * scale
        )
        rows = self.rows.copy()
        rows[:, _JITTER] += self.gain * (jitter - rows[:, _JITTER])
        return self._replace(rows=rows, returns=_RETURN_KEPT * self.returns + returned)

    def with_residuals(self, sky: Sky, residuals: Array) -> "SignalHistory":
        """End the epoch."""
        rows = self.rows.copy()
        rows[:, _RESIDUAL_BEFORE] = np.where(self.unbroken, rows[:, _RESIDUAL], np.nan)
        rows[:, _RESIDUAL] = residuals
        recent = self.recent | dict(zip(sky.names, rows.tolist(), strict=True))
        return self._replace(rows=rows, recent=recent)

    def rate_log_odds(self, fits: Array) -> tuple[Array, Array]:
        """Of a reflected Doppler: (K,) by strength, and (N, K) with the mixands' memory too."""
        plain = (self.weakness_db - _RATE_EVEN_DB) / _RATE_DB
        return plain, plain - _RATE_PER_FIT * fits[:, :, RATE_FIT]

    def range_log_odds(
        self, sky: Sky, fits: Array, scale: float, disagreement: "Array | float"
    ) -> tuple[Array, Array]:
        """(N, K), without and with the range's own past fit.

        A reflection is weak, low, jumps from epoch to epoch, shifts the Doppler, and differs
        between the bands.
        """
        shared = (
            _PER_DB_NOW * self.weakness_db
            + _PER_DB_LATELY * (self.level_dbhz - self.rows[:, _CN0])
            + _PER_LOG_JITTER * np.log(self.jitter_m / scale + 0.3)
            + _PER_DISAGREEMENT * disagreement
            - _PER_SINE * (sky.directions[:, 2] - 0.6)
            - (_OFFSET if sky.has_rates else _OFFSET - _WITHOUT_DOPPLER)
        )
        plain = np.minimum(np.maximum(shared - _PER_RATE_FIT * fits[:, :, RATE_FIT], -5.0), 6.0)
        return plain, plain - _PER_RANGE_FIT * fits[:, :, RANGE_FIT]


def with_fits(mixture: Mixture, slots: Array, kind: int, fits: Array, gain: float) -> Mixture:
    """Work ``fits`` (N, K) into the memory of the extra states ``slots``."""
    return mixture.with_memory(kernels.faded(mixture.memory, slots, kind, fits, gain))


def direct_chance(log_odds: Array) -> Array:
    return np.asarray(1.0 / (1.0 + np.exp(log_odds)))
