"""A drive run backwards is a drive too: the vehicle faces the other way, and time is negated."""

import math
from dataclasses import replace

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import AidMeasurement, Epoch, Imu, Measurement, Odometry
from gsf_localization.models.state import HEADING
from gsf_localization.models.vehicle.imu import attitude
from gsf_localization.models.vehicle.imu.calibration import ImuCalibration
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.settings import Settings


def mirrored(one: Measurement) -> Measurement:
    if isinstance(one, Odometry):
        rate = one.yaw_rate and -one.yaw_rate
        return replace(one, time=-one.time, yaw_rate=rate)
    if isinstance(one, Imu):  # its axes turn round with the vehicle
        (wx, wy, wz), force = one.angular_velocity, one.acceleration
        force = force and (-force[0], -force[1], force[2])
        return Imu(-one.time, force, (wx, wy, -wz), one.in_base_link, one.source)
    if isinstance(one, Epoch) and one.own_fix:
        one = replace(one, own_fix=replace(one.own_fix, time=-one.own_fix.time))
    if isinstance(one, Epoch) and one.velocities is not None and one.range_rates is not None:
        return replace(
            one, time=-one.time, velocities=-one.velocities, range_rates=-one.range_rates
        )
    return one.reversed() if isinstance(one, AidMeasurement) else replace(one, time=-one.time)


def mirrored_settings(settings: Settings) -> Settings:
    antenna = settings.antenna
    offset = antenna.heading_offset - math.pi
    return replace(
        settings,
        antenna=replace(antenna, x=-antenna.x, y=-antenna.y, heading_offset=offset),
        sources=tuple(
            replace(one, x=-one.x, y=-one.y, yaw=one.yaw - math.pi * (one.type != "compass"))
            for one in settings.sources
        ),
    )


def mirrored_imu(learnt: ImuCalibration) -> ImuCalibration:
    """For samples as ``mirrored`` gives them."""
    mean = learnt.mean.copy()
    for part in (attitude.NORMAL, attitude.FORCE_BIAS, attitude.LEVER):
        mean[part] *= -1.0, -1.0, 1.0
    for part in (attitude.FORWARD, attitude.RATE_BIAS):
        mean[part] *= 1.0, 1.0, -1.0
    mean[[attitude.WHEEL_DELAY, attitude.GNSS_DELAY]] *= -1.0
    return learnt._replace(mean=mean)


def from_the_front(tilt: Tilt) -> Tilt:
    return tilt._replace(roll=-tilt.roll, pitch=-tilt.pitch)


def facing_forwards(mixture: Mixture) -> Mixture:
    """Right for the place, heading, speed, odometer scale and the slow errors."""
    means = mixture.means.copy()
    means[:, HEADING] += math.pi
    return mixture.with_moments(mixture.log_weights, means, mixture.covariances)
