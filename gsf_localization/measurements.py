"""What goes into the filter. A measurement that exists has been checked."""

import math
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.settings import OdometrySettings

Array: TypeAlias = "np.ndarray[Any, Any]"

SYSTEMS = "GRECJSI"
"""RINEX letters: GPS, GLONASS, Galileo, BeiDou, QZSS, SBAS, NavIC."""
MAX_SATELLITES = 200
MAX_SPEED_M_S = 1e5
"""Wide enough for mm/s, so that a wrong unit can be named and corrected."""
MAX_YAW_RATE_RAD_S = 500.0
MAX_TIME_S = 2.0**33

_SATELLITE = re.compile(f"[{SYSTEMS}][0-9]{{2,3}}")


def _check_time(time: float) -> None:
    if not abs(time) < MAX_TIME_S:
        raise InputError(f"time {time} is not a time in seconds")


@dataclass(frozen=True, eq=False)
class Epoch:
    """Corrected ranges to K satellites at one instant.

    Satellite clock and atmosphere are removed; the receiver clock is not. Positions and
    velocities are ECEF, in the Earth's frame at the instant of reception.
    """

    time: float
    """Seconds."""
    satellites: tuple[str, ...]
    """RINEX names, such as ``G12``."""
    positions: Array
    """(K, 3), m."""
    pseudoranges: Array
    """(K,), m."""
    cn0: Array
    """(K,), dB-Hz."""
    velocities: "Array | None" = None
    """(K, 3), m/s."""
    range_rates: "Array | None" = None
    """(K,), m/s, positive when the range grows; NaN for a satellite that has none."""
    ionosphere: "Array | None" = None
    """(K,), m: the delay that a broadcast model took out of each range, which tells its error."""
    sigmas: "Array | None" = None
    """(K,), m: the receiver's own figure for each range's noise; NaN where it gives none."""

    def __post_init__(self) -> None:
        _check_time(self.time)
        count = len(self.satellites)
        if count > MAX_SATELLITES:
            raise InputError(f"{count} satellites in one epoch; the limit is {MAX_SATELLITES}")
        for name in self.satellites:
            if not _SATELLITE.fullmatch(name):
                raise InputError(f'satellite "{name}" is not a RINEX name such as G12')
        if len(set(self.satellites)) != count:
            twice = max(self.satellites, key=self.satellites.count)
            raise InputError(f"satellite {twice} appears twice in one epoch")
        self._check("positions", (count, 3), -1e9, 1e9)
        self._check("pseudoranges", (count,), -1e10, 1e10)
        self._check("cn0", (count,), 0.0, 100.0)
        if (np.abs(self.positions).max(axis=1, initial=0.0) < 3e6).any():
            raise InputError("a satellite position lies inside the Earth: give ECEF in metres")
        if self.sigmas is not None:
            self._check("sigmas", (count,), 0.0, 1e6, optional=True)
        if self.ionosphere is not None:
            self._check("ionosphere", (count,), 0.0, 1e3)
        if self.range_rates is not None:
            if self.velocities is None:
                raise InputError("range rates need the satellites' velocities")
            self._check("velocities", (count, 3), -1e5, 1e5, optional=True)
            self._check("range_rates", (count,), -1e6, 1e6, optional=True)

    def _check(
        self, name: str, shape: tuple[int, ...], low: float, high: float, optional: bool = False
    ) -> None:
        values = np.asarray(getattr(self, name), dtype=float)
        if values.shape != shape:
            raise InputError(f"{name} have shape {values.shape}, not {shape}")
        good = (values >= low) & (values <= high)
        if optional:
            good |= np.isnan(values)
        if not good.all():
            raise InputError(f"{name}: a value is not finite or not within {low:g} to {high:g}")
        object.__setattr__(self, name, values)


@dataclass(frozen=True)
class Odometry:
    """Forward speed, yaw rate, or both, at one instant."""

    time: float
    """Seconds."""
    speed: float | None = None
    """m/s, negative in reverse."""
    yaw_rate: float | None = None
    """rad/s, anticlockwise."""
    speed_sigma: float = 0.0
    """m/s, as the sensor reports it; 0 if it reports none."""
    yaw_rate_sigma: float = 0.0
    """rad/s, likewise."""

    def __post_init__(self) -> None:
        _check_time(self.time)
        for name, value, limit in (
            ("speed", self.speed, MAX_SPEED_M_S),
            ("yaw rate", self.yaw_rate, MAX_YAW_RATE_RAD_S),
            ("speed sigma", self.speed_sigma, MAX_SPEED_M_S),
            ("yaw rate sigma", self.yaw_rate_sigma, MAX_YAW_RATE_RAD_S),
        ):
            if value is not None and not abs(value) <= limit:
                cause = f"is beyond {limit:g}" if math.isfinite(value) else "is not finite"
                raise InputError(f"{name} {cause}")


def corrected(odometry: Odometry, settings: OdometrySettings) -> Odometry:
    """With the settings' time offset and factors, which each reader applies as it reads."""
    offset, speed, rate = settings.time_offset, settings.speed_factor, settings.yaw_rate_factor
    if (offset, speed, rate) == (0.0, 1.0, 1.0):
        return odometry
    return Odometry(
        odometry.time + offset,
        None if odometry.speed is None else odometry.speed * speed,
        None if odometry.yaw_rate is None else odometry.yaw_rate * rate,
        odometry.speed_sigma * abs(speed),
        odometry.yaw_rate_sigma * abs(rate),
    )


def from_pulses(
    time: float,
    pulses: float,
    interval_s: float,
    pulse_length_m: float,
    yaw_rate: float | None = None,
) -> Odometry:
    """Speed from the pulses counted in an interval, good to one pulse (paper, equation 6)."""
    resolution = pulse_length_m / interval_s
    return Odometry(time, pulses * resolution, yaw_rate, min(resolution, MAX_SPEED_M_S))


@dataclass(frozen=True, eq=False)
class Hint:
    """Where someone believes ``base_link`` to be. Later ranges may overrule it."""

    time: float
    position: Array
    """(3,), ECEF. Its height counts only before the first fix."""
    yaw: float
    position_sigma: float
    yaw_sigma: float


Measurement: TypeAlias = Epoch | Odometry


def in_time_order(measurement: Measurement | Hint) -> tuple[int, int]:
    """The sort key: time to the microsecond, and an epoch after the odometry of its instant."""
    rank = 0 if isinstance(measurement, Odometry) else 1 if isinstance(measurement, Epoch) else 2
    return round(measurement.time * 1e6), rank
