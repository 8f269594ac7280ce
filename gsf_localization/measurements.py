"""What goes into the filter. A measurement that exists has been checked."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import filterfalse
from typing import Any, ClassVar, TypeAlias, TypeGuard, TypeVar

import numpy as np

from gsf_localization.copying import copied
from gsf_localization.errors import InputError

Array: TypeAlias = "np.ndarray[Any, Any]"

ARCS = 2**24
"""A receiver's arcs are numbered below this. Behind a base, its arc counts in multiples of it."""
SYSTEMS = "GRECJSI"
"""RINEX letters: GPS, GLONASS, Galileo, BeiDou, QZSS, SBAS, NavIC."""
MAX_SATELLITES = 200
"""More than all constellations have together."""
MAX_BANDS = 3
"""As many as common receivers track."""
RTK_SIGMA_M = 0.15
"""Drivers state less than this for RTK, and more for every solution from code alone."""
MAX_SPEED_M_S = 1e5
"""Wide enough for mm/s, so that a wrong unit can be named and corrected."""
MAX_YAW_RATE_RAD_S = 500.0
"""Wide enough for degrees, so that a wrong unit can be named and corrected."""
MAX_TIME_S = 2.0**33
"""The year 2242. A larger time is in milliseconds or finer."""
IMU_GAP_S = 0.5
"""An IMU's samples that are further apart cannot be integrated: a vehicle rocks faster."""

_Own = TypeVar("_Own", bound="AidMeasurement")
_BY_SATELLITE = ("positions", "pseudoranges", "cn0", "velocities", "range_rates")
_SATELLITE = re.compile(f"[{SYSTEMS}][0-9]{{2,3}}")


def check_time(time: float) -> None:
    if not abs(time) < MAX_TIME_S:
        raise InputError(f"time {time} is not a time in seconds")


_Range = tuple[str, tuple[int, ...], float, float, bool]
"""A field's name, shape, least and most; and whether NaN may stand for a value that is absent."""


@lru_cache(maxsize=256)
def _limits(ranges: tuple[_Range, ...]) -> tuple[Array, Array, Array, Array]:
    """For each value of all those fields: its field's number, and the last three of its range."""
    owners = np.arange(len(ranges)).repeat([math.prod(one[1]) for one in ranges])
    low, high, optional = np.array([one[2:] for one in ranges], float).T[:, owners]
    return owners, low.copy(), high.copy(), optional > 0.0


@lru_cache(maxsize=16)
def _check_names(satellites: tuple[str, ...]) -> None:
    if (count := len(satellites)) > MAX_SATELLITES:
        raise InputError(f"{count} satellites in one epoch; the limit is {MAX_SATELLITES}")
    for name in filterfalse(_SATELLITE.fullmatch, satellites):
        raise InputError(f'satellite "{name}" is not a RINEX name such as G12')
    if len(set(satellites)) != count:
        twice = max(satellites, key=satellites.count)
        raise InputError(f"satellite {twice} appears twice in one epoch")


def _check(owner: object, *ranges: _Range) -> None:
    """Makes arrays of those fields. Checking all at once saves most of NumPy's calls."""
    flat = []
    for name, shape, _, _, _ in ranges:
        values = np.asarray(getattr(owner, name), dtype=float)
        if values.shape != shape:
            raise InputError(f"{name} have shape {values.shape}, not {shape}")
        object.__setattr__(owner, name, values)
        flat.append(values.ravel())
    values, (owners, lows, highs, optional) = np.concatenate(flat), _limits(ranges)
    is_sound = (values >= lows) & (values <= highs) | optional & (values != values)
    if np.count_nonzero(is_sound) < len(values):
        name, _, low, high, _ = ranges[owners[is_sound.argmin()]]
        raise InputError(f"{name}: a value is not finite or not within {low:g} to {high:g}")


