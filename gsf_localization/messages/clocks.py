"""A sensor whose stamps are on a clock of its own, such as since its power-up, or in TAI.

Its stamps are mapped to ours by the least of its recent delays of arrival. That needs no exact time
of arrival, and the filter learns what is left as the sensor's delay.
"""

import math
from collections.abc import Hashable

WHEELS, GNSS = "wheels", "GNSS"
"""The keys of the two sensors that say which clock is ours."""
_SAME_S, _LEVEL_S = 0.5, 2.0
"""A delay within the first of the last ones is jitter. Another is a step once it has lasted the
second, which a backlog does not."""
_WINDOW_S, _SLEW = 4.0, 0.3
"""The least delay is that of one to two such windows. The mapping follows it at this rate, so the
stamps stay in order."""
_AHEAD_S, _BEHIND_S, _SLOW_BEHIND_S = 0.6, 1.0, 5.0
"""No stamp is further ahead than the first. Wheels, an IMU and GNSS come within the second, and a
SLAM or a camera's odometry within the third."""
_FAR_S, _WAIT_S = 5.0, 1.0
"""Stamps further than the first from their arrival wait the second for a sensor to compare with."""
_BOOT_S = 1e9
"""A stamp below this is no date."""


class _Clock:
    def __init__(self, lag_s: float, arrival: float) -> None:
        self.first_at = self.heard_at = self._window_at = arrival
        self._leasts = lag_s, lag_s
        self._other: tuple[float, float] | None = None
        """The arrival and the lag with which another level began."""
        self.shift_s = 0.0
        """What is added to its stamps."""
        self.last_lag_s, self.off_since = lag_s, -math.inf
        """The latter is the arrival since which no message has been on our clock."""

    @property
    def is_off_for_good(self) -> bool:
        """Unlike a backlog, or data that is read before a simulated clock's tick."""
        return self._other is None and self.heard_at - self.off_since > _LEVEL_S

    @property
    def lag_s(self) -> float:
        return min(self._leasts)

    def step(self, seconds: float) -> None:
        self._leasts = self._leasts[0] + seconds, self._leasts[1] + seconds
        self.shift_s += seconds

    def see(self, lag_s: float, arrival: float) -> None:
        self.heard_at, self.last_lag_s = arrival, lag_s
        if abs(lag_s - self.lag_s) < _SAME_S:
            is_due, self._other = abs(arrival - self._window_at) > _WINDOW_S, None
            self._window_at = arrival if is_due else self._window_at
            older, newer = (self._leasts[1], lag_s) if is_due else self._leasts
            self._leasts = older, min(newer, lag_s)
            return
        if self._other is None or abs(lag_s - self._other[1]) > _SAME_S / 2.0:
            self._other = arrival, lag_s
        has_restarted = self.shift_s and abs(lag_s - self.lag_s) > _FAR_S
        if has_restarted or arrival - self._other[0] > _LEVEL_S:
            self._leasts, self._other = (lag_s, lag_s), None


class SensorClocks:
    def __init__(self) -> None:
        self._clocks: dict[Hashable, _Clock] = {}
        self._has_waited = self.has_raw_gnss = False
        """The latter is dated by its arrival, so it is on the host's clock."""

    @property
    def can_tell(self) -> bool:
        """Whether a far stamp is its sensor's own, or that of a recording."""
        return self._has_waited or self.has_raw_gnss or len(self._clocks) > 1

    def step(self, seconds: float) -> None:
        """The host's clock has stepped, and those of the mapped sensors have not."""
        for clock in self._clocks.values():
            clock.step(seconds * bool(clock.shift_s))

    def lag_s(self, key: Hashable) -> float:
        """The least by which its messages are older than their arrival, as they are mapped."""
        clock = self._clocks.get(key)
        return clock.lag_s - clock.shift_s - self._reference_s(clock.heard_at) if clock else 0.0

    def _reference_s(self, arrival: float) -> float:
        """The lag of our clock. It is the host's, unless no sensor is on that, as in a bag that
        plays without simulated time, or wheels and GNSS agree on another."""
        lags = {key: one.lag_s for key, one in self._clocks.items()}
        wheels, gnss = lags.get(WHEELS, math.nan), lags.get(GNSS, math.nan)
        if abs(wheels - gnss) < _BEHIND_S:
            least = min(wheels, gnss)
            return 0.0 if -_AHEAD_S < least < _BEHIND_S else least
        if any(-_AHEAD_S < one < _BEHIND_S for one in lags.values()):
            return 0.0
        if self.has_raw_gnss and (abs(wheels) < 60.0 or arrival - wheels < _BOOT_S < arrival):
            return 0.0
        return lags.get(GNSS, lags.get(WHEELS, next(iter(lags.values()))))

    def shift_s(self, key: Hashable, stamp: float, arrival: float, is_slow: bool) -> float | None:
        """What to add to a stamp; None while that cannot be told."""
        clock = self._clocks.setdefault(key, _Clock(arrival - stamp, arrival))
        seconds = max(arrival - clock.heard_at, 0.0)
        clock.see(arrival - stamp, arrival)
        self._has_waited |= arrival - clock.first_at > _WAIT_S
        if abs(clock.lag_s) > _FAR_S and not self.can_tell:
            return None
        apart_s = clock.lag_s - self._reference_s(arrival)
        behind_s = _SLOW_BEHIND_S if is_slow else _BEHIND_S
        others = (self._clocks.get(name) for name in (WHEELS, GNSS) if name != key)
        ours = 0.0, *(one.last_lag_s for one in others if one and not one.shift_s)
        is_on_time = any(-_AHEAD_S < clock.last_lag_s - one < behind_s for one in ours)
        clock.off_since = math.inf if is_on_time else min(clock.off_since, arrival)
        if -_AHEAD_S < apart_s < behind_s or not (clock.shift_s or clock.is_off_for_good):
            clock.shift_s = 0.0
        elif abs(apart_s - clock.shift_s) > _SAME_S:
            clock.shift_s = apart_s
        else:
            clock.shift_s += min(max(apart_s - clock.shift_s, -_SLEW * seconds), _SLEW * seconds)
        return clock.shift_s
