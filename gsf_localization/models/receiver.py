"""One GNSS receiver: what has been learnt of it, and the update by one of its epochs."""

import math
import statistics

from gsf_localization.estimate import Signals
from gsf_localization.filter.adaptation import NoiseScale
from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Epoch
from gsf_localization.models import beliefs, clock, ranges, slow_errors, witness
from gsf_localization.models.doppler import Doppler
from gsf_localization.models.motion import Step, accelerations
from gsf_localization.models.ranges import Outcome, RangeUpdate
from gsf_localization.models.signals import SignalHistory
from gsf_localization.models.sky import sky_of
from gsf_localization.models.state import POSITION
from gsf_localization.settings import Settings

_NOTABLE_STEP_M = 50.0


class Receiver:
    """Its attributes are replaced and never changed, so a shallow copy is a checkpoint."""

    def __init__(self) -> None:
        self.clock, self.doppler, self.range_scale = clock.ClockNoise(), Doppler(), NoiseScale()
        self.history = SignalHistory()
        self.signals: Signals | None = None
        self.events: tuple[str, ...] = ()
        """Of the last epoch."""

    def prepare(
        self,
        mixture: Mixture,
        epoch: Epoch,
        plane: TangentPlane,
        moved_m: float,
        settings: Settings,
    ) -> tuple[Mixture, RangeUpdate]:
        """The mixture with states for this epoch's signals, and those signals."""
        seconds, own, lead = epoch.time - self.history.time, settings.ranges, mixture.leader
        sky = sky_of(epoch, plane, mixture.means[lead, POSITION], own.doppler)
        self.doppler, sky = self.doppler.judged(sky, mixture.means[lead, POSITION])
        history = self.history.seeing(epoch.time, sky, own.history)
        is_first, has_met_no_signal = seconds == math.inf, not mixture.extras
        if is_first and has_met_no_signal:
            mixture = clock.first_read(mixture, sky)
        nominal = ranges.nominal_variances_m2(sky, history.weakness_db, own)
        if is_first and epoch.sigmas is not None:
            stated = dict(zip(epoch.satellites, epoch.sigmas.tolist(), strict=True))
            ratios = [
                stated[name] / root for name, root in zip(sky.names, nominal**0.5, strict=True)
            ]
            if usable := [ratio for ratio in ratios if ratio > 0.0]:
                self.range_scale = NoiseScale.about(statistics.median(usable))
        scale, age_s = self.range_scale.value if own.adapt else 1.0, 0.0 if is_first else seconds
        mixture = slow_errors.aged(mixture, sorted(history.recent), sky, age_s, scale, settings)
        jacobian, slots = slow_errors.range_jacobian(sky, mixture.extras)
        predicted = ranges.predicted_ranges(mixture.means[lead, None], sky, jacobian)[0]
        self.history = history = history.with_innovations(sky.ranges - predicted, scale)
        shares = ranges.independent_shares(sky, seconds, moved_m, history.weakness_db, own)
        update = RangeUpdate(sky, history, jacobian, slots, nominal, scale, shares, seconds, own)
        return mixture, update

    def observe(
        self,
        prior: Mixture,
        update: RangeUpdate,
        step: Step,
        plane: TangentPlane,
        settings: Settings,
    ) -> Mixture:
        """Update and weigh: Doppler first, since it helps to judge the ranges."""
        self.doppler, moving = self.doppler.observe(
            prior, update, accelerations(prior, step), settings
        )
        outcome = update.apply(moving)
        posterior, direct = witness.searched(moving, outcome, update, plane)
        posterior, refused = beliefs.weigh(prior, moving, posterior, direct, update.seconds)

        sky, verdict, weights, lead = (
            update.sky,
            outcome.verdict,
            posterior.weights,
            posterior.leader,
        )
        predicted = ranges.predicted_ranges(posterior.means[lead, None], sky, update.jacobian)[0]
        self.history = self.history.with_residuals(sky, sky.ranges - predicted)
        innovations, reflected = weights @ verdict.innovations, 1.0 - weights @ verdict.direct
        self.signals = Signals(sky.names, sky.directions, sky.cn0, innovations, reflected.clip(0.0))
        self.events = ()
        if not refused and update.seconds < math.inf:
            self._learn(prior, moving, outcome, update, lead, settings)
        return posterior

    def _learn(
        self,
        prior: Mixture,
        moving: Mixture,
        outcome: Outcome,
        update: RangeUpdate,
        lead: int,
        settings: Settings,
    ) -> None:
        """Noise is learnt from the mixand that fits best. A wrong track would call all noisy."""
        posterior, seconds = outcome.mixture, update.seconds
        if settings.ranges.adapt and settings.ranges.noise == "mixture":
            best = int((posterior.log_weights - moving.log_weights).argmax())
            self.range_scale = self.range_scale.learnt(
                outcome.verdict, best, outcome.noise, update.nominal, update.shares, seconds
            )
        if settings.clock.adapt:
            self.clock = self.clock.learnt(prior, posterior, lead, seconds, settings.clock)
        offsets = slow_errors.offset_states(prior.extras)
        names = {
            state: f"receiver's offset of constellation {one}" for one, state in offsets.items()
        }
        self.events = tuple(
            f"the {names.get(state, 'receiver clock')} stepped by {steps[lead]:.0f} m"
            for state, steps in outcome.steps.items()
            if abs(steps[lead]) > _NOTABLE_STEP_M
        )