@dataclass(frozen=True, eq=False)
class Carriers:
    """The B bands of an epoch's K satellites, each array (K, B) and NaN for what is absent.

    The first band is that of the epoch's own ranges. All are corrected as those are.
    """

    wavelengths: Array
    """m."""
    ranges: Array
    phases: Array
    """m. Each differs from the range by an unknown constant, its ambiguity."""
    cn0: Array
    arcs: Array
    """A number that changes when the receiver may have lost count of the cycles."""
    groups: Array
    """Ambiguities with the same positive number differ by whole cycles, once a base's are out."""
    height: float = 0.0
    """m above the ellipsoid, for which the troposphere was taken out."""

    def __post_init__(self) -> None:
        shape = np.shape(self.wavelengths)
        if len(shape) != 2 or not shape[1] or not abs(self.height) < 1e5:
            raise InputError("carriers need a row for each satellite, and a finite height")
        _check(
            self,
            ("wavelengths", shape, 0.1, 0.3, True),
            *(("ranges", shape, -1e10, 1e10, True), ("phases", shape, -1e10, 1e10, True)),
            ("cn0", shape, 0.0, 100.0, True),
            *(("arcs", shape, 0.0, 2.0**52, True), ("groups", shape, 0.0, 2.0**52, True)),
        )
        known = self.wavelengths + self.cn0 + self.arcs + self.groups
        if np.count_nonzero(np.isnan(known) > np.isnan(np.fmax(self.ranges, self.phases))):
            raise InputError("a band lacks its wavelength, cn0, arc or group")

    def __len__(self) -> int:
        return len(self.wavelengths)

    def __getitem__(self, rows: "Array | list[int]") -> "Carriers":
        *tables, height = vars(self).values()
        wavelengths, ranges, phases, cn0, arcs, groups = (table[rows] for table in tables)
        return Carriers(wavelengths, ranges, phases, cn0, arcs, groups, height)


@dataclass(frozen=True, eq=False)
class Corrections:
    """What a base station or SBAS has taken out of an epoch."""

    ages: Array
    """(K,), s; NaN for a satellite that has none."""
    baseline: float = math.nan
    """m to the base station; NaN for SBAS."""
    knows_antenna: bool = False
    """Whether the base's phase centre is known, or only its reference point."""

    def __post_init__(self) -> None:
        _check(self, ("ages", (np.size(self.ages),), 0.0, 1e5, True))
        if np.isnan(self.ages).all() or self.baseline < 0.0 or self.baseline > 2e7:
            raise InputError("corrections need an age, and a baseline on Earth")

    def __len__(self) -> int:
        return len(self.ages)

    def __getitem__(self, rows: "Array | list[int]") -> "Corrections | None":
        ages = self.ages[rows]
        return (
            None if np.isnan(ages).all() else Corrections(ages, self.baseline, self.knows_antenna)
        )

    @property
    def source(self) -> str:
        return "sbas" if math.isnan(self.baseline) else "base"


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
    carriers: Carriers | None = None
    corrections: Corrections | None = None
    own_fix: "Fix | None" = None
    """The receiver's latest position from such ranges, which says nothing new but where to look."""
    made_for: tuple[str, ...] = field(default=(), repr=False)
    """The satellites that ``ionosphere`` to ``corrections`` came with. If ``dataclasses.replace``
    is given others and not those fields, their rows are picked to match."""

    def _pick_further_rows(self) -> None:
        is_known = set(self.satellites) <= set(self.made_for)
        rows = [self.made_for.index(name) for name in self.satellites if is_known]
        for name in ("ionosphere", "sigmas", "carriers", "corrections"):
            value = getattr(self, name)
            if value is not None and len(value) == len(self.made_for):
                object.__setattr__(self, name, value[rows] if is_known else None)

    def of_rows(self, rows: "Array | list[int]") -> "Epoch":
        """With only these of its satellites."""
        given = {name: getattr(self, name) for name in _BY_SATELLITE}
        picked = {name: values[rows] for name, values in given.items() if values is not None}
        return replace(self, satellites=tuple(self.satellites[row] for row in rows), **picked)

    def __post_init__(self) -> None:
        check_time(self.time)
        if self.made_for and self.made_for != self.satellites:
            self._pick_further_rows()
        object.__setattr__(self, "made_for", self.satellites)
        count = len(self.satellites)
        _check_names(tuple(self.satellites))
        each, vectors = (count,), (count, 3)
        ranges: list[_Range] = [("positions", vectors, -1e9, 1e9, False)]
        ranges += ("pseudoranges", each, -1e10, 1e10, False), ("cn0", each, 0.0, 100.0, False)
        if self.sigmas is not None:
            ranges.append(("sigmas", each, 0.0, 1e6, True))
        if self.ionosphere is not None:
            ranges.append(("ionosphere", each, 0.0, 1e3, False))
        if self.range_rates is not None:
            if self.velocities is None:
                raise InputError("range rates need the satellites' velocities")
            ranges += (
                ("velocities", vectors, -1e5, 1e5, True),
                ("range_rates", each, -1e6, 1e6, True),
            )
        _check(self, *ranges)
        if np.count_nonzero(np.maximum.reduce(np.abs(self.positions), 1) < 3e6):
            raise InputError("a satellite position lies inside the Earth: give ECEF in metres")
        if self.carriers and len(self.carriers) != count:
            raise InputError("carriers need a row for each satellite")
        if self.corrections and len(self.corrections) != count:
            raise InputError("corrections need an age for each satellite")


