"""Every input message to measurements in the filter's time, alike for the node and for a bag."""

import math
import re
import struct
from collections import Counter, deque
from dataclasses import replace
from typing import Any

from gsf_localization.adjustments import corrected, corrected_imu, on_time
from gsf_localization.errors import InputError
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.timescale import DAY_S
from gsf_localization.measurements import Epoch, Fix, Heading, Imu, Measurement, Odometry, restamped
from gsf_localization.messages import cloud, inertial, navsat, raw
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.odometry import OdometryReader
from gsf_localization.messages.steps import Sample, StepDetector
from gsf_localization.messages.timebase import Timebase
from gsf_localization.messages.types import (
    BASE,
    CLOUD,
    FIX,
    GNSS_INPUTS,
    HEADING,
    IMU,
    STATIC_TF,
    stamp_of,
)
from gsf_localization.settings import Settings

_SOURCES = {kind: "GNSS" for topics in GNSS_INPUTS.values() for _, kind in topics}
_SOURCES |= {IMU: "IMU", FIX: "GNSS fix", BASE: "base station", STATIC_TF: "/tf_static"}
_SOURCES |= {HEADING: "GNSS heading"}
_Stamped = Odometry | Fix | Imu | Heading
FOREIGN_S = 60.0
"""Stamps this far from their arrival are on another clock, as in a bag played without /clock."""
_OPTIONAL, _MOST_AHEAD_S = ("IMU", "GNSS heading"), 0.6
"""A sensor that nobody asked for must not make the others' data seem late."""
_MAX_REASONS = 30
_NOWHERE = complex(math.nan, math.nan)


