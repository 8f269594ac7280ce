"""Pseudoranges: what the state predicts, their noise, and their slow errors."""

import math
from collections.abc import Iterable

import numpy as np

from gsf_localization.filter.sky import Sky
from gsf_localization.filter.state import BIAS, CORE, IONO, POSITION, Mixture, diagonals
from gsf_localization.filter.update import Noise
from gsf_localization.measurements import Array
from gsf_localization.settings import RangeSettings, Settings

_SYSTEM_OFFSET_SIGMA_M = 10.0
_SYSTEM_OFFSET_TIME_S = 1e5
_GLO_BIAS = 3.0
"""GLONASS has a slower code, worse orbits and a receiver delay for each channel."""
_GLONASS_WHITE = 2.0
_REFLECTED_MEANS_M = np.array([0.0, 10.0, 35.0, 90.0, 0.0])
_REFLECTED_SIGMAS_M = np.array([0.0, 7.0, 18.0, 50.0, 15.0])
_REFLECTED_SHARES = np.array([0.0, 0.35, 0.4, 0.23, 0.02])
_WEAK_DB = 37.0
_BIAS_LENGTH_M = 1000.0
_M1, _S1, _W1, _W4, _S4 = 9.0, 6.0, 0.4, 0.007, 10.0


def cn0_variance_m2(cn0_dbhz: Array, alpha: float) -> Array:
    """Pseudorange variance from signal strength: alpha * 10^(-C/N0 / 10) (paper, section 2.2)."""
    return np.asarray(alpha * 10.0 ** (-cn0_dbhz / 10.0))


def gaussian_variances_m2(cn0_dbhz: Array, settings: RangeSettings) -> Array:
    if settings.noise == "fixed":
        return np.full(len(cn0_dbhz), settings.fixed_variance)
    return cn0_variance_m2(cn0_dbhz, settings.alpha)


def range_noise(sky: Sky, weakness_db: Array, doubt: Array, settings: RangeSettings) -> Noise:
    """One direct component, three reflected ones that only lengthen, and a stray one."""
    glonass = np.array([name[0] == "R" for name in sky.names])
    sigmas = settings.sigma * 10.0 ** (weakness_db / _WEAK_DB) * np.where(glonass, _GLONASS_WHITE, 1.0)
    C = np.array([[0, 0, 0, 0], [_M1, _S1, math.log(_W1), 0.7], [27, 14, -1.2, 1.0], [70, 40, -2.2, 1.25], [0, _S4, math.log(_W4), 0]]).T[:, :, None]
    odds = np.exp(C[2] + C[3] * doubt)
    return Noise(odds / odds.sum(axis=0), C[0], sigmas * sigmas + C[1] ** 2)


def range_model(mixture: Mixture, sky: Sky) -> tuple[Array, Array]:
    """Predicted ranges (N, K), the paper's equation 8, and their Jacobian (K, n).

    Satellites are so far away that all mixands share one Jacobian.
    """
    jacobian = np.zeros((len(sky.names), mixture.means.shape[1]))
    jacobian[:, BIAS] = 1.0
    jacobian[:, IONO] = 1.0 / np.sqrt(1.0 - 0.9 * (1.0 - sky.directions[:, 2] ** 2)) - 1.0
    columns = {name: CORE + index for index, name in enumerate(mixture.extras)}
    for row, name in enumerate(sky.names):
        for key in (name, name[0]):
            if key in columns:
                jacobian[row, columns[key]] = 1.0
    lines = sky.positions - mixture.means[:, None, POSITION]
    predicted = np.sqrt(np.einsum("nki,nki->nk", lines, lines)) + mixture.means @ jacobian.T
    jacobian[:, POSITION] = -sky.directions
    return predicted, jacobian


def _extra_sigmas_m(extras: tuple[str, ...], settings: RangeSettings) -> Array:
    return np.array(
        [
            (_GLO_BIAS if name[0] == "R" else settings.bias_sigma)
            if name[1:]
            else _SYSTEM_OFFSET_SIGMA_M
            for name in extras
        ]
    )


def track_satellites(mixture: Mixture, satellites: Iterable[str], settings: Settings) -> Mixture:
    """Give the state a slow error for each satellite, and an offset for each constellation."""
    wanted = set(satellites)
    systems = {name for name in mixture.extras if not name[1:]} | {name[0] for name in wanted}
    extras = (
        *(sorted(systems) if settings.clock.system_offsets and len(systems) > 1 else ()),
        *sorted(n for n in wanted if settings.ranges.noise == 'mixture' and (_GLO_BIAS if n[0] == 'R' else settings.ranges.bias_sigma)),
    )
    if extras == mixture.extras:
        return mixture
    return mixture.with_extras(extras, _extra_sigmas_m(extras, settings.ranges))


def age_slow_errors(mixture: Mixture, seconds: float, settings: RangeSettings) -> Mixture:
    """Each is a Gauss-Markov process: b <- k b + sqrt(1 - k^2) sigma w, k = exp(-dt / T)."""
    if not mixture.extras:
        return mixture
    kept = math.exp(-seconds / settings.bias_time), math.exp(-seconds / _SYSTEM_OFFSET_TIME_S)
    keep = np.array([1.0] * CORE + [kept[len(name) == 1] for name in mixture.extras])
    covariances = mixture.covariances * (keep[:, None] * keep)
    sigmas = _extra_sigmas_m(mixture.extras, settings)
    diagonals(covariances)[:, CORE:] += (1.0 - keep[CORE:] ** 2) * sigmas**2
    return mixture.holding(mixture.log_weights, mixture.means * keep, covariances)
