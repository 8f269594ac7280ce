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
from gsf_localization.estimator import Estimator
from gsf_localization.localizer import Localizer
from gsf_localization.logs.reference import read_reference
from gsf_localization.logs.source import Log
from gsf_localization.measurements import (
    Array,
    Epoch,
    Fix,
    Hint,
    Imu,
    Measurement,
    Odometry,
    source_of,
)
from gsf_localization.messages.mounts import mount_texts
from gsf_localization.settings import Settings
from gsf_localization.smoother.passes import Smoother
from gsf_localization.source_measurements import FramePose, Motion
from gsf_localization.statuses import with_left_out
from gsf_localization.tools.local_export import LocalExport
from gsf_localization.tools.score import span_text
from gsf_localization.tools.source_summary import SourceSummary, SourceTally

_NO_SPAN = math.inf, -math.inf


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
    sources: tuple[tuple[str, str, Path], ...] = ()
    """Name, type and file."""

    @property
    def source_settings(self) -> dict[str, str]:
        return {f"sources.{name}.type": kind for name, kind, _ in self.sources}

    def log(self, settings: Settings, warn: Callable[[str], None]) -> Log:
        files = {name: path for name, _, path in self.sources}
        given = self.nav, self.odometry, self.base, self.fixes, self.imu, files
        return Log(self.input, changed(settings, self.source_settings), warn, *given)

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
        mounts = self.log.mounts()
        self.settings = changed(settings, drive.source_settings | mounts)
        for text in mount_texts(mounts):
            warn(Note(f"{drive.input}: {text}"))
        self.sources: list[SourceSummary] = []
        """Once the run is through."""
        self.observer: Callable[[Estimator, Measurement | Hint], None] | None = None
        """As that of the ``Localizer``, where there is no smoother."""
        self.local: LocalExport | None = None
        self.smoother = Smoother(self.settings) if smooth else None
        """It has its estimates once the run is through."""
        self._spans: dict[type | str, tuple[float, float]] = {}
        """By class, or by source. The vehicle's own ranges and fixes have an empty name."""
        self._counts, self._receivers = Counter[type](), Counter[str]()

    @property
    def epochs(self) -> int:
        return self._counts[Epoch] or max(self._receivers.values(), default=0)

    @property
    def has_odometry(self) -> bool:
        return bool(self._counts[Odometry] or self._counts[Motion])

    @property
    def _gnss_span(self) -> tuple[float, float]:
        return self._spans.get("") or self._spans.get(next(iter(self._receivers), ""), _NO_SPAN)

    @property
    def span(self) -> tuple[float, float]:
        """The time that has odometry; without odometry, that of GNSS."""
        return self._spans.get(Odometry) or self._gnss_span

    def _note(self, measurement: Measurement) -> None:
        kind, time = type(measurement), measurement.time
        name = source_of(measurement) or ("" if isinstance(measurement, (Epoch, Fix)) else kind)
        first, last = self._spans.get(name, _NO_SPAN)
        self._spans[name] = first if first < time else time, last if last > time else time
        self._counts[kind] += 1
        if isinstance(measurement, Fix):
            self._receivers[measurement.source] += 1
            if self._on_fix:
                self._on_fix(measurement)

    def __iter__(self) -> Iterator[Estimate]:
        localizer, tally, fixed = Localizer(self.settings), SourceTally(), False
        localizer.observer = self.smoother.record if self.smoother else self.observer
        localizer.on_status = tally.add
        if local := self.local:
            other = localizer.observer

            def observe(estimator: Estimator, measurement: Measurement | Hint) -> None:
                local.observe(estimator, measurement)
                if other:
                    other(estimator, measurement)

            localizer.keep_local_path()
            localizer.observer = observe
        for measurement in self.log:
            self._note(measurement)
            for estimate in localizer.add(measurement):
                fixed = True
                yield estimate
        rest = localizer.finish()
        yield from rest
        left_out, latencies_s = self.log.left_out_and_latencies()
        self.sources = tally.summaries(with_left_out(localizer.statuses(), left_out), latencies_s)
        gnss = self._gnss_span
        for name, span in self._spans.items() if self.epochs else ():
            if span[0] <= gnss[1] and span[1] >= gnss[0]:
                continue
            text = f"({span_text(*span)}) has no time in common with GNSS ({span_text(*gnss)})"
            if name is Odometry:
                path = self._drive.odometry or self._drive.input
                raise InputError(f"{path}: the odometry {text}; `check` finds the offset")
            if name is Imu or isinstance(name, str):
                self._warn(f"the IMU {text}" if name is Imu else f"the source {name} {text}")
        if not (fixed or rest) and self.local and self.has_odometry:
            self._warn(f"{self._drive.input}: only local odometry: {self.log.lack()}")
        elif not (fixed or rest):
            poses = "; poses alone need map.source and a datum" * bool(self._counts[FramePose])
            raise InputError(f"{self._drive.input}: no position: {self.log.lack()}{poses}")
        for cause, count in localizer.dropped.items():
            self._warn(f"{count} measurements were left out: {cause}")
        for remark, count in localizer.remarks.items():
            self._warn(Note(f"{count} times: {remark}"))
