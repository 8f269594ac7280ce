"""Further bands. A range's difference from the first band's is free of place and clock.

It shows the ionosphere's delay, and what is left of it is noise and multipath: a part of the first
band's error, and a sign of reflections.
"""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import Noise, Projection, mixture_update
from gsf_localization.measurements import Array
from gsf_localization.models.extra_states import States
from gsf_localization.models.satellites.ranges import RangeUpdate
from gsf_localization.models.satellites.sky import Sky
from gsf_localization.models.satellites.slow_errors import IONOSPHERE_TIME_S, L1_M

_DELAY_ERRORS_M = {("G", 244): 0.5, ("J", 244): 0.2, ("E", 248): 0.15, ("E", 254): 0.25}
"""GPS, QZSS and Galileo."""
_DELAY_ERRORS_M |= {("C", 248): 0.5, ("C", 236): 0.5}
"""Of a satellite's group delay, by the wavelength in mm. Those of other bands are not broadcast."""
_BEHIND_A_BASE_M = 0.2
"""A base removes the satellite's group delay, and leaves the two receivers' signal distortion."""
_OWN_IONOSPHERE = 0.2
"""The share of the ionosphere's error that no plane across the sky describes."""
_OFFSET_M, _OFFSET_TIME_S = 10.0, 1e5
"""A receiver's delay between bands: some metres, and constant through a drive."""
_TENFOLD_DB = 25.0
"""As for the first band's ranges."""
_WEIGHTS = np.array([0.75, 0.2, 0.05])[:, None, None]
"""Of plain noise, of multipath and of a reflection in one band. Chosen on the real drives."""
_MULTIPATH_M = np.array([0.0, 3.0, 20.0])[:, None, None]
"""What each of those adds: multipath within a chip, and the path across a street."""


class BandOffset(NamedTuple):
    """The receiver's delay of one band against the first."""

    system: str
    source: str
    first_mm: int
    other_mm: int


class Dispersion(NamedTuple):
    """One satellite's own part of the difference, as a delay on L1: ionosphere and group delay."""

    satellite: str
    source: str
    first_mm: int


_OF_BANDS = BandOffset, Dispersion


class Differences(NamedTuple):
    """The M differences of an epoch."""

    rows: Array
    """(M,), each one's satellite."""
    values: Array
    variances: Array
    """(M,), of the further band's range, for a receiver of nominal noise."""
    factors: Array
    """(M,): the delay on the further band less that on the first, for 1 m on L1."""
    offsets: list[BandOffset]
    own: list[Dispersion]
    in_range: Array
    """(M,): how much of the satellite's own part is in the first band's range too."""
    states: States


def still_needed(known: States, recent: Container[str], source: str) -> States:
    """Of the last epoch's states: a band often fails for an epoch or two."""
    return {
        name: size
        for name, size in known.items()
        if isinstance(name, _OF_BANDS)
        and name.source in ("", source)
        and (isinstance(name, BandOffset) or name.satellite in recent)
    }


def differences_of(
    sky: Sky, level_dbhz: float, sigma_m: float, ionosphere_m: float
) -> Differences | None:
    """``ionosphere_m`` is the error of the vertical delay, and ``sigma_m`` a strong range's."""
    if sky.bands is None or sky.bands.ranges.shape[1] < 2:
        return None
    bands, slants, states = sky.bands, sky.slants.tolist(), States()
    millimetres = np.fmax(1e3 * bands.wavelengths, 0.0).astype(int).tolist()
    cells, offsets, own, in_range = [], [], [], []
    for row, column in np.argwhere(np.isfinite(bands.ranges[:, 1:] + bands.ranges[:, :1])).tolist():
        name, source = sky.names[row], sky.sources[row]
        first, other = millimetres[row][0], millimetres[row][column + 1]
        error_m = _DELAY_ERRORS_M.get((name[0], max(first, other)), 0.0) * (min(first, other) < 200)
        error_m = _BEHIND_A_BASE_M * (name[0] != "R") if source == "base" else error_m
        if not error_m or (name[0] == "C" and int(name[1:]) > 18 and max(first, other) > 240):
            continue
        delay_m = _OWN_IONOSPHERE * ionosphere_m * slants[row] ** 2 * (source != "base")
        cells.append((row, column + 1))
        offsets.append(BandOffset(name[0], source, first, other))
        own.append(Dispersion(name, source, first))
        total_m = states.setdefault(
            own[-1], (math.hypot(delay_m, 1.5 * error_m), IONOSPHERE_TIME_S)
        )
        states[offsets[-1]] = _OFFSET_M, _OFFSET_TIME_S
        in_range.append((delay_m / total_m[0]) ** 2 * (1e-3 * first / L1_M) ** 2)
    if not cells:
        return None
    rows, columns = np.array(cells).T
    weakness_db = np.maximum(level_dbhz - bands.cn0[rows, columns], 0.0)
    squares = (bands.wavelengths / L1_M) ** 2
    return Differences(
        rows,
        bands.ranges[rows, columns] - bands.ranges[rows, 0],
        (sigma_m * 10.0 ** (weakness_db / _TENFOLD_DB)) ** 2,
        squares[rows, columns] - squares[rows, 0],
        *(offsets, own, np.array(in_range), states),
    )


