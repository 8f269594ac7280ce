"""The faults that the mixture's beliefs amount to, their statistics and their messages.

Two values here act on the filter. ``Faults.chances`` decides whether an epoch may use its phases
alone. ``Faults.separation`` starts a jump, and gives the least speed by which errors age.
"""

import math
from typing import NamedTuple

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models import state
from gsf_localization.models.integrity.beliefs import FaultHistory, chance_of
from gsf_localization.models.integrity.gnss_only import Separation
from gsf_localization.models.state import LEVER, SPEED, SPEED_WRONG, TURN_RATE, YAW_SCALE, YAW_WRONG
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.models.vehicle.wheels import STALE_S

STOPPED = "speed has stopped coming"
STUCK = "speed is stuck at zero while the vehicle moves"
KILOMETRES_AN_HOUR = "speed is 3.6 times too high, as if in km/h"
SLIPPING = "speed disagrees with GNSS: wheel slip, or a wrong scale"
MIRRORED = "yaw rate has the wrong sign"
WRONG_TURNS = "yaw rate disagrees with GNSS"
ANTENNA = "the antenna swings in turns as if antenna.x were wrong"
YAW_SCALED = "the yaw rate is"
DOPPLER = (
    "",
    "Doppler has the wrong sign, and is used with the other",
    "Doppler disagrees with the ranges, and is left out",
)
ELSEWHERE = "the ranges do not fit the track: GNSS alone puts the vehicle elsewhere"
MOVED = "the ranges do not fit the track: it has moved to where GNSS alone puts the vehicle"
FIXES_ELSEWHERE = "the fixes do not fit the track: they put the vehicle elsewhere"
FIXES_MOVED = "the fixes do not fit the track: it has moved to where they put the vehicle"
FROZEN = "the fix is frozen: it repeats itself while the vehicle moves"
JUMPED = "GNSS has jumped and the odometry has not: initialpose or a reset accepts the new place"
MISPLACED = "the antenna is not where the settings or TF have it: check measures its place"
IMU_TURNS = "the IMU's yaw rate disagrees with the wheels or GNSS, so the IMU is not used"
TWO_SOURCES = "GNSS alternates between two places: are there two publishers?"
_LIKELY = 0.9
"""The probability from which a sensor's error counts towards naming it. Nine in ten keeps false
names rare."""
_LONGEST_NAMED_S = 30.0
"""A fault stays named at most this long after its last sign: the length of a straight street."""
_MEMORY_S = 30.0
"""Of the sums that name a fault. Long enough to hold a turn and a change of speed."""
_LEAST_DRIFT_M, _LEAST_DRIFT_RAD = 3.5, 0.2
"""The drift that is worth a name. Less is within the error of GNSS alone, or of a first metre's
slip."""
_LEVER_M = 1.5
"""An error of ``antenna.x`` that is named: one and a half times its default prior."""
_KNOWN_SCALE, _FAIR_SCALE = 0.07, 0.1
"""A yaw rate's scale is named once its sigma is below the first, and its error above the second,
which no tyre or gyro has."""
_PROPORTIONAL = 0.7
"""The squared correlation of reading and motion from which a fault is a wrong unit, and not a
slip."""
_RETURNS = 2.5
"""Three alternations between two positions are no accident."""


class FaultStatistics(NamedTuple):
    """One sensor against the mixands that do without it, as exponentially fading sums."""

    least: float
    """The drift that is worth a name: many odometers are wrong for the first metre of a start."""
    drift: float = 0.0
    product: float = 0.0
    square: float = 0.0
    reading_square: float = 0.0
    named_until: float = -math.inf

    @property
    def ratio(self) -> float:
        """Reading over truth, by least squares."""
        return self.product / max(self.square, 1e-9)

    @property
    def is_proportional(self) -> bool:
        return self.product**2 > _PROPORTIONAL * self.square * self.reading_square

    def after(
        self, time: float, dt: float, chance: float, reading: float, truth: float, wrong_s: float
    ) -> "FaultStatistics":
        """A fault that has lasted stays named for a while: a straight road hides a wrong sign."""
        keep, counted = math.exp(-dt / _MEMORY_S), min(dt, 1.0) * (chance > _LIKELY)
        drift = keep * self.drift + counted * abs(reading - truth)
        named = counted and drift > self.least
        return FaultStatistics(
            self.least,
            drift,
            keep * self.product + counted * reading * truth,
            keep * self.square + counted * truth * truth,
            keep * self.reading_square + counted * reading * reading,
            time + min(1.0 + wrong_s, _LONGEST_NAMED_S) if named else self.named_until,
        )


