"""The yaw rate: its readings gathered into the filter's steps, and its bias at rest."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import Array
from gsf_localization.models.state import GNSS_ONLY, YAW_BIAS, YAW_WRONG
from gsf_localization.models.vehicle.wheels import STALE_S, Trend

SCALES = 0.35, 2.0
"""A skid-steered vehicle turns down to a third as far as its wheels say. Any scale beyond these is
a fault, which must not be learnt."""
UNKNOWN_BIAS = 0.02
"""rad/s: the sigma of an uncalibrated gyro's bias."""
_YAW_ACCELERATION = 0.2
"""rad/s^2: how fast a yaw rate goes out of date once the next is overdue."""
_HELD_S, _JITTER = 0.25, 0.9
"""It is overdue after this time or the longest recent interval, which fades by this factor."""
_UNSEEN_PER_S = 0.1
"""Of a change between two readings, for each second between them: the error of their mean rate.
It is small, since a sensor that is so slow usually sends the mean."""
_CREEP_RAD = 0.005
"""What a vehicle turns as it settles, and before a coarse odometer shows that it moves."""
_SMOOTHING_S = 0.2
"""Of the yaw acceleration: several samples at 20 Hz, and shorter than the start of a turn."""


class Turn(NamedTuple):
    """What the sensor measured in a step.

    If it is late by t, the vehicle has turned by t ``change`` more, and is turning faster by
    t ``acceleration``.
    """

    angle: float
    rate: float
    """At the end of the step."""
    variance: float
    """Of the angle."""
    change: float = 0.0
    acceleration: float = 0.0


@dataclass
class Gyro:
    time: float = -math.inf
    rate: float = 0.0
    angle: float = 0.0
    """The integral of all readings."""
    _trend: Trend = field(default_factory=Trend)
    _taken: tuple[float, float] | None = None
    """The angle and the smoothed rate at the end of the last step."""
    _noise: float = 0.0
    """rad^2/s, from the sigma that the sensor reports, and from what it misses between readings."""
    _interval: float = 0.0

    def add(self, time: float, rate: float, sigma: float) -> None:
        interval = time - self.time
        if interval <= STALE_S:
            self.angle += 0.5 * (self.rate + rate) * interval
            unseen = _UNSEEN_PER_S * (rate - self.rate) * interval
            self._noise = (sigma**2 + unseen**2) * interval
            self._interval = max(interval, _JITTER * self._interval)
        else:
            self._taken = None
        self._trend = self._trend.following(rate, interval, _SMOOTHING_S)
        self.time, self.rate = time, rate

    def take(self, time: float, seconds: float, least_noise: float) -> Turn | None:
        """The angle turned in the step that ends at ``time``.

        The last rate is held up to ``time``; the next step corrects the error of that.
        """
        age, (smooth, acceleration) = time - self.time, self._trend
        if age > STALE_S:
            return None
        angle = self.angle + self.rate * age
        taken, self._taken = self._taken or (angle - self.rate * seconds, smooth), (angle, smooth)
        noise = max(least_noise**2, self._noise)
        noise += (_YAW_ACCELERATION * max(age - max(self._interval, _HELD_S), 0.0)) ** 2
        return Turn(angle - taken[0], self.rate, noise * seconds, smooth - taken[1], acceleration)


def observe_rest(
    mixture: Mixture, turn: Turn, seconds: float, at_rest: Array, rest_s: float | None
) -> Mixture:
    """At rest, the yaw rate measured is the bias. ``at_rest`` (N,) marks who believes so.

    A gyro also measures the vehicle's creeping and rocking. So for a gyro, ``rest_s`` is the length
    of the halt so far, and the noise grows in a short halt and with the residual.
    """
    jacobians = np.zeros((len(mixture), 1, mixture.means.shape[1]))
    jacobians[:, 0, YAW_BIAS] = at_rest * (mixture.beliefs & (YAW_WRONG | GNSS_ONLY) == 0)
    residuals = turn.angle / seconds - mixture.means[:, YAW_BIAS, None]
    variances = turn.variance / seconds**2 + 0.0 * residuals
    if rest_s is not None:
        variances += residuals**2 + (_CREEP_RAD / max(rest_s, seconds)) ** 2 / seconds
    updated = gaussian_update(mixture, residuals, jacobians, variances)
    return updated.with_log_weights(mixture.log_weights)
