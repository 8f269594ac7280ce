"""A cold start among reflections, where no signal has a history to classify it by.

While the histories build up, the position's covariance is inflated, and each epoch counts for more.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.satellites.signals import RANGE_FIT
from gsf_localization.models.state import BIAS, EAST, GROUND, NORTH, UP

_REFLECTED_SHARE = 0.3
"""With more of the first ranges reflected, they may have set a wrong position."""
_COLD_M = 2.0
"""A position with a smaller sigma needs no second look."""
_LASTS_S = 3.0
"""Until the signals' records, which average 2 s, have built up."""
_MEMORY_S = 0.5
"""The position's memory meanwhile: a few epochs."""
_SHARE_FACTOR = 2.0
"""Each epoch counts this many times more, to make up for that."""
_MOST_WIDENING = 10.0
"""Of the variance at one epoch, so that a slow receiver does not lose its position."""
_PLACE = np.array([EAST, NORTH, UP, BIAS])


class Settling(NamedTuple):
    until: float = -math.inf

    @classmethod
    def after_first(cls, time: float, reflected: Array, posterior: Mixture) -> "Settling":
        """Only if its residuals show reflections, and the position is still uncertain."""
        variance = posterior.covariances[posterior.leader, GROUND, GROUND].trace()
        is_needed = reflected.mean() > _REFLECTED_SHARE and variance > 2.0 * _COLD_M**2
        return cls(time + _LASTS_S) if is_needed else cls()

    def renewed(
        self, mixture: Mixture, shares: Array, time: float, seconds: float
    ) -> tuple[Mixture, Array]:
        """The prior and the shares of an epoch. A range's fit would only confirm the old place."""
        if time > self.until:
            return mixture, shares
        wide = mixture.copy().with_memory(mixture.memory.copy())
        wide.covariances[:, _PLACE[:, None], _PLACE] *= min(
            math.exp(seconds / _MEMORY_S), _MOST_WIDENING
        )
        wide.memory[:, :, RANGE_FIT] = 0.0
        return wide, np.minimum(shares * _SHARE_FACTOR, 1.0)
