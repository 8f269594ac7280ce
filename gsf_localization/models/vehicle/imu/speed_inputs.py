"""Speeds from the wheels or GNSS, on their way to the attitude filter."""

from typing import NamedTuple

from gsf_localization.models.vehicle.imu.attitude import (
    SURPRISE,
    WHEEL_DELAY,
    Attitude,
    SpeedMeasurement,
)

_MOST_READINGS = 200
"""Bounds the wheels' readings that wait while the IMU is silent."""
_NOISY_SIGMAS = 12.0
"""A speed within so many of its sigmas has noise that would pass for acceleration."""
_SURPRISES_PER_S = 3.0
"""GNSS comes more seldom than the filter's steps, so each surprise counts for more."""


class SpeedInputs(NamedTuple):
    wheels: tuple[SpeedMeasurement, ...] = ()
    gnss: SpeedMeasurement | None = None
    """Both since the last step."""
    lateral: float = 0.0
    held: tuple[float, int] = (0.0, 0)
    """The mean speed since its last clear change, and the count of that."""
    was_outlier: bool = False

    def with_wheels(self, measured: SpeedMeasurement) -> "SpeedInputs":
        return SpeedInputs(
            (*self.wheels[-_MOST_READINGS:], measured), self.gnss, measured.lateral, *self[3:]
        )

    def pending(self, has_wheels: bool) -> SpeedMeasurement | None:
        if not self.wheels:
            return None if has_wheels else self.gnss
        time, _, speed, sigma = (
            sum(one[at] for one in self.wheels) / len(self.wheels) for at in range(4)
        )
        return self.wheels[-1]._replace(time=time, speed=speed, sigma=sigma)

    def applied(
        self, attitude: Attitude, measured: SpeedMeasurement
    ) -> tuple["SpeedInputs", Attitude, float]:
        """Also the surprises to count. A single GNSS speed beyond the gate is an outlier."""
        held, count = self.held
        if not attitude.has_forward and abs(measured.speed) < _NOISY_SIGMAS * measured.sigma:
            # Its noise would pass for changes of speed that the IMU does not measure.
            count = (
                count + 1
                if abs(measured.speed - held) < 2.0 * measured.sigma and measured.speed
                else 1
            )
            held += (measured.speed - held) / count
            measured = measured._replace(speed=held)
        speed_update = attitude.speed_update(measured)
        is_outlier = measured.delay != WHEEL_DELAY and speed_update.surprise > max(
            SURPRISE, attitude.surprise
        )
        inputs = self._replace(held=(held, count), was_outlier=is_outlier)
        if is_outlier and not self.was_outlier:
            return inputs, attitude, 0.0
        return inputs, speed_update, is_outlier * _SURPRISES_PER_S * min(measured.seconds, 1.0)
