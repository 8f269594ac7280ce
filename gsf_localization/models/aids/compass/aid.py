"""A compass gives the heading while nothing else does, and is calibrated while something does.

Its error lasts, so repeating it says nothing new. It is used once at the start, and again only
when the heading has become far less certain than its own.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import ecef_to_degrees, wrap
from gsf_localization.measurements import Array
from gsf_localization.models.aids.aid import OUTLIER, Aid, Branches, Constant, Context, Linear, Mode
from gsf_localization.models.aids.compass.deviation import AS_GIVEN, MIRRORED, Deviation, Sums
from gsf_localization.models.aids.compass.field import EarthField, earth_field
from gsf_localization.models.aids.heading import ANY_ANGLE_RAD
from gsf_localization.models.state import HEADING, TURN_RATE
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import Compass
from gsf_localization.statuses import UNPLACED

NOT_NEEDED, UNCALIBRATED = "the heading is known better", "it is not calibrated for this heading"
REMARK = "the compass "
MIRRORED_YAW = f"{REMARK}is mirrored, as if clockwise or with z down, and is corrected"
FROM_NORTH = f"{REMARK}counts from north, or is mounted a quarter turn off, and is corrected"
RELATIVE = f"{REMARK}has an offset: its yaw is only relative, or it is mounted askew"
CHANGES = f"{REMARK}has another offset at each start, so it gives no heading at rest"
_INTERVAL_S = 0.45
"""Between readings that are looked at, which is the filter's longest step."""
_FIRST_RAD, _LEAST_RAD, _DISTURBANCE_GAIN = 0.05, 0.025, 0.05
"""The disturbance by motors and passing steel: at first, and at least; and its learning rate."""
_UNMODELLED_RAD, _UNAPPLIED_SHARE = 0.12, 0.5
"""The declination's RMS over the inhabited Earth; and how much of a known one a driver may have
applied already. Either counts until the offset has been learnt."""
_LAG_S = 0.15
"""Of an orientation that a filter has smoothed."""
_USUAL_INCLINATION_RAD, _CLEAR_INCLINATION_RAD = 1.05, 0.45
"""Without the model: that of the middle latitudes. From the second on, the field shows down."""
_NEEDED_SIGMAS, _NEEDED_RAD = (1.2, 2.5), 0.3
"""It is needed once the heading's sigma is this angle, but within these multiples of its own. A
real compass's errors last for minutes, so a heading that is anywhere near as good does without."""
_LEARNING_RAD, _LEARNING_SHARE, _FORGOTTEN_M = 0.2, 0.6, 30.0
"""It learns from a heading within this angle, and never from itself: that heading is within this
share of the sigma that it last gave, or the vehicle has driven so far since."""
_WIDEST_RAD = 0.6
"""With a larger sigma it is no better than the first mixands."""
_NEW_VIEW_M, _NEW_VIEW_RAD = 20.0, 0.5
"""After this distance or this turn, most of its error is another."""
_SAMPLE_M, _SAMPLE_S, _SAMPLE_RAD = 4.0, 2.0, 0.7
"""An independent sample for the calibration takes this distance and time, or this turn."""
_DEGREES_OF_FREEDOM, _CONTRADICTION = 3.0, 16.0
"""Of the disturbance's heavy tails; and the squared miss that speaks against the calibration."""
_MOST_CONTRADICTIONS = 2.0, 8.0
"""So many samples running overturn it: before one has agreed in this run, and after. The latter
outlasts a steel wall of 30 m."""
_SOUND, _UNCONFIRMED, _REFUTED = 0.995, 0.5, 0.05
"""That the calibration holds at a start: one that is nearly right or has held before; one whose
offset may be that of one run; and one that has been refuted by the next."""
_ZERO_RAD = 0.01
"""A first yaw within this is likely an IMU's that begins at zero."""
_QUARTER_RAD, _NAMED_RAD, _NAMED_CHANCE = 0.35, 0.5, 0.95
"""An offset within this of a quarter turn is that. Any other is named from this size on, and once
its hypothesis has this chance."""


