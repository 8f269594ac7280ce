"""The path of ``base_link`` in ``odom``: the motion that the filter believes, and no correction.

Each reading holds until the next, so the path is continuous for readings in time order.
"""

import cmath
import math
from typing import NamedTuple

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.state import (
    BY_IMU,
    SCALE,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    YAW_BIAS,
    YAW_SCALE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.wheels import REST_M_S, STALE_S

_RECENT_S, _STILL_RAD = 0.5, 0.01
"""A vehicle without a speed stands if it has turned by less than this in about that time. Their
ratio is the yaw rate that the filter takes for noise."""


class LocalPose(NamedTuple):
    time: float = -math.inf
    place: complex = 0j
    yaw: float = 0.0
    velocity: complex = 0j
    """Forwards + i leftwards."""
    rate: float = 0.0

    def after(self, seconds: float) -> tuple[complex, float]:
        """The place and the yaw, by its own twist."""
        angle = self.rate * seconds
        way = self.velocity * seconds * cmath.exp(1j * (self.yaw + 0.5 * angle))
        return self.place + way, self.yaw + angle


class MotionBelief(NamedTuple):
    """The heaviest mixand's, or what was saved."""

    scale: float = 1.0
    yaw_scale: float = 1.0
    yaw_bias: float = 0.0
    flags: int = 0
    has_chosen: bool = False
    """Whether GNSS has had the way to choose between two yaw rates. Until then the gyro is used."""
    level: float = 1.0
    """The cosine of the pitch."""
    time: float = -math.inf
    speed: float = 0.0
    rate: float = 0.0
    """These two serve without a sensor for them."""

    @classmethod
    def of(cls, mixture: Mixture, odometry: DeadReckoner) -> "MotionBelief":
        mean, step = mixture.means[mixture.leader].tolist(), odometry.step
        return cls(
            *(mean[SCALE], mean[YAW_SCALE], mean[YAW_BIAS], int(mixture.beliefs[mixture.leader])),
            step.keeps_heading,
            1.0 / math.hypot(1.0, step.grades[1]) if step.grades else 1.0,
            *(odometry.time, mean[SPEED], mean[TURN_RATE]),
        )

    def velocity(self, time: float, odometry: DeadReckoner) -> complex:
        wheels, is_recent = odometry.wheels, time - self.time < STALE_S
        if is_recent and (self.flags & SPEED_WRONG or wheels.is_overdue(time)):
            return complex(self.speed)
        if time - wheels.time > STALE_S or math.hypot(wheels.value, wheels.lateral) <= REST_M_S:
            return 0j
        return complex(self.scale * self.level * wheels.value, abs(self.scale) * wheels.lateral)

    def yaw_rate(self, time: float, odometry: DeadReckoner) -> tuple[float, bool]:
        """Also whether that is the one that the filter turns by."""
        imu, gyro, by_imu = odometry.imu, odometry.gyro, bool(self.flags & BY_IMU)
        has_wheels, is_recent = time - gyro.time < STALE_S, time - self.time < STALE_S
        if self.flags & YAW_WRONG and is_recent:
            return self.rate, True
        if imu and imu.is_running(time):
            if by_imu:
                return self.yaw_scale * imu.gyro.rate - self.yaw_bias, True
            if not (odometry.rejects_imu or (self.has_chosen and has_wheels)):
                return imu.gyro.rate - imu.last_yaw_bias, False
        if has_wheels:
            return (
                (gyro.rate, False) if by_imu else (self.yaw_scale * gyro.rate - self.yaw_bias, True)
            )
        return self.rate * is_recent, True


class LocalPath(NamedTuple):
    pose: LocalPose = LocalPose()
    """At the last measurement."""
    belief: MotionBelief = MotionBelief()
    rate: float = 0.0
    """As it is measured, while the pose's is 0 at rest."""
    recent_rad: float = 0.0
    """A fading integral of that."""
    is_still: bool = False
    turns_with_filter: bool = True

    def at(self, time: float) -> LocalPose:
        pose = self.pose
        seconds = max(time - pose.time, 0.0)
        if seconds > STALE_S:
            return LocalPose(time, *pose.after(STALE_S))
        return LocalPose(time, *pose.after(seconds), pose.velocity, pose.rate)

    def after(self, time: float, odometry: DeadReckoner, belief: MotionBelief) -> "LocalPath":
        """Once the odometry has taken a measurement of that time."""
        time = max(time, self.pose.time)
        seconds = min(time - self.pose.time, STALE_S)
        place, yaw = self.pose.after(seconds)
        velocity = belief.velocity(time, odometry)
        rate, turns_with_filter = belief.yaw_rate(time, odometry)
        recent_rad = self.recent_rad * math.exp(-seconds / _RECENT_S) + self.rate * seconds
        is_still = not velocity and abs(recent_rad) < _STILL_RAD
        if self.is_still and abs(recent_rad) >= _STILL_RAD:
            yaw += recent_rad  # the start of this turn
        pose = LocalPose(time, place, yaw, velocity, 0.0 if is_still else rate)
        return LocalPath(pose, belief, rate, recent_rad, is_still, turns_with_filter)

    def corrected(self, way: complex, angle: float) -> "LocalPath":
        """By the motion that a further odometry has seen, and the wheels have not."""
        if self.is_still or not self.turns_with_filter:
            return self
        pose = self.pose
        place = pose.place + way * cmath.exp(1j * pose.yaw)
        return self._replace(pose=pose._replace(place=place, yaw=pose.yaw + angle))
