"""The velocity of a GNSS antenna, which a receiver derives from Doppler.

It is far less noisy than the difference of two fixes, so without wheels it gives the heading.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.measurements import AidMeasurement, check_time
from gsf_localization.models.aids.aid import (
    OUTLIER,
    TOO_UNCERTAIN,
    Aid,
    Constant,
    Context,
    Linear,
    Mode,
    constant_of,
)
from gsf_localization.models.antenna import antenna_velocity
from gsf_localization.models.extra_states import SensorConstant, SensorError, States, columns_of
from gsf_localization.models.integrity import gnss_only
from gsf_localization.models.state import SPEED, TURN_RATE
from gsf_localization.models.vehicle.roles import accelerations
from gsf_localization.settings import Settings

_FASTEST_M_S = 1e5
"""Wide enough for mm/s, so that a wrong unit is named as a fault and not as a malformed message."""
_UNSTATED_M_S = 0.1
"""Without a stated sigma: twice what consumer receivers specify under an open sky."""
_LEAST_M_S = 0.03
"""An antenna on a mast sways by this much, whatever the receiver states."""
_WIDEST_M_S = 3.0
"""A receiver that states more has no solution."""
_CORRELATED_SHARE, _CORRELATION_S = 0.5, 3.0
"""Of the sigma: multipath, and what the receiver's own filter smooths over a few seconds."""
_DELAY_S = 0.1
"""Against the fixes. A receiver that differences phases gives the mean since its last epoch."""
_REFLECTION_LOG_CHANCE, _REFLECTION_M_S, _REFLECTION_SHARE = -4.0, 0.3, 0.1
"""That the correlated error steps, by this speed and this share of the vehicle's: a reflection
arrives from another direction, so its Doppler error grows with the speed."""
_OUTLIER_LOG_CHANCE = -5.0
"""As for a heading, one in 150."""
_ANY_SPEED_M_S = 3.0
"""The scale of the heavy-tailed density of a velocity that is not the vehicle's."""


@dataclass(frozen=True)
class Velocity(AidMeasurement):
    """Of a GNSS antenna over the ground."""

    time: float
    """Seconds."""
    east: float
    """m/s."""
    north: float
    up: float = math.nan
    """NaN if it is not known. It is not used: the height of a land vehicle follows the ground."""
    sigma: float = 0.0
    """m/s, horizontal, each axis; 0 if it is not known."""
    source: str = "velocity"

    def __post_init__(self) -> None:
        check_time(self.time)
        if not (math.hypot(self.east, self.north) < _FASTEST_M_S and 0.0 <= self.sigma < math.inf):
            raise InputError("a velocity or its sigma is not finite, or the sigma is negative")

    def reversed(self) -> "Velocity":
        return replace(self, time=-self.time, east=-self.east, north=-self.north, up=-self.up)


class VelocityAid(Aid[Velocity]):
    quantity, may_fail = "velocity", True

    @property
    def _errors(self) -> list[SensorError]:
        return [SensorError(self.number, axis) for axis in ("east", "north")]

    @property
    def _delay(self) -> SensorConstant:
        return SensorConstant(self.number, "delay")

    def skips(self, measurement: Velocity, has_ranges: bool) -> str:
        return TOO_UNCERTAIN if measurement.sigma > _WIDEST_M_S else ""

    def states(self, measurement: Velocity, context: Context) -> States:
        error = _CORRELATED_SHARE * _sigma_m_s(measurement), _CORRELATION_S
        return {self._delay: (_DELAY_S, math.inf), **dict.fromkeys(self._errors, error)}

    def linearise(self, mixture: Mixture, measurement: Velocity, context: Context) -> Linear:
        """Measured = ``antenna_velocity`` + correlated error + white noise."""
        means, place = mixture.means, context.settings.source(self.source)
        delay, east, north = columns_of(mixture, [self._delay, *self._errors])
        ahead = accelerations(mixture, context.odometry.step).real
        acceleration = ahead + 1j * means[:, SPEED] * means[:, TURN_RATE]
        velocity, slopes = antenna_velocity(means, complex(place.x, place.y), acceleration, delay)
        slopes[:, east], slopes[:, north] = 1.0, 1j
        residuals = complex(measurement.east, measurement.north) - velocity
        residuals -= means[:, east] + 1j * means[:, north]
        return Linear(
            np.stack((residuals.real, residuals.imag), axis=1),
            np.stack((slopes.real, slopes.imag), axis=1),
            _sigma_m_s(measurement) ** 2,
        )

    def modes(self, surprised: Mixture, measurement: Velocity, context: Context) -> list[Mode]:
        steps = _REFLECTION_M_S + _REFLECTION_SHARE * np.abs(surprised.means[:, SPEED, None])
        reflected = widened(surprised, columns_of(surprised, self._errors), steps**2)
        outlier = _OUTLIER_LOG_CHANCE + self.failure_log_density(measurement)
        return [
            Mode("reflection", reflected.reweighted(_REFLECTION_LOG_CHANCE)),
            Mode(OUTLIER, surprised.reweighted(outlier)),
        ]

    def failure_log_density(self, measurement: Velocity) -> float:
        return -math.log(_ANY_SPEED_M_S**2 + measurement.east**2 + measurement.north**2)

    def without_sensor(self, prior: Mixture, context: Context) -> Mixture:
        """A wrong velocity has turned the heaviest mixand, so it takes the fixes' course."""
        seed, row = prior.take([prior.leader]), gnss_only.row_of(prior)
        if row is None or not gnss_only.separation_of(prior).is_velocity_apart:
            return seed
        return gnss_only.relocated(prior, row, True, context.odometry.step, context.settings)

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        delay_s, sigma_s = constant_of(mixture, self._delay)
        return {"time_offset": Constant(-delay_s, sigma_s)}


def _sigma_m_s(velocity: Velocity) -> float:
    return max(velocity.sigma or _UNSTATED_M_S, _LEAST_M_S)
