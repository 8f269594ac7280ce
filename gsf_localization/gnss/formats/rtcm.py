"""RTCM 3: ephemerides, stations, the date, and messages gathered into epochs."""

import calendar
import statistics
from collections import Counter, deque
from collections.abc import Iterator

from gsf_localization.gnss.bits import Bits, twos_complement
from gsf_localization.gnss.formats.protocol import Decoder
from gsf_localization.gnss.formats.rtcm_observations import (
    ObservationHeader,
    read_header,
    read_signals,
)
from gsf_localization.gnss.orbits.broadcast import elements
from gsf_localization.gnss.records import RawEpoch, Record, Signal, Station
from gsf_localization.gnss.timescale import (
    BEIDOU_FIRST_WEEK,
    DAY_S,
    DEFAULT_WEEK,
    GALILEO_FIRST_WEEK,
    GPS_START,
    MOSCOW_S,
    WEEK_S,
    from_week,
    nearest_repeat,
)

_ORBIT = (
    "deln:16 M0:32 cuc:{0} e:32 cus:{0} sqrtA:32 toes:{1} cic:{0} OMG0:32 cis:{0} i0:32 crc:{0}"
)
_ORBIT = f"crs:{{0}} {_ORBIT} omg:32 OMGd:24"
_GPS_CLOCK = "toc:16 f2:8 f1:16 f0:22"
_GALILEO = f"prn:6 week:12 _:10 sisa:8 idot:14 toc:14 f2:6 f1:21 f0:31 {_ORBIT.format(16, 14)}"
_EPHEMERIDES = {
    1019: (
        "G",
        f"prn:6 week:10 _:6 idot:14 iode:8 {_GPS_CLOCK} _:10 {_ORBIT.format(16, 16)} "
        "tgd0:8 health:6",
    ),
    1044: (
        "J",
        f"prn:4 {_GPS_CLOCK} _:8 {_ORBIT.format(16, 16)} idot:14 _:2 week:10 _:4 health:6 tgd0:8",
    ),
    1042: (
        "C",
        f"prn:6 week:13 _:4 idot:14 _:5 toc:17 f2:11 f1:22 f0:24 _:5 {_ORBIT.format(18, 17)} "
        "tgd0:10 tgd1:10 health:1",
    ),
    1045: ("E", f"{_GALILEO} tgd0:10 health:3"),
    1046: ("E", f"{_GALILEO} tgd0:10 tgd1:10 health:6"),
    1020: (
        "R",
        "prn:6 channel:5 _:16 health:1 _:1 tb:7 vx:24 x:27 ax:5 vy:24 y:27 ay:5 vz:24 z:27 az:5 "
        "_:1 gamn:11 _:2 ln3:1 taun:22 _:15 day:11 _:2 has_era:1 _:43 era:5 _:22 ln5:1",
    ),
}
_FIRST_WEEKS = {"C": BEIDOU_FIRST_WEEK, "E": GALILEO_FIRST_WEEK}
_PATIENCE_EPOCHS, _MAX_HELD = 100, 4000
_MAX_MESSAGES_AN_EPOCH = 100
_HANDOVER_S = 2.5
"""Another station is listened to once the last has been silent for this long."""
_KIND_LASTS_S = 15.0
_MJD_OF_1970 = 40_587
UNDATED = "RTCM messages without a date"


