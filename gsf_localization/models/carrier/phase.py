"""Carrier phase: an ambiguity for each lock, and the update.

An ambiguity is in metres. Without a base it takes up the phase's slow errors too. Only differences
between satellites count, so the phases do not depend on the model of the receiver's clock.
"""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import ARCS, Array
from gsf_localization.models.satellites.sky import Sky
from gsf_localization.models.state import GNSS_ONLY, POSITION, UP
from gsf_localization.settings import PhaseSettings

UNKNOWN_M = 1000.0
"""The sigma of a new ambiguity: far beyond the position's, so that it carries no information."""
CLOCK_M = 100.0
"""The sigma of the phases' common clock, so large that only their differences count."""
_TENFOLD_DB = 35.0
"""Phase noise grows tenfold over this loss of strength. Thermal noise alone would give 20 dB."""
_DRIFT_ALONE_M = 0.02
"""Per root second: multipath, the atmosphere and the satellite's clock, without a base."""
_AGEING_M_S = 1.5e-3
"""A satellite's clock wanders by this while a correction grows old."""
FRESH_S = 30.0
"""By then it has wandered by a quarter of a cycle, so the integers are given up."""
_SWAY_M = 0.01
"""Per root second. An antenna moves even while the wheels stand still."""
_TROPOSPHERE_PER_M, _TROPOSPHERE_HEIGHT_M = 3.2e-4, 8000.0
"""The zenith delay lost for each metre of height at sea level, and the atmosphere's scale
height."""
_UPPER_BANDS_M = 0.21
"""A wavelength between those of L1 (19 cm) and L2 (24 cm)."""


class Ambiguity(NamedTuple):
    satellite: str
    arc: float
    is_recent: bool
    """Whether a base's corrections are. Old ones lose the count of its cycles."""

    @property
    def own_arc(self) -> float:
        """The rover's, which goes on while corrections come and go."""
        return self.arc % ARCS


class Phases(NamedTuple):
    """The M phases of an epoch. Their ambiguities are the last M states."""

    names: tuple[Ambiguity, ...]
    sky: Sky
    rows: Array
    """(M,), each one's satellite in ``sky``."""
    values: Array
    wavelengths: Array
    groups: Array
    weakness: Array
    """(M,), the factor on a strong signal's noise."""
    variances: Array
    drifts: Array
    """(M,), the variance that each ambiguity has gained since the last update."""
    seconds: float
    fresh: Array
    """(M,), whether the ambiguity is unknown: new, or after a slip."""
    halved: Array
    """(M,), whether it may be half a cycle off, as after a slip that the receiver missed."""
    lasting: "Array | None" = None
    """(M, n), the Jacobian of multipath and atmosphere, with a base."""
    absorbed_multipath: "Array | float" = 0.0
    """(M,), the sigma of the multipath that an ambiguity takes up, where it has no state of its
    own."""

    @property
    def states(self) -> slice:
        return slice(-len(self.names), None)

    @property
    def is_glonass(self) -> Array:
        return np.array([name.satellite[0] == "R" for name in self.names])

    @property
    def clocks(self) -> Array:
        """(M, 2). Upper and lower bands have one each: a turn winds both up by the same cycles."""
        upper = self.wavelengths < _UPPER_BANDS_M
        return np.array((upper, ~upper), float).T


