"""Pseudoranges: what the state predicts, their noise, and their update."""

from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import (
    MeasurementFit,
    Noise,
    Projection,
    gaussian_update,
    mixture_update,
)
from gsf_localization.measurements import Array
from gsf_localization.models.satellites import clock
from gsf_localization.models.satellites.signals import RANGE_FIT, SignalHistory, with_fits
from gsf_localization.models.satellites.sky import Sky
from gsf_localization.models.satellites.slow_errors import offset_states, offset_step_log_chance
from gsf_localization.models.state import BIAS, POSITION
from gsf_localization.settings import RangeSettings

_STEP_SIGMA_M = 30.0
"""After a step the clock is this uncertain, so that the same ranges may be used again."""
_CLOCK_LOG_CHANCE = -7.0
"""That the clock steps at an epoch: one in a thousand."""
_LEAST_GAUSSIAN_STEP_M = 150.0
"""Noise that knows no reflections would take them for a step of the clock."""
_WITHOUT_DOPPLER = 2.0
"""The factor on an epoch's share without Doppler, or the turns would be lost."""
_GLONASS_NOISE = 2.0
"""Its code has half the chip rate of GPS."""
_TENFOLD_DB = 25.0
"""A range's noise grows tenfold over this loss of strength. Thermal noise alone would give 20
dB."""
_TENFOLD_REPEAT_DB = 15.0
"""The time for which its error repeats does so over this. Both are chosen on the real drives."""
_PER_JITTER = 0.9
"""White noise of this sigma jumps by 1 from epoch to epoch, on average."""
_MEANS_M, _SIGMAS_M, _LOG_ODDS, _PER_NLOS = np.array(
    [
        [0.0, 0.0, 0.0, 0.0],  # direct
        [9.0, 6.0, -0.8, 0.7],  # diffracted at an edge, or reflected nearby
        [27.0, 14.0, -1.2, 1.0],  # reflected across the street
        [70.0, 40.0, -2.2, 1.25],  # reflected far away, or twice
        [0.0, 10.0, -5.0, 0.0],  # an outlier, to either side
        [100.0, 200.0, -5.0, 1.25],  # a gross outlier
    ]
).T[:, :, None, None]
"""The components of a range's error: mean, sigma, log odds, and their slope with the odds of a
reflection. Chosen on the real drives."""


def cn0_variance_m2(cn0_dbhz: Array, alpha: float) -> Array:
    """Pseudorange variance from signal strength: alpha * 10^(-C/N0 / 10) (paper, section 2.2)."""
    return np.asarray(alpha * 10.0 ** (-cn0_dbhz / 10.0))


def nominal_variances_m2(sky: Sky, weakness_db: Array, settings: RangeSettings) -> Array:
    """(K,), of a direct range, before this receiver's own noise is known."""
    if settings.noise == "fixed":
        return np.full(len(sky.cn0), settings.fixed_variance)
    if settings.noise == "cn0":
        return cn0_variance_m2(sky.cn0, settings.alpha)
    least = [settings.sigma * (_GLONASS_NOISE if name[0] == "R" else 1.0) for name in sky.names]
    return np.asarray((10.0 ** (weakness_db / _TENFOLD_DB) * least) ** 2)


def component_weights(nlos_log_odds: Array) -> Array:
    """(J, N, K), the direct component first."""
    return kernels.shares_of(_LOG_ODDS + _PER_NLOS * nlos_log_odds)


def independent_shares(
    sky: Sky, seconds: float, distance_m: float, weakness_db: Array, settings: RangeSettings
) -> Array:
    """(K,), how much of an independent sample each range is, this long and far after the last.

    A weak signal's error is mostly multipath, which lasts as long as its reflector is in view.
    Without Doppler only the ranges show a turn, and an error that lasts does not hide it.
    """
    if not settings.repeat_time:
        return np.ones(len(weakness_db))
    repeat_s = settings.repeat_time * 10.0 ** (weakness_db / _TENFOLD_REPEAT_DB)
    shares = seconds / repeat_s + distance_m / settings.repeat_length
    return np.asarray(np.minimum(shares * (1.0 if sky.has_rates else _WITHOUT_DOPPLER), 1.0))


