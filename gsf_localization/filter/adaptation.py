"""Noise that is not known beforehand: how large it is, and whether a state has stepped."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.update import MeasurementFit, Noise, densities
from gsf_localization.measurements import Array

_LOG_SCALES = math.log(2.0) / 2.0 * np.arange(-2, 13)
"""From 0.5 to 64 in steps of root 2: a survey receiver to a phone, finer than data can resolve."""
_SQUARED_SCALES = np.exp(2.0 * _LOG_SCALES)[:, None]
"""(G, 1), the factors on a variance."""
_LOG_PRIOR = -0.5 * (_LOG_SCALES / 1.2) ** 2
"""Log-normal: two receivers in three are within a factor of 3.3 of the nominal noise."""
_ROUGH_LOG_SIGMA = 1.0
"""A stated or saved figure is taken to be right to a factor of e."""
_SCALE_MEMORY_S = 100.0
"""Hundreds of epochs, so that one street does not set the receiver's noise."""
_SETTLED_S, _SCALE_INTERVAL_S = 30.0, 0.45
"""After the first, the scale changes slowly, and two epochs a second stand for the others."""
_WALK_MEMORY_S = 10.0
"""Short, since a clock's noise must be known within the first epochs."""
_STEP_CANDIDATES = 5
"""The strongest signals. One of five is nearly always direct."""
_LOG_STEP_SPAN = math.log(40.0)
"""A step's size is log-uniform, to either side, over this many e-foldings in all."""


def _geometric_mean(log_likelihoods: Array) -> float:
    return math.exp(kernels.shares_of(log_likelihoods + _LOG_PRIOR).dot(_LOG_SCALES))


class NoiseScale(NamedTuple):
    """A factor on a sensor's nominal noise, as a posterior over a grid from 0.5 to 64.

    Following only the likeliest factor could settle on a small one, and call all else outliers.
    """

    log_likelihoods: Array = np.zeros(len(_LOG_SCALES))
    value: float = _geometric_mean(log_likelihoods)
    age_s: float = 0.0
    skipped: int = 0
    """The epochs since it last learnt."""

    @classmethod
    def about(cls, scale: float) -> "NoiseScale":
        """Starting from a rough figure, which fades like any other evidence."""
        logs = -0.5 * ((_LOG_SCALES - math.log(scale)) / _ROUGH_LOG_SIGMA) ** 2
        return cls(logs, _geometric_mean(logs))

    def learnt(
        self,
        verdict: MeasurementFit,
        row: int,
        noise: Noise,
        nominal: Array,
        shares: Array,
        dt: float,
    ) -> "NoiseScale":
        """After one mixand's innovations, whose ``noise`` held ``value``^2 ``nominal`` (K,)."""
        age_s, count = self.age_s + min(dt, 1.0), self.skipped + 1
        if age_s > _SETTLED_S and count * dt < _SCALE_INTERVAL_S:
            return NoiseScale(self.log_likelihoods, self.value, age_s, count)
        own = Noise(*(part[:, min(row, part.shape[1] - 1), None] for part in noise))
        spreads = verdict.spreads[row] + (_SQUARED_SCALES - self.value**2) * nominal
        fits = np.log(densities(verdict.innovations[row], spreads, own)) @ shares
        keep = math.exp(-min(count * dt, 1.0) / _SCALE_MEMORY_S)
        logs = keep * self.log_likelihoods + count * (fits - fits.max())
        return NoiseScale(logs, _geometric_mean(logs), age_s)


def learnt_walk(density: float, move: float, narrowing: float, dt: float) -> float:
    """The variance per second of a state's random walk, after an update.

    The update was expected to ``move`` the state by the root of the ``narrowing`` of its variance.
    One step cannot raise the density more than thirtyfold; a habit of steps soon does.
    """
    excess = (move * move - narrowing) / max(_WALK_MEMORY_S, 2.0 * dt)
    return min(max(density + excess, 0.5 * density), 30.0 * density)


def likeliest_steps(
    residuals: Array, spreads: Array, noise: Noise, log_chance: "Array | float", least: float
) -> tuple[Array, Array]:
    """The step (N,) of a state that all K measurements share, or 0; and its log prior (N,).

    Each of the first measurements proposes the step that would make it fit. A step of at least
    ``least`` is taken where it is likelier than the outliers that it explains.
    """
    steps = np.concatenate((np.zeros((len(residuals), 1)), residuals[:, :_STEP_CANDIDATES]), axis=1)
    sigmas = np.sqrt(spreads + noise.variances[0])[:, :1]
    priors = np.log(sigmas / (np.abs(steps) + sigmas)) - _LOG_STEP_SPAN
    priors += np.reshape(log_chance, (-1, 1))
    priors[np.abs(steps) <= np.maximum(least, 2.0 * sigmas)] = -np.inf
    priors[:, 0] = 0.0
    each = Noise(*(part[:, :, None] for part in noise))
    fits = np.log(densities(residuals[:, None] - steps[:, :, None], spreads[:, None], each))
    rows, best = np.arange(len(steps)), (fits.sum(axis=2) + priors).argmax(axis=1)
    return steps[rows, best], priors[rows, best]
