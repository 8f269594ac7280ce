"""The filter's time, which never steps, against the stamps' and the receiver's."""

import math

from gsf_localization.messages.host_offset import ClockOffset
from gsf_localization.settings import GnssSettings

_STRADDLING_S = 2.0
"""For so long after a step, messages stamped before it may still come."""
_USUAL_DELAY_S = (-0.1, 1.0)


class Timebase:
    """It is the receiver's UTC, or else the stamps' time as that was at the start."""

    def __init__(self, settings: GnssSettings) -> None:
        self._clock = ClockOffset(settings)
        self.offset = 0.0
        """The stamps' time less the filter's."""
        self._lead: float | None = None
        """The filter's time less UTC."""
        self._step_s, self._stepped_at, self._ranges_lag_s = 0.0, -math.inf, 0.0
        self._is_in_use = False

    @property
    def host_minus_utc(self) -> float | None:
        """None before the first raw epoch."""
        return self._clock.seconds

    def step(self, seconds: float, arrival: float) -> None:
        self.offset += seconds
        self._clock.shift(seconds)
        self._step_s, self._stepped_at = seconds, arrival
        self._ranges_lag_s += seconds

    def has_just_stepped(self, seconds: float, arrival: float) -> bool:
        is_recent = abs(arrival - self._stepped_at) < _STRADDLING_S + abs(seconds)
        return is_recent and abs(seconds - self._step_s) < abs(seconds) / 2.0

    def of_stamp(self, stamp: float, arrival: float) -> float:
        self._is_in_use = True
        is_from_before = abs(stamp + self._step_s - arrival) < abs(stamp - arrival)
        is_straddling = 0.0 <= arrival - self._stepped_at < _STRADDLING_S
        return stamp - self.offset + self._step_s * (is_from_before and is_straddling)

    def of_ranges(self, stamp: float, arrival: float) -> float:
        """Their stamps may be the receiver's, which a step of the host leaves as they were."""
        delay_s, (low, high) = arrival - stamp, _USUAL_DELAY_S
        have_stayed = low <= delay_s - self._ranges_lag_s <= high and not low <= delay_s <= high
        return stamp - self.offset + self._ranges_lag_s * have_stayed

    def observe(self, utc: float, arrival: float) -> float:
        """A raw epoch has arrived. Gives what to add to its time."""
        self._clock.observe(utc, arrival)
        apart = self._clock.seconds or 0.0
        if self._lead is None:
            self._lead = round(apart - self.offset, 3) if self._is_in_use else 0.0
        self.offset = apart - self._lead
        return self._lead
