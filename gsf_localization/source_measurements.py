"""What a further odometry, a source of poses and a compass measure."""

import math
from dataclasses import dataclass, replace

from gsf_localization.errors import InputError
from gsf_localization.measurements import AidMeasurement, Odometry, check_time

_FARTHEST_M = 1e8
"""Beyond any grid of the Earth."""
_STRONGEST_FIELD = 1e9
"""Wide enough for nT and for a converter's counts."""


@dataclass(frozen=True)
class _Placed(AidMeasurement):
    """A position in m, and either ``yaw`` or a quaternion. The other is filled in."""

    time: float
    """Seconds."""
    x: float = math.nan
    y: float = math.nan
    yaw: float = math.nan
    z: float = 0.0
    qx: float = 0.0
    qy: float = 0.0
    qz: float = 0.0
    qw: float = math.nan
    sigma: float = 0.0
    """m, each axis; 0 if it is not known."""

    def _check_pose(self) -> None:
        if not abs(self.x) + abs(self.y) + abs(self.z) < _FARTHEST_M:
            raise InputError(f"a position is not finite, or beyond {_FARTHEST_M:g} m")
        x, y, z, w = self.qx, self.qy, self.qz, self.qw
        if math.isnan(w) and abs(self.yaw) < 1e6:
            z, w = math.sin(self.yaw / 2.0), math.cos(self.yaw / 2.0)
            x = y = 0.0
        if not 0.5 < (size := math.hypot(x, y, z, w)) < 2.0:
            raise InputError("an orientation is neither a finite yaw nor a unit quaternion")
        if abs(size - 1.0) > 1e-12:
            x, y, z, w = x / size, y / size, z / size, w / size
        yaw = math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))
        self.__dict__.update(qx=x, qy=y, qz=z, qw=w, yaw=yaw)


def _check_sigmas(*sigmas: float) -> None:
    if not all(0.0 <= one < _FARTHEST_M for one in sigmas):
        raise InputError("a sigma is negative or not finite")


@dataclass(frozen=True)
class Motion(_Placed):
    """A further odometry's pose in a frame that drifts, its twist in its own axes, or both."""

    rank = 1

    speed: float = math.nan
    """m/s."""
    yaw_rate: float = math.nan
    """rad/s; NaN if it measures none."""
    lateral_speed: float = 0.0
    source: str = "odometry"

    def __post_init__(self) -> None:
        check_time(self.time)
        _check_sigmas(self.sigma)
        if self.has_pose or math.isnan(self.speed):
            self._check_pose()
        if not math.isnan(self.speed):
            rate = None if math.isnan(self.yaw_rate) else self.yaw_rate
            Odometry(self.time, self.speed, rate, lateral_speed=self.lateral_speed)

    @classmethod
    def of(cls, odometry: Odometry) -> "Motion | None":
        """None without a speed."""
        if odometry.speed is None:
            return None
        return cls(
            odometry.time,
            speed=odometry.speed,
            yaw_rate=math.nan if odometry.yaw_rate is None else odometry.yaw_rate,
            lateral_speed=odometry.lateral_speed or 0.0,
        )

    @property
    def has_pose(self) -> bool:
        return not math.isnan(self.x)

    def reversed(self) -> "Motion":
        twist = {name: -getattr(self, name) for name in ("speed", "yaw_rate", "lateral_speed")}
        return self.changed(time=-self.time, **twist)


@dataclass(frozen=True)
class FramePose(_Placed):
    """A pose in a frame that is fixed to the ground: a SLAM's map, a dock, a marker."""

    rank = 4

    yaw_sigma: float = 0.0
    """rad; 0 if it is not known."""
    source: str = "pose"

    def __post_init__(self) -> None:
        check_time(self.time)
        _check_sigmas(self.sigma, self.yaw_sigma)
        self._check_pose()


@dataclass(frozen=True)
class Compass(AidMeasurement):
    """Either a yaw or the magnetic field."""

    rank = 4

    time: float
    """Seconds."""
    yaw: float = math.nan
    """rad from magnetic east, anticlockwise."""
    mx: float = math.nan
    """In any unit, and in the IMU's axes."""
    my: float = math.nan
    mz: float = math.nan
    source: str = "compass"

    def __post_init__(self) -> None:
        check_time(self.time)
        strength = math.hypot(self.mx, self.my, self.mz)
        if not (0.0 < strength < _STRONGEST_FIELD if self.is_field else abs(self.yaw) < 1e6):
            raise InputError("a compass needs a finite yaw, or a field that is finite and not zero")

    @property
    def is_field(self) -> bool:
        return math.isnan(self.yaw)

    def reversed(self) -> "Compass":
        """Its axes turn round with the vehicle, as the IMU's do."""
        return replace(self, time=-self.time, yaw=self.yaw + math.pi, mx=-self.mx, my=-self.my)
