"""Every input message to measurements in GNSS time, the same way for the node and for a bag."""

import re
import struct
from collections import Counter, deque
from dataclasses import replace
from typing import Any

from gsf_localization.errors import InputError
from gsf_localization.gnss.clock import ClockOffset
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.measurements import Fix, Measurement, Odometry, corrected
from gsf_localization.messages import cloud, fixes, raw
from gsf_localization.messages.odometry import OdometryReader
from gsf_localization.messages.types import BASE, CLOUD, FIX, GNSS_INPUTS, IMU, stamp_of
from gsf_localization.settings import Settings

_GNSS_TYPES = {kind for topics in GNSS_INPUTS.values() for _, kind in topics}
_SOURCES = {IMU: "IMU", FIX: "GNSS fix", BASE: "base station"}
FOREIGN_S = 60.0
"""Stamps this far from their arrival are on another clock, as in a bag played without /clock."""
_MAX_REASONS = 30


class Inputs:
    def __init__(self, settings: Settings, receiver: Receiver | None) -> None:
        self._settings, self._receiver = settings, receiver
        self.is_raw = receiver is not None and settings.gnss.input != "ranges"
        self.dropped: Counter[str] = Counter()
        self.remarks: Counter[str] = Counter()
        """What was odd about messages that were used all the same."""
        self.restart()

    def restart(self) -> None:
        self._reader = OdometryReader(self._settings.odometry, self.remarks)
        self._clock = ClockOffset(self._settings.gnss)
        self._early: deque[Odometry | Fix] = deque(maxlen=20)
        self._foreign: tuple[float, float] | None = None
        """Stamp and arrival of the last odometry, if they are on different clocks."""
        if self._receiver:
            self._receiver.restart()

    @property
    def offset(self) -> float:
        """The stamps' time minus GNSS time."""
        return self._clock.seconds or 0.0

    def receive(self, kind: str, message: Any, arrival: float) -> list[Measurement]:
        """A message that cannot be used is counted in ``dropped``."""
        source = "GNSS" if kind in _GNSS_TYPES else _SOURCES.get(kind, "odometry")
        try:
            if kind == BASE:
                if self._receiver:
                    self._receiver.reference.feed(raw.to_bytes(message))
                return []
            if source == "GNSS" and kind != CLOUD:
                return self._raw(message, arrival)
            time = self._time(source, message, arrival)
            if kind == CLOUD:
                epoch = cloud.to_epoch(message, time)
                return [self._receiver.differenced(epoch) if self._receiver else epoch]
            if kind == FIX:
                fix = fixes.to_fix(message, time)
                return self._stamped(fix) if fix else []
            read = self._reader.imu if kind == IMU else self._reader.wheels
            return self._odometry(read(message, time), arrival)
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

    def _time(self, source: str, message: Any, arrival: float) -> float:
        if not hasattr(message, "header"):
            return arrival
        time = stamp_of(message)
        if time or arrival < 1.0:  # simulated time does begin at zero
            return time
        self.remarks[f"{source} has a zero stamp; its arrival time is used"] += 1
        return arrival

    def _odometry(self, odometry: Odometry | None, arrival: float) -> list[Measurement]:
        if odometry is None:
            return []
        self._foreign = (
            (odometry.time, arrival) if abs(odometry.time - arrival) > FOREIGN_S else None
        )
        return self._stamped(corrected(odometry, self._settings.odometry))

    def _stamped(self, one: Odometry | Fix) -> list[Measurement]:
        if self.is_raw and self._clock.seconds is None:
            self._early.append(one)
            return []
        return [replace(one, time=one.time - self.offset) if self.offset else one]

    def _raw(self, message: Any, arrival: float) -> list[Measurement]:
        if self._receiver is None:
            return []
        if self._foreign:
            arrival = self._foreign[0] + max(arrival - self._foreign[1], 0.0)
        stamp = stamp_of(message)
        # A driver's stamp is nearer to the true arrival, unless it is in the receiver's time.
        arrival = stamp if 0.0 <= arrival - stamp < 1.0 else arrival
        epochs = list(self._receiver.feed(raw.to_bytes(message)))
        if not epochs:
            return []
        self._clock.observe(epochs[-1].time, arrival)
        oldest = epochs[0].time - self._settings.filter.max_delay / 2.0
        early = [replace(one, time=one.time - self.offset) for one in self._early]
        self._early.clear()
        return [*(one for one in early if one.time > oldest), *epochs]
