"""The kernels in NumPy, for N mixands of n states. None changes its arguments.

They are the reference for those in C, and run where that has not been compiled.
"""

import math

import numpy as np

from gsf_localization.filter.kernels.lapack import inverses, whiteners
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array


def _diagonals(matrices: Array) -> Array:
    """A writable view, of matrices that are stored in order."""
    count, size, _ = matrices.shape
    return matrices.reshape(count, size * size)[:, :: size + 1]


def _less(covariances: Array, narrowing: Array) -> Array:
    """In the memory of ``narrowing``, which is still in the cache."""
    return np.asarray(np.subtract(covariances, narrowing, out=narrowing))


def gaussian_posterior(
    means: Array,
    covariances: Array,
    residuals: Array,
    jacobians: Array,
    variances: "Array | float",
    shared: "Array | None",
    uses: "Array | None",
) -> tuple[Array, Array, Array]:
    """The log likelihoods (N,), means and covariances after K measurements, with K = P M' S^-1.

    ``jacobians`` broadcasts to (N, K, n) and ``variances`` to (N, K). ``shared`` (K, K) is further
    noise. A mixand that ``uses`` (N,) does not mark stays as it is.
    """
    cross = jacobians @ covariances
    innovation = np.ascontiguousarray(cross @ jacobians.swapaxes(-1, -2))
    _diagonals(innovation)[:] += variances
    if shared is not None:
        innovation += shared
    if uses is not None:
        cross[~uses], innovation[~uses] = 0.0, np.eye(residuals.shape[1])
        residuals = np.where(uses[:, None], residuals, 0.0)
    is_scalar = residuals.shape[1] == 1 and (innovation > 0.0).all()
    whitening = innovation**-0.5 if is_scalar else whiteners(innovation)
    gains, errors = whitening @ cross, (whitening @ residuals[:, :, None])[:, :, 0]
    back = gains.transpose(0, 2, 1).copy()
    return (
        (np.log(_diagonals(whitening)) - 0.5 * errors * errors).sum(axis=1),
        means + (errors[:, None, :] @ gains)[:, 0],
        _less(covariances, back * gains if is_scalar else back @ gains),
    )


def projected(
    covariances: Array, jacobians: Array, design: "Array | None"
) -> tuple[Array, Array, Array]:
    """H P (N, m, n), H P H' (N, m, m), and the diagonals (N, K) of D H P H' D'.

    H broadcasts to (N, m, n). The ``design`` D is (K, m), or None for the identity.
    """
    cross = jacobians @ covariances
    prior = cross @ jacobians.swapaxes(-1, -2)
    spreads = prior.diagonal(0, 1, 2) if design is None else (design @ prior * design).sum(axis=2)
    return cross, prior, np.maximum(spreads, 0.0)


def densities(
    residuals: Array,
    spreads: "Array | float",
    weights: Array,
    means: Array,
    variances: Array,
    least: float,
) -> Array:
    """(N, K), of a sum of J Gaussians times sqrt(2 pi), and ``least`` more.

    The first two arguments together broadcast to (N, K), and each of the next three to (J, N, K).
    """
    inverse, errors = 1.0 / (spreads + variances), residuals - means
    parts = weights * np.sqrt(inverse) * np.exp(-0.5 * errors * errors * inverse)
    return np.asarray(parts.sum(axis=0) + least)


def _sites(
    residuals: Array, spreads: Array, noise: tuple[Array, Array, Array], least: float, wide: bool
) -> tuple[Array, Array, Array, Array]:
    """For each measurement, the Gaussian factor exp(nu e - pi e^2 / 2) that stands in for it.

    ``residuals`` r and ``spreads`` s, both (N, K), are the mean and variance of the error e of
    the prediction. Component j has S_j = s + R_j, g_j = (r - mu_j) / S_j and the posterior
    probability p_j. With a = sum p_j g_j and b = sum p_j (1 / S_j - g_j^2) + a^2, the posterior
    has mean s a and variance s - s^2 b, which pi = b / (1 - s b) and nu = a (1 + s pi) match.

    Returns pi, nu, the measurement's density, and the probability of the direct component.
    """
    weights, means, variances = noise
    inverse, errors = 1.0 / (spreads + variances), residuals - means
    slopes = errors * inverse
    odds = weights * np.sqrt(inverse) * np.exp(-0.5 * errors * slopes)
    density = odds.sum(axis=0) + least
    odds /= density
    shift = (odds * slopes).sum(axis=0)
    shrink = np.maximum((odds * (inverse - slopes * slopes)).sum(axis=0) + shift * shift, 0.0)
    if wide:  # factors with a gradient and no precision would overshoot together
        reach = np.abs(residuals) + np.sqrt(spreads + variances[0])
        shrink = np.maximum(shrink, np.abs(shift) / reach * spreads * inverse[0])
    kept = np.maximum(1.0 - shrink * spreads, variances[0] * inverse[0])
    return shrink / kept, shift / kept, density, odds[0]


