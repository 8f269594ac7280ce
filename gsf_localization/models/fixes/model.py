"""One receiver's fixes: what has been learnt of them, and how beliefs about them switch."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array, Fix
from gsf_localization.models.extra_states import States
from gsf_localization.models.fixes import quality as qualities
from gsf_localization.models.fixes import update
from gsf_localization.models.fixes.quality import Quality
from gsf_localization.models.fixes.record import Repeats, WhiteNoise
from gsf_localization.models.state import FIX_OFF, GNSS_ONLY, GROUND, SPEED, TURN_RATE
from gsf_localization.settings import FixSettings

_AT_REST, _CRAWL_M_S, _S_PER_RAD = 0.7, 0.3, 20.0
"""The errors change as the vehicle drives, and most as it turns into another street."""
_TOP_MEMORY_S = 300.0
_LEAST_WHITE_M, _WHITE_SHARE, _STAMP_S = 0.01, 0.03, 0.001
_OTHER_SOLUTION = 2.0
"""A sigma that changes by this factor is that of another kind of solution."""
_SWITCH_INTERVAL_S, _ONSET_LOG_RATE, _END_LOG_RATE = 0.95, -9.0, -9.0
_LASTS_S = 1.5
_BY_A_CYCLE_CHANCE, _BY_A_CYCLE_M = 0.01, 0.3
"""That a fix which says RTK is float, or wrong by a cycle or so, and nothing has shown it."""


def _redrawn(mixture: Mixture, quality: Quality) -> Mixture:
    """For another kind of solution, of which the last one's quality says nothing."""
    lead = mixture.beliefs[mixture.leader]
    kept = mixture.take(((mixture.beliefs ^ lead) & FIX_OFF == 0) | (mixture.beliefs == GNSS_ONLY))
    kept = kept.with_beliefs(kept.beliefs & ~FIX_OFF)
    if not quality.is_rtk:
        off = kept.take(kept.beliefs != GNSS_ONLY).reweighted(quality.off_log_odds)
        kept = off.with_beliefs(off.beliefs | FIX_OFF).joined(kept)
    return qualities.with_fresh_error(kept, quality)


def _switched(mixture: Mixture, quality: Quality, seconds: float) -> Mixture:
    """With the heaviest mixand under the other belief."""
    seed = mixture.take([mixture.leader]).reweighted(math.log(min(seconds, 5.0)))
    if seed.beliefs[0] & FIX_OFF:
        return mixture.joined(seed.with_beliefs(seed.beliefs & ~FIX_OFF).reweighted(_END_LOG_RATE))
    return mixture.joined(qualities.found_off(seed, quality).reweighted(_ONSET_LOG_RATE))


