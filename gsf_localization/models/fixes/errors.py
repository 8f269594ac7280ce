"""The correlated error of a fix, by its stated sigma and by what a mixand believes of that.

It has a fast and a slow Gauss-Markov part. Odometry shows how fast it changes, never its size.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import RTK_SIGMA_M, Array
from gsf_localization.models.extra_states import (
    SensorError,
    States,
    columns_of,
    some_aged,
    with_aid_states,
)
from gsf_localization.models.state import FIRST_OFFSET_FLAG, GNSS_ONLY
from gsf_localization.settings import FixSettings

AXES = np.array([1.0, 1.0, 2.0])
"""Factors on a horizontal sigma. All satellites lie above, so the height is twice as uncertain."""
_FAST_S = 80.0
"""Of driving: the reflections of one street."""
_SLOW_S = 30_000.0
"""The atmosphere and the orbits. They outlast a drive, so averaging must not remove them."""
_FAST_PER_STATED, _SLOW_PER_STATED = 0.7, 3.0
"""A receiver's sigma leaves out most of what lasts. Fitted to two phones' fixes."""
_OFFSET_SHARES, _MOST_SHARES = (0.4, 1.0), (0.4, 0.85)
"""Of ``fixes.sigma``, fast and slow: with an offset, and at most without, so the two differ."""
_UNSTATED_M, _FAST_PER_WHITE = (0.4, 3.5), 8.0
"""Without a stated sigma, fixes that scatter little are taken to drift little. The slow part is
that of a single-band receiver under an open sky."""
_FIXED_M, _FLOAT_M, _FLOAT_FACTOR = 0.03, 0.075, 2.5
"""Several drivers give float the status of RTK. Between these sigmas float becomes the likelier,
whose error is larger than stated by that factor."""
_RTK_SLOW_SHARE = 0.5
"""Of an RTK fix's sigma: the antennas' phase centres, and the atmosphere towards the base."""
_FALSE_FIX_M = 3.0
"""Wrong integers put a fix decimetres to metres off, and keep it there."""
_CARRIER_M = 0.5
"""Only carrier phase brings a sigma below this, and it steadies the fix."""
_CARRIER_LOG_CHANCES, _CODE_LOG_CHANCES = (-1.5, -8.0), (0.0, -6.0)
"""The odds of an offset at the first fix, and the chance of a step at each. Fixes from code alone
are off as often as not, and step every few minutes."""
_RTK_STEP_LOG_CHANCE = -11.0
"""A false fix in three hours at 5 Hz."""
_NEIGHBOUR_CORRELATION = 0.8
"""Of the slow errors of two receivers on one vehicle. They share the atmosphere, the orbits and
any base station, and differ in their multipath."""
_QUANTITIES = [f"{part} {axis}" for part in ("fast", "slow") for axis in ("east", "north", "up")]


class FixErrors(NamedTuple):
    """The model of one receiver's present kind of solution."""

    owner: int
    stated: tuple[float, float]
    """The horizontal sigmas of the fast and the slow part."""
    offset: tuple[float, float]
    """The same, for a mixand that believes in an offset."""
    is_rtk: bool
    offset_log_odds: float = -math.inf
    """Of that belief, at the first such fix."""
    step_log_chance: float = _RTK_STEP_LOG_CHANCE
    """That the error steps at a fix."""

    @classmethod
    def of(cls, owner: int, sigma: float, white_m: float, settings: FixSettings) -> "FixErrors":
        """``sigma`` is 0 if none is stated."""
        if 0.0 < sigma <= RTK_SIGMA_M:
            factors = _FAST_PER_STATED, _FLOAT_FACTOR
            fast = sigma * float(np.interp(sigma, (_FIXED_M, _FLOAT_M), factors))
            return cls(owner, (fast, _RTK_SLOW_SHARE * sigma), (fast, _FALSE_FIX_M), True)
        offset_m, least_m = max(sigma, settings.sigma), _FAST_PER_STATED * sigma
        unstated = min(_FAST_PER_WHITE * white_m, _UNSTATED_M[0]), _UNSTATED_M[1]
        stated = (least_m, _SLOW_PER_STATED * sigma) if sigma else unstated
        fast, slow = (
            min(own, max(share * offset_m, least_m))
            for own, share in zip(stated, _MOST_SHARES, strict=True)
        )
        offset = max(_OFFSET_SHARES[0] * offset_m, fast), _OFFSET_SHARES[1] * offset_m
        chances = _CARRIER_LOG_CHANCES if 0.0 < sigma < _CARRIER_M else _CODE_LOG_CHANCES
        return cls(owner, (fast, slow), offset, False, *chances)

    @property
    def flag(self) -> int:
        """The belief that these fixes have an offset which their sigma leaves out."""
        return FIRST_OFFSET_FLAG << self.owner

    @property
    def names(self) -> list[SensorError]:
        return [SensorError(self.owner, quantity) for quantity in _QUANTITIES]

    def columns(self, mixture: Mixture) -> tuple[slice, slice]:
        """Of the fast and the slow part: east, north and up."""
        (first,) = columns_of(mixture, [SensorError(self.owner, _QUANTITIES[0])])
        return slice(first, first + 3), slice(first + 3, first + 6)

    def _sigmas(self, beliefs: Array) -> Array:
        """(N, 6)."""
        both = np.where((beliefs & self.flag > 0)[:, None], self.offset, self.stated)
        return np.asarray((both[:, :, None] * AXES).reshape(len(beliefs), 6))

    def _sigmas_in(self, mixture: Mixture) -> Array:
        """The GNSS-only mixand goes by the heaviest mixand's belief, but takes RTK as stated."""
        borrowed = 0 if self.is_rtk else mixture.beliefs[mixture.leader]
        return self._sigmas(np.where(mixture.beliefs == GNSS_ONLY, borrowed, mixture.beliefs))

    @property
    def _times_s(self) -> Array:
        return np.repeat((_FAST_S, math.inf if self.is_rtk else _SLOW_S), 3)

    def drift_m(self, belief: int) -> float:
        """Per root second of driving."""
        return (self.offset if belief & self.flag else self.stated)[0] * math.sqrt(2.0 / _FAST_S)

    def states(self, belief: int) -> States:
        sigmas = self._sigmas(np.array([belief]))[0].tolist()
        return dict(zip(self.names, zip(sigmas, self._times_s.tolist(), strict=True), strict=True))

    def redrawn(self, mixture: Mixture, neighbour: "FixErrors | None" = None) -> Mixture:
        """With an error that is independent of this receiver's last.

        Its slow part b is correlated with that of a ``neighbour`` of the same kind, a:
        b = rho (sigma_b / sigma_a) a + sqrt(1 - rho^2) sigma_b w.
        """
        mixture = with_aid_states(mixture, dict.fromkeys(self.names, 0.0))
        columns, sigmas = columns_of(mixture, self.names), self._sigmas_in(mixture)
        if not (
            neighbour and neighbour.is_rtk == self.is_rtk and neighbour.names[0] in mixture.extras
        ):
            return mixture.with_states_reset(
                {column: (0.0, sigma) for column, sigma in zip(columns, sigmas.T, strict=True)}
            )
        is_false = self.is_rtk & (mixture.beliefs & (self.flag | neighbour.flag) > 0)
        correlations = _NEIGHBOUR_CORRELATION * ~is_false[:, None]
        gains = correlations * sigmas[:, 3:] / neighbour._sigmas_in(mixture)[:, 3:]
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
        sizes = zip(columns_of(mixture, self.names[:3]), self.stated[0] * AXES, strict=True)
        return mixture.with_states_reset({column: (0.0, sigma) for column, sigma in sizes})

    def aged(self, mixture: Mixture, seconds: float) -> Mixture:
        keep = np.exp(-seconds / self._times_s)
        return some_aged(mixture, columns_of(mixture, self.names), keep, self._sigmas_in(mixture))

    def with_offset(self, mixture: Mixture) -> Mixture:
        """With that belief. The offset may long have been there, and have moved the track too."""
        changed, slow = mixture.take(np.arange(len(mixture))), self.columns(mixture)[1]
        for axis in range(2):
            pair = np.array([axis, slow.start + axis])
            added = np.maximum(self.offset[1] ** 2 - changed.covariances[:, pair[1], pair[1]], 0.0)
            added *= changed.covariances[:, axis, axis] > 0.5 * self.stated[1] ** 2
            changed.covariances[:, pair[:, None], pair] += added[:, None, None] * [[1, -1], [-1, 1]]
        return changed.with_beliefs(changed.beliefs | self.flag)