def restamped(epoch: Epoch, time: float, own_fix: "Fix | None") -> Epoch:
    check_time(time)
    return copied(epoch, time=time, own_fix=own_fix)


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
    lateral_speed: float | None = None
    """m/s to the left, of a vehicle that can move sideways."""
    age: float = field(default=0.0, compare=False, repr=False)
    """Internal: s by which this sensor's stamps are at least older than their arrival."""

    def __post_init__(self) -> None:
        check_time(self.time)
        for name, value, limit in (
            ("speed", self.speed, MAX_SPEED_M_S),
            ("lateral speed", self.lateral_speed, MAX_SPEED_M_S),
            ("yaw rate", self.yaw_rate, MAX_YAW_RATE_RAD_S),
            ("speed sigma", self.speed_sigma, MAX_SPEED_M_S),
            ("yaw rate sigma", self.yaw_rate_sigma, MAX_YAW_RATE_RAD_S),
        ):
            if value is not None and not abs(value) <= limit:
                cause = f"is beyond {limit:g}" if math.isfinite(value) else "is not finite"
                raise InputError(f"{name} {cause}")


Vector: TypeAlias = tuple[float, float, float]


def _vector(name: str, values: Any, limit: float) -> Vector:
    try:
        x, y, z = map(float, values)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not three numbers") from None
    if not abs(x) + abs(y) + abs(z) <= limit:
        raise InputError(f"{name} is not finite, or beyond {limit:g}")
    return x, y, z


@dataclass(frozen=True)
class Imu:
    """One sample, in the IMU's own right-handed axes (REP-145)."""

    time: float
    """Seconds."""
    acceleration: Vector | None
    """m/s^2 of specific force, which at rest points up; None without an accelerometer."""
    angular_velocity: Vector
    """rad/s."""
    in_base_link: bool = False
    """Whether the axes are known to be the vehicle's. Otherwise the mounting is learnt."""
    source: str = ""
    """Its name under ``sources``; empty for ``imu/data``."""

    def __post_init__(self) -> None:
        check_time(self.time)
        rates = _vector("angular velocity", self.angular_velocity, 1e4)
        object.__setattr__(self, "angular_velocity", rates)
        if self.acceleration is not None:
            object.__setattr__(
                self, "acceleration", _vector("acceleration", self.acceleration, 1e4)
            )


