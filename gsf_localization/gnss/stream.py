"""Receiver bytes in, records out.

RTKLIB trusts the counts inside a message, so it is given only messages that we need and whose
counts fit their length.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

from gsf_localization.gnss import ubx
from gsf_localization.gnss.framing import Framer, little, sbf_frame, ubx_frame
from gsf_localization.gnss.records import Ephemeris, RawEpoch, Record
from gsf_localization.gnss.rtklib import Decoder
from gsf_localization.gnss.timescale import (
    BEIDOU_FIRST_WEEK,
    DEFAULT_WEEK,
    GALILEO_FIRST_WEEK,
    WEEK_S,
    from_week,
    nearest_repeat,
)

_LAST_BEIDOU = 46
"""The end of RTKLIB's table."""
_SBF_MEASUREMENTS, _SBF_END_OF_EPOCH = 4027, 5922
_SBF_NAVIGATION = {4017, 4026, 4022, 4023, 4047, 4066, 5891, 5893, 4004, 4002, 4081, 4095}
_NOVATEL_RANGE_BYTES = {43: 44, 140: 24}
_NOVATEL_NAVIGATION = {8, 41, 723, 1122, 1331, 1696}
_RTCM_EPHEMERIDES = {1019, 1020, 1042, 1044, 1045, 1046}
_RTCM_OBSERVATIONS = {1002, 1004, 1010, 1012, *range(1071, 1138)}
_RTCM_DATES = {  # message: bit of the week, its width, first week, bit of toc, its width, its unit
    1019: (42, 10, 0, 80, 16, 16),
    1042: (42, 13, BEIDOU_FIRST_WEEK, 78, 17, 8),
    1045: (42, 12, GALILEO_FIRST_WEEK, 86, 14, 60),
    1046: (42, 12, GALILEO_FIRST_WEEK, 86, 14, 60),
}


def _bits(frame: bytes, start: int, width: int) -> int:
    head = int.from_bytes(frame[:16].ljust(16, b"\0"), "big")
    return (head >> (128 - start - width)) & ((1 << width) - 1)


