"""Receiver bytes in, records out."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.gnss.formats.nmea import NmeaDecoder
from gsf_localization.gnss.formats.novatel import NovatelDecoder
from gsf_localization.gnss.formats.protocol import Decoder
from gsf_localization.gnss.formats.rtcm import RtcmDecoder
from gsf_localization.gnss.formats.sbf import SbfDecoder
from gsf_localization.gnss.formats.ubx import UbxDecoder
from gsf_localization.gnss.records import ParityError, RawEpoch, Record


class StreamDecoder:
    """Decodes UBX, RTCM 3, SBF, NovAtel binary and NMEA, in any mixture."""

    def __init__(self, near: float | None = None) -> None:
        """``near`` is a GPS time within half a day of the data; RTCM 3 and NMEA may lack a date."""
        self._framer = Framer(with_sentences=True)
        self.frames: Counter[str] = Counter()
        self.left_out: Counter[str] = Counter()
        """By what they were."""
        self.rtcm = RtcmDecoder(self.left_out, near)
        self.nmea = NmeaDecoder(self.left_out, near)
        self.ubx = UbxDecoder(self.left_out)
        self.decoders: dict[str, Decoder] = {
            "ubx": self.ubx,
            "sbf": SbfDecoder(self.left_out),
            "novatel": NovatelDecoder(self.left_out),
            "rtcm3": self.rtcm,
            "nmea": self.nmea,
        }

    @property
    def damaged(self) -> int:
        return self._framer.damaged

    def feed(self, data: bytes, last: bool = False) -> Iterator[Record]:
        for protocol, frame in self._framer.feed(data, last):
            self.frames[protocol] += 1
            yield from self._records(protocol, self.decoders[protocol].decode(frame))
        if last:
            yield from self._records("rtcm3", self.rtcm.finish())
            yield from self._records("nmea", self.nmea.finish())

    def date(self, near: float) -> None:
        """From other data."""
        self.rtcm.date(near)
        self.nmea.near = near

    def _records(self, protocol: str, records: Iterator[Record | None]) -> Iterator[Record]:
        try:
            for record in records:
                if isinstance(record, RawEpoch):
                    yield replace(record, protocol=protocol)
                elif record:
                    yield record
        except ParityError:
            self.left_out[ParityError.COUNTED_AS] += 1
        except (ValueError, LookupError, ArithmeticError, struct.error):
            self.left_out[f"{protocol} frames whose content makes no sense"] += 1
