"""A heading from two antennas: the vehicle's heading plus the direction of their baseline.

A persistent heading error is absorbed as a misalignment of the baseline. Only driving shows either.
"""

import math

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array, Heading
from gsf_localization.models.aids.aid import (
    OUTLIER,
    TOO_UNCERTAIN,
    Aid,
    Branches,
    Constant,
    Context,
    Linear,
    Mode,
    constant_of,
)
from gsf_localization.models.extra_states import SensorConstant, States, columns_of
from gsf_localization.models.state import HEADING, TURN_RATE
from gsf_localization.models.vehicle.dead_reckoning import HEADING_LASTS_S
from gsf_localization.settings import Settings

TOO_SOON = "within 0.2 s of the last"
_ALIGNMENT_RAD = 0.025
"""Of a baseline that is set up with a tape measure: 2.5 cm over 1 m."""
_INTERVAL_S = 0.19
"""Headings at more than 5 Hz repeat their multipath error, and would count it several times."""
_UNSTATED_RAD = 0.015
"""Without a stated sigma: 7 mm of carrier noise and multipath over a baseline of 0.5 m."""
_LEAST_RAD = 0.005
"""Receivers state less than this, and leave out multipath."""
_STAMP_S = 0.1
"""How far a stamp may be off. NMEA headings have none, and take the last fix's."""
_WIDEST_RAD = 0.35
"""A heading that states more rests on float ambiguities, and its error is not Gaussian."""
ANY_ANGLE_RAD = math.sqrt(math.tau)
"""A Gaussian of this sigma has the density of a uniform angle at its mean."""
_OUTLIER_LOG_CHANCE = -5.0
"""One heading in 150, from wrong integers."""
ALIGNED_LOG_CHANCE = -3.0
"""That false headings have ended, so the baseline is as stated again."""
MISALIGNED_LOG_CHANCE = -8.0
"""Below an outlier's, so that it takes a second heading with the same error."""
_TURNED_LOG_CHANCE, _TURNED_WITHOUT_YAW_RATE_LOG_CHANCE = -11.0, -3.0
"""That the vehicle has turned unseen: less likely than a false heading if a sensor measures turns,
and more likely if none does."""
SWAPPED_LOG_CHANCE = -1.0
"""For a mixand that has just turned round, since the vehicle seemed to reverse for too long."""
_NAMED_RAD = 0.1
"""Four times ``_ALIGNMENT_RAD``: no longer the tape measure's doing."""
_NARROWED_SHARE = 0.97
"""Until driving has narrowed the prior this far, the estimate is only what the settings say."""


class HeadingAid(Aid[Heading]):
    quantity, _variance = "heading", 0.0

    @property
    def _misalignment(self) -> SensorConstant:
        return SensorConstant(self.number, "misalignment")

    def skips(self, measurement: Heading, has_ranges: bool) -> str:
        return TOO_SOON if measurement.time - self.time < _INTERVAL_S else ""

    def gives_heading(self, settings: Settings) -> bool:
        return True

    def refuses(self, prior: Mixture, measurement: Heading, context: Context) -> str:
        return TOO_UNCERTAIN if measurement.sigma > _WIDEST_RAD else ""

    def states(self, measurement: Heading, context: Context) -> States:
        return {self._misalignment: (_ALIGNMENT_RAD, math.inf)}

    def prepare(self, prior: Mixture, measurement: Heading, context: Context) -> Mixture:
        sigma = max(measurement.sigma or _UNSTATED_RAD, _LEAST_RAD)
        self._variance = sigma**2 + (_STAMP_S * prior.mean[TURN_RATE]) ** 2
        return super().prepare(prior, measurement, context)

    def linearise(self, mixture: Mixture, measurement: Heading, context: Context) -> Linear:
        yaw = measurement.yaw - context.settings.source(self.source).yaw
        both = [HEADING, *columns_of(mixture, [self._misalignment])]
        jacobian = np.zeros((1, mixture.means.shape[1]))
        jacobian[0, both] = 1.0
        residuals = wrap(yaw - mixture.means[:, both].sum(axis=1))
        return Linear(residuals[:, None], jacobian, self._variance)

    def surprises(self, test_ratios: Array) -> Array:
        """The first heading branches every mixand, since the baseline may be turned any way."""
        return np.asarray((test_ratios > 1.0) | (self.seconds == math.inf))

    def modes(self, surprised: Mixture, measurement: Heading, context: Context) -> list[Mode]:
        (baseline,), has_turn = (
            columns_of(surprised, [self._misalignment]),
            context.odometry.step.turn,
        )
        residuals = self.linearise(surprised, measurement, context).residuals[:, 0]

        def freed(state: int) -> Mixture:
            angles = wrap(surprised.means[:, state] + residuals)
            return surprised.with_states_reset({state: (angles, ANY_ANGLE_RAD)})

        swapped = surprised.copy()
        swapped.means[:, baseline] = wrap(swapped.means[:, baseline] + math.pi)
        aligned = surprised.with_states_reset({baseline: (0.0, _ALIGNMENT_RAD)})
        turned = _TURNED_LOG_CHANCE if has_turn else _TURNED_WITHOUT_YAW_RATE_LOG_CHANCE
        modes = [
            Mode("swapped", swapped.reweighted(SWAPPED_LOG_CHANCE)),
            Mode(OUTLIER, surprised.reweighted(_OUTLIER_LOG_CHANCE - math.log(ANY_ANGLE_RAD))),
            Mode("misaligned", freed(baseline).reweighted(MISALIGNED_LOG_CHANCE)),
            Mode("turned", freed(HEADING).reweighted(turned)),
            Mode("aligned", aligned.reweighted(ALIGNED_LOG_CHANCE)),
        ]
        return modes[1:] if self.seconds == math.inf else modes

    def complete(self, branches: Branches, measurement: Heading, context: Context) -> Mixture:
        return self.unbounded(branches)

    def _estimate(self, mixture: Mixture) -> tuple[Constant, bool]:
        """The misalignment, and whether it is clearly large."""
        angle, sigma = constant_of(mixture, self._misalignment)
        angle = math.remainder(angle, math.tau)
        return Constant(angle, sigma), abs(angle) > _NAMED_RAD + 2.0 * sigma

    def faults(self, mixture: Mixture, time: float) -> tuple[str, ...]:
        if time - self.time >= HEADING_LASTS_S or not self._estimate(mixture)[1]:
            return ()
        setting = f"sources.{self.source}.yaw" if self.source else "antenna.heading_offset"
        return (f"the two antennas' heading is false, or {setting} is: check measures it",)

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        found, is_large = self._estimate(mixture)
        is_seen = found.sigma < (_NAMED_RAD if is_large else _NARROWED_SHARE * _ALIGNMENT_RAD)
        return {"yaw": found} if is_seen else {}