class StreamDecoder:
    """Decodes UBX, RTCM 3, SBF and NovAtel binary, in any mixture."""

    def __init__(self, near: float | None = None) -> None:
        """``near`` is a GPS time within three days of the data; only RTCM 3 has use for it."""
        self._framer = Framer()
        self._decoders: dict[tuple[str, int], Decoder] = {}
        self._near, self._dated = near, False
        self._time: dict[str, float] = {}
        self._undated: deque[bytes] = deque(maxlen=2000)
        self._third_subframes: dict[bytes, bytes] = {}
        self._rover: str | None = None
        self.frames: Counter[str] = Counter()
        self.epochs_without_date = 0

    @property
    def damaged(self) -> int:
        return self._framer.damaged

    def feed(self, data: bytes, last: bool = False) -> Iterator[Record]:
        for protocol, frame in self._framer.feed(data, last):
            self.frames[protocol] += 1
            for record in getattr(self, f"_{protocol}")(frame):
                if isinstance(record, RawEpoch):
                    self._time[protocol] = record.time
                    # RTCM beside a receiver's own format is a base station's correction data.
                    if protocol != "rtcm3":
                        self._rover = protocol
                    elif self._rover:
                        continue
                yield record

    def _decode(self, protocol: str, frame: bytes, near: float, number: int = 0) -> list[Record]:
        """Each ``number`` is a decoder with a memory of its own."""
        if (protocol, number) not in self._decoders:
            self._decoders[protocol, number] = Decoder(protocol)
        return self._decoders[protocol, number].decode(frame, near)

    def _ubx(self, frame: bytes) -> Iterator[Record]:
        identity, payload = frame[2:4], frame[6:-2]
        epochs: list[Record] = []
        if identity == ubx.RAWX:
            epochs = [epoch] if (epoch := ubx.read_rawx(payload)) else []
        elif identity == ubx.RAW and len(payload) >= 8 and 0 < little(payload, 4) < 8192:
            epochs = self._decode("ubx", frame, from_week(little(payload, 4), 0.0))
        elif identity in (ubx.SFRBX, ubx.SFRB) and 16 <= len(payload) <= 80:
            self._undated.append(frame)
        times = [epoch.time for epoch in epochs if isinstance(epoch, RawEpoch)]
        near = times[0] if times else self._time.get("ubx")
        while near is not None and self._undated:
            yield from self._subframe(self._undated.popleft(), near)
        yield from epochs

    def _subframe(self, frame: bytes, near: float) -> Iterator[Record]:
        if frame[2:4] == ubx.SFRBX and frame[6] == 3 and _LAST_BEIDOU < frame[7] < 64:
            yield from self._high_beidou(frame, near)
            return
        yield from self._decode("ubx", frame, near)
        # RTKLIB assembles a GPS or QZSS ephemeris only as subframe 3 arrives. Repeating that one
        # after 1 and 2 completes it in any order; the issue numbers keep old and new apart.
        if frame[2:4] == ubx.SFRBX and frame[6] in (0, 5) and frame[8] == 0 and frame[10] == 10:
            number, satellite = (little(frame, 18, 4) >> 8) & 7, frame[6:8]
            if number == 3:
                self._third_subframes[satellite] = frame
            elif number in (1, 2) and satellite in self._third_subframes:
                yield from self._decode("ubx", self._third_subframes[satellite], near)

    def _high_beidou(self, frame: bytes, near: float) -> Iterator[Record]:
        """A second decoder takes it under a low number of the same kind of orbit."""
        prn = frame[7]
        stand_in = prn - 58 if prn >= 59 else prn - 40
        renumbered = ubx_frame(ubx.SFRBX, bytes((3, stand_in)) + frame[8:-2])
        for record in self._decode("ubx", renumbered, near, number=1):
            if isinstance(record, Ephemeris):
                yield replace(record, satellite=f"C{prn}")

    def _sbf(self, frame: bytes) -> Iterator[Record]:
        block, milliseconds, week = (
            little(frame, 4) & 0x1FFF,
            little(frame, 8, 4),
            little(frame, 12),
        )
        if milliseconds > WEEK_S * 1000 or week >= 8192:
            return
        near = from_week(week, milliseconds / 1000)
        if block in _SBF_NAVIGATION:
            yield from self._decode("sbf", frame, near)
        elif (
            block == _SBF_MEASUREMENTS and len(frame) >= 20 and frame[15] >= 20 and frame[16] >= 12
        ):
            yield from self._decode("sbf", frame, near)
            # Without this block, which users rarely log, RTKLIB holds the epoch until the next.
            yield from self._decode(
                "sbf", sbf_frame(_SBF_END_OF_EPOCH, frame[8:14] + b"\0\0"), near
            )

    def _novatel(self, frame: bytes) -> Iterator[Record]:
        message, week, milliseconds = little(frame, 4), little(frame, 14), little(frame, 16, 4)
        if message in _NOVATEL_RANGE_BYTES:
            sound = 36 + little(frame, 28, 4) * _NOVATEL_RANGE_BYTES[message] <= len(frame)
        else:
            sound = message in _NOVATEL_NAVIGATION
        if sound and week < 8192 and milliseconds <= WEEK_S * 1000:
            yield from self._decode("novatel", frame, from_week(week, milliseconds / 1000))

    def _take_date(self, message: int, frame: bytes) -> None:
        """An ephemeris names its week, which observations do not. It overrules a wrong guess."""
        week_bit, week_width, first_week, toc_bit, toc_width, unit = _RTCM_DATES[message]
        week = first_week + _bits(frame, week_bit, week_width)
        date = from_week(week, _bits(frame, toc_bit, toc_width) * unit)
        if message == 1019:
            date = nearest_repeat(date, 1024 * WEEK_S, self._near or from_week(DEFAULT_WEEK, 0.0))
        if self._near is None or abs(date - self._near) > WEEK_S / 2:
            self._near = date
            self._time.pop("rtcm3", None)
        self._dated = True

    def _rtcm3(self, frame: bytes) -> Iterator[Record]:
        message = _bits(frame, 24, 12)
        if message not in _RTCM_EPHEMERIDES and message not in _RTCM_OBSERVATIONS:
            return
        if not self._dated and message in _RTCM_DATES:
            self._take_date(message, frame)
        near = self._time.get("rtcm3", self._near)
        if near is None:
            self.epochs_without_date += message in _RTCM_OBSERVATIONS
        elif "rtcm3" in self._time or message not in (1010, 1012, 1020, *range(1081, 1088)):
            # GLONASS messages hold only a time of day, so another system has to go first.
            yield from self._decode("rtcm3", frame, near)
        elif self.frames["rtcm3"] > 200:
            yield from self._decode("rtcm3", frame, near)  # no other system is coming
