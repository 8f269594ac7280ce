"""Runs the filter over a recording."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gsf_localization.configuration import changed
from gsf_localization.errors import InputError
from gsf_localization.estimate import Estimate
from gsf_localization.localizer import Localizer
from gsf_localization.logs.source import Log, read_reference
from gsf_localization.measurements import Array, Odometry
from gsf_localization.settings import Settings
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

    def log(self, settings: Settings, warn: Callable[[str], None]) -> Log:
        return Log(self.input, settings, warn, self.nav, self.odometry, self.base, self.fixes)

    def reference(self, warn: Callable[[str], None]) -> "Array | None":
        return np.array(read_reference(self.truth, warn)) if self.truth else None


class Run:
    """Iterating gives the estimates, and raises InputError if the recording yields none."""

    def __init__(self, drive: Drive, settings: Settings, warn: Callable[[str], None]) -> None:
        self._drive, self._settings, self._warn = drive, settings, warn
        self.log = drive.log(settings, warn)
        if self.log.bag:
            self._settings = changed(settings, self.log.bag.inputs.mounts.antenna())
        self._spans = {True: (math.inf, -math.inf), False: (math.inf, -math.inf)}
        self.epochs = 0

    @property
    def span(self) -> tuple[float, float]:
        """The time that has odometry; without odometry, that of GNSS."""
        wheels = self._spans[False]
        return wheels if wheels[0] <= wheels[1] else self._spans[True]

    def __iter__(self) -> Iterator[Estimate]:
        localizer, fixed = Localizer(self._settings), False
        for measurement in self.log:
            is_epoch, time = not isinstance(measurement, Odometry), measurement.time
            first, last = self._spans[is_epoch]
            self._spans[is_epoch] = min(first, time), max(last, time)
            self.epochs += is_epoch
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
        if not (fixed or rest):
            raise InputError(f"{self._drive.input}: no position: {self.log.lack()}")
        for cause, count in localizer.dropped.items():
            self._warn(f"{count} measurements were left out: {cause}")
