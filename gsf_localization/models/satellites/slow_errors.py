"""What the corrections leave in the ranges for minutes: the extra states, and their sizes.

No averaging removes these errors, so they are what keeps the ellipse from shrinking to nothing.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.measurements import Array
from gsf_localization.models.extra_states import States
from gsf_localization.models.satellites.sky import SHELL_RATIO, Sky, system_of
from gsf_localization.models.state import BIAS, CORE, POSITION
from gsf_localization.settings import Settings

_OFFSET_SIGMA_M, _OFFSET_TIME_S = 10.0, 1e5
"""Of most receivers. Any other offset is taken as a step when its constellation first appears."""
_OFFSET_STEP_LOG_CHANCE = -10.0
"""That a known offset steps at an epoch: twenty times rarer than a step of the clock."""
IONOSPHERE_TIME_S = 3600.0
"""The broadcast model's error changes over about an hour, with the Sun."""
_SLOPE_PER_RAD, _SHIFT_SHARE = 2.2, 0.45
"""The ionosphere's error tilts across the sky. Most of the tilt acts exactly as a shift of the
antenna, so that no number of satellites can see it."""
_TROPICAL = 1.6
"""Within 30 degrees of the equator, the equatorial anomaly makes it steeper."""
_GLONASS_M = 2.5
"""A receiver delays each GLONASS channel differently."""
_BEIDOU_M, _OLD_BEIDOU_M = 1.8, 0.6
"""The geostationary orbits are hard to determine, and the second generation has poorer clocks."""
_WITHOUT_DOPPLER = 2.0
"""Short reflections show in the Doppler; without it, they pass as slow errors."""
_MODEL_ERROR = 0.45
"""The broadcast model removes about half of the ionosphere's delay."""
_NOT_AT_THE_BASE, _PER_KM, _AGEING_M_S = 0.7, 0.005, 0.004
"""What a base leaves: the share that is multipath, and more with its distance and its age."""
_SWITCH_M = 3.0
"""The common part of corrections that come or go: about the ionosphere's error."""
L1_M = 0.1903
"""The wavelength of GPS L1."""


class Offset(NamedTuple):
    """The receiver's delay of one constellation."""

    system: str


class IonosphereError(NamedTuple):
    """The error of the vertical delay (0), and its slope to the east (1) and north (2)."""

    term: int
    source: str
    """Of the corrections."""


class IonosphereBetween(NamedTuple):
    """The rover's vertical delay on L1 less the base's: one satellite's own, or what all share."""

    satellite: str = ""
    tag: str = "ionosphere"
    """Tuples of the same values are equal, whatever their class."""


class SlowError(NamedTuple):
    """What is left in one satellite's range: orbit, clock, signal shape and lasting multipath."""

    satellite: str
    source: str


def _further_m(satellite: str) -> float:
    number = int(satellite[1:])
    if satellite[0] == "C":
        return _OLD_BEIDOU_M * (number < 19) if 5 < number < 59 else _BEIDOU_M
    return _GLONASS_M * (satellite[0] == "R")


def ionosphere_error_m(sky: Sky, settings: Settings) -> float:
    """Of the vertical delay."""
    vertical_m = float(sky.ionosphere.dot(1.0 / sky.slants)) / len(sky.names)
    least_m = settings.ranges.ionosphere_sigma
    return max(least_m, round(_MODEL_ERROR * vertical_m, 1)) if least_m else 0.0


@lru_cache(maxsize=1024)
def _slow_error(
    satellite: str,
    source: str,
    base_m: float,
    sigma: float,
    beside_m: float,
    factor: float,
    lasts_s: float,
) -> tuple[SlowError, tuple[float, float]]:
    """Beside corrected ranges one without has ``beside_m`` more; a base leaves ``base_m``."""
    if source == "base":
        own_m = math.hypot(_NOT_AT_THE_BASE * sigma, _GLONASS_M * (satellite[0] == "R"), base_m)
    else:
        own_m = math.hypot(sigma, _further_m(satellite), beside_m * (not source))
    return SlowError(satellite, source), (factor * own_m * bool(sigma), lasts_s)


@lru_cache(maxsize=8)
def _sources(extras: tuple[Hashable, ...]) -> dict[str, str]:
    return {name.satellite: name.source for name in extras if isinstance(name, SlowError)}


