"""Whether the attitude filter may be believed, and whether it has forwards the right way round."""

import math
from typing import NamedTuple

_FEW_SURPRISES = 3.5
"""A kerb or a slip gives up to so many, and the attitude is still used."""
_MOST_SURPRISES = 10.0
"""So many are a fault, and it starts afresh."""
_MEMORY_S = 4.0
"""The time over which they are counted."""
_CONVERGENCE_S = 10.0
"""After a fault the tilt needs this long to converge."""
_PROVEN_S = 20.0
"""After so long without one, what it has learnt is kept."""
_FORGETTING_S = 120.0
"""The time in which one fault is forgotten."""
_SURE_M, _BACKWARDS_M, _MOST_M = 8.0, -10.0, 30.0
"""Driven forwards on balance, by a speed without a sign. Long reversing is rare."""


class Validity(NamedTuple):
    began: float = -math.inf
    surprises: float = 0.0
    failures: float = 0.0
    """Both are counts that fade."""
    invalid_until: float = -math.inf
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
            self.knows_forwards and time >= self.invalid_until and self.surprises <= _FEW_SURPRISES
        )

    def is_proven(self, time: float) -> bool:
        return self.holds(time) and time - self.began > _PROVEN_S and self.surprises < 1.0

    def begun(self, time: float, knows_forwards: bool) -> "Validity":
        failures = 0.0 if self.keeps_failing else self.failures
        balance_m = _MOST_M * knows_forwards
        return Validity(
            time, 0.0, failures, self.invalid_until, balance_m, knows_forwards, self.reversals
        )

    def after(self, seconds: float, surprises: float) -> "Validity":
        return self._replace(
            surprises=self.surprises * math.exp(-seconds / _MEMORY_S) + surprises,
            failures=max(self.failures - seconds / _FORGETTING_S, 0.0),
        )

    def failed(self, time: float) -> "Validity":
        return self._replace(failures=self.failures + 1.0, invalid_until=time + _CONVERGENCE_S)

    def driven(self, distance_m: float, has_direction: bool) -> "Validity":
        """``has_direction`` if the wheels have said which way that was."""
        balance_m = _MOST_M if has_direction else min(self.balance_m + distance_m, _MOST_M)
        return self._replace(
            balance_m=-balance_m if balance_m < _BACKWARDS_M else balance_m,
            knows_forwards=self.knows_forwards or not _BACKWARDS_M <= balance_m <= _SURE_M,
            reversals=self.reversals + (balance_m < _BACKWARDS_M),
        )
