"""An epoch as the filter sees it: in the tangent plane, strongest signal first."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array, Epoch

SHELL_RATIO = 6371.0 / (6371.0 + 350.0)
"""The Earth's radius over that of the ionosphere, as a thin shell 350 km up."""


class Bands(NamedTuple):
    """The epoch's ``Carriers``."""

    wavelengths: Array
    ranges: Array
    phases: Array
    cn0: Array
    arcs: Array
    groups: Array
    height: float
    up: float
    """That height in the plane."""


@dataclass(eq=False)
class Sky:
    names: tuple[str, ...]
    positions: Array
    """(K, 3), east, north and up."""
    velocities: Array
    directions: Array
    """(K, 3), unit vectors from the antenna. Satellites are so far that all mixands share them."""
    ranges: Array
    cn0: Array
    rates: Array
    """(K,), range rates; NaN where there is none."""
    ionosphere: Array
    """(K,), the delay that a model has taken out; 0 if that is not known."""
    sine_latitude: float = 1.0
    bands: Bands | None = None
    source: str = ""
    """Of the corrections: "base", "sbas" or none."""
    ages: Array = field(default_factory=lambda: np.empty(0))
    """(K,), of those; NaN where there is none."""
    baseline: float = np.nan

    @cached_property
    def sources(self) -> list[str]:
        return [self.source if age >= 0.0 else "" for age in self.ages.tolist()]

    @cached_property
    def has_rates(self) -> bool:
        return bool(np.count_nonzero(np.isfinite(self.rates)))

    @cached_property
    def slants(self) -> Array:
        """(K,), the path through a thin shell at the ionosphere's height, over the vertical one."""
        return np.asarray((1.0 - SHELL_RATIO**2 * (1.0 - self.directions[:, 2] ** 2)) ** -0.5)

    def distances_from(self, antennas: Array) -> Array:
        """(N, K), from N fixed points."""
        return kernels.distances(antennas, self.positions)

    @cached_property
    def _along(self) -> Array:
        return np.asarray(np.add.reduce(self.positions * self.velocities, 1))

    def rates_from(self, antennas: Array) -> Array:
        """(N, K), of those distances."""
        along = self._along - antennas.dot(self.velocities.T)
        return np.asarray(along / self.distances_from(antennas))


def sky_of(epoch: Epoch, plane: TangentPlane, antenna: Array, with_rates: bool) -> Sky:
    ranked = sorted(zip((-epoch.cn0).tolist(), epoch.satellites, itertools.count()))
    names, order = tuple([one[1] for one in ranked]), np.array([one[2] for one in ranked], int)
    positions = plane.to_local(epoch.positions.take(order, axis=0))
    lines = positions - antenna
    directions = lines / kernels.distances(positions, antenna[None])
    velocities, rates = np.zeros(positions.shape), np.full(len(order), np.nan)
    if with_rates and epoch.range_rates is not None and epoch.velocities is not None:
        velocities = epoch.velocities.take(order, axis=0).dot(plane.axes.T)
        rates = epoch.range_rates[order] + 0.0 * np.add.reduce(velocities, 1)  # NaN in either
    ranges, cn0 = epoch.pseudoranges[order], epoch.cn0[order]
    delays = np.zeros(len(order)) if epoch.ionosphere is None else epoch.ionosphere[order]
    bands, given, corrections = None, epoch.carriers, epoch.corrections
    if given:
        tables = (
            given.wavelengths,
            given.ranges,
            given.phases,
            given.cn0,
            given.arcs,
            given.groups,
        )
        up = given.height - plane.height
        wavelengths, codes, phases, strengths, arcs, groups = np.array(tables).take(order, 1)
        codes += (ranges - codes[:, 0])[:, None]
        bands = Bands(wavelengths, codes, phases, strengths, arcs, groups, given.height, up)
    origin = ("", np.full(len(order), np.nan), np.nan)
    if corrections:
        origin = corrections.source, corrections.ages[order], corrections.baseline
    return Sky(
        names,
        positions,
        velocities,
        directions,
        ranges,
        cn0,
        rates,
        delays,
        plane.axes[2, 2],
        bands,
        *origin,
    )


def system_of(satellite: str) -> str:
    """The constellation whose clock offset it has. QZSS and SBAS send GPS's signal in its time."""
    return "G" if satellite[0] in "JS" else satellite[0]