def states_for(
    extras: tuple[Hashable, ...], recent: list[str], sky: Sky, scale: float, settings: Settings
) -> States:
    """For the satellites lately seen. One whose corrections come or go starts afresh.

    A receiver whose ranges are ``scale`` times noisier lets more lasting multipath in too.
    """
    ranges, states, systems = (
        settings.ranges,
        States(),
        set(map(system_of, {name[0] for name in recent})),
    )
    if settings.filter.recovery:  # an offset outlasts a tunnel
        systems |= set(offset_states(extras))
    if settings.clock.system_offsets:
        states |= {Offset(system): (_OFFSET_SIGMA_M, _OFFSET_TIME_S) for system in sorted(systems)}
    if ionosphere_m := ionosphere_error_m(sky, settings):
        states |= {
            IonosphereError(term, sky.source): (ionosphere_m, IONOSPHERE_TIME_S)
            for term in range(3)
        }
    if ranges.bias_sigma or ranges.doppler or ranges.noise == "mixture":  # two need the memory
        factor = (1.0 if sky.has_rates else _WITHOUT_DOPPLER) * round(max(scale, 1.0) ** 0.5, 1)
        sources = _sources(extras) | dict(zip(sky.names, sky.sources, strict=True))
        sizes = ranges.bias_sigma, ionosphere_m * bool(sky.source), factor, ranges.bias_time
        ages, far_m = dict[str, float](), 0.0
        if sky.source:
            ages = dict(zip(sky.names, np.fmax(sky.ages, 0.0).tolist(), strict=True))
            far_m = _PER_KM * (sky.baseline / 1e3 if sky.source == "base" else 0.0)
        for satellite in recent:
            base_m = (
                round(math.hypot(far_m, _AGEING_M_S * ages.get(satellite, 0.0)), 3) if ages else 0.0
            )
            name, size = _slow_error(satellite, sources.get(satellite, ""), base_m, *sizes)
            states[name] = size
    return states


def with_other_offsets(mixture: Mixture) -> Mixture:
    """Corrections that come or go move all ranges of a constellation alike."""
    changed = mixture.copy()
    diagonals(changed.covariances)[:, [BIAS, *offset_states(mixture.extras).values()]] += (
        _SWITCH_M**2
    )
    return changed


def _ionosphere_terms(sky: Sky) -> Array:
    """(K, 3): each signal's share of the vertical delay, and of its slope."""
    directions, slants = sky.directions, sky.slants
    slope = _SLOPE_PER_RAD * (_TROPICAL if abs(sky.sine_latitude) < 0.5 else 1.0)
    flat = np.hypot(directions[:, 0], directions[:, 1]) * (1.0 - 2e-9) + 1e-9
    pierces_at_rad = np.arcsin(flat) - np.arcsin(SHELL_RATIO * flat)
    tilts = _SHIFT_SHARE + slope * slants * pierces_at_rad / flat
    return np.array((slants, directions[:, 0] * tilts, directions[:, 1] * tilts)).T


@lru_cache(maxsize=8)
def _columns(
    extras: tuple[Hashable, ...],
) -> tuple[dict[str, int], dict[str, int], list[int], dict[str, int]]:
    columns = list(enumerate(extras, CORE))
    return (
        {name.satellite: at for at, name in columns if isinstance(name, SlowError)},
        {name.system: at for at, name in columns if isinstance(name, Offset)},
        [at for at, name in columns if isinstance(name, IonosphereError)],
        {name.satellite: at for at, name in columns if isinstance(name, IonosphereBetween)},
    )


def offset_states(extras: tuple[Hashable, ...]) -> dict[str, int]:
    return _columns(extras)[1]


def offset_step_log_chance(mixture: Mixture, state: int) -> Array:
    """(N,). Until a constellation has been seen, its offset may be anything."""
    is_known = mixture.covariances[:, state, state] < 0.99 * _OFFSET_SIGMA_M**2
    return np.asarray(is_known * _OFFSET_STEP_LOG_CHANCE)


def ionosphere_jacobian(sky: Sky, extras: tuple[Hashable, ...]) -> Array:
    """(K, n), of each satellite's delay on L1. A base's corrections leave what lies between."""
    jacobian, columns = np.zeros((len(sky.names), CORE + len(extras))), _columns(extras)[2]
    if columns and sky.source != "base":
        jacobian[:, columns] = _ionosphere_terms(sky)
    elif sky.source == "base" and (between := _columns(extras)[3]):
        for row, (name, slant) in enumerate(zip(sky.names, sky.slants.tolist(), strict=True)):
            for owner in ("", name):
                if owner in between:
                    jacobian[row, between[owner]] = slant
    return jacobian


def range_jacobian(
    sky: Sky, extras: tuple[Hashable, ...], ionosphere: Array
) -> tuple[Array, Array]:
    """The Jacobian (K, n), and the place (K,) of each signal's slow error among the extras."""
    own, offsets, *_ = _columns(extras)
    jacobian, rows = ionosphere.copy(), np.arange(len(sky.names))
    if sky.bands:
        first = sky.bands.wavelengths[:, :1] / L1_M
        jacobian *= np.where(first > 0.0, first, 1.0) ** 2
    jacobian[:, POSITION], jacobian[:, BIAS] = -sky.directions, 1.0
    slots = np.array([own.get(name, BIAS) for name in sky.names])
    jacobian[rows, slots] = sky.slants if own else 1.0
    if offsets:
        jacobian[rows, [offsets[system_of(name)] for name in sky.names]] = 1.0
    return jacobian, slots - CORE
