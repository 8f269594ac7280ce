"""One epoch's update: Doppler first, since it helps to judge the ranges, and then the ranges."""

from typing import NamedTuple

import numpy as np

from gsf_localization.estimate import Signals
from gsf_localization.filter import clock, watchdog
from gsf_localization.filter.doppler import doppler_model, doppler_noise, rate_design
from gsf_localization.filter.odometer import held_still
from gsf_localization.filter.quality import SignalHistory
from gsf_localization.filter.ranges import (
    component_weights,
    gaussian_variances_m2,
    range_model,
    range_noise,
)
from gsf_localization.filter.reduction import reduce
from gsf_localization.filter.sky import Sky
from gsf_localization.filter.state import SPEED, Mixture
from gsf_localization.filter.update import gaussian_update, mixture_update
from gsf_localization.measurements import Array
from gsf_localization.settings import RangeSettings, Settings

_TENFOLD_REPEAT_DB = 15.0
_DOPPLER_REPEAT_S = 0.1
_FREE_DOPPLER_M_S = 0.1
"""Without odometry, the antenna need not move along its heading."""


class Outcome(NamedTuple):
    mixture: Mixture
    signals: Signals
    suspicious: bool
    """Whether the epoch fits so badly that the track may be lost."""
    events: tuple[str, ...]


def _persistence(weakness_db: "Array | float") -> "Array | float":
    """How many times longer a signal's error lasts than that of a strong one.

    A weak signal's error is mostly multipath, which lasts as long as its reflector is in view.
    """
    return 10.0 ** (weakness_db / _TENFOLD_REPEAT_DB)


def news_share(
    seconds: float, distance_m: float, settings: RangeSettings, weakness_db: "Array | float" = 0.0
) -> "Array | float":
    """How much of an independent sample a range is, this long and far after the last."""
    if not settings.repeat_time:
        return 1.0
    repeat_s = settings.repeat_time * _persistence(weakness_db)
    return np.minimum(seconds / repeat_s + distance_m / settings.repeat_length, 1.0)


class Observer(NamedTuple):
    """What both updates of an epoch need."""

    sky: Sky
    history: SignalHistory
    settings: Settings
    seconds: float
    """Since the last epoch."""
    distance_m: float
    has_speed: bool
    hold_still: bool

    def observe(self, mixture: Mixture) -> Outcome:
        """The posterior, already reduced."""
        ranges, suspicious = self.settings.ranges, False
        rows = np.flatnonzero(np.isfinite(self.sky.rates))
        has_rates = ranges.doppler and len(rows) > 0
        if has_rates:
            # Doppler tells manoeuvres apart at once, so the costlier ranges see only survivors.
            posterior, suspicious = self._rates(mixture, rows)
            mixture = reduce(self._held(mixture, posterior), self.settings.filter)
        predicted, jacobian = range_model(mixture, self.sky)
        residuals = self.sky.ranges - predicted
        typical = mixture.weights.dot(residuals)
        mixture, step = clock.follow_bias_step(mixture, typical)
        if step:
            residuals, typical = residuals - step, typical - step
        if ranges.noise == "mixture":
            posterior, direct, unfit = self._ranges(mixture, residuals, typical, jacobian)
        else:
            variances = gaussian_variances_m2(self.sky.cn0, ranges)
            posterior = gaussian_update(mixture, residuals, jacobian, variances)
            direct, unfit = np.ones(len(typical)), False
        posterior = self._held(mixture, posterior)
        return Outcome(
            posterior if has_rates else reduce(posterior, self.settings.filter),
            Signals(self.sky.names, self.sky.directions, self.sky.cn0, typical, 1.0 - direct),
            suspicious or unfit,
            (f"the receiver clock stepped by {step:.0f} m",) if step else (),
        )

    def _held(self, prior: Mixture, posterior: Mixture) -> Mixture:
        return held_still(prior, posterior) if self.hold_still else posterior

    def _rates(self, mixture: Mixture, rows: Array) -> tuple[Mixture, bool]:
        history = self.history
        motion, jacobians = doppler_model(mixture.means, self.settings)
        design = rate_design(self.sky.directions[rows])
        residuals = self.sky.rates[rows] - motion.dot(design.T)
        mixture, step = clock.follow_drift_step(mixture, mixture.weights.dot(residuals))
        sigma = self.settings.ranges.doppler_sigma + (0.0 if self.has_speed else _FREE_DOPPLER_M_S)
        speed = float(mixture.weights.dot(np.abs(mixture.means[:, SPEED])))
        weakness_db = history.weakness_db[rows]
        noise = doppler_noise(weakness_db, history.rate_doubt()[rows], speed, sigma)
        share = np.minimum(self.seconds / (_DOPPLER_REPEAT_S * _persistence(weakness_db)), 1.0)
        mixture, direct = mixture_update(mixture, residuals - step, design, jacobians, noise, share)
        suspicious = watchdog.too_few_direct(noise.weights[0], direct)
        if not suspicious:  # otherwise the track is to blame, not the signals
            history.saw_rates(rows, direct)
        return mixture, suspicious

    def _ranges(
        self, mixture: Mixture, residuals: Array, typical: Array, jacobian: Array
    ) -> tuple[Mixture, Array, bool]:
        history, settings = self.history, self.settings.ranges
        doubt = history.range_doubt(self.sky, typical)
        all_doubt = doubt + history.sticky_doubt()
        noise = range_noise(self.sky, history.weakness_db, history.jitter_m, all_doubt, settings)
        share = news_share(self.seconds, self.distance_m, settings, history.weakness_db)
        mixture, direct = mixture_update(
            mixture, residuals, np.eye(len(doubt)), jacobian, noise, share
        )
        promised = component_weights(doubt)[0]
        unfit = watchdog.too_few_direct(promised, direct) or watchdog.too_short(
            typical, promised, direct
        )
        history.saw_ranges(self.sky, (direct - promised) * (not unfit))
        return mixture, direct, unfit
