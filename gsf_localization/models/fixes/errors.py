"""The correlated error of a fix: a fast and a slow Gauss-Markov part.

Odometry shows how fast it changes, never its size. That is taken from the stated sigma, and from
the wander, since the reflections that make a fix wander also put it off for long.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, integrated_step, widened
from gsf_localization.filter.update import with_prior_changed
from gsf_localization.measurements import Array
from gsf_localization.models.extra_states import (
    SensorError,
    States,
    columns_of,
    keeping,
    some_aged,
    with_aid_states,
)
from gsf_localization.models.fixes.wander import SMOOTHING_S, Wander
from gsf_localization.models.state import FIRST_OFFSET_FLAG, GROUND, SPEED_WRONG
from gsf_localization.settings import FixSettings

AXES = np.array([1.0, 1.0, 2.0])
"""Factors on a horizontal sigma. All satellites lie above, so the height is twice as uncertain."""
UNSTATED_M = 1.6
"""Stands in for a sigma that is not stated: what a consumer's receiver states under an open sky."""
_FAST_S, _RTK_FAST_S = 30.0, 80.0
"""Of driving: the reflections of one street, and RTK's multipath."""
_MOST_FAST, _LEAST_FAST_S = 2.0, 6.0
"""The fast part stays within this many stated sigmas. So one that wanders faster also turns back
sooner, down to this time, which is a few times the receiver's smoothing."""
_SLOW_S = 30_000.0
"""The atmosphere and the orbits. They outlast a drive, so averaging must not remove them."""
_SLOW_WANDER_SHARE = 0.02
"""The most that it makes of the wander that is seen. Steadier fixes have a still slower error."""
_SLOW_PER_STATED, _OPEN_SKY_M = (1.25, 3.0), 1.8
"""The slow part is that of code under an open sky, but within these factors on the stated sigma,
which leaves out some of what lasts."""
_UNSTATED_SLOW_M, _UNSTATED_SHARE = 3.5, 0.85
"""Without a stated sigma: an older receiver's, and at most this share of ``fixes.sigma``."""
_FAST_PER_STATED = 0.7
"""Of a fixed solution's sigma, which is mostly multipath."""
_FIXED_M, _FLOAT_M, _FLOAT_FACTOR = 0.03, 0.075, 2.5
"""Several drivers give float the status of RTK. Between these sigmas float becomes the likelier,
whose error is larger than stated by that factor."""
_RTK_SLOW_SHARE = 0.5
"""Of an RTK fix's sigma: the antennas' phase centres, and the atmosphere towards the base."""
_FALSE_FIX_M = 3.0
"""Wrong integers put a fix decimetres to metres off, and keep it there."""
CARRIER_M = 0.5
"""Only carrier phase brings a sigma below this, and it steadies the fix."""
_STEP_LOG_CHANCES, _STEADY_DRIFT_M = (-9.0, -6.0), (0.03, 0.15)
"""Of a step at each fix: between these, as the drift per root second goes from that of carrier
phase to that of code, whose fixes step every few minutes."""
_RTK_STEP_LOG_CHANCE = -11.0
"""A false fix in three hours at 5 Hz."""
_NEIGHBOUR_CORRELATION = 0.8
"""Of the slow errors of two receivers on one vehicle. They share the atmosphere, the orbits and
any base station, and differ in their multipath."""
_FALSE_FACTOR = 2.0
"""On ``fixes.sigma``, for an ordinary fix that is false: a reflection from across the street."""
_HANDED_BACK_S = 3.0
"""About the time in which a fault of the odometer is found."""
_STEADY = 1.3
"""The satellites' geometry changes a stated sigma by up to this factor."""
_BURST_AT_ONCE = 0.25
"""The share of a smooth error's w^2 that shows within a second."""
_RESIZED = 1.1
"""An error is resized once its sigma has changed by this factor. More often would only cost
time."""
_QUANTITIES = [f"{part} {axis}" for part in ("fast", "slow") for axis in ("east", "north", "up")]


