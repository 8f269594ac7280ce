"""Faults as hypotheses: how beliefs switch, and how much one epoch may say about them."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.integrity import gnss_only
from gsf_localization.models.integrity.gnss_only import Separation
from gsf_localization.models.state import (
    GNSS_ONLY,
    MOVED,
    SCALE,
    SPEED,
    SPEED_WRONG,
    TURN_RATE,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.motion import Step
from gsf_localization.models.vehicle.wheels import agreeing, driving_forwards
from gsf_localization.settings import Settings

SENSORS = (SPEED_WRONG, YAW_WRONG)
_INTERVAL_S, _LONGEST_INTERVAL_S = 0.95, 5.0
_ONSET_LOG_RATE, _RELAPSE_LOG_RATE = -13.0, -4.0
"""Per second: of a fault in a sensor that has always been sound, and in one that often fails."""
_HABIT_S, _PARDON_S = 30.0, 200.0
_SHORTEST_FAULT_S = 2.0
_SHARED_BLAME = 0.3
"""Speed and yaw rate often come from one driver."""
_LEAST_SOURCE_WEIGHT = 1e-3
_FORGOTTEN_LOG_WEIGHT = -35.0
_GNSS_ONLY_LOG_WEIGHT = -100.0
_EPOCH_LOG_ODDS = 10.0
"""The most that one epoch says: it may be a bad one."""
_JUMP_SIGMAS = 10.0
_JUMP_LOG_ODDS_PER_S = 1.0
"""The most that ranges from another place say: what bends them all alike can last."""
_MOVED_LOG_ODDS, _MOVED_PER_LOG = 3.0, 3.0
"""Against a wrong track: the least, and more with the log of its squared separation."""
_TOLERATED_M_S, _TURN_S = 0.7, 3.0
"""Odometry earns credit below this error of velocity; a yaw rate's has this long to cause one."""
_HOLD_S, _MOST_CREDIT_S = (6.0, 24.0), 40.0
"""A jump is held off for as long as the odometry has credit, within these limits."""
_APART_SIGMAS = 2.5
_YOUNG_LOG_ODDS = 1.0
_DOUBTED_LOG_ODDS = -2.0
"""That the velocity is wrong as well as the place."""


class FaultHistory(NamedTuple):
    """How the sensors and the track have done, up to the last time that beliefs could switch."""

    time: float = -math.inf
    wrong_s: tuple[float, ...] = (0.0, 0.0)
    """For how long each sensor has lately been wrong."""
    credit_s: float = 0.0
    """For how long GNSS has borne the odometry out, less for where it has not."""
    samples: float = 0.0
    """The independent epochs that the track's place rests on."""

    def restarted(self, time: float) -> "FaultHistory":
        """For a new track."""
        return FaultHistory(time, self.wrong_s)

    def with_samples(self, shares: Array) -> "FaultHistory":
        """One more epoch, whose strongest ranges come first."""
        return self._replace(samples=self.samples + float(shares[0]))

    def after(self, mixture: Mixture, step: Step, apart: Separation, time: float) -> "FaultHistory":
        seconds = min(time - self.time, _LONGEST_INTERVAL_S)
        keep, lead = math.exp(-seconds / _PARDON_S), mixture.means[mixture.leader]
        chances = [chance_of(mixture, flag) for flag in SENSORS]
        doubt = _SHARED_BLAME * (apart.velocity_squared > _APART_SIGMAS**2 and not step.covered)
        wrong_s = (
            keep * old + seconds * max(new, doubt)
            for old, new in zip(self.wrong_s, chances, strict=True)
        )
        turn_rate = step.turn.rate if step.turn else 0.0
        mismatch_m_s = max(
            apart.velocity_m_s * (apart.velocity_squared > _APART_SIGMAS**2),
            chances[0] * abs(step.reading - lead[SPEED]),
            chances[1] * abs((turn_rate - lead[TURN_RATE]) * lead[SPEED]) * _TURN_S,
        )
        earned = max(1.0 - mismatch_m_s / _TOLERATED_M_S, -3.0) if step.has_speed else -3.0
        credit_s = min(
            max(self.credit_s + earned * seconds * (not step.covered), 0), _MOST_CREDIT_S
        )
        return FaultHistory(time, tuple(wrong_s), credit_s, self.samples)


