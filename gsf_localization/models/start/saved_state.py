"""What a vehicle keeps through a power cycle, and a start that takes it as a hypothesis."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gsf_localization.estimate import KEPT_HEADING, KNOWN_HEADING, RIGHT_HEADING_RAD, Estimate
from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.models.integrity.beliefs import chance_of
from gsf_localization.models.relocation import with_states_of
from gsf_localization.models.start.first_places import all_headings, unplaced
from gsf_localization.models.state import (
    BIAS,
    BY_IMU,
    CORE,
    DELAY,
    DRIFT,
    EAST,
    GROUND,
    HEADING,
    NORTH,
    ROUGH,
    SCALE,
    SPEED,
    UP,
    YAW_BIAS,
    YAW_DELAY,
    YAW_SCALE,
)
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle import yaw_sources
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.imu.calibration import ImuCalibration
from gsf_localization.models.vehicle.local_path import MotionBelief
from gsf_localization.settings import Settings

CALIBRATION = {
    "odometer_scale": SCALE,
    "odometry_delay": DELAY,
    "yaw_rate_bias": YAW_BIAS,
    "yaw_rate_scale": YAW_SCALE,
    "yaw_rate_delay": YAW_DELAY,
}
_SOURCES = "sources."
ROUGHNESS, SIGNED = "rough_odometry", "signed_speed"
_SIGNED_FADING, _STILL_SIGNED = 0.9, 0.3
"""That the speed has a sign fades by this factor in each run that never reverses, and is forgotten
below this, after a dozen. So another odometer is noticed."""
_KEPT_SHARE = 0.5
"""Of the uncertainty at a first start: tyres, load and a gyro's bias change while it is off."""
_LEAST_M = 2.0
"""Added to the saved sigma: the GNSS error of another day."""
_LEAST_RAD = 0.03
"""Likewise for the heading, as a parked vehicle settles."""
_USEFUL_RAD = 0.45
"""A wider heading is no better than one of the first mixands."""
_TURNED_LOG_ODDS, _MOVED_LOG_ODDS = -4.5, -4.5
"""That the vehicle was turned, or moved, while it was off: one start in 90 each."""
_NEAR_M = 100.0
"""A first fix that is further off than any reflection shows that it was moved."""
_OTHER_HEADINGS = 7
"""The fewest headings that cover the circle."""
_CLOCK_M = 50.0
"""The clock is uncertain by as much as the first position that it was read at."""
_PARKED_M_S = 0.1
"""A slower vehicle moves by under the saved sigma before it is off or saved again."""


class SavedState(NamedTuple):
    antenna: tuple[float, float, float]
    """Latitude, longitude and altitude."""
    position_sigma: float
    yaw: float
    yaw_sigma: float
    is_parked: bool
    calibration: dict[str, float]
    receiver: dict[str, float]


def _yaw_sigma(now: Estimate) -> float:
    """A light mixand that faces backwards inflates it, but must not make the heading unknown.

    So that is saved as a Gaussian with the same chance; ``with_guess`` brings the others back.
    """
    sigma, chance = math.sqrt(now.covariance[3, 3]), min(now.heading_chance, KNOWN_HEADING)
    if chance <= KEPT_HEADING:
        return sigma
    return min(sigma, RIGHT_HEADING_RAD / NormalDist().inv_cdf(0.5 + 0.5 * chance))


def state_of(track: Track, now: Estimate) -> SavedState:
    mixture, odometry = track.mixture, track.odometry
    mean, spread = mixture.means[mixture.leader].copy(), now.covariance.diagonal()
    if mixture.beliefs[mixture.leader] & BY_IMU and (seen := odometry.comparison):
        wheels = seen.wheel_calibration(mean[yaw_sources.CALIBRATION])
        mean[yaw_sources.CALIBRATION] = wheels if seen.is_a_scale else 0.0
    learnt = {name: float(mean[state]) for name, state in CALIBRATION.items()}
    for source, values in track.learnt_by_sources(now.time).items():
        prefix = f"{_SOURCES}{source}." * bool(source)
        learnt |= {prefix + name: value for name, value in values.items()}
    learnt |= {SIGNED: record} if (record := odometry.wheels.signed_record) else {}
    rough_chance = track.history.rough_chance or chance_of(mixture, ROUGH)
    return SavedState(
        *(now.antenna, math.sqrt(max(spread[:2])), now.yaw, _yaw_sigma(now)),
        abs(now.speed) < _PARKED_M_S,
        learnt | {"odometer_scale": now.odometer_scale, ROUGHNESS: rough_chance},
        track.epochs.learnt,
    )