def _log_scales(
    density: Array, precisions: Array, pulls: Array, centres: Array, spreads: Array
) -> Array:
    """Scaled by this, a factor gives its measurement's density, for errors about ``centres``."""
    gain, slope = 1.0 + spreads * precisions, pulls - precisions * centres
    exponent = slope * slope * spreads / gain + centres * (pulls + slope)
    return np.asarray(np.log(density * np.sqrt(gain)) - 0.5 * exponent)


def mixture_posterior(
    means: Array,
    covariances: Array,
    cross: Array,
    prior: Array,
    spreads: Array,
    design: "Array | None",
    residuals: Array,
    noise_weights: Array,
    noise_means: Array,
    noise_variances: Array,
    shares: "Array | float",
    passes: int,
    least: float,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Expectation propagation, from what ``projected`` gave, with noise as for ``densities``.

    Gives the log likelihoods, means and covariances; and (N, K) for each measurement, given all the
    others: the probability of the first component, the innovation, and its prediction's variance.
    """
    identity, noise = np.eye(prior.shape[1]), (noise_weights, noise_means, noise_variances)
    seen, centres = prior if design is None else design @ prior, np.zeros(residuals.shape)
    design = identity if design is None else design
    for remaining in reversed(range(passes)):
        precisions, pulls, density, direct = _sites(
            residuals - centres, spreads, noise, least, passes > 1
        )
        pulls += precisions * centres
        counted = 1.0 if remaining else shares
        weighed = design.T * (precisions * counted)[:, None]
        pull = (pulls * counted).dot(design)[:, :, None]
        inverse, log_determinants = inverses(weighed @ seen + identity)
        if remaining:  # take each measurement's own factor out again
            posterior = seen @ inverse
            joint = np.maximum((posterior * design).sum(axis=2), 0.0)
            kept = np.maximum(1.0 - precisions * joint, 1e-6)
            spreads, centres = joint / kept, ((posterior @ pull)[:, :, 0] - joint * pulls) / kept
    step, back = inverse @ pull, cross.transpose(0, 2, 1)
    scales = shares * _log_scales(density, precisions, pulls, centres, spreads)
    evidence = (pull * (prior @ step)).sum(axis=(1, 2)) - log_determinants
    gain = inverse @ (weighed @ design)
    gain = 0.5 * (gain + gain.transpose(0, 2, 1))
    return (
        *(scales.sum(axis=1) + 0.5 * evidence, means + (back @ step)[:, :, 0]),
        *(_less(covariances, back @ (gain @ cross)), direct, residuals - centres, spreads),
    )


def fitting_shares(
    residuals: Array, spreads: Array, weights: Array, variances: Array, groups: Array, gate: float
) -> Array:
    """(N, G): the share of each group's weight whose squared sigmas are within the gate; else 1.

    ``groups`` (K, G) marks the measurements. ``weights`` and ``variances`` broadcast to (N, K).
    """
    fitting = (weights * (residuals * residuals < gate * (spreads + variances))) @ groups
    whole = weights @ groups
    return np.divide(fitting, whole, out=np.ones(fitting.shape), where=whole > 0.0)


def snooped(
    spread: Array, residuals: Array, squares: Array, log_priors: Array, kinds: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Baarda's data snooping. Each of K residuals has one of J further variances, the ``squares``.

    From the first guess ``kinds`` (K,), it changes one at a time while that gains. Gives the kinds;
    each residual given the others (K,), with its variances and log probabilities (J, K); and the
    log probability of the whole.
    """
    each, kinds = np.arange(len(kinds)), kinds.copy()
    (inverse,), (log_size,) = inverses((spread + np.diag(squares[kinds]))[None])
    for _ in range(3 * len(kinds)):
        precisions = np.maximum(inverse.diagonal(), 1e-9)
        errors = inverse.dot(residuals) / precisions
        variances = np.maximum(1.0 / precisions - squares[kinds], 1e-7) + squares[:, None]
        logs = log_priors - 0.5 * (errors * errors / variances + np.log(variances))
        gains = (logs - logs[kinds, each]).T
        at, kind = divmod(int(gains.argmax()), len(squares))
        if not gains[at, kind] > 1e-3:
            break
        change = squares[kind] - squares[kinds[at]]
        inverse -= inverse[at, :, None] * (inverse[at] / (1.0 / change + precisions[at]))
        log_size += math.log(abs(1.0 + change * precisions[at]) + 1e-300)
        kinds[at] = kind
    fit = log_priors[kinds, each].sum() - 0.5 * (log_size + residuals @ inverse @ residuals)
    return kinds, errors, variances, logs, np.asarray(fit)


def propagated(
    covariances: Array, jacobians: Array, noise: "Array | float", rows: "Array | None"
) -> Array:
    """F P F' + Q, for F and Q that broadcast to (N, c, c) and act on the first c states.

    With ``rows`` (N,), those of the covariances are taken.
    """
    count, covariances = (
        jacobians.shape[-1],
        covariances.copy() if rows is None else covariances[rows],
    )
    top = jacobians @ covariances[:, :count]
    corner = top[:, :, :count] @ jacobians.swapaxes(-1, -2)
    top[:, :, :count] = 0.5 * (corner + corner.transpose(0, 2, 1)) + noise
    covariances[:, :count] = top
    covariances[:, count:, :count] = top[:, :, count:].transpose(0, 2, 1)
    return covariances


def scaled(covariances: Array, factors: Array, variances: "Array | float") -> Array:
    """The same for a diagonal F and Q, whose diagonals broadcast to (N, n)."""
    result = np.multiply(covariances, factors[..., :, None] * factors[..., None, :], order="C")
    _diagonals(result)[:] += variances
    return np.asarray(result)


def normalised_squares(gaps: Array, covariances: Array) -> Array:
    """(N,): r' S^-1 r, for r (N, K) and S (N, K, K)."""
    return np.asarray((gaps * np.linalg.solve(covariances, gaps[:, :, None])[:, :, 0]).sum(axis=1))


def distances(points: Array, others: Array) -> Array:
    """(N, K), between N points and K others."""
    lines = others - points[:, None]
    return np.asarray(np.sqrt((lines * lines).sum(axis=2)))


def centre(weights: Array, means: Array, angle: int) -> Array:
    """The weighted mean of (N, n) means, with one column averaged on the circle."""
    mean = weights @ means / weights.sum()
    pointer = weights @ np.exp(1j * means[:, angle])
    mean[angle] = math.atan2(pointer.imag, pointer.real)
    return np.asarray(mean)


def shares_of(logs: Array) -> Array:
    """(J,) or (J, N, K): the values with these logarithms, scaled to a sum of 1 over J."""
    values = np.exp(logs - logs.max(axis=0))
    return np.asarray(values / values.sum(axis=0))


def faded(memory: Array, slots: Array, kind: int, values: Array, gain: float) -> Array:
    """``memory`` (N, e, m), moved towards ``values`` (N, K) by that share at [:, slots, kind]."""
    memory = memory.copy()
    memory[:, slots, kind] += gain * (values - memory[:, slots, kind])
    return memory


def spread_about(
    point: Array, weights: Array, means: Array, covariances: Array, angle: int
) -> tuple[Array, Array]:
    """The expected square of the error of ``point`` (n, n), and each mixand's offset from it."""
    offsets = means - point
    offsets[:, angle] = wrap(offsets[:, angle])
    within = (weights @ covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    total = within + (offsets.T * weights) @ offsets
    return 0.5 * (total + total.T), offsets


def grouped(
    means: Array,
    covariances: Array,
    beliefs: Array,
    order: Array,
    compared: tuple[int, ...],
    sized: tuple[int, ...],
    limit: int,
    within: float,
) -> Array:
    """(N,), each mixand's leader. The first ``limit`` in ``order`` take the later ones like them.

    They are alike if they have one belief, and this sum is ``within``: the squared gaps of the
    ``compared`` states over the lesser variance, where the first state is an angle; and the squared
    log ratio of the products of the ``sized`` states' variances.
    """
    every, beliefs = covariances.diagonal(0, 1, 2)[order].T + 1e-9, beliefs[order]
    values, variances = means[order].T[list(compared)], every[list(compared)]
    gaps = values[:, :limit, None] - values[:, None, :]
    gaps[0] = wrap(gaps[0])
    narrower = np.minimum(variances[:, :limit, None], variances[:, None])
    sizes = np.log(every[list(sized)].prod(axis=0))
    sums = (gaps * gaps / narrower).sum(axis=0) + (sizes[:limit, None] - sizes) ** 2
    leaders = list(range(len(order)))
    for leader, member in np.argwhere(
        (sums < within) & (beliefs[:limit, None] == beliefs)
    ).tolist():
        if leader < member == leaders[member] and leaders[leader] == leader:
            leaders[member] = leader
    groups = np.empty(len(order), int)
    groups[order] = order[leaders]
    return groups


def collapsed(
    means: Array, covariances: Array, shares: Array, groups: Array, leaders: Array, angle: int
) -> tuple[Array, Array]:
    """The mean and covariance of the group of each of the ``leaders``.

    ``groups`` (N,) has each mixand's leader, and ``shares`` its share of that group's weight.
    """
    members = groups == leaders[:, None]
    if np.count_nonzero(members) == len(leaders):
        return means[leaders], covariances[leaders]
    shares, offsets = members * shares, means - means[groups]
    offsets[:, angle] = wrap(offsets[:, angle])
    moves = shares @ offsets
    offsets -= moves[members.argmax(axis=0)]
    within = (shares @ covariances.reshape(len(groups), -1)).reshape(-1, *covariances.shape[1:])
    within += (offsets.T * shares[:, None, :]) @ offsets
    return means[leaders] + moves, within
