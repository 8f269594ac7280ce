"""From float ambiguities to integer candidates, which are mixands (RTK).

There is no ratio test. The candidates' mean is the best integer-equivariant estimate, and the
remaining weight stays with the float solution.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from gsf_localization.filter import integers
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import gaussian_update
from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.measurements import Array
from gsf_localization.models.carrier.phase import Ambiguity, Phases
from gsf_localization.models.state import POSITION

SURE = 0.999
"""The probability from which integers are held: the complement of the default integrity risk."""
_MANY_HALVED = 0.3
"""With this share of half-cycle ambiguities, the search is tried with whole cycles too."""
_SEARCHED = 14
"""Differences in the search. More add time and outliers, but little geometry."""
_LEAST = 4
"""Three differences fit any position, so the fourth is the first check."""
_GLONASS_PENALTY = 1.0
"""Its combinations are noisier, by about a factor of e, so the others are searched first."""
_SHUFFLE = 2.0
"""The range of the random change of order after a misfit: as much as a reflection counts."""
_HYSTERESIS, _HELD_HYSTERESIS = 0.1, 0.5
"""Hysteresis in favour of those searched last time, so that a flicker of strength does not void the
decorrelation; more while the integers are held."""
_NEGLIGIBLE, _HELD_NEGLIGIBLE = 1e-9, 1e-3
"""Other candidates with this share of the odds are not searched for. They still count against the
best."""
_PATTERN_M = 0.003
"""The phase centre variation of two antennas, for a strong signal."""
_CHANNELS_IN_A_BAND = 2848.0
"""A GLONASS band's frequency over its spacing."""
_OUTLIER_CHANCE = 0.1
"""That a phase is reflected or half a cycle off, though nothing has shown it. Chosen on the real
pairs."""
_NO_INTEGERS_ODDS = 0.1
"""That no integers are right, through an unmodelled error. It caps what a poor fit can claim."""
_RUNNERS_UP = 4
"""Further candidates that become mixands. The odds of the rest stay with the float solution."""
_LEAST_SHARE = 1e-5
"""A candidate with less of the odds is far below any integrity risk."""
_WIDEST_CYCLES = 0.2
"""Rounding an ambiguity of this sigma fails once in 80."""
_SAME_PLACE_M = np.array([0.05, 0.05, 0.1])
"""East, north and up. Candidates within a quarter of a wavelength give the same position."""
_LEAST_WEIGHT = 1e-4
"""A lighter mixand is a tenth of the default integrity risk, and is not worth conditioning."""


class Resolution(NamedTuple):
    mixture: Mixture
    """The candidates. Their weights are odds against the float solution."""
    best: float
    """The probability of the likeliest integers."""
    fixed_count: int
    """Of the differences that are fixed."""
    whole: Array
    """(M,), the ambiguities that the likeliest integers leave no half cycle or other fraction."""


def _differences(phases: Phases, reflected: Array, last: "Resolver") -> Array:
    """(D, M): in cycles, each ambiguity less the soundest of its group. The soundest come first.

    One that may be half a cycle off counts half cycles. A satellite's further bands wait for the
    other satellites, which add to the geometry. After misfits the order is shuffled, since one
    outlier among those searched spoils the search.
    """
    penalties = (
        np.log(phases.weakness) + 2.0 * reflected[phases.rows] + 0.5 * phases.fresh + phases.halved
    )
    penalties += _GLONASS_PENALTY * phases.is_glonass
    hysteresis = _HELD_HYSTERESIS if last.holds else _HYSTERESIS
    penalties -= hysteresis * np.array([name in last.names for name in phases.names])
    if last.misfits:
        penalties += _SHUFFLE * np.random.default_rng(last.misfits).random(len(penalties))
    pivots: dict[float, int] = {}
    pairs, seen, groups = [], Counter[int](), phases.groups.tolist()
    for at in np.argsort(penalties, kind="stable").tolist():
        if groups[at] and pivots.setdefault(groups[at], at) != at:
            pairs.append((penalties[at] + 0.3 * seen[phases.rows[at]] ** 2, at, pivots[groups[at]]))
            seen[phases.rows[at]] += 1
    design = np.zeros((len(pairs), len(groups)))
    for row, (_, at, pivot) in enumerate(sorted(pairs)):
        design[row, at] = 2.0 if phases.halved[at] or phases.halved[pivot] else 1.0
        design[row, pivot] = -design[row, at]
    design = _without_channel_biases(design, phases) if phases.is_glonass.any() else design
    return np.asarray(design / phases.wavelengths)


