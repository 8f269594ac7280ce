"""Range rates: what the state predicts, and their heavy-tailed noise."""

import numpy as np

from gsf_localization.filter.state import DRIFT, HEADING, SLOPE, SPEED, TURN_RATE
from gsf_localization.filter.update import Noise
from gsf_localization.measurements import Array
from gsf_localization.settings import Settings

_TENFOLD_DB = 30.0
_PER_SPEED = np.array([[0.01], [0.08], [0.6]])
"""A reflection arrives from another direction, so its error is a share of the vehicle's speed."""
_FLOORS_M_S = np.array([[0.0], [0.2], [1.5]])
_BENT_SHARES = np.array([[0.0], [0.6], [0.4]])


def doppler_model(means: Array, settings: Settings) -> tuple[Array, Array]:
    """The antenna's velocity and the clock's drift (N, 4), and their Jacobians (N, 4, n)."""
    lever = complex(settings.antenna.x, settings.antenna.y)
    along = np.exp(1j * means[:, HEADING])
    across = 1j * along
    velocity = means[:, SPEED] * along + lever * means[:, TURN_RATE] * across
    flat = np.zeros(means.shape, complex)
    flat[:, HEADING], flat[:, SPEED] = 1j * velocity, along
    flat[:, TURN_RATE] = lever * across
    jacobians = np.zeros((len(means), 4, means.shape[1]))
    jacobians[:, 0], jacobians[:, 1] = flat.real, flat.imag
    jacobians[:, 2, SPEED], jacobians[:, 2, SLOPE] = means[:, SLOPE], means[:, SPEED]
    jacobians[:, 3, DRIFT] = 1.0
    climb = means[:, SPEED] * means[:, SLOPE]
    return np.array((velocity.real, velocity.imag, climb, means[:, DRIFT])).T, jacobians


def rate_design(directions: Array) -> Array:
    """(K, 4): a range rate is the drift minus the velocity towards the satellite."""
    design = np.ones((len(directions), 4))
    design[:, :3] = -directions
    return design


def doppler_noise(weakness_db: Array, doubt: Array, speed_m_s: float, sigma_m_s: float) -> Noise:
    sigmas = sigma_m_s * 10.0 ** (weakness_db / _TENFOLD_DB)
    direct = 1.0 / (1.0 + np.exp(np.minimum(np.maximum(doubt, -3.5), 6.0)))
    weights = _BENT_SHARES * (1.0 - direct)
    weights[0] = direct
    variances = sigmas * sigmas + (_FLOORS_M_S + _PER_SPEED * speed_m_s) ** 2
    return Noise(weights, np.zeros((1, 1)), variances)
