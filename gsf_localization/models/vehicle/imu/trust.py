"""Whether the attitude filter may be believed, and whether it has forwards the right way round."""

import math
from typing import NamedTuple

_FEW_SURPRISES, _MOST_SURPRISES, _MEMORY_S = 3.5, 10.0, 4.0
_PROBATION_S, _PROVEN_S, _FORGIVEN_S = 10.0, 20.0, 120.0
_SURE_M, _BACKWARDS_M, _MOST_M = 8.0, -10.0, 30.0
"""Driven forwards on balance, by a speed without a sign. Long reversing is rare."""


class Trust(NamedTuple):
    began: float = -math.inf
    surprises: float = 0.0
    failures: float = 0.0
    """Both are counts that fade."""
    doubted_until: float = -math.inf
    balance_m: float = 0.0
    knows_forwards: bool = False
    reversals: int = 0
    """How often forwards has turned out to be backwards."""

    @property
    def keeps_failing(self) -> bool:
        return self.failures > 1.0

    @property
    def has_failed(self) -> bool:
        return self.surprises >= _MOST_SURPRISES

    def holds(self, time: float) -> bool:
        return (
            self.knows_forwards and time >= self.doubted_until and self.surprises <= _FEW_SURPRISES
        )

    def is_proven(self, time: float) -> bool:
        return self.holds(time) and time - self.began > _PROVEN_S and self.surprises < 1.0

    def begun(self, time: float, knows_forwards: bool) -> "Trust":
        failures = 0.0 if self.keeps_failing else self.failures
        balance_m = _MOST_M * knows_forwards
        return Trust(
            time, 0.0, failures, self.doubted_until, balance_m, knows_forwards, self.reversals
        )

    def after(self, seconds: float, surprises: float) -> "Trust":
        return self._replace(
            surprises=self.surprises * math.exp(-seconds / _MEMORY_S) + surprises,
            failures=max(self.failures - seconds / _FORGIVEN_S, 0.0),
        )

    def failed(self, time: float) -> "Trust":
        return self._replace(failures=self.failures + 1.0, doubted_until=time + _PROBATION_S)

    def driven(self, distance_m: float, is_told: bool) -> "Trust":
        """``is_told`` if the wheels have said which way that was."""
        balance_m = _MOST_M if is_told else min(self.balance_m + distance_m, _MOST_M)
        return self._replace(
            balance_m=-balance_m if balance_m < _BACKWARDS_M else balance_m,
            knows_forwards=self.knows_forwards or not _BACKWARDS_M <= balance_m <= _SURE_M,
            reversals=self.reversals + (balance_m < _BACKWARDS_M),
        )
