"""RTK: resolves the ambiguities, and holds the fixed solution beside the float one."""

from collections.abc import Callable

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.carrier.ambiguities import SURE, Resolver
from gsf_localization.models.carrier.fixed_solution import FixedSolution
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.fixes.own_rtk import RtkFixes
from gsf_localization.models.state import GNSS_ONLY, SPEED
from gsf_localization.models.vehicle.motion import Step
from gsf_localization.settings import Settings

_FIX_LASTS_S = 1.5


class Rtk:
    """Its attributes are replaced and never changed, so a shallow copy is a checkpoint."""

    def __init__(self) -> None:
        self.fixed: FixedSolution | None = None
        self.fixes = RtkFixes()
        self._resolvers = Resolver(), Resolver()

    def change(self, change: Callable[[Mixture], Mixture]) -> None:
        self.fixed = self.fixed and self.fixed.changed(change)

    def follow_beliefs(self, own: Mixture) -> None:
        """The fixed solution has no hypotheses of faults. It ends when the filter finds one."""
        fixed = self.fixed and self.fixed.mixture
        if fixed and own.beliefs[own.leader] & ~fixed.beliefs[fixed.leader]:
            self.fixed = None

    def add_epoch(self, own: Mixture, epochs: EpochModel, step: Step, settings: Settings) -> None:
        """Integers that the filter's own mixture is sure of replace all that was held before."""
        held, time = self.fixed, epochs.history.time
        phases = epochs.phases if settings.phase.fix and epochs.has_base_phases else None
        found, (first, second) = None, self._resolvers
        if phases and epochs.signals:
            first, found = first.resolve(own, phases, epochs.signals.reflected)
            if found and found.best > SURE:
                epochs.slips = epochs.slips.with_whole_cycles(phases, found.whole)
        if held and held.is_held and not (found and found.best > SURE):
            posterior, log_ratio = epochs.apply_to(held.settled, step, settings)
            by_receiver = (
                held.is_fixed and not self.fixes.refused and time - self.fixes.time < _FIX_LASTS_S
            )
            held = held.weighed(posterior, log_ratio, own)
            held = held and held._replace(is_fixed=by_receiver).checked_against(found)
            if held and phases and epochs.signals:
                second, own_found = second.resolve(held.mixture, phases, epochs.signals.reflected)
                held = held.refined(own_found)
        else:
            held = None
        self._resolvers, self.fixed = (
            (first, second),
            held or (found and FixedSolution.of(found, time)),
        )

    def drop_if_spent(self, own: Mixture) -> None:
        """Without ranges the fixed solution goes on by odometry, for as long as that is better."""
        self.fixed = self.fixed and self.fixed.unless_spent(own)

    def add_fix(self, own: Mixture, fix: Fix, place: Array) -> None:
        own = own.take(own.beliefs != GNSS_ONLY)
        self.fixes, self.fixed = self.fixes.solution(self.fixed, own, fix, place, own.mean[SPEED])

    def is_fixed(self, time: float) -> bool:
        fixed = self.fixed
        if fixed is None or not (fixed.fixed_count or time - self.fixes.time < _FIX_LASTS_S):
            return False
        return fixed.is_fixed and fixed.is_precise(time)

    def mixed_with(self, own: Mixture, time: float, with_extras: bool = False) -> Mixture:
        return self.fixed.mixed_with(own, time, with_extras) if self.fixed else own
