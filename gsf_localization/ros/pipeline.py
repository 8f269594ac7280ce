"""What the node does in a tick, without rclpy: messages in, messages out."""

import math
import time
from collections import deque
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from gsf_localization.configuration import changed
from gsf_localization.estimate import KEPT_HEADING, KNOWN_HEADING, Estimate
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.channels import Channel, channels_of
from gsf_localization.inputs.reader import FOREIGN_S, Inputs
from gsf_localization.inputs.table import WHEELS
from gsf_localization.localizer import Localizer
from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Fix,
    Measurement,
    Odometry,
    in_time_order,
)
from gsf_localization.messages import hints, outputs, steps
from gsf_localization.messages.mounts import mount_texts
from gsf_localization.messages.types import (
    BOOL,
    HINT_TOPIC,
    ODOMETRY,
    READY_TOPIC,
    STATIC_TF_TOPIC,
    TF,
    Arrival,
    Message,
)
from gsf_localization.models.start.saved_state import SavedState
from gsf_localization.models.vehicle.coasting import Coaster
from gsf_localization.ros.governor import Governor
from gsf_localization.ros.map_keeper import MapKeeper
from gsf_localization.ros.transform import MapToOdom
from gsf_localization.settings import Settings
from gsf_localization.statuses import SourceStatus, with_left_out

