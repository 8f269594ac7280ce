"""The antenna's place and the odometry's delay, as a whole recording shows them."""

import math
from typing import NamedTuple

from gsf_localization.configuration import changed
from gsf_localization.estimator import Estimator
from gsf_localization.localizer import Localizer
from gsf_localization.models.state import DELAY, LEVER, SPEED_WRONG, YAW_WRONG
from gsf_localization.settings import Settings
from gsf_localization.tools.run import Drive

_ANTENNA_SIGMA_M = 3.0


class Finding(NamedTuple):
    """What the settings are off by."""

    value: float
    sigma: float

    def is_clear(self, least: float) -> bool:
        return abs(self.value) > max(least, 3.0 * self.sigma)


def calibrate(drive: Drive, settings: Settings) -> tuple[Finding, Finding]:
    """How much further ahead the antenna is, and how much later the speed.

    Only the antenna's place along the vehicle shows, and only in turns.
    """
    found = dict.fromkeys((LEVER, DELAY), Finding(0.0, math.inf))

    def look(estimator: Estimator, _: object) -> None:
        mixture = estimator.track.mixture if estimator.track else None
        if mixture and not mixture.beliefs[row := mixture.leader] & (SPEED_WRONG | YAW_WRONG):
            for state, best in found.items():
                sigma = math.sqrt(abs(mixture.covariances[row, state, state]))
                if 0.0 < sigma < best.sigma:
                    found[state] = Finding(float(mixture.means[row, state]), sigma)

    localizer = Localizer(changed(settings, {"antenna.x_sigma": _ANTENNA_SIGMA_M}))
    localizer.observer = look
    for measurement in drive.log(settings, lambda _: None):
        localizer.add(measurement)
    localizer.finish()
    return found[LEVER], found[DELAY]