class FixErrors(NamedTuple):
    """The model of one receiver's present kind of solution."""

    owner: int
    fast_m: float
    slow_m: float
    """The horizontal sigmas of the two parts."""
    drift_m: float
    """Per root second, from one fix to the next."""
    is_rtk: bool
    false_m: float = _FALSE_FIX_M
    step_log_chance: float = _RTK_STEP_LOG_CHANCE
    """The sigma of a false fix's offset, and the chance that the error steps at a fix."""
    fast_s: float = _RTK_FAST_S
    smooth: float = 0.0
    """m^2/s: the share of the fast part's driving noise that comes by way of its rate."""
    burst: float = 0.0
    """More of that, at present."""

    @classmethod
    def of_rtk(cls, owner: int, sigma: float) -> "FixErrors":
        factors = _FAST_PER_STATED, _FLOAT_FACTOR
        fast = sigma * float(np.interp(sigma, (_FIXED_M, _FLOAT_M), factors))
        return cls(owner, fast, _RTK_SLOW_SHARE * sigma, fast * math.sqrt(2.0 / _RTK_FAST_S), True)

    @classmethod
    def ordinary(
        cls, owner: int, sigma: float, wander: Wander, settings: FixSettings
    ) -> "FixErrors":
        """``sigma`` is 0 if none is stated."""
        settled = min(sigma, wander.least_sigma_m)
        grown = max(sigma**2 - (_STEADY * settled) ** 2, 0.0)
        fast_s = 2.0 * (_MOST_FAST * (sigma or UNSTATED_M)) ** 2 / wander.usual
        fast_s = min(max(fast_s, _LEAST_FAST_S), _FAST_S)
        fast = math.sqrt(wander.usual * fast_s / 2.0 + wander.step_variance + grown)
        least, most = (factor * settled for factor in _SLOW_PER_STATED)
        slow = min(max(least, min(_OPEN_SKY_M, settings.sigma)), most)
        slow = slow or min(_UNSTATED_SLOW_M, _UNSTATED_SHARE * settings.sigma)
        chance = float(np.interp(math.sqrt(wander.short_term), _STEADY_DRIFT_M, _STEP_LOG_CHANCES))
        slow = max(slow, wander.street * settings.sigma)
        false_m = _FALSE_FACTOR * max(sigma, settings.sigma)
        drift_m = math.sqrt(wander.short_term + _BURST_AT_ONCE * wander.burst)
        return cls(
            owner,
            fast_m=fast,
            slow_m=slow,
            drift_m=drift_m,
            is_rtk=False,
            false_m=false_m,
            step_log_chance=chance,
            fast_s=fast_s,
            smooth=wander.usual / 2.0,
            burst=wander.burst,
        )

    @property
    def sigma_m(self) -> float:
        return math.hypot(self.fast_m, self.slow_m)

    @property
    def flag(self) -> int:
        """The belief that these fixes are false."""
        return FIRST_OFFSET_FLAG << self.owner

    @property
    def names(self) -> list[SensorError]:
        return [SensorError(self.owner, quantity) for quantity in _QUANTITIES]

    @property
    def rate_names(self) -> list[SensorError]:
        """An ordinary fix's fast error has a rate too, in the plane."""
        return [SensorError(self.owner, f"rate {axis}") for axis in ("east", "north")]

    def columns(self, mixture: Mixture) -> tuple[slice, slice]:
        """Of the fast and the slow part: east, north and up."""
        (first,) = columns_of(mixture, [SensorError(self.owner, _QUANTITIES[0])])
        return slice(first, first + 3), slice(first + 3, first + 6)

    def _sigmas(self, beliefs: Array) -> Array:
        """(N, 6)."""
        sizes = (
            (self.fast_m, self.false_m if self.is_rtk else self.slow_m),
            (self.fast_m, self.slow_m),
        )
        both = np.where((beliefs & self.flag > 0)[:, None], *sizes)
        return np.asarray((both[:, :, None] * AXES).reshape(len(beliefs), 6))

    @property
    def _times_s(self) -> Array:
        slow_s = max(_SLOW_S, self.fast_s * (self.slow_m / self.fast_m) ** 2 / _SLOW_WANDER_SHARE)
        return np.repeat((self.fast_s, math.inf if self.is_rtk else slow_s), 3)

    @property
    def _rate_m_s(self) -> float:
        """The sigma of the rate: w^2 = 2 sigma^2 tau."""
        return math.sqrt((self.smooth + self.burst) / (2.0 * SMOOTHING_S))

    def states(self, belief: int) -> States:
        sigmas = self._sigmas(np.array([belief]))[0].tolist()
        return dict(zip(self.names, zip(sigmas, self._times_s.tolist(), strict=True), strict=True))

    def redrawn(self, mixture: Mixture, neighbour: "FixErrors | None" = None) -> Mixture:
        """With an error that is independent of this receiver's last.

        Its slow part b is correlated with that of a ``neighbour`` of the same kind, a:
        b = rho (sigma_b / sigma_a) a + sqrt(1 - rho^2) sigma_b w.
        """
        mixture = keeping(mixture, lambda name: name not in self.rate_names)
        mixture = with_aid_states(mixture, dict.fromkeys(self.names, 0.0))
        if not self.is_rtk:
            mixture = with_aid_states(mixture, dict.fromkeys(self.rate_names, self._rate_m_s))
        columns, sigmas = columns_of(mixture, self.names), self._sigmas(mixture.beliefs)
        if not (
            neighbour and neighbour.is_rtk == self.is_rtk and neighbour.names[0] in mixture.extras
        ):
            return mixture.with_states_reset(
                {column: (0.0, sigma) for column, sigma in zip(columns, sigmas.T, strict=True)}
            )
        is_false = self.is_rtk & (mixture.beliefs & (self.flag | neighbour.flag) > 0)
        correlations = _NEIGHBOUR_CORRELATION * ~is_false[:, None]
        gains = correlations * sigmas[:, 3:] / neighbour._sigmas(mixture.beliefs)[:, 3:]
        sigmas[:, 3:] *= np.sqrt(1.0 - correlations**2)
        mixture = mixture.with_states_reset(
            {column: (0.0, sigma) for column, sigma in zip(columns, sigmas.T, strict=True)}
        )
        change = np.tile(np.eye(mixture.means.shape[1]), (len(mixture), 1, 1))
        change[:, columns[3:], columns_of(mixture, neighbour.names[3:])] = gains
        return mixture.with_moments(
            mixture.log_weights,
            (change @ mixture.means[:, :, None])[:, :, 0],
            change @ mixture.covariances @ change.transpose(0, 2, 1),
        )

    def with_fast_part_redrawn(self, mixture: Mixture) -> Mixture:
        """A reflection has ended, and left the error that the fix states."""
        sizes = zip(columns_of(mixture, self.names[:3]), self.fast_m * AXES, strict=True)
        return mixture.with_states_reset({column: (0.0, sigma) for column, sigma in sizes})

    def aged(self, mixture: Mixture, seconds: float, driven_s: float) -> Mixture:
        """The errors change as the vehicle drives, and the rate goes on by the clock."""
        keep, columns = np.exp(-driven_s / self._times_s), columns_of(mixture, self.names)
        sigmas = self._sigmas(mixture.beliefs)
        if self.is_rtk:
            return some_aged(mixture, columns, keep, sigmas)
        seconds = min(seconds, self.fast_s / 2.0)
        by_rate = min(
            self.smooth * seconds / max(1.0 - keep[0] ** 2, 1e-9), self.smooth * self.fast_s / 2.0
        )
        sigmas[:, :2] = math.sqrt(max(self.fast_m**2 - by_rate, 0.0))
        held = mixture.means[:, columns[:3]] * (mixture.beliefs & self.flag > 0)[:, None]
        mixture = some_aged(mixture, columns, keep, sigmas)
        mixture.means[:, columns[:3]] += (1.0 - keep[:3]) * held  # a false fix stays where it is
        rates = columns_of(mixture, self.rate_names)
        return integrated_step(mixture, columns[:2], rates, self._rate_m_s, SMOOTHING_S, seconds)

    def handed_back(self, mixture: Mixture, seconds: float) -> Mixture:
        """Mixands that distrust the odometer move their fast error into their position.

        That error may have absorbed the odometer's fault. The predicted fix stays the same.
        """
        shares = (mixture.beliefs & (SPEED_WRONG | self.flag) == SPEED_WRONG) * -math.expm1(
            -seconds / _HANDED_BACK_S
        )
        means, fast = mixture.means.copy(), self.columns(mixture)[0].start
        moved = shares[:, None] * means[:, fast : fast + 2]
        means[:, GROUND] += moved
        means[:, fast : fast + 2] -= moved
        return mixture.with_moments(mixture.log_weights, means, mixture.covariances)

    def resized(self, mixture: Mixture, old: "FixErrors") -> tuple["FixErrors", Mixture]:
        """As if the slow part had always had this sigma, and the fast part too if it is smaller. A
        much larger fast part is a new error.

        A small change is put off, so the errors that come with the mixture may be the old ones.
        """
        errors, (fast, slow) = self, self.columns(mixture)
        if old.fast_m / _RESIZED < self.fast_m < old.fast_m:
            errors = errors._replace(fast_m=old.fast_m)
        elif self.fast_m < old.fast_m:
            sound = mixture.beliefs & self.flag == 0
            rows = np.arange(len(mixture)) + len(mixture) * sound
            mixture = mixture.joined(_resized(mixture, fast, old.fast_m, self.fast_m)).take(rows)
        elif self.fast_m > _STEADY * old.fast_m:
            mixture = widened(mixture, fast, (self.fast_m**2 - old.fast_m**2) * AXES**2)
        if 1.0 / _RESIZED < self.slow_m / old.slow_m < _RESIZED:
            return errors._replace(slow_m=old.slow_m), mixture
        return errors, _resized(mixture, slow, old.slow_m, self.slow_m)


def _resized(mixture: Mixture, part: slice, old_m: float, new_m: float) -> Mixture:
    for column, axis in enumerate(AXES.tolist(), part.start):
        mixture = with_prior_changed(mixture, column, axis * old_m, axis * new_m)
    return mixture
