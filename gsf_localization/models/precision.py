"""Everything that is better than metres: keeps the pinned track beside the filter's own."""

from collections.abc import Callable

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.ambiguities import SURE, Resolver
from gsf_localization.models.motion import Step
from gsf_localization.models.pinned import Pinned
from gsf_localization.models.receiver import Receiver
from gsf_localization.models.rtk_fixes import RtkFixes
from gsf_localization.models.state import SPEED, WITNESS
from gsf_localization.settings import Settings

_FIX_LASTS_S = 1.5


class Precision:
    """Its attributes are replaced and never changed, so a shallow copy is a checkpoint."""

    def __init__(self) -> None:
        self.pinned: Pinned | None = None
        self.fixes = RtkFixes()
        self._resolvers = Resolver(), Resolver()

    def change(self, change: Callable[[Mixture], Mixture]) -> None:
        self.pinned = self.pinned and self.pinned.changed(change)

    def follow_beliefs(self, own: Mixture) -> None:
        """The pinned track has no hypotheses of faults. It ends when the filter finds one."""
        pinned = self.pinned and self.pinned.mixture
        if pinned and own.beliefs[own.leader] & ~pinned.beliefs[pinned.leader]:
            self.pinned = None

    def add_epoch(self, own: Mixture, receiver: Receiver, step: Step, settings: Settings) -> None:
        """Integers that the filter's own mixture is sure of replace all that was held before."""
        held, time = self.pinned, receiver.history.time
        phases = receiver.phases if settings.phase.fix and receiver.has_base_phases else None
        found, (first, second) = None, self._resolvers
        if phases and receiver.signals:
            first, found = first.resolve(own, phases, receiver.signals.reflected)
            if found and found.best > SURE:
                receiver.slips = receiver.slips.vouching(phases, found.whole)
        if held and held.is_held and not (found and found.best > SURE):
            posterior, log_ratio = receiver.again(held.settled, step, settings)
            by_receiver = (
                held.is_fixed and not self.fixes.refused and time - self.fixes.time < _FIX_LASTS_S
            )
            held = held.weighed(posterior, log_ratio, own)
            held = held and held._replace(is_fixed=by_receiver).challenged(found)
            if held and phases and receiver.signals:
                second, own_found = second.resolve(held.mixture, phases, receiver.signals.reflected)
                held = held.refined(own_found)
        else:
            held = None
        self._resolvers, self.pinned = (first, second), held or (found and Pinned.of(found, time))

    def outlast(self, own: Mixture) -> None:
        """Without ranges the pinned track goes on by odometry, for as long as that is better."""
        self.pinned = self.pinned and self.pinned.unless_spent(own)

    def add_fix(self, own: Mixture, fix: Fix, place: Array) -> None:
        own = own.take(own.beliefs != WITNESS)
        self.fixes, self.pinned = self.fixes.pin(self.pinned, own, fix, place, own.mean[SPEED])

    def is_fixed(self, time: float) -> bool:
        pinned = self.pinned
        if pinned is None or not (pinned.fixed_count or time - self.fixes.time < _FIX_LASTS_S):
            return False
        return pinned.is_fixed and pinned.is_precise(time)

    def beside(self, own: Mixture, time: float, with_extras: bool = False) -> Mixture:
        return self.pinned.beside(own, time, with_extras) if self.pinned else own
