"""All that the loop carries from one measurement to the next."""

import math
from typing import TypeVar

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.extra_states import States
from gsf_localization.models.fixes.position import Fixes
from gsf_localization.models.integrity.beliefs import FaultHistory
from gsf_localization.models.integrity.faults import Faults
from gsf_localization.models.rtk import Rtk
from gsf_localization.models.state import SPEED_WRONG
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.settings import Settings

_OUTAGE_S = 2.0

_Part = TypeVar("_Part")


def shallow_copy(part: _Part) -> _Part:
    """As ``copy.copy``, which takes five times as long and would run for each measurement."""
    twin = object.__new__(type(part))
    twin.__dict__ = part.__dict__.copy()
    return twin


def odometry_copy(odometry: DeadReckoner) -> DeadReckoner:
    twin = shallow_copy(odometry)
    twin.wheels, twin.gyro = shallow_copy(odometry.wheels), shallow_copy(odometry.gyro)
    return twin


class Track:
    """A mixture in its tangent plane, and what each sensor's model has learnt."""

    def __init__(
        self, mixture: Mixture, plane: TangentPlane, odometry: DeadReckoner, settings: Settings
    ) -> None:
        self.mixture, self.plane, self.odometry, self.settings = mixture, plane, odometry, settings
        self.epochs, self.fixes, self.rtk = EpochModel(), Fixes(), Rtk()
        self.history, self.faults = FaultHistory(odometry.time), Faults()
        self.gnss_time = -math.inf
        self.moved_m = 0.0
        """Since that time."""
        self.events: tuple[str, ...] = ()
        """Until the output takes them."""

    def checkpoint(self) -> "Track":
        """A copy that later measurements do not change."""
        twin = shallow_copy(self)
        twin.epochs, twin.rtk = shallow_copy(self.epochs), shallow_copy(self.rtk)
        twin.odometry = odometry_copy(self.odometry)
        return twin

    def is_outage(self, time: float) -> bool:
        return time - self.gnss_time > _OUTAGE_S

    @property
    def stands(self) -> bool:
        belief = self.mixture.beliefs[self.mixture.leader]
        return self.odometry.step.at_rest and not belief & SPEED_WRONG

    @property
    def states(self) -> States:
        """The extra ones."""
        return self.epochs.states or self.fixes.states

    def whole(self, time: float, with_extras: bool = False) -> Mixture:
        """The float and the fixed solution as one mixture."""
        return self.rtk.mixed_with(self.mixture, time, with_extras)

    def solution(self, time: float) -> str:
        if self.is_outage(time):
            return "dead_reckoning"
        return "fixed" if self.rtk.is_fixed(time) else self.epochs.solution
