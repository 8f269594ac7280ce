"""The IMU and the wheels in a receiver's stream, for a vehicle that has no others."""

from collections.abc import Iterator
from contextlib import suppress

from gsf_localization.errors import InputError
from gsf_localization.gnss.records import InertialSample, WheelSample
from gsf_localization.gnss.timescale import leap_seconds
from gsf_localization.measurements import Imu, Odometry, from_pulses


class OwnSensors:
    def __init__(self) -> None:
        self.gives_imu = self.gives_wheels = False
        """Whoever reads the stream sets them, unless the vehicle has such a sensor of its own."""
        self.pulse_length_m = self.speed_factor = 1.0
        self.is_standing = False
        """Whether the vehicle is known never to move, so that ticks which never count are true."""
        self.has_given_wheels = False

    def hear(self, sample: InertialSample | WheelSample) -> Iterator[Imu | Odometry]:
        """An input for ticks that is not wired reads zero, so they count from their first
        change."""
        with suppress(InputError):
            time = round(sample.time - leap_seconds(sample.time), 4)
            if isinstance(sample, InertialSample):
                yield from [Imu(time, sample.force, sample.rates)] * self.gives_imu
            elif self.gives_wheels and (sample.has_counted or self.is_standing):
                self.has_given_wheels, seconds = True, sample.seconds
                if seconds:
                    length_m = self.pulse_length_m * self.speed_factor
                    yield from_pulses(time, sample.rate * seconds, seconds, length_m)
                else:
                    yield Odometry(time, sample.rate * self.speed_factor)
