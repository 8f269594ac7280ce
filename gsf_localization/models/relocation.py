"""A mixand at a new place: by GNSS alone, by a receiver's fix, or by a hint."""

from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array


def with_states_of(one: Mixture, other: Mixture, states: Array) -> Mixture:
    """One mixand that takes some ``states`` (a mask) from another, independent of the rest.

    What it remembers of each signal belongs to the place, so that is the other's too.
    """
    means = np.where(states, other.means, one.means)
    kept = one.covariances * (~states[:, None] & ~states)
    covariances = np.where(states[:, None] & states, other.covariances, kept)
    return one.with_moments(one.log_weights, means, covariances).with_memory(other.memory)


def at_new_place(one: Mixture, place: Mapping[int, tuple[float, float]]) -> Mixture:
    """Likewise for a place where no mixand is yet: a mean and a sigma for each of its states."""
    return one.with_states_reset(place).with_memory(0.0 * one.memory)
