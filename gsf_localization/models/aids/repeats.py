"""An aiding sensor that repeats its value to the last digit.

That is sound for as long as the other sensors see no change either, as at rest, or with a coarse
sensor on a straight road. Once they do, the value is stale, and is left out until it changes.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import AidMeasurement, Array

STALE, FROZEN = "the last value again", "frozen"
FAULT = "is frozen: it repeats itself while the vehicle moves"
_FROZEN_S = 1.5
"""A driver may repeat a value until the next comes, which is after a second at most."""


class Repeated(NamedTuple):
    first: AidMeasurement | None = None
    time: float = -math.inf
    """Of the last with those values."""
    drift: "Array | float" = 0.0
    """How far the other sensors have moved the prediction since, less its last residual."""
    is_stale: bool = False

    def is_of(self, measurement: AidMeasurement) -> bool:
        return bool(self.first and self.first == measurement.changed(time=self.first.time))

    def after(self, time: float, residual: Array, most: float, test_ratio: float) -> "Repeated":
        """At a repeat, with the heaviest mixand's residual. The drift may be ``most``."""
        drift = self.drift + residual
        is_stale = self.is_stale or test_ratio > 1.0
        is_stale |= bool(np.ndim(self.drift) and math.hypot(*drift) > most)
        return Repeated(self.first, time, drift if np.ndim(self.drift) else 0.0 * drift, is_stale)

    def fused(self, residual: Array) -> "Repeated":
        """With the residual that the update has left."""
        return self._replace(drift=self.drift - residual)

    @property
    def reason(self) -> str:
        return FROZEN if self.is_frozen(self.time) else STALE

    def is_frozen(self, time: float) -> bool:
        lasts = self.first and self.time - self.first.time > _FROZEN_S
        return bool(self.is_stale and lasts and time - self.time < _FROZEN_S)
