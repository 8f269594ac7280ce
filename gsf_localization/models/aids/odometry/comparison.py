"""A further odometry against the wheels and the yaw rate: its noise, and whether they disagree.

All of their usual difference is put down to the source, so a poor one never weighs much. When they
part, a lidar that slides along an aisle looks just like a robot that is stuck. An accelerometer
tells which change of speed was real. Without one, the sensor that has changed is the suspect.
"""

import math
from typing import NamedTuple

from gsf_localization.models.vehicle.source_mounting import MountingFit

_FADING_S = 2.0
"""Of the sums that show a slow disagreement."""
_SIGMAS, _SHARE, _LEAST_M, _DELAY_S, _LEVER_M = 4.0, 0.15, 0.05, 0.25, 0.3
"""The two may differ by so many sigmas, this share of the way and this distance; and by what this
delay and this error of the sensor's place explain."""
_AGREEMENTS, _MOVING_M_S = 2, 0.1
"""They agree again after so many intervals at this speed. At rest even a frozen sensor agrees."""
_RELEARNING_S = 60.0
"""After so long a disagreement, the fit of the source's scale is taken to be what is wrong."""
_PAST = 4
"""Intervals that are kept: about 2 s, in which a change of speed is complete."""
_FIRST_DRIFT = 0.03, 0.006
"""m per root m, and rad per root rad of turning: those of a lidar odometry among few features."""
_LEAST_SHARE, _FIRST_WEIGHT, _NOISE_S = 0.5, (10.0, 3.0), 100.0
"""A drift is at least this share of that, which counts as so much driving and turning; and it is
forgotten over this time."""
_RAD_PER_M, _RAD_PER_S = 0.1, 0.02
"""The yaw drifts over a metre and over a second as much as in such a turn."""
_STEADY_SHARE, _STEADY_M_S, _STEADY_RAD_S = 0.1, 0.1, 0.1
"""Under a larger change of speed or of turn rate, a delay would pass for noise."""
_LEAST_TURN_SHARE = 0.2
"""No vehicle turns by less than this share of what its wheels say."""
_FELT_M_S, _UNFELT_M_S, _FELT_SHARE = 0.15, 0.5, 0.2
"""How well the change of speed in those 2 s is known: by an accelerometer, and without one. This
share of it may be the sensors' delays."""
_RELAPSE_LOG_ODDS = 3.0
"""Against the one of the two that GNSS last showed to be wrong."""
_SLIDING_LOG_ODDS, _MOST_LOG_ODDS = 1.0, 8.0
"""That the source slides, and not the wheels: before any evidence, and at most."""
_GROWN, _GROWN_LOG_ODDS = 2.0, 3.0
"""A stated sigma that has grown by this factor adds so much."""
_MIRRORED_RAD2 = 5e-4
"""The sum of the products of both angles that shows opposite senses: half a second of a gentle
bend, and a hundred times what bias and jitter give."""


class SourceInterval(NamedTuple):
    """Between two of the source's updates. Each way is in the axes of the interval's middle."""

    seconds: float
    way: complex
    angle: float
    velocity: complex
    """The source's, at the end."""
    jitter_m: float
    sigma: float
    """As it is stated."""

    @property
    def turning(self) -> float:
        return abs(self.angle) + _RAD_PER_M * abs(self.way) + _RAD_PER_S * self.seconds


class Reference(NamedTuple):
    """What the vehicle's own sensors have measured in it, as the filter calibrates them."""

    way: complex
    angle: float | None
    may_skid: bool
    """Whether that angle is the wheels', so that only its sign counts in a turn."""
    velocity: complex
    rate: float
    gained_m_s: float | None
    """The sum of an accelerometer's changes of speed."""
    is_trusted: bool


class _Drift(NamedTuple):
    difference: float = 0.0
    extent: float = 0.0
    """Fading sums: of the source less the reference, and of the distance or the turning."""
    squares: float = 0.0
    extents: float = 0.0
    """Slowly fading sums of those two, over the steady intervals."""

    def after(self, difference: float, extent: float, seconds: float) -> "_Drift":
        keep = math.exp(-seconds / _FADING_S)
        return _Drift(keep * self.difference + difference, keep * self.extent + extent, *self[2:])

    def learnt(self, jitter: float, seconds: float) -> "_Drift":
        """A fading sum of a random walk has half the variance of its extent."""
        keep, square = math.exp(-seconds / _NOISE_S), max(self.difference**2 - jitter**2, 0.0)
        return self._replace(
            squares=keep * self.squares + 2.0 * square, extents=keep * self.extents + self.extent
        )

    def variance(self, first: float, weight: float) -> float:
        found = (self.squares + weight * first**2) / (self.extents + weight)
        return max(found, (_LEAST_SHARE * first) ** 2)


