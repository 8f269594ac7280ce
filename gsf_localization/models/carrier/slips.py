"""Phases that have slipped, or followed a reflection, without the receiver saying so.

Some receivers flag every slip. Others give a phase for whatever they track, and in a canyon most of
those are wrong, so each signal is judged by its own record too.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.carrier.phase import CLOCK_M, Phases, residuals_of
from gsf_localization.models.state import POSITION

_ADDED_M = 0.3
"""Per root second, and added to the track's uncertainty: more than a cycle, so that wrong odometry
does not pass for slips."""
_GATES_SIGMAS = (3.5, 1.0, 0.3)
"""The first guesses at which phases have slipped, from lenient to strict."""
_FEW_SHARE = 0.1
"""If the first finds no more than this share, the others are spared."""
_SQUARES_M2, _WIDEST = np.array([0.0, 0.1, 0.5, 5.0])[:, None] ** 2, 3
"""No slip, and the variances of three sizes that are equally likely: half a cycle, a few, and
many."""
_LEAST_CHANCE = 1e-3
"""Of an unflagged slip in one update: at a good receiver."""
_MOST_CHANCE = 0.9
"""Below certainty, so that a signal can prove itself again."""
_FIRST_CHANCE = 0.2
"""Before anything is known, between those of a survey receiver and a phone."""
_UNSTEADY = 0.1
"""A signal that slips so often, on a receiver that does, may well agree only by chance."""
_LEAST_SATELLITES = 5
"""Fewer cannot check each other. They count only with a base, and while none of them slips."""
_HALVED_CHANCE = 0.5
"""From this probability of a slip on, the phase may be half a cycle off."""
_PER_REFLECTION = 0.5
"""The chance of a slip that a reflected range adds: its phase follows the longer path about as
often as not."""
_OWN_GAIN, _RECEIVER_GAIN = 0.3, 0.05
"""The record of a signal averages about three updates, and that of the receiver twenty."""


def _apart(residuals: Array, spread: Array, chances: Array, same_clock: Array) -> Array:
    """(M,), in sigmas of the track: from the phase that the most agree with."""
    variances = spread.diagonal()[:, None] + spread.diagonal() - 2.0 * spread + 1e-9
    squares = (residuals[:, None] - residuals) ** 2 / variances
    support = (np.exp(-2.0 * squares) * same_clock) @ (1.0 - chances) * (1.0 - chances)
    pivots = (support * same_clock).argmax(axis=1)
    return np.asarray(squares[np.arange(len(pivots)), pivots] ** 0.5)


class _SlipFit(NamedTuple):
    sizes: Array
    """(M,), each phase's likeliest row of ``_SQUARES_M2``; 0 is no slip."""
    slips: Array
    """(M,), the probability of one, given the others."""
    squares: Array
    """(M,), the mean square of the slip, the chance of none included."""


def _judged(spread: Array, residuals: Array, chances: Array, same_clock: Array) -> _SlipFit:
    """Any four phases fit some place. So where some have slipped, start from the track too."""
    log_priors = np.log(np.array([1.0 - chances, *[chances / _WIDEST] * _WIDEST]))
    apart, whole = _apart(residuals, spread, chances, same_clock), spread + CLOCK_M**2 * same_clock
    fits = []
    for gate in _GATES_SIGMAS:
        guess = _WIDEST * (apart > gate)
        fits.append(kernels.snooped(whole, residuals, _SQUARES_M2[:, 0], log_priors, guess))
        if np.count_nonzero(fits[0][0]) <= _FEW_SHARE * len(chances):
            break
    sizes, errors, variances, logs, _ = max(fits, key=lambda fit: float(fit[-1]))
    odds, shares = kernels.shares_of(logs[:, None])[:, 0], _SQUARES_M2 / variances
    squares = np.add.reduce(odds * ((shares * errors) ** 2 + (1.0 - shares) * _SQUARES_M2))
    return _SlipFit(sizes, 1.0 - odds[0], squares)


class SlipRecord(NamedTuple):
    usual: float = _FIRST_CHANCE
    """The share of this receiver's phases that slip unflagged from one update to the next."""
    own: dict[tuple[str, float], float] = {}  # noqa: RUF012
    halved: frozenset[float] = frozenset()
    """The rover's arcs."""

    def with_whole_cycles(self, phases: Phases, whole: Array) -> "SlipRecord":
        """A sure fix has shown which (M,) ambiguities are whole cycles, and which are not."""
        names = zip(phases.names, (phases.groups > 0) & ~whole, strict=True)
        return self._replace(
            halved=frozenset(name.own_arc for name, is_halved in names if is_halved)
        )

    def screen(
        self, phases: Phases, mixture: Mixture, row: int, reflected: Mapping[str, float]
    ) -> tuple["SlipRecord", Phases]:
        """Makes fresh what has slipped. The chance of any other slip goes into the variance.

        ``reflected`` is what the last ranges have said of each satellite.
        """
        old = (~phases.fresh).nonzero()[0]
        if not len(old):
            return self, phases
        residuals, jacobian = residuals_of(mixture.means[row, None], phases)
        residuals, jacobian, clocks = residuals[0, old], jacobian[old], phases.clocks[old]
        wavelengths = phases.wavelengths.tolist()
        keys = [(phases.names[at].satellite, wavelengths[at]) for at in old.tolist()]
        records = np.array([self.own.get(key, self.usual) for key in keys])
        indirect = np.array([reflected.get(name, 0.0) for name, _ in keys])
        chances = np.minimum(
            records + _LEAST_CHANCE * phases.weakness[old] + _PER_REFLECTION * indirect,
            _MOST_CHANCE,
        )
        lines, shared = jacobian[:, POSITION], clocks.dot(clocks.T)
        spread = kernels.projected(mixture.covariances[row, None], jacobian, None)[1][0]
        spread += (_ADDED_M**2 * phases.seconds * lines).dot(lines.T)
        spread += np.diag((phases.variances + phases.drifts)[old])
        sizes, slips, squares = _judged(spread, residuals, chances, shared)
        fresh, drifts = phases.fresh.copy(), phases.drifts.copy()
        fresh[old], drifts[old] = (
            (sizes > 0) | (np.minimum(records, self.usual) > _UNSTEADY),
            drifts[old] + squares,
        )
        are_trusted = phases.groups.any() and not fresh[old].any()
        if len(set(phases.rows[~fresh].tolist())) < _LEAST_SATELLITES and not are_trusted:
            fresh[:] = True
        records += _OWN_GAIN * (slips - records)
        usual = self.usual + _RECEIVER_GAIN * (float(slips.mean()) - self.usual)
        record = SlipRecord(usual, self.own | dict(zip(keys, records.tolist(), strict=True)))
        halved = np.array([name.own_arc in self.halved for name in phases.names])
        halved[old] |= slips > _HALVED_CHANCE
        record = record._replace(
            halved=frozenset(name.own_arc for name in itertools.compress(phases.names, halved))
        )
        return record, phases._replace(fresh=fresh, drifts=drifts, halved=halved)
