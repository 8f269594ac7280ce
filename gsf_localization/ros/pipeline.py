"""What the node does in a tick, without rclpy: messages in, messages out."""

import math
import time
from collections import deque
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from gsf_localization.configuration import changed
from gsf_localization.estimate import Estimate
from gsf_localization.frames import MapPose
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.channels import Channel, channels_of
from gsf_localization.inputs.reader import FOREIGN_S, Inputs
from gsf_localization.inputs.table import WHEELS
from gsf_localization.local_odometry import LocalOdometry
from gsf_localization.localizer import Localizer
from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Fix,
    Measurement,
    Odometry,
    in_time_order,
)
from gsf_localization.messages import hints, local_outputs, outputs, steps
from gsf_localization.messages.mounts import mount_texts
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.messages.types import (
    ACCELERATION_TOPIC,
    BOOL,
    HINT_TOPIC,
    LOCAL_TOPIC,
    ODOMETRY,
    READY_TOPIC,
    SET_POSE_TOPIC,
    STATIC_TF_TOPIC,
    TF,
    Arrival,
    Message,
)
from gsf_localization.models.start.saved_state import SavedState
from gsf_localization.models.vehicle.coasting import Coaster
from gsf_localization.ros.fitness import HeadingStatus, StopSignal
from gsf_localization.ros.governor import Governor
from gsf_localization.ros.map_keeper import MapKeeper
from gsf_localization.ros.resumption import Planar, Progress, TurnRatio, pose_to_keep
from gsf_localization.ros.transform import MapToOdom
from gsf_localization.ros.tree import Tree
from gsf_localization.settings import Settings
from gsf_localization.statuses import SourceStatus, with_left_out

