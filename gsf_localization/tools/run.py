"""Runs the filter over a recording."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gsf_localization.configuration import changed
from gsf_localization.errors import InputError, Note
from gsf_localization.estimate import Estimate
from gsf_localization.localizer import Localizer
from gsf_localization.logs.reference import read_reference
from gsf_localization.logs.source import Log
from gsf_localization.measurements import Array, Epoch, Fix, Imu, Odometry
from gsf_localization.messages.mounts import antenna_text
from gsf_localization.settings import Settings
from gsf_localization.smoother.passes import Smoother
from gsf_localization.tools.score import span_text


@dataclass(frozen=True)
class Drive:
    """The files of one recording."""

    input: Path
    nav: tuple[Path, ...] = ()
    odometry: Path | None = None
    truth: Path | None = None
    base: tuple[Path, ...] = ()
    fixes: Path | None = None
    imu: Path | None = None

    def log(self, settings: Settings, warn: Callable[[str], None]) -> Log:
        return Log(
            self.input, settings, warn, self.nav, self.odometry, self.base, self.fixes, self.imu
        )

    def reference(
        self, warn: Callable[[str], None], settings: Settings | None = None
    ) -> "Array | None":
        def first_fix() -> tuple[float, float, float]:
            first = next(iter(Run(self, settings or Settings(), lambda _: None)))
            return first.latitude, first.longitude, first.altitude

        return (
            np.array(read_reference(self.truth, warn, settings, first_fix)) if self.truth else None
        )


class Run:
    """Iterating gives the estimates, and raises InputError if the recording yields none."""

    def __init__(
        self,
        drive: Drive,
        settings: Settings,
        warn: Callable[[str], None],
        smooth: bool = False,
        on_fix: Callable[[Fix], None] | None = None,
    ) -> None:
        self._drive, self._warn, self._on_fix = drive, warn, on_fix
        self.log = drive.log(settings, warn)
        antenna = self.log.bag.inputs.mounts.antenna() if self.log.bag else {}
        self.settings = changed(settings, antenna)
        if antenna:
            warn(Note(f"{drive.input}: {antenna_text(antenna)}"))
        self.smoother = Smoother(self.settings) if smooth else None
        """It has its estimates once the run is through."""
        self._spans = {True: (math.inf, -math.inf), False: (math.inf, -math.inf)}
        self._counts = Counter[type]()

    @property
    def epochs(self) -> int:
        return self._counts[Epoch] or self._counts[Fix]

    @property
    def has_odometry(self) -> bool:
        return bool(self._counts[Odometry])

    @property
    def span(self) -> tuple[float, float]:
        """The time that has odometry; without odometry, that of GNSS."""
        wheels = self._spans[False]
        return wheels if wheels[0] <= wheels[1] else self._spans[True]

    def __iter__(self) -> Iterator[Estimate]:
        localizer, fixed = Localizer(self.settings), False
        imu = math.inf, -math.inf
        localizer.observer = self.smoother.record if self.smoother else None
        for measurement in self.log:
            is_epoch, time = isinstance(measurement, Epoch | Fix), measurement.time
            if is_epoch or isinstance(measurement, Odometry):
                first, last = self._spans[is_epoch]
                self._spans[is_epoch] = min(first, time), max(last, time)
            elif isinstance(measurement, Imu):
                imu = min(imu[0], time), max(imu[1], time)
            self._counts[type(measurement)] += 1
            if self._on_fix and isinstance(measurement, Fix):
                self._on_fix(measurement)
            for estimate in localizer.add(measurement):
                fixed = True
                yield estimate
        rest = localizer.finish()
        yield from rest
        gnss, wheels = self._spans[True], self.span
        if self.epochs and (wheels[0] > gnss[1] or wheels[1] < gnss[0]):
            raise InputError(
                f"{self._drive.odometry or self._drive.input}: the odometry ({span_text(*wheels)}) "
                f"has no time in common with GNSS ({span_text(*gnss)}); `check` finds the offset"
            )
        if self.epochs and self._counts[Imu] and (imu[0] > gnss[1] or imu[1] < gnss[0]):
            self._warn(
                f"the IMU ({span_text(*imu)}) has no time in common with GNSS ({span_text(*gnss)})"
            )
        if not (fixed or rest):
            raise InputError(f"{self._drive.input}: no position: {self.log.lack()}")
        for cause, count in localizer.dropped.items():
            self._warn(f"{count} measurements were left out: {cause}")
