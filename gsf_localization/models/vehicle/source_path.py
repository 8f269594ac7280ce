"""A further odometry's readings as one continuous, level path.

Only the increments of its poses count, so a restart or a loop closure costs one interval. Its frame
and its axes may be any: which way is up shows in the vehicle's turns.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.rotations import matrix_of_quaternion
from gsf_localization.source_measurements import Motion

JUMPED = "it has restarted or jumped"
_LEAST_INTERVAL_S = 0.09
"""Poses that come faster differ by little but their noise."""
_LONGEST_INTERVAL_S = 2.5
"""Over a longer one a restart could pass for a drive."""
_HARDEST_M_S2, _SUDDEN_M_S, _FASTEST_RAD_S = 8.0, 0.5, 6.0
"""No vehicle changes its speed by more than the first and the second, or turns faster."""
_JUMP_SIGMAS = 12.0
"""Of a pose's jitter: five sigmas of the second difference."""
_FIRST_JITTER, _LEAST_JITTER, _MOST_JITTER = (0.02, 0.004), (0.004, 0.0007), (0.1, 0.02)
"""m and rad: a lidar's, a precise one's, and the most. Beyond that it is the vehicle's own jerk."""
_JITTER_GAIN, _PER_MEDIAN = 0.05, (0.19, 0.33)
"""The step of the running median; and a sigma over the median third difference of its noise, in
the plane and along one axis."""
_LEVELLING_M, _LEVELLING_MEMORY_M = 0.5, 200.0
"""The vertical is looked for after each such distance, and over this one."""
_AS_GIVEN = 0.05
"""The weight of the frame's own z axis. A quarter turn of the vehicle outweighs it tenfold."""
_UP, _OPTICAL_UP = np.array((0.0, 0.0, 1.0)), np.array((0.0, -1.0, 0.0))
"""By REP-103: of a vehicle or a map, and of a camera."""


class Twist(NamedTuple):
    """The mean over an interval, in the sensor's level axes."""

    velocity: complex = 0j
    rate: float = 0.0


def _matrix(one: Motion) -> Array:
    return matrix_of_quaternion(one.qw, one.qx, one.qy, one.qz)


def _level_axes(up: Array) -> Array:
    """(3, 3): forwards, left and up as rows. Forwards is x, or z if x is nearly upright."""
    ahead = np.eye(3)[0 if abs(up[0]) < 0.8 else 2]
    ahead = ahead - up * ahead.dot(up)
    ahead /= math.hypot(*ahead)
    return np.array((ahead, np.cross(up, ahead), up))


class Vertical(NamedTuple):
    """The sensor's axis that keeps its direction while the vehicle turns."""

    given: Array
    """The frame's z axis in the sensor's axes, at the first pose."""
    axes: Array
    upright: Array = _UP
    """That axis in the frame."""
    rotations: Array = np.zeros((3, 3))
    directions: Array = np.zeros((3, 3))
    """Sums over the distance: of the orientation, and of the direction of travel's outer
    product."""
    distance_m: float = 0.0
    way: Array = np.zeros(3)
    """Since the last of them."""

    @classmethod
    def of(cls, rotation: Array) -> "Vertical":
        return cls(rotation[2], _level_axes(rotation[2]))

    def restarted(self, rotation: Array) -> "Vertical":
        """In another frame, with the sensor's axes as they have been found."""
        return Vertical(self.axes[2], self.axes, rotation.dot(self.axes[2]))

    def angle(self, before: Array, after: Array) -> float:
        """About the frame's vertical, since turns about a rocking axis would not add up."""
        (a, b, c), (d, e, f) = before.dot(self.axes[0]).tolist(), after.dot(self.axes[0]).tolist()
        x, y, z = self.upright.tolist()
        along = a * d + b * e + c * f - (a * x + b * y + c * z) * (d * x + e * y + f * z)
        return math.atan2(x * (b * f - c * e) + y * (c * d - a * f) + z * (a * e - b * d), along)

    def after(self, rotation: Array, way: Array) -> "Vertical":
        way = self.way + way
        if (length := math.hypot(*way.tolist())) < _LEVELLING_M:
            return self._replace(way=way)
        keep = math.exp(-length / _LEVELLING_MEMORY_M)
        rotations, distance_m = keep * self.rotations + length * rotation, keep * self.distance_m
        directions = keep * self.directions + np.outer(way, way) / length
        distance_m += length
        mean, given = rotations / distance_m, self.given
        if given.dot(directions).dot(given) > 0.5 * distance_m:
            given = _OPTICAL_UP
        scores = mean.T.dot(mean) + _AS_GIVEN * np.outer(given, given)
        up = np.linalg.eigh(scores)[1][:, 2]
        axes = _level_axes(up * math.copysign(1.0, up.dot(given)))
        upright = mean.dot(axes[2])
        return Vertical(
            given, axes, upright / (math.hypot(*upright) + 1e-9), rotations, directions, distance_m
        )


