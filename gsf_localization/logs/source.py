"""Any recording as one stream of measurements."""

import heapq
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import fraction_read, open_bytes
from gsf_localization.gnss.android import read_android
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.rinex_obs import read_observations
from gsf_localization.logs import csv_files, smartloc
from gsf_localization.logs.bag import BagLog
from gsf_localization.logs.formats import format_of
from gsf_localization.measurements import Epoch, Measurement, Odometry, corrected, in_time_order
from gsf_localization.settings import Settings

_CHUNK_BYTES = 1 << 14


class Log:
    """Iterating gives the measurements in time order; those of a bag, in the order of arrival."""

    def __init__(
        self,
        path: Path,
        settings: Settings,
        warn: Callable[[str], None],
        nav: Iterable[Path] = (),
        odometry: Path | None = None,
    ) -> None:
        self.path, self._settings, self._warn, self._odometry = path, settings, warn, odometry
        self.format = format_of(path)
        self.receiver = Receiver(settings.gnss, warn, nav)
        self.bag = None
        self.progress: Callable[[], float] = partial(fraction_read, path)
        if self.format == "bag":
            self.bag = BagLog(path, settings, self.receiver, warn, with_odometry=odometry is None)
            self.progress = self.bag.progress

    def __iter__(self) -> Iterator[Measurement]:
        own = self._own()
        if self._settings.odometry.type == "none":
            return (one for one in own if isinstance(one, Epoch))
        if self._odometry is None:
            return own
        kept = (one for one in own if isinstance(one, Epoch) or self.bag)
        return heapq.merge(kept, self._wheels(self._odometry), key=in_time_order)

    def lack(self) -> str:
        """Why a log that has been read gave no position."""
        if self.bag and not self.bag.has_gnss:
            return self.bag.missing_gnss()
        if self.format in ("rinex", "android"):
            return self.receiver.lack(is_text=True)
        if self.format == "receiver" or (self.bag and self.bag.inputs.is_raw):
            return self.receiver.lack()
        return "no epoch has four satellites whose ranges give a place on the ground"

    def _wheels(self, path: Path) -> Iterator[Odometry]:
        kind = format_of(path)
        if kind == "csv":
            settings = self._settings.odometry
            rows = csv_files.read_odometry(path, settings.pulse_length, self._warn)
            return (corrected(one, settings) for one in rows)
        if kind == "bag":
            every: Iterable[Measurement] = BagLog(path, self._settings, None, self._warn)
        elif kind == "smartloc":
            every = smartloc.read_measurements(path, self._settings.odometry)
        else:
            raise InputError(f"{path}: GNSS data, where odometry is expected")
        return (one for one in every if isinstance(one, Odometry))

    def _own(self) -> Iterator[Measurement]:
        if self.bag:
            yield from self.bag
        elif self.format == "csv":
            yield from csv_files.read_ranges(self.path, self._warn)
        elif self.format == "smartloc":
            measurements = smartloc.read_measurements(self.path, self._settings.odometry)
            self.progress = lambda: done / len(measurements)
            for done, measurement in enumerate(measurements, start=1):  # noqa: B007
                yield measurement
        elif self.format == "rinex":
            yield from self.receiver.correct(read_observations(self.path, self._warn))
        elif self.format == "android":
            left_out = self.receiver.decoder.left_out
            yield from self.receiver.correct(read_android(self.path, self._warn, left_out))
        else:
            with open_bytes(self.path) as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    yield from self.receiver.feed(chunk)
            yield from self.receiver.feed(b"", last=True)
        if self.receiver.decoder.damaged:
            self._warn(f"{self.path}: {self.receiver.decoder.damaged} damaged frames were left out")
        if self.receiver.has_fixed:
            for text in self.receiver.unserved():
                self._warn(f"{self.path}: {text}")

    def notes(self) -> list[str]:
        """What a log that has been read held and did not give."""
        return [f"left out: {count} {cause}" for cause, count in self.receiver.left_out().items()]


def read_reference(path: Path, warn: Callable[[str], None]) -> list[tuple[float, ...]]:
    """Time, latitude, longitude and altitude, from a truth file or smartLoc text."""
    kind = format_of(path)
    if kind not in ("csv", "smartloc"):
        raise InputError(f"{path}: a reference track must be CSV or smartLoc text")
    return (
        smartloc.read_places(path)
        if kind == "smartloc"
        else list(csv_files.read_places(path, warn))
    )


def read_log(
    path: "str | os.PathLike[str]",
    *,
    nav: "Iterable[str | os.PathLike[str]]" = (),
    odometry: "str | os.PathLike[str] | None" = None,
    settings: Settings | None = None,
) -> Iterator[Measurement]:
    """The measurements of anything that ``replay`` reads. Damage is reported by ``warnings``."""
    wheels = Path(odometry) if odometry else None
    return iter(Log(Path(path), settings or Settings(), warnings.warn, map(Path, nav), wheels))
