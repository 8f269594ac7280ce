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
_SHARED, _FALSE_FIX_M = 0.7, np.array((1.2, -0.9, 1.0))
_SMOOTHING_S = 1.5
"""A receiver's filter. With it, a single fix's error changes by 0.07, 0.3 and 0.6 m in 1, 5 and
20 s, as a real one's did under an open sky."""
_WALL_M, _WALL_S = 2.6, 30.0
"""Among buildings it changes by 0.4, 1.2 and 2.5 m, as a consumer receiver's did on a campus."""
_RUNAWAY_RATE, _RUNAWAY_M_S, _RUNAWAY_S, _RETURN_S = 1.0 / 200.0, (1.0, 12.0), (4.0, 10.0), 3.0
"""Per second; the ranges of their speed and length; and the time in which they end."""
_STALL_S = (0.3, 0.8)
_BURST_STEP_S = 0.002
"""Between the stamps of fixes that arrive together."""
_VELOCITY_ERROR_S = 5.0
DRIVERS = {  # the covariance type; the status when fixed, float and single; any sigmas of its own
    "ublox": (DIAGONAL, (2, 0, 0), {}),
    "ublox_dgnss": (KNOWN, (1, 1, 0), {}),
    "mavros": (DIAGONAL, (0, 0, 0), {}),
    "septentrio": (KNOWN, (2, 2, 0), {"float": 0.08}),
    "novatel": (DIAGONAL, (2, 2, 0), {"float": 0.1}),
    "nmea": (APPROXIMATED, (2, 2, 0), {"fixed": 0.014, "float": 2.8, "single": 2.8}),
}


class Walls:
    """What reflections add to a single fix's error."""

    def __init__(self, scenario: Scenario) -> None:
        self._random, self._dt = np.random.default_rng((scenario.seed, 7)), 1.0 / scenario.gnss_rate
        self._wander = self._random.normal(0.0, _WALL_M * _AXES)
        self._away, self._velocity, self._until = np.zeros(3), np.zeros(3), 0.0

    def error(self, seconds: float) -> Array:
        random, dt, keep = self._random, self._dt, math.exp(-self._dt / _WALL_S)
        self._wander = keep * self._wander + random.normal(
            0, _WALL_M * (1 - keep**2) ** 0.5 * _AXES
        )
        if seconds >= self._until and random.random() < _RUNAWAY_RATE * dt:
            speed, angle = (
                math.exp(random.uniform(*np.log(_RUNAWAY_M_S))),
                random.uniform(0, math.tau),
            )
            self._velocity = speed * np.array((math.cos(angle), math.sin(angle), 0.0))
            self._until = seconds + random.uniform(*_RUNAWAY_S)
        is_running = seconds < self._until
        self._away = (
            self._away + self._velocity * dt
            if is_running
            else self._away * math.exp(-dt / _RETURN_S)
        )
        return np.asarray(self._wander + self._away)


class Delivery:
    """A driver that holds fixes back, and stamps them on arrival."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._random = scenario, np.random.default_rng((scenario.seed, 8))
        self._held: list[Fix] = []
        self._until = -math.inf

    def delivered(self, fix: Fix) -> list[Fix]:
        scenario, random = self._scenario, self._random
        if not self._held and random.random() < scenario.stall_rate / scenario.gnss_rate:
            self._until = fix.time + random.uniform(*_STALL_S)
        self._held.append(fix)
        if len(self._held) < scenario.fix_burst or fix.time < self._until:
            return []
        held, self._held = self._held, []
        return [
            one.changed(time=round(fix.time - _BURST_STEP_S * behind, 6))
            for behind, one in zip(reversed(range(len(held))), held, strict=True)
        ]


class OwnFixes:
    def __init__(self, scenario: Scenario, source: str = "") -> None:
        self._scenario, self._source = scenario, source
        self._random = np.random.default_rng((scenario.seed, 6 if source else 2))
        self._reader, self._solution = NavSatReader(FixSettings(), Counter()), "none"
        self.error = self._smoothed = np.zeros(3)
        self._walls = Walls(scenario)

    def fix(
        self,
        seconds: float,
        antenna: TangentPlane,
        neighbour: "OwnFixes | None" = None,
        is_shaded: bool = False,
    ) -> Fix | None:
        """A receiver that loses its integers drifts off; any other change is a jump.

        Most of its lasting error is that of a ``neighbour`` with the same kind of solution.
        """
        scenario, random, last = self._scenario, self._random, self._solution
        solution = max(one for one in scenario.fixes if one[0] <= seconds)[1]
        is_shaded |= scenario.float_fix[0] <= seconds < scenario.float_fix[1]
        self._solution = solution = "float" if is_shaded and solution == "fixed" else solution
        if solution == "none":
            return None
        lasting_m, lasting_s, white_m, stated_m = _ERRORS[solution]
        goes_on = solution == last or (last, solution) == ("fixed", "float")
        keep = math.exp(-1.0 / (scenario.gnss_rate * lasting_s)) * goes_on
        self.error = keep * self.error + random.normal(0, lasting_m * (1 - keep**2) ** 0.5 * _AXES)
        smoothing = math.exp(-1.0 / (scenario.gnss_rate * _SMOOTHING_S))
        error = self.error + (self._walls.error(seconds) if scenario.walls else 0.0) * (
            solution == "single"
        )
        error = self._smoothed = error + smoothing * (goes_on and solution == "single") * (
            self._smoothed - error
        )
        if neighbour and neighbour._solution == solution:
            error = _SHARED * neighbour.error + math.sqrt(1.0 - _SHARED**2) * error
        error = error + np.array((*scenario.base_shift, 0.0)) * (solution != "single")
        if solution == "fixed" and scenario.false_fix[0] <= seconds < scenario.false_fix[1]:
            error = error + _FALSE_FIX_M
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
