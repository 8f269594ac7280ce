"""RTK: resolves the ambiguities, and holds the fixed solution beside the float one."""

import math
from collections.abc import Callable

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array, Epoch
from gsf_localization.models.carrier import phase_only
from gsf_localization.models.carrier.ambiguities import SURE, Resolver
from gsf_localization.models.carrier.fixed_solution import FixedSolution, normalised
from gsf_localization.models.carrier.phase import phases_of
from gsf_localization.models.carrier.phase_only import FULL_INTERVAL_S, PhaseReference
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.satellites.sky import sky_of
from gsf_localization.models.state import MOVED, ODOMETRY_WRONG
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.settings import Settings


class Rtk:
    """Its attributes are replaced and never changed, so a shallow copy is a checkpoint."""

    def __init__(self) -> None:
        self.fixed: FixedSolution | None = None
        self.phase_reference: PhaseReference | None = None
        self._resolvers, self._time = (Resolver(), Resolver()), -math.inf

    def change(self, change: Callable[[Mixture], Mixture]) -> None:
        self.fixed = self.fixed and self.fixed.changed(change)

    def drop_on_fault(self, own: Mixture) -> None:
        """The fixed solution has no fault hypotheses. It ends when the float solution finds one."""
        fixed = self.fixed and self.fixed.mixture
        if fixed and own.beliefs[own.leader] & ~fixed.beliefs[fixed.leader] & (
            ODOMETRY_WRONG | MOVED
        ):
            self.fixed = None

    def add_epoch(self, own: Mixture, epochs: EpochModel, step: Step, settings: Settings) -> None:
        """Integers that the float solution ``own`` is sure of replace those that were held."""
        held, time = self.fixed, epochs.history.time
        phases = epochs.phases if settings.phase.fix and epochs.has_base_phases else None
        found, (first, second) = None, self._resolvers
        if phases and epochs.signals:
            first, found = first.resolve(own, phases, epochs.signals.reflected)
            if found and found.best > SURE:
                epochs.slips = epochs.slips.with_whole_cycles(phases, found.whole)
        if held and held.is_held and not (found and found.best > SURE):
            posterior, log_ratio = epochs.apply_to(held.settled, step, settings)
            held = held.weighed(posterior, log_ratio, own)
            held = held and held.checked_against(found)
            if held and phases and epochs.signals:
                second, own_found = second.resolve(held.mixture, phases, epochs.signals.reflected)
                held = held.refined(own_found)
        else:
            held = None
        if phases:
            best = held.settled if held and held.fixed_count else own
            epochs.sizes = epochs.sizes.learnt(best, epochs.states, min(time - self._time, 60.0))
        self._time = time
        self._resolvers, self.fixed = (
            (first, second),
            held or (found and FixedSolution.of(found, time)),
        )
        fixed, self.phase_reference = self.fixed, None
        if fixed and phases and fixed.is_held and self.is_fixed(time):
            self.phase_reference = PhaseReference.of(time, fixed.mixture, phases)

    def phase_position(
        self, epoch: Epoch, plane: TangentPlane, epochs: EpochModel, settings: Settings
    ) -> tuple[Array, Array] | None:
        """The position and its covariance from the phases alone, if that will do for this epoch."""
        last = self.phase_reference
        if not (last and self.fixed and epoch.time - last.time < FULL_INTERVAL_S):
            return None
        sky = sky_of(epoch, plane, last.place, with_rates=False)
        phases = phases_of(sky, epochs.history.level_dbhz, 0.0, last.offsets, settings.phase)
        return last.phase_position(phases) if phases else None

    def update_by_position(self, place: Array, covariance: Array) -> Mixture | None:
        """The updated fixed solution; None if the position fails the gate, which takes a full
        update."""
        posterior = (
            phase_only.observe(self.fixed.mixture, place, covariance) if self.fixed else None
        )
        if self.fixed and posterior:
            self.fixed = self.fixed._replace(mixture=normalised(posterior))
        return posterior

    def drop_if_redundant(self, own: Mixture) -> None:
        """Without ranges the fixed solution goes on by odometry, for as long as that is better."""
        self.fixed = self.fixed and self.fixed.unless_redundant(own)

    def is_fixed(self, time: float) -> bool:
        fixed = self.fixed
        return bool(fixed and fixed.fixed_count and fixed.is_precise(time))

    def mixed_with(self, own: Mixture, time: float, with_extras: bool = False) -> Mixture:
        return self.fixed.mixed_with(own, time, with_extras) if self.fixed else own
