"""Checks of which way is forwards: for the IMU in its mounting, and for a speed without a sign."""

import math
from typing import NamedTuple

from gsf_localization.models.vehicle.imu.attitude import (
    FORWARD,
    VELOCITY,
    Attitude,
    SpeedMeasurement,
)
from gsf_localization.models.vehicle.imu.samples import Increment
from gsf_localization.models.vehicle.imu.speed_inputs import SpeedInputs
from gsf_localization.models.vehicle.imu.vectors import unit

_ASKEW = math.cos(0.5)
"""Beyond 3.5 of its sigmas, the axis that the free filter has found is another one."""
_START_S = 1.5
"""For so long after a halt, the error of the tilt adds less to the speed than a start does."""
_CLEAR_M_S, _SHARES = 0.25, (0.5, 1.5)
"""From this speed on a start shows its direction, if the IMU has between these shares of it."""


class MountingCheck(NamedTuple):
    """A second attitude filter, which is not told where forwards is, until it has found that.

    The first one holds a given mounting so firmly that a slow vehicle would never surprise it.
    """

    attitude: Attitude
    inputs: SpeedInputs = SpeedInputs()

    @classmethod
    def of(cls, given: Attitude) -> "MountingCheck":
        return cls(given.without_forward())

    def after(self, step: Increment, measured: SpeedMeasurement | None) -> "MountingCheck":
        attitude, inputs = self.attitude.predicted(step), self.inputs
        if measured:
            inputs, attitude, _ = inputs.applied(attitude, measured)
        return MountingCheck(attitude, inputs)

    def contradicts(self, given: Attitude) -> bool:
        """Only the axis counts, since a speed may have no sign."""
        return bool(abs(unit(self.attitude.mean[FORWARD]).dot(given.mean[FORWARD])) < _ASKEW)


class Start(NamedTuple):
    """The speed that the IMU alone has gained since a halt."""

    seconds: float = math.inf
    gained_m_s: float = 0.0
    forward_starts: int = 0
    """Counts those in which it has agreed with the odometer."""

    def at_rest(self) -> "Start":
        return Start(0.0, 0.0, self.forward_starts)

    def after(self, old: Attitude, predicted: Attitude, speed: float) -> "Start":
        if self.seconds > _START_S:
            return self
        gained = (predicted.mean[VELOCITY] - old.mean[VELOCITY]).dot(old.mean[FORWARD])
        start = Start(
            self.seconds + predicted.time - old.time,
            self.gained_m_s + float(gained),
            self.forward_starts,
        )
        if speed > _CLEAR_M_S and _SHARES[0] < start.gained_m_s / speed < _SHARES[1]:
            return Start(forward_starts=self.forward_starts + 1)
        return start
