"""What an aiding sensor tells the filter about itself. ``tracker.fuse`` does the rest."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import AidMeasurement, Array
from gsf_localization.models.aids.repeats import Repeated
from gsf_localization.models.extra_states import (
    SensorConstant,
    States,
    columns_of,
    some_aged,
    with_aid_states,
)
from gsf_localization.models.integrity import evidence
from gsf_localization.models.state import FIRST_FAILED_FLAG
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.models.vehicle.tilt import Tilt
from gsf_localization.settings import AntennaSettings, Settings

OUTLIER, FAILED = "outlier", "failed"
"""The names of the modes in which a measurement is not used: this one, or all from here on."""
TOO_UNCERTAIN = "its sigma is too large"
_KEPT_SHARE = 0.5
"""Of a constant's first sigma, if it was saved: a sensor may have been knocked meanwhile."""

_Measurement = TypeVar("_Measurement", bound=AidMeasurement)


class Context(NamedTuple):
    """The track at the time of a measurement. An aid only reads it."""

    settings: Settings
    antenna: AntennaSettings
    """The one whose position is the state."""
    plane: TangentPlane
    odometry: DeadReckoner
    tilt: Callable[[], Tilt]
    """Few aids need it, so it is worked out on demand."""
    distance_m: float
    """Driven since the track began."""
    is_primary: bool
    """Whether this sensor is the track's primary source of position; see ``models.receivers``."""
    jump_back: tuple[Array, Array] | None
    """After a jump: from the track to its old position, and the covariance of that."""
    is_on_earth: bool
    has_had_gnss: bool
    """A track that began on a pose has not, and is on the Earth only if its frame was surveyed."""


class Linear(NamedTuple):
    """K measured values, linearised at each of N mixands."""

    residuals: Array
    """(N, K), measured minus predicted."""
    jacobians: Array
    """(N, K, n), or (K, n) for all mixands."""
    variances: "Array | float"
    """Of the noise; they broadcast to (N, K)."""


class Mode(NamedTuple):
    """One cause that may explain a surprising measurement."""

    name: str
    prior: Mixture
    """The surprised mixands as they would be under that cause, weighted by its chance. In the modes
    ``OUTLIER`` and ``FAILED`` they are not updated, so the weights include the measurement's
    density."""


class Branches(NamedTuple):
    """The M mixands that an update has made of the prior's."""

    posterior: Mixture
    """With the weights of the prior, shared out among each mixand's modes."""
    modes: Array
    """(M,), the name of each one's mode; empty for the nominal one."""
    log_likelihoods: Array
    """(M,), of each one's parent, over all its modes."""


class Constant(NamedTuple):
    """An estimate of a setting's error, such as that of a mounting."""

    value: float
    sigma: float


