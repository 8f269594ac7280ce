"""A Gaussian sum, as stacked arrays."""

import math
from collections.abc import Hashable, Mapping
from functools import lru_cache

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.measurements import Array

MEMORY = 2
"""Values that a mixand remembers for each extra state."""


class Mixture:
    """N Gaussians over n states. Its arrays are never changed, so a checkpoint can share them.

    Each mixand has a discrete state too, its belief. The last e states come and go, and are named
    by ``extras``. For each of them a mixand keeps a ``memory``, which no update here touches.
    """

    __slots__ = (
        *("_leader", "_mean", "_weights", "beliefs", "covariances", "extras", "log_weights"),
        *("means", "memory"),
    )

    def __init__(
        self,
        log_weights: Array,
        means: Array,
        covariances: Array,
        beliefs: "Array | None" = None,
        extras: tuple[Hashable, ...] = (),
        memory: "Array | None" = None,
    ) -> None:
        """Shapes: (N,), (N, n), (N, n, n), (N,) of integers, e and (N, e, MEMORY)."""
        self.log_weights, self.means, self.covariances = log_weights, means, covariances
        self.beliefs = np.zeros(len(means), int) if beliefs is None else beliefs
        self.extras = extras
        self.memory = np.zeros((len(means), len(extras), MEMORY)) if memory is None else memory
        self._weights: Array | None = None
        self._mean: Array | None = None
        self._leader = -1

    def __len__(self) -> int:
        return len(self.log_weights)

    @property
    def weights(self) -> Array:
        """(N,), with sum 1."""
        if self._weights is None:
            self._weights = kernels.shares_of(self.log_weights)
        return self._weights

    @property
    def mean(self) -> Array:
        """(n,). An angle in it has no meaning."""
        if self._mean is None:
            self._mean = self.weights.dot(self.means)
        return self._mean

    @property
    def leader(self) -> int:
        """The row of the heaviest mixand."""
        if self._leader < 0:
            self._leader = int(self.log_weights.argmax())
        return self._leader

    @property
    def core(self) -> int:
        """The number of states before the extra ones."""
        return self.means.shape[1] - len(self.extras)

    def with_moments(self, log_weights: Array, means: Array, covariances: Array) -> "Mixture":
        """The same mixands with other moments."""
        other = Mixture(log_weights, means, covariances, self.beliefs, self.extras, self.memory)
        if log_weights is self.log_weights:
            other._leader, other._weights = self._leader, self._weights
        return other

    def with_beliefs(self, beliefs: "Array | int") -> "Mixture":
        beliefs = np.zeros(len(self), int) + beliefs
        return Mixture(
            self.log_weights, self.means, self.covariances, beliefs, self.extras, self.memory
        )

    def with_memory(self, memory: Array) -> "Mixture":
        return Mixture(
            self.log_weights, self.means, self.covariances, self.beliefs, self.extras, memory
        )

    def with_log_weights(self, log_weights: "Array | float") -> "Mixture":
        if not isinstance(log_weights, np.ndarray):
            log_weights = np.full(len(self), log_weights)
        return self.with_moments(log_weights, self.means, self.covariances)

    def reweighted(self, log_factors: "Array | float") -> "Mixture":
        return self.with_moments(self.log_weights + log_factors, self.means, self.covariances)

    def take(self, rows: "Array | list[int]") -> "Mixture":
        """A copy of some mixands, whose arrays the caller may still change."""
        rows = np.asarray(rows)
        rows = rows.nonzero()[0] if rows.dtype == bool else rows.astype(int, copy=False)
        return Mixture(
            self.log_weights[rows],
            self.means.take(rows, 0),
            self.covariances.take(rows, 0),
            self.beliefs[rows],
            self.extras,
            self.memory.take(rows, 0),
        )

    def copy(self) -> "Mixture":
        """One whose means and covariances the caller may still change."""
        return self.with_moments(self.log_weights, self.means.copy(), self.covariances.copy())

    def joined(self, *others: "Mixture") -> "Mixture":
        if not others:
            return self
        parts = (self, *others)
        return Mixture(
            np.concatenate([one.log_weights for one in parts]),
            np.concatenate([one.means for one in parts]),
            np.concatenate([one.covariances for one in parts]),
            np.concatenate([one.beliefs for one in parts]),
            self.extras,
            np.concatenate([one.memory for one in parts]),
        )

    def without_extras(self) -> "Mixture":
        core = self.core
        return Mixture(
            self.log_weights, self.means[:, :core], self.covariances[:, :core, :core], self.beliefs
        )

    def with_states_reset(
        self, states: "Mapping[int, tuple[float | Array, float | Array]]"
    ) -> "Mixture":
        """Forget all about some states, and give each a new mean and standard deviation."""
        means, covariances = self.means.copy(), self.covariances.copy()
        for state, (mean, sigma) in states.items():
            means[:, state] = mean
            covariances[:, state, :] = covariances[:, :, state] = 0.0
            covariances[:, state, state] = sigma**2
        return self.with_moments(self.log_weights, means, covariances)

    def with_extras(self, extras: tuple[Hashable, ...], sigmas: Array) -> "Mixture":
        """Keep these extra states. One that is new starts at zero, with its entry of ``sigmas``."""
        core = self.core
        old = {name: core + index for index, name in enumerate(self.extras)}
        source = np.array([*range(core), *(old.get(name, -1) for name in extras)])
        means = self.means.take(source, axis=1)
        covariances = self.covariances.take(source, axis=1).take(source, axis=2)
        new, kept = np.flatnonzero(source < 0), source[core:] >= 0
        means[:, new] = covariances[:, new, :] = covariances[:, :, new] = 0.0
        covariances[:, new, new] = sigmas[new - core] ** 2
        memory = np.zeros((len(self), len(extras), MEMORY))
        memory[:, kept] = self.memory[:, source[core:][kept] - core]
        return Mixture(self.log_weights, means, covariances, self.beliefs, extras, memory)


