"""The antenna's velocity from GNSS alone, which the odometry is checked against."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.doppler import doppler_noise, rate_design
from gsf_localization.filter.quality import rate_doubt_of
from gsf_localization.filter.sky import Sky
from gsf_localization.filter.state import Mixture
from gsf_localization.filter.update import mixture_update
from gsf_localization.measurements import Array

_DOPPLER_SIGMA_M_S = 0.1
_RANGE_CHANGE_SIGMA_M = 1.5
_PRIOR_SIGMAS_M_S = np.array([30.0, 30.0, 0.7, 30.0])
_TYPICAL_SPEED_M_S = 8.0


class Velocity(NamedTuple):
    speed: float
    course: float
    sigma: float
    """m/s, horizontal."""


def _fit(rates: Array, directions: Array, weakness_db: Array, sigma: float) -> Velocity | None:
    if len(rates) < 5:
        return None
    prior = Mixture(np.zeros(1), np.zeros((1, 4)), np.diag(_PRIOR_SIGMAS_M_S**2)[None])
    noise = doppler_noise(weakness_db, rate_doubt_of(weakness_db), _TYPICAL_SPEED_M_S, sigma)
    centred = rates - np.sort(rates)[len(rates) // 2]
    fitted, direct = mixture_update(prior, centred[None], rate_design(directions), np.eye(4), noise)
    if direct.sum() < 4.0:
        return None
    east, north = fitted.means[0, :2]
    variance = abs(fitted.covariances[0, 0, 0] + fitted.covariances[0, 1, 1])
    return Velocity(math.hypot(east, north), math.atan2(north, east), math.sqrt(variance))


def from_doppler(sky: Sky, weakness_db: Array) -> Velocity | None:
    rows = np.isfinite(sky.rates)
    return _fit(sky.rates[rows], sky.directions[rows], weakness_db[rows], _DOPPLER_SIGMA_M_S)


def excess_ranges(sky: Sky, point: Array) -> dict[str, float]:
    """Each range minus the satellite's distance from a fixed point."""
    excess = sky.ranges - np.linalg.norm(sky.positions - point, axis=1)
    return dict(zip(sky.names, excess.tolist(), strict=True))


def from_range_changes(
    sky: Sky, weakness_db: Array, point: Array, earlier: dict[str, float], seconds: float
) -> Velocity | None:
    """The mean velocity since ``excess_ranges`` gave ``earlier`` for the same point."""
    now = excess_ranges(sky, point)
    rows = [row for row, name in enumerate(sky.names) if name in earlier]
    rates = np.array([now[sky.names[row]] - earlier[sky.names[row]] for row in rows]) / seconds
    return _fit(rates, sky.directions[rows], weakness_db[rows], _RANGE_CHANGE_SIGMA_M / seconds)