class _Calendar:
    """Observations give only the time of the week. Ephemerides vote on the week."""

    def __init__(self, near: float | None) -> None:
        self.near = near
        self._sure: deque[float] = deque(maxlen=9)
        self._gps: deque[float] = deque(maxlen=9)
        self._systems: Counter[str] = Counter()

    def hear_observations(self, system: str) -> None:
        self._systems[system] += 1
        self._decide()

    def hear_ephemeris(self, system: str, values: dict[str, float]) -> None:
        if system in _FIRST_WEEKS:
            self._sure.append(from_week(int(values["week"]) + _FIRST_WEEKS[system], values["toes"]))
        elif system != "R":
            self._gps.append(from_week(int(values["week"]), values["toes"]))
            if self._sure:  # which may be days old by now
                return
        elif values["has_era"] and values["era"] and values["day"]:
            new_year = calendar.timegm((1992 + 4 * int(values["era"]), 1, 1, 0, 0, 0))
            self._sure.append(
                new_year + (values["day"] - 1) * DAY_S + 900.0 * values["tb"] - MOSCOW_S
            )
        else:
            return
        self._decide()

    def hear_date(self, modified_julian_day: int, seconds: int) -> None:
        if modified_julian_day > _MJD_OF_1970 + GPS_START // DAY_S:
            self._sure.append((modified_julian_day - _MJD_OF_1970) * DAY_S + seconds % DAY_S)
            self._decide()

    def _decide(self, patient: bool = True) -> None:
        """GPS counts its weeks to 1023, so a guess waits for a system that counts further."""
        heard = max(self._systems.values(), default=0)
        may_come = heard < 3 or (
            set(self._systems) & set(_FIRST_WEEKS) and heard < _PATIENCE_EPOCHS
        )
        if self._sure:
            date = statistics.median_high(self._sure)
        elif self._gps and not (self.near is None and may_come and patient):
            era = from_week(DEFAULT_WEEK, 0.0) if self.near is None else self.near
            date = statistics.median_high(nearest_repeat(t, 1024 * WEEK_S, era) for t in self._gps)
        else:
            return
        # Where two weeks meet, a GPS ephemeris may name the one in which it was sent.
        seam = abs(date - nearest_repeat(from_week(0, 0.0), WEEK_S, date)) < DAY_S / 4
        slack_s = WEEK_S + DAY_S if seam and not self._sure else WEEK_S / 2
        if self.near is None or abs(date - self.near) > slack_s:
            self.near = date

    def guess(self) -> None:
        self._decide(patient=False)


class _Epochs:
    """Gathers messages into epochs.

    A flag should mark an epoch's last message. Where it is missing or comes early, an epoch is
    whole once it has the messages of the one before. A new time ends it in any case.
    """

    def __init__(self, left_out: Counter[str]) -> None:
        self._left_out, self._time = left_out, 0.0
        self._signals: dict[tuple[str, str], Signal] = {}
        self._messages, self._usual = Counter[int](), Counter[int]()
        self._flags: list[bool] = []
        self._trusts_flag, self._is_sent, self._station = False, False, 0

    def add(
        self, header: ObservationHeader, time: float, signals: list[Signal]
    ) -> Iterator[RawEpoch]:
        if abs(time - self._time) > 1e-4 or len(self._flags) > _MAX_MESSAGES_AN_EPOCH:
            yield from self.flush()
            self._trusts_flag = self._flags[-1:] == [False] and all(self._flags[:-1])
            self._usual, self._messages, self._flags = self._messages, Counter(), []
            self._time, self._is_sent, self._station = time, False, header.station
        self._messages[header.number] += 1
        self._flags.append(header.more_follow)
        if self._is_sent:
            self._left_out["RTCM messages that came after the end of their epoch"] += bool(signals)
            return
        self._signals |= {(one.satellite, one.code): one for one in signals}
        has_the_usual = bool(self._usual) and not self._usual - self._messages
        if not header.more_follow if self._trusts_flag else has_the_usual:
            yield from self.flush()

    def flush(self) -> Iterator[RawEpoch]:
        signals, self._signals, self._is_sent = list(self._signals.values()), {}, True
        if signals:
            yield RawEpoch(self._time, signals, station=self._station)


