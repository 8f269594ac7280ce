"""Candidate positions, solved from subsets of one epoch's ranges.

In a canyon a least-squares fix is pulled by every reflection, and lies at none of them.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import Noise, densities, gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.satellites.ranges import RangeUpdate
from gsf_localization.models.satellites.sky import system_of
from gsf_localization.models.satellites.slow_errors import offset_states, offset_step_log_chance
from gsf_localization.models.state import BIAS, EAST, NORTH, POSITION, UP

_CHECKING_RANGES = 14
"""The strongest ranges, which judge each position. More add time and reflections."""
_SOLVING_RANGES = 8
"""Those among them whose subsets of four propose one: 70 subsets."""
_TRIPLES = 80
"""Further subsets from pairs within a constellation: about as many."""
_SLACK_M2 = 9.0
"""A position from four ranges has their errors, of about 3 m."""
_OWN_CLOCK_LOG_ODDS = -4.0
"""That a constellation's offset is not the one known, and is any particular other."""
_APART_M = 15.0
"""Nearer positions converge to the same one in the update."""
_ANYWHERE_M = 150.0
"""The prior about each: wider than any reflection, so that it adds nothing."""
_WIDENING = 9.0
"""Of a position's covariance: three times the sigma, so that the ranges which found it may be used
again."""
_UNKNOWN = [EAST, NORTH, UP, BIAS]


@lru_cache(maxsize=64)
def _subsets(systems: tuple[str, ...]) -> Array:
    """(C, 3, 2): three pairs of signals, whose differences are free of the clock.

    Pairs within a constellation are free of its offset too.
    """
    fours = itertools.combinations(range(min(len(systems), _SOLVING_RANGES)), 4)
    subsets = [[(first, other) for other in others] for first, *others in fours]
    every = itertools.combinations(range(len(systems)), 2)
    pairs = [(a, b) for a, b in every if systems[a] == systems[b]]
    if len(pairs) >= 3 and len(set(systems)) > 1:
        drawn = np.random.default_rng(0).integers(len(pairs), size=(_TRIPLES, 3))
        subsets += [[pairs[index] for index in triple] for triple in drawn]
    return np.array(subsets)


def _ranked(
    directions: Array, residuals: Array, noise: Noise, systems: tuple[str, ...], own_log_odds: float
) -> tuple[Array, Array, Array]:
    """Shifts (C, 3), best first; the clock (C, K) of each signal; and its residual (C, K)."""
    first, second = _subsets(systems).transpose(2, 0, 1)
    design = directions[second] - directions[first]
    solvable = np.abs(np.linalg.det(design)) > 0.01
    gaps = (residuals[first] - residuals[second])[solvable]
    shifts = np.linalg.solve(design[solvable], gaps[:, :, None])[:, :, 0]
    left = residuals + shifts @ directions.T
    each = Noise(*(part[:, None] for part in noise))
    fits = np.log(densities(left[:, None] - left[:, :, None], _SLACK_M2, each))  # by clock, signal
    same = np.array(systems)[:, None] == np.array(systems)
    common = fits.sum(axis=2).argmax(axis=1)
    by_system, rows = fits @ same, np.arange(len(left))[:, None]
    shared = by_system[rows[:, 0], common]
    own = by_system.max(axis=1) + own_log_odds
    anchors = np.where(own > shared, by_system.argmax(axis=1), common[:, None])
    order = np.argsort(-(np.maximum(own, shared) / same.sum(axis=0)).sum(axis=1), kind="stable")
    clocks = left[rows, anchors]
    return shifts[order], clocks[order], (left - clocks)[order]


def places_near(seed: Mixture, update: RangeUpdate, count: int) -> Mixture | None:
    """Up to ``count`` copies of one mixand, at the best places within a few kilometres of it.

    Their log weights are the prior chances of regions so small.
    """
    sky, (noise, _) = update.sky, update.noise(seed)
    if len(sky.names) < 4:
        return None
    rows = np.argsort(-noise.weights[0, 0], kind="stable")[:_CHECKING_RANGES]
    noise = Noise(*(part if part.shape[2] == 1 else part[:, :, rows] for part in noise))
    systems = tuple(system_of(sky.names[row]) for row in rows)
    pattern = tuple(str(systems.index(system)) for system in systems)
    offsets = {one: at for one, at in offset_states(seed.extras).items() if one in systems}
    chances = [float(offset_step_log_chance(seed, state)[0]) for state in offsets.values()]
    own_log_odds = _OWN_CLOCK_LOG_ODDS + max(chances, default=-math.inf)
    lines = sky.positions[rows] - seed.means[0, POSITION]
    directions = lines / np.linalg.norm(lines, axis=1)[:, None]
    shifts, clocks, errors = _ranked(
        directions, update.residuals(seed)[0, rows], noise, pattern, own_log_odds
    )
    chosen: list[int] = []
    far = np.ones(len(shifts), bool)
    while len(chosen) < count and far.any():
        chosen.append(int(far.argmax()))
        far &= np.linalg.norm(shifts - shifts[chosen[-1]], axis=1) > _APART_M
    if not chosen:
        return None
    shifts, clocks, errors = shifts[chosen], clocks[chosen], errors[chosen]

    places = seed.take([0] * len(chosen)).with_log_weights(0.0)
    places.means[:, POSITION] += shifts
    places.means[:, BIAS] += clocks[:, 0]
    places = places.with_states_reset(
        {one: (places.means[:, one], _ANYWHERE_M) for one in _UNKNOWN}
    )
    priors = np.zeros(len(chosen))
    for system, state in offset_states(seed.extras).items():
        if system in systems:
            steps = clocks[:, systems.index(system)] - clocks[:, 0]
            places.means[:, state] += steps
            places.covariances[:, state, state] += 30.0**2 * (steps != 0.0)
            priors += (_OWN_CLOCK_LOG_ODDS + offset_step_log_chance(seed, state)) * (steps != 0.0)
    direct = Noise(*(part[:1] for part in noise))
    shares = densities(errors, _SLACK_M2, direct) / densities(errors, _SLACK_M2, noise)
    shares *= errors * errors < 25.0 * (noise.variances[0] + _SLACK_M2)
    variances = _WIDENING * (noise.variances[0] + 1.0) / np.maximum(shares, 1e-4)
    places = gaussian_update(places, 0.0 * errors, update.jacobian[rows], variances)
    volumes = np.linalg.slogdet(places.covariances[:, _UNKNOWN][:, :, _UNKNOWN] / _ANYWHERE_M**2)[1]
    return places.with_log_weights(priors + 0.5 * volumes)
