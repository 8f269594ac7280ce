"""Range rates: what the state predicts, their heavy-tailed noise, and their update."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.adaptation import NoiseScale
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import Noise, Projection, mixture_update
from gsf_localization.measurements import Array
from gsf_localization.models.antenna import antenna_velocity
from gsf_localization.models.satellites import clock
from gsf_localization.models.satellites.ranges import RangeUpdate
from gsf_localization.models.satellites.signals import RATE_FIT, direct_chance, with_fits
from gsf_localization.models.satellites.sky import Sky
from gsf_localization.models.state import (
    DOPPLER_DELAY,
    DRIFT,
    POSITION,
    SLOPE,
    SPEED,
)
from gsf_localization.settings import Settings

_TENFOLD_DB = 30.0
"""A range rate's noise grows tenfold over this loss of strength. Chosen on the real drives."""
_PER_SPEED = np.array([0.018, 0.08, 0.6])[:, None, None]
"""A reflection arrives from another direction, so its error is a share of the vehicle's speed."""
_FLOORS_M_S = np.array([0.0, 0.2, 1.5])[:, None, None]
"""What each component adds at rest, where passing traffic reflects."""
_REFLECTED_SHARES = np.array([0.0, 0.6, 0.4])[:, None, None]
"""How the reflected signals divide between the two wider components. Chosen on the real drives."""
_REPEAT_S, _TENFOLD_REPEAT_DB = 0.2, 9.0
"""How long a strong signal's error lasts; it lasts longer for a weak or noisy one."""
_STEP_LOG_CHANCE = -7.0
"""That the clock's drift steps at an epoch: one in a thousand."""
_STEP_SIGMA_M_S = 20.0
"""After a step it is this uncertain, so that the same rates may be used again."""
_LEAST_STEP_M_S = 2.0
"""A smaller step could be the vehicle's own change of speed."""
_FASTEST_M_S = 60.0
"""Of the rates' spread that the vehicle itself may cause. The satellites cause ten times that."""
_VERDICT_LIMIT = 8.0
"""The log odds between the three verdicts stay within this, so that a few epochs can overturn
one."""
_SURELY_SOUND, _VERDICT_INTERVAL_S = (0.0, -_VERDICT_LIMIT, -_VERDICT_LIMIT), 0.95
"""A converter does not change its sign in mid-drive, so such rates are judged once a second."""


def doppler_model(means: Array, accelerations: Array, settings: Settings) -> tuple[Array, Array]:
    """The antenna's velocity and the clock's drift (N, 4), and their Jacobians (N, 4, n).

    ``accelerations`` (N,) are complex, forwards and to the left, as far as odometry tells them.
    """
    place = complex(settings.antenna.x, settings.antenna.y)
    velocity, flat = antenna_velocity(means, place, accelerations, DOPPLER_DELAY)
    jacobians = np.zeros((len(means), 4, means.shape[1]))
    jacobians[:, 0], jacobians[:, 1] = flat.real, flat.imag
    jacobians[:, 2, SPEED], jacobians[:, 2, SLOPE] = means[:, SLOPE], means[:, SPEED]
    jacobians[:, 3, DRIFT] = 1.0
    climb = means[:, SPEED] * means[:, SLOPE]
    return np.array((velocity.real, velocity.imag, climb, means[:, DRIFT])).T, jacobians


def doppler_noise(variances: Array, log_odds: Array, speeds_m_s: Array) -> Noise:
    """For K ``variances`` of the receiver, (N, K) odds of a reflection, and N speeds."""
    direct = direct_chance(np.minimum(np.maximum(log_odds, -3.5), 6.0))
    weights = _REFLECTED_SHARES * (1.0 - direct)
    weights[0] = direct
    bends = _FLOORS_M_S + _PER_SPEED * np.abs(speeds_m_s)[:, None]
    return Noise(weights, np.zeros((1, 1, 1)), variances + bends * bends)


