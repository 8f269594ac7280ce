"""Speeds from the wheels or GNSS, on their way to the attitude filter."""

from typing import NamedTuple

from gsf_localization.models.vehicle.imu.attitude import SURPRISE, WHEEL_DELAY, Attitude, Pace

_MOST_READINGS = 200
"""Bounds the wheels' readings that wait while the IMU is silent."""
_NOISY_SIGMAS = 12.0
"""A speed within so many of its sigmas has noise that would pass for acceleration."""
_SURPRISES_PER_S = 3.0
"""GNSS comes more seldom than the filter's steps, so each surprise counts for more."""


class Paces(NamedTuple):
    wheels: tuple[Pace, ...] = ()
    gnss: Pace | None = None
    """Both since the last step."""
    lateral: float = 0.0
    held: tuple[float, int] = (0.0, 0)
    """The mean speed since its last clear change, and the count of that."""
    was_astray: bool = False

    def with_wheels(self, pace: Pace) -> "Paces":
        return Paces((*self.wheels[-_MOST_READINGS:], pace), self.gnss, pace.lateral, *self[3:])

    def pending(self, has_wheels: bool) -> Pace | None:
        if not self.wheels:
            return None if has_wheels else self.gnss
        time, _, speed, sigma = (
            sum(one[at] for one in self.wheels) / len(self.wheels) for at in range(4)
        )
        return self.wheels[-1]._replace(time=time, speed=speed, sigma=sigma)

    def applied(self, attitude: Attitude, pace: Pace) -> tuple["Paces", Attitude, float]:
        """Also the surprises to count. One speed from GNSS that surprises is a stray one."""
        held, count = self.held
        if not attitude.has_forward and abs(pace.speed) < _NOISY_SIGMAS * pace.sigma:
            # Its noise would pass for changes of speed that the IMU does not feel.
            count = count + 1 if abs(pace.speed - held) < 2.0 * pace.sigma and pace.speed else 1
            held += (pace.speed - held) / count
            pace = pace._replace(speed=held)
        paced = attitude.paced(pace)
        is_astray = pace.delay != WHEEL_DELAY and paced.surprise > max(SURPRISE, attitude.surprise)
        paces = self._replace(held=(held, count), was_astray=is_astray)
        if is_astray and not self.was_astray:
            return paces, attitude, 0.0
        return paces, paced, is_astray * _SURPRISES_PER_S * min(pace.seconds, 1.0)
