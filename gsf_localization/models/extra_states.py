"""States that come and go with a sensor's signals, each a Gauss-Markov process."""

from collections.abc import Hashable
from itertools import chain

import numpy as np

from gsf_localization.filter.mixture import Mixture, relaxed

States = dict[Hashable, tuple[float, float]]
"""Extra states, each with its sigma and how long it lasts."""


def aged(mixture: Mixture, states: States, seconds: float) -> Mixture:
    """With just these extra states, as Gauss-Markov processes ``seconds`` older."""
    sizes = np.fromiter(chain.from_iterable(states.values()), float)
    extras, sigmas, times = tuple(states), sizes[::2], sizes[1::2]
    if extras != mixture.extras:
        mixture = mixture.with_extras(extras, sigmas)
    return relaxed(mixture, np.exp(-seconds / times), sigmas)