def _turn_ratio(mixture: Mixture) -> float:
    scale = float(mixture.means[mixture.leader, YAW_SCALE])
    sigma = math.sqrt(abs(mixture.covariances[mixture.leader, YAW_SCALE, YAW_SCALE]))
    is_clear = scale > 0.1 and sigma < _KNOWN_SCALE and abs(scale - 1.0) > _FAIR_SCALE + sigma
    return (
        1.0 / scale
        if is_clear and not mixture.beliefs[mixture.leader] & (YAW_WRONG | state.BY_IMU)
        else 0.0
    )


class Faults(NamedTuple):
    speed: FaultStatistics = FaultStatistics(_LEAST_DRIFT_M)
    yaw_rate: FaultStatistics = FaultStatistics(_LEAST_DRIFT_RAD)
    antenna: bool = False
    turn_ratio: float = 0.0
    """The yaw rate over the true one, once that is clearly not 1."""
    separation: Separation = Separation()
    chances: tuple[float, ...] = (0.0, 0.0, 0.0)
    """That the speed, the yaw rate and the track are wrong."""

    def after(
        self,
        mixture: Mixture,
        step: Step,
        history: FaultHistory,
        apart: Separation,
        time: float,
        dt: float,
    ) -> "Faults":
        """At an epoch, ``dt`` after the last."""
        mean, wrong_s = mixture.means[mixture.leader].tolist(), history.wrong_s
        speeds = abs(step.reading), abs(mean[SPEED])
        rates = step.turn.rate if step.turn else 0.0, mean[TURN_RATE]
        lever_sigma = math.sqrt(abs(mixture.covariances[mixture.leader, LEVER, LEVER]))
        chances = tuple(chance_of(mixture, flag) for flag in (SPEED_WRONG, YAW_WRONG, state.MOVED))
        return Faults(
            self.speed.after(time, dt, chances[0], *speeds, wrong_s[0]),
            self.yaw_rate.after(time, dt, chances[1], *rates, wrong_s[1]),
            self.antenna or (bool(step.turn) and abs(mean[LEVER]) > _LEVER_M + 2.0 * lever_sigma),
            self.turn_ratio or _turn_ratio(mixture),
            apart,
            chances,
        )

    def of_odometry(self, time: float, speed_time: float) -> tuple[str, ...]:
        names, ratio = [], self.speed.ratio
        if STALE_S < time - speed_time < math.inf:
            names.append(STOPPED)
        elif time < self.speed.named_until:
            in_kmh = abs(ratio / 3.6 - 1.0) < 0.15 and self.speed.is_proportional
            names.append(STUCK if ratio < 0.05 else KILOMETRES_AN_HOUR if in_kmh else SLIPPING)
        if time < self.yaw_rate.named_until:
            names.append(MIRRORED if -2.0 < self.yaw_rate.ratio < -0.4 else WRONG_TURNS)
        return tuple(names)

    def of_ranges(self, returns: float, doppler_verdict: int) -> tuple[str, ...]:
        """``returns`` counts the epochs that were like the last but one, and unlike the last."""
        place = ELSEWHERE if self.separation.alarming else ""
        place = TWO_SOURCES if returns > _RETURNS else place
        return tuple(filter(None, (place, DOPPLER[doppler_verdict])))


class Status(NamedTuple):
    """The faults at present. Their changes are events."""

    outage: bool = False
    odometry: tuple[str, ...] = ()
    gnss: tuple[str, ...] = ()
    """And those of the further sources."""
    antenna: bool = False
    turn_ratio: float = 0.0
    imu: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def events_since(self, old: "Status") -> tuple[str, ...]:
        events = [ANTENNA] * (self.antenna > old.antenna)
        if self.turn_ratio and not old.turn_ratio:
            events.append(
                f"{YAW_SCALED} {self.turn_ratio:.1f} times the turns from GNSS: the filter allows "
                f"for that scale, and odometry.yaw_rate_factor corrects it"
            )
        if self.outage != old.outage:
            events.append("no GNSS: dead reckoning" if self.outage else "GNSS is back")
        events += [f"odometry: {name}" for name in self.odometry if name not in old.odometry]
        events += ["odometry is good again"] * bool(old.odometry and not self.odometry)
        events += [name for name in self.imu + self.remarks if name not in old.imu + old.remarks]
        events += ["the IMU is good again"] * bool(old.imu and not self.imu)
        events += [name for name in self.gnss if name not in old.gnss]
        if old.gnss and not self.gnss:
            source, _, cause = old.gnss[0].partition(": ")
            events.append(
                f"{source} is good again" if cause and " " not in source else "GNSS is good again"
            )
        return tuple(events)
