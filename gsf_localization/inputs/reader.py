"""Every input message to measurements in the filter's time, alike for the node and for a bag."""

import math
import re
import struct
from collections import Counter, deque
from dataclasses import replace
from typing import Any

from gsf_localization.adjustments import corrected, corrected_imu, imu_offset_s, time_offset_s
from gsf_localization.copying import copied
from gsf_localization.errors import InputError
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.timescale import DAY_S
from gsf_localization.inputs.channels import Channel
from gsf_localization.inputs.table import (
    ACCELEROMETER,
    BASE,
    FIXES,
    IMU,
    RANGES,
    WHEELS,
    Decoder,
    Setup,
)
from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Fix,
    Imu,
    Measurement,
    Odometry,
    restamped,
)
from gsf_localization.messages import clocks, cloud, inertial, raw
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.odometry import OdometryReader
from gsf_localization.messages.poses import sensor_frame
from gsf_localization.messages.steps import Sample, StepDetector
from gsf_localization.messages.timebase import Timebase
from gsf_localization.messages.types import STATIC_TF_TOPIC, canonical, stamp_of
from gsf_localization.settings import Settings
from gsf_localization.statuses import LeftOut, SourceKey

_Stamped = Odometry | Imu | AidMeasurement
FOREIGN_S = 60.0
"""Stamps this far from their arrival are on another clock, as in a bag played without /clock."""
_MOST_AHEAD_S = 0.6
"""Of a further sensor's stamps. Within ``filter.max_delay``, so the others' data is not late."""
_MAX_REASONS = 30
"""A cause may quote a message, so their number is bounded."""
_LATENCY_GAIN = 0.1
"""The mean of about ten messages."""
_UNREADABLE = ValueError, ArithmeticError, LookupError, AttributeError, struct.error
_CLOCK_KEYS = {RANGES.type: clocks.GNSS, FIXES.type: clocks.GNSS, WHEELS.type: clocks.WHEELS}
"""The inputs that say which clock is ours."""
_OLD_S, _FRESH_S, _PATIENCE_S = 0.1, 0.1, 2.0
"""The wheels' age is told from the first on. An acceleration joins rates for the second. Live, the
vehicle's own sensors have the third to come, before the receiver's take their place."""
_NOWHERE = complex(math.nan, math.nan)


class _UndatedError(Exception):
    """It is not yet known which clock a stamp is of."""


