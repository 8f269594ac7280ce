"""The paths of the further odometries. Until wheels have come, the first stands in for them."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

from gsf_localization.measurements import Odometry
from gsf_localization.models.vehicle.source_mounting import MountingFit
from gsf_localization.models.vehicle.source_path import SourcePath
from gsf_localization.settings import SourceSettings
from gsf_localization.source_measurements import Motion

_SPEED_NOISE_M_S, _LONGEST_S = 0.04, 0.39
"""Poses are differenced over an interval that leaves this much of their jitter, up to this long."""
_STILL_SIGMAS, _STILL_M_S = 4.0, 0.1
"""A way within so many sigmas of the jitter, and below this speed, is rest."""
_SIDEWAYS_SHARE, _LEVER_M = 0.3, 1.0
"""Sideways motion is the vehicle's beyond this share of its speed, and beyond what a turn gives a
sensor so far from the axle. Less is the sensor's error, or its place."""
_FIT_M = 0.3
"""The mounting is fitted to ways of this length, which jitter alone never has."""


class StandIn(Odometry):
    """A reading that is made from a further odometry's. It is the mean of the interval before its
    stamp, so it is late by half of that, which the filter learns."""


def _way(old: SourcePath, new: SourcePath) -> tuple[complex, float]:
    """The arc's length and direction in the sensor's axes, and the angle turned."""
    angle = new.angle - old.angle
    chord = (new.place - old.place) * cmath.exp(-1j * (old.angle + 0.5 * angle))
    return chord * (1.0 + angle**2 / 24.0), angle


class Odometries(NamedTuple):
    paths: Mapping[str, SourcePath] = {}
    stand_in: str | None = None
    """The name of the source that takes the place of the wheels."""
    has_wheels: bool = False
    fit: MountingFit = MountingFit()
    read: SourcePath | None = None
    fitted: SourcePath | None = None
    """That source's path at its last reading, and at the fit's last sample."""

    def after(self, now: Motion, mount: SourceSettings) -> tuple["Odometries", StandIn | None]:
        """With the reading that wheels would have given, if this source stands in for them."""
        old = self.paths.get(now.source)
        path = old.after(now) if old else SourcePath(now)
        stand_in = now.source if self.stand_in is None and not self.has_wheels else self.stand_in
        changed = self._replace(paths={**self.paths, now.source: path}, stand_in=stand_in)
        if stand_in != now.source or path is old:
            return changed, None
        if not (self.read and path.seconds):
            return changed._replace(read=path, fitted=path), None
        seconds, jitter_m = now.time - self.read.last.time, path.jitter[0] * bool(path.vertical)
        if seconds < min(math.sqrt(2.0) * jitter_m / _SPEED_NOISE_M_S, _LONGEST_S):
            return changed, None
        changed = changed._with_fit(path, mount)._replace(read=path)
        way, angle = _way(self.read, path)
        way = way * cmath.exp(1j * mount.yaw) * changed.fit.factor - 1j * angle * complex(
            mount.x, mount.y
        )
        noise_m = _STILL_SIGMAS * jitter_m
        way *= abs(way) > min(noise_m, _STILL_M_S * seconds)
        is_sideways = abs(way.imag) > _SIDEWAYS_SHARE * abs(way) + _LEVER_M * abs(angle) + noise_m
        return changed, StandIn(
            now.time,
            way.real / seconds,
            angle / seconds if path.has_yaw else None,
            lateral_speed=way.imag / seconds if is_sideways else None,
        )

    def _with_fit(self, path: SourcePath, mount: SourceSettings) -> "Odometries":
        assert self.fitted
        way, angle = _way(self.fitted, path)
        if abs(way) < _FIT_M:
            return self
        seconds = path.last.time - self.fitted.last.time
        fit = self.fit.after_own(way * cmath.exp(1j * mount.yaw), angle, seconds)
        return self._replace(fit=fit, fitted=path)

    def with_wheels(self) -> "Odometries":
        return self._replace(stand_in=None, has_wheels=True)