class SourcePath(NamedTuple):
    last: Motion
    vertical: Vertical | None = None
    """None until a pose has changed, and the twist counts until then."""
    place: complex = 0j
    angle: float = 0.0
    stretch: int = 0
    """Counts the gaps and jumps, across which the path is only a guess."""
    seconds: float = 0.0
    """Of the last interval; 0 after a gap."""
    twists: tuple[Twist, ...] = ()
    """Of the last two intervals that were believed, the newer last."""
    refused: Twist | None = None
    """Of the last interval, if that was a jump."""
    jitter: tuple[float, float] = _FIRST_JITTER
    """m and rad: the white noise of a pose."""

    @property
    def twist(self) -> Twist:
        return self.twists[-1] if self.twists else Twist()

    @property
    def has_yaw(self) -> bool:
        return bool(self.vertical or not math.isnan(self.last.yaw_rate))

    def after(self, now: Motion) -> "SourcePath":
        """The same path if the reading comes too soon."""
        seconds = now.time - self.last.time
        if seconds < (_LEAST_INTERVAL_S if now.has_pose else 1e-3):
            return self
        if seconds > _LONGEST_INTERVAL_S:
            return self._replace(last=now, stretch=self.stretch + 1, seconds=0.0, twists=())
        twist, vertical = self._measured(now, seconds)
        if twist is None:
            return self._replace(last=now, stretch=self.stretch + 1, seconds=0.0)
        if self._is_a_jump(twist, seconds):
            vertical = self.vertical and self.vertical.restarted(_matrix(now))
            path = self._replace(vertical=vertical, stretch=self.stretch + 1, refused=twist)
            return path._advanced(now, seconds)
        jitter = self._learnt_jitter(twist, seconds) if vertical else _LEAST_JITTER
        twists = (*self.twists[-1:], twist)
        path = self._replace(vertical=vertical, twists=twists, refused=None, jitter=jitter)
        return path._advanced(now, seconds)

    def _advanced(self, now: Motion, seconds: float) -> "SourcePath":
        velocity, rate = self.twist
        way = velocity * seconds * cmath.exp(1j * (self.angle + 0.5 * rate * seconds))
        return self._replace(
            last=now, place=self.place + way, angle=self.angle + rate * seconds, seconds=seconds
        )

    def _measured(self, now: Motion, seconds: float) -> tuple[Twist | None, Vertical | None]:
        last, vertical = self.last, self.vertical
        has_poses, has_twists = (
            now.has_pose and last.has_pose,
            not math.isnan(now.speed + last.speed),
        )
        has_moved = (now.x, now.y, now.z, now.qw) != (last.x, last.y, last.z, last.qw)
        if has_poses and (vertical or has_moved or not has_twists):
            before, after = _matrix(last), _matrix(now)
            way = np.array((now.x - last.x, now.y - last.y, now.z - last.z)).dot(before)
            vertical = vertical or Vertical.of(before)
            angle = vertical.angle(before, after)
            chord = complex(*vertical.axes[:2].dot(way)) * cmath.exp(-0.5j * angle)
            return Twist(chord / seconds, angle / seconds), vertical.after(after, way)
        if not has_twists:
            return None, vertical
        velocity = complex(now.speed + last.speed, now.lateral_speed + last.lateral_speed) / 2.0
        rate = (now.yaw_rate + last.yaw_rate) / 2.0
        return Twist(velocity, 0.0 if math.isnan(rate) else rate), vertical

    def _is_a_jump(self, twist: Twist, seconds: float) -> bool:
        """A change that the next interval confirms is the vehicle's."""
        most = _HARDEST_M_S2 * seconds + _SUDDEN_M_S + _JUMP_SIGMAS * self.jitter[0] / seconds
        earlier = [*self.twists[-1:], *filter(None, [self.refused])]
        is_sudden = earlier and all(abs(twist.velocity - one.velocity) > most for one in earlier)
        return bool(is_sudden or abs(twist.rate) > _FASTEST_RAD_S)

    def _learnt_jitter(self, twist: Twist, seconds: float) -> tuple[float, float]:
        if len(self.twists) < 2:
            return self.jitter
        found = []
        for at, (first, second, third) in enumerate(zip(*self.twists, twist, strict=True)):
            sample = _PER_MEDIAN[at] * abs(first - 2.0 * second + third) * seconds
            sigma = self.jitter[at] * math.exp(
                math.copysign(_JITTER_GAIN, sample - self.jitter[at])
            )
            found.append(min(max(sigma, _LEAST_JITTER[at]), _MOST_JITTER[at]))
        return found[0], found[1]
