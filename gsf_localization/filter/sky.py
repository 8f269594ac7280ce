"""An epoch as the filter sees it: in the tangent plane, strongest signal first."""

import itertools
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array, Epoch


class Sky(NamedTuple):
    names: tuple[str, ...]
    positions: Array
    """(K, 3), east, north and up."""
    directions: Array
    """(K, 3), unit vectors from the antenna."""
    ranges: Array
    cn0: Array
    rates: Array
    """(K,), range rates without the satellite's own motion; NaN where there is none."""

    @property
    def has_rates(self) -> bool:
        return bool(np.isfinite(self.rates).any())


def sky_of(epoch: Epoch, plane: TangentPlane, antenna: Array) -> Sky:
    ranked = sorted(zip((-epoch.cn0).tolist(), epoch.satellites, itertools.count()))
    names, order = tuple(one[1] for one in ranked), np.array([one[2] for one in ranked], int)
    positions = plane.to_local(epoch.positions.take(order, axis=0))
    lines = positions - antenna
    directions = lines / np.sqrt((lines * lines).sum(axis=1))[:, None]
    if epoch.range_rates is None or epoch.velocities is None:
        rates = np.full(len(order), np.nan)
    else:
        own = (epoch.velocities.take(order, axis=0).dot(plane.axes.T) * directions).sum(axis=1)
        rates = epoch.range_rates[order] - own
    return Sky(names, positions, directions, epoch.pseudoranges[order], epoch.cn0[order], rates)
