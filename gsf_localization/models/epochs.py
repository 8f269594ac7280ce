"""The update by one epoch of raw measurements, and what has been learnt of the receiver."""

import math
import statistics

import numpy as np

from gsf_localization.estimate import Signals
from gsf_localization.filter.adaptation import NoiseScale
from gsf_localization.filter.mixture import Mixture, log_sum
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Epoch
from gsf_localization.models.carrier import phase
from gsf_localization.models.carrier.correlated_errors import ErrorSizes, with_grown_ionosphere
from gsf_localization.models.carrier.slips import SlipRecord
from gsf_localization.models.carrier.unobservable import UnobservableErrors
from gsf_localization.models.extra_states import AID_STATES, States, aged, columns_of_kinds
from gsf_localization.models.integrity import evidence, gnss_only
from gsf_localization.models.satellites import bands, clock, ranges, slow_errors
from gsf_localization.models.satellites.doppler import Doppler
from gsf_localization.models.satellites.ranges import Outcome, RangeUpdate
from gsf_localization.models.satellites.settling import Settling
from gsf_localization.models.satellites.signals import SignalHistory
from gsf_localization.models.satellites.sky import Sky, sky_of
from gsf_localization.models.state import POSITION, SPEED
from gsf_localization.models.vehicle.roles import accelerations
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.settings import Settings

_NOTABLE_STEP_M = 50.0
"""A smaller step of the clock is no event: a phone's makes such steps all the time."""
_PHASE_INTERVAL_S = 0.95
"""Without a base, phases once a second tell all that they can; less the jitter of the stamps."""
_OF_RANGES = slow_errors.Offset, slow_errors.SlowError, slow_errors.IonosphereError
_SOLUTIONS = {"": "single", "sbas": "sbas", "base": "differential"}


def _evidence(prior: Mixture, posterior: Mixture) -> float:
    return log_sum(posterior.log_weights.tolist()) - log_sum(prior.log_weights.tolist())


