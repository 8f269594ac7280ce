"""Any recording as one stream of measurements."""

import dataclasses
import heapq
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

from gsf_localization.adjustments import corrected
from gsf_localization.configuration import changed
from gsf_localization.errors import InputError, Note
from gsf_localization.files import chunks_of, fraction_read
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.gnss.formats.android import read_android
from gsf_localization.gnss.formats.rinex_obs import read_observations
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.timescale import noon_of
from gsf_localization.inputs.table import IMU, WHEELS
from gsf_localization.logs import csv_files, smartloc
from gsf_localization.logs.bag import BagLog
from gsf_localization.logs.bases import read_bases
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.imu_files import with_imu
from gsf_localization.logs.positions import read_fixes, with_headings
from gsf_localization.logs.source_files import read_source
from gsf_localization.logs.unused import notes_on
from gsf_localization.measurements import (
    Epoch,
    Fix,
    Heading,
    Imu,
    Measurement,
    Odometry,
    in_time_order,
    source_of,
)
from gsf_localization.settings import Settings
from gsf_localization.statuses import LeftOut, SourceKey

_STANDING_M = 2.0


class Log:
    """Iterating gives the measurements in time order; those of a bag, in the order of arrival."""

    def __init__(
        self,
        path: Path,
        settings: Settings,
        warn: Callable[[str], None],
        nav: Iterable[Path] = (),
        odometry: Path | None = None,
        base: Iterable[Path] = (),
        fixes: Path | None = None,
        imu: Path | None = None,
        sources: Mapping[str, Path] | None = None,
    ) -> None:
        """``sources`` has the files of some that the settings name. A bag gives the others."""
        self._sources = sources or {}
        self.path, self._settings, self._warn, self._odometry = path, settings, warn, odometry
        self.format = format_of(path)
        self.receiver = Receiver(settings.gnss, warn, nav, settings.fixes.in_stream)
        self._bases, self._fixes, self._imu = list(base), fixes, imu
        self.bag = None
        self._progress: Callable[[], float] = partial(fraction_read, path)
        others = [one.name for one in settings.sources if one.name not in self._sources]
        if self.format != "bag":
            for name in others:
                warn(Note(f"the source {name} is left out: no file is given for it"))
        else:
            wanted = odometry is None, fixes is None, imu is None
            self.bag = BagLog(path, settings, self.receiver, warn, *wanted, sources=others)
            self._progress = self.bag.progress
        rows = self.bag.rows if self.bag else []
        has_imu, has_wheels = imu or IMU in rows, odometry or WHEELS in rows
        self.receiver.offer_sensors(settings, not has_imu, not has_wheels)

    def mounts(self) -> dict[str, float]:
        """The settings that a bag's static transforms give."""
        return self.bag.inputs.mounts.found() if self.bag else {}

    def left_out_and_latencies(self) -> tuple[LeftOut, dict[SourceKey, float]]:
        """Of a bag's aiding sensors, once it has been read."""
        return (
            (self.bag.inputs.left_out, self.bag.inputs.latencies_s) if self.bag else (LeftOut(), {})
        )

    def progress(self) -> float:
        return self._progress()

    def __iter__(self) -> Iterator[Measurement]:
        if self._bases:
            self.receiver.base.read(read_bases(self._bases, self.receiver, self._warn))
        own = self._own()
        if self._fixes:
            fixes = partial(with_headings, self._fixes, self._settings, self._warn)
            own = self._merged(own, fixes, without_own_fixes=True)
        for name, path in self._sources.items():
            own = self._merged(own, partial(read_source, path, name, self._settings, self._warn))
        if self._settings.odometry.type == "none":
            own = (one for one in own if not isinstance(one, Odometry))
        elif self._odometry:
            kept = (one for one in own if not isinstance(one, Odometry) or self.bag)
            own = heapq.merge(kept, self._wheels(self._odometry), key=in_time_order)
        return with_imu(own, self._imu, self._settings, self._warn) if self._imu else own

    def _merged(
        self,
        own: Iterator[Measurement],
        read: Callable[[float | None], Iterator[Measurement]],
        without_own_fixes: bool = False,
    ) -> Iterator[Measurement]:
        """``read`` is given a time of the recording, for NMEA that has no date."""
        first = list(itertools.islice(own, 1))
        near = noon_of(self._settings.gnss.date) or (first[0].time if first else None)
        kept = (
            one
            for one in itertools.chain(first, own)
            if not (without_own_fixes and isinstance(one, Fix) and not one.source)
        )
        yield from heapq.merge(kept, read(near), key=in_time_order)

    def lack(self) -> str:
        """Why a log that has been read gave no position."""
        if self.bag and not self.bag.has_gnss:
            return self.bag.missing_gnss()
        if self.bag and not self.bag.inputs.is_raw and (lack := self.bag.lack_of_fixes()):
            return lack
        if self.format in ("rinex", "android"):
            return self.receiver.lack(is_text=True)
        if self.format == "receiver" or (self.bag and self.bag.inputs.is_raw):
            return self.receiver.lack()
        return "no epoch has four satellites whose ranges give a place on the ground"

    def _wheels(self, path: Path) -> Iterator[Odometry]:
        kind = format_of(path)
        if kind == "csv":
            settings = self._settings.odometry
            rows = csv_files.read_odometry(
                path, settings.pulse_length, self._warn, self._settings.csv.columns
            )
            return (corrected(one, settings) for one in rows)
        if kind == "bag":
            every: Iterable[Measurement] = BagLog(path, self._settings, None, self._warn)
        elif kind == "smartloc":
            every = smartloc.read_measurements(path, self._settings.odometry)
        else:
            raise InputError(f"{path}: GNSS data, where odometry is expected")
        return (one for one in every if isinstance(one, Odometry))

    def _own(self) -> Iterator[Measurement]:
        mapping = self._settings.csv.columns
        if self.bag:
            yield from self.bag
        elif self.format == "tum":
            raise InputError(f"{self.path}: a TUM trajectory can only be the reference (--truth)")
        elif self.format in ("solution", "gpx", "kml") or (
            self.format == "csv" and csv_files.kind_of(self.path, mapping, False) == "places"
        ):
            yield from read_fixes(self.path, self._settings, self._warn)
        elif self.format == "csv":
            yield from map(
                self.receiver.differenced, csv_files.read_ranges(self.path, self._warn, mapping)
            )
        elif self.format == "smartloc":
            measurements = smartloc.read_measurements(self.path, self._settings.odometry)
            self._progress = lambda: done / len(measurements)
            for done, measurement in enumerate(measurements, start=1):  # noqa: B007
                yield (
                    self.receiver.differenced(measurement)
                    if isinstance(measurement, Epoch)
                    else measurement
                )
        elif self.format == "rinex":
            yield from self.receiver.correct(read_observations(self.path, self._warn))
        elif self.format == "android":
            left_out = self.receiver.decoder.left_out
            yield from self.receiver.correct(read_android(self.path, self._warn, left_out))
        else:
            yield from self._of_receiver()
        if self.receiver.decoder.damaged:
            self._warn(f"{self.path}: {self.receiver.decoder.damaged} damaged frames were left out")
        if self.receiver.has_fixed:
            for text in self.receiver.unserved():
                self._warn(f"{self.path}: {text}")
        for text in filter(None, (self.receiver.fallback(), *self.receiver.remarks())):
            self._warn(f"{self.path}: {text}")
        problems = self.receiver.base.problems
        for problem in filter(None, problems):
            self._warn(f"{problem} ({problems[problem]} of {problems.total()} epochs)")
        if self._bases and not problems:
            self._warn("the base station is not used: it needs ranges of a known date")

    def _of_receiver(self) -> Iterator[Measurement]:
        """Its own fixes stand in for ranges only if the whole log has none."""
        scout = Receiver(dataclasses.replace(self._settings.gnss, nav_file=""), self._warn)
        first, farthest_m = None, 0.0
        for chunk in chunks_of(self.path):
            found = list(scout.feed(chunk))
            if any(isinstance(one, Epoch) for one in found) or scout.has_native_ranges:
                break
            for fix in (one for one in found if isinstance(one, Fix)):
                place = degrees_to_ecef(fix.latitude, fix.longitude, 0.0).tolist()
                first = first or place
                farthest_m = max(farthest_m, math.dist(first, place) - 3.0 * fix.sigma)
        else:
            self.receiver.sensors.is_standing = farthest_m < _STANDING_M
        self.receiver.expects_ranges = scout.has_ranges
        for chunk in chunks_of(self.path):
            yield from self.receiver.feed(chunk)
        yield from self.receiver.feed(b"", last=True)

    def notes(self) -> list[str]:
        """What a log that has been read held and did not give."""
        notes = [f"left out: {count} {cause}" for cause, count in self.receiver.left_out().items()]
        return (
            notes + self.receiver.sensor_notes() + (notes_on(self.bag.unused) if self.bag else [])
        )


