"""A receiver's own fixes, and what each ROS driver says of them."""

import math
from collections import Counter

import numpy as np

from gsf_localization.geodesy import TangentPlane, ecef_to_degrees
from gsf_localization.measurements import Array, Fix
from gsf_localization.messages.navsat import APPROXIMATED, DIAGONAL, KNOWN, NavSatReader
from gsf_localization.models.aids.velocity import Velocity
from gsf_localization.settings import FixSettings
from gsf_localization.simulator.scenario import Scenario

_ERRORS = {  # the lasting error in m and s, the white noise, and what the receiver states
    "fixed": (0.008, 20.0, 0.007, 0.014),
    "float": (0.2, 60.0, 0.01, 0.2),
    "single": (1.2, 150.0, 0.04, 1.0),
}
_AXES = np.array([1.0, 1.0, 2.0])
_SHARED = 0.7
_VELOCITY_ERROR_S = 5.0
DRIVERS = {  # the covariance type; the status when fixed, float and single; any sigmas of its own
    "ublox": (DIAGONAL, (2, 0, 0), {}),
    "ublox_dgnss": (KNOWN, (1, 1, 0), {}),
    "mavros": (DIAGONAL, (0, 0, 0), {}),
    "septentrio": (KNOWN, (2, 2, 0), {"float": 0.08}),
    "novatel": (DIAGONAL, (2, 2, 0), {"float": 0.1}),
    "nmea": (APPROXIMATED, (2, 2, 0), {"fixed": 0.014, "float": 2.8, "single": 2.8}),
}


class OwnFixes:
    def __init__(self, scenario: Scenario, source: str = "") -> None:
        self._scenario, self._source = scenario, source
        self._random = np.random.default_rng((scenario.seed, 6 if source else 2))
        self._reader, self._solution = NavSatReader(FixSettings(), Counter()), "none"
        self.error = np.zeros(3)

    def fix(
        self, seconds: float, antenna: TangentPlane, neighbour: "OwnFixes | None" = None
    ) -> Fix | None:
        """A receiver that loses its integers drifts off; any other change is a jump.

        Most of its lasting error is that of a ``neighbour`` with the same kind of solution.
        """
        scenario, random, last = self._scenario, self._random, self._solution
        self._solution = solution = max(one for one in scenario.fixes if one[0] <= seconds)[1]
        if solution == "none":
            return None
        lasting_m, lasting_s, white_m, stated_m = _ERRORS[solution]
        goes_on = solution == last or (last, solution) == ("fixed", "float")
        keep = math.exp(-1.0 / (scenario.gnss_rate * lasting_s)) * goes_on
        self.error = keep * self.error + random.normal(0, lasting_m * (1 - keep**2) ** 0.5 * _AXES)
        error = self.error
        if neighbour and neighbour._solution == solution:
            error = _SHARED * neighbour.error + math.sqrt(1.0 - _SHARED**2) * error
        place = ecef_to_degrees(antenna.to_ecef(error + random.normal(0.0, white_m * _AXES)))
        kind, statuses, sigmas = DRIVERS[scenario.driver]
        stated_m = sigmas.get(solution, stated_m) * random.uniform(0.9, 1.1)
        sigma = self._reader.sigma_of(statuses[list(_ERRORS).index(solution)], kind, stated_m**2)
        return Fix(round(scenario.start_time + seconds, 6), *place, sigma, self._source)


class OwnVelocity:
    """From Doppler: white noise, and as much again that lasts for some seconds."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._random = scenario, np.random.default_rng((scenario.seed, 5))
        self._error = np.zeros(3)

    def velocity(self, time: float, true: Array) -> Velocity:
        sigmas = self._scenario.velocity_noise / math.sqrt(2.0) * _AXES
        keep = math.exp(-1.0 / (self._scenario.gnss_rate * _VELOCITY_ERROR_S))
        self._error = keep * self._error + self._random.normal(0, sigmas * math.sqrt(1 - keep**2))
        east, north, up = (true + self._error + self._random.normal(0.0, sigmas)).tolist()
        return Velocity(time, east, north, up, self._scenario.velocity_noise)