class AidMeasurement:
    """The base of the frozen dataclasses that aiding sensors give."""

    rank: ClassVar[int] = 1
    """Among the measurements of one instant; see ``in_time_order``."""
    time: float
    source: str
    """The sensor's name under ``sources``; empty for ``gnss/fix`` and ``gnss/heading``."""

    def changed(self: _Own, **fields: Any) -> _Own:
        return replace(self, **fields)  # type: ignore[type-var]

    def reversed(self: _Own) -> _Own:
        """As the same drive would give it if it ran backwards."""
        return self.changed(time=-self.time)


@dataclass(frozen=True)
class Heading(AidMeasurement):
    """The direction of the line between two antennas."""

    rank = 4

    time: float
    """Seconds."""
    yaw: float
    """rad; 0 to the east, anticlockwise."""
    sigma: float = 0.0
    """rad; 0 if it is not known."""
    source: str = ""

    def __post_init__(self) -> None:
        check_time(self.time)
        if not (abs(self.yaw) < 1e3 and 0.0 <= self.sigma < 1e3):
            raise InputError("a heading or its sigma is not finite, or the sigma is negative")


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


@dataclass(frozen=True)
class Fix(AidMeasurement):
    """Where the receiver itself puts its antenna."""

    rank = 2

    time: float
    """Seconds."""
    latitude: float
    """Degrees."""
    longitude: float
    altitude: float = math.nan
    """m above the WGS 84 ellipsoid; NaN if it is not known."""
    sigma: float = 0.0
    """m, horizontal, each axis; 0 if it is not known. Up to 0.15 m, the fix is taken for RTK."""
    source: str = ""

    def __post_init__(self) -> None:
        check_time(self.time)
        is_place = abs(self.latitude) <= 90.0 and abs(self.longitude) <= 360.0
        if not is_place or abs(self.altitude) > 1e5:
            raise InputError("this is no latitude and longitude in degrees, and altitude")
        if not 0.0 <= self.sigma < 1e7:
            raise InputError("sigma is negative or not finite")

    @property
    def is_rtk(self) -> bool:
        return 0.0 < self.sigma <= RTK_SIGMA_M


def stated_sigma(sigma: float, is_rtk: bool) -> float:
    """For a receiver that says whether a fix is RTK: no other may pass for one."""
    sigma = sigma if 0.0 < sigma < 1e6 else 0.0
    return (sigma or 0.03) if is_rtk else max(sigma, 2.0 * RTK_SIGMA_M)


@dataclass(frozen=True, eq=False)
class Hint:
    """An initial pose of ``base_link`` from the user. Later ranges may overrule it."""

    time: float
    position: Array
    """(3,), ECEF. Its height counts only before the first fix."""
    yaw: float
    position_sigma: float
    yaw_sigma: float


Measurement: TypeAlias = Epoch | Odometry | Imu | AidMeasurement
_RANKS = (Imu, -1), (Odometry, 0), (Epoch, 3), (Hint, 5)
"""In one instant. Those of the aiding sensors lie between, in ``AidMeasurement.rank``."""


@cache
def _rank_of(kind: type) -> int:
    if issubclass(kind, AidMeasurement):
        return kind.rank
    return next(rank for base, rank in _RANKS if issubclass(kind, base))


def in_time_order(measurement: Measurement | Hint) -> tuple[int, int, str]:
    """The sort key: time to the microsecond; in an instant, motion before position; the source."""
    kind: type = type(measurement)
    source = getattr(measurement, "source", "")
    return round(measurement.time * 1e6), _rank_of(kind), source


def source_of(measurement: object) -> str:
    """Its name under ``sources``; empty for the vehicle's own inputs."""
    return getattr(measurement, "source", "")


def has_a_status(measurement: object) -> TypeGuard[AidMeasurement | Imu]:
    """Whether it is an aiding sensor's, or a further IMU's."""
    return isinstance(measurement, AidMeasurement) or bool(getattr(measurement, "source", ""))
