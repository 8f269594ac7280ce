"""``odom -> base_link`` as it is published. It follows the filter's local path, and never jumps.

Late data revises that path's last second, and a reset begins another.
"""

import cmath

from gsf_localization.models.vehicle.local_path import LocalPose
from gsf_localization.models.vehicle.wheels import STALE_S, Trend

_CATCH_UP_M_S, _CATCH_UP_RAD_S, _CATCH_UP_SHARE = 0.02, 0.1, 0.15
"""A revision is let through at these rates, and this share of the vehicle's own."""
_SMOOTHING_S = 0.2
"""Of the acceleration: several readings of wheels at 20 Hz."""


class LocalOdometry:
    def __init__(self) -> None:
        self.pose = LocalPose()
        self.distance_m = self.turned_rad = 0.0
        self._frame: tuple[complex, float] | None = None
        """The origin and the yaw of the path's frame in ``odom``."""
        self._trends = Trend(), Trend(), Trend()

    def begin(self, place: complex, yaw: float) -> None:
        """It goes on from there, whatever the path has done."""
        self.pose, self._frame = LocalPose(place=place, yaw=yaw), None

    def follow_another_path(self) -> None:
        self._frame = None

    def follow(self, path: LocalPose) -> LocalPose:
        """The pose at the time of the path's."""
        last = self.pose
        seconds = max(path.time - last.time, 0.0)
        mean = LocalPose(
            *last[:3], (last.velocity + path.velocity) / 2, (last.rate + path.rate) / 2
        )
        place, yaw = mean.after(seconds if seconds < STALE_S else 0.0)
        if self._frame is None:
            self._frame = place - path.place * cmath.exp(1j * (yaw - path.yaw)), yaw - path.yaw
        origin, turn = self._frame
        way, angle = origin + path.place * cmath.exp(1j * turn) - place, turn + path.yaw - yaw
        if seconds < STALE_S:  # a longer pause is the node's, in which the vehicle has driven on
            fastest = max(abs(last.velocity), abs(path.velocity))
            most_m = (_CATCH_UP_M_S + _CATCH_UP_SHARE * fastest) * seconds
            most_rad = (_CATCH_UP_RAD_S + _CATCH_UP_SHARE * abs(mean.rate)) * seconds
            most_m += abs(path.velocity - last.velocity) / 2.0 * seconds
            most_rad += abs(path.rate - last.rate) / 2.0 * seconds
            way *= min(most_m / abs(way), 1.0) if way else 0.0
            angle = min(max(angle, -most_rad), most_rad)
        self.pose = pose = LocalPose(path.time, place + way, yaw + angle, path.velocity, path.rate)
        self.distance_m += abs(pose.place - last.place)
        self.turned_rad += abs(pose.yaw - last.yaw)
        ahead, aside, turning = self._trends
        self._trends = (
            ahead.following(pose.velocity.real, seconds, _SMOOTHING_S),
            aside.following(pose.velocity.imag, seconds, _SMOOTHING_S),
            turning.following(pose.rate, seconds, _SMOOTHING_S),
        )
        return pose

    @property
    def acceleration(self) -> tuple[complex, float]:
        """Forwards + i leftwards, with the centripetal part and without gravity; and of the yaw."""
        ahead, aside, turning = self._trends
        centripetal = 1j * turning.value * complex(ahead.value, aside.value)
        return complex(ahead.change, aside.change) + centripetal, turning.change
