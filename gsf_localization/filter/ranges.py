"""Pseudoranges: what the state predicts, their noise, and their slow errors."""

import math
from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.sky import Sky
from gsf_localization.filter.state import BIAS, CORE, POSITION, Mixture, diagonals
from gsf_localization.filter.update import Noise
from gsf_localization.measurements import Array
from gsf_localization.settings import RangeSettings, Settings

_SYSTEM_OFFSET_SIGMA_M = 10.0
_SYSTEM_OFFSET_TIME_S = 1e5
_GLONASS_BIAS_M = 3.5
"""A receiver delays each GLONASS channel differently."""
_BIAS_WITHOUT_DOPPLER = 1.6
"""Short reflections show in the Doppler; without it, they pass as slow errors."""
_GLONASS_NOISE = 2.0
"""Its code has half the chip rate of GPS."""
_TENFOLD_DB = 25.0
_PER_JITTER = 0.7
_MEANS_M, _SIGMAS_M, _LOG_ODDS, _PER_DOUBT = np.array(
    [
        [0.0, 0.0, 0.0, 0.0],  # direct
        [9.0, 6.0, -0.8, 0.7],  # bent round an edge, or reflected nearby
        [27.0, 14.0, -1.2, 1.0],  # reflected across the street
        [70.0, 40.0, -2.2, 1.25],  # reflected far away, or twice
        [0.0, 10.0, -5.0, 0.0],  # stray, to either side
    ]
).T[:, :, None]


def cn0_variance_m2(cn0_dbhz: Array, alpha: float) -> Array:
    """Pseudorange variance from signal strength: alpha * 10^(-C/N0 / 10) (paper, section 2.2)."""
    return np.asarray(alpha * 10.0 ** (-cn0_dbhz / 10.0))


def gaussian_variances_m2(cn0_dbhz: Array, settings: RangeSettings) -> Array:
    if settings.noise == "fixed":
        return np.full(len(cn0_dbhz), settings.fixed_variance)
    return cn0_variance_m2(cn0_dbhz, settings.alpha)


def component_weights(doubt: Array) -> Array:
    """(J, K), the direct component first."""
    odds = np.exp(_LOG_ODDS + _PER_DOUBT * doubt)
    return np.asarray(odds / odds.sum(axis=0))


def range_noise(
    sky: Sky, weakness_db: Array, jitter_m: Array, doubt: Array, settings: RangeSettings
) -> Noise:
    """One direct component, three reflected ones that only lengthen, and a stray one."""
    least = [settings.sigma * (_GLONASS_NOISE if name[0] == "R" else 1.0) for name in sky.names]
    sigmas = np.hypot(10.0 ** (weakness_db / _TENFOLD_DB) * least, _PER_JITTER * jitter_m)
    return Noise(component_weights(doubt), _MEANS_M, sigmas * sigmas + _SIGMAS_M * _SIGMAS_M)


def _clock_of(satellite: str) -> str:
    """QZSS and SBAS send GPS's signal in GPS's time."""
    return "G" if satellite[0] in "JS" else satellite[0]


def range_model(mixture: Mixture, sky: Sky) -> tuple[Array, Array]:
    """Predicted ranges (N, K), the paper's equation 8, and their Jacobian (K, n).

    Satellites are so far away that all mixands share one Jacobian.
    """
    jacobian = np.zeros((len(sky.names), mixture.means.shape[1]))
    jacobian[:, BIAS] = 1.0
    columns = {name: CORE + index for index, name in enumerate(mixture.extras)}
    for row, name in enumerate(sky.names):
        for key in (name, _clock_of(name)):
            if key in columns:
                jacobian[row, columns[key]] = 1.0
    lines = sky.positions - mixture.means[:, None, POSITION]
    predicted = np.sqrt(np.einsum("nki,nki->nk", lines, lines)) + mixture.means @ jacobian.T
    jacobian[:, POSITION] = -sky.directions
    return predicted, jacobian


def slow_error_sigmas_m(satellites: list[str], sky: Sky, settings: Settings) -> dict[str, float]:
    """The extra states for these satellites: constellation offsets, then their own errors."""
    systems = sorted(set(map(_clock_of, satellites))) if settings.clock.system_offsets else []
    sigmas = dict.fromkeys(systems, _SYSTEM_OFFSET_SIGMA_M)
    has_doppler = settings.ranges.doppler and sky.has_rates
    if sigma := settings.ranges.bias_sigma * (1.0 if has_doppler else _BIAS_WITHOUT_DOPPLER):
        sigmas |= {name: _GLONASS_BIAS_M if name[0] == "R" else sigma for name in satellites}
    return sigmas


def age_slow_errors(
    mixture: Mixture, sigmas_m: Mapping[str, float], seconds: float, settings: RangeSettings
) -> Mixture:
    """Keep the states of ``sigmas_m``. Each is a Gauss-Markov process:

    b <- k b + sqrt(1 - k^2) sigma w, with k = exp(-dt / T).
    """
    extras, sigmas = tuple(sigmas_m), np.array(list(sigmas_m.values()))
    if extras != mixture.extras:
        mixture = mixture.with_extras(extras, sigmas)
    kept = math.exp(-seconds / settings.bias_time), math.exp(-seconds / _SYSTEM_OFFSET_TIME_S)
    keep = np.array([1.0] * CORE + [kept[len(name) == 1] for name in extras])
    covariances = mixture.covariances * (keep[:, None] * keep)
    diagonals(covariances)[:, CORE:] += (1.0 - keep[CORE:] ** 2) * sigmas**2
    return mixture.holding(mixture.log_weights, mixture.means * keep, covariances)