class WheelComparison(NamedTuple):
    fit: MountingFit = MountingFit()
    along: _Drift = _Drift()
    around: _Drift = _Drift()
    past: tuple[tuple[SourceInterval, Reference], ...] = ()
    disagreement_s: float = 0.0
    agreements: int = 0
    turns: float = 0.0
    """A fading sum of the source's angle, as it is given, times the reference's."""
    verdict: int = 0
    """1 if GNSS last showed the source to be wrong, and -1 if the wheels."""

    @property
    def is_mirrored(self) -> bool:
        """As in a frame whose z points down."""
        return self.turns < -_MIRRORED_RAD2

    def with_turn(self, angle: float, wheels: Reference, seconds: float) -> "WheelComparison":
        """All that was learnt under the other sense is void. A distrusted yaw rate shows none."""
        turns = 0.0
        if wheels.angle is not None:
            turns = self.turns * math.exp(-seconds / _NOISE_S) + angle * wheels.angle
        changed = self._replace(turns=turns)
        return changed if changed.is_mirrored == self.is_mirrored else WheelComparison(turns=turns)

    @property
    def variances(self) -> tuple[float, float]:
        """Of the source's drift: for each metre, and for each radian of
        ``SourceInterval.turning``."""
        return (
            self.along.variance(_FIRST_DRIFT[0], _FIRST_WEIGHT[0]),
            self.around.variance(_FIRST_DRIFT[1], _FIRST_WEIGHT[1]),
        )

    @property
    def agrees(self) -> bool:
        """Whether both have just seen the vehicle move alike."""
        if self.disagreement_s or not (self.past and self.fit.is_known):
            return False
        now, wheels = self.past[-1]
        return abs(wheels.way) > _MOVING_M_S * now.seconds

    @property
    def gap_m_s(self) -> float:
        """Between the two speeds at present."""
        now, wheels = self.past[-1]
        return abs(now.velocity * self.fit.factor - wheels.velocity)

    def without_wheels(self, now: SourceInterval) -> "WheelComparison":
        is_clear = not self.fit.is_known and abs(now.way) > _SIGMAS * 2.0 * now.jitter_m
        fit = self.fit.after_own(now.way, now.angle, now.seconds) if is_clear else self.fit
        return self._replace(fit=fit, past=(), disagreement_s=0.0)

    def after(self, now: SourceInterval, wheels: Reference) -> "WheelComparison":
        past = (*self.past[1 - _PAST :], (now, wheels))
        if not self.fit.is_known or self.disagreement_s > _RELEARNING_S:
            fit = MountingFit() if self.disagreement_s else self.fit
            fit = fit.after(now.way, wheels.way, now.angle) if wheels.is_trusted else fit
            return WheelComparison(fit, past=past, turns=self.turns)
        change_m_s = max(abs(wheels.velocity - one.velocity) for _, one in past)
        way, distance_m = now.way * self.fit.factor, max(abs(wheels.way), 1e-9)
        direction = wheels.way / distance_m if distance_m > _LEAST_M else 1.0
        difference, distance_m = ((way - wheels.way) / direction).real, max(distance_m, abs(way))
        along = self.along.after(difference, distance_m, now.seconds)
        fixed = _LEAST_M**2 + 2.0 * (_SIGMAS * now.jitter_m) ** 2
        fixed += (_DELAY_S * change_m_s) ** 2 + (_LEVER_M * now.angle) ** 2

        def is_apart(metres: float, extent_m: float) -> bool:
            growing = _SIGMAS**2 * self.variances[0] * extent_m + (_SHARE * extent_m) ** 2
            return metres**2 > fixed + growing

        changed = self._replace(past=past, around=self._around(now, wheels, past))
        if self.disagreement_s:
            is_close = abs(difference) < max(2.0 * _SHARE * distance_m, 0.5 * _LEAST_M)
            agreements = self.agreements + (distance_m > _MOVING_M_S * now.seconds)
            agreements *= is_close and not is_apart(difference, distance_m)
            seconds = (self.disagreement_s + now.seconds) * (agreements < _AGREEMENTS)
            return changed._replace(disagreement_s=seconds, agreements=agreements)
        if is_apart(difference, distance_m) or is_apart(along.difference, along.extent):
            along = along._replace(difference=0.0, extent=0.0)
            return changed._replace(along=along, disagreement_s=now.seconds, agreements=0)
        if change_m_s < _STEADY_M_S + _STEADY_SHARE * abs(wheels.velocity):
            along = along.learnt(now.jitter_m, now.seconds)
        return changed._replace(along=along, fit=self.fit.after(now.way, wheels.way, now.angle))

    def _around(
        self,
        now: SourceInterval,
        wheels: Reference,
        past: tuple[tuple[SourceInterval, Reference], ...],
    ) -> _Drift:
        is_steady = all(abs(wheels.rate - one.rate) < _STEADY_RAD_S for _, one in past[-3:])
        if wheels.may_skid and wheels.angle and abs(wheels.rate) > _STEADY_RAD_S:
            is_steady &= now.angle / wheels.angle < _LEAST_TURN_SHARE
        if wheels.angle is None or not is_steady:
            return self.around._replace(difference=0.0, extent=0.0)
        around = self.around.after(now.angle - wheels.angle, now.turning, now.seconds)
        return around.learnt(_RAD_PER_M * 2.0 * now.jitter_m, now.seconds)

    @property
    def sliding_log_odds(self) -> float:
        """At the start of a disagreement: that the source is wrong, and not the wheels."""
        (first, old), (now, new) = self.past[0], self.past[-1]
        felt, sigma = 0.0, _UNFELT_M_S
        if old.gained_m_s is not None and new.gained_m_s is not None:
            felt = new.gained_m_s - old.gained_m_s
            sigma = math.hypot(_FELT_M_S, _FELT_SHARE * felt)
        by_source = ((now.velocity - first.velocity) * self.fit.factor).real
        by_wheels = (new.velocity - old.velocity).real
        odds = ((by_source - felt) ** 2 - (by_wheels - felt) ** 2) / (2.0 * sigma**2)
        odds += _SLIDING_LOG_ODDS + _GROWN_LOG_ODDS * (now.sigma > _GROWN * first.sigma)
        odds += _RELAPSE_LOG_ODDS * self.verdict
        return min(max(odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)
