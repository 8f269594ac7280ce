"""The peer on fixes: an EKF of place and heading that believes all it is told."""

import numpy as np

from gsf_localization import Odometry

_SLIP_M, _TURN_RAD, _UNSTATED_M = 0.15, 0.1, 2.0
"""The first two are per root second."""


def plain_ekf(measurements, local, heading):
    """East and north after each measurement, by its time. It is given the first heading."""
    state, covariance = np.array([0.0, 0.0, heading]), np.diag([1e8, 1e8, 0.01])
    time, velocity, rate, places = None, 0j, 0.0, {}
    for one in measurements:
        dt, time = 0.0 if time is None else one.time - time, one.time
        shift = velocity * dt * np.exp(1j * state[2])
        state += shift.real, shift.imag, rate * dt
        jacobian = np.array([[1.0, 0.0, -shift.imag], [0.0, 1.0, shift.real], [0.0, 0.0, 1.0]])
        covariance = jacobian @ covariance @ jacobian.T
        covariance += dt * np.diag([_SLIP_M**2, _SLIP_M**2, _TURN_RAD**2])
        if isinstance(one, Odometry):
            if one.speed is not None:
                velocity, rate = complex(one.speed, one.lateral_speed or 0.0), one.yaw_rate or 0.0
                places[round(time, 3)] = complex(*state[:2])
            continue
        spread = covariance[:2, :2] + (one.sigma or _UNSTATED_M) ** 2 * np.eye(2)
        gain, place = covariance[:, :2] @ np.linalg.inv(spread), local(one)
        state += gain @ ((place.real, place.imag) - state[:2])
        covariance -= gain @ covariance[:2]
        places[round(time, 3)] = complex(*state[:2])
    return places
