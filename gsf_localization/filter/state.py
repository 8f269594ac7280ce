"""The state vector and the Gaussian sum over it."""

from collections.abc import Mapping

import numpy as np

from gsf_localization.measurements import Array

# The paper's eight states. Position is the antenna's, in a tangent plane that follows the vehicle.
EAST, NORTH, UP, HEADING, SPEED, SCALE, DRIFT, BIAS = range(8)
# The urban model's. Under the paper's settings they have no variance and so no effect.
TURN_RATE, YAW_BIAS, YAW_SCALE, DELAY, SLOPE = range(8, 13)
CORE = 13
POSITION, GROUND = slice(0, 3), slice(0, 2)
_CERTAIN = np.ones(1)


class Mixture:
    """N Gaussians over n states. Its arrays are never changed, so a checkpoint can share them.

    ``extras`` names the states after the core: a letter is a constellation's clock offset, and a
    satellite's name its slow range error.
    """

    __slots__ = ("_mean", "_weights", "covariances", "extras", "log_weights", "means")

    def __init__(
        self, log_weights: Array, means: Array, covariances: Array, extras: tuple[str, ...] = ()
    ) -> None:
        """Shapes: (N,), (N, n) and (N, n, n)."""
        self.log_weights, self.means, self.covariances = log_weights, means, covariances
        self.extras = extras
        self._weights: Array | None = _CERTAIN if len(log_weights) == 1 else None
        self._mean: Array | None = None

    def __len__(self) -> int:
        return len(self.log_weights)

    @property
    def weights(self) -> Array:
        """(N,), with sum 1."""
        if self._weights is None:
            self._weights = np.exp(self.log_weights - np.logaddexp.reduce(self.log_weights))
        return self._weights

    @property
    def mean(self) -> Array:
        """(n,). Its heading has no meaning; see ``summary``."""
        if self._mean is None:
            self._mean = self.weights.dot(self.means)
        return self._mean

    def variance(self, state: int) -> float:
        """The mean variance within a mixand."""
        return float(self.weights.dot(self.covariances[:, state, state]))

    def holding(self, log_weights: Array, means: Array, covariances: Array) -> "Mixture":
        """Other mixands over the same states."""
        return Mixture(log_weights, means, covariances, self.extras)

    def take(self, rows: Array) -> "Mixture":
        return self.holding(self.log_weights[rows], self.means[rows], self.covariances[rows])

    def reweighted(self, log_factors: "Array | float") -> "Mixture":
        return self.holding(self.log_weights + log_factors, self.means, self.covariances)

    def joined(self, other: "Mixture") -> "Mixture":
        return self.holding(
            np.concatenate((self.log_weights, other.log_weights)),
            np.concatenate((self.means, other.means)),
            np.concatenate((self.covariances, other.covariances)),
        )

    def core(self) -> "Mixture":
        return Mixture(self.log_weights, self.means[:, :CORE], self.covariances[:, :CORE, :CORE])

    def with_states_reset(self, states: "Mapping[int, tuple[float | Array, float]]") -> "Mixture":
        """Forget all about some states, and give each a new mean and standard deviation."""
        means, covariances = self.means.copy(), self.covariances.copy()
        for state, (mean, sigma) in states.items():
            means[:, state] = mean
            covariances[:, state, :] = covariances[:, :, state] = 0.0
            covariances[:, state, state] = sigma**2
        return self.holding(self.log_weights, means, covariances)

    def with_extras(self, extras: tuple[str, ...], sigmas: Array) -> "Mixture":
        """Keep these extra states. One that is new starts at zero, with its entry of ``sigmas``."""
        old = {name: CORE + index for index, name in enumerate(self.extras)}
        source = np.array([*range(CORE), *(old.get(name, -1) for name in extras)])
        means, covariances = self.means[:, source], self.covariances[:, source][:, :, source]
        new = np.flatnonzero(source < 0)
        means[:, new] = covariances[:, new, :] = covariances[:, :, new] = 0.0
        covariances[:, new, new] = sigmas[new - CORE] ** 2
        return Mixture(self.log_weights, means, np.ascontiguousarray(covariances), extras)


def diagonals(matrices: Array) -> Array:
    """A writable (N, n) view of the diagonals of (N, n, n) matrices."""
    count, size, _ = matrices.shape
    if matrices.flags.c_contiguous:
        return matrices.reshape(count, -1)[:, :: size + 1]
    return np.asarray(np.einsum("nii->ni", matrices))
