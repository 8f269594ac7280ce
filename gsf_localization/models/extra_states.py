"""States that come and go with a sensor or its signals, each a Gauss-Markov process.

Those of the aiding sensors come first, and those of the satellites' signals after them.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, gauss_markov_step
from gsf_localization.filter.reduction import Likeness
from gsf_localization.measurements import Array
from gsf_localization.models.state import CORE, LIKENESS

States = dict[Hashable, tuple[float, float]]
"""Extra states, each with its sigma and its correlation time in seconds."""


class SensorError(NamedTuple):
    """A correlated error of an aiding sensor. A relocation takes it along with the position."""

    owner: int
    """The sensor's number in its track."""
    quantity: str


class SensorConstant(NamedTuple):
    """A mounting or a delay. A relocation keeps it, and mixands that differ in it do not merge."""

    owner: int
    quantity: str


class SensorMotion(NamedTuple):
    """How far the vehicle has moved since a sensor's last reading; see ``vehicle.relative``."""

    owner: int
    quantity: str


class FrameState(NamedTuple):
    """Of a frame in the track's plane, so it changes with the plane. Otherwise it is a constant."""

    owner: int
    quantity: str


FRAME_QUANTITIES = "frame east", "frame north", "frame yaw"
AID_STATES = SensorError, SensorConstant, SensorMotion, FrameState


def aged(mixture: Mixture, states: States, seconds: float) -> Mixture:
    """With just these extra states, as Gauss-Markov processes ``seconds`` older."""
    sizes = np.fromiter(chain.from_iterable(states.values()), float)
    extras, sigmas, times = tuple(states), sizes[::2], sizes[1::2]
    if extras != mixture.extras:
        mixture = mixture.with_extras(extras, sigmas)
    return gauss_markov_step(mixture, np.exp(-seconds / times), sigmas)


def with_aid_states(mixture: Mixture, sigmas: dict[Hashable, float]) -> Mixture:
    """With these states too. One that it lacks starts at zero, with its sigma."""
    extras = mixture.extras
    new = tuple(name for name in sigmas if name not in extras)
    if not new:
        return mixture
    count = sum(isinstance(name, AID_STATES) for name in extras)
    extras = extras[:count] + new + extras[count:]
    return mixture.with_extras(extras, np.array([sigmas.get(name, 0.0) for name in extras]))


def keeping(mixture: Mixture, is_kept: Callable[[Hashable], bool]) -> Mixture:
    """With the other extra states marginalised out."""
    extras = tuple(filter(is_kept, mixture.extras))
    return mixture.with_extras(extras, np.zeros(len(extras)))


def columns_of(mixture: Mixture, names: Iterable[Hashable]) -> list[int]:
    return [CORE + mixture.extras.index(name) for name in names]


def some_aged(mixture: Mixture, columns: list[int], keep: Array, sigmas: Array) -> Mixture:
    """One Gauss-Markov step of those K states alone. ``sigmas`` is (K,) or (N, K)."""
    places, count = np.array(columns) - CORE, len(mixture.extras)
    all_keep, all_sigmas = np.ones(count), np.zeros((len(mixture), count))
    all_keep[places], all_sigmas[:, places] = keep, sigmas
    return gauss_markov_step(mixture, all_keep, all_sigmas)


@lru_cache(maxsize=64)
def columns_of_kinds(extras: tuple[Hashable, ...], *kinds: type) -> tuple[int, ...]:
    return tuple(at for at, name in enumerate(extras, CORE) if isinstance(name, kinds))


def likeness_of(mixture: Mixture) -> Likeness:
    constants = columns_of_kinds(mixture.extras, SensorConstant, FrameState)
    return LIKENESS._replace(means=LIKENESS.means + constants)