def chance_of(mixture: Mixture, flag: int) -> float:
    return float(mixture.weights.dot(mixture.beliefs & flag)) / flag


def _switches(
    mixture: Mixture, flag: int, wrong_s: float, seconds: float, reading: float
) -> tuple[Array, list[Mixture]]:
    """The log factors (N,) for staying, and the mixands that change their mind about a sensor.

    A fault that has lasted will last, and a sensor that has failed fails more readily.
    """
    stays, seeds, leader = np.zeros(len(mixture)), [], mixture.leader
    if not mixture.beliefs[leader] & flag:
        habit = -math.expm1(-wrong_s / _HABIT_S)
        log_rate = _ONSET_LOG_RATE + habit * (_RELAPSE_LOG_RATE - _ONSET_LOG_RATE)
        seed = mixture.take([leader]).reweighted(log_rate + math.log(seconds))
        seeds.append(seed.believing(seed.beliefs | flag))
    wrong = mixture.beliefs & flag > 0
    stays[wrong] = lasting = -seconds / (_SHORTEST_FAULT_S + wrong_s)
    ending = wrong & (mixture.weights > _LEAST_SOURCE_WEIGHT)
    if ending.any():
        seed = mixture.take(ending).reweighted(math.log(-math.expm1(lasting)))
        seed = seed.believing(seed.beliefs & ~flag)
        seeds.append(agreeing(seed, reading) if flag == SPEED_WRONG else seed)
    return stays, seeds


def _relocations(
    mixture: Mixture, step: Step, apart: Separation, history: FaultHistory, settings: Settings
) -> list[Mixture]:
    """Rivals of the track, where the GNSS-only mixand differs from it.

    The further off a rival is the less likely, but a track has only the credit that it has earned.
    """
    row = gnss_only.row_of(mixture)
    askew = apart.velocity_squared > _APART_SIGMAS**2
    if row is None or step.covered or not (askew or apart.squared > _APART_SIGMAS**2):
        return []
    against = _MOVED_LOG_ODDS + _MOVED_PER_LOG * math.log1p(max(apart.squared, _APART_SIGMAS**2))
    hold_s = min(max(history.credit_s, _HOLD_S[0]), _HOLD_S[1])
    if apart.squared > _JUMP_SIGMAS**2:
        against = hold_s * _JUMP_LOG_ODDS_PER_S
    else:
        against = min(
            against,
            hold_s * _JUMP_LOG_ODDS_PER_S,
            _YOUNG_LOG_ODDS + history.samples - _DOUBTED_LOG_ODDS * askew,
        )
    belief = int(mixture.beliefs[mixture.leader])
    turned = askew and (belief & SPEED_WRONG or not step.at_rest)
    seeds = [gnss_only.relocated(mixture, row, bool(turned), settings).believing(belief | MOVED)]
    doubted = SPEED_WRONG * step.has_speed | YAW_WRONG * bool(step.turn)
    if doubted & ~belief and (askew or apart.alarming):
        seed = gnss_only.relocated(mixture, row, True, settings).reweighted(_DOUBTED_LOG_ODDS)
        seeds.append(seed.believing(doubted | MOVED))
    return [seed.reweighted(-against) for seed in seeds]


