"""The yaw and the scale of a further odometry against the vehicle, by least squares."""

import cmath
import math
from typing import NamedTuple

_MEMORY_M = 100.0
"""A mounting stays, and a camera's scale changes over about this distance."""
_LEAST_M = 0.6
"""This far, a pose's jitter leaves the direction good to a few degrees."""
_LEAST_COHERENCE = 0.8
"""Of the two motions. With less, one is no turned and scaled copy of the other."""
_SCALES = 0.1, 10.0
"""Beyond these, one of the two has stood still."""
_STRAIGHT_RAD_PER_M = 0.3
"""In a sharper turn, an unknown lever arm would pass for a yaw."""
_LEAST_M_S = 0.03
"""Slower motion is creep."""
_BACKWARDS_M = -10.0
"""Without wheels, a sensor that has gone backwards by this much on balance faces backwards."""
_SIDEWAYS = math.cos(math.pi / 4.0)
"""Further from its x axis, the first motion is taken to be forwards."""


class MountingFit(NamedTuple):
    product: complex = 0j
    source_square: float = 0.0
    reference_square: float = 0.0
    distance_m: float = 0.0
    balance_m: float = 0.0
    """Driven forwards, where there are no wheels."""

    @property
    def is_known(self) -> bool:
        squares = self.source_square * self.reference_square
        is_coherent = abs(self.product) ** 2 > _LEAST_COHERENCE**2 * squares
        is_a_scale = _SCALES[0] ** 2 < self.reference_square / (self.source_square + 1e-12)
        is_a_scale &= self.reference_square < _SCALES[1] ** 2 * self.source_square
        return self.distance_m > _LEAST_M and is_coherent and is_a_scale

    @property
    def factor(self) -> complex:
        """The vehicle's way over the source's; 1 until it is known."""
        if not self.is_known:
            return 1.0
        scale = math.sqrt(self.reference_square / self.source_square)
        return cmath.rect(scale, cmath.phase(self.product))

    def after(self, way: complex, reference: complex, angle: float) -> "MountingFit":
        """The source's ``way`` and that of the wheels, in an interval with a turn by ``angle``."""
        length = abs(reference)
        if abs(angle) >= _STRAIGHT_RAD_PER_M * length + 0.01:
            return self
        keep = math.exp(-length / _MEMORY_M)
        return MountingFit(
            keep * self.product + way.conjugate() * reference,
            keep * self.source_square + abs(way) ** 2 * bool(length),
            keep * self.reference_square + length**2,
            self.distance_m + length,
            self.balance_m,
        )

    def after_own(self, way: complex, angle: float, seconds: float) -> "MountingFit":
        """Without wheels: the vehicle moves along one axis, and mostly forwards."""
        if abs(way) < _LEAST_M_S * seconds:
            return self
        ahead = (way * cmath.exp(1j * cmath.phase(self.product))).real / abs(way)
        is_first_sideways = not self.product and ahead > -_SIDEWAYS
        reference = abs(way) if is_first_sideways else math.copysign(abs(way), ahead)
        fit = self.after(way, reference, angle)
        balance_m = min(self.balance_m + reference, -3.0 * _BACKWARDS_M)
        if balance_m < _BACKWARDS_M:
            return fit._replace(product=-fit.product, balance_m=-balance_m)
        return fit._replace(balance_m=balance_m)
