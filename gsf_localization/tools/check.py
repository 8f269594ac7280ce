"""``check``: what a recording holds, what is wrong with it, and a parameter file for it."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from gsf_localization.configuration import (
    SOURCE_DECLARATIONS,
    changed,
    load_settings,
    parameter_file,
    read_parameters,
)
from gsf_localization.errors import Note
from gsf_localization.estimator import Estimator
from gsf_localization.filter.kernels import IN_USE
from gsf_localization.frames import MapFrame
from gsf_localization.inputs.table import SOURCE_TYPES, label_of
from gsf_localization.logs.source import Log
from gsf_localization.measurements import Array, Epoch, Fix, Heading, Odometry, source_of
from gsf_localization.models.aids.compass.aid import NOT_NEEDED
from gsf_localization.models.aids.heading import TOO_SOON
from gsf_localization.models.fixes.aid import REPEATED
from gsf_localization.models.vehicle.imu.spares import KEPT
from gsf_localization.rotations import angles_of_matrix
from gsf_localization.settings import MapSettings, Settings
from gsf_localization.tools.alignment import Alignment, Series, align, turn_ratio
from gsf_localization.tools.calibration import Calibration, Finding, calibrate
from gsf_localization.tools.run import Drive
from gsf_localization.tools.saving import own_settings, save_settings
from gsf_localization.tools.score import span_text

_LEAST_DELAY_S = 0.3
_GAP_S = 2.0
_SEEN_LEVER_M, _LEAST_LEVER_M, _SEEN_DELAY_S, _LEAST_RESIDUAL_S = 0.7, 0.2, 0.1, 0.05
_SPEED_UNITS = {3.6: "km/h", 2.23694: "mph", 1.94384: "knots", 100.0: "cm/s", 1000.0: "mm/s"}
_LEAP_SECONDS = {17.0: "GPS time", 18.0: "GPS time", 37.0: "TAI"}
_FAIR_RATIO, _SEEN_SCALE, _LEAST_FIX_DELAY_S = 0.1, 0.1, 0.025
_TURN_RATIOS = 0.5, 2.8
"""Within these, the filter learns the yaw rate's scale."""
_NOTABLE_SHARE, _LEAST_HEADING_RAD = 0.2, 0.01
_LEAST_CONSTANT = 0.05
"""m or s. The filter learns a smaller error of a source's place or time within seconds."""
_LEAST_FUSED_SHARE = 0.8
_HARMLESS_REASONS = TOO_SOON, REPEATED, NOT_NEEDED, KEPT


class _Survey:
    """One pass over the recording, with the filter on GNSS alone."""

    def __init__(self, log: Log, receiver: str = "") -> None:
        estimator = Estimator(load_settings())
        self.systems: Counter[str] = Counter()
        self.with_doppler = 0
        self.faults: Counter[str] = Counter()
        epochs, fixes, motion, speeds, rates = list[float](), list[float](), [], [], []
        self.others: dict[str, list[float]] = defaultdict(list)
        """The times of the IMU and of the aiding sensors. Further receivers stay out of the filter
        here, unless they are all the GNSS that there is."""
        for one in log:
            source = source_of(one)
            if source or not isinstance(one, Epoch | Fix | Odometry):
                self.others[
                    "headings" if isinstance(one, Heading) and not source else label_of(one)
                ].append(one.time)
                if not (isinstance(one, Fix) and source == receiver):
                    continue
            if isinstance(one, Odometry):
                speeds += [] if one.speed is None else [(one.time, one.speed)]
                rates += [] if one.yaw_rate is None else [(one.time, one.yaw_rate)]
                continue
            (epochs if isinstance(one, Epoch) else fixes).append(one.time)
            if isinstance(one, Epoch):
                self.systems.update(name[0] for name in one.satellites)
                self.with_doppler += one.range_rates is not None and bool(
                    np.isfinite(one.range_rates).any()
                )
            for row in estimator.process(one):
                self.faults.update(row.faults)
                sigmas = np.sqrt(np.abs(row.covariance.diagonal()[3:5]))
                motion.append(
                    (row.time, abs(row.speed), row.yaw + math.pi * (row.speed < 0), *sigmas)
                )
        self.epochs = np.sort(epochs or fixes)
        self.speed, self.rate = (
            Series(*np.array(sorted(rows)).reshape(-1, 2).T) for rows in (speeds, rates)
        )
        table = np.array(motion).reshape(-1, 5)
        self.fixes = len(table)
        self.gnss_speed = Series(*table[table[:, 4] < 3.0, :2].T)
        steady = (table[:, 3] < 0.8) & (table[:, 1] > np.maximum(0.5, 2.0 * table[:, 4]))
        self.course = Series(table[steady, 0], table[steady, 2])