class Inputs:
    def __init__(
        self, settings: Settings, receiver: Receiver | None, is_live: bool = False
    ) -> None:
        """A recording waits for the receiver's UTC. A vehicle may have to start without it."""
        self._settings, self._receiver = settings, receiver
        self.is_raw = receiver is not None and settings.gnss.input != "ranges"
        self._waits = self.is_raw and not is_live
        self.mounts = Mounts(settings)
        self.dropped: Counter[str] = Counter()
        self.remarks: Counter[str] = Counter()
        """What was odd about messages that were used all the same."""
        self.steps: list[float] = []
        """Of the host's clock, for whoever wants to take note."""
        self.restart()

    def restart(self) -> None:
        self._reader = OdometryReader(self._settings.odometry, self.remarks, self.mounts)
        self._navsat = navsat.NavSatReader(self._settings.fixes, self.remarks)
        self.timebase, self._detector = Timebase(self._settings.gnss), StepDetector()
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
        self.steps.append(seconds)

    @property
    def stamps_went_back(self) -> bool:
        """Whether the odometry's have, and have not yet caught up."""
        return self._detector.is_behind

    def receive(
        self, kind: str, message: Any, arrival: float, wall: float = math.nan
    ) -> list[Measurement]:
        """A message that cannot be used is counted in ``dropped``.

        ``wall`` is the arrival by a steady clock, where only the stamps can show a step.
        """
        source = _SOURCES.get(kind, "odometry")
        try:
            return self._read(kind, source, message, arrival, wall)
        except (ValueError, ArithmeticError, LookupError, AttributeError, struct.error) as error:
            cause = (
                str(error)
                if isinstance(error, InputError)
                else f"malformed ({type(error).__name__})"
            )
            reason = f"{source}: {re.sub(r'[^ -~]', '?', cause)}"
            known = reason in self.dropped or len(self.dropped) < _MAX_REASONS
            self.dropped[reason if known else f"{source}: other causes"] += 1
            return []

    def _read(
        self, kind: str, source: str, message: Any, arrival: float, wall: float
    ) -> list[Measurement]:
        if source == "odometry":
            odometry = self._reader.wheels(message, self._time(source, message, arrival))
            return self._wheels(odometry, message, arrival, wall) if odometry else []
        if kind == STATIC_TF:
            self.mounts.hear(message)
        elif kind == IMU:
            return self._imu(message, self._time(source, message, arrival), arrival)
        elif kind == HEADING:
            time = self._time(source, message, arrival)
            heading = inertial.to_heading(message, time, self._settings.antenna.heading_clockwise)
            return self._stamped(heading, arrival) if heading else []
        elif kind == CLOUD:
            time = self.timebase.of_ranges(stamp := self._time(source, message, arrival), arrival)
            epoch = cloud.to_epoch(message, stamp)
            epoch = self._receiver.differenced(epoch) if self._receiver else epoch
            return [epoch if time == stamp else restamped(epoch, time, None)]
        elif kind == FIX:
            self.mounts.hear_gnss(message.header.frame_id)
            fix = self._navsat.fix(message, self._time(source, message, arrival))
            return self._stamped(fix, arrival) if fix else []
        elif self._receiver and kind == BASE:
            self._receiver.base.feed(raw.to_bytes(message))
        elif self._receiver:
            return self._raw(self._receiver, message, arrival)
        return []

    def _time(self, source: str, message: Any, arrival: float) -> float:
        if not hasattr(message, "header"):
            return arrival
        time = stamp_of(message)
        if source not in _OPTIONAL:
            self._ahead_s = max(time - arrival, 0.0)
        elif time - arrival > self._ahead_s + _MOST_AHEAD_S and not self._settings.odometry.use_imu:
            raise InputError("its stamps are ahead of the clock and of the other sensors")
        if time or arrival < 1.0:  # simulated time does begin at zero
            return time
        self.remarks[f"{source} has a zero stamp; its arrival time is used"] += 1
        return arrival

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
        return self._stamped(odometry, odometry.time if step_s else arrival)

    def _imu(self, message: Any, time: float, arrival: float) -> list[Measurement]:
        read: list[_Stamped] = []
        if self._settings.odometry.use_imu:
            read.append(self._reader.imu(message, time))
        if self._settings.imu.use:
            try:
                read.append(inertial.to_imu(message, time, self.mounts))
            except InputError:
                if not read:  # a gyro of one axis may leave the others NaN
                    raise
        return [stamped for one in read for stamped in self._stamped(one, arrival)]

    def _stamped(self, one: _Stamped, arrival: float) -> list[Measurement]:
        stamp = one.time
        if isinstance(one, Odometry):
            one = corrected(one, self._settings.odometry)
        elif isinstance(one, Imu):
            one = corrected_imu(one, self._settings.odometry)
        elif isinstance(one, Fix):
            one = on_time(one, self._settings.fixes)
        if self._waits and self.timebase.host_minus_utc is None:
            self._early.append(one)
            return []
        shift = self.timebase.of_stamp(stamp, arrival) - stamp
        return [replace(one, time=one.time + shift) if shift else one]

    def _raw(self, receiver: Receiver, message: Any, arrival: float) -> list[Measurement]:
        if self._foreign:
            arrival = self._foreign[0] + max(arrival - self._foreign[1], 0.0)
        if stamp := stamp_of(message):
            self.mounts.hear_gnss(message.header.frame_id)
        # A driver's stamp is nearer to the true arrival, unless it is in the receiver's time.
        arrival = stamp if 0.0 <= arrival - stamp < 1.0 else arrival
        receiver.decoder.nmea.host_time = max(arrival, DAY_S)
        epochs = list(receiver.feed(raw.to_bytes(message)))
        if all(isinstance(one, Heading) for one in epochs):
            return [_later(one, self._lead_s) for one in epochs]
        self._lead_s = lead = self.timebase.observe(epochs[-1].time, arrival)
        oldest = epochs[0].time - self._settings.filter.max_delay / 2.0
        early = [replace(one, time=one.time - self.offset) for one in self._early]
        self._early.clear()
        shifted = [_later(one, lead) for one in epochs] if lead else epochs
        return [*(one for one in early if one.time > oldest), *shifted]


def _later(one: Epoch | Fix | Heading, seconds: float) -> Epoch | Fix | Heading:
    if isinstance(one, Epoch):
        own = one.own_fix and replace(one.own_fix, time=one.own_fix.time + seconds)
        return restamped(one, one.time + seconds, own)
    return replace(one, time=one.time + seconds)