class Inputs:
    def __init__(
        self, settings: Settings, receiver: Receiver | None, is_live: bool = False
    ) -> None:
        """A recording waits for the receiver's UTC. A vehicle may have to start without it."""
        self._settings, self._receiver = settings, receiver
        self.is_raw = receiver is not None and settings.gnss.input != "ranges"
        self._is_live = is_live
        self._waits = self.is_raw and not is_live
        self.mounts = Mounts(settings)
        self.dropped: Counter[str] = Counter()
        self.remarks: Counter[str] = Counter()
        """What was odd about messages that were used all the same."""
        self.left_out = LeftOut()
        """The aiding sensors' messages that gave no measurement."""
        self.latencies_s: dict[SourceKey, float] = {}
        """Arrival less stamp, of each aiding sensor."""
        self.steps: list[float] = []
        """Of the host's clock, for whoever wants to take note."""
        self.restart()

    def restart(self) -> None:
        self._reader = OdometryReader(self._settings.odometry, self.remarks, self.mounts)
        self._decoders: dict[tuple[SourceKey, str], Decoder] = {}
        self._decoded_at: dict[SourceKey, float] = {}
        self.timebase, self._detector = Timebase(self._settings.gnss), StepDetector()
        self._clocks = clocks.SensorClocks()
        self._accelerometer: tuple[float, Any] = -math.inf, None
        self._undated: list[tuple[Channel, str, Any, float, float]] = []
        self._raw_since, self._has_own = math.inf, set[str]()
        self._early: deque[_Stamped] = deque(maxlen=20)
        self._lead_s = self._ahead_s = 0.0
        self._foreign: tuple[float, float] | None = None
        """Stamp and arrival of the last odometry, if they are on different clocks."""
        if self._receiver:
            self._receiver.restart()

    @property
    def offset(self) -> float:
        """The stamps' time minus the filter's."""
        return self.timebase.offset

    def step(self, seconds: float, arrival: float) -> None:
        self.timebase.step(seconds, arrival)
        self._clocks.step(seconds)
        self.steps.append(seconds)

    @property
    def stamps_went_back(self) -> bool:
        """Whether the odometry's have, and have not yet caught up."""
        return self._detector.is_behind

    def receive(
        self, channel: Channel, kind: str, message: Any, arrival: float, wall: float = math.nan
    ) -> list[Measurement]:
        """A message of type ``kind``. One that cannot be used is counted in ``dropped``.

        ``wall`` is the arrival by a steady clock, where only the stamps can show a step.
        """
        try:
            found = self._read(channel, kind, message, arrival, wall)
        except _UndatedError:
            self._undated.append((channel, kind, message, arrival, wall))
            return []
        except _UNREADABLE as error:
            cause = self._drop(channel.label, error)
            if channel.input.aid or channel.source:
                self.left_out[(channel.input.type, channel.source), cause] += 1
            return []
        if self._undated and self._clocks.can_tell:
            held, self._undated = self._undated, []
            found = [one for each in held for one in self.receive(*each)] + found
        return found

    def receive_static_tf(self, message: Any) -> None:
        try:
            self.mounts.hear(message)
        except _UNREADABLE as error:
            self._drop(STATIC_TF_TOPIC, error)

    def _drop(self, label: str, error: Exception) -> str:
        cause = (
            str(error) if isinstance(error, InputError) else f"malformed ({type(error).__name__})"
        )
        cause = re.sub(r"[^ -~]", "?", cause)
        if f"{label}: {cause}" not in self.dropped and len(self.dropped) >= _MAX_REASONS:
            cause = "other causes"
        self.dropped[f"{label}: {cause}"] += 1
        return cause

    def _read(
        self, channel: Channel, kind: str, message: Any, arrival: float, wall: float
    ) -> list[Measurement]:
        row = channel.input
        if row.aid or channel.source:
            return self._aid(channel, kind, message, arrival)
        if row is WHEELS:
            time = self._time(channel, message, arrival, self._settings.odometry.time_offset)
            odometry = self._reader.wheels(message, time)
            if isinstance(odometry, AidMeasurement):
                return self._in_filter_time(odometry, time, arrival)
            self._has_own.add(row.type)
            return self._wheels(odometry, message, arrival, wall) if odometry else []
        if row is ACCELEROMETER:
            self._accelerometer = arrival, message
            return []
        if row is IMU:
            time = self._time(channel, message, arrival, imu_offset_s(self._settings))
            return self._imu(message, time, arrival)
        if row is RANGES and self._settings.gnss.input == "ranges":
            time = self.timebase.of_ranges(mapped := self._time(channel, message, arrival), arrival)
            epoch = cloud.to_epoch(message, stamp := stamp_of(message) or mapped)
            epoch = self._receiver.differenced(epoch) if self._receiver else epoch
            return [epoch if time == stamp else restamped(epoch, time, None)]
        if self._receiver and row is BASE:
            self._receiver.base.feed(raw.to_bytes(message))
        elif self._receiver:
            return self._raw(self._receiver, message, arrival)
        return []

    def _time(self, channel: Channel, message: Any, arrival: float, offset_s: float = 0.0) -> float:
        """Its stamp on our clock. ``offset_s`` is what the user has set to be added to that."""
        if not hasattr(message, "header"):
            return arrival
        time, row = stamp_of(message), channel.input
        if not time and arrival >= 1.0:  # simulated time does begin at zero
            self.remarks[f"{channel.label} has a zero stamp; its arrival time is used"] += 1
            return arrival
        key = None if channel.source else _CLOCK_KEYS.get(row.type)
        is_slow = bool(channel.source) and row is not IMU
        shift_s = self._clocks.shift_s(
            key or (row.type, channel.source), time + offset_s, arrival, is_slow
        )
        if shift_s is None:
            raise _UndatedError
        if shift_s:
            self.remarks[
                f"{channel.label} is stamped by a clock of its own; its arrival maps that to ours"
            ] += 1
        time += shift_s
        if key:
            self._ahead_s = max(time - arrival, 0.0)
        elif time + offset_s - arrival > self._ahead_s + _MOST_AHEAD_S and (
            channel.source or not self._settings.odometry.use_imu
        ):
            raise InputError("its stamps are ahead of the clock and of the other sensors")
        return time

    def _aid(self, channel: Channel, kind: str, message: Any, arrival: float) -> list[Measurement]:
        row, source = channel.input, channel.source
        key, offset_s = (row.type, source), time_offset_s(row.measurement, source, self._settings)
        stamp = self._time(channel, message, arrival, offset_s)
        if 0.0 < stamp - self._decoded_at.get(key, -math.inf) < row.interval_s:
            return []
        if (key, kind) not in self._decoders:
            setup = Setup(self._settings, source, self.remarks, self.mounts)
            self._decoders[key, kind] = row.codecs[canonical(kind)].decoder(setup)
        if source or row is FIXES:
            self.mounts.hear_frame(sensor_frame(message), source)
        latency_s = self.latencies_s.get(key, arrival - stamp)
        self.latencies_s[key] = latency_s + _LATENCY_GAIN * (arrival - stamp - latency_s)
        one = self._decoders[key, kind](message, stamp)
        if one is None:
            self.left_out[key, "the driver has no solution"] += 1
            return []
        self._decoded_at[key] = stamp
        if offset_s or one.source != source:
            one = copied(one, time=stamp + offset_s, source=source)
        return self._in_filter_time(one, stamp, arrival)

    def _wheels(
        self, odometry: Odometry, message: Any, arrival: float, wall: float
    ) -> list[Measurement]:
        is_foreign = abs(odometry.time - arrival) > FOREIGN_S
        self._foreign = (odometry.time, arrival) if is_foreign else None
        position = message.pose.pose.position if hasattr(message, "pose") else None
        place = complex(position.x, position.y) if position else _NOWHERE
        speed = (odometry.speed or 0.0) * self._settings.odometry.speed_factor
        step_s = self._detector.see(Sample(odometry.time, arrival, wall, place, speed))
        if step_s and not self.timebase.has_just_stepped(step_s, arrival):
            self.step(step_s, odometry.time)
        if (age_s := self._clocks.lag_s(clocks.WHEELS)) > _OLD_S:
            odometry = copied(odometry, age=age_s)
        return self._corrected(odometry, odometry.time if step_s else arrival)

    def _imu(self, message: Any, time: float, arrival: float) -> list[Measurement]:
        read: list[Odometry | Imu] = []
        if self._settings.odometry.use_imu:
            read.append(self._reader.imu(message, time))
        if self._settings.imu.use:
            try:
                heard_at, forces = self._accelerometer
                forces = forces if abs(arrival - heard_at) < _FRESH_S else None
                read.append(inertial.to_imu(message, time, self.mounts, forces))
                self._has_own.add(IMU.type)
            except InputError:
                is_a_compass = message.angular_velocity_covariance[0] == inertial.ABSENT and any(
                    one.type == "compass" for one in self._settings.sources
                )
                if not (read or is_a_compass):  # a gyro of one axis may leave the others NaN
                    raise
        return [stamped for one in read for stamped in self._corrected(one, arrival)]

    def _corrected(self, one: Odometry | Imu, arrival: float) -> list[Measurement]:
        settings = self._settings
        right = (
            corrected_imu(one, settings)
            if isinstance(one, Imu)
            else corrected(one, settings.odometry)
        )
        return self._in_filter_time(right, one.time, arrival)

    def _in_filter_time(self, one: _Stamped, stamp: float, arrival: float) -> list[Measurement]:
        if self._waits and self.timebase.host_minus_utc is None:
            self._early.append(one)
            return []
        shift = self.timebase.of_stamp(stamp, arrival) - stamp
        return [_later(one, shift) if shift else one]

    def _raw(self, receiver: Receiver, message: Any, arrival: float) -> list[Measurement]:
        if self._foreign:
            arrival = self._foreign[0] + max(arrival - self._foreign[1], 0.0)
        if stamp := stamp_of(message):
            self.mounts.hear_frame(message.header.frame_id)
        # A driver's stamp is nearer to the true arrival, unless it is in the receiver's time.
        arrival = stamp if 0.0 <= arrival - stamp < 1.0 else arrival
        receiver.decoder.nmea.host_time = max(arrival, DAY_S)
        receiver.decoder.nmea.arrival, self._clocks.has_raw_gnss = arrival, True
        self._raw_since = min(self._raw_since, arrival)
        if self._is_live and arrival - self._raw_since > _PATIENCE_S:
            receiver.offer_sensors(
                self._settings, IMU.type not in self._has_own, WHEELS.type not in self._has_own
            )
        epochs = list(receiver.feed(raw.to_bytes(message)))
        if not (timed := [one for one in epochs if isinstance(one, Epoch | Fix)]):
            return [_later(one, self._lead_s) for one in epochs]
        self._lead_s = lead = self.timebase.observe(timed[-1].time, arrival)
        oldest = epochs[0].time - self._settings.filter.max_delay / 2.0
        early = [_later(one, -self.offset) for one in self._early]
        self._early.clear()
        shifted = [_later(one, lead) for one in epochs] if lead else epochs
        return [*(one for one in early if one.time > oldest), *shifted]


def _later(one: Measurement, seconds: float) -> Measurement:
    if isinstance(one, Epoch):
        own = one.own_fix and replace(one.own_fix, time=one.own_fix.time + seconds)
        return restamped(one, one.time + seconds, own)
    if isinstance(one, AidMeasurement):
        return one.changed(time=one.time + seconds)
    return replace(one, time=one.time + seconds)
