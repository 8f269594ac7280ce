"""The node's state and its reasons, for ``/diagnostics``."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from gsf_localization.frames import source_frame_of
from gsf_localization.inputs.channels import Channel
from gsf_localization.inputs.table import FIXES, WHEELS, title_of
from gsf_localization.messages.types import (
    BASE_TOPIC,
    Message,
    header,
)
from gsf_localization.ros import source_diagnostics
from gsf_localization.ros.console import Console
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.subscriptions import Subscriptions

TOPIC, TYPE = "/diagnostics", "diagnostic_msgs/msg/DiagnosticArray"
_OK, _WARN, _ERROR = 0, 1, 2
_RECENT_S, _PATIENCE_S, _LAG_M = 5.0, 1.5, 2.0
_CLEARING_SHARE = 0.8
"""A protection level must fall to this share of a limit, or the status would flip about it."""
_EPHEMERIS_WAIT_S = 90.0
_DRIVERS_START_S, _FIRST_FIX_S, _SETTLING_S, _CORRECTIONS_S = 10.0, 60.0, 30.0, 10.0
"""How long each may take before the console warns."""
_NO_HEADING = "the heading is unknown: drive a few metres, or give initialpose"
_WASTED = (
    "RTCM is received, but is not used (corrections come, but serve nobody): there are no raw "
    "measurements, and the receiver's fixes show no corrections; launch with device:= and "
    "to_receiver:=true, or give the bridge --to-receiver"
)

_Findings = list[tuple[int, str]]


def _status(name: str, findings: _Findings, values: dict[str, object]) -> dict[str, Any]:
    return {
        "name": name,
        "hardware_id": "gsf_localization",
        "level": bytes([max(level for level, _ in findings)]),
        "message": "; ".join(text for _, text in findings),
        "values": [{"key": key, "value": str(value)} for key, value in values.items()],
    }


def inactive(name: str, now: float) -> Message:
    status = _status(
        f"{name}: localization", [(_WARN, "inactive: waiting for a lifecycle transition")], {}
    )
    return Message(TOPIC, TYPE, {"header": header(now, ""), "status": [status]})


class Diagnostics:
    def __init__(
        self,
        name: str,
        pipeline: Pipeline,
        subscriptions: Subscriptions,
        notices: Callable[[], list[str]],
        console: Console,
    ) -> None:
        self._name, self._pipeline, self._subscriptions = name, pipeline, subscriptions
        self._notices, self._console = notices, console
        self._gnss = pipeline.channels[0].topic
        self._fixes = [one.topic for one in pipeline.channels if one.input is FIXES]
        self._began, self._severity, self._thinned = (
            time.monotonic(),
            _OK,
            pipeline.governor.thinned,
        )
        self._fixed_at = self._wasted_since = math.inf
        self._time, self._counts = time.monotonic(), Counter[str]()
        self._dropped, self._dropped_at = Counter[str](), dict[str, float]()

    def report(self, now: float) -> Message:
        parts = {"localization": self._localization(now), "inputs": self._inputs()}
        statuses = [_status(f"{self._name}: {name}", *part) for name, part in parts.items()]
        self._show([one for findings, _ in parts.values() for one in findings])
        statuses += self._sources()
        return Message(TOPIC, TYPE, {"header": header(now, ""), "status": statuses})

    def _sources(self) -> list[dict[str, Any]]:
        pipeline, found = self._pipeline, []
        for one in pipeline.statuses():
            is_recent = pipeline.localizer.newest - one.time < pipeline.settings.diagnostics.silence
            latency_s = pipeline.inputs.latencies_s.get((one.type, one.name), math.nan)
            name = f"{self._name}: source {title_of(one.type, one.name)}"
            findings = [(_OK, source_diagnostics.message_of(one, is_recent))]
            found.append(_status(name, findings, source_diagnostics.values_of(one, latency_s)))
        return found

    def _is_expected(self, level: int, text: str) -> bool:
        """Whether a good start shows it too."""
        wall = time.monotonic()
        if text == _NO_HEADING or text.startswith("protection level"):
            return text == _NO_HEADING or wall - self._fixed_at < _SETTLING_S
        if level == _ERROR or text in self._notices():
            return False
        is_acquiring = self._fixed_at == math.inf and text.startswith(("waiting for a", "the base"))
        return wall - self._began < (_FIRST_FIX_S if is_acquiring else _DRIVERS_START_S)

    def _show(self, findings: _Findings) -> None:
        estimate, wall = self._pipeline.estimate, time.monotonic()
        self._fixed_at = min(self._fixed_at, wall) if estimate else self._fixed_at
        if estimate or wall - self._began > _PATIENCE_S:
            news = [text for level, text in findings if level and self._is_expected(level, text)]
            problems = [text for level, text in findings if level and text not in news]
            state = "dead reckoning" if estimate and estimate.dead_reckoning else "tracking"
            state = f"{state}, solution {estimate.solution}" if estimate else ""
            self._console.show(problems, news, state)
        if (
            fallback := self._pipeline.receiver.fallback()
        ) and wall - self._began > _DRIVERS_START_S:
            self._console.tell_once(fallback)

    def _is_heard(self, topic: str) -> bool:
        age = time.monotonic() - self._subscriptions.last_heard.get(topic, -math.inf)
        return (
            bool(self._subscriptions.counts[topic])
            and age <= self._pipeline.settings.diagnostics.silence
        )

    def _waiting_for(self, now: float) -> str:
        pipeline, gnss = self._pipeline, self._gnss
        if not now:
            return "waiting for /clock: use_sim_time is set, so play the bag with --clock"
        if not self._is_heard(gnss) and (heard := list(filter(self._is_heard, self._fixes))):
            name = self._subscriptions.full_name(heard[0])
            return f"waiting for a first fix: {name} says that the receiver has none yet"
        if not self._is_heard(gnss):
            return f"waiting for GNSS on {self._subscriptions.full_name(gnss)}"
        lack = (
            pipeline.receiver.lack() if pipeline.inputs.is_raw else "an epoch needs four satellites"
        )
        return f"waiting for a first fix: {lack}"

    def _localization(self, now: float) -> tuple[_Findings, dict[str, object]]:
        pipeline, estimate, limits = (
            self._pipeline,
            self._pipeline.estimate,
            self._pipeline.settings.diagnostics,
        )
        ages = [(time.monotonic() - when, event) for when, event in pipeline.events]
        events = {"recent events": "; ".join(f"{event} ({age:.0f} s ago)" for age, event in ages)}
        if estimate is None:
            return [(_WARN, self._waiting_for(now))], {"state": "waiting", **events}
        state = "dead reckoning" if estimate.dead_reckoning else "tracking"
        heard = [one.source for one in estimate.frames if one.is_heard]
        findings = [(_OK, state)]
        if estimate.dead_reckoning:
            cause = "no usable GNSS" if pipeline.settings.gnss.use else "GNSS is switched off"
            findings = [(_OK, f"on {heard[0]}: {cause}") if heard else (_WARN, f"{state}: {cause}")]
        if (source := pipeline.settings.map.source) and not source_frame_of(
            estimate, pipeline.settings.map
        ):
            findings.append((_WARN, f"no pose in the map: waiting for map.source, {source}"))
        elif not (estimate.is_on_earth or source):
            findings.append(
                (_WARN, "no pose in the map: waiting for GNSS, since map.source is not set")
            )
        findings += [(_WARN, _NO_HEADING)] * (not pipeline.has_heading)
        level = pipeline.map.protection_level(estimate)
        reached = _OK
        for severity, name, limit in (
            (_ERROR, "error_level", limits.error_level),
            (_WARN, "warn_level", limits.warn_level),
        ):
            if level > limit * (_CLEARING_SHARE if severity <= self._severity else 1.0):
                verb = "is" if level > limit else "was just"
                findings.append(
                    (severity, f"protection level {level:.0f} m {verb} above diagnostics.{name}")
                )
                reached = severity
                break
        self._severity = reached
        findings += [(_WARN, fault) for fault in estimate.faults]
        if pipeline.transform.lag_m > _LAG_M:
            findings.append(
                (
                    _WARN,
                    f"map -> odom is {pipeline.transform.lag_m:.0f} m behind: see frames.tf_speed",
                )
            )
        findings += [(_OK, event) for age, event in ages if age < _RECENT_S]
        signals = None if estimate.dead_reckoning else estimate.signals
        reflected = zip(signals.satellites, signals.reflected, strict=True) if signals else ()
        return findings, {
            "state": state,
            "solution": estimate.solution,
            "heading known": bool(pipeline.has_heading),
            "stop": pipeline.stop.reason or False,
            "age of corrections (s)": f"{estimate.correction_age:.1f}".replace("nan", "none"),
            "fixed ambiguities": estimate.fixed_ambiguities,
            "protection level (m)": f"{level:.1f}",
            "satellites used": len(signals.satellites) if signals else 0,
            "probability of reflection": " ".join(
                f"{name}:{share:.2f}" for name, share in reflected
            ),
            "effective mixands": f"{estimate.effective_mixands:.1f}",
            "IMU in use": estimate.uses_imu,
            "roll (deg)": f"{math.degrees(estimate.roll):.1f}",
            "pitch (deg)": f"{math.degrees(estimate.pitch):.1f}",
            "odometer scale": f"{estimate.odometer_scale:.4f}",
            "odometry delay (s)": f"{estimate.odometry_delay:.2f}",
            "yaw rate bias (rad/s)": f"{estimate.yaw_rate_bias:.5f}",
            "yaw rate scale": f"{estimate.yaw_rate_scale:.3f}",
            "delay of the fixes (s)": f"{estimate.fix_delay:.2f}",
            **source_diagnostics.frame_values(estimate, pipeline.settings.map),
            "step time (ms)": f"{1000.0 * statistics.median(pipeline.step_times_s or [0.0]):.2f}",
            **events,
        }

    def _expected(self) -> list[Channel]:
        """Optional topics count once published. Fixes stand in for ranges that have never come."""
        subscriptions, pipeline, gnss = self._subscriptions, self._pipeline, self._gnss
        by_fixes = any(subscriptions.counts[topic] for topic in self._fixes) and not (
            subscriptions.counts[gnss]
            or (pipeline.inputs.is_raw and subscriptions.publishers(gnss))
        )
        return [
            one
            for one in pipeline.channels
            for topic in [one.topic]
            if (one.is_required or subscriptions.counts[topic] or subscriptions.publishers(topic))
            and not (by_fixes and topic == gnss)
            and not (
                one.input is WHEELS
                and pipeline.receiver.sensors.has_given_wheels
                and not subscriptions.counts[topic]
            )
            and pipeline.settings.source(one.source).use
            and (pipeline.settings.gnss.use or not (one.input.is_gnss or topic == gnss))
        ]

    def _inputs(self) -> tuple[_Findings, dict[str, object]]:
        pipeline, subscriptions, wall = self._pipeline, self._subscriptions, time.monotonic()
        findings: _Findings = [(_WARN, notice) for notice in self._notices()]
        values: dict[str, object] = {}
        for channel in self._expected():
            topic = channel.topic
            name, age = subscriptions.full_name(topic), wall - subscriptions.last_heard[topic]
            count = subscriptions.counts[topic]
            values[f"{topic} rate (Hz)"] = (
                f"{(count - self._counts[topic]) / max(wall - self._time, 1e-3):.1f}"
            )
            values[f"{topic} age (s)"] = f"{age:.1f}" if count else "never"
            values[f"{topic} received"] = count
            if count == self._counts[topic] and (types := subscriptions.foreign_types(topic)):
                cure = "see gnss.input and odometry.type"
                cure = f"it takes {' or '.join(channel.types)}" if channel.input.codecs else cure
                findings.append((_ERROR, f"{name} has the wrong type {', '.join(types)}: {cure}"))
            elif age > pipeline.settings.diagnostics.silence and topic != BASE_TOPIC:
                others = "" if count else subscriptions.alternatives(channel, pipeline.settings)
                findings.append((_WARN, f"{name} is silent{others}"))
            if (publishers := subscriptions.publishers(topic)) > 1:
                findings.append((_WARN, f"{name} has {publishers} publishers"))
        self._time, self._counts = wall, subscriptions.counts.copy()
        dropped = pipeline.inputs.dropped + pipeline.localizer.dropped
        receiver = pipeline.receiver
        self._wasted_since = (
            min(self._wasted_since, wall) if receiver.wastes_corrections else math.inf
        )
        findings += [(_WARN, _WASTED)] * (wall - self._wasted_since > _CORRECTIONS_S)
        findings += [(_WARN, text) for text in (receiver.base.problem, *receiver.remarks()) if text]
        findings += [(_OK, text) for text in [receiver.fallback()] if text]
        if pipeline.inputs.is_raw:
            values |= (
                {"the receiver's sensors": "; ".join(notes)}
                if (notes := receiver.sensor_notes())
                else {}
            )
            dropped += Counter({"GNSS: damaged frame": pipeline.receiver.decoder.damaged})
            findings += [(_WARN, text) for text in pipeline.receiver.unserved(_EPHEMERIS_WAIT_S)]
            values |= {f"left out: {what}": n for what, n in pipeline.receiver.left_out().items()}
            values["ROS time minus UTC (s)"] = (
                f"{pipeline.inputs.timebase.host_minus_utc or 0.0:.3f}"
            )
            values["satellites with an ephemeris"] = len(pipeline.receiver.store)
        self._dropped_at |= dict.fromkeys(dropped - self._dropped, wall)
        self._dropped = dropped
        findings += [
            (_WARN, f"dropped: {cause}")
            for cause, when in self._dropped_at.items()
            if wall - when < _RECENT_S
        ]
        values["messages dropped"] = sum(dropped.values())
        values |= {f"dropped: {cause}": count for cause, count in dropped.items()}
        remarks = pipeline.inputs.remarks + pipeline.localizer.remarks
        values |= remarks
        findings += [(_OK, remark) for remark in remarks]
        values["epochs left out for speed"] = (governor := pipeline.governor).thinned
        if governor.thinned > self._thinned:
            text = (
                f"the computer is too slow: GNSS is used every {governor.interval_s:.1f} s at most"
            )
            findings.append((_WARN, text))
        self._thinned = governor.thinned
        if pipeline.clock_skew_s:
            cure = (
                "play the bag more slowly"
                if pipeline.is_simulated
                else "for a bag, set use_sim_time"
            )
            findings.append(
                (
                    _WARN,
                    f"stamps are {pipeline.clock_skew_s:.0f} s behind the clock, so outputs carry "
                    f"the data's time: {cure}",
                )
            )
        if pipeline.lacks_odom_frame:
            frames = pipeline.settings.frames
            findings.append(
                (
                    _WARN,
                    f"no {frames.odom} -> {frames.base_link} on /tf or in the odometry: see "
                    f"frames.tf",
                )
            )
        elif self._is_tree_broken():
            frames = pipeline.settings.frames
            text = f"nobody sends {frames.odom} -> {frames.base_link}: set frames.tf to both"
            findings.append((_WARN, text))
        findings += [(_WARN, text) for text in pipeline.tree.problems(wall)]
        return findings or [(_OK, "all inputs arrive")], values

    def _is_tree_broken(self) -> bool:
        """``map -> odom`` is made from the odometry's pose then, and leads nowhere."""
        pipeline, silence_s = self._pipeline, self._pipeline.settings.diagnostics.silence
        is_needed = (
            pipeline.settings.frames.tf == "map_to_odom" and "/tf" in self._subscriptions.last_heard
        )
        stamp = pipeline.localizer.newest + pipeline.inputs.offset
        has_waited = time.monotonic() - self._fixed_at > silence_s
        return is_needed and has_waited and not pipeline.transform.is_on_tf(stamp, silence_s)
