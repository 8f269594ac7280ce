"""What a receiver's fixes have shown of their errors, and the error model that follows from it."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.measurements import RTK_SIGMA_M, Fix
from gsf_localization.models.aids.aid import Context
from gsf_localization.models.fixes import modes
from gsf_localization.models.fixes.errors import CARRIER_M, UNSTATED_M, FixErrors
from gsf_localization.models.fixes.record import WhiteNoise
from gsf_localization.models.fixes.strides import Point
from gsf_localization.models.fixes.wander import Odometer, Wander
from gsf_localization.models.state import (
    GNSS_ONLY,
    GROUND,
    ODOMETRY_WRONG,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    YAW_WRONG,
)

_AGEING_AT_REST = 0.7
"""Seconds of driving for each at rest. The satellites move, so multipath changes then too."""
_AGEING_S_PER_RAD, _STREET_M_S = 10.0, 5.0
"""A turn at a street's speed leads among other walls, and counts as this much driving."""
_CRAWL_M_S, _TOP_MEMORY_S = 0.3, 300.0
"""Driving is measured against the recent top speed, at least this, so a slow robot's counts."""
_OTHER_SOLUTION = 2.0
"""A sigma that changes by this factor is that of another kind of solution. The satellites'
geometry changes it by less."""
_LEAST_WHITE_M = 0.01
"""The white noise of RTK."""


class Interval(NamedTuple):
    """Since the last fix."""

    seconds: float
    moved_m: float


