"""What comes on the wheels' topic may be a GNSS velocity, a twist in a fixed frame, or a
position."""

import cmath
import math
import re
from typing import Any

from gsf_localization.messages.rotations import yaw_of

IN_FIXED_FRAME = "the odometry's linear twist is in a fixed frame, not base_link, and is turned"
GNSS_VELOCITY = "the odometry's topic has a GNSS velocity, east and north, and it is used as that"
ONLY_A_POSITION = "it is a position without an orientation, as navsat_transform's, and no odometry"
_ANTENNA = re.compile(r"(^|[/_])(gps|gnss)")
_SIDEWAYS_M, _LEAST_M_S = 0.5, 0.1
"""So far sideways with a yaw rate of exactly zero is no vehicle's own motion. Slower is noise."""
_DECIDED_M, _MOST_M, _DECIDED_RAD = 0.03, 1.0, 0.25
"""The misfit by which one frame wins: of the way against the pose's, which counts up to the second;
or of the velocity's direction against the turn."""


def is_an_antennas(frame: str, antenna_frames: list[str], base_link: str) -> bool:
    frame = frame.lstrip("/")
    is_vehicles = frame in ("", base_link, "base_link", "base_footprint")
    return not is_vehicles and (frame in antenna_frames or bool(_ANTENNA.search(frame)))


def has_no_orientation(pose: Any) -> bool:
    turn = pose.orientation
    return not (turn.x or turn.y or turn.z)


class TwistFrame:
    """By the data: a twist in ``base_link`` keeps its direction in a turn, and one in a fixed frame
    turns with the vehicle, or points as the pose moves."""

    def __init__(self) -> None:
        self._last: tuple[float, complex, complex, float] | None = None
        """The time, the velocity, and the pose's place and yaw."""
        self._evidence = 0.0
        """For a fixed frame, in units of what decides."""
        self._yaw = self._sideways_m = 0.0
        self._has_turned = False

    @property
    def is_fixed(self) -> bool:
        return self._evidence > 1.0

    @property
    def is_a_gnss_velocity(self) -> bool:
        return not self._has_turned and self._sideways_m > _SIDEWAYS_M

    def in_base_link(self, time: float, velocity: complex, rate: float, pose: Any) -> complex:
        """``pose`` is None for a bare twist."""
        if not (velocity.imag or self._evidence):
            self._has_turned |= bool(rate)
            return velocity
        place = complex(pose.position.x, pose.position.y) if pose else 0j
        yaw = yaw_of(pose.orientation) if pose else 0.0
        if not math.isfinite(abs(velocity) + abs(place) + yaw + rate):
            return velocity
        last, self._last = self._last, (time, velocity, place, yaw)
        self._has_turned |= bool(rate or pose)
        if last and 0.0 < (seconds := time - last[0]) < 1.5:
            self._weigh(seconds, last, rate)
        if not self.is_fixed:
            return velocity
        if pose and (place or yaw):
            return velocity * cmath.exp(-1j * yaw)
        return complex(math.copysign(abs(velocity), (velocity * cmath.exp(-1j * self._yaw)).real))

    def _weigh(
        self, seconds: float, last: tuple[float, complex, complex, float], rate: float
    ) -> None:
        assert self._last
        (_, old, old_place, old_yaw), (_, velocity, place, yaw) = last, self._last
        self._yaw += rate * seconds
        if min(abs(old), abs(velocity)) < _LEAST_M_S:
            return
        self._sideways_m += abs(velocity.imag) * seconds * (abs(velocity.imag) > _LEAST_M_S)
        if place != old_place:
            way, given = place - old_place, (old + velocity) / 2.0 * seconds
            facing = cmath.exp(1j * (old_yaw + math.remainder(yaw - old_yaw, math.tau) / 2.0))
            is_plausible = abs(way) < 2.0 * abs(given)
            change = (abs(way - given * facing) - abs(way - given)) / _DECIDED_M * is_plausible
        else:
            turned = cmath.phase(velocity / old)
            change = (abs(turned) - abs(turned - rate * seconds)) / _DECIDED_RAD
            was_fixed = self.is_fixed
            ahead = math.remainder(
                cmath.phase(velocity) - self._yaw, math.pi if was_fixed else math.tau
            )
            self._yaw += ahead
        most = _MOST_M / _DECIDED_M
        self._evidence = min(max(self._evidence + change, -most), most)