class EpochModel:
    """Its attributes are replaced and never changed, so a shallow copy is a checkpoint."""

    def __init__(self) -> None:
        self.clock, self.doppler, self.range_scale = clock.ClockNoise(), Doppler(), NoiseScale()
        self.history, self._has_scale = SignalHistory(), False
        self.signals: Signals | None = None
        self.events: tuple[str, ...] = ()
        """Of the last epoch."""
        self.phases: phase.Phases | None = None
        self.states, self._phase_time, self._evidence = States(), -math.inf, 0.0
        self.slips, self._settling, self.sizes = SlipRecord(), Settling(), ErrorSizes()
        self.unobservable: UnobservableErrors | None = None
        self.is_cold = False
        """Whether the position comes from the first epoch alone."""
        self._update: RangeUpdate | None = None
        self._bands: bands.BandUpdate | None = None

    @property
    def learnt(self) -> dict[str, float]:
        scales = {"range_noise": self.range_scale.value, "doppler_noise": self.doppler.scale.value}
        return scales | {"clock_bias_noise": self.clock.bias, "clock_drift_noise": self.clock.drift}

    def restore(self, learnt: dict[str, float]) -> None:
        """As rough figures, since the receiver may have been swapped."""
        values = self.learnt | learnt
        self.range_scale, self._has_scale = NoiseScale.about(values["range_noise"]), True
        self.doppler = Doppler(NoiseScale.about(values["doppler_noise"]))
        self.clock = clock.ClockNoise(values["clock_bias_noise"], values["clock_drift_noise"])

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
        self.doppler, sky = self.doppler.judged(sky, mixture.means[lead, POSITION], epoch.time)
        history = self.history.seeing(epoch.time, sky, own.history)
        self.unobservable = (
            UnobservableErrors.of(epoch.corrections)
            if epoch.corrections and sky.source == "base"
            else None
        )
        is_first, known = seconds == math.inf, self.states
        if is_first and not columns_of_kinds(mixture.extras, *_OF_RANGES):
            mixture = clock.first_read(mixture, sky)
        nominal = ranges.nominal_variances_m2(sky, history.weakness_db, own)
        if is_first and epoch.sigmas is not None and not self._has_scale:
            stated = dict(zip(epoch.satellites, epoch.sigmas.tolist(), strict=True))
            ratios = [
                stated[name] / root for name, root in zip(sky.names, nominal**0.5, strict=True)
            ]
            if usable := [ratio for ratio in ratios if ratio > 0.0]:
                self.range_scale = NoiseScale.about(statistics.median(usable))
        scale, age_s = self.range_scale.value if own.adapt else 1.0, 0.0 if is_first else seconds
        mixture, differences = self._aged(mixture, sky, history, age_s, scale, settings)
        ionosphere = slow_errors.ionosphere_jacobian(sky, mixture.extras)
        jacobian, slots = slow_errors.range_jacobian(sky, mixture.extras, ionosphere)
        shares = ranges.independent_shares(sky, seconds, moved_m, history.weakness_db, own)
        mixture, shares = self._settling.renewed(mixture, shares, epoch.time, seconds)
        update = RangeUpdate(sky, history, jacobian, slots, nominal, scale, shares, seconds, own)
        self._bands = None
        if differences:
            mixture, self._bands, update = bands.observe(
                mixture, differences, ionosphere, update, known
            )
        predicted = ranges.predicted_ranges(mixture.means[lead, None], sky, update.jacobian)[0]
        self.history = history.with_innovations(update.sky.ranges - predicted, scale)
        self._update = update._replace(history=self.history)
        return mixture, self._update

    def _aged(
        self,
        mixture: Mixture,
        sky: Sky,
        history: SignalHistory,
        seconds: float,
        scale: float,
        settings: Settings,
    ) -> tuple[Mixture, bands.Differences | None]:
        """With the extra states of this epoch. Without a base, phases once a second will do."""
        own, level, known, differences = settings.ranges, history.level_dbhz, self.states, None
        states = slow_errors.states_for(
            mixture.extras, sorted(history.recent), sky, scale, settings
        )
        if own.bands and own.noise == "mixture":
            ionosphere_m = slow_errors.ionosphere_error_m(sky, settings)
            differences = bands.differences_of(sky, level, own.sigma, ionosphere_m)
            states |= bands.still_needed(known, history.recent, sky.source)
            states |= differences.states if differences else {}
        of_aids = mixture.extras[: len(columns_of_kinds(mixture.extras, *AID_STATES))]
        kept = dict.fromkeys(of_aids, (0.0, math.inf))
        locks = tuple(name for name in known if isinstance(name, phase.Ambiguity))
        speed_m_s = abs(float(mixture.means[mixture.leader, SPEED]))
        self.phases, since_s = None, history.time - self._phase_time
        if since_s > _PHASE_INTERVAL_S or sky.source == "base":
            self.phases = phase.phases_of(sky, level, since_s, set(locks), settings.phase)
            self._phase_time, locks = history.time, self.phases.names if self.phases else ()
        states |= self.sizes.states(self.phases, known, speed_m_s) if self.phases else {}
        self.states = kept | states | dict.fromkeys(locks, (phase.UNKNOWN_M, math.inf))
        mixture = aged(mixture, self.states, seconds)
        self.phases = self.phases and self.sizes.placed(self.phases, mixture, since_s, speed_m_s)
        if self.phases:
            mixture = with_grown_ionosphere(mixture, self.phases, known, self.states)
        if self._update and self._update.sky.source != sky.source:
            mixture = slow_errors.with_other_offsets(mixture)
        return mixture, differences

    @property
    def has_base_phases(self) -> bool:
        return bool(self.phases and np.count_nonzero(self.phases.groups))

    @property
    def solution(self) -> str:
        source = self._update.sky.source if self._update else ""
        return "float" if self.has_base_phases else _SOLUTIONS[source]

    def correction_age(self, time: float) -> float:
        if not (self._update and self._update.sky.source):
            return math.nan
        return float(np.fmin.reduce(self._update.sky.ages)) + time - self.history.time

    def apply_to(self, other: Mixture, step: Step, settings: Settings) -> tuple[Mixture, float]:
        """The last epoch for another mixture, and its log likelihood ratio to the float one."""
        update = self._update
        assert update
        prior = aged(other, self.states, min(update.seconds, 1e4))
        mixture = self._bands.apply(prior)[0] if self._bands else prior
        _, mixture = self.doppler.observe(mixture, update, accelerations(prior, step), settings)
        mixture = phase.observe(mixture, self.phases) if self.phases else mixture
        posterior = update.apply(mixture).mixture
        return posterior, _evidence(prior, posterior) - self._evidence

    def observe(
        self,
        prior: Mixture,
        update: RangeUpdate,
        step: Step,
        plane: TangentPlane,
        settings: Settings,
    ) -> Mixture:
        """Update and weigh: Doppler and phase first, since they help to judge the ranges."""
        self.doppler, moving = self.doppler.observe(
            prior, update, accelerations(prior, step), settings
        )
        if self.phases:
            last = self.signals
            reflected = (
                dict(zip(last.satellites, last.reflected.tolist(), strict=True)) if last else {}
            )
            self.slips, self.phases = self.slips.screen(
                self.phases, moving, prior.leader, reflected
            )
            moving = phase.observe(moving, self.phases)
        outcome = update.apply(moving)
        self._evidence = _evidence(prior, outcome.mixture)
        posterior, direct = gnss_only.reacquired(moving, outcome, update, plane)
        posterior, refused = evidence.weigh(prior, moving, posterior, direct, update.seconds)

        sky, verdict, weights, lead = (
            update.sky,
            outcome.verdict,
            posterior.weights,
            posterior.leader,
        )
        predicted = ranges.predicted_ranges(posterior.means[lead, None], sky, update.jacobian)[0]
        self.history = self.history.with_residuals(sky, sky.ranges - predicted)
        innovations, reflected = weights.dot(verdict.innovations), 1.0 - weights.dot(verdict.direct)
        self.signals = Signals(
            sky.names, sky.directions, sky.cn0, innovations, np.maximum(reflected, 0.0)
        )
        self.events = ()
        if update.seconds == math.inf and self.is_cold and settings.ranges.history:
            self._settling = Settling.after_first(
                self.history.time, self.signals.reflected, posterior
            )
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
