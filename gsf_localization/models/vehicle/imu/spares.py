"""A further IMU is a spare. It checks the one in use, and takes over when that fails."""

from typing import NamedTuple

from gsf_localization.copying import copied
from gsf_localization.models.vehicle.gyro import Turn
from gsf_localization.models.vehicle.imu.unit import InertialUnit
from gsf_localization.models.vehicle.yaw_sources import Comparison

KEPT = "it is a spare"
DISAGREES = "its yaw rate disagrees with the other IMU's"
TAKEN_OVER = "this IMU is in use in place of the first"
_BETTER_MISFIT = 0.2
"""By this much less misfit against the wheels, the spare is the one that is right."""


def unit_copy(unit: InertialUnit) -> InertialUnit:
    return copied(unit, gyro=copied(unit.gyro))


class Spare(NamedTuple):
    unit: InertialUnit
    with_wheels: Comparison
    with_first: Comparison
    """Against the IMU in use."""
    has_turn: bool = False

    def after(
        self, time: float, seconds: float, by_wheels: Turn | None, by_first: Turn | None
    ) -> "Spare":
        """One step, which it reads as if it were in use, so that it can take over at the next."""
        unit, with_wheels, with_first, _ = self
        unit.turn_rad_s, own = by_wheels.rate if by_wheels else 0.0, unit.turn(time, seconds)
        unit.sway(time)
        unit.odometer(time, seconds)
        if own and seconds > 0.0:
            with_wheels = with_wheels.after(by_wheels, own, seconds) if by_wheels else with_wheels
            with_first = with_first.after(by_first, own, seconds) if by_first else with_first
        return Spare(unit, with_wheels, with_first, bool(own))

    def is_better(
        self, first: InertialUnit, seen: Comparison | None, is_rejected: bool, time: float
    ) -> bool:
        """``seen`` compares the first with the wheels. They, or GNSS, decide a disagreement."""
        if not self.has_turn or self.unit.faults(time):
            return False
        if first.faults(time) or not first.is_running(time):
            return True
        fits_better = seen and seen.misfit > self.with_wheels.misfit + _BETTER_MISFIT
        return self.with_first.are_inconsistent and bool(fits_better or is_rejected)

    def faults(self, time: float) -> tuple[str, ...]:
        return self.unit.faults(time) or (DISAGREES,) * self.with_first.are_inconsistent
