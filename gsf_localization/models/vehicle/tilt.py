"""Roll and pitch, and where they put the antenna."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.settings import AntennaSettings

UNKNOWN_RATE_VARIANCE = 0.1**2
"""(rad/s)^2: a vehicle's usual rocking."""


class Tilt(NamedTuple):
    roll: float = 0.0
    pitch: float = 0.0
    """Nose down."""
    covariance: Array = np.zeros((2, 2))
    rates: tuple[float, float] = (0.0, 0.0)
    """About the vehicle's x and y."""
    rate_variance: float = UNKNOWN_RATE_VARIANCE

    def lever(self, antenna: AntennaSettings) -> tuple[complex, float]:
        """From ``base_link`` to the antenna: level, forwards + i leftwards; and upwards."""
        left = complex(antenna.y, antenna.z) * complex(math.cos(self.roll), math.sin(self.roll))
        ahead = complex(antenna.x, left.imag) * complex(math.cos(self.pitch), -math.sin(self.pitch))
        return complex(ahead.real, left.real), ahead.imag

    def slopes(self, antenna: AntennaSettings, yaws: Array) -> Array:
        """(N, 3, 2): how that lever's east, north and up change with roll and pitch."""
        level, height = self.lever(antenna)
        flat = np.exp(1j * yaws)[:, None] * (-1j * height, height)
        return np.stack((flat.real, flat.imag, 0.0 * flat.real + (level.imag, -level.real)), axis=1)

    def fused(self, other: "Tilt") -> "Tilt":
        """With another view of the same sensors, which makes neither surer than the better one."""
        own, others = self.covariance.diagonal() + 1e-12, other.covariance.diagonal() + 1e-12
        roll, pitch = ((others * self[:2] + own * other[:2]) / (own + others)).tolist()
        return self._replace(roll=roll, pitch=pitch, covariance=np.diag(np.minimum(own, others)))