def _warn(text: str) -> None:
    if not isinstance(text, Note):
        warnings.warn(text, stacklevel=2)


def read_log(
    path: "str | os.PathLike[str]",
    *,
    nav: "Iterable[str | os.PathLike[str]]" = (),
    odometry: "str | os.PathLike[str] | None" = None,
    settings: Settings | None = None,
    base: "Iterable[str | os.PathLike[str]]" = (),
    fixes: "str | os.PathLike[str] | None" = None,
    imu: "str | os.PathLike[str] | None" = None,
    headings: bool = False,
    sources: "Mapping[str, str | os.PathLike[str]] | None" = None,
) -> Iterator[Measurement]:
    """The measurements of anything that ``replay`` reads. Damage is reported by ``warnings``.

    A bag gives its fixes only if it is also named as ``fixes``, and likewise for ``imu``.
    """
    wheels, own, unit = (Path(one) if one else None for one in (odometry, fixes, imu))
    given = map(Path, nav), wheels, map(Path, base), own, unit
    settings, files = (
        settings or Settings(),
        {name: Path(one) for name, one in (sources or {}).items()},
    )
    for name in files:
        if not settings.source(name).type:
            settings = changed(settings, {f"sources.{name}.type": name})
    log = Log(Path(path), settings, _warn, *given, files)
    log.receiver.offer_sensors(settings, False, False)
    unwanted = (
        (Fix,) * bool(log.bag and not own) + (Imu,) * (not unit) + (Heading,) * (not headings)
    )
    return (one for one in log if not isinstance(one, unwanted) or source_of(one))