def _settled(mixture: Mixture, history: FaultHistory, absent: int) -> tuple[Mixture, FaultHistory]:
    """Without beliefs in ``absent`` sensors or in lost causes.

    A rival that leads is the track, and one that GNSS alone has left is an ordinary mixand.
    """
    lead = mixture.leader
    moved = MOVED * bool(mixture.beliefs[lead] & MOVED)
    if moved:
        former = np.where(mixture.beliefs < MOVED, mixture.log_weights, -np.inf).argmax()
        if squared_separations(mixture, mixture, lead)[former] > _JUMP_SIGMAS**2:
            history = history.restarted(history.time)
    elif (row := gnss_only.row_of(mixture)) is not None and (mixture.beliefs & MOVED).any():
        left_behind = squared_separations(mixture, mixture, row) > _APART_SIGMAS**2
        mixture = mixture.believing(mixture.beliefs & ~(MOVED * left_behind))
    mixture = mixture.believing(mixture.beliefs & ~(absent | moved))
    alive = mixture.log_weights > mixture.log_weights[lead] + _FORGOTTEN_LOG_WEIGHT
    alive |= mixture.beliefs == GNSS_ONLY
    return mixture if alive.all() else mixture.take(alive), history


def branch(
    mixture: Mixture, history: FaultHistory, step: Step, time: float, settings: Settings
) -> tuple[Mixture, FaultHistory]:
    """Let beliefs switch, about once a second."""
    seconds = min(time - history.time, _LONGEST_INTERVAL_S)
    if not settings.filter.recovery or seconds < _INTERVAL_S:
        return mixture, history
    absent = SPEED_WRONG * (not step.has_speed) | YAW_WRONG * (not step.turn)
    apart = gnss_only.separation_of(mixture)
    mixture, history = _settled(mixture, history.after(mixture, step, apart, time), absent)
    stays, seeds = np.zeros(len(mixture)), _relocations(mixture, step, apart, history, settings)
    for flag, wrong_s in zip(SENSORS, history.wrong_s, strict=True):
        if not flag & absent:
            wrong_s = max(wrong_s, _SHARED_BLAME * max(history.wrong_s))
            staying, switched = _switches(mixture, flag, wrong_s, seconds, step.reading)
            stays, seeds = stays + staying, seeds + switched
    if mixture.means[mixture.leader, SCALE] < 0.0 < step.reading:
        seeds.append(driving_forwards(mixture.take([mixture.leader])))
    return mixture.reweighted(stays).joined(*seeds), history


def weigh(
    prior: Mixture, before_ranges: Mixture, posterior: Mixture, direct: Array, seconds: float
) -> tuple[Mixture, bool]:
    """The posterior, with an epoch's evidence bounded; and whether the leader has refused it.

    To a mixand far from where GNSS alone has found the ranges to fit, the epoch is a jump. Such a
    mixand keeps its place, and loses weight only slowly to one that has followed. ``direct`` (N,)
    is the number of ranges that each takes for direct.
    """
    row = gnss_only.row_of(posterior)
    if row is None:
        return posterior, False
    far = squared_separations(before_ranges, posterior, row) > _JUMP_SIGMAS**2
    far[row] = False
    refusing = far & (direct < direct[row] - 1.0)
    if refusing.any():
        posterior = posterior.joined(before_ranges).take(np.arange(len(far)) + refusing * len(far))
    evidence = posterior.log_weights - prior.log_weights
    near, gains = ~far & (prior.beliefs != GNSS_ONLY), []
    groups = [group for group in (near, far) if group.any()]
    for group in groups:
        weights, best = prior.log_weights[group], evidence[group].max()
        odds = np.maximum(evidence[group] - best, -_EPOCH_LOG_ODDS)
        gain = np.logaddexp.reduce(weights + odds) - np.logaddexp.reduce(weights)
        evidence[group] = odds - gain
        gains.append(best + gain)
    if len(groups) == 2:
        most = _JUMP_LOG_ODDS_PER_S * min(seconds, 1.0)
        evidence[far] += -most if refusing.any() else min(max(gains[1] - gains[0], -most), most)
    log_weights = prior.log_weights + evidence
    log_weights[row] = prior.log_weights.max() + _GNSS_ONLY_LOG_WEIGHT
    return posterior.weighing(log_weights), bool(refusing[prior.leader])