def _without_channel_biases(counts: Array, phases: Phases) -> Array:
    """Whole combinations of the rows, free of what grows with a GLONASS channel.

    That is the receivers' bias, and any common part of the ambiguities, since the wavelengths
    differ. Euclid's algorithm finds them, at the cost of one row a band.
    """
    centres = np.where(phases.clocks[:, 0], 1602e6, 1246e6)
    channels = np.round(
        _CHANNELS_IN_A_BAND * (LIGHT_SPEED_M_S / phases.wavelengths / centres - 1.0)
    )
    channels *= phases.is_glonass
    rows, carriers = [], dict[float, Array]()
    for row in counts:
        if row.dot(channels):
            group = phases.groups[row.argmax()]
            if (carrier := carriers.setdefault(group, row)) is row:
                continue
            while step := row.dot(channels):
                carrier, row = row, carrier - round(carrier.dot(channels) / step) * row
            carriers[group] = carrier
        rows.append(row)
    return np.reshape(rows, (-1, counts.shape[1]))


def _lasting_errors(phases: Phases) -> Array:
    """(M, M): what an ambiguity holds beside whole cycles."""
    return np.diag((_PATTERN_M * phases.weakness) ** 2 + phases.absorbed_multipath**2)


class Resolver(NamedTuple):
    """Keeps the last decorrelation, from which the next is only a few steps."""

    names: frozenset[Ambiguity] = frozenset()
    combinations: dict[Ambiguity, Array] = {}  # noqa: RUF012
    misfits: int = 0
    """The epochs running in which no integers have fitted."""
    holds: bool = False
    """Whether the last were sure. Then they are only checked, for as long as they stay so."""

    def _turn(self, phases: Phases, design: Array, covariance: Array) -> tuple["Resolver", Array]:
        used = np.flatnonzero(design.any(axis=0))
        names, whole, start = [phases.names[at] for at in used], np.sign(design[:, used]), None
        if self.names == frozenset(names):
            last = np.array([self.combinations[name] for name in names]).T
            start = last[:, whole.argmax(axis=1)] if last.shape == whole.shape else None
            start = start if start is not None and (start @ whole == last).all() else None
            start = start if start is not None and round(abs(np.linalg.det(start))) == 1 else None
        turn = integers.decorrelation(covariance, start)
        return Resolver(frozenset(names), dict(zip(names, (turn @ whole).T, strict=True))), turn

    def resolve(
        self, mixture: Mixture, phases: Phases, reflected: Array
    ) -> tuple["Resolver", Resolution | None]:
        """Half cycles are hard to tell apart and most slips are whole, so it tries both."""
        resolver, found = self._resolve(mixture, phases, reflected)
        if self.holds and not (found and found.best > SURE):
            return self._replace(holds=False).resolve(mixture, phases, reflected)
        resolver = resolver._replace(holds=bool(found and found.best > SURE))
        if phases.halved.mean() > _MANY_HALVED and not (found and found.best > SURE):
            _, whole = self._resolve(
                mixture, phases._replace(halved=phases.halved & False), reflected
            )
            found = whole if whole and whole.best > SURE else found
        return resolver, found

    def _resolve(
        self, mixture: Mixture, phases: Phases, reflected: Array
    ) -> tuple["Resolver", Resolution | None]:
        """Searches the soundest differences. Each of the others then weighs them, or is an
        outlier."""
        design, lead, states = (
            _differences(phases, reflected, self),
            mixture.leader,
            phases.states,
        )
        if len(design) < _LEAST:
            return self, None
        noise = design @ _lasting_errors(phases) @ design.T
        floats = design @ mixture.means[lead, states]
        spread = design @ mixture.covariances[lead, states, states] @ design.T + noise
        core, others = slice(_SEARCHED), slice(_SEARCHED, None)
        resolver, turn = self._turn(phases, design[core], spread[core, core])
        negligible = _HELD_NEGLIGIBLE if self.holds else _NEGLIGIBLE
        found = integers.search(floats[core], spread[core, core], turn, negligible)

        gain = np.linalg.solve(spread[core, core], spread[core, others])
        implied = floats[others] + (found.integers - floats[core]) @ gain
        variances = spread.diagonal()[others] - (spread[core, others] * gain).sum(axis=0)
        fits = (1.0 - _OUTLIER_CHANCE) * integers.wrapped_densities(
            np.round(implied) - implied, variances
        )
        odds = found.masses * (fits + _OUTLIER_CHANCE).prod(axis=1)
        cross = design[core] @ mixture.covariances[lead, states, POSITION]
        shifts = (found.integers - floats[core]) @ np.linalg.solve(spread[core, core], cross)
        odds = _gathered(odds, shifts)
        order = np.argsort(-odds)
        kept = order[: _RUNNERS_UP + 1]
        kept = kept[odds[kept] > _LEAST_SHARE * (odds.sum() + found.rest + _NO_INTEGERS_ODDS)]
        if not len(kept):
            return resolver._replace(misfits=self.misfits + 1), None
        odds = odds[kept] / (odds[order[len(kept) :]].sum() + found.rest + _NO_INTEGERS_ODDS)

        is_fixed = np.ones(len(design), bool)
        is_fixed[others] = (fits[kept[0]] > 5.0 * _OUTLIER_CHANCE) & (variances < _WIDEST_CYCLES**2)
        values = np.column_stack((found.integers, np.round(implied)))[kept][:, is_fixed]
        candidates = _conditioned(
            mixture, states, design[is_fixed], noise[is_fixed][:, is_fixed], values, odds
        )
        per_cycle = (design * phases.wavelengths).max(axis=1)
        is_whole = is_fixed.copy()
        is_whole[is_fixed] = values[0] % np.round(per_cycle[is_fixed]) == 0.0
        best, whole = odds[0] / (1.0 + odds.sum()), np.asarray(design[is_whole].any(axis=0))
        whole = np.where(phases.is_glonass, ~phases.halved, whole)  # combinations do not show it
        return resolver, Resolution(candidates, best, int(is_fixed.sum()), whole)


