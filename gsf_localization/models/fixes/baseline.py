"""From the primary source's antenna, whose position is the state, to a further receiver's.

Two antennas with RTK give the heading at rest, since the baseline turns with the vehicle. Its error
is kept as a length and an angle. At rest only the sum of that angle and the heading shows, and a
sum stays linear however uncertain both are; x and y would not.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array, Vector
from gsf_localization.models.aids.aid import Constant, Mode, constant_of
from gsf_localization.models.aids.heading import (
    ALIGNED_LOG_CHANCE,
    ANY_ANGLE_RAD,
    MISALIGNED_LOG_CHANCE,
    SWAPPED_LOG_CHANCE,
)
from gsf_localization.models.extra_states import SensorConstant, columns_of, with_aid_states
from gsf_localization.models.state import GNSS_ONLY, HEADING, POSITION, SPEED
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.settings import AntennaSettings

_MEASURED_M = 0.02
"""The error of a place that is measured with a tape."""
_UNKNOWN_M = 1.5
"""For a place that is not given, or is wrong: the size of a vehicle."""
_MISPLACED_LOG_CHANCE = -3.0
"""That the place is wrong, or has not been given: one vehicle in twenty."""
_DELAY_S = 0.1
"""Between two receivers' stamps, if a driver stamps on arrival."""
_TILT_LENGTH_M = 10.0
"""An unknown tilt changes fully over this distance, or in a turn of one radian."""
_QUANTITIES = "length", "angle", "height", "delay"


