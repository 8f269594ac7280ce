"""The errors that a base's corrections leave in a phase: multipath, ionosphere and troposphere.

Each is a Gauss-Markov state. Their sizes are learnt from what those states turn out to be.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.carrier.phase import Phases
from gsf_localization.models.extra_states import States
from gsf_localization.models.satellites.slow_errors import (
    L1_M,
    IonosphereBetween,
    ionosphere_jacobian,
)

_MULTIPATH_M = 0.005
"""Of a strong signal at a patch antenna, until it is learnt."""
_MULTIPATH_S = 100.0
"""Its correlation time at rest, as the satellites move."""
_MULTIPATH_LENGTH_M = 10.0
"""Its correlation length in driving. Chosen on the real pairs."""
_LEAST_DRIFT_S = 15.0
"""The least time over which an ambiguity takes up multipath, or it would never become known."""
_MULTIPATH_LIMITS_M = 0.002, 0.012
"""From a survey antenna to a patch beside walls."""
_MOST_PATHS = 24
"""Among more phases the others' multipath hardly matters, and their ambiguities take it up."""
_DRIFT_M = 3e-5
"""Per root second: whatever else an ambiguity takes up. That is 2 mm in an hour."""
_IONOSPHERE_PER_KM, _IONOSPHERE_S = 1.5e-3, 400.0
"""m at the zenith, until it is learnt. Its travelling waves take 15 to 60 minutes."""
_IONOSPHERE_LIMITS = 5e-4, 0.03
"""Per km: from a calm night in middle latitudes to a storm or the tropics."""
_TROPOSPHERE_PER_KM, _TROPOSPHERE_S = 5e-4, 5000.0
"""m at the zenith, from water vapour, which the weather changes over hours."""
_LEAST_AIR_M = 0.002
"""Below the phase's own noise the atmosphere gets no states, which spares short baselines their
cost."""
_MEMORY_S, _ALARM_S = 100.0, 30.0
"""Of the learnt sizes. A disturbed ionosphere is learnt sooner than a calm one, which is the safe
side."""


class Multipath(NamedTuple):
    satellite: str
    millimetres: int


class Troposphere(NamedTuple):
    tag: str = "troposphere"


_multipath, _between = lru_cache(1024)(Multipath), lru_cache(256)(IonosphereBetween)
"""Looking a name up is faster than making it."""


def _paths(phases: Phases) -> list[Multipath]:
    lengths = (1e3 * phases.wavelengths).astype(int).tolist()
    return list(map(_multipath, [one.satellite for one in phases.names], lengths))


def _lasts_s(speed_m_s: float) -> float:
    return 1.0 / (1.0 / _MULTIPATH_S + speed_m_s / _MULTIPATH_LENGTH_M)


class ErrorSizes(NamedTuple):
    multipath_m: float = _MULTIPATH_M
    """Of a strong signal."""
    ionosphere_per_km: float = _IONOSPHERE_PER_KM

    def states(self, phases: Phases, known: States, speed_m_s: float) -> States:
        """A signal keeps its multipath's state for as long as it is there."""
        if not phases.groups.any():
            return {}
        paths, km = _paths(phases), phases.sky.baseline / 1e3
        ranks = phases.weakness - 1e3 * np.array([one in known for one in paths])
        states: States = {
            paths[at]: (self.multipath_m * phases.weakness[at], _lasts_s(speed_m_s))
            for at in sorted(np.argsort(ranks, kind="stable")[:_MOST_PATHS].tolist())
        }
        if km * _IONOSPHERE_PER_KM > _LEAST_AIR_M:
            size = self.ionosphere_per_km * km, _IONOSPHERE_S
            states |= dict.fromkeys(map(_between, ("", *sorted(phases.sky.names))), size)
            states[Troposphere()] = _TROPOSPHERE_PER_KM * km, _TROPOSPHERE_S
        return states

    def placed(self, phases: Phases, mixture: Mixture, seconds: float, speed_m_s: float) -> Phases:
        """With the Jacobian of these states. An ambiguity takes up the multipath that has none."""
        if not phases.groups.any():
            return phases
        columns = {name: at for at, name in enumerate(mixture.extras, mixture.core)}
        sky, dispersion = phases.sky, (phases.wavelengths[:, None] / L1_M) ** 2
        jacobian = -dispersion * ionosphere_jacobian(sky, mixture.extras)[phases.rows]
        absorbed_multipath = self.multipath_m * phases.weakness
        for row, path in enumerate(_paths(phases)):
            if path in columns:
                jacobian[row, columns[path]], absorbed_multipath[row] = 1.0, 0.0
        if Troposphere() in columns:
            jacobian[:, columns[Troposphere()]] = 1.0 / np.maximum(
                sky.directions[phases.rows, 2], 0.05
            )
        drifts = (
            _DRIFT_M**2 + 2.0 * absorbed_multipath**2 / max(_lasts_s(speed_m_s), _LEAST_DRIFT_S)
        ) * min(seconds, 1e4)
        return phases._replace(
            lasting=jacobian, absorbed_multipath=absorbed_multipath, drifts=phases.drifts + drifts
        )

    def learnt(self, mixture: Mixture, states: States, seconds: float) -> "ErrorSizes":
        """One step of expectation-maximisation."""
        paths, air = (_excess(mixture, states, kind) for kind in (Multipath, IonosphereBetween))
        memory_s = _ALARM_S if air > 1.0 else _MEMORY_S
        return ErrorSizes(
            _rescaled(self.multipath_m, paths, seconds / _MEMORY_S, _MULTIPATH_LIMITS_M),
            _rescaled(self.ionosphere_per_km, air, seconds / memory_s, _IONOSPHERE_LIMITS),
        )


def with_grown_ionosphere(mixture: Mixture, phases: Phases, old: States, new: States) -> Mixture:
    """Adds the variance by which the learnt size has grown. The ambiguities had absorbed that
    part."""
    gains = {
        at: new[name][0] ** 2 - old[name][0] ** 2
        for at, name in enumerate(mixture.extras, mixture.core)
        if isinstance(name, IonosphereBetween) and name in old and new[name][0] > old[name][0]
    }
    if not gains or phases.lasting is None:
        return mixture
    hidden = np.eye(mixture.means.shape[1])[:, list(gains)]
    hidden[phases.states] = -phases.lasting[:, list(gains)]
    growth = (hidden * list(gains.values())) @ hidden.T
    return mixture.with_moments(mixture.log_weights, mixture.means, mixture.covariances + growth)


def _excess(mixture: Mixture, states: States, kind: type[Hashable]) -> float:
    """How much more the states of a kind have moved than their sigmas predict, as a ratio."""
    pairs = [
        (at, states[name][0])
        for at, name in enumerate(mixture.extras, mixture.core)
        if isinstance(name, kind) and name in states
    ]
    if not pairs:
        return 1.0
    columns, sigmas = (np.array(one) for one in zip(*pairs, strict=True))
    squares: Array = (mixture.means[mixture.leader, columns] / sigmas) ** 2
    seen = 1.0 - mixture.covariances[mixture.leader, columns, columns] / sigmas**2
    return float((squares.sum() + 1.0) / (seen.clip(0.0).sum() + 1.0))


def _rescaled(size: float, excess: float, gain: float, limits: tuple[float, float]) -> float:
    return min(max(size * math.sqrt(1.0 + min(gain, 0.3) * (excess - 1.0)), limits[0]), limits[1])