class CompassAid(Aid[Compass]):
    quantity, may_repeat = "compass", True

    def __init__(self, source: str, number: int, saved: Mapping[str, float]) -> None:
        super().__init__(source, number, saved)
        self._sums, self._trust = Sums.of_names(saved), saved.get("trust", _SOUND)
        self._variance = max(saved.get("disturbance", _FIRST_RAD), _LEAST_RAD) ** 2
        self._unit = saved.get("unit", 0.0)
        """The level field's strength as it was first measured; negative if z points down."""
        self._deviation: Deviation | None = None
        self._has_agreed, self._contradictions, self._was_restored = (
            False,
            0.0,
            bool(self._sums.samples),
        )
        self._seen = -math.inf, 0.0, 0.0
        """At the last reading: its time, the distance driven and the heaviest mixand's heading."""
        self._used: tuple[float, float, float] | None = None
        """The distance driven, its heading and its sigma, when it was last used."""
        self._heading, self._sigma, self._is_field = 0.0, math.inf, False

    def is_due(self, measurement: Compass, odometry: DeadReckoner) -> bool:
        return measurement.time - self._seen[0] >= _INTERVAL_S

    def _reading(self, one: Compass, field: EarthField, context: Context) -> complex:
        """exp(-i heading), if all were perfect."""
        mount = context.settings.mount(self.source)
        offset = cmath.exp(1j * (mount.yaw + (mount.declination or field.declination)))
        if not one.is_field:
            return cmath.exp(-1j * one.yaw) * offset
        imu, vector = context.odometry.imu, np.array((one.mx, one.my, one.mz))
        up = imu.up if imu else None
        if not self._unit:
            inclination = (
                field.inclination
                if field.inclination == field.inclination
                else _USUAL_INCLINATION_RAD
            )
            self._unit = math.hypot(*vector) * max(math.cos(inclination), 0.1)
            is_inverted = (
                abs(field.inclination) > _CLEAR_INCLINATION_RAD and one.mz * field.inclination > 0
            )
            self._unit *= -1.0 if is_inverted else 1.0
        up = np.array((0.0, 0.0, math.copysign(1.0, self._unit))) if up is None else up
        ahead = np.eye(3)[0 if abs(up[0]) < 0.8 else 2]
        ahead = ahead - up * ahead.dot(up)
        level = complex(vector.dot(ahead), vector.dot(np.cross(up, ahead))) / math.hypot(*ahead)
        return -1j * level / abs(self._unit) * offset

    def refuses(self, prior: Mixture, measurement: Compass, context: Context) -> str:
        if not context.is_on_earth:
            return UNPLACED
        field = earth_field(*ecef_to_degrees(context.plane.origin)[:2], measurement.time)
        reading, self._is_field = self._reading(measurement, field, context), measurement.is_field
        if self._seen[0] == -math.inf and abs(measurement.yaw) < _ZERO_RAD:
            self._trust = min(self._trust, _UNCONFIRMED)
        deviation = self._deviation or Deviation.of(self._sums, self._variance, self._is_field)
        self._deviation, lead = deviation, prior.means[prior.leader]
        self._heading, sigma = deviation.heading(reading, self._is_field)
        self._sigma = math.hypot(
            sigma, _LAG_S * lead[TURN_RATE], self._declination_sigma(field, context)
        )
        offsets = wrap(prior.means[:, HEADING] - lead[HEADING])
        spread = math.sqrt(
            abs(prior.weights.dot(offsets**2 + prior.covariances[:, HEADING, HEADING]))
        )
        last, self._seen = self._seen, (measurement.time, context.distance_m, float(lead[HEADING]))
        if self._may_learn(spread, context) and last[0] > -math.inf:
            self._learn(reading, last, spread**2 + (_LAG_S * lead[TURN_RATE]) ** 2)
        if (
            self._sigma > _WIDEST_RAD
            or self._chance < _UNCONFIRMED / 2.0
            or self._contradictions > 1.0
        ):
            return UNCALIBRATED
        own = math.sqrt(abs(prior.covariances[prior.leader, HEADING, HEADING]))
        least, most = (factor * self._sigma for factor in _NEEDED_SIGMAS)
        needed = min(max(_NEEDED_RAD, least), most)
        if last[0] > -math.inf and (spread if self._has_new_view(context) else own) < needed:
            return NOT_NEEDED
        self._used = context.distance_m, self._heading, self._sigma
        return ""

    def _has_new_view(self, context: Context) -> bool:
        if self._used is None:
            return True
        has_turned = abs(math.remainder(self._heading - self._used[1], math.tau)) > _NEW_VIEW_RAD
        return has_turned or context.distance_m - self._used[0] > _NEW_VIEW_M

    def _may_learn(self, spread: float, context: Context) -> bool:
        distance_m, _, sigma = self._used or (0.0, 0.0, math.inf)
        is_own = spread > _LEARNING_SHARE * sigma and context.distance_m - distance_m < _FORGOTTEN_M
        is_seen = context.odometry.has_heading or not context.odometry.step.in_outage
        return spread < _LEARNING_RAD and is_seen and not is_own

    def _declination_sigma(self, field: EarthField, context: Context) -> float:
        if context.settings.mount(self.source).declination:
            return 0.0
        is_modelled = not math.isnan(field.inclination)
        sigma = _UNAPPLIED_SHARE * abs(field.declination) if is_modelled else _UNMODELLED_RAD
        return sigma * max(1.0 - self._sums.samples, 0.0)

    @property
    def _chance(self) -> float:
        assert self._deviation
        return float(self._deviation.chances.max()) * (_SOUND if self._has_agreed else self._trust)

    def _learn(self, reading: complex, last: tuple[float, float, float], variance: float) -> None:
        """``variance`` is that of the heading."""
        assert self._deviation
        (time, distance_m, heading), deviation = self._seen, self._deviation
        driven = min((distance_m - last[1]) / _SAMPLE_M, (time - last[0]) / _SAMPLE_S)
        share = min(driven + abs(math.remainder(heading - last[2], math.tau)) / _SAMPLE_RAD, 1.0)
        if share < 0.01:
            return
        misses, spreads = deviation.misses(heading, reading)
        squares = misses**2 / (self._variance + variance + spreads)
        square = float(squares[deviation.chances > 1e-4].min())
        if square > _CONTRADICTION:
            self._contradictions += share
            if self._contradictions > _MOST_CONTRADICTIONS[self._has_agreed]:
                self._trust = (
                    _REFUTED if self._was_restored and not self._has_agreed else self._trust
                )
                self._sums, self._contradictions, self._was_restored = Sums(), 0.0, False
                self._deviation, self._variance = None, _FIRST_RAD**2
            return
        self._trust = _SOUND if self._was_restored else self._trust
        self._contradictions, self._has_agreed = 0.0, True
        excess = misses[deviation.likeliest] ** 2 - variance - spreads[deviation.likeliest]
        change = min(excess, _CONTRADICTION * self._variance) - self._variance
        self._variance = max(
            self._variance + _DISTURBANCE_GAIN * share * max(change, -self._variance), _LEAST_RAD**2
        )
        weight = share * self._variance / (self._variance + variance)
        weight *= min((_DEGREES_OF_FREEDOM + 1.0) / (_DEGREES_OF_FREEDOM + square), 1.0)
        self._sums = self._sums.after(heading, reading, weight)
        self._deviation = Deviation.of(self._sums, self._variance, self._is_field)

    def linearise(self, mixture: Mixture, measurement: Compass, context: Context) -> Linear:
        residuals = wrap(self._heading - mixture.means[:, HEADING, None])
        return Linear(residuals, np.eye(1, mixture.means.shape[1], HEADING), self._sigma**2)

    def surprises(self, test_ratios: Array) -> Array:
        """Every mixand branches, since a compass that is wrong is as likely to fit as not."""
        return np.ones(len(test_ratios), bool)

    def modes(self, surprised: Mixture, measurement: Compass, context: Context) -> list[Mode]:
        odds = (1.0 - self._chance) / self._chance
        return [Mode(OUTLIER, surprised.reweighted(math.log(odds / ANY_ANGLE_RAD)))]

    def complete(self, branches: Branches, measurement: Compass, context: Context) -> Mixture:
        return self.unbounded(branches)

    def remarks(self, mixture: Mixture) -> tuple[str, ...]:
        deviation = self._deviation
        if self._trust <= _REFUTED and not self._is_field:
            return (CHANGES,)
        if (
            not deviation
            or deviation.likeliest == AS_GIVEN
            or deviation.chances[AS_GIVEN] > 1.0 - _NAMED_CHANCE
        ):
            return ()
        offset, sigma = deviation.offset
        if deviation.chances.max() < _NAMED_CHANCE or sigma > _QUARTER_RAD / 2.0:
            return ()
        if deviation.likeliest == MIRRORED:
            return (MIRRORED_YAW,)
        if abs(abs(offset) - math.pi / 2.0) < _QUARTER_RAD:
            return (FROM_NORTH,)
        return (RELATIVE,) if abs(offset) > _NAMED_RAD else ()

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        """An offset that the next run may not have is no setting."""
        deviation = self._deviation
        if not (deviation and self._has_agreed) or set(self.remarks(mixture)) - {FROM_NORTH}:
            return {}
        return {"yaw": Constant(*deviation.offset)}

    def to_save(self, mixture: Mixture, context: Context) -> dict[str, float]:
        if not self._has_agreed:
            return {}
        may_be_relative = not (self._is_field or self._was_restored) and RELATIVE in self.remarks(
            mixture
        )
        trust = min(self._trust, _UNCONFIRMED) if may_be_relative else self._trust
        learnt = {"trust": trust, "disturbance": math.sqrt(self._variance), "unit": self._unit}
        return self._sums.named() | learnt