class Baseline(NamedTuple):
    owner: int
    level: complex
    """m forwards + i leftwards, with the vehicle's tilt taken out."""
    height: float
    tilt_sigma: float

    @classmethod
    def of(cls, owner: int, start: AntennaSettings, end: Vector, tilt: Tilt) -> "Baseline":
        arm = AntennaSettings(end[0] - start.x, end[1] - start.y, end[2] - start.z)
        return cls(owner, *tilt.lever(arm), math.sqrt(abs(tilt.covariance.diagonal().max())))

    @property
    def names(self) -> list[SensorConstant]:
        return [SensorConstant(self.owner, quantity) for quantity in _QUANTITIES]

    @property
    def _per_metre(self) -> Array:
        """What an error of the antenna's place does to the length, the angle and the height."""
        return np.array((1.0, 1.0 / max(abs(self.level), _MEASURED_M), 1.0))

    def is_in(self, mixture: Mixture) -> bool:
        return self.names[0] in mixture.extras

    def prepared(self, mixture: Mixture, moved_m: float, turned_rad: float) -> Mixture:
        """With its states. An error of the tilt acts as one of the baseline, and changes."""
        per_metre = self._per_metre
        by_tilt = self.tilt_sigma * np.abs((self.height, self.height, self.level))
        if self.is_in(mixture):
            share = min(moved_m / _TILT_LENGTH_M + turned_rad, 1.0)
            columns = columns_of(mixture, self.names[:3])
            return widened(mixture, columns, share * (per_metre * by_tilt) ** 2)
        sigmas = *per_metre * np.hypot(_MEASURED_M, by_tilt), _DELAY_S
        return with_aid_states(mixture, dict(zip(self.names, sigmas, strict=True)))

    def _errors(self, mixture: Mixture) -> Array:
        """(4, N), in the order of ``names``."""
        if not self.is_in(mixture):
            return np.zeros((len(_QUANTITIES), len(mixture)))
        return mixture.means[:, columns_of(mixture, self.names)].T

    def _polar(self, mixture: Mixture) -> tuple[Array, Array]:
        """(N,) lengths and unit vectors, in the vehicle's axes."""
        length, angle = self._errors(mixture)[:2]
        return abs(self.level) + length, np.exp(1j * (np.angle(self.level) + angle))

    def modes(self, surprised: Mixture, residuals: Array, is_first: bool) -> list[Mode]:
        """The first fix shows the length. After that only the direction can prove wrong.

        A baseline that is set free is centred where it leaves no ``residuals`` (N, 2).
        """
        (length, angle, height, _), means = columns_of(surprised, self.names), surprised.means
        lengths, directions = self._polar(surprised)
        gaps = (residuals[:, 0] + 1j * residuals[:, 1]) * np.exp(-1j * means[:, HEADING])
        seen = lengths * directions + gaps
        turned = {angle: (wrap(np.angle(seen) - np.angle(self.level)), ANY_ANGLE_RAD)}
        if is_first:
            free = {length: (np.abs(seen) - abs(self.level), _UNKNOWN_M), height: (0.0, _UNKNOWN_M)}
            logs = _MISPLACED_LOG_CHANCE - 0.5 * (np.abs(gaps) / _UNKNOWN_M) ** 2
            return [Mode("misplaced", surprised.with_states_reset(free | turned).reweighted(logs))]
        swapped = surprised.copy()
        swapped.means[:, angle] = wrap(means[:, angle] + math.pi)
        sigmas = zip((length, angle, height), _MEASURED_M * self._per_metre, strict=True)
        aligned = surprised.with_states_reset({state: (0.0, sigma) for state, sigma in sigmas})
        return [
            Mode(
                "misaligned", surprised.with_states_reset(turned).reweighted(MISALIGNED_LOG_CHANCE)
            ),
            Mode("swapped", swapped.reweighted(SWAPPED_LOG_CHANCE)),
            Mode("aligned", aligned.reweighted(ALIGNED_LOG_CHANCE)),
        ]

    def linearised(self, mixture: Mixture) -> tuple[Array, Array, Array]:
        """(b - v d) exp(i heading), for the baseline b with its error, the speed v and the delay d.

        Gives that and the height as (N, 3), their Jacobians (N, 3, n), and the variance (N, 1) of
        the second-order term, |b|^2 sigma^4 / 2. The GNSS-only mixand knows no heading, so it takes
        the mean of the others, with their spread.
        """
        means, (_, _, rise, delays) = mixture.means, self._errors(mixture)
        along, (lengths, directions) = np.exp(1j * means[:, HEADING]), self._polar(mixture)
        arms = (lengths * directions - means[:, SPEED] * delays) * along
        slopes, rises, angles = np.zeros(means.shape, complex), np.zeros(means.shape), [HEADING]
        slopes[:, HEADING], slopes[:, SPEED] = 1j * arms, -delays * along
        if self.is_in(mixture):
            length, angle, height, delay = columns_of(mixture, self.names)
            slopes[:, length], slopes[:, angle] = (
                directions * along,
                1j * lengths * directions * along,
            )
            slopes[:, delay], rises[:, height], angles = (
                -means[:, SPEED] * along,
                1.0,
                [HEADING, angle],
            )
        offsets = np.stack((arms.real, arms.imag, self.height + rise), axis=1)
        jacobians = np.stack((slopes.real, slopes.imag, rises), axis=1)
        of_direction = mixture.covariances[:, angles][:, :, angles].sum(axis=(1, 2))
        of_direction = np.minimum(of_direction, mixture.covariances[:, HEADING, HEADING])
        variances = 0.5 * (lengths * of_direction) ** 2
        if (is_gnss_only := mixture.beliefs == GNSS_ONLY).any():
            mean = mixture.weights @ offsets
            spreads = ((offsets - mean) ** 2).sum(axis=1) + lengths**2 * of_direction
            offsets[is_gnss_only], jacobians[is_gnss_only] = mean, 0.0
            variances[is_gnss_only] = mixture.weights @ spreads
        return offsets, jacobians, variances[:, None]

    def at_its_end(self, mixture: Mixture) -> Mixture:
        """The same mixture, with the further receiver's antenna as its position."""
        offsets, jacobians, variances = self.linearised(mixture)
        means, change = (
            mixture.means.copy(),
            np.tile(np.eye(jacobians.shape[2]), (len(mixture), 1, 1)),
        )
        means[:, POSITION] += offsets
        change[:, POSITION] += jacobians
        covariances = change @ mixture.covariances @ change.transpose(0, 2, 1)
        moved = mixture.with_moments(mixture.log_weights, means, covariances)
        return widened(moved, POSITION, variances)

    def constants(self, mixture: Mixture) -> dict[str, Constant]:
        """By the heaviest mixand: the errors of the place, of the length and of the time."""
        length, angle, height, delay = (constant_of(mixture, name) for name in self.names)
        metres, direction = (one[mixture.leader] for one in self._polar(mixture))
        error = complex(metres * direction) - self.level
        sigma = max(length.sigma, abs(metres) * min(angle.sigma, math.pi))
        return {
            **{"x": Constant(error.real, sigma), "y": Constant(error.imag, sigma), "z": height},
            **{"length": length, "time_offset": Constant(-delay.value, delay.sigma)},
        }
