"""The offset between the receiver's time and the ROS clock, from when epochs arrive."""

from collections import deque

from gsf_localization.settings import GnssSettings

_WINDOW_S = 30.0
_STEP_S = 0.7
_STEP_CONFIRMED_S = 2.0
_SYNCHRONISED_S = (-0.1, 0.5)
"""The least delay of arrival that a host on UTC can show."""


class ClockOffset:
    """ROS time minus UTC.

    An epoch arrives late by a delay that varies and is never negative, so the least
    arrival-minus-measurement of the recent epochs bounds the offset best.
    """

    def __init__(self, settings: GnssSettings) -> None:
        self._settings = settings
        self._lows: deque[tuple[float, float]] = deque()
        self._late: list[tuple[float, float]] = []
        self.seconds: float | None = None
        """None before the first epoch."""

    def shift(self, seconds: float) -> None:
        """The ROS clock is known to have stepped."""
        self._lows = deque((time, delay + seconds) for time, delay in self._lows)

    def observe(self, epoch_time: float, arrival: float) -> None:
        sample = (epoch_time, arrival - epoch_time)
        lows = self._lows
        if lows and epoch_time < lows[-1][0]:
            lows.clear()
        if lows and sample[1] > lows[0][1] + _STEP_S:
            # A backlog arrives all at once; after a step of the clock the delay stays the same.
            self._late = [one for one in self._late[-200:] if abs(one[1] - sample[1]) < _STEP_S / 2]
            self._late.append(sample)
            if epoch_time - self._late[0][0] >= _STEP_CONFIRMED_S:
                lows.clear()
        else:
            self._late.clear()
        while lows and lows[-1][1] >= sample[1]:
            lows.pop()
        lows.append(sample)
        while epoch_time - lows[0][0] > _WINDOW_S and not self._late:
            lows.popleft()
        least, mode = lows[0][1], self._settings.time_sync
        synchronised = _SYNCHRONISED_S[0] <= least <= _SYNCHRONISED_S[1]
        if mode == "host" or (mode == "auto" and synchronised):
            self.seconds = 0.0
        else:
            self.seconds = least - self._settings.latency