class _Findings:
    def __init__(self) -> None:
        self.facts: list[str] = []
        self.problems: list[str] = []
        self.settings: dict[str, Any] = {}

    def hear(self, text: str) -> None:
        (self.facts if isinstance(text, Note) else self.problems).append(text)

    def calibrated(self, found: Calibration, present: Settings) -> None:
        """Smaller errors than these the filter learns within seconds."""
        lever, delay, yaw_scale, fix_delay = found[:4]
        if lever.sigma < _SEEN_LEVER_M:
            x = present.antenna.x + lever.value
            self.facts.append(
                f"the antenna is {x:.2f} ± {lever.sigma:.2f} m ahead of the turning axle"
            )
            if lever.is_clear(_LEAST_LEVER_M):
                self.settings["antenna.x"] = round(x, 2)
        else:
            self.facts.append("the drive has too few turns to show the antenna's place")
        if delay.sigma < _SEEN_DELAY_S:
            late_s = delay.value - present.odometry.time_offset
            self.facts.append(f"the speed's stamps are {late_s:.2f} ± {delay.sigma:.2f} s late")
            if delay.is_clear(_LEAST_RESIDUAL_S):
                self.settings["odometry.time_offset"] = round(-late_s, 2)

        if fix_delay.sigma < _SEEN_DELAY_S:
            late_s = fix_delay.value - present.fixes.time_offset
            self.facts.append(f"the fixes' stamps are {late_s:.2f} ± {fix_delay.sigma:.2f} s late")
            if fix_delay.is_clear(_LEAST_FIX_DELAY_S):
                self.settings["fixes.time_offset"] = round(-late_s, 2)
                self.problems.append(
                    f"the fixes are {fix_delay.value:.2f} s late against the odometry, as if "
                    f"stamped on arrival; fixes.time_offset corrects it"
                )
        if yaw_scale.sigma < _SEEN_SCALE:
            self._yaw_scale(yaw_scale, present.odometry.yaw_rate_factor)

    def mounted(self, found: Calibration, present: Settings, survey: _Survey) -> None:
        self.problems += found.remarks
        if found.mounting is not None:
            angles = ", ".join(
                f"{math.degrees(one):.1f}" for one in angles_of_matrix(found.mounting)
            )
            self.facts.append(f"the IMU's axes are at roll, pitch and yaw {angles}° on the vehicle")
        elif survey.others["IMU"]:
            self.facts.append("the drive does not show how the IMU is mounted")

    def sources(self, found: Calibration, present: Settings) -> None:
        for frame in found.frames:
            origin = "{:.8f}, {:.8f}, {:.2f} m".format(
                *MapFrame.of_source(MapSettings(), frame).origin
            )
            self.facts.append(
                f"the frame of {frame.source} has its origin at {origin}, and a yaw of "
                f"{frame.yaw:.3f} ± {frame.yaw_sigma:.3f} rad"
            )
        for summary in found.sources:
            self.facts.append(str(summary))
            kind, name = summary.status.type, summary.status.name
            constants = found.constants.get((kind, name), {})
            if kind == "heading":
                self._baseline(constants.get("yaw"), name, present)
            elif name:
                self._constants(constants, name, present)
            if name and summary.share_fused < _LEAST_FUSED_SHARE and present.source(name).use:
                reason = max(summary.status.reasons, key=summary.status.reasons.__getitem__)
                if reason not in _HARMLESS_REASONS:
                    share = f"{summary.share_fused:.0%}"
                    self.problems.append(
                        f"only {share} of the source {name} is fused; most often: {reason}"
                    )

    def _baseline(self, offset: Finding | None, name: str, present: Settings) -> None:
        setting, whose = (
            (f"sources.{name}.yaw", f"{name}: ") if name else ("antenna.heading_offset", "")
        )
        if offset is None:
            self.problems.append(
                f"{whose}driving does not bear out the two antennas' heading: the drive is too "
                f"short, or the heading is false, or a compass's"
                + " (antenna.heading_clockwise)"
                * (not name)
            )
            return
        angle = math.remainder(present.source(name).yaw + offset.value, math.tau)
        degrees, sigma = math.degrees(angle), math.degrees(offset.sigma)
        text = f"{whose}the two antennas are {degrees:.1f} ± {sigma:.1f}° from forwards"
        if offset.is_clear(_LEAST_HEADING_RAD):
            self.settings[setting] = round(angle, 3)
            self.problems.append(f"{text}; {setting} corrects it")
        else:
            self.facts.append(text)

    def _constants(self, constants: dict[str, Finding], name: str, present: Settings) -> None:
        """A place is written whole, since its other coordinates may have been the antenna's."""
        is_antenna = SOURCE_TYPES[present.mount(name).type].is_gnss
        own = present.source(name) if is_antenna else present.mount(name)
        values = {
            one: round(getattr(own, one) + found.value, 2) + 0.0 for one, found in constants.items()
        }
        for member, found in constants.items():
            if found.is_clear(_LEAST_CONSTANT):
                unit = SOURCE_DECLARATIONS[member].unit
                self.problems.append(
                    f"sources.{name}.{member} is {getattr(own, member):g}, but the drive shows "
                    f"{values[member]:g} ± {found.sigma:.2f} {unit}"
                )
                members = "xyz" if member in "xyz" else [member]
                self.settings |= {
                    f"sources.{name}.{one}": values[one] for one in members if one in values
                }

    def _yaw_scale(self, found: Finding, present: float) -> None:
        text = f"the yaw rate is {1.0 / (1.0 + found.value):.2f} times the turns from GNSS"
        if found.is_clear(_FAIR_RATIO):
            self.settings["odometry.yaw_rate_factor"] = float(
                f"{present * (1.0 + found.value):.3g}"
            )
            self.problems.append(
                f"{text}: the wheels skid, or their track is wrong; odometry.yaw_rate_factor "
                f"corrects that scale"
            )
        else:
            self.facts.append(text)

    def stream(self, name: str, times: Array) -> None:
        steps = np.diff(times)
        usual = float(np.median(steps)) if len(steps) else 0.0
        rate = f" at {1.0 / usual:.3g} Hz" if usual else ""
        self.facts.append(f"{name}: {len(times)} samples{rate}, {span_text(times[0], times[-1])}")
        if (gaps := steps > max(_GAP_S, 5.0 * usual)).any():
            start = times[steps.argmax()] - times[0]
            cure = "a tunnel does no harm; otherwise check" if name == "GNSS" else "check"
            self.problems.append(
                f"{name} has {gaps.sum()} gap(s), the longest {steps.max():.1f} s from "
                f"{start:.1f} s after its start: {cure} the cable, the driver and the recorder"
            )

    def offset(self, seconds: float, precise: bool, present: float) -> None:
        """Without Doppler, the speed from GNSS itself lags by about a second."""
        if abs(seconds) < (_LEAST_DELAY_S if precise else 3.0):
            self.facts.append("odometry and GNSS agree in time")
            return
        slack = 1.0 if precise else 3.0
        scale = next(
            (name for leap, name in _LEAP_SECONDS.items() if abs(abs(seconds) - leap) < slack), ""
        )
        quarters = round(seconds / 900.0)
        side = "late" if seconds > 0 else "early"
        if scale:
            cause = f"one of them is in {scale}, not UTC"
        elif quarters and abs(seconds - 900.0 * quarters) < 40.0 and abs(quarters) <= 56:
            cause = f"that is a time zone ({quarters / 4:+g} h), but times must be UTC"
        elif abs(seconds) < 3.0:
            cause = "a delay in the sensor or its driver"
        else:
            cause = "the computer's clock was not set"
        self.settings["odometry.time_offset"] = round(present - seconds, 2)
        self.problems.append(
            f"the odometry is {abs(seconds):.2f} s {side} against GNSS: {cause}; "
            f"odometry.time_offset corrects it"
        )

    def speed(self, ratio: float, present: float) -> None:
        if abs(ratio - 1.0) < _FAIR_RATIO:
            self.facts.append(f"the odometer reads {ratio:.2f} times the speed from GNSS")
            return
        unit = next((one for one in _SPEED_UNITS if abs(ratio / one - 1.0) < 0.07), None)
        cause = (
            f"it is in {_SPEED_UNITS[unit]}, not m/s"
            if unit
            else "its unit, the wheel radius or the pulse length is wrong"
        )
        self.settings["odometry.speed_factor"] = float(f"{present / (unit or ratio):.5g}")
        self.problems.append(
            f"the speed is {ratio:.2f} times that from GNSS: {cause}; odometry.speed_factor "
            f"corrects it"
        )

    def turns(self, ratio: float | None, present: float) -> None:
        if ratio is None:
            self.facts.append("the drive has no clear bend to check the yaw rate's sign with")
        elif _TURN_RATIOS[0] < ratio < _TURN_RATIOS[1]:
            self.facts.append("the yaw rate has the right sign and unit")
        elif _TURN_RATIOS[0] < abs(ratio) < _TURN_RATIOS[1] or 35.0 < abs(ratio) < 90.0:
            degrees = abs(ratio) > 35.0
            causes = ["mirrored (it must be positive anticlockwise)"] * (ratio < 0) + [
                "in degrees, not radians"
            ] * degrees
            self.settings["odometry.yaw_rate_factor"] = (
                math.copysign(math.radians(1.0) if degrees else 1.0, ratio) * present
            )
            self.problems.append(
                f"the yaw rate is {' and '.join(causes)}; odometry.yaw_rate_factor corrects it"
            )
        else:
            self.settings["odometry.use_yaw_rate"] = False
            self.problems.append(
                f"the yaw rate is {ratio:.2f} times the turns from GNSS; "
                f"odometry.use_yaw_rate=false leaves it out"
            )