class BandUpdate(NamedTuple):
    """One epoch's differences, ready to update any mixture."""

    values: Array
    jacobian: Array
    noise: Noise
    shares: Array
    first_offsets: dict[int, tuple[float, float]]
    """By state. A phone's can be kilometres."""

    def apply(self, mixture: Mixture) -> tuple[Mixture, Array]:
        """The posterior, and for its heaviest mixand each difference's chance of being plain noise.

        The differences say nothing of the track, so the weights stay.
        """
        mixture = mixture.with_states_reset(self.first_offsets) if self.first_offsets else mixture
        view = Projection(mixture, None, self.jacobian)
        residuals = self.values - mixture.means.dot(self.jacobian.T)
        posterior, verdict = mixture_update(view, residuals, self.noise, self.shares)
        return posterior.with_log_weights(mixture.log_weights), verdict.direct[mixture.leader]


def observe(
    mixture: Mixture,
    differences: Differences,
    ionosphere: Array,
    ranges: RangeUpdate,
    known: States,
) -> tuple[Mixture, BandUpdate, RangeUpdate]:
    """Also gives the ranges as weighted means of the bands that agree.

    The noise of such a mean is independent of the differences'. ``ionosphere`` (K, n) is the
    Jacobian of each satellite's delay on L1, and ``known`` are the states of the last epoch.
    """
    rows, values, each = differences.rows, differences.values, np.arange(len(differences.rows))
    columns = {name: at for at, name in enumerate(mixture.extras, mixture.core)}
    own, offsets = (
        np.array([columns[name] for name in names])
        for names in (differences.own, differences.offsets)
    )
    jacobian = ionosphere[rows] * differences.factors[:, None]
    jacobian[each, own], jacobian[each, offsets] = differences.factors, 1.0
    first = {
        columns[name]: (float(np.median(values[offsets == columns[name]])), _OFFSET_M)
        for name in set(differences.offsets).difference(known)
    }
    variances = ranges.scale**2 * (differences.variances + ranges.nominal[rows])
    noise = Noise(_WEIGHTS, np.zeros((1, 1, 1)), variances + _MULTIPATH_M**2)
    update = BandUpdate(values, jacobian, noise, ranges.shares[rows], first)
    mixture, agreeing = update.apply(mixture)

    members = rows == np.arange(len(ranges.nominal))[:, None]
    precisions = members * (agreeing / differences.variances)
    nominal = 1.0 / (1.0 / ranges.nominal + precisions.sum(axis=1))
    weights = precisions * nominal[:, None]
    mean_jacobian = ranges.jacobian + weights @ jacobian
    mean_jacobian[rows, own] += differences.in_range
    return (
        mixture,
        update,
        ranges._replace(
            sky=copied(ranges.sky, ranges=ranges.sky.ranges + weights @ values),
            jacobian=mean_jacobian,
            nominal=nominal,
            disagreement=members
            @ (_WEIGHTS[0, 0, 0] - agreeing)
            / np.maximum(members.sum(axis=1), 1),
        ),
    )
