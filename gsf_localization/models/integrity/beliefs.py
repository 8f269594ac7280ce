"""Faults as hypotheses: how beliefs switch."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.integrity import gnss_only, roughness
from gsf_localization.models.integrity.evidence import JUMP_LOG_ODDS_PER_S
from gsf_localization.models.integrity.gnss_only import APART_SIGMAS, JUMP_SIGMAS, Separation
from gsf_localization.models.state import (
    ANY_OFFSET,
    BY_IMU,
    GNSS_ONLY,
    HEADING,
    MOVED,
    ODOMETRY_WRONG,
    SCALE,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.direction import agreeing, driving_forwards
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.settings import Settings

SENSORS = (SPEED_WRONG, YAW_WRONG)
SWITCH_INTERVAL_S = 0.95
"""Beliefs switch once a second, less the jitter of the stamps. More often would only cost time."""
LONGEST_SWITCH_INTERVAL_S = 5.0
"""A longer interval counts as this, so that a slow receiver does not make every fault likely."""
_ONSET_LOG_RATE = -13.0
"""Per second. A fault in a sensor that has always been sound: once in five days of driving."""
_RELAPSE_LOG_RATE = -4.0
"""In one that has lately been wrong: once a minute."""
_SLOW_ONSET_LOG_RATE = -9.0
"""Once in two hours: a small robot gets stuck, slides and is picked up."""
_SUSPECT_LOG_RATE = -2.5
"""Once in 12 s: for readings that have begun to repeat, and for an odometer that was stuck and
still reads 0."""
_CONFIRMED_LOG_ODDS = -4.0
"""Added for a yaw rate that another confirms: one fault in fifty has a common cause."""
_CLEAR_FAULT_S = 3.0
"""It counts as stuck after the vehicle has moved for so long, which is beyond any delay."""
_PRONE_AFTER_S = 30.0
"""After this long in a fault, a sensor is taken to fail readily."""
_FORGETTING_S = 200.0
"""The time in which such a record is forgotten: a few minutes of sound driving."""
_ROBOT_M_S = 2.0
"""A vehicle that stays below this speed may be a robot."""
_MISSED_TURN_RAD = 0.4
"""The turn that its yaw rate may have missed, as a sigma: about the widest that one mixand can
hold."""
_SHORTEST_FAULT_S = 2.0
"""The mean length of a new fault: a wheel's slip."""
_COMMON_CAUSE_SHARE = 0.3
"""The share of one sensor's record that counts for the other. Speed and yaw rate often come from
one driver."""
_LEAST_SOURCE_WEIGHT = 1e-3
"""A lighter mixand starts no recovery of its own, which would be below any integrity risk."""
_PRUNED_LOG_WEIGHT = -35.0
"""A belief this far behind is dropped. It lies beyond the longest hold-off of a jump."""
_MOVED_LOG_ODDS, _MOVED_PER_LOG = 3.0, 3.0
"""Against a wrong track: the least, and more with the log of its squared separation, as for a
heavy-tailed error. Chosen on the real drives."""
_TOLERATED_M_S = 0.7
"""GNSS and odometry count as agreeing below this difference of velocity, the noise of GNSS alone in
a street."""
_TURN_S = 3.0
"""A yaw rate's error is turned into one of velocity over this time, the length of a turn."""
_HOLD_S = (6.0, 24.0)
"""A jump is held off for as long as GNSS and odometry have agreed, within these limits: a street
crossing, and a block."""
_MOST_AGREEMENT_S = 40.0
"""The agreement is counted up to this, so that a short disagreement does not shorten the
hold-off."""
_NEW_TRACK_LOG_ODDS = 1.0
"""Against a relocation of a track that rests on nothing yet: just enough to prefer the track."""
_ON_COURSE_LOG_ODDS = -3.0
"""Of a mixand on the fixes' course. Two slips running have already spoken against the track."""
_ODOMETRY_TOO_LOG_ODDS = -2.0
"""That the odometry is wrong as well as the position: one relocation in eight."""