class FixModel(NamedTuple):
    time: float = -math.inf
    """Of the last fix that was used."""
    heard_at: float = -math.inf
    """Of the last that was used, or was a harmless repeat."""
    sigma: float = math.nan
    """What the present kind of solution stated at first."""
    quality: Quality | None = None
    white: WhiteNoise = WhiteNoise()
    repeats: Repeats = Repeats()
    top_m_s: float = 0.0
    """The vehicle's recent top speed, so that a slow robot counts as driving too."""
    switched_at: float = -math.inf
    switched_kind_at: float = -math.inf
    explanation: int = update.PLAIN
    """The heaviest mixand's, of the last fix."""
    slips: int = 0
    """How many fixes running the track has followed only by slipping."""
    is_believed: bool = False
    """Whether the heaviest mixand takes the last fix as it is."""
    disputed_m: float = 0.0
    """The distance of a fix that it takes for false or wild."""

    def states(self, belief: int) -> States:
        return self.quality.states(belief) if self.quality else {}

    def noises_m(self, belief: int) -> tuple[float, float]:
        """A fix's white noise, and its drift per root second."""
        drift_m = self.quality.drift_m(belief) if self.quality else math.inf
        return max(self.white.sigma_m, _LEAST_WHITE_M), drift_m

    @property
    def velocity(self) -> tuple[complex, float]:
        """Between the last two fixes, east + i north; and its sigma."""
        times, places = self.white.times, self.white.places
        if len(times) < 2:
            return 0j, math.inf
        seconds, (white_m, drift_m) = times[-1] - times[-2], self.noises_m(0)
        sigma = math.sqrt(2.0 * white_m**2 + drift_m**2 * seconds) / seconds
        return (places[-1] - places[-2]) / seconds, sigma

    def is_rtk(self, time: float) -> bool:
        """Whether the track rests on RTK fixes at present."""
        is_recent = time - self.heard_at < _LASTS_S and self.is_believed
        return bool(is_recent and self.quality and self.quality.is_rtk)

    def is_disputed(self, time: float) -> bool:
        return bool(self.disputed_m and time - self.heard_at < _LASTS_S)

    def is_frozen(self, time: float) -> bool:
        return bool(self.repeats.is_frozen and time - self.repeats.time < _LASTS_S)

    def reach_m(self, time: float, risk: float) -> float:
        """What a protection level must cover beside the mixture: the fix may be right after all."""
        own_m = 3.0 * math.hypot(*self.quality.stated) if self.quality else 0.0
        if self.is_frozen(time):
            return self.repeats.moved_m + own_m
        if self.is_disputed(time):
            return self.disputed_m + own_m
        sigmas = math.sqrt(2.0 * math.log(max(_BY_A_CYCLE_CHANCE / risk, 1.0)))
        return _BY_A_CYCLE_M * sigmas * self.is_rtk(time)

    def _of_this_solution(
        self, prior: Mixture, fix: Fix, moved_m: float, settings: FixSettings
    ) -> tuple["FixModel", Quality, Mixture]:
        """The mixture with the error that this fix has."""
        seconds = min(fix.time - self.time, 1e4)
        is_same = self.sigma / _OTHER_SOLUTION <= fix.sigma <= self.sigma * _OTHER_SOLUTION
        white = self.white if is_same else WhiteNoise.of_stated(fix.sigma)
        is_belied = fix.sigma and white.sigma_m > 2.0 * max(fix.sigma, _LEAST_WHITE_M)
        quality = qualities.quality_of(
            white.sigma_m if is_belied else fix.sigma, max(white.sigma_m, _LEAST_WHITE_M), settings
        )
        top_m_s = max(self.top_m_s * math.exp(-seconds / _TOP_MEMORY_S), abs(prior.mean[SPEED]))
        learnt = self._replace(
            time=fix.time, heard_at=fix.time, quality=quality, white=white, top_m_s=top_m_s
        )
        if is_belied and self.quality and self.quality.is_rtk and not quality.is_rtk:
            prior = update.widened(prior, GROUND, np.array(math.hypot(*quality.stated) ** 2))
        has_states = prior.extras[: len(qualities.NAMES)] == qualities.NAMES
        if not (is_same and has_states and self.quality and self.quality.is_rtk == quality.is_rtk):
            return (
                learnt._replace(sigma=fix.sigma, switched_at=fix.time, switched_kind_at=fix.time),
                quality,
                _redrawn(prior, quality),
            )
        if not quality.is_rtk and fix.time - self.switched_at > _SWITCH_INTERVAL_S:
            prior = _switched(prior, quality, fix.time - self.switched_at)
            learnt = learnt._replace(switched_at=fix.time)
        turned = abs(prior.mean[TURN_RATE]) * min(seconds, 1.0) * min(top_m_s / 5.0, 1.0)
        driven_s = moved_m / max(top_m_s, _CRAWL_M_S) + _S_PER_RAD * turned
        return learnt, quality, qualities.aged(prior, quality, max(_AT_REST * seconds, driven_s))

    def observe(
        self,
        prior: Mixture,
        fix: Fix,
        place: Array,
        moved_m: float,
        circumstances: update.Circumstances,
        settings: FixSettings,
    ) -> tuple["FixModel", Mixture]:
        """``place`` is the fix in the plane, and ``moved_m`` the distance since the last."""
        learnt, quality, prior = self._of_this_solution(prior, fix, moved_m, settings)
        least_m = max(_LEAST_WHITE_M, _WHITE_SHARE * fix.sigma, _STAMP_S * abs(prior.mean[SPEED]))
        white_m, seconds = max(least_m, learnt.white.sigma_m), min(fix.time - self.time, 60.0)
        seen = update.Observation(
            place,
            white_m,
            quality,
            seconds,
            learnt.top_m_s,
            self.explanation == update.WILD,
            circumstances,
        )
        innovation_m = float(np.hypot(*seen.residuals(prior)[prior.leader, GROUND]))
        posterior, explanation = update.observe(prior, seen, moved_m)
        is_wild = explanation == update.WILD
        is_false = quality.is_rtk and bool(posterior.beliefs[posterior.leader] & FIX_OFF)
        apart_m = math.dist(place[GROUND], posterior.means[posterior.leader, GROUND])
        return learnt._replace(
            white=learnt.white.after(fix.time, complex(*place[GROUND]), innovation_m),
            explanation=explanation,
            slips=(self.slips + 1) * (explanation == update.SLIPPED),
            is_believed=not (is_wild or is_false),
            disputed_m=apart_m * (is_wild or is_false),
        ), posterior
