"""What the node does in a tick, without rclpy: messages in, messages out."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.frames import MapFrame, MapPose
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.localizer import Localizer
from gsf_localization.measurements import Hint, Measurement, Odometry, in_time_order
from gsf_localization.messages import outputs
from gsf_localization.messages.inputs import FOREIGN_S, Inputs
from gsf_localization.messages.types import ODOMETRY, POSE, TF, Message, yaw_of
from gsf_localization.ros.transform import MapToOdom
from gsf_localization.settings import Settings

_CLOCK_JUMP_S = 0.5
_AFTER_JUMP_S = 2.0
_LONGEST_PREDICTION_S = 120.0
_MARKER_INTERVAL_S = 0.2
_TF_INTERVAL_S = 1.0


class Pipeline:
    def __init__(self, settings: Settings, receiver: Receiver, log: Callable[[str], None]) -> None:
        self.settings, self.receiver, self._log = settings, receiver, log
        self.inputs = Inputs(settings, receiver)
        self.localizer = Localizer(settings)
        self.events: deque[tuple[float, str]] = deque(maxlen=5)
        self.step_times_s: deque[float] = deque(maxlen=50)
        self.epochs = 0
        self._map = MapFrame.at_datum(settings.map)
        self._origin_sent = False
        self._now = self._stamp = self._marker_stamp = self._jumped_at = -math.inf
        self._forget()

    def _forget(self) -> None:
        self.estimate: Estimate | None = None
        self.clock_skew_s = 0.0
        """ROS time minus the stamps, if the two cannot be the same clock."""
        self.lacks_odom_frame = False
        self._transform = MapToOdom(self.settings.frames)
        self._transform_basis = (-math.inf, -math.inf)

    def retune(self, settings: Settings) -> None:
        self.settings = settings
        self.localizer.retune(settings)

    def reset(self) -> None:
        """The map stays where it is, so that goals and costmaps remain valid."""
        self.localizer.reset()
        self._forget()

    def note(self, event: str) -> None:
        self.events.append((time.monotonic(), event))
        self._log(event)

    def ingest(self, messages: list[tuple[str, Any, float]], now: float) -> list[Message]:
        """Run the filter on queued messages. Returns the fixes that late data cannot change."""
        if now < self._now - _CLOCK_JUMP_S:
            self.note("the clock jumped back")
            self.reset()
            self.inputs.restart()
            self._stamp, self._marker_stamp, self._jumped_at = -math.inf, -math.inf, now
            messages = [one for one in messages if one[2] <= now]
        self._now, started = now, time.perf_counter()
        measurements = self._measurements(messages)
        if now - self._jumped_at < _AFTER_JUMP_S:  # the old timeline's last messages may yet come
            measurements = [
                one for one in measurements if one.time + self.inputs.offset < now + _AFTER_JUMP_S
            ]
        newest, settled = self.localizer.newest, list[Estimate]()
        for measurement in sorted(measurements, key=in_time_order):
            settled += self.localizer.add(measurement)
        for kind, message, _ in messages:
            settled += self._hint(message) if kind == POSE else []
        if self.localizer.newest != newest and measurements:
            skew = now - self.inputs.offset - self.localizer.newest
            self.clock_skew_s = skew if abs(skew) > FOREIGN_S else 0.0
            if self.localizer.newest < newest and self.clock_skew_s:
                self._stamp = self._marker_stamp = -math.inf
        if epochs := sum(not isinstance(one, Odometry) for one in measurements):
            self.epochs += epochs
            self._update_transform()
            self.step_times_s.append((time.perf_counter() - started) / epochs)
        for event in (event for estimate in settled for event in estimate.events):
            self.note(event)
        if settled and self._map is None:
            self._map = MapFrame.at_fix(self.settings.map, settled[0])
        offset, frames = self.inputs.offset, self.settings.frames
        return [outputs.fix("gsf/epoch_fix", one.time + offset, one, frames) for one in settled]

    def _measurements(self, messages: list[tuple[str, Any, float]]) -> list[Measurement]:
        measurements: list[Measurement] = []
        for kind, message, arrival in messages:
            if kind == TF:
                self._transform.hear_tf(message)
            elif kind != POSE:
                measurements += self.inputs.receive(kind, message, arrival)
                if kind == ODOMETRY:
                    self._transform.hear_odometry(message)
        return measurements

    def _hint(self, message: Any) -> list[Estimate]:
        pose, covariance = message.pose.pose, message.pose.covariance
        position, yaw = (
            np.array((pose.position.x, pose.position.y, pose.position.z)),
            yaw_of(pose.orientation),
        )
        if message.header.frame_id.lstrip("/") not in (self.settings.frames.map, ""):
            cause = "it is not in the map frame"
        elif self._map is None or self.localizer.newest == -math.inf:
            cause = "there is no map origin or no data yet"
        elif (
            not np.abs(position).max() + abs(yaw) < 1e7
            or not np.isfinite((place := self._map.to_earth(position, yaw))[0]).all()
        ):
            cause = "it is not finite, or not on the map"
        else:
            spread, turn = max(covariance[0], covariance[7]), covariance[35]
            spread, turn = (
                math.sqrt(spread) if 0.0 < spread < 1e8 else 2.0,
                math.sqrt(turn) if turn > 0.0 else 0.3,
            )
            self._transform_basis = (-math.inf, -math.inf)
            return self.localizer.hint(Hint(self.localizer.newest, *place, spread, min(turn, 1.5)))
        self.inputs.dropped[f"initialpose: {cause}"] += 1
        return []

    def _pose(self, estimate: Estimate) -> MapPose:
        self._map = self._map or MapFrame.at_fix(self.settings.map, estimate)
        return self._map.pose(estimate)

    def _update_transform(self) -> None:
        estimate = self.localizer.estimate()
        if estimate and self.settings.frames.tf == "map_to_odom":
            known = self._transform.update(estimate.time + self.inputs.offset, self._pose(estimate))
            self.lacks_odom_frame = not known
            self._transform_basis = estimate.epoch_time, estimate.time

    def outputs(self, now: float, with_markers: bool = True) -> list[Message]:
        """The pose at ``now``; nothing if there is none, or its stamp would not be a new one."""
        offset, frames, newest = self.inputs.offset, self.settings.frames, self.localizer.newest
        target = newest if self.clock_skew_s else now - offset
        self.estimate = estimate = (
            self.localizer.estimate(target) if target - newest < _LONGEST_PREDICTION_S else None
        )
        messages = []
        pose = self._pose(estimate) if estimate else None
        if self._map and not self._origin_sent:
            self._origin_sent = True
            messages.append(outputs.origin(now, self._map.origin, frames))
        if estimate is None or pose is None or not np.isfinite(pose.covariance).all():
            return messages
        stamp = estimate.time + offset
        if not self._stamp + 2e-6 < stamp < 2**31 - 10:
            return messages
        self._stamp = stamp
        messages += outputs.pose_messages(stamp, estimate, pose, frames)
        if frames.tf == "map_to_base_link":
            messages.append(
                outputs.transform(stamp, frames.map, frames.base_link, pose.position, pose.yaw)
            )
        elif frames.tf == "map_to_odom":
            epoch_time, made_at = self._transform_basis
            if estimate.epoch_time != epoch_time or (
                estimate.dead_reckoning and newest - made_at >= _TF_INTERVAL_S
            ):
                self._update_transform()
            if self._transform.value:
                messages.append(
                    outputs.transform(
                        stamp + frames.tf_ahead, frames.map, frames.odom, *self._transform.value
                    )
                )
        if with_markers and stamp - self._marker_stamp >= _MARKER_INTERVAL_S - 1e-3:
            self._marker_stamp = stamp
            messages.append(outputs.hypotheses(stamp, estimate, pose, frames))
        return messages
