"""The receiver's clock: how steady it is, and its steps."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.adaptation import learnt_walk, likeliest_steps
from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import Noise, Projection
from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.measurements import Array
from gsf_localization.models.satellites.sky import Sky
from gsf_localization.models.state import BIAS, DRIFT, POSITION
from gsf_localization.settings import ClockSettings

MILLISECOND_M = LIGHT_SPEED_M_S * 1e-3
"""Many receivers step their clock by whole milliseconds."""
DRIFT_SIGMA_M_S = 1000.0
"""A crystal that is 3 parts in a million off."""
_FIRST_BIAS_SIGMA_M, _FIRST_DRIFT_SIGMA_M_S = 50.0, 30.0
"""About the first epoch's median: wide, so that the same measurements may be used again."""
_LIMITS = {BIAS: (1.0, 1e8), DRIFT: (0.05, 1e4)}
"""Of the factors on the settings' variances: from a steady oscillator to a clock that is free at
each epoch."""
_RESET_FACTOR = 5e3
"""A bias that wanders by 7 m in a root second is no oscillator's."""
_LEAST_FITTING_SHARE = 0.4
"""If fewer of the signals fit, a common step is worth looking for. Reflections alone seldom spoil
so many."""
_FITTING_SQUARE = 6.0
"""Squared sigmas, which a direct signal exceeds once in seventy."""


class ClockNoise(NamedTuple):
    """This receiver's random walks of bias and drift, as factors on the settings' variances.

    A phone's bias can jump by tens of metres at every epoch, and need not follow its drift. An
    unknown clock counts as a poor one, or its wander would be taken for the vehicle's motion.
    """

    bias: float = 100.0
    drift: float = 400.0

    def densities(self, settings: ClockSettings) -> tuple[float, float]:
        """m^2/s and (m/s)^2/s."""
        bias, drift = self if settings.adapt else (1.0, 1.0)
        return bias * settings.bias_noise**2, drift * settings.drift_noise**2

    @property
    def is_reset_each_epoch(self) -> bool:
        """As a phone's is."""
        return self.bias > _RESET_FACTOR

    def learnt(
        self, before: Mixture, after: Mixture, row: int, seconds: float, settings: ClockSettings
    ) -> "ClockNoise":
        """From how far an epoch moved one mixand's clock."""
        factors = []
        for factor, density, (state, (low, high)) in zip(
            self, self.densities(settings), _LIMITS.items(), strict=True
        ):
            prior, posterior = (one.covariances[row, state, state] for one in (before, after))
            if density and (state == BIAS or prior < 4.0 + 10.0 * density):
                move = after.means[row, state] - before.means[row, state]
                move = math.remainder(move, MILLISECOND_M)
                factor *= learnt_walk(density, move, prior - posterior, seconds) / density
            factors.append(min(max(float(factor), low), high))
        return ClockNoise(*factors)


def first_read(mixture: Mixture, sky: Sky) -> Mixture:
    """With the clock that the first epoch shows."""
    antennas = mixture.means[:, POSITION]
    distances, own = sky.distances_from(antennas), sky.rates_from(antennas)
    clock = {BIAS: (np.median(sky.ranges - distances, axis=1), _FIRST_BIAS_SIGMA_M)}
    if sky.has_rates:
        clock[DRIFT] = np.nanmedian(sky.rates - own, axis=1), _FIRST_DRIFT_SIGMA_M_S
    return mixture.with_states_reset(clock)


def misfits(view: Projection, residuals: Array, noise: Noise, groups: Array) -> Array:
    """(N, G): where most of the signals that are likely to be direct lie far from their prediction.

    ``groups`` (K, G) marks the signals of each group. This only says where a search is worth it.
    """
    direct = noise.weights[0], noise.variances[0]
    shares = kernels.fitting_shares(residuals, view.spreads, *direct, groups, _FITTING_SQUARE)
    return shares < _LEAST_FITTING_SHARE


def shared_steps(
    view: Projection,
    residuals: Array,
    noise: Noise,
    columns: Array,
    log_chance: "Array | float",
    least: float = 0.0,
) -> tuple[Array, Array]:
    """``likeliest_steps`` for the measurements in ``columns``."""
    some = Noise(*(part if part.shape[2] == 1 else part[:, :, columns] for part in noise))
    return likeliest_steps(residuals[:, columns], view.spreads[:, columns], some, log_chance, least)


def stepped(mixture: Mixture, state: int, steps: Array, logs: Array, sigma: float) -> Mixture:
    """Move a state by ``steps`` (N,), which have the log priors ``logs``, give or take sigma."""
    means, covariances = mixture.means.copy(), mixture.covariances.copy()
    means[:, state] += steps
    covariances[:, state, state] += sigma * sigma * (steps != 0.0)
    return mixture.with_moments(mixture.log_weights + logs, means, covariances)


def with_drift_widened(mixture: Mixture, steps: Array, seconds: float) -> Mixture:
    """Without Doppler, a step other than whole milliseconds may be a new drift."""
    rest = steps - MILLISECOND_M * np.round(steps / MILLISECOND_M)
    sigmas = np.minimum(np.abs(rest) / seconds, DRIFT_SIGMA_M_S)
    covariances = mixture.covariances.copy()
    covariances[:, DRIFT, DRIFT] += sigmas * sigmas * ((rest == steps) | (np.abs(rest) > 150.0))
    return mixture.with_moments(mixture.log_weights, mixture.means, covariances)
