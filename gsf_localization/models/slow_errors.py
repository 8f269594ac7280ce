"""What the corrections leave in the ranges for minutes: the extra states, and their sizes.

No averaging removes these errors, so they are what keeps the ellipse from shrinking to nothing.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, relaxed
from gsf_localization.measurements import Array
from gsf_localization.models.sky import Sky, system_of
from gsf_localization.models.state import BIAS, CORE, POSITION
from gsf_localization.settings import Settings

_OFFSET_SIGMA_M, _OFFSET_TIME_S = 10.0, 1e5
"""Of most receivers. Any other offset is taken as a step when its constellation first appears."""
_OFFSET_STEP_LOG_CHANCE = -10.0
_IONOSPHERE_TIME_S = 3600.0
_SHELL_RATIO = 6371.0 / (6371.0 + 350.0)
_SLOPE_PER_RAD, _SHIFT_SHARE = 2.2, 0.45
"""The ionosphere's error tilts across the sky. Most of the tilt acts exactly as a shift of the
antenna, so that no number of satellites can see it."""
_GLONASS_M = 2.5
"""A receiver delays each GLONASS channel differently."""
_BEIDOU_M = 1.8
"""The second generation and the geostationary satellites have poorer orbits and clocks."""
_WITHOUT_DOPPLER = 2.0
"""Short reflections show in the Doppler; without it, they pass as slow errors."""
_MODEL_ERROR = 0.45
"""The broadcast model removes about half of the ionosphere's delay."""


class Offset(NamedTuple):
    """The receiver's delay of one constellation."""

    system: str


class Ionosphere(NamedTuple):
    """The error of the vertical delay (0), and its slope to the east (1) and north (2)."""

    term: int


class SlowError(NamedTuple):
    """What is left in one satellite's range: orbit, clock, signal shape and lasting multipath."""

    satellite: str


def _further_m(satellite: str) -> float:
    is_old_or_stationary = not 19 <= int(satellite[1:]) < 59
    return {"R": _GLONASS_M, "C": _BEIDOU_M * is_old_or_stationary}.get(satellite[0], 0.0)


def _slants(directions: Array) -> Array:
    """(K,), the path through a thin shell at the ionosphere's height, over the vertical one."""
    return np.asarray((1.0 - _SHELL_RATIO**2 * (1.0 - directions[:, 2] ** 2)) ** -0.5)


@lru_cache(maxsize=8)
def _layout(
    satellites: tuple[str, ...],
    systems: frozenset[str],
    factor: float,
    ionosphere_m: float,
    settings: Settings,
) -> tuple[tuple[Hashable, ...], Array, Array]:
    """The states, their sigmas, and how long they last."""
    ranges, states = settings.ranges, dict[Hashable, tuple[float, float]]()
    if settings.clock.system_offsets:
        states |= {Offset(system): (_OFFSET_SIGMA_M, _OFFSET_TIME_S) for system in sorted(systems)}
    if ranges.ionosphere_sigma:
        states |= {Ionosphere(term): (ionosphere_m, _IONOSPHERE_TIME_S) for term in range(3)}
    sigma = ranges.bias_sigma
    if sigma or ranges.doppler or ranges.noise == "mixture":  # the last two need their memory
        for name in satellites:
            own = factor * math.hypot(sigma, _further_m(name)) if sigma else 0.0
            states[SlowError(name)] = own, ranges.bias_time
    sigmas, times = np.array(list(states.values())).reshape(-1, 2).T
    return tuple(states), sigmas, times


def aged(
    mixture: Mixture,
    satellites: list[str],
    sky: Sky,
    seconds: float,
    scale: float,
    settings: Settings,
) -> Mixture:
    """With the states for these satellites, as Gauss-Markov processes ``seconds`` older.

    A receiver whose ranges are ``scale`` times noisier lets more lasting multipath in too.
    """
    systems = set(map(system_of, satellites))
    if settings.filter.recovery:  # an offset outlasts a tunnel
        systems |= set(offset_states(mixture.extras))
    vertical_m = float((sky.ionosphere / _slants(sky.directions)).mean())
    factor = (1.0 if sky.has_rates else _WITHOUT_DOPPLER) * round(max(scale, 1.0) ** 0.5, 1)
    least_m = settings.ranges.ionosphere_sigma
    ionosphere_m = max(least_m, round(_MODEL_ERROR * vertical_m, 1))
    extras, sigmas, times = _layout(
        tuple(satellites), frozenset(systems), factor, ionosphere_m, settings
    )
    if extras != mixture.extras:
        mixture = mixture.with_extras(extras, sigmas)
    return relaxed(mixture, np.exp(-seconds / times), sigmas)


def _ionosphere_terms(directions: Array, slants: Array) -> Array:
    """(K, 3): each signal's share of the vertical delay, and of its slope."""
    flat = np.hypot(directions[:, 0], directions[:, 1]).clip(1e-9, 1.0)
    pierces_at_rad = np.arcsin(flat) - np.arcsin(_SHELL_RATIO * flat)
    tilts = _SHIFT_SHARE + _SLOPE_PER_RAD * slants * pierces_at_rad / flat
    return np.column_stack((slants, directions[:, :2] * tilts[:, None]))


@lru_cache(maxsize=8)
def _columns(extras: tuple[Hashable, ...]) -> tuple[dict[str, int], dict[str, int], list[int]]:
    columns = list(enumerate(extras, CORE))
    return (
        {name.satellite: at for at, name in columns if isinstance(name, SlowError)},
        {name.system: at for at, name in columns if isinstance(name, Offset)},
        [at for at, name in columns if isinstance(name, Ionosphere)],
    )


def offset_states(extras: tuple[Hashable, ...]) -> dict[str, int]:
    return _columns(extras)[1]


def offset_step_log_chance(mixture: Mixture, state: int) -> Array:
    """(N,). Until a constellation has been seen, its offset may be anything."""
    is_known = mixture.covariances[:, state, state] < 0.99 * _OFFSET_SIGMA_M**2
    return np.asarray(is_known * _OFFSET_STEP_LOG_CHANCE)


def range_jacobian(sky: Sky, extras: tuple[Hashable, ...]) -> tuple[Array, Array]:
    """The Jacobian (K, n), and the place (K,) of each signal's slow error among the extras."""
    own, offsets, ionosphere = _columns(extras)
    jacobian, rows = np.zeros((len(sky.names), CORE + len(extras))), np.arange(len(sky.names))
    jacobian[:, POSITION], jacobian[:, BIAS] = -sky.directions, 1.0
    slots = np.array([own.get(name, BIAS) for name in sky.names])
    slants = _slants(sky.directions)
    jacobian[rows, slots] = slants if own else 1.0
    if offsets:
        jacobian[rows, [offsets[system_of(name)] for name in sky.names]] = 1.0
    if ionosphere:
        jacobian[:, ionosphere] = _ionosphere_terms(sky.directions, slants)
    return jacobian, slots - CORE
