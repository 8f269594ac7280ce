"""What the decoders of all protocols share."""

from collections import Counter
from collections.abc import Iterator

from gsf_localization.gnss.orbits.broadcast.assembler import Assembler
from gsf_localization.gnss.records import Record


class Decoder:
    """Turns whole frames with a right checksum into records.

    A frame whose content makes no sense may raise IndexError, ValueError or struct.error.
    """

    def __init__(self, left_out: Counter[str]) -> None:
        self._left_out = left_out
        self._broadcast = Assembler()
        self._locks: dict[tuple[str, str], tuple[float, float]] = {}
        self.navigation = 0
        """Messages of a kind that gives ephemerides."""

    def decode(self, frame: bytes) -> Iterator[Record | None]:
        raise NotImplementedError

    def finish(self) -> Iterator[Record | None]:
        """What has been held back, at the end of the data."""
        yield from ()

    def _slipped(self, satellite: str, code: str, time: float, locked_s: float) -> bool:
        """Whether the carrier may have been lost since this signal's last epoch."""
        then, locked_then_s = self._locks.get((satellite, code), (time, 0.0))
        self._locks[satellite, code] = time, locked_s
        return locked_s < locked_then_s or locked_s + 0.05 < time - then or not locked_s