class FaultHistory(NamedTuple):
    """How the sensors and the track have done, up to the last time that beliefs could switch."""

    time: float = -math.inf
    wrong_s: tuple[float, ...] = (0.0, 0.0)
    """For how long each sensor has lately been wrong."""
    agreement_s: float = 0.0
    """For how long GNSS and odometry have agreed. A disagreement counts up to threefold against."""
    samples: float = 0.0
    """The independent epochs that the track's place rests on."""
    rough_chance: float = roughness.FIRST_CHANCE
    """That the odometry is a robot's, until the mixture has taken that over; then 0."""
    stuck_s: float = 0.0
    """For how long the vehicle has moved since the odometer last read other than zero."""

    def restarted(self, time: float) -> "FaultHistory":
        """For a new track."""
        return FaultHistory(time, self.wrong_s, rough_chance=self.rough_chance)

    @property
    def hold_s(self) -> float:
        """For how long a jump is held off."""
        return min(max(self.agreement_s, _HOLD_S[0]), _HOLD_S[1])

    def is_due(self, time: float) -> bool:
        """Whether beliefs may switch again."""
        return time - self.time >= SWITCH_INTERVAL_S

    def with_samples(self, shares: Array) -> "FaultHistory":
        """One more epoch, whose strongest ranges come first."""
        return self._replace(samples=self.samples + float(shares[0]))

    def after(self, mixture: Mixture, step: Step, apart: Separation, time: float) -> "FaultHistory":
        seconds = min(time - self.time, LONGEST_SWITCH_INTERVAL_S)
        keep, lead = math.exp(-seconds / _FORGETTING_S), mixture.means[mixture.leader]
        chances = [chance_of(mixture, flag) for flag in SENSORS]
        doubt = _COMMON_CAUSE_SHARE * (apart.is_velocity_apart and not step.in_outage)
        wrong_s = (
            keep * old + seconds * max(new, doubt)
            for old, new in zip(self.wrong_s, chances, strict=True)
        )
        turn_rate = step.turn.rate if step.turn else 0.0
        mismatch_m_s = max(
            apart.velocity_m_s * apart.is_velocity_apart,
            chances[0] * abs(step.reading - lead[SPEED]),
            chances[1] * abs((turn_rate - lead[TURN_RATE]) * lead[SPEED]) * _TURN_S,
        )
        gain = (
            max(1.0 - mismatch_m_s / _TOLERATED_M_S, -3.0)
            if step.has_speed or step.is_inertial
            else -3.0
        )
        agreement_s = min(
            max(self.agreement_s + gain * seconds * (not step.in_outage), 0), _MOST_AGREEMENT_S
        )
        stuck_s = (self.stuck_s + seconds * chances[0]) * (step.has_speed and not step.reading)
        return self._replace(
            time=time, wrong_s=tuple(wrong_s), agreement_s=agreement_s, stuck_s=stuck_s
        )


def chance_of(mixture: Mixture, flag: int) -> float:
    return float(mixture.weights.dot(mixture.beliefs & flag)) / flag


