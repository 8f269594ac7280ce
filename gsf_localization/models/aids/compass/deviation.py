"""A compass's reading as a function of the heading h, learnt while other sensors know that.

The reading is the level field as a complex number z, which for a perfect compass is exp(-i h). The
fit is z = sum c_k exp(i k h). For a magnetometer, c_-1 holds the offset and the gain, c_0 the hard
iron and c_1 the soft iron. A yaw's errors of one and two cycles need k = -2 and -3 too. The fit is
linear, so any iron and any offset are learnt without a first guess.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array

AS_GIVEN, OFFSET, MIRRORED = range(3)
"""The hypotheses: it is nearly right; it has any offset and any iron; it also turns the wrong
way."""
_ORDERS = np.array((-1, 0, 1, -2, -3))
"""The k of each coefficient."""
_OF_A_YAW = np.array(((0.12, 0.06, 0.02, 0.05, 0.02), *[(0.7, 0.12, 0.04, 0.1, 0.04)] * 2))
"""Their sigmas under each hypothesis: 7 degrees of mounting, and some 5 of iron that are left."""
_OF_A_FIELD = np.array(((0.12, 0.1, 0.03, 0.01, 0.01), *[(0.7, 1.5, 0.1, 0.01, 0.01)] * 2))
"""A magnetometer that is not calibrated may have more iron than field."""
_LOG_PRIORS = np.log(((0.97, 0.02, 0.01), (0.75, 0.22, 0.03)))
"""For a yaw, which a driver has mostly calibrated, and for a field, which it often has not."""
_MOST_SAMPLES = 150.0
"""Independent ones. Older ones fade, since a vehicle's iron changes with its load."""
_GRID = np.linspace(-math.pi, math.pi, 90, endpoint=False)
"""Headings, close enough for one step of Newton's method."""
_GRID_BASIS = np.exp(1j * np.outer(_GRID, _ORDERS))
"""(90, 5)."""
_POWERS = np.arange(-4, 5)
"""The k of the sums."""


class Sums(NamedTuple):
    """Over the weighted samples: of exp(i k h), of z times that, and of |z|^2."""

    turns: Array = np.zeros(len(_POWERS), complex)
    readings: Array = np.zeros(len(_POWERS), complex)
    squares: float = 0.0

    @classmethod
    def of_names(cls, values: Mapping[str, float]) -> "Sums":
        """Empty if one is missing."""
        names = cls().named()
        if not values.keys() >= names.keys():
            return cls()
        numbers = np.array([values[name] for name in names])
        turns, readings = numbers[:-1].copy().view(complex).reshape(2, -1)
        return cls(turns, readings, float(numbers[-1]))

    def named(self) -> dict[str, float]:
        numbers = [*np.concatenate(self[:2]).view(float).tolist(), self.squares]
        return {f"sum_{at}": float(number) for at, number in enumerate(numbers)}

    @property
    def samples(self) -> float:
        return float(self.turns[len(_POWERS) // 2].real)

    def after(self, heading: float, reading: complex, weight: float) -> "Sums":
        keep, turns = 1.0 - weight / _MOST_SAMPLES, weight * np.exp(1j * heading * _POWERS)
        return Sums(
            keep * self.turns + turns,
            keep * self.readings + reading * turns,
            keep * self.squares + weight * abs(reading) ** 2,
        )


class Deviation(NamedTuple):
    """The fit under each hypothesis, for samples with a noise of ``variance`` on each axis."""

    means: Array
    covariances: Array
    chances: Array
    variance: float

    @classmethod
    def of(cls, sums: Sums, variance: float, is_field: bool) -> "Deviation":
        middle, sigmas = len(_POWERS) // 2, _OF_A_FIELD if is_field else _OF_A_YAW
        gram = sums.turns[middle + _ORDERS - _ORDERS[:, None]] / variance
        direct, mirrored = sums.readings[middle - _ORDERS], sums.readings[middle + _ORDERS].conj()
        pulls = np.array((direct, direct, mirrored)) / variance
        pulls[AS_GIVEN, 0] += sigmas[AS_GIVEN, 0] ** -2
        precisions = gram + np.eye(len(_ORDERS)) / sigmas[:, None] ** 2
        covariances = np.linalg.inv(precisions)
        means = (covariances @ pulls[:, :, None])[:, :, 0]
        logs = 0.5 * (pulls.conj() * means).real.sum(axis=1) - np.linalg.slogdet(precisions)[1]
        logs += _LOG_PRIORS[int(is_field)] - 2.0 * np.log(sigmas).sum(axis=1)
        logs[AS_GIVEN] -= 0.5 * sigmas[AS_GIVEN, 0] ** -2
        return cls(means, covariances, np.exp(logs - np.logaddexp.reduce(logs)), variance)

    @property
    def likeliest(self) -> int:
        return int(self.chances.argmax())

    @property
    def offset(self) -> tuple[float, float]:
        """What the compass reads beyond the heading, on average; and its sigma."""
        main, variance = self.means[self.likeliest, 0], self.covariances[self.likeliest, 0, 0].real
        return -float(np.angle(main)), math.sqrt(abs(variance)) / max(abs(main), 1e-3)

    def misses(self, heading: float, reading: complex) -> tuple[Array, Array]:
        """(3,) each: how far the reading is from each hypothesis; and the fit's own variance."""
        basis = np.exp(1j * heading * _ORDERS)
        readings = np.array((reading, reading, reading.conjugate()))
        return np.abs(readings - self.means @ basis), (basis @ self.covariances @ basis.conj()).real

    def heading(self, reading: complex, is_field: bool) -> tuple[float, float]:
        """By the likeliest hypothesis, with its sigma. A field of the wrong strength is
        disturbed."""
        mean, covariance = self.means[self.likeliest], self.covariances[self.likeliest]
        reading = reading.conjugate() if self.likeliest == MIRRORED else reading
        predicted = _GRID_BASIS @ mean
        at = int(
            np.abs(reading - (predicted if is_field else np.exp(1j * np.angle(predicted)))).argmin()
        )
        basis = _GRID_BASIS[at]
        slope, there = (1j * _ORDERS * basis) @ mean + 1e-9, predicted[at]
        miss = (reading * (1.0 if is_field else abs(there)) - there) / slope
        variance = (self.variance + (basis @ covariance @ basis.conj()).real) / abs(slope) ** 2
        step = min(max(miss.real, -0.05), 0.05)
        return float(_GRID[at] + step), math.sqrt(abs(variance) + is_field * miss.imag**2)
