"""Files of base stations."""

from collections.abc import Callable, Iterator
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import chunks_of
from gsf_localization.gnss.formats.rinex_obs import read_with_stations
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.records import RawEpoch, Record, Station
from gsf_localization.logs.formats import format_of

_SAME_INSTANT_S = 0.05
_HANDOVER_S = 35.0
"""The next station takes over once the last has been silent for this long, or has ended."""


def _records(path: Path, near: float | None, warn: Callable[[str], None]) -> Iterator[Record]:
    if format_of(path) == "rinex":
        yield from read_with_stations(path, warn)
        return
    decoder = StreamDecoder(near)
    for chunk in chunks_of(path):
        yield from decoder.feed(chunk)
    yield from decoder.feed(b"", last=True)
    if decoder.damaged:
        warn(f"{path}: {decoder.damaged} damaged frames were left out")


class _File:
    """Read up to its next epoch."""

    def __init__(self, records: Iterator[Record]) -> None:
        self._records = records
        self.station: list[Record] = []
        self.epoch: RawEpoch | None = None

    def advance(self) -> Iterator[Record]:
        """Gives the ephemerides on the way."""
        self.epoch = None
        for record in self._records:
            if isinstance(record, RawEpoch):
                self.epoch = record
                return
            if isinstance(record, Station):
                self.station = [record]
            else:
                yield record


def read_bases(
    paths: list[Path], receiver: Receiver, warn: Callable[[str], None]
) -> Iterator[Record]:
    """One station at a time, in time order, whatever the order of the files."""
    for path in paths:
        if format_of(path) not in ("rinex", "receiver"):
            raise InputError(f"{path}: a base station's file must be RINEX observations or RTCM 3")
    return _in_turn(paths, receiver, warn)


def _in_turn(
    paths: list[Path], receiver: Receiver, warn: Callable[[str], None]
) -> Iterator[Record]:
    files = [_File(_records(path, receiver.base.time, warn)) for path in paths]
    for file in files:
        yield from file.advance()
    current, last = None, 0.0
    while pending := [(file.epoch.time, at) for at, file in enumerate(files) if file.epoch]:
        time, at = min(pending)
        file, going_on = files[at], current and current.epoch
        takes_over = time > last and (not going_on or going_on.time - last > _HANDOVER_S)
        if takes_over or (file is current and time > last - _SAME_INSTANT_S):
            current, last = file, time
            yield from (*file.station, *filter(None, [file.epoch]))
        yield from file.advance()