def _switches(
    mixture: Mixture,
    flag: int,
    history: FaultHistory,
    seconds: float,
    step: Step,
    settings: Settings,
) -> tuple[Array, list[Mixture]]:
    """The log factors (N,) for staying, and the mixands whose flag for that sensor changes.

    A fault that has lasted will last, and a sensor that has failed fails more readily.
    """
    stays, seeds, leader = np.zeros(len(mixture)), [], mixture.leader
    wrong_s = max(history.wrong_s[SENSORS.index(flag)], _COMMON_CAUSE_SHARE * max(history.wrong_s))
    may_be_rough = settings.odometry.adapt
    is_a_robot = may_be_rough and 0.0 < step.top_m_s < _ROBOT_M_S
    repeats = step.repeats and not (flag == YAW_WRONG and mixture.beliefs[leader] & BY_IMU)
    if not mixture.beliefs[leader] & flag:
        proneness = -math.expm1(-wrong_s / _PRONE_AFTER_S)
        onset = _SLOW_ONSET_LOG_RATE if is_a_robot else _ONSET_LOG_RATE
        log_rate = onset + proneness * (_RELAPSE_LOG_RATE - onset)
        log_rate += _CONFIRMED_LOG_ODDS * (flag == YAW_WRONG and step.turns_agree)
        if repeats or (flag == SPEED_WRONG and history.stuck_s > _CLEAR_FAULT_S):
            log_rate = _SUSPECT_LOG_RATE
        seed = mixture.take([leader]).reweighted(log_rate + math.log(seconds))
        if flag == YAW_WRONG and may_be_rough and abs(seed.means[0, SPEED]) < _ROBOT_M_S:
            seed = roughness.roughened(seed)
            seed.covariances[0, HEADING, HEADING] += _MISSED_TURN_RAD**2
        seeds.append(seed.with_beliefs(seed.beliefs | flag))
        if repeats and step.turn and flag == YAW_WRONG:
            seeds.append(seed.with_beliefs(seed.beliefs | ODOMETRY_WRONG))
    wrong = mixture.beliefs & flag > 0
    stays[wrong] = lasting = -seconds / (_SHORTEST_FAULT_S + wrong_s + _PRONE_AFTER_S * repeats)
    ending = wrong & (mixture.weights > _LEAST_SOURCE_WEIGHT)
    if ending.any():
        seed = mixture.take(ending).reweighted(math.log(-math.expm1(lasting)))
        seed = seed.with_beliefs(seed.beliefs & ~flag)
        has_yaw_rate = step.keeps_heading and not mixture.beliefs[leader] & YAW_WRONG
        seeds.append(agreeing(seed, step.reading, has_yaw_rate) if flag == SPEED_WRONG else seed)
    return stays, seeds


def _doubted(step: Step) -> int:
    """The sensors that GNSS may overrule at once. Two yaw rates that agree outvote it."""
    return SPEED_WRONG * step.has_speed | YAW_WRONG * bool(step.turn and not step.turns_agree)


def _relocations(
    mixture: Mixture, step: Step, apart: Separation, history: FaultHistory, settings: Settings
) -> list[Mixture]:
    """Hypotheses that the vehicle is at the GNSS-only mixand, where that differs from the track.

    A relocation is penalised by its distance, but by no more than how long GNSS and odometry have
    agreed, and how many independent epochs the track rests on.
    """
    row = gnss_only.row_of(mixture)
    velocity_differs = apart.is_velocity_apart
    if row is None or step.in_outage or not (velocity_differs or apart.squared > APART_SIGMAS**2):
        return []
    against = _MOVED_LOG_ODDS + _MOVED_PER_LOG * math.log1p(max(apart.squared, APART_SIGMAS**2))
    hold_s = history.hold_s
    if apart.undoes_jump:
        against = _NEW_TRACK_LOG_ODDS
    elif apart.is_jump:
        against = hold_s * JUMP_LOG_ODDS_PER_S
    else:
        against = min(
            against,
            hold_s * JUMP_LOG_ODDS_PER_S,
            _NEW_TRACK_LOG_ODDS + history.samples - _ODOMETRY_TOO_LOG_ODDS * velocity_differs,
        )
    belief = int(mixture.beliefs[mixture.leader]) & ~ANY_OFFSET
    turned = velocity_differs and (belief & SPEED_WRONG or not step.at_rest)
    seeds = [
        gnss_only.relocated(mixture, row, bool(turned), step, settings).with_beliefs(belief | MOVED)
    ]
    doubted = _doubted(step)
    if doubted & ~belief and (velocity_differs or apart.alarming):
        seed = gnss_only.relocated(mixture, row, True, step, settings).reweighted(
            _ODOMETRY_TOO_LOG_ODDS
        )
        seeds.append(seed.with_beliefs(belief | doubted | MOVED))
    return [seed.reweighted(-against) for seed in seeds]