def log_sum(logs: list[float]) -> float:
    """Of values that are given by their logarithms."""
    most = max(logs)
    return most + math.log(sum(math.exp(one - most) for one in logs)) if most > -math.inf else most


def diagonals(matrices: Array) -> Array:
    """A writable (N, n) view of the diagonals of (N, n, n) matrices."""
    count, size, _ = matrices.shape
    if matrices.flags.c_contiguous:
        return matrices.reshape(count, size * size)[:, :: size + 1]
    return np.asarray(np.einsum("nii->ni", matrices))


def widened(mixture: Mixture, states: "slice | list[int]", variances: Array) -> Mixture:
    """With independent noise added to some states. ``variances`` broadcasts to (N, states)."""
    wide = mixture.copy()
    diagonals(wide.covariances)[:, states] += variances
    return wide


def with_states_replaced(
    mixture: Mixture, states: slice, values: Array, jacobians: Array
) -> Mixture:
    """With K states as functions of all: their values (N, K), and Jacobians (N, K, n) or (K, n)."""
    means, covariances = mixture.means.copy(), mixture.covariances.copy()
    cross = jacobians @ mixture.covariances
    corner = cross @ jacobians.swapaxes(-1, -2)
    means[:, states], covariances[:, states] = values, cross
    covariances[:, :, states] = cross.transpose(0, 2, 1)
    covariances[:, states, states] = 0.5 * (corner + corner.transpose(0, 2, 1))
    return mixture.with_moments(mixture.log_weights, means, covariances)


def propagated(
    mixture: Mixture,
    moved: Array,
    jacobians: Array,
    noise: "Array | float",
    rows: "Array | None" = None,
) -> Mixture:
    """The paper's equations 19 and 20, for a step that changes only the first c states.

    ``moved`` is (N, c), and ``jacobians`` and ``noise`` are (N, c, c). With ``rows`` (N,), they are
    for those mixands, which may repeat.
    """
    covariances = kernels.propagated(mixture.covariances, jacobians, noise, rows)
    if rows is None:
        result = mixture.with_moments(mixture.log_weights, mixture.means.copy(), covariances)
    else:
        parts = mixture.log_weights[rows], mixture.means[rows], covariances, mixture.beliefs[rows]
        result = Mixture(*parts, mixture.extras, mixture.memory[rows])
    result.means[:, : moved.shape[1]] = moved
    return result


def gauss_markov_step(mixture: Mixture, keep: Array, sigmas: Array) -> Mixture:
    """One Gauss-Markov step of the extra states: b <- k b + sqrt(1 - k^2) sigma w."""
    core, factors, variances = (
        mixture.core,
        np.ones(mixture.means.shape[1]),
        np.zeros(mixture.means.shape),
    )
    factors[core:], variances[:, core:] = keep, (1.0 - keep * keep) * sigmas * sigmas
    covariances = kernels.scaled(mixture.covariances, factors, variances)
    return mixture.with_moments(mixture.log_weights, mixture.means * factors, covariances)


def integrated_step(
    mixture: Mixture, states: list[int], rates: list[int], sigma: float, tau: float, seconds: float
) -> Mixture:
    """One Gauss-Markov step of some rates, whose integrals are added to other states.

    With k = exp(-t / tau): x += tau (1 - k) r and r *= k. The noise is sigma^2 times
    tau^2 (2 t / tau - 3 + 4 k - k^2) in x, 1 - k^2 in r, and tau (1 - k)^2 between them.
    """
    keep, change = math.exp(-seconds / tau), np.eye(mixture.means.shape[1])
    change[states, rates], change[rates, rates] = tau * (1.0 - keep), keep
    noise = np.zeros_like(change)
    noise[states, states] = tau**2 * max(2.0 * seconds / tau - 3.0 + 4.0 * keep - keep**2, 0.0)
    noise[states, rates] = noise[rates, states] = tau * (1.0 - keep) ** 2
    noise[rates, rates] = 1.0 - keep**2
    covariances = kernels.propagated(mixture.covariances, change, sigma**2 * noise, None)
    return mixture.with_moments(mixture.log_weights, mixture.means @ change.T, covariances)


def negated(mixture: Mixture, rows: Array, states: tuple[int, ...]) -> Mixture:
    """The same mixture, with the sign of some states changed in the mixands marked in ``rows``."""
    signs = np.ones_like(mixture.means)
    signs[:, states] = np.where(rows, -1.0, 1.0)[:, None]
    covariances = kernels.scaled(mixture.covariances, signs, 0.0)
    return mixture.with_moments(mixture.log_weights, mixture.means * signs, covariances)


Entries = dict[tuple[int, int], float]
"""Of a matrix, by row and column."""


@lru_cache(maxsize=32)
def _flat_places(cells: tuple[tuple[int, int], ...], width: int) -> Array:
    return np.array([row * width + column for row, column in cells])


def stacked(each: list[Entries], background: Array) -> Array:
    """(N, r, c): copies of ``background`` with these entries. All have the same cells, in order."""
    matrices = background[None].repeat(len(each), 0)
    places = _flat_places(tuple(each[0]), background.shape[1])
    matrices.reshape(len(each), -1)[:, places] = [list(one.values()) for one in each]
    return matrices