class RtcmDecoder(Decoder):
    def __init__(self, left_out: Counter[str], near: float | None = None) -> None:
        """``near`` is a GPS time within half a day of the data, if one is known."""
        super().__init__(left_out)
        self._calendar, self._epochs = _Calendar(near), _Epochs(left_out)
        self._channels: dict[int, float] = {}
        self._station = -1, 0.0
        self._kinds: dict[str, tuple[int, float]] = {}
        """By constellation: the rank of the message in use, and when that last came."""
        self._antenna = -1, ""
        self.held: deque[bytes] = deque()
        """Frames that wait for a date."""

    def decode(self, frame: bytes) -> Iterator[Record | None]:
        if len(frame) < 8:  # an empty frame keeps a connection alive
            return
        bits = Bits.of(frame[3:-3])
        number = bits.unsigned(12)
        if number in (1005, 1006):
            fields = bits.fields("number:12 _:10 x:38 _:2 y:38 _:2 z:38")
            x, y, z = (1e-4 * twos_complement(*fields[axis]) for axis in "xyz")
            station, height_m = fields["number"][0], 1e-4 * bits.unsigned(16 * (number - 1005))
            yield Station(
                station, (x, y, z), height_m, self._antenna[1] * (self._antenna[0] == station)
            )
            return
        if number in (1007, 1008, 1033):
            self._antenna = bits.unsigned(12), frame[7 : 7 + frame[6]].decode("ascii", "replace")
            return
        if number == 1013:
            bits.unsigned(12)
            self._calendar.hear_date(bits.unsigned(16), bits.unsigned(17))
            return
        if number in _EPHEMERIDES:
            system, layout = _EPHEMERIDES[number]
            self.navigation += 1
            self._calendar.hear_ephemeris(system, elements.in_si_units(system, bits.fields(layout)))
        elif header := read_header(number, bits):
            if self._calendar.near is None:
                self._calendar.hear_observations(header.system)
        else:
            return
        self.held.append(frame)
        if len(self.held) > _MAX_HELD:
            self.held.popleft()
            self._left_out[UNDATED] += 1
        yield from self._release()

    def date(self, near: float) -> None:
        """A GPS time within half a day of the data, which another receiver has told."""
        self._calendar.near = near

    def finish(self) -> Iterator[Record | None]:
        if self._calendar.near is None:
            self._calendar.guess()
        yield from self._release()
        yield from self._epochs.flush()

    def _release(self) -> Iterator[Record | None]:
        while self.held and self._calendar.near is not None:
            bits = Bits.of(self.held.popleft()[3:-3])
            number = bits.unsigned(12)
            if header := read_header(number, bits):
                yield from self._observations(header, bits, self._calendar.near)
            else:
                yield self._ephemeris(number, bits, self._calendar.near)

    def _ephemeris(self, number: int, bits: Bits, near: float) -> Record:
        system, layout = _EPHEMERIDES[number]
        fields = bits.fields(layout)
        prn = fields["prn"][0]
        if system == "R":
            self._channels[prn] = channel = fields["channel"][0] - 7
            # Some stations set string 3's ln for sound satellites. Where string 5 is given, its
            # copy of the flag is the later one.
            ln = fields["ln5"][0] or (fields["ln3"][0] and not fields["has_era"][0])
            fields["health"] = fields["health"][0] or ln, 1
            return elements.glonass_of_bits(f"R{prn:02d}", fields, channel, near)
        values = elements.in_si_units(system, fields) | {"fnav": number == 1045}
        near = elements.week_near(
            values["week"] + _FIRST_WEEKS.get(system, 0), values["toes"], near
        )
        return elements.kepler(f"{system}{prn:02d}", values, near)

    def _signals(self, header: ObservationHeader, bits: Bits, time: float) -> list[Signal]:
        """Of one kind of message only, since kinds differ in their lock times and whole cycles."""
        read, signals = read_signals(header, bits, self._channels), []
        rank, heard_at = self._kinds.get(header.system, (header.rank, time))
        if header.rank < rank and abs(time - heard_at) < _KIND_LASTS_S:
            return []
        self._kinds[header.system] = header.rank, time
        for signal, lock_s in read:
            slipped = (
                self._slipped(signal.satellite, signal.code, time, lock_s) or header.rank != rank
            )
            signals.append(signal._replace(slipped=True) if slipped else signal)
        return signals

    def _observations(
        self, header: ObservationHeader, bits: Bits, near: float
    ) -> Iterator[RawEpoch]:
        self._calendar.near = time = header.time(near)
        station, heard_at = self._station
        if header.station != station and abs(time - heard_at) < _HANDOVER_S:
            self._left_out["RTCM messages of a second station"] += 1
            return
        self._station = header.station, time
        signals = []
        if header.is_readable:
            signals = self._signals(header, bits, time)
        else:
            cure = "which lack part of the range: send MSM4 to MSM7"
            self._left_out[f"RTCM {header.number} messages, {cure}"] += 1
        yield from self._epochs.add(header, time, signals)
