"""Whether the heading is known, and whether the pose is fit to drive on. Neither flickers."""

import math

from gsf_localization.estimate import KEPT_HEADING, KNOWN_HEADING, Estimate

NO_POSE, NO_HEADING = "there is no pose", "the heading is unknown"
_LOST_HEADING, _LOST_S, _DOUBTED_M = 0.35, 1.0, 10.0
"""A known heading is lost below this chance for this time, or if it is still in doubt after this
distance. A turn on the spot leaves a doubt that only driving ends, so that must stop nothing."""
_CLEARING_SHARE, _CLEAR_S, _NEAR_THE_LIMIT_S = 0.8, 1.0, 5.0
"""After a stop, the pose must be fit for the first time; for the second, while its protection
level is above this share of the limit."""


class HeadingStatus:
    def __init__(self) -> None:
        self.is_known: bool | None = None
        """None before the first pose."""
        self._least_chance = KEPT_HEADING
        self._time, self._lost_s, self._doubted_m = math.inf, 0.0, 0.0

    def expect_a_hint(self) -> None:
        self._least_chance = KEPT_HEADING

    def update(self, time: float, chance: float, speed: float) -> None:
        seconds, self._time = max(time - self._time, 0.0), time
        self._lost_s = (self._lost_s + seconds) * (chance < _LOST_HEADING)
        self._doubted_m = (self._doubted_m + abs(speed) * seconds) * (chance < KEPT_HEADING)
        if self.is_known:
            self.is_known = bool(self._lost_s < _LOST_S and self._doubted_m < _DOUBTED_M)
        else:
            self.is_known = bool(chance > self._least_chance)
        self._least_chance = KNOWN_HEADING

    def lose(self) -> None:
        self.is_known = self.is_known and False


class StopSignal:
    def __init__(self) -> None:
        self.reason = NO_POSE
        """Empty while the vehicle may drive."""
        self._fit_since, self._has_driven = math.inf, False

    def without_pose(self) -> None:
        self.reason, self._fit_since = NO_POSE, math.inf

    def update(self, estimate: Estimate, has_heading: bool, level_m: float, limit_m: float) -> None:
        reasons = [NO_HEADING] * (not has_heading) + list(estimate.doubts)
        if level_m > limit_m:
            reasons.append(
                f"the protection level is above output.max_protection_level, {limit_m:g} m"
            )
        if reasons:
            self.reason, self._fit_since = reasons[0], math.inf
            return
        self._fit_since = min(self._fit_since, estimate.time)
        wait_s = _CLEAR_S * self._has_driven
        wait_s = wait_s if level_m < _CLEARING_SHARE * limit_m else _NEAR_THE_LIMIT_S
        if estimate.time - self._fit_since >= wait_s:
            self.reason, self._has_driven = "", True