def _gathered(odds: Array, places: Array) -> Array:
    """The likeliest takes over the odds of those that only differ in some weak signal's cycles."""
    best = odds.argmax()
    alike = np.linalg.norm((places - places[best]) / _SAME_PLACE_M, axis=1) < 1.0
    gathered = np.where(alike, 0.0, odds)
    gathered[best] = odds[alike].sum()
    return gathered


def _conditioned(
    mixture: Mixture, states: slice, design: Array, noise: Array, values: Array, odds: Array
) -> Mixture:
    """The best integers for every mixand, since their headings may differ; the rest for one."""
    rows = np.flatnonzero(mixture.weights >= _LEAST_WEIGHT)
    which = np.concatenate((np.zeros(len(rows), int), np.arange(1, len(values))))
    priors = mixture.take(np.concatenate((rows, [mixture.leader] * (len(values) - 1))).astype(int))
    jacobian = np.zeros((len(design), priors.means.shape[1]))
    jacobian[:, states] = design
    residuals = values[which] - priors.means @ jacobian.T
    posterior = gaussian_update(priors, residuals, jacobian, 0.0, noise)
    best = posterior.log_weights[: len(rows)]
    best = best - np.logaddexp.reduce(best) + math.log(odds[0])
    return posterior.with_log_weights(np.concatenate((best, np.log(odds[1:]))))