class Aid(Generic[_Measurement]):
    """One sensor in one track. Attributes are replaced, never changed, so a copy is a checkpoint.

    ``linearise`` is all that a subclass must have. ``tracker.fuse`` calls the methods in the order
    in which they stand here.
    """

    quantity: ClassVar[str] = "value"
    """What it measures, for messages."""
    gate: ClassVar[float] = 3.5
    """In standard deviations. A sound measurement of one or two values exceeds it once in 500 to
    2000, so the modes seldom cost time."""
    sees_the_ground: ClassVar[bool] = False
    """Whether it measures the vehicle's motion without GNSS, so that an IMU need not."""
    may_repeat: ClassVar[bool] = False
    """Whether the sensor deals with its own repeated values; see ``repeats``."""
    may_fail: ClassVar[bool] = False
    """Whether some mixands hold that the sensor has failed, and do without it; see ``failure``."""

    def __init__(self, source: str, number: int, saved: Mapping[str, float]) -> None:
        self.source, self.number, self.saved = source, number, saved
        """The last is what ``to_save`` gave in an earlier run."""
        self.time = self.switched_at = -math.inf
        """Of the last measurement that was put to the mixture, and of the last change of belief."""
        self.surprised_at, self.has_failed_before = -math.inf, False
        """When it last surprised the heaviest mixand."""
        self.seconds = 0.0
        """Between the last two measurements."""
        self.repeated = Repeated()
        self.unseen_motion = 0j, 0.0
        """The way and the angle that its last update has added to what dead reckoning had of the
        vehicle's motion. A correction of the place is none."""

    @property
    def failed_flag(self) -> int:
        return FIRST_FAILED_FLAG << self.number if self.may_fail else 0

    def is_due(self, measurement: _Measurement, odometry: DeadReckoner) -> bool:
        """If not, the sensor comes faster than is of use, and this one counts with the next."""
        return True

    def skips(self, measurement: _Measurement, has_ranges: bool) -> str:
        """A reason not even to predict to this measurement's time."""
        return ""

    def gives_heading(self, settings: Settings) -> bool:
        """Whether it tells forwards from backwards, which the track must otherwise guess."""
        return False

    def refuses(self, prior: Mixture, measurement: _Measurement, context: Context) -> str:
        """A reason to leave this measurement out."""
        return ""

    def is_new_to_phases(self) -> bool:
        """Whether the fixed solution takes it too. It does unless the same phases have made it."""
        return True

    def states(self, measurement: _Measurement, context: Context) -> States:
        """Its own, named by ``SensorError`` and ``SensorConstant`` with its ``number``."""
        return {}

    def prepare(self, prior: Mixture, measurement: _Measurement, context: Context) -> Mixture:
        """The prior with the sensor's own states, carried forward to this measurement."""
        self.seconds, self.time = measurement.time - self.time, measurement.time
        states = self.states(measurement, context)
        new = [name for name in states if name not in prior.extras]
        prior = with_aid_states(prior, {name: sigma for name, (sigma, _) in states.items()})
        for name, column in zip(new, columns_of(prior, new), strict=True):
            if isinstance(name, SensorConstant):
                prior.means[:, column] = self.saved.get(name.quantity, 0.0)
        varying = {name: size for name, size in states.items() if size[1] < math.inf}
        if not varying:
            return prior
        sigmas, times_s = np.array(list(varying.values())).T
        return some_aged(prior, columns_of(prior, varying), np.exp(-self.seconds / times_s), sigmas)

    def linearise(self, mixture: Mixture, measurement: _Measurement, context: Context) -> Linear:
        raise NotImplementedError

    def surprises(self, test_ratios: Array) -> Array:
        """(N,): the mixands that branch into the modes."""
        return test_ratios > 1.0

    def modes(self, surprised: Mixture, measurement: _Measurement, context: Context) -> list[Mode]:
        return []

    def complete(self, branches: Branches, measurement: _Measurement, context: Context) -> Mixture:
        """The posterior with its final weights. By default one measurement says only so much."""
        near = np.zeros(len(branches.modes), bool)
        logs = evidence.bounded(branches.posterior, branches.log_likelihoods, near, True, 0.0)
        return branches.posterior.with_log_weights(logs)

    def unbounded(self, branches: Branches) -> Mixture:
        """For ``complete``, where one measurement must rule out all other headings."""
        weighed = branches.posterior.reweighted(branches.log_likelihoods)
        return evidence.with_gnss_only_weightless(weighed)

    def learn(
        self, posterior: Mixture, mode: str, measurement: _Measurement, context: Context
    ) -> tuple[Mixture, str]:
        """After the update, which the heaviest mixand explains by ``mode``.

        Gives the mixture to go on with, and the reason if the measurement has not counted.
        """
        return posterior, OUTLIER if mode == OUTLIER else ""

    def failure_log_density(self, measurement: _Measurement) -> float:
        """With ``may_fail``: of this measurement from a failed sensor, times sqrt(2 pi)^K."""
        raise NotImplementedError

    def without_sensor(self, prior: Mixture, context: Context) -> Mixture:
        """With ``may_fail``: the heaviest mixand as it would be had the sensor long been wrong."""
        return prior.take([prior.leader])

    def faults(self, mixture: Mixture, time: float) -> tuple[str, ...]:
        """What is wrong with the sensor at present."""
        return ()

    def remarks(self, mixture: Mixture) -> tuple[str, ...]:
        """What is odd about it, and is corrected for."""
        return ()

    def to_save(self, mixture: Mixture, context: Context) -> dict[str, float]:
        """What it has learnt for the next run. If that is empty, ``saved`` stays."""
        return {}

    def learnt_constants(self, mixture: Mixture, quantities: Iterable[str]) -> dict[str, float]:
        """For ``to_save``. ``prepare`` begins these states from there in the next run."""
        names = (SensorConstant(self.number, quantity) for quantity in quantities)
        return {name.quantity: constant_of(mixture, name).value for name in names}

    def restored_sigmas(self, sigmas: Mapping[str, float], share: float = _KEPT_SHARE) -> States:
        """For ``states``: constants by their quantity, of which the saved are that much surer."""
        return {
            SensorConstant(self.number, name): (sigma * share ** (name in self.saved), math.inf)
            for name, sigma in sigmas.items()
        }

    def constants(self, mixture: Mixture, settings: Settings) -> dict[str, Constant]:
        """What the heaviest mixand has learnt, by the member of ``SourceSettings`` it corrects."""
        return {}


def constant_of(mixture: Mixture, name: object) -> Constant:
    """By the heaviest mixand; unknown if it lacks that state."""
    if name not in mixture.extras:
        return Constant(0.0, math.inf)
    row, (column,) = mixture.leader, columns_of(mixture, [name])
    variance = mixture.covariances[row, column, column]
    return Constant(float(mixture.means[row, column]), math.sqrt(abs(variance)))
