"""A receiver's own positions, for a vehicle that has no ranges.

The receiver's filter makes their errors smooth and lasting, and what it says of their size is often
too little. So even an RTK fix counts here as an ordinary one; ``own_rtk`` takes it at its word.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import Noise, Projection, mixture_update
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.extra_states import States, aged
from gsf_localization.models.integrity import beliefs, gnss_only
from gsf_localization.models.state import CORE, GROUND, HEADING, POSITION, SPEED, TURN_RATE
from gsf_localization.settings import FixSettings

_TIMES_S, _SHARES = (60.0, 3000.0), (0.35, 0.65)
"""A street's reflections; the air, and what the receiver's filter remembers."""
_AT_REST, _CRAWL_M_S, _S_PER_RAD = 0.03, 1.0, 20.0
"""The errors change as the vehicle drives, and most as it turns into another street."""
_TOP_MEMORY_S = 300.0
_AXES = np.array([1.0, 1.0, 2.0])
_DELAY_S = 0.3
_WHITE_SHARE, _REPEAT_S = 0.03, 0.2
_WEIGHTS = np.array([0.94, 0.05, 0.01])[:, None, None]
_JUMPS_M = np.array([0.0, 5.0, 50.0])[:, None, None]
_MEMORY_S, _LARGEST_M = 30.0, 100.0


class FixError(NamedTuple):
    lasting_s: float
    axis: int


class FixDelay(NamedTuple):
    """The receiver's filter lags, and drivers stamp a fix as it arrives."""


class Fixes(NamedTuple):
    """What has been learnt of them."""

    time: float = -math.inf
    square: float = 0.0
    """The recent mean square of the error that the odometry has shown them to have."""
    top_m_s: float = 0.0
    """The vehicle's recent top speed, so that a slow robot counts as driving too."""
    states: States = {}  # noqa: RUF012

    def observe(
        self, prior: Mixture, fix: Fix, place: Array, moved_m: float, own: FixSettings
    ) -> tuple["Fixes", Mixture]:
        """``place`` is the fix in the plane; its height is NaN if the fix has none."""
        seconds = min(fix.time - self.time, 1e4)
        sigmas = max(own.sigma, fix.sigma, math.sqrt(self.square)) * _AXES
        states: States = {
            FixError(lasting_s, axis): (sigma * math.sqrt(share), lasting_s)
            for lasting_s, share in zip(_TIMES_S, _SHARES, strict=True)
            for axis, sigma in enumerate(sigmas.tolist())
        }
        states[FixDelay()] = _DELAY_S, math.inf
        turned = abs(prior.mean[TURN_RATE]) * min(seconds, 1.0)
        top_m_s = max(
            self.top_m_s * math.exp(-seconds / _TOP_MEMORY_S), abs(prior.mean[SPEED]), _CRAWL_M_S
        )
        age_s = _AT_REST * seconds + moved_m / top_m_s + _S_PER_RAD * turned
        prior, axes = aged(prior, states, age_s), np.isfinite(place)
        jacobian = np.zeros((3, prior.means.shape[1]))
        jacobian[:, POSITION], jacobian[:, CORE:-1] = np.eye(3), np.tile(np.eye(3), len(_TIMES_S))
        velocity = prior.weights @ (prior.means[:, SPEED] * np.exp(1j * prior.means[:, HEADING]))
        jacobian[GROUND, -1] = -velocity.real, -velocity.imag
        jacobian, place = jacobian[axes], place[axes]
        noise = Noise(
            _WEIGHTS, np.zeros((1, 1, 1)), (_WHITE_SHARE * sigmas[axes]) ** 2 + _JUMPS_M**2
        )
        view = Projection(prior, np.eye(len(place)), jacobian)
        residuals = place - prior.means @ jacobian.T
        posterior, verdict = mixture_update(view, residuals, noise, min(age_s / _REPEAT_S, 1.0))
        direct = 3.0 * verdict.direct.min(axis=1)
        if (row := gnss_only.row_of(prior)) is not None and direct[row] < 1.5:
            posterior, direct[row] = _followed(posterior, row, place, sigmas), 3.0
        posterior, _ = beliefs.weigh(prior, prior, posterior, direct, seconds)
        errors = posterior.means[posterior.leader, CORE:-1].reshape(-1, 3).sum(axis=0)[GROUND]
        seen = min(float(errors @ errors), _LARGEST_M**2)
        square = self.square + (seen - self.square) * min(seconds / _MEMORY_S, 1.0)
        return Fixes(fix.time, square, top_m_s, states), posterior


def _followed(mixture: Mixture, row: int, place: Array, sigmas: Array) -> Mixture:
    """With the GNSS-only mixand at a fix that has jumped."""
    there = dict(enumerate(zip(place.tolist(), (2.0 * sigmas).tolist(), strict=False)))
    moved = mixture.take([row]).with_states_reset(there)
    moved.means[:, CORE:-1] = 0.0
    rows = np.arange(len(mixture))
    rows[row] = len(mixture)
    return mixture.joined(moved).take(rows)
