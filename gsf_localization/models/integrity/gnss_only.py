"""The mixand that trusts no odometry, and the test of the track against it.

Its velocity is free in the plane, so it needs no heading and one Gaussian is enough. Its separation
is its distance from the track, against the sum of their covariances. The solution separation of
aviation integrity subtracts the covariances, since the two estimates share their measurements. The
sum is larger, so our test is less sensitive, and its thresholds stand for no false-alarm rate.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.summary import largest_variance
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array
from gsf_localization.models.distances import squared_separations
from gsf_localization.models.extra_states import (
    FrameState,
    SensorConstant,
    SensorMotion,
    columns_of_kinds,
)
from gsf_localization.models.relocation import at_new_place, with_states_of
from gsf_localization.models.satellites.places import places_near
from gsf_localization.models.satellites.ranges import Outcome, RangeUpdate
from gsf_localization.models.state import (
    BIAS,
    CORE,
    DRIFT,
    EAST,
    GNSS_ONLY,
    GROUND,
    HEADING,
    LEVER,
    NORTH,
    POSITION,
    SCALE,
    SIDE,
    SPEED,
    TURN_RATE,
    UP,
    YAW_BIAS,
    YAW_WRONG,
)
from gsf_localization.models.vehicle.steps import Step
from gsf_localization.settings import Settings
from gsf_localization.single_point import least_squares_fix

_WIDEST_M = 100.0
"""The sigma of a fresh GNSS-only mixand: about the longest reflection."""
_NEARBY_M = 8.0
"""The same when it tries the track's position: the error of a sound track in a canyon."""
_SPEED_SIGMA_M_S = 10.0
"""Of an unknown velocity: city traffic, with a motorway within 3.5 sigma."""
_STAYING_LOG_ODDS = -2.0
"""Of a GNSS-only mixand that no longer fits, against a position that the search has found. Chosen
on the real drives."""
_CLIMB_M, _GRADE = 15.0, 0.05
"""A land vehicle that is elsewhere is at much the same height: within a flyover's, and this
grade."""
_LEAST_DIRECT_SHARE = 0.6
"""Of the ranges that are expected to be direct. If fewer are, the position is in doubt."""
_SHORT_M = 4.0
"""No reflection shortens a range, so one that is short by more than its slow error speaks against
the position."""
_MANY_RANGES = 9
"""Among so many, one that is too short is its satellite's fault."""
_STILL_CONFIRMED = 2.5
"""Direct ranges at the old position. A free clock and reflections explain one or two anywhere."""
_SEARCH_ABOVE_M = 25.0
"""With a larger sigma the update cannot tell a reflection from a direct range."""
_LINEAR_WITHIN_M = 2000.0
"""At this distance the linearised range is off by 0.1 m."""
APART_SIGMAS = 2.5
"""A separation that a sound track exceeds in a tenth of the epochs at most. A rival costs
little."""
JUMP_SIGMAS = 10.0
"""Ordinary reflections stay within this separation on the real drives. Beyond it GNSS has
jumped."""
_ALARM_SIGMAS = 5.0
"""The separation that is a warning. Chosen on the real drives, where sound tracks seldom exceed it;
it stands for no false-alarm rate."""
_COURSE_SIGMA_RAD = 0.3
"""A course that is less certain does not set the heading, whose Gaussian could not hold it."""
_HALF_TURN_RAD = math.pi - 0.4
"""A yaw rate seldom misses just half a turn. That is rather a speed of the wrong sign."""
_VELOCITY = [SPEED, SIDE]


def row_of(mixture: Mixture) -> int | None:
    beliefs = mixture.beliefs.tolist()
    return beliefs.index(GNSS_ONLY) if GNSS_ONLY in beliefs else None


def _widest_variance(mixture: Mixture, row: int) -> float:
    return float(max(mixture.covariances[row].diagonal()[POSITION].tolist()))


def with_gnss_only(mixture: Mixture) -> Mixture:
    """With a GNSS-only mixand, whose heading is along its velocity.

    One that an outage has left too wide starts afresh from a copy of the heaviest mixand, which
    gives it the receiver's slow errors, and a position to within ``_WIDEST_M``.
    """
    row, leader = row_of(mixture), mixture.leader
    if row is not None and _widest_variance(mixture, row) < (1.5 * _WIDEST_M) ** 2:
        return _aligned(mixture, row)
    fresh = mixture.take([leader])
    unknown = {state: (fresh.means[0, state], _SPEED_SIGMA_M_S) for state in _VELOCITY}
    unknown |= {TURN_RATE: (0.0, 0.0), LEVER: (0.0, 0.0), HEADING: (fresh.means[0, HEADING], 0.0)}
    fresh = _released(mixture, leader, _WIDEST_M, fresh.with_states_reset(unknown))
    return mixture.take(mixture.beliefs != GNSS_ONLY).joined(
        fresh.with_beliefs(GNSS_ONLY).reweighted(-100.0)
    )