def after_outage(mixture: Mixture, apart: Separation, history: FaultHistory) -> Mixture:
    """If GNSS comes back far from the track: light mixands that have reached it are relocations.

    Some fault that nothing has shown can be anywhere after a long outage. It is no better a reason
    to follow a jump than any other.
    """
    row = gnss_only.row_of(mixture)
    if row is None or not apart.is_jump or apart.undoes_jump:
        return mixture
    follows = squared_separations(mixture, mixture, row) < JUMP_SIGMAS**2
    follows &= (mixture.weights < _LEAST_SOURCE_WEIGHT) & (mixture.beliefs != GNSS_ONLY)
    if not follows.any():
        return mixture
    most = mixture.log_weights.max() - history.hold_s * JUMP_LOG_ODDS_PER_S
    excess = max(np.logaddexp.reduce(mixture.log_weights[follows]) - most, 0.0)
    return mixture.reweighted(-excess * follows).with_beliefs(mixture.beliefs | MOVED * follows)


def on_course(
    mixture: Mixture, velocity: complex, sigma: float, step: Step, settings: Settings
) -> list[Mixture]:
    """The heaviest mixand with this velocity: without the yaw rate, and without any odometry."""
    seed = gnss_only.along_course(mixture.take([mixture.leader]), velocity, sigma, step)
    seed = roughness.roughened(seed) if settings.odometry.adapt and step.has_speed else seed
    doubted = _doubted(step)
    beliefs = {int(seed.beliefs[0]) | flags for flags in (doubted & YAW_WRONG, doubted)}
    return [seed.with_beliefs(one).reweighted(_ON_COURSE_LOG_ODDS) for one in sorted(beliefs)]


def _pruned(mixture: Mixture, history: FaultHistory, absent: int) -> tuple[Mixture, FaultHistory]:
    """Clears the fault flags of ``absent`` sensors, and prunes negligible mixands.

    The flag ``MOVED`` is cleared too once a relocation is the heaviest mixand, or is no longer
    near the GNSS-only one.
    """
    lead = mixture.leader
    moved = MOVED * bool(mixture.beliefs[lead] & MOVED)
    if moved:
        former = np.where(
            mixture.beliefs & (MOVED | GNSS_ONLY) == 0, mixture.log_weights, -np.inf
        ).argmax()
        if squared_separations(mixture, mixture, lead)[former] > JUMP_SIGMAS**2:
            history = history.restarted(history.time)
    elif (row := gnss_only.row_of(mixture)) is not None and (mixture.beliefs & MOVED).any():
        left_behind = squared_separations(mixture, mixture, row) > APART_SIGMAS**2
        mixture = mixture.with_beliefs(mixture.beliefs & ~(MOVED * left_behind))
    mixture = mixture.with_beliefs(mixture.beliefs & ~(absent | moved))
    alive = mixture.log_weights > mixture.log_weights[lead] + _PRUNED_LOG_WEIGHT
    alive |= mixture.beliefs == GNSS_ONLY
    return mixture if alive.all() else mixture.take(alive), history


def branch(
    mixture: Mixture,
    history: FaultHistory,
    step: Step,
    apart: Separation,
    time: float,
    settings: Settings,
) -> tuple[Mixture, FaultHistory]:
    """Let beliefs switch, about once a second."""
    seconds = min(max(time - history.time, 1e-3), LONGEST_SWITCH_INTERVAL_S)
    absent = SPEED_WRONG * (not step.has_speed) | YAW_WRONG * (not step.turn)
    mixture, history = _pruned(mixture, history.after(mixture, step, apart, time), absent)
    stays, seeds = np.zeros(len(mixture)), _relocations(mixture, step, apart, history, settings)
    for flag in SENSORS:
        if not flag & absent:
            staying, switched = _switches(mixture, flag, history, seconds, step, settings)
            stays, seeds = stays + staying, seeds + switched
    if settings.odometry.adapt and step.has_speed and not history.rough_chance:
        seeds.append(roughness.switched(mixture, seconds))
        if not (step.is_inertial or step.at_rest):
            seeds.append(roughness.with_other_steadiness(mixture, seconds))
        stays += roughness.log_factors(mixture, seconds)
    elif settings.odometry.adapt and step.has_speed and roughness.has_a_heading(mixture):
        seeds.append(roughness.first_twins(mixture, history.rough_chance))
        history = history._replace(rough_chance=0.0)
    if mixture.means[mixture.leader, SCALE] < 0.0 < step.reading:
        seeds.append(driving_forwards(mixture.take([mixture.leader])))
    return mixture.reweighted(stays).joined(*seeds), history
