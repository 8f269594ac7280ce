"""A drive run backwards is a drive too: the vehicle faces the other way, and time is negated."""

import math
from dataclasses import replace

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Epoch, Measurement, Odometry
from gsf_localization.models.state import HEADING
from gsf_localization.settings import Settings


def mirrored(one: Measurement) -> Measurement:
    if isinstance(one, Odometry):
        rate = one.yaw_rate and -one.yaw_rate
        return replace(one, time=-one.time, yaw_rate=rate)
    if isinstance(one, Epoch) and one.own_fix:
        one = replace(one, own_fix=replace(one.own_fix, time=-one.own_fix.time))
    if isinstance(one, Epoch) and one.velocities is not None and one.range_rates is not None:
        return replace(
            one, time=-one.time, velocities=-one.velocities, range_rates=-one.range_rates
        )
    return replace(one, time=-one.time)


def mirrored_settings(settings: Settings) -> Settings:
    antenna = settings.antenna
    return replace(settings, antenna=replace(antenna, x=-antenna.x, y=-antenna.y))


def facing_forwards(mixture: Mixture) -> Mixture:
    """Right for the place, heading, speed, odometer scale and the slow errors."""
    means = mixture.means.copy()
    means[:, HEADING] += math.pi
    return mixture.holding(mixture.log_weights, means, mixture.covariances)
