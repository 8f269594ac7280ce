"""SBAS corrections applied to an epoch."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from gsf_localization.geodesy import LIGHT_SPEED_M_S, TangentPlane, ecef_to_geodetic
from gsf_localization.gnss.corrections.sbas.grid import pierce_points
from gsf_localization.gnss.corrections.sbas.provider import Provider
from gsf_localization.gnss.frequencies import L1_HZ
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.records import Ephemeris, SbasMessage
from gsf_localization.measurements import Array, Corrections, Epoch

_LEAST_SATELLITES = 4
_GRID_INTERVAL_S = 5.0


class Augmentation:
    """One provider at a time. Its grid serves every constellation; orbits and clocks only GPS."""

    def __init__(self, store: EphemerisStore, left_out: Counter[str]) -> None:
        self._store, self._left_out = store, left_out
        self._providers: dict[int, Provider] = defaultdict(Provider)
        self._slants: dict[tuple[int, str], tuple[float, float]] = {}
        self._chosen = 0

    def hear(self, message: SbasMessage) -> None:
        self._providers[message.prn].hear(message)

    def ephemerides(self, time: float) -> dict[str, Ephemeris]:
        """Corrections go on referring to an ephemeris for minutes after the next has come."""
        provider, found = self._providers.get(self._chosen), {}
        for name in (f"G{prn:02d}" for prn in range(1, 33) if provider):
            given = provider and provider.of(name, time)
            if given and (ephemeris := self._store.issued(name, given[2].issue, time)):
                found[name] = ephemeris
        return found

    def without_forbidden(self, epoch: Epoch, time: float) -> Epoch:
        forbidden = set().union(*(one.forbidden(time) for one in self._providers.values()))
        rows = [row for row, name in enumerate(epoch.satellites) if name not in forbidden]
        if len(rows) == len(epoch.satellites):
            return epoch
        self._left_out["ranges that SBAS says not to use"] += len(epoch.satellites) - len(rows)
        return epoch.of_rows(rows)

    def correct(
        self, epoch: Epoch, time: float, site: TangentPlane, used: list[Ephemeris]
    ) -> Epoch:
        """At this GPS time. Phases stay as they are: corrections come in steps of decimetres."""
        issues = {one.satellite: one.elements.get("iode") for one in used}
        for prn in sorted(self._providers, key=lambda prn: prn != self._chosen):
            if found := self._corrections(prn, epoch, time, site, issues):
                self._chosen = prn
                return _applied(epoch, *found)
        return epoch

    def _corrections(
        self,
        prn: int,
        epoch: Epoch,
        time: float,
        site: TangentPlane,
        issues: dict[str, float | None],
    ) -> tuple[Array, Array, Array] | None:
        """(K,) each: the ages, the metres to add, and the delays on L1."""
        provider, (ages, added) = self._providers[prn], np.full((2, len(epoch.satellites)), np.nan)
        lines = epoch.positions - site.origin
        for row, name in enumerate(epoch.satellites):
            if (given := provider.of(name, time)) and given[2].issue == issues.get(name):
                offsets = given[2].at(time)
                along_m = offsets[:3] @ lines[row] / math.sqrt(lines[row] @ lines[row])
                ages[row], added[row] = given[0], given[1] + offsets[3] - along_m
        if np.isfinite(ages).sum() < _LEAST_SATELLITES:
            return None
        delays = self._delays(prn, epoch, time, site)
        ages[np.isnan(delays)] = np.nan
        if np.isfinite(ages).sum() < _LEAST_SATELLITES:
            return None
        others = np.array([name[0] != "G" for name in epoch.satellites]) & np.isfinite(delays)
        ages[others], added[others] = np.nanmax(ages), 0.0
        return ages, added, delays

    def _delays(self, prn: int, epoch: Epoch, time: float, site: TangentPlane) -> Array:
        known = [self._slants.get((prn, name), (-math.inf, 0.0)) for name in epoch.satellites]
        if max(abs(time - then) for then, _ in known) >= _GRID_INTERVAL_S:
            lines, grid = site.to_local(epoch.positions), self._providers[prn].grid
            lines /= np.linalg.norm(lines, axis=1)[:, None]
            points = zip(*pierce_points(ecef_to_geodetic(site.origin), lines), strict=True)
            known = [
                (time, slant * grid.vertical_m(north, east, time)) for north, east, slant in points
            ]
            self._slants |= zip(((prn, name) for name in epoch.satellites), known, strict=True)
        return np.array([delay_m for _, delay_m in known])


def _applied(epoch: Epoch, ages: Array, added: Array, delays: Array) -> Epoch:
    assert epoch.ionosphere is not None
    factors, carriers = np.ones((len(ages), 1)), epoch.carriers
    if carriers:
        factors = (carriers.wavelengths * L1_HZ / LIGHT_SPEED_M_S) ** 2
    excess = epoch.ionosphere / factors[:, 0] - delays
    changes = np.where(np.isnan(ages)[:, None], 0.0, added[:, None] + excess[:, None] * factors)
    return replace(
        epoch,
        pseudoranges=epoch.pseudoranges + changes[:, 0],
        carriers=replace(carriers, ranges=carriers.ranges + changes) if carriers else None,
        corrections=Corrections(ages),
    )