def by_source(saved: SavedState) -> dict[str, dict[str, float]]:
    """What each further source has learnt, by its name."""
    found: dict[str, dict[str, float]] = {}
    for key, value in saved.calibration.items():
        if key.startswith(_SOURCES):
            source, _, name = key.removeprefix(_SOURCES).rpartition(".")
            found.setdefault(source, {})[name] = value
    return found


def restore_odometry(odometry: DeadReckoner, saved: SavedState) -> None:
    named = {"": saved.calibration, **by_source(saved)}
    imus = {source: ImuCalibration.of_names(values) for source, values in named.items()}
    odometry.saved_imus = {source: one for source, one in imus.items() if one}
    odometry.wheels.signed_record = _SIGNED_FADING * saved.calibration.get(SIGNED, 0.0)
    odometry.wheels.signed = odometry.wheels.signed_record > _STILL_SIGNED


def motion_belief(saved: SavedState) -> MotionBelief:
    """For local odometry before the first fix."""
    scale, yaw_scale = (
        saved.calibration.get(name) for name in ("odometer_scale", "yaw_rate_scale")
    )
    return MotionBelief(scale or 1.0, yaw_scale or 1.0, saved.calibration.get("yaw_rate_bias", 0.0))


def calibrated(mixture: Mixture, saved: SavedState, settings: Settings) -> Mixture:
    """What the settings hold for certain stays as they have it."""
    first = unplaced(settings)
    sigmas = _KEPT_SHARE * np.sqrt(first.covariances[0].diagonal())
    states = {
        state: (saved.calibration.get(name), sigmas[state]) for name, state in CALIBRATION.items()
    }
    return mixture.with_states_reset(
        {at: (mean, sigma) for at, (mean, sigma) in states.items() if mean and sigma}
    )


def guess(saved: SavedState, settings: Settings) -> tuple[Mixture, TangentPlane] | None:
    """Where it was, to be carried along by odometry until GNSS comes."""
    if not saved.is_parked or saved.yaw_sigma > _USEFUL_RAD:
        return None
    place = dict.fromkeys((EAST, NORTH, UP), (0.0, math.hypot(saved.position_sigma, _LEAST_M)))
    heading = {HEADING: (saved.yaw, math.hypot(saved.yaw_sigma, _LEAST_RAD)), SPEED: (0.0, 1.0)}
    mixture = calibrated(unplaced(settings), saved, settings).with_states_reset(place | heading)
    return mixture, TangentPlane.at_degrees(*saved.antenna)


def with_guess(found: Mixture, guessed: Mixture) -> Mixture:
    """A first mixture with the guess, in the same plane: as it was, turned, or somewhere else."""
    own = guessed.take([guessed.leader])
    sigma_m = math.sqrt(own.covariances[0, GROUND, GROUND].trace())
    if math.dist(own.means[0, GROUND], found.means[found.leader, GROUND]) > _NEAR_M + 3.0 * sigma_m:
        return found
    kept = found.take([found.leader]).with_log_weights(0.0)
    kept = kept.with_states_reset({BIAS: (kept.means[0, BIAS], _CLOCK_M)})
    vehicle = np.arange(kept.means.shape[1]) < CORE
    vehicle[[BIAS, DRIFT]] = False
    kept = with_states_of(kept, own.with_extras(kept.extras, np.zeros(len(kept.extras))), vehicle)
    turned = all_headings(kept, _OTHER_HEADINGS).with_log_weights(
        _TURNED_LOG_ODDS - math.log(_OTHER_HEADINGS)
    )
    elsewhere = found.reweighted(_MOVED_LOG_ODDS - np.logaddexp.reduce(found.log_weights))
    return kept.joined(turned, elsewhere)