class Doppler(NamedTuple):
    """What has been learnt of this receiver's range rates."""

    scale: NoiseScale = NoiseScale()
    log_odds: tuple[float, ...] = (0.0, -3.0, -5.0)
    """That they are sound, reversed by a converter, or no range rates at all."""
    judged_at: float = -math.inf

    @property
    def verdict(self) -> int:
        return self.log_odds.index(max(self.log_odds))

    def judged(self, sky: Sky, antenna: Array, time: float) -> tuple["Doppler", Sky]:
        """The rates with the right sign, or none.

        Less the satellites' own motion, sound rates agree to within the vehicle's speed. That
        needs no track, and any place within a hundred kilometres will do.
        """
        if self.log_odds == _SURELY_SOUND and time - self.judged_at < _VERDICT_INTERVAL_S:
            return self, sky
        both = zip(sky.rates.tolist(), sky.rates_from(antenna[None])[0].tolist(), strict=True)
        judged, pairs = self, [pair for pair in both if math.isfinite(pair[0])][:7]
        if len(pairs) >= 3:
            fits = []
            for sign in (1.0, -1.0):
                rest = sorted((sign * rate - own) / _FASTEST_M_S for rate, own in pairs)
                fits.append(-sum(math.log1p((one - rest[len(rest) // 2]) ** 2) for one in rest))
            fits.append(-1.2 * (len(pairs) - 1))
            logs = [old + new for old, new in zip(self.log_odds, fits, strict=True)]
            judged = self._replace(
                log_odds=tuple(max(one - max(logs), -_VERDICT_LIMIT) for one in logs),
                judged_at=time,
            )
        factor = (1.0, -1.0, math.nan)[judged.verdict]
        return judged, sky if factor == 1.0 else replace(sky, rates=factor * sky.rates)

    def observe(
        self, mixture: Mixture, epoch: RangeUpdate, accelerations: Array, settings: Settings
    ) -> tuple["Doppler", Mixture]:
        sky, history, slots, seconds = epoch.sky, epoch.history, epoch.slots, epoch.seconds
        rows = np.isfinite(sky.rates).nonzero()[0]
        if not len(rows):
            return self, mixture
        motion, jacobians = doppler_model(mixture.means, accelerations, settings)
        design = np.ones((len(rows), 4))  # the drift, less the velocity towards the satellite
        design[:, :3] = -sky.directions.take(rows, 0)
        own = sky.rates_from(mixture.means[:, POSITION])
        residuals = (sky.rates - own).take(rows, 1) - motion.dot(design.T)
        weakness_db = history.weakness_db[rows]
        nominal = (settings.ranges.doppler_sigma * 10.0 ** (weakness_db / _TENFOLD_DB)) ** 2
        plain, log_odds = history.rate_log_odds(mixture.memory.take(slots, 1))
        scale = self.scale.value if settings.ranges.adapt else 1.0
        noise = doppler_noise(scale**2 * nominal, log_odds.take(rows, 1), mixture.means[:, SPEED])
        view = Projection(mixture, design, jacobians)
        if all(clock.misfits(view, residuals, noise, design[:, 3:])[:, 0].tolist()):
            every = np.arange(len(rows))
            steps, logs = clock.shared_steps(
                view, residuals, noise, every, _STEP_LOG_CHANCE, _LEAST_STEP_M_S
            )
            mixture = clock.stepped(mixture, DRIFT, steps, logs, _STEP_SIGMA_M_S)
            view, residuals = Projection(mixture, design, jacobians), residuals - steps[:, None]
        repeat_s = _REPEAT_S * max(scale, 1.0) * 10.0 ** (weakness_db / _TENFOLD_REPEAT_DB)
        shares = np.minimum(seconds / repeat_s, 1.0)
        mixture, verdict = mixture_update(view, residuals, noise, shares)
        fits = verdict.direct - direct_chance(plain[rows])
        best = int((mixture.log_weights - view.mixture.log_weights).argmax())
        mixture = with_fits(mixture, slots[rows], RATE_FIT, fits, history.gain)
        if not settings.ranges.adapt:
            return self, mixture
        learnt = self.scale.learnt(verdict, best, noise, nominal, shares, seconds)
        return self._replace(scale=learnt), mixture