def _compare(survey: _Survey, found: _Findings, present: Any) -> None:
    wheels, epochs = survey.speed, survey.epochs
    overlap = wheels.times[0] < epochs[-1] and wheels.times[-1] > epochs[0]
    if not overlap:
        found.problems.append(
            "odometry and GNSS have no overlap in time: they are of different drives, or on "
            "different clocks"
        )
    alignment: Alignment | None = None
    if len(survey.gnss_speed.times) > 20 and len(wheels.times) > 20:
        alignment = align(survey.gnss_speed, Series(wheels.times, np.abs(wheels.values)))
    if alignment is None:
        if overlap and len(survey.gnss_speed.times) > 20 and survey.gnss_speed.values.std() > 1.5:
            found.problems.append(
                "the odometry's speed does not follow the motion from GNSS: is it the right signal?"
            )
        elif overlap:
            found.facts.append("the speed changes too little to compare odometry with GNSS")
        return
    found.offset(alignment.offset_s, survey.with_doppler > len(epochs) / 2, present.time_offset)
    sign = -1.0 if np.mean(wheels.values < 0.0) > 4.0 * np.mean(wheels.values > 0.0) else 1.0
    found.speed(sign * alignment.ratio, present.speed_factor)
    if len(survey.rate.times) > 1 and len(survey.course.times) > 1 and present.use_yaw_rate:
        found.turns(
            turn_ratio(survey.course, survey.rate, alignment.offset_s), present.yaw_rate_factor
        )