def _released(mixture: Mixture, row: int, sigma_m: float, gnss_only: Mixture) -> Mixture:
    """``gnss_only`` within ``sigma_m`` of another mixand's place and clock, with no memory."""
    place = {state: (mixture.means[row, state], sigma_m) for state in (EAST, NORTH, UP, BIAS)}
    place[UP] = mixture.means[row, UP], min(sigma_m, 2.0 * _CLIMB_M)
    released = at_new_place(gnss_only, place)
    released.means[0, CORE:] = mixture.means[row, CORE:]
    return released


def _aligned(mixture: Mixture, row: int) -> Mixture:
    aligned = mixture.copy()
    mean, own = aligned.means[row], aligned.covariances[row]
    speed, angle = cmath.polar(complex(mean[SPEED], mean[SIDE]))
    turn = np.array(((math.cos(angle), math.sin(angle)), (-math.sin(angle), math.cos(angle))))
    mean[HEADING] += angle
    mean[SPEED], mean[SIDE], both = speed, 0.0, slice(SPEED, SIDE + 1, SIDE - SPEED)
    own[both] = turn.dot(own[both])
    own[:, both] = own[:, both].dot(turn.T)
    return aligned


def reacquired(
    prior: Mixture, outcome: Outcome, update: RangeUpdate, plane: TangentPlane
) -> tuple[Mixture, Array]:
    """The posterior, with the GNSS-only mixand moved if the ranges fit another place much better.

    Also the number (N,) of ranges that each mixand takes for direct.
    """
    posterior, direct, row = (
        outcome.mixture,
        np.add.reduce(outcome.verdict.direct, 1),
        row_of(prior),
    )
    if row is None:
        return posterior, direct
    weights = outcome.noise.weights[0]
    expected, found = weights[min(row, len(weights) - 1)], outcome.verdict.direct[row]
    fits = expected.dot(found) >= _LEAST_DIRECT_SHARE * expected.dot(expected)
    sigmas = np.sqrt(outcome.verdict.spreads[row] + outcome.noise.variances[0, 0])
    too_short = outcome.verdict.innovations[row] < -_SHORT_M - 3.0 * sigmas
    fits &= np.count_nonzero(too_short) <= (1 if len(found) >= _MANY_RANGES else 0)
    is_wide, lead = _widest_variance(prior, row) > _SEARCH_ABOVE_M**2, posterior.leader
    track_fits_better = direct[lead] > direct[row] + 0.5 and separation_of(posterior).squared > 9.0
    needed = (
        4 if is_wide else 5
    )  # any four ranges fit some place, so leaving a known one takes five
    if not (is_wide or track_fits_better or not fits) or len(expected) < needed:
        return posterior, direct
    seed, sky = prior.take([row]), update.sky
    seed = seed.with_memory(0.0 * seed.memory)
    ranges = sky.ranges - seed.means[0, CORE:] @ update.jacobian[:, CORE:].T
    fix = least_squares_fix(plane.to_ecef(sky.positions), ranges)
    if (
        fix is not None
        and math.dist(plane.to_local(fix), seed.means[0, POSITION]) > _LINEAR_WITHIN_M
    ):
        seed.means[0, POSITION] = plane.to_local(fix)
    places = places_near(seed, update, 2)
    rivals = prior.take([row]).with_log_weights(_STAYING_LOG_ODDS)
    if places:
        gaps = (places.means[:, POSITION] - prior.means[row, POSITION]) ** 2
        flat = gaps[:, 0] + gaps[:, 1]
        climbs = gaps[:, 2] / (_CLIMB_M**2 + flat * _GRADE**2 + prior.covariances[row, UP, UP])
        rivals = rivals.joined(
            places.reweighted(-np.log1p(flat / _WIDEST_M**2) - 2.5 * np.log1p(climbs))
        )
    if track_fits_better:  # the ranges alone decide whether the track's position is better
        rivals = rivals.joined(_released(prior, lead, _NEARBY_M, seed).with_log_weights(0.0))
    compared = update._replace(shares=np.ones(len(sky.names))).apply(
        rivals
    )  # a new position: no error repeats
    best, counts = compared.mixture.leader, compared.verdict.direct.sum(axis=1)
    is_found = 0 < best <= len(places or ()) and not is_wide
    if not best or (is_found and counts[best] < needed - 0.5 and counts[0] > _STILL_CONFIRMED):
        return posterior, direct
    rows = np.arange(len(posterior))
    rows[row], direct[row] = len(posterior) + best, counts[best]
    return posterior.joined(compared.mixture).take(rows), direct