_LEAST_STEP_S = 0.2
_EXPLANATION_S, _LONGEST_EXPLANATION_S = 0.6, 3.0
"""A simulated clock that has gone back may have only stepped, which the odometry then shows."""
_AFTER_JUMP_S = 2.0
_LONGEST_PREDICTION_S = 120.0
_MARKER_INTERVAL_S, _FRESH_S = 0.2, 0.12
_TF_INTERVAL_S, _TF_SKID_RAD, _UNKNOWN_SKID = 1.0, 0.05, 0.5


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        receiver: Receiver,
        log: Callable[[str], None],
        saved: SavedState | None = None,
        channels: list[Channel] | None = None,
    ) -> None:
        self.settings, self.receiver, self._log = settings, receiver, log
        self.channels = channels or channels_of(settings)
        self._by_topic: dict[str, list[Channel]] = {}
        for one in self.channels:
            self._by_topic.setdefault(one.topic, []).append(one)
        self.inputs = Inputs(settings, receiver, is_live=True)
        self.localizer = Localizer(settings)
        self.localizer.restore(saved)
        self.events: deque[tuple[float, str]] = deque(maxlen=5)
        self.step_times_s: deque[float] = deque(maxlen=50)
        self.epochs, self.governor = 0, Governor()
        self.map = MapKeeper(settings.map)
        self._mounts: dict[str, float] = {}
        """The settings that TF has given."""
        self._now = self._stamp = self._marker_stamp = self._jumped_at = -math.inf
        self._lead_s = math.nan
        """Of the host's clock over the steady one."""
        self._dropped_at = -math.inf
        self._since_drop: list[Arrival] | None = None
        self._forget()

    def _forget(self) -> None:
        self.estimate: Estimate | None = None
        self._coaster = Coaster()
        self.clock_skew_s = 0.0
        """ROS time minus the stamps, if the two cannot be the same clock."""
        self.lacks_odom_frame = False
        self.transform = MapToOdom(self.settings)
        self._transform_basis = (-math.inf, -math.inf)
        self.has_heading: bool | None = None
        """None before the first pose."""
        self._least_chance = KEPT_HEADING
        self._may_send_tf = not self.settings.frames.wait_for_heading

    @property
    def is_simulated(self) -> bool:
        return math.isnan(self._lead_s)

    def retune(self, settings: Settings) -> None:
        self.settings = changed(settings, self._mounts)
        self.localizer.retune(self.settings)
        self._coaster.begin(None)

    def reset(self) -> None:
        """The map stays where it is, so that goals and costmaps remain valid."""
        self.localizer.reset()
        self.inputs.left_out.clear()
        self.governor.left_out.clear()
        self._forget()

    def pause(self) -> None:
        """Like a loss of power: a parked vehicle knows its heading again at the next fix."""
        saved = self.localizer.saved_state()
        self.reset()
        self.localizer.restore(saved)

    def statuses(self) -> list[SourceStatus]:
        """Of each aiding sensor, with all that was left out on the way to the filter."""
        return with_left_out(
            self.localizer.statuses(), self.inputs.left_out + self.governor.left_out
        )

    def note(self, event: str) -> None:
        self.events.append((time.monotonic(), event))
        self._log(event)

    def ingest(
        self, messages: list[Arrival], now: float, steady: float = math.nan
    ) -> list[Message]:
        """Run the filter on queued messages. Returns the fixes that late data cannot change.

        ``steady`` is a clock that never steps, unless time is simulated.
        """
        started = time.perf_counter()
        measurements = self._following_the_clock(messages, now, steady)
        if now - self._jumped_at < _AFTER_JUMP_S:  # the old timeline's last messages may yet come
            measurements = [
                one for one in measurements if one.time + self.inputs.offset < now + _AFTER_JUMP_S
            ]
        measurements = list(filter(self.governor.admits, measurements))
        if (mounts := self.inputs.mounts.found()) != self._mounts:
            known, self._mounts = mount_texts(self._mounts), mounts
            self.retune(self.settings)
            for text in mount_texts(mounts):
                if text not in known:
                    self.note(text)
        newest, settled = self.localizer.newest, list[Estimate]()
        for measurement in sorted(measurements, key=in_time_order):
            settled += self.localizer.add(measurement)
            if isinstance(measurement, Odometry):
                self._coaster.add(measurement)
        for one in messages:
            settled += self._hint(one.message) if one.topic == HINT_TOPIC else []
        if self.localizer.newest != newest and measurements:
            skew = now - self.inputs.offset - self.localizer.newest
            self.clock_skew_s = skew if abs(skew) > FOREIGN_S else 0.0
            if self.localizer.newest < newest and self.clock_skew_s:
                self._stamp = self._marker_stamp = -math.inf
        if epochs := sum(isinstance(one, Epoch | Fix) for one in measurements):
            self.epochs += epochs
            self._refresh()
            self.step_times_s.append((time.perf_counter() - started) / epochs)
        elif any(isinstance(one, AidMeasurement) for one in measurements):
            self._refresh()
        for event in (event for estimate in settled for event in estimate.events):
            self.note(event)
        if settled and self.map.frame is None:
            self.map.pose(settled[0])
        offset, frames = self.inputs.offset, self.settings.frames
        return [outputs.fix("gsf/epoch_fix", one.time + offset, one, frames) for one in settled]

    def _following_the_clock(
        self, messages: list[Arrival], now: float, steady: float
    ) -> list[Measurement]:
        """A step of the clock changes nothing for the filter. A rewound recording resets it."""
        step_s, self._lead_s, back_s = now - steady - self._lead_s, now - steady, self._now - now
        self._now = now
        if abs(step_s) > _LEAST_STEP_S:
            self.inputs.step(step_s, now - _LEAST_STEP_S)
        elif back_s > steps.LONGEST_S or (
            back_s > steps.LEAST_S and self.settings.odometry.type == "none"
        ):
            return self._rewound(messages, now)
        elif back_s > steps.LEAST_S and self._stamp > now:
            self._since_drop, self._dropped_at = [], now
        measurements = self._measurements(messages)
        while self.inputs.steps:
            self.note(f"the host's clock stepped by {self.inputs.steps.pop(0):+.1f} s")
            self._stamp, self._marker_stamp, self._since_drop = -math.inf, -math.inf, None
        if self._since_drop is None:
            return measurements
        self._since_drop += messages
        has_spoken = self.inputs.stamps_went_back
        if now - self._dropped_at < (_EXPLANATION_S if has_spoken else _LONGEST_EXPLANATION_S):
            return []
        return self._rewound(self._since_drop, now)

    def _rewound(self, messages: list[Arrival], now: float) -> list[Measurement]:
        self.note("the clock jumped back")
        self.reset()
        self.inputs.restart()
        self._stamp, self._marker_stamp, self._jumped_at = -math.inf, -math.inf, now
        self._since_drop = None
        return self._measurements([one for one in messages if one.time <= now])

    def _measurements(self, messages: list[Arrival]) -> list[Measurement]:
        measurements: list[Measurement] = []
        for one in messages:
            for channel in self._by_topic.get(one.topic, ()):
                measurements += self.inputs.receive(channel, *one[1:])
                if channel.input.type == WHEELS.type and one.type == ODOMETRY:
                    self.transform.hear_odometry(one.message)
            if one.topic == STATIC_TF_TOPIC:
                self.inputs.receive_static_tf(one.message)
            elif one.type == TF:
                self.transform.hear_tf(one.message)
        return measurements

    def _hint(self, message: Any) -> list[Estimate]:
        hint = hints.to_hint(message, self.localizer.newest, self.map.frame, self.settings.frames)
        if isinstance(hint, str):
            self.inputs.dropped[f"initialpose: {hint}"] += 1
            return []
        self._transform_basis = (-math.inf, -math.inf)
        self._least_chance = KEPT_HEADING
        self.transform.jump()
        settled = self.localizer.hint(hint)
        self._refresh()
        return settled

    def _refresh(self) -> None:
        """The filter has news. A fresh epoch's own estimate spares it a prediction."""
        estimate = self.localizer.last_row()
        if estimate is None or self.localizer.newest - estimate.time > _FRESH_S:
            estimate = self.localizer.estimate()
        self._coaster.begin(estimate)
        self.estimate = self.estimate or estimate
        if (
            estimate
            and self.settings.frames.tf == "map_to_odom"
            and (pose := self.map.pose(estimate))
        ):
            known = self.transform.update(estimate.time + self.inputs.offset, pose)
            self.lacks_odom_frame = not known
            self._transform_basis = estimate.epoch_time, estimate.time

    def _estimate_at(self, time: float) -> Estimate | None:
        estimate = self._coaster.at(time, self.settings)
        if estimate is None and time - self.localizer.newest < _LONGEST_PREDICTION_S:
            estimate = self.localizer.estimate(time)
            self._coaster.begin(estimate)
        return estimate

    def _progress(self, estimate: Estimate) -> list[Message]:
        """Tells of the first pose, and of the heading as it comes and goes."""
        had = self.has_heading
        self.has_heading = self.map.heading_chance(estimate) > self._least_chance
        self._least_chance = KEPT_HEADING if self.has_heading else KNOWN_HEADING
        self._may_send_tf |= self.has_heading
        if had is None and estimate.is_on_earth:
            place = f"{estimate.latitude:.8f}, {estimate.longitude:.8f}, {estimate.altitude:.2f} m"
            x, y, z = (getattr(self.settings.antenna, axis) for axis in "xyz")
            self._log(
                f"the vehicle is at {place}, with its antenna at ({x:g}, {y:g}, {z:g}) m on it"
            )
        if self.has_heading and not had and estimate.is_on_earth:
            self._log(f"the heading is known: {math.degrees(estimate.yaw):.0f}° from east")
        return [Message(READY_TOPIC, BOOL, {"data": self.has_heading})] * (self.has_heading != had)

    def outputs(self, now: float, wanted: Container[str] = outputs.TOPICS) -> list[Message]:
        """The pose at ``now``; nothing if there is none, or its stamp would not be a new one."""
        offset, frames, newest = self.inputs.offset, self.settings.frames, self.localizer.newest
        target = newest if self.clock_skew_s else now - offset
        self.estimate = estimate = self._estimate_at(max(target, newest))
        messages = []
        pose, is_first = self.map.pose(estimate) if estimate else None, not self.map.has_sent_origin
        if origin := self.map.new_origin(now):
            if is_first:
                self._log("the map's origin is {:.8f}, {:.8f}, {:.2f} m".format(*origin))
            messages.append(outputs.origin(now, origin, frames))
        if estimate is None or (pose and not np.isfinite(pose.covariance).all()):
            return messages
        stamp = estimate.time + offset
        if not self._stamp + 2e-6 < stamp < 2**31 - 10:
            return messages
        self._stamp = stamp
        if pose is None:
            return [*messages, outputs.fix("gsf/fix", stamp, estimate, frames)]
        messages += self._progress(estimate)
        messages += outputs.pose_messages(stamp, estimate, pose, frames, wanted)
        if frames.tf == "map_to_base_link" and self._may_send_tf:
            messages.append(
                outputs.transform(
                    stamp, frames.map, frames.base_link, pose.position, pose.yaw, *pose.tilt
                )
            )
        elif frames.tf == "map_to_odom":
            epoch_time, made_at = self._transform_basis
            skid_rad_s = abs(estimate.yaw_rate) * abs(1.0 / (estimate.yaw_rate_scale or 1.0) - 1.0)
            if estimate.uses_imu:  # the wheels' scale is not shown then, and may be anything
                skid_rad_s = abs(estimate.yaw_rate) * _UNKNOWN_SKID
            has_skidded = skid_rad_s * (newest - made_at) > _TF_SKID_RAD
            if (
                estimate.epoch_time != epoch_time
                or has_skidded
                or (estimate.dead_reckoning and newest - made_at >= _TF_INTERVAL_S)
            ):
                self._refresh()
            if (value := self.transform.value(stamp)) and "/tf" in wanted and self._may_send_tf:
                messages.append(
                    outputs.transform(stamp + frames.tf_ahead, frames.map, frames.odom, *value)
                )
        if "gsf/hypotheses" in wanted and stamp - self._marker_stamp >= _MARKER_INTERVAL_S - 1e-3:
            self._marker_stamp = stamp
            messages.append(outputs.hypotheses(stamp, estimate, pose, frames))
        return messages