def _bag_settings(log: Log, found: _Findings) -> None:
    if log.bag:
        found.facts += [
            f"topic {topic.name}: {count} of {topic.type}{' (used)' * (topic in log.bag.topics)}"
            for topic, count in log.bag.counts.items()
        ]
        found.settings |= log.bag.chosen
    elif log.format == "receiver":
        frames = ", ".join(f"{count} {name}" for name, count in log.receiver.decoder.frames.items())
        found.facts.append(f"frames: {frames}")
        found.settings["gnss.input"] = "raw"


def check(
    drive: Drive, config: Path | None, overrides: dict[str, Any], out: Path | None
) -> tuple[str, int]:
    """The text to print, which ends with the parameter file, and the number of problems."""
    found = _Findings()
    given = own_settings(out) | (read_parameters(config) if config else {}) | overrides
    settings = load_settings(None, given, found.facts.append)
    log = drive.log(settings, found.hear)
    survey, receivers = _Survey(log), [one.name for one in settings.sources if one.type == "fix"]
    for name in receivers:
        if not len(survey.epochs) and name in survey.others:
            survey = _Survey(drive.log(settings, lambda _: None), name)
    found.facts.append(f"{drive.input.name}: {log.format}")
    _bag_settings(log, found)
    found.facts += log.notes()
    if count := len(survey.epochs):
        found.stream("GNSS", survey.epochs)
        systems = ", ".join(
            f"{total / count:.1f} {name}" for name, total in survey.systems.most_common()
        )
        doppler = f"Doppler in {survey.with_doppler / count:.0%} of epochs"
        found.facts.append(
            f"satellites an epoch: {systems}; {doppler}" if systems else "no ranges, only fixes"
        )
    found.problems += [
        f"{fault} ({count / survey.fixes:.0%} of the epochs)"
        for fault, count in survey.faults.items()
        if count > _NOTABLE_SHARE * survey.fixes
    ]
    if not survey.fixes:
        found.problems.append(f"no position: {log.lack()}")
    if len(survey.speed.times):
        found.stream("odometry", survey.speed.times)
        found.facts.append(
            f"speed from {survey.speed.values.min():.1f} to {survey.speed.values.max():.1f} m/s, "
            f"{'with' if len(survey.rate.times) else 'without'} yaw rate"
        )
        if survey.fixes:
            _compare(survey, found, settings.odometry)
    else:
        beside = "and the IMU" if survey.others["IMU"] else "alone"
        beside = "and its sources" if settings.sources else beside
        found.facts.append(f"no odometry: the filter will run on GNSS {beside}")
    others = {name: times for name, times in survey.others.items() if times}
    for name, times in others.items():
        found.stream(name, np.sort(times))
    if survey.fixes and (len(survey.speed.times) or others or not survey.systems):
        calibration = calibrate(drive, cured := changed(settings, found.settings))
        if len(survey.speed.times):
            found.calibrated(calibration, cured)
        found.mounted(calibration, cured, survey)
        found.sources(calibration, cured)
    blocks = {f"sources.{one.name}.type": one.type for one in settings.sources}
    values = {"model": settings.model} | given | blocks | found.settings
    parameters = parameter_file(values)
    found.facts.append(f"linear algebra: {IN_USE}")
    if out and (copy := save_settings(out, values)):
        found.facts.append(f"{out} is updated; what it held is kept in {copy.name}")
    lines = ["Found", *(f"  {fact}" for fact in found.facts), ""]
    lines += (
        ["Problems", *(f"  {problem}" for problem in found.problems)]
        if found.problems
        else ["No problems."]
    )
    return "\n".join([*lines, "", "# Parameters for this recording", parameters.rstrip()]), len(
        found.problems
    )