class Separation(NamedTuple):
    """The GNSS-only mixand as seen from the heaviest mixand."""

    distance_m: float = 0.0
    """Horizontal."""
    sigma_m: float = 0.0
    """The GNSS-only mixand's own."""
    measured_squared: float = 0.0
    """Of the positions, in standard deviations."""
    velocity_squared: float = 0.0
    """Likewise, of the velocities."""
    velocity_m_s: float = 0.0
    least_speed_m_s: float = 0.0
    """That the GNSS-only mixand is sure of."""
    gap: Array = np.zeros(2)
    """East and north."""
    undoes_jump: bool = False
    """Whether going there would undo a jump."""
    is_outlier: bool = False
    """Whether the track has refused the last fix, which the GNSS-only mixand has followed."""

    @property
    def is_jump(self) -> bool:
        return self.is_outlier or self.measured_squared > JUMP_SIGMAS**2

    @property
    def squared(self) -> float:
        """As measured, but a jump is beyond every lesser threshold too."""
        return max(self.measured_squared, JUMP_SIGMAS**2 * self.is_outlier)

    @property
    def is_velocity_apart(self) -> bool:
        return self.velocity_squared > APART_SIGMAS**2

    @property
    def alarming(self) -> bool:
        return self.squared > _ALARM_SIGMAS**2

    @property
    def bound_m(self) -> float:
        """What a protection level must cover: the whole distance from the alarm's threshold on."""
        share = min(self.squared / _ALARM_SIGMAS**2, 1.0) ** 0.5
        return share * (self.distance_m + 3.0 * share * self.sigma_m)


def velocity_of(mixture: Mixture, row: int) -> tuple[complex, float]:
    """East + i north, and the variance of both together."""
    mean, variances = mixture.means[row].tolist(), mixture.covariances[row].diagonal().tolist()
    velocity = complex(mean[SPEED], mean[SIDE]) * cmath.exp(1j * mean[HEADING])
    return velocity, abs(variances[SPEED] + variances[SIDE] + variances[HEADING] * mean[SPEED] ** 2)


def separation_of(mixture: Mixture) -> Separation:
    row, lead = row_of(mixture), mixture.leader
    if row is None:
        return Separation()
    (seen, spread), (own, variance) = velocity_of(mixture, row), velocity_of(mixture, lead)
    (ee, en), (_, nn) = mixture.covariances[row, GROUND, GROUND].tolist()
    gap = mixture.means[row, POSITION] - mixture.means[lead, POSITION]
    return Separation(
        math.hypot(gap[0], gap[1]),
        math.sqrt(largest_variance(ee, en, nn)),
        float(abs(squared_separations(mixture, mixture, row)[lead])),
        abs(seen - own) ** 2 / (spread + variance + (0.05 + 0.03 * abs(seen)) ** 2),
        abs(seen - own),
        max(abs(seen) - 2.0 * math.sqrt(spread), 0.0),
        gap[GROUND],
    )


def along_course(one: Mixture, velocity: complex, sigma: float, step: Step) -> Mixture:
    """One mixand with this velocity. If its course is clear, it heads that way, or reverses."""
    if sigma >= _COURSE_SIGMA_RAD * abs(velocity):
        ahead = velocity * cmath.exp(-1j * one.means[0, HEADING])
        return one.with_states_reset({SPEED: (ahead.real, sigma + 0.3)})
    sign = -1.0 if step.has_speed and step.reading < -0.05 else 1.0
    turn = abs(math.remainder(cmath.phase(sign * velocity) - one.means[0, HEADING], math.tau))
    if step.keeps_heading and turn > _HALF_TURN_RAD and not one.beliefs[0] & YAW_WRONG:
        sign = -sign
    return one.with_states_reset(
        {
            SPEED: (sign * abs(velocity), sigma + 0.3),
            HEADING: (cmath.phase(sign * velocity), sigma / abs(velocity) + 0.05),
            SCALE: (abs(one.means[0, SCALE]), math.sqrt(one.covariances[0, SCALE, SCALE])),
        }
    )


def relocated(
    mixture: Mixture, row: int, its_velocity: bool, step: Step, settings: Settings
) -> Mixture:
    """The heaviest mixand with the GNSS-only position, clock and errors, and perhaps velocity."""
    seen = np.zeros(mixture.means.shape[1], bool)
    seen[[EAST, NORTH, UP, DRIFT, BIAS]] = seen[CORE:] = True
    seen[list(columns_of_kinds(mixture.extras, SensorConstant, SensorMotion, FrameState))] = False
    moved = with_states_of(mixture.take([mixture.leader]), mixture.take([row]), seen)
    own = moved.covariances[0]
    own[SCALE, SCALE] += (settings.odometry.scale_sigma / 2.0) ** 2
    own[YAW_BIAS, YAW_BIAS] += (settings.odometry.yaw_bias_sigma / 2.0) ** 2
    own[HEADING, HEADING] += 0.05**2
    if its_velocity:
        velocity, variance = velocity_of(mixture, row)
        moved = along_course(moved, velocity, math.sqrt(variance), step)
    return moved