_LEAST_STEP_S = 0.2
_EXPLANATION_S, _LONGEST_EXPLANATION_S = 0.6, 3.0
"""A simulated clock that has gone back may have only stepped, which the odometry then shows."""
_AFTER_JUMP_S = 2.0
_LONGEST_PREDICTION_S, _LAST_STAMP = 120.0, 2**31 - 10
_MARKER_INTERVAL_S, _FRESH_S = 0.2, 0.12
_WHEELS_WAIT_S = 2.0
"""DDS may take this long to connect one topic after another."""
_TF_INTERVAL_S, _TF_SKID_RAD, _UNKNOWN_SKID = 1.0, 0.05, 0.5


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        receiver: Receiver,
        log: Callable[[str], None],
        saved: SavedState | None = None,
        channels: list[Channel] | None = None,
        interrupted: Progress | None = None,
    ) -> None:
        self.settings, self.receiver, self._log = settings, receiver, log
        self.channels = channels or channels_of(settings)
        self._by_topic: dict[str, list[Channel]] = {}
        for one in self.channels:
            self._by_topic.setdefault(one.topic, []).append(one)
        self.inputs = Inputs(settings, receiver, is_live=True)
        self.localizer = Localizer(settings)
        self.localizer.keep_local_path()
        self.localizer.restore(saved)
        self._saved, self._interrupted, self._resumed_by = saved, interrupted, math.inf
        self.local, self._local_path = LocalOdometry(), self.localizer.local_paths
        self._wheels: Any = None
        """The pose in the last message of the wheel odometry."""
        self._turn_ratio = TurnRatio(interrupted.turn_ratio if interrupted else 1.0)
        self.tree, self.stop = Tree(settings.frames, self.inputs.mounts), StopSignal()
        self.events: deque[tuple[float, str]] = deque(maxlen=5)
        self.step_times_s: deque[float] = deque(maxlen=50)
        self.epochs, self.governor = 0, Governor()
        self.map = MapKeeper(settings.map)
        self._mounts: dict[str, float] = {}
        """The settings that TF has given."""
        self._now = self._jumped_at = -math.inf
        self._forget_stamps()
        self._lead_s = math.nan
        """Of the host's clock over the steady one."""
        self._hinted: list[Estimate] = []
        """The rows that hints have settled."""
        self._dropped_at = -math.inf
        self._since_drop: list[Arrival] | None = None
        self._forget()

    def _forget(self) -> None:
        self.estimate: Estimate | None = None
        self._coaster = Coaster()
        self.clock_skew_s = 0.0
        """ROS time minus the stamps, if the two cannot be the same clock."""
        self.lacks_odom_frame = False
        self.transform = MapToOdom(self.settings, self.inputs.mounts)
        self._transform_basis = (-math.inf, -math.inf)
        self.heading = HeadingStatus()
        self._said_heading: bool | None = None
        self.protection_level: float | None = None
        """In the map, and as TF has the pose."""
        self.stop.without_pose()
        self._may_send_tf = not self.settings.frames.wait_for_heading
        self._may_send_poses = not self.settings.output.wait_for_heading

    def _forget_stamps(self) -> None:
        self._stamp = self._local_stamp = self._marker_stamp = -math.inf

    @property
    def has_heading(self) -> bool | None:
        """None before the first pose."""
        return self.heading.is_known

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
        if self._interrupted:
            self._resume(
                self._interrupted, now, any(isinstance(one, Odometry) for one in measurements)
            )
            measurements = measurements if self._resumed_by == math.inf else []
        newest, settled = self.localizer.newest, list[Estimate]()
        for measurement in sorted(measurements, key=in_time_order):
            settled += self.localizer.add(measurement)
            if isinstance(measurement, Odometry):
                self._coaster.add(measurement)
        for one in messages:
            if one.topic in (HINT_TOPIC, SET_POSE_TOPIC) and (reason := self.hint(one.message)):
                self.inputs.dropped[f"{one.topic}: {reason}"] += 1
        settled, self._hinted = self._hinted + settled, []
        if self.localizer.newest != newest and measurements:
            skew = now - self.inputs.offset - self.localizer.newest
            self.clock_skew_s = skew if abs(skew) > FOREIGN_S else 0.0
            if self.localizer.newest < newest and self.clock_skew_s:
                self._forget_stamps()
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

    def _wheels_pose(self) -> Planar | None:
        if (pose := self._wheels) is None:
            return None
        x, y, yaw = pose.position.x, pose.position.y, yaw_of(pose.orientation)
        return (x, y, yaw) if abs(x) + abs(y) + abs(yaw) < 1e9 else None

    def _resume(self, old: Progress, now: float, has_odometry: bool) -> None:
        """It waits for the wheels' first message, whose pose shows what was driven meanwhile."""
        if self._resumed_by == math.inf:
            if not old.is_continued_at(now, time.monotonic()):
                self._interrupted = None
                return
            self._resumed_by = now + _WHEELS_WAIT_S * bool(old.wheels)
            self.map.resume(old.origin, old.has_set_datum)
        if has_odometry or now >= self._resumed_by:
            wheels, self._interrupted = self._wheels_pose(), None
            self.localizer.restore(old.state_at(now, wheels, self._saved))
            self.local.begin(*old.local_at(now, wheels))
            self._may_send_tf &= not old.pose
            self.note(f"resumed the mission after {now - old.time:.0f} s")

    def progress(self, now: float) -> Progress | None:
        """For a node that may have to take over."""
        if self._interrupted or self.clock_skew_s or self.localizer.newest == -math.inf:
            return None
        estimate, local, wheels = self.estimate, self.local.pose, self._wheels_pose()
        has_local = abs(now - self._local_stamp) < _AFTER_JUMP_S
        speed, rate = (estimate.speed, estimate.yaw_rate) if estimate else (0.0, 0.0)
        speed, rate = (local.velocity.real, local.rate) if has_local else (speed, rate)
        if wheels:
            self._turn_ratio.add(now, rate, wheels[2])
        is_placed = estimate and estimate.is_on_earth and self.has_heading
        return Progress(
            *(now, time.monotonic(), self.map.origin, self.map.has_set_datum),
            (local.place.real, local.place.imag, local.yaw) if has_local else None,
            *(wheels, self._turn_ratio.value, speed, rate),
            pose_to_keep(estimate) if estimate and is_placed else None,
        )

    def set_datum(self, latitude: float, longitude: float, altitude: float, yaw: float) -> str:
        """Gives the reason if it cannot be."""
        if not (reason := self.map.set_datum(latitude, longitude, altitude, yaw)):
            self.transform.jump()
            self._refresh()
        return reason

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
        elif back_s > steps.LEAST_S and max(self._stamp, self._local_stamp) > now:
            self._since_drop, self._dropped_at = [], now
        measurements = self._measurements(messages)
        while self.inputs.steps:
            self.note(f"the host's clock stepped by {self.inputs.steps.pop(0):+.1f} s")
            self._forget_stamps()
            self._since_drop = None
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
        self._forget_stamps()
        self._jumped_at = now
        self._since_drop = None
        return self._measurements([one for one in messages if one.time <= now])

    def _measurements(self, messages: list[Arrival]) -> list[Measurement]:
        measurements: list[Measurement] = []
        for one in messages:
            for channel in self._by_topic.get(one.topic, ()):
                measurements += self.inputs.receive(channel, *one[1:])
                if channel.input.type == WHEELS.type and one.type == ODOMETRY:
                    self.transform.hear_odometry(one.message)
                    self._wheels = one.message.pose.pose
            if one.topic == STATIC_TF_TOPIC:
                self.inputs.receive_static_tf(one.message)
            elif one.type == TF:
                self.transform.hear_tf(one.message)
                self.tree.hear(one.message, time.monotonic())
        return measurements

    def hint(self, message: Any) -> str:
        """A pose in ``map``, or in ``odom`` if that is ours. Gives the reason if it is of no
        use."""
        frames, pose = self.settings.frames, message.pose.pose
        if frames.sends_odom and message.header.frame_id.lstrip("/") == frames.odom:
            place, yaw = complex(pose.position.x, pose.position.y), yaw_of(pose.orientation)
            if not abs(place) + abs(yaw) < 1e7:
                return "it is not finite"
            self.local.begin(place, yaw)
            self.transform = MapToOdom(self.settings, self.inputs.mounts)
            self._transform_basis = (-math.inf, -math.inf)
            return ""
        hint = hints.to_hint(message, self.localizer.newest, self.map.frame, frames)
        if isinstance(hint, str):
            return hint
        self._transform_basis = (-math.inf, -math.inf)
        self.heading.expect_a_hint()
        self.transform.jump()
        self._hinted += self.localizer.hint(hint)
        self._refresh()
        return ""

    def _refresh(self) -> None:
        """The filter has news. A fresh epoch's own estimate spares it a prediction."""
        estimate = self.localizer.last_row()
        if estimate is None or self.localizer.newest - estimate.time > _FRESH_S:
            estimate = self.localizer.estimate()
        self._coaster.begin(estimate)
        self.estimate = self.estimate or estimate
        if (
            estimate
            and self.settings.frames.sends_map_to_odom
            and (pose := self.map.pose(estimate))
        ):
            known = self.transform.update(estimate.time + self.inputs.offset, pose)
            self.lacks_odom_frame = not (known or self.settings.frames.sends_odom)
            self._transform_basis = estimate.epoch_time, estimate.time

    def _estimate_at(self, time: float) -> Estimate | None:
        estimate = self._coaster.at(time, self.settings)
        if estimate is None and time - self.localizer.newest < _LONGEST_PREDICTION_S:
            estimate = self.localizer.estimate(time)
            self._coaster.begin(estimate)
        return estimate

    def _news(self, estimate: Estimate | None) -> list[Message]:
        """Tells of the first pose, and of the heading as it comes and goes."""
        had, self._said_heading = self._said_heading, self.has_heading
        if had is None and estimate and estimate.is_on_earth:
            place = f"{estimate.latitude:.8f}, {estimate.longitude:.8f}, {estimate.altitude:.2f} m"
            x, y, z = (getattr(self.settings.antenna, axis) for axis in "xyz")
            self._log(
                f"the vehicle is at {place}, with its antenna at ({x:g}, {y:g}, {z:g}) m on it"
            )
        if self.has_heading and not had and estimate and estimate.is_on_earth:
            self._log(f"the heading is known: {math.degrees(estimate.yaw):.0f}° from east")
        return [Message(READY_TOPIC, BOOL, {"data": self.has_heading})] * (self.has_heading != had)

    def outputs(self, now: float, wanted: Container[str] = outputs.TOPICS) -> list[Message]:
        """The poses at ``now``; nothing if there are none, or their stamp would not be a new
        one."""
        newest = self.localizer.newest
        time = newest if self.clock_skew_s else max(now - self.inputs.offset, newest)
        messages = self._local_outputs(time, wanted)
        self.estimate = estimate = self._estimate_at(time)
        pose = self.map.pose(estimate) if estimate else None
        messages += self._origin(now)
        if estimate and pose and np.isfinite(pose.covariance).all():
            messages += self._map_outputs(estimate, pose, wanted)
        else:
            self.heading.lose()
            self.stop.without_pose()
            self.protection_level = None
            messages += self._news(None)
            if estimate and not pose and self._is_new(stamp := estimate.time + self.inputs.offset):
                messages.append(outputs.fix("gsf/fix", stamp, estimate, self.settings.frames))
        return self.tree.take() + messages

    def _is_new(self, stamp: float) -> bool:
        is_new = self._stamp + 2e-6 < stamp < _LAST_STAMP
        self._stamp = stamp if is_new else self._stamp
        return is_new

    def _origin(self, now: float) -> list[Message]:
        is_first, frames = not self.map.has_sent_origin, self.settings.frames
        if not ((origin := self.map.new_origin(now)) and (frame := self.map.on_earth)):
            return []
        if is_first:
            self._log("the map's origin is {:.8f}, {:.8f}, {:.2f} m".format(*origin))
        messages = [outputs.origin(now, origin, frames)]
        if frames.utm:
            messages.append(outputs.utm_transform(now, frame, frames, self.settings.map.planar))
        return messages

    def _local_outputs(self, time: float, wanted: Container[str]) -> list[Message]:
        frames, stamp = self.settings.frames, time + self.inputs.offset
        is_wanted = frames.sends_odom or LOCAL_TOPIC in wanted or ACCELERATION_TOPIC in wanted
        is_recent = time - self.localizer.newest < _LONGEST_PREDICTION_S
        if not (is_wanted and is_recent and self._local_stamp + 2e-6 < stamp < _LAST_STAMP):
            return []
        path = self.localizer.local_pose(time)
        if path is None or not math.isfinite(
            abs(path.place) + path.yaw + abs(path.velocity) + path.rate
        ):
            return []
        if self._local_path != self.localizer.local_paths:
            self._local_path = self.localizer.local_paths
            self.local.follow_another_path()
        (_, place, yaw, *_), self._local_stamp = self.local.follow(path), stamp
        if frames.sends_odom:
            self.transform.hear_own(stamp, place, yaw)
            if "/tf" in wanted:
                position = np.array((place.real, place.imag, 0.0))
                self.tree.add_vehicle(stamp, frames.odom, position, yaw, (0.0, 0.0))
        makers = {
            LOCAL_TOPIC: local_outputs.odometry,
            ACCELERATION_TOPIC: local_outputs.acceleration,
        }
        return [
            make(stamp, self.local, self.settings)
            for topic, make in makers.items()
            if topic in wanted
        ]

    def _map_outputs(
        self, estimate: Estimate, pose: MapPose, wanted: Container[str]
    ) -> list[Message]:
        frames, stamp = self.settings.frames, estimate.time + self.inputs.offset
        if not self._is_new(stamp):
            return []
        self.heading.update(estimate.time, self.map.heading_chance(estimate), estimate.speed)
        self._may_send_tf |= bool(self.has_heading)
        self._may_send_poses |= bool(self.has_heading)
        messages = self._news(estimate)
        if self._may_send_poses:
            messages += outputs.pose_messages(stamp, estimate, pose, frames, wanted)
        else:
            messages.append(outputs.fix("gsf/fix", stamp, estimate, frames))
        sends = "/tf" in wanted and self._may_send_tf
        if frames.tf == "map_to_base_link" and sends:
            self.tree.add_vehicle(stamp, frames.map, pose.position, pose.yaw, pose.tilt)
        elif frames.sends_map_to_odom:
            if self._is_transform_due(estimate):
                self._refresh()
            if not self._may_send_tf:
                self.transform.jump()
            if (value := self.transform.value(stamp)) and sends:
                self.tree.add(stamp + frames.tf_ahead, frames.map, frames.odom, *value)
        self.protection_level = level_m = self.map.protection_level(estimate) + self.transform.lag_m
        limit_m = self.settings.output.max_protection_level
        self.stop.update(estimate, bool(self.has_heading), level_m, limit_m)
        if "gsf/hypotheses" in wanted and stamp - self._marker_stamp >= _MARKER_INTERVAL_S - 1e-3:
            self._marker_stamp = stamp
            messages.append(outputs.hypotheses(stamp, estimate, pose, frames))
        return messages

    def _is_transform_due(self, estimate: Estimate) -> bool:
        """At an epoch, once a second in an outage, and as another node's ``odom`` skids."""
        epoch_time, made_at = self._transform_basis
        seconds = self.localizer.newest - made_at
        skid = abs(1.0 / (estimate.yaw_rate_scale or 1.0) - 1.0)
        if estimate.uses_imu:  # the wheels' scale is not shown then, and may be anything
            skid = _UNKNOWN_SKID
        has_skidded = skid * abs(estimate.yaw_rate) * seconds > _TF_SKID_RAD
        return (
            estimate.epoch_time != epoch_time
            or (has_skidded and not self.settings.frames.sends_odom)
            or (estimate.dead_reckoning and seconds >= _TF_INTERVAL_S)
        )