def phases_of(
    sky: Sky, level_dbhz: float, seconds: float, known: Container[Ambiguity], own: PhaseSettings
) -> Phases | None:
    """With a base, all that it has corrected. Alone, the first band tells all of the motion."""
    if sky.bands is None or not own.use:
        return None
    bands, has_base = sky.bands, sky.source == "base" and bool((sky.bands.groups > 0).any())
    present = np.isfinite(bands.phases)
    present[:, 1:] &= has_base
    rows, columns = np.nonzero(present)
    by_name = np.argsort(np.array(sky.names)[rows], kind="stable")  # so the states keep their order
    cells = rows, columns = rows[by_name], columns[by_name]
    ages = np.fmin(sky.ages[rows], math.inf) if has_base else np.full(len(rows), math.inf)
    is_recent = ages <= FRESH_S
    satellites = (sky.names[row] for row in rows.tolist())
    names = tuple(map(Ambiguity, satellites, bands.arcs[cells].tolist(), is_recent.tolist()))
    if len(names) < 3 or len(set(names)) < len(names):
        return None
    weakness = 10.0 ** (np.maximum(level_dbhz - bands.cn0[cells], 0.0) / _TENFOLD_DB)
    stale_m = _AGEING_M_S * np.minimum(ages, FRESH_S) * has_base
    drifts_m = _DRIFT_ALONE_M * weakness * ~is_recent
    return Phases(
        *(names, sky, rows, bands.phases[cells], bands.wavelengths[cells]),
        *(bands.groups[cells] * is_recent, weakness, (own.sigma * weakness) ** 2 + stale_m**2),
        drifts_m**2 * min(seconds, 1e4),
        min(seconds, 1.0),
        np.array([name not in known for name in names]),
        np.zeros(len(names), bool),
    )


def residuals_of(means: Array, phases: Phases) -> tuple[Array, Array]:
    """(N, M) less the clocks that the known ambiguities show, and the Jacobian (M, n)."""
    sky, rows = phases.sky, phases.rows
    assert sky.bands
    thinning = _TROPOSPHERE_PER_M * math.exp(-sky.bands.height / _TROPOSPHERE_HEIGHT_M)
    per_up = -thinning / np.maximum(sky.directions[rows, 2], 0.05)
    predicted = sky.distances_from(means[:, POSITION])[:, rows] + means[:, phases.states]
    residuals = phases.values - predicted - (means[:, UP, None] - sky.bands.up) * per_up
    jacobian = np.zeros((len(rows), means.shape[1]))
    if phases.lasting is not None:
        residuals -= means @ phases.lasting.T
        jacobian += phases.lasting
    for members in phases.clocks.T > 0.0:
        if count := (judges := members & ~phases.fresh).sum():
            residuals[:, members] -= np.sort(residuals[:, judges], axis=1)[:, count // 2, None]
    jacobian[:, POSITION], jacobian[:, phases.states] = -sky.directions[rows], np.eye(len(rows))
    jacobian[:, UP] += per_up
    return residuals, jacobian


def observe(mixture: Mixture, phases: Phases) -> Mixture:
    """The GNSS-only mixand takes no part, so that it stays a check on the phases too."""
    prior, uses, states = mixture.copy(), mixture.beliefs != GNSS_ONLY, phases.states
    residuals, jacobian = residuals_of(prior.means, phases)
    if phases.fresh.any():
        fresh = prior.means.shape[1] - len(phases.names) + phases.fresh.nonzero()[0]
        prior.means[:, fresh] += residuals[:, phases.fresh]
        prior.covariances[:, fresh] = prior.covariances[:, :, fresh] = 0.0
        residuals[:, phases.fresh] = 0.0
    variances, clocks = diagonals(prior.covariances), phases.clocks
    variances[:, states] += np.where(phases.fresh, UNKNOWN_M**2, phases.drifts)
    variances[uses, POSITION] += _SWAY_M**2 * phases.seconds
    shared = CLOCK_M**2 * clocks.dot(clocks.T)
    updated = gaussian_update(prior, residuals, jacobian, phases.variances, shared, uses)
    logs, lead = updated.log_weights, np.where(uses, updated.log_weights, -np.inf).argmax()
    for row in (~uses).nonzero()[0].tolist():
        updated.means[row, states] = updated.means[lead, states]
        updated.covariances[row, states] = updated.covariances[row, :, states] = 0.0
        diagonals(updated.covariances)[row, states] = UNKNOWN_M**2
    gain = (logs - prior.log_weights)[uses].max()
    return updated.with_log_weights(np.where(uses, logs, logs + gain))
