"""The first mixture, from an epoch or a fix."""

import math
from dataclasses import replace

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Epoch, Fix
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.satellites.clock import DRIFT_SIGMA_M_S
from gsf_localization.models.satellites.places import places_near
from gsf_localization.models.satellites.ranges import RangeUpdate
from gsf_localization.models.state import (
    BIAS,
    CORE,
    DELAY,
    DOPPLER_DELAY,
    DRIFT,
    HEADING,
    LEVER,
    POSITION,
    SCALE,
    SLOPE,
    SPEED,
    YAW_BIAS,
    YAW_DELAY,
    YAW_SCALE,
)
from gsf_localization.settings import Settings
from gsf_localization.single_point import least_squares_fix

_POSITION_SIGMA_M = 50.0
"""About a least-squares fix in a canyon, and so wide that its ranges may be used again."""
_SPEED_SIGMA_M_S = 10.0
"""Of an unknown speed: city traffic, with a motorway within 3.5 sigma."""
_DOPPLER_DELAY_S = 0.1
"""Of its unknown delay. Most receivers have none, and a phone some tenths of a second."""
_LEAST_HEADINGS = 7
"""The fewest whose sigma, pi over their number, is within ``WIDEST_ANGLE_RAD``."""
_TIE_LOG_ODDS = 1e-5
"""Breaks the tie between headings, or rounding would choose which merge, and machines would
differ."""
_PLACES_TRIED = 6
"""Twice as many as the default mixands have room for, since the update then ranks them."""
_PLACE_LOG_ODDS = 6.0
"""A position 400 times less likely than the best is not worth its mixands."""


def unplaced(settings: Settings) -> Mixture:
    """One mixand near the plane's origin, so wide that the ranges of its fix may be used again."""
    odometry = settings.odometry
    mean, sigmas = np.zeros(CORE), np.zeros(CORE)
    sigmas[POSITION], sigmas[SPEED] = _POSITION_SIGMA_M, _SPEED_SIGMA_M_S
    sigmas[BIAS], sigmas[DRIFT] = _POSITION_SIGMA_M, DRIFT_SIGMA_M_S
    mean[SCALE], sigmas[SCALE] = 1.0, odometry.scale_sigma
    mean[YAW_SCALE], sigmas[YAW_SCALE] = 1.0, odometry.yaw_scale_sigma
    sigmas[YAW_BIAS], sigmas[SLOPE] = odometry.yaw_bias_sigma, settings.motion.slope_sigma
    sigmas[DELAY] = sigmas[YAW_DELAY] = odometry.delay_sigma
    sigmas[DOPPLER_DELAY] = _DOPPLER_DELAY_S
    sigmas[LEVER] = settings.antenna.x_sigma
    return Mixture(np.zeros(1), mean[None], np.diag(sigmas**2)[None])


def _at_likely_positions(seed: Mixture, update: RangeUpdate, settings: Settings) -> Mixture:
    """All headings, at each of the likeliest places or else at the seed."""
    room, searching = settings.filter.mixands, settings.ranges.noise == "mixture"
    places = places_near(seed, update, _PLACES_TRIED) if searching else None
    if places:
        logs = update.apply(places).mixture.log_weights
        best = np.argsort(-logs)[: max((room + 1) // _LEAST_HEADINGS, 1)]
        seed = places.take(best[logs[best] > logs.max() - _PLACE_LOG_ODDS])
    return all_headings(seed, room)


def all_headings(seed: Mixture, room: int) -> Mixture:
    count = room // len(seed)
    mixture = seed.take(np.repeat(np.arange(len(seed)), count))
    headings = math.tau * np.arange(len(mixture)) / count
    mixture = mixture.reweighted(-_TIE_LOG_ODDS * np.arange(len(mixture)))
    return mixture.with_states_reset({HEADING: (headings, math.pi / max(count, 2))})


def from_epoch(epoch: Epoch, settings: Settings) -> tuple[Mixture, TangentPlane] | None:
    """The mixture before its first epoch, in the plane at a least-squares fix; None without one."""
    fix = least_squares_fix(epoch.positions, epoch.pseudoranges, None, 10.0 ** (epoch.cn0 / 20.0))
    if fix is None:
        return None
    plane = TangentPlane(fix)
    plain = replace(epoch, carriers=None)
    seed, update = EpochModel().prepare(unplaced(settings), plain, plane, 0.0, settings)
    return _at_likely_positions(seed, update, settings), plane


def from_fix(fix: Fix, settings: Settings) -> tuple[Mixture, TangentPlane]:
    """Likewise, in the plane at a receiver's own fix."""
    height = 0.0 if math.isnan(fix.altitude) else fix.altitude
    plane = TangentPlane.at_degrees(fix.latitude, fix.longitude, height)
    room = settings.filter.mixands  # half of it is for the other belief about the fixes
    return all_headings(unplaced(settings), max(room // 2, min(room, _LEAST_HEADINGS))), plane
