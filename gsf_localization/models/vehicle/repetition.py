"""A driver that has lost its sensor may go on sending the last reading, or zeros."""

from typing import NamedTuple

_MANY = 100
"""After so many changes, a sensor is known to jitter."""
_FADING = 0.998
"""The factor at each change by which an old repetition is forgotten: over some 500 samples."""


class Repetition(NamedTuple):
    least_s: float
    """The shortest that is unusual."""
    forgets: bool = False
    """Whether an old repetition ceases to count as usual. Wheels repeat at every halt."""
    values: object = None
    since: float = 0.0
    lasted_s: float = 0.0
    longest_s: float = 0.0
    """Before this one."""
    changes: int = 0

    def after(self, time: float, values: object) -> "Repetition":
        least_s, forgets, old, since, lasted_s, longest_s, changes = self
        if values == old:
            return Repetition(least_s, forgets, old, since, time - since, longest_s, changes)
        longest_s = max(longest_s * (_FADING if forgets else 1.0), lasted_s)
        return Repetition(least_s, forgets, values, time, 0.0, longest_s, changes + 1)

    @property
    def is_unusual(self) -> bool:
        """For a sensor that has always jittered."""
        return self.changes > _MANY and self.lasted_s > self.least_s > 2.0 * self.longest_s
