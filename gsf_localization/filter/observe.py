"""One epoch's update: Doppler first, since it helps to judge the ranges, and then the ranges."""

from typing import NamedTuple

import numpy as np

from gsf_localization.estimate import Signals
from gsf_localization.filter import clock, watchdog
from gsf_localization.filter.doppler import doppler_model, doppler_noise, rate_design
from gsf_localization.filter.motion import Step
from gsf_localization.filter.quality import SignalHistory
from gsf_localization.filter.ranges import gaussian_variances_m2, range_model, range_noise
from gsf_localization.filter.sky import Sky
from gsf_localization.filter.state import SPEED, Mixture
from gsf_localization.filter.update import gaussian_update, mixture_update
from gsf_localization.settings import RangeSettings, Settings

_DOPPLER_REPEAT_S = 0.1
_FREE_DOPPLER_M_S = 0.1
"""Without odometry, the antenna need not move along its heading."""
_NODOP = 1.0


class Outcome(NamedTuple):
    mixture: Mixture
    signals: Signals
    suspicious: bool
    """Whether the epoch fits so badly that the track may be lost."""
    events: tuple[str, ...]


def news_share(seconds: float, distance_m: float, settings: RangeSettings) -> float:
    """How much of an independent sample an epoch is, this long and far after the last."""
    if not settings.repeat_time:
        return 1.0
    return min(seconds / settings.repeat_time + distance_m / settings.repeat_length, 1.0)


def _observe_rates(
    mixture: Mixture, sky: Sky, history: SignalHistory, seconds: float, step: Step, settings: Settings
) -> tuple[Mixture, bool]:
    rows = np.flatnonzero(np.isfinite(sky.rates))
    if not len(rows):
        return mixture, False
    motion, jacobians = doppler_model(mixture.means, settings)
    design = rate_design(sky.directions[rows])
    residuals = sky.rates[rows] - motion @ design.T
    mixture, drift_step = clock.follow_drift_step(mixture, mixture.weights @ residuals)
    sigma = settings.ranges.doppler_sigma + (0.0 if step.has_speed else _FREE_DOPPLER_M_S)
    speed = float(mixture.weights @ np.abs(mixture.means[:, SPEED]))
    noise = doppler_noise(history.weakness_db[rows], history.rate_doubt()[rows], speed, sigma)
    share = min(seconds / _DOPPLER_REPEAT_S, 1.0)
    mixture, direct = mixture_update(mixture, residuals - drift_step, design, jacobians, noise, share)
    suspicious = watchdog.too_few_direct(noise.weights[0], direct)
    if not suspicious:  # otherwise the track is to blame, not the signals
        history.saw_rates(rows, direct)
    return mixture, suspicious


def observe_epoch(
    mixture: Mixture,
    sky: Sky,
    history: SignalHistory,
    since: tuple[float, float],
    step: Step,
    settings: Settings,
) -> Outcome:
    """``since`` is the time and the distance from the last epoch. Mixands keep their order."""
    suspicious = False
    if settings.ranges.doppler:
        mixture, suspicious = _observe_rates(mixture, sky, history, since[0], step, settings)
    predicted, jacobian = range_model(mixture, sky)
    residuals = sky.ranges - predicted
    mixture, bias_step = clock.follow_bias_step(mixture, mixture.weights @ residuals)
    residuals -= bias_step
    typical = mixture.weights @ residuals
    doubt = history.range_doubt(sky, typical)
    if settings.ranges.noise == "mixture":
        noise = range_noise(sky, history.weakness_db, doubt, settings.ranges)
        share = news_share(*since, settings.ranges)
        if not np.isfinite(sky.rates).any(): share = min(share * _NODOP, 1.0)
        columns = np.flatnonzero(jacobian.any(axis=0))
        if len(columns) < len(jacobian):
            design, jacobian = jacobian[:, columns], np.eye(jacobian.shape[1])[columns]
        else:
            design = np.eye(len(jacobian))
        mixture, direct = mixture_update(mixture, residuals, design, jacobian, noise, share)
        suspicious |= watchdog.too_few_direct(noise.weights[0], direct)
        suspicious |= watchdog.too_short(typical, noise.weights[0], direct)
    else:
        variances = gaussian_variances_m2(sky.cn0, settings.ranges)
        mixture = gaussian_update(mixture, residuals, jacobian, variances)
        direct = np.ones(len(typical))
    events = (f"the receiver clock stepped by {bias_step:.0f} m",) if bias_step else ()
    signals = Signals(sky.names, sky.directions, sky.cn0, typical, 1.0 - direct)
    return Outcome(mixture, signals, suspicious, events)
