"""The sensors' places, scales and delays, as a whole recording shows them."""

import cmath
import math
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from gsf_localization.configuration import changed
from gsf_localization.errors import InputError
from gsf_localization.estimate import SourceFrame
from gsf_localization.estimator import Estimator
from gsf_localization.inputs.table import MOTION, SOURCE_TYPES
from gsf_localization.measurements import Array, Epoch, Fix, Hint, Measurement
from gsf_localization.models.state import BY_IMU, DELAY, LEVER, ODOMETRY_WRONG, YAW_SCALE
from gsf_localization.models.track import Track
from gsf_localization.output import estimate_of, status_of
from gsf_localization.settings import Settings
from gsf_localization.statuses import SourceKey
from gsf_localization.tools.run import Drive, Run
from gsf_localization.tools.source_summary import SourceSummary

_ANTENNA_SIGMA_M, _YAW_SCALE_SIGMA, _LEAST_WEIGHT, _NOTABLE_SHARE = 3.0, 0.3, 0.5, 0.05
_STAND_IN_RAD = 0.02
"""Of the yaw of an odometry without wheels beside it: a vehicle's slip angle."""


class Finding(NamedTuple):
    """What the settings are off by."""

    value: float
    sigma: float

    def is_clear(self, least: float) -> bool:
        return abs(self.value) > max(least, 3.0 * self.sigma)


_UNKNOWN = Finding(0.0, math.inf)


class Calibration(NamedTuple):
    lever: Finding
    """How much further ahead the antenna is. That shows only in turns."""
    delay: Finding
    """How much later the speed is."""
    yaw_scale: Finding
    """True over measured, less 1."""
    fix_delay: Finding
    constants: dict[SourceKey, dict[str, Finding]]
    """Of each aiding sensor, by the member of its settings that they correct."""
    sources: list[SourceSummary]
    remarks: tuple[str, ...]
    """What is odd about the IMU and the further sources."""
    frames: tuple[SourceFrame, ...]
    mounting: "Array | None"
    """(3, 3): the vehicle's axes in the IMU's, as rows."""


def _delays(track: Track, of_speed: Finding) -> tuple[Finding, Finding]:
    """Of the speed and of the fixes. Without ranges, the earlier is taken to be right."""
    late_s, sigma_s = track.receiver.time_offset.odometry_s, track.receiver.time_offset.sigma_s
    if track.epochs.states:
        return of_speed, Finding(of_speed.value - late_s, math.hypot(sigma_s, of_speed.sigma))
    if sigma_s == math.inf:
        return of_speed, _UNKNOWN
    if behind_s := track.receiver.time_offset.clock_behind_s(track.odometry.wheels.age_s):
        return Finding(-behind_s, sigma_s), Finding(-late_s - behind_s, sigma_s)
    return of_speed if late_s > 0.0 else Finding(0.0, sigma_s), Finding(max(-late_s, 0.0), sigma_s)


def _constants(track: Track) -> dict[SourceKey, dict[str, Finding]]:
    found = {}
    for row in SOURCE_TYPES.values():
        for (kind, name), aid in track.aids.items():
            if kind is row.aid:
                constants = aid.constants(track.mixture, track.given_settings)
                found[row.type, name] = {one: Finding(*constants[one]) for one in constants}
    if stand_in := track.odometry.others.stand_in:
        fit = track.odometry.others.fit
        found[MOTION.type, stand_in] = (
            {"yaw": Finding(cmath.phase(fit.factor), _STAND_IN_RAD)} if fit.is_known else {}
        )
    return found


def calibrate(drive: Drive, settings: Settings) -> Calibration:
    """Each state where the filter was surest of it. The yaw rate's scale is given all its room."""
    found, last = dict.fromkeys((LEVER, DELAY, YAW_SCALE), _UNKNOWN), list[Track]()
    imu, names = Counter[str](), {one.name for one in settings.sources if one.type != "fix"}

    def look(estimator: Estimator, measurement: Measurement | Hint) -> None:
        last[:] = [estimator.track] if estimator.track else last
        if isinstance(measurement, Epoch | Fix) and last:
            status = status_of(last[0], measurement.time)
            of_sources = (one for one in status.gnss if one.partition(": ")[0] in names)
            imu.update(("", *status.imu, *status.remarks, *of_sources))
        mixture = estimator.track.mixture if estimator.track else None
        if mixture and not mixture.beliefs[row := mixture.leader] & ODOMETRY_WRONG:
            for state, best in found.items():
                if state == YAW_SCALE and mixture.beliefs[row] & BY_IMU:
                    continue
                sigma = math.sqrt(abs(mixture.covariances[row, state, state]))
                if 0.0 < sigma < best.sigma and mixture.weights[row] > _LEAST_WEIGHT:
                    found[state] = Finding(float(mixture.means[row, state]), sigma)

    wide = {"antenna.x_sigma": _ANTENNA_SIGMA_M, "odometry.yaw_scale_sigma": _YAW_SCALE_SIGMA}
    run = Run(drive, changed(settings, wide), lambda _: None)
    run.observer = look
    with suppress(InputError):  # the survey has named what is wrong with the recording
        for _ in run:
            pass
    delay, fix_delay = _delays(last[0], found[DELAY]) if last else (_UNKNOWN, _UNKNOWN)
    scale = found[YAW_SCALE]
    constants, unit = (_constants(last[0]), last[0].odometry.imu) if last else ({}, None)
    if last and unit and (seen := last[0].odometry.comparison) and not last[0].odometry.rejects_imu:
        by_gyro = Finding(float(seen.mean[1]), math.sqrt(abs(seen.covariance[1, 1])))
        scale = by_gyro if by_gyro.sigma < scale.sigma and not seen.are_inconsistent else scale
    return Calibration(
        *(
            found[LEVER],
            delay,
            scale._replace(value=scale.value - 1.0),
            fix_delay,
            constants,
            run.sources,
        ),
        tuple(name for name, count in imu.items() if name and count > _NOTABLE_SHARE * imu[""]),
        final.frames
        if last and (final := estimate_of(last[0], last[0].odometry.time, None, ()))
        else (),
        attitude.axes if unit and (attitude := unit.sound(unit.time)) else None,
    )