class Learnt(NamedTuple):
    owner: int
    errors: FixErrors | None = None
    white: WhiteNoise = WhiteNoise()
    wander: Wander = Wander()
    sigma: float = 0.0
    """The last that was stated, unless the fixes' scatter has refuted that."""
    first_sigma: float = math.nan
    """That which the next ones are compared with."""
    changed_at: float = -math.inf
    """When the present kind of solution began."""
    top_m_s: float = 0.0

    def before(
        self,
        prior: Mixture,
        fix: Fix,
        place: complex,
        interval: Interval,
        neighbour: FixErrors | None,
        context: Context,
    ) -> tuple["Learnt", FixErrors, Mixture]:
        """With the error model of this fix, and the mixture with that error."""
        old, (learnt, is_same) = self.errors, self._with_stated(fix.sigma)
        white_m = max(learnt.white.sigma_m, _LEAST_WHITE_M)
        is_understated = fix.sigma and white_m > _OTHER_SOLUTION * max(fix.sigma, _LEAST_WHITE_M)
        sigma, wander = white_m if is_understated else fix.sigma, learnt.wander
        if 0.0 < sigma <= RTK_SIGMA_M:
            errors = FixErrors.of_rtk(self.owner, sigma)
        else:
            odometry = context.odometry
            now = Point(fix.time, place, odometry.wheels.distance_at(fix.time), odometry.angle)
            wander = wander.after(now, sigma or UNSTATED_M, white_m, _odometer(prior, context))
            errors = FixErrors.ordinary(self.owner, sigma, wander, context.settings.fixes)
        top_m_s = self.top_m_s * math.exp(-interval.seconds / _TOP_MEMORY_S)
        learnt = learnt._replace(
            wander=wander, sigma=sigma, top_m_s=max(top_m_s, abs(prior.mean[SPEED]))
        )
        if is_understated and old and old.is_rtk and not errors.is_rtk and context.is_primary:
            prior = widened(prior, GROUND, np.array(errors.sigma_m**2))
        if not (
            is_same and errors.names[0] in prior.extras and old and old.is_rtk == errors.is_rtk
        ):
            learnt = learnt._replace(errors=errors, first_sigma=fix.sigma, changed_at=fix.time)
            return learnt, errors, errors.redrawn(_without_false_fixes(prior, errors), neighbour)
        if not errors.is_rtk:
            errors, prior = errors.resized(prior, old)
            prior = errors.handed_back(prior, interval.seconds) if context.is_primary else prior
        prior = errors.aged(prior, interval.seconds, learnt._driven_s(prior, interval))
        return learnt._replace(errors=errors), errors, prior

    def _with_stated(self, sigma: float) -> tuple["Learnt", bool]:
        """And whether the kind of solution is the same, as it is between any two from code."""
        first = self.first_sigma
        if first / _OTHER_SOLUTION <= sigma <= first * _OTHER_SOLUTION:
            return self, True
        is_same, white = first >= CARRIER_M <= sigma, WhiteNoise.of_stated(sigma or UNSTATED_M)
        wander = self.wander if is_same else self.wander.of_another_solution()
        return self._replace(white=white, wander=wander, first_sigma=sigma), is_same

    def _driven_s(self, prior: Mixture, interval: Interval) -> float:
        """The time by which the errors age."""
        turned = abs(prior.mean[TURN_RATE]) * min(interval.seconds, 1.0)
        turned *= min(self.top_m_s / _STREET_M_S, 1.0)
        driven_s = interval.moved_m / max(self.top_m_s, _CRAWL_M_S) + _AGEING_S_PER_RAD * turned
        return float(max(_AGEING_AT_REST * interval.seconds, driven_s))

    def after(
        self,
        posterior: Mixture,
        mode: str,
        time: float,
        place: complex,
        innovation_m: float,
        context: Context,
    ) -> "Learnt":
        """The update, which the heaviest mixand explains by ``mode``."""
        wander, odometer = self.wander, _odometer(posterior, context)
        if mode == modes.STEP:
            wander = wander.after_step(innovation_m)
        elif mode == modes.SETTLED:
            wander = wander._replace(points=wander.points[-1:], burst=0.0)
        has_odometry = odometer.trusts_speed and odometer.trusts_yaw_rate
        return self._replace(
            wander=wander, white=self.white.after(time, place, innovation_m, has_odometry)
        )

    def shifted(self, by: complex) -> "Learnt":
        """Into another plane."""
        return self._replace(white=self.white.shifted(by), wander=self.wander.shifted(by))

    @property
    def noises_m(self) -> tuple[float, float]:
        """A fix's white noise, and its drift per root second."""
        drift_m = self.errors.drift_m if self.errors else math.inf
        return max(self.white.sigma_m, _LEAST_WHITE_M), drift_m

    @property
    def velocity(self) -> tuple[complex, float]:
        """Between the last two fixes, east + i north; and its sigma."""
        times, places = self.white.times, self.white.places
        if len(times) < 2:
            return 0j, math.inf
        seconds, (white_m, drift_m) = times[-1] - times[-2], self.noises_m
        sigma = math.sqrt(2.0 * white_m**2 + drift_m**2 * seconds) / seconds
        return (places[-1] - places[-2]) / seconds, sigma


def _odometer(mixture: Mixture, context: Context) -> Odometer:
    step, belief = context.odometry.step, int(mixture.beliefs[mixture.leader])
    has_speed, has_yaw_rate = step.has_speed and not step.is_inertial, bool(step.turn)
    trusts = has_speed and not belief & SPEED_WRONG, has_yaw_rate and not belief & YAW_WRONG
    is_sound = not (belief & ODOMETRY_WRONG or step.at_rest or step.repeats)
    return Odometer(
        has_speed,
        has_yaw_rate,
        *trusts,
        is_sound,
        step.top_m_s,
        context.settings.motion.position_noise**2,
    )


def _without_false_fixes(mixture: Mixture, errors: FixErrors) -> Mixture:
    """For another kind of solution, about which the last one's being false says nothing."""
    differs = (mixture.beliefs ^ mixture.beliefs[mixture.leader]) & errors.flag > 0
    kept = mixture.take(~differs | (mixture.beliefs == GNSS_ONLY))
    return kept.with_beliefs(kept.beliefs & ~errors.flag)