def predicted_ranges(means: Array, sky: Sky, jacobian: Array) -> Array:
    """(N, K), the paper's equation 8."""
    clocks = means[:, BIAS:].dot(jacobian[:, BIAS:].T)
    return np.asarray(sky.distances_from(means[:, POSITION]) + clocks)


class Outcome(NamedTuple):
    mixture: Mixture
    noise: Noise
    verdict: MeasurementFit
    steps: dict[int, Array]
    """By state, for each mixand."""


class RangeUpdate(NamedTuple):
    """One epoch's ranges, ready to update any mixture."""

    sky: Sky
    history: SignalHistory
    jacobian: Array
    slots: Array
    nominal: Array
    scale: float
    shares: Array
    seconds: float
    settings: RangeSettings
    disagreement: "Array | float" = 0.0
    """(K,): how much likelier than usual it is that a satellite's bands disagree."""

    def residuals(self, mixture: Mixture) -> Array:
        return np.asarray(
            self.sky.ranges - predicted_ranges(mixture.means, self.sky, self.jacobian)
        )

    def noise(self, mixture: Mixture) -> tuple[Noise, Array]:
        """One direct component, reflected ones that only lengthen, and outliers.

        Also the chance (N, K) of a direct signal if its own past fit is left aside.
        """
        if self.settings.noise != "mixture":
            certain = np.ones((1, 1, len(self.nominal)))
            return Noise(certain, 0.0 * certain, self.nominal * certain), certain[0]
        plain, log_odds = self.history.range_log_odds(
            self.sky, mixture.memory.take(self.slots, 1), self.scale, self.disagreement
        )
        variances = self.scale**2 * self.nominal + (_PER_JITTER * self.history.jitter_m) ** 2
        noise = Noise(component_weights(log_odds), _MEANS_M, variances + _SIGMAS_M * _SIGMAS_M)
        return noise, component_weights(plain)[0]

    def apply(self, mixture: Mixture) -> Outcome:
        noise, expected = self.noise(mixture)
        view, residuals, steps = self._following_steps(mixture, noise)
        if self.settings.noise != "mixture":
            posterior = gaussian_update(view.mixture, residuals, self.jacobian, self.nominal)
            verdict = MeasurementFit(np.ones(residuals.shape), residuals, view.spreads)
            return Outcome(posterior, noise, verdict, steps)
        posterior, verdict = mixture_update(view, residuals, noise, self.shares)
        fits = verdict.direct - expected
        posterior = with_fits(posterior, self.slots, RANGE_FIT, fits, self.history.gain)
        return Outcome(posterior, noise, verdict, steps)

    def _following_steps(
        self, mixture: Mixture, noise: Noise
    ) -> tuple[Projection, Array, dict[int, Array]]:
        """Let the clock step, and then each constellation's offset, where that is likely."""
        residuals = self.residuals(mixture)
        view, taken = Projection(mixture, None, self.jacobian), {}
        offsets = offset_states(mixture.extras).values()
        states = [BIAS, *offsets] if self.settings.noise == "mixture" else [BIAS]
        least = 0.0 if self.settings.noise == "mixture" else _LEAST_GAUSSIAN_STEP_M
        groups = self.jacobian.take(states, 1)
        suspect = clock.misfits(view, residuals, noise, groups).T.tolist()
        for group, state in enumerate(states):
            if not any(suspect[group]):
                continue
            chance = _CLOCK_LOG_CHANCE if state == BIAS else offset_step_log_chance(mixture, state)
            columns = np.flatnonzero(groups[:, group])
            steps, logs = clock.shared_steps(view, residuals, noise, columns, chance, least)
            if steps.any():
                taken[state], residuals = steps, residuals - steps[:, None] * groups[:, group]
                mixture = clock.stepped(mixture, state, steps, logs, _STEP_SIGMA_M)
                if state == BIAS and not self.sky.has_rates:
                    mixture = clock.with_drift_widened(mixture, steps, self.seconds)
                view = Projection(mixture, None, self.jacobian)
        return view, residuals, taken
