"""GNSS speed and height for the attitude filter, and GNSS height for the ground's slope."""

import math

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import ecef_to_degrees
from gsf_localization.models.fixes.errors import AXES
from gsf_localization.models.integrity import gnss_only
from gsf_localization.models.state import LEVER, POSITION, SPEED, UP
from gsf_localization.models.track import Track
from gsf_localization.models.vehicle.imu.attitude import GNSS_DELAY, Height, SpeedMeasurement
from gsf_localization.models.vehicle.imu.unit import InertialUnit

_LONGEST_CHORD_S = 2.0
"""Over a longer interval, two fixes no longer give the speed."""
_LEAST_M_S = 0.03
"""The least error of such a speed, from the antenna's sway."""
_FIXED_M = 0.02
"""The noise of a fixed solution's height, and its wander per root second."""


def _gnss_speed(
    track: Track, mixture: Mixture, time: float, imu: InertialUnit
) -> SpeedMeasurement | None:
    """From the last two fixes, or else from the GNSS-only mixand. Neither has used the IMU."""
    times, row, seconds = track.receiver.learnt.white.times, gnss_only.row_of(mixture), 0.0
    if len(times) > 1 and times[-1] == time and time - times[-2] < _LONGEST_CHORD_S:
        (velocity, sigma), seconds = track.receiver.learnt.velocity, time - times[-2]
        if not track.receiver.is_believed:
            return None
    elif track.epochs.states and row is not None:
        velocity, variance = gnss_only.velocity_of(mixture, row)
        sigma = math.sqrt(variance)
    else:
        return None
    lead, antenna = (
        mixture.leader,
        track.settings.antenna,
    )
    rate, ahead = imu.mean_rate(time - seconds / 2.0), antenna.x + mixture.means[lead, LEVER]
    swing = rate**2 * (ahead**2 + mixture.covariances[lead, LEVER, LEVER])
    arc = abs(velocity) * (1.0 + (rate * seconds) ** 2 / 24.0)
    speed = math.sqrt(max(arc**2 - swing - sigma**2, 0.0))
    tilt = track.odometry.tilt(time)
    speed /= math.cos(tilt.pitch) if tilt else 1.0
    doubt = 0.5 * swing / (speed + math.sqrt(swing) + 1e-9)
    sigma = math.hypot(sigma, _LEAST_M_S, doubt)
    return SpeedMeasurement(
        time - seconds / 2.0, seconds, speed + rate * antenna.y, sigma, False, GNSS_DELAY
    )


def _height(track: Track, mixture: Mixture, time: float) -> Height | None:
    """A fix's, or that of fixed cycles. Reflections bias a height from ranges alone."""
    fix, fixed, seconds = track.receiver.latest, track.rtk.fixed, min(time - track.gnss_time, 1e3)
    if fixed and track.rtk.is_fixed(time):
        place = fixed.mixture.means[fixed.mixture.leader, POSITION]
        return Height(
            time, ecef_to_degrees(track.plane.to_ecef(place))[2], _FIXED_M, _FIXED_M * seconds**0.5
        )
    if not (fix and fix.time == track.receiver.time == time and track.receiver.is_believed):
        return None
    white_m, drift_m = track.receiver.learnt.noises_m
    wander_m = (
        AXES[UP] * drift_m * seconds**0.5 if track.receiver.learnt.changed_at < time else 100.0
    )
    return (
        None
        if math.isnan(fix.altitude)
        else Height(time, fix.altitude, AXES[UP] * white_m, wander_m)
    )


def aid_tilt(track: Track, mixture: Mixture, time: float) -> None:
    """After GNSS has made ``mixture``."""
    for imu in track.odometry.imus.values():
        imu.add_gnss(_gnss_speed(track, mixture, time, imu), _height(track, mixture, time))
    fixed = track.rtk.fixed
    best = fixed.mixture if fixed and track.rtk.is_fixed(time) else mixture
    mean, variance = best.means[best.leader], best.covariances[best.leader, UP, UP]
    if track.settings.motion.slope_sigma:
        track.ground = track.ground.after(mean[POSITION], variance, mean[SPEED])
