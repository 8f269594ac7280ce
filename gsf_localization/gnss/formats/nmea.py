"""The receiver's own fix from NMEA: GGA or GNS, dated by RMC or ZDA, with the sigma of GST.

Also the heading of HDT and THS, and the sentences of ``makers``.
"""

import calendar
import math
import re
from collections import Counter, deque
from collections.abc import Iterator
from functools import reduce
from operator import xor

from gsf_localization.gnss.formats import makers
from gsf_localization.gnss.formats.makers import seconds_of_day
from gsf_localization.gnss.formats.protocol import Decoder
from gsf_localization.gnss.records import Bearing, Pvt, Record
from gsf_localization.gnss.timescale import DAY_S, nearest_repeat, utc_to_gps

UNDATED = "NMEA fixes without a date: add RMC or ZDA, or give --date"
NO_GEOID = (
    "the NMEA fixes give no geoid separation, so heights may be above sea level and not the "
    "ellipsoid, which differs by up to 100 m"
)
NO_HEIGHT = "the NMEA fixes have no height: switch GGA on"
_PER_HDOP_M, _RTK_M = 1.5, 0.03
_RTK_QUALITY, _GUESSED_QUALITIES, _CORRECTED_QUALITIES = 4, (0, 6, 7), (2, 4, 5)
_QUALITIES = {b"R": 4, b"F": 5, b"D": 2, b"P": 1, b"A": 1, b"S": 8}
"""GGA's, by the mode letters of GNS and RMC. The best come first."""
_DATELESS_S = 2.5
_SIGMA_LASTS_S = 2.0
_MAX_HELD, _MAX_NAMES, _NEXT_SHARE = 200, 100, 0.6
_TIMED = b"GGA", b"GNS", b"RMC", b"GST", b"ZDA"
_OF_GNSS = re.compile(rb"G[A-Z]|BD|IN")


def _degrees(value: bytes, side: bytes) -> float:
    degrees = float(value) // 100 + float(value) % 100 / 60
    return -degrees if side in (b"S", b"W") else degrees


def _quality(modes: bytes) -> int:
    return next((number for letter, number in _QUALITIES.items() if letter in modes), 0)


def gga(utc: float, latitude: float, longitude: float, height_m: float) -> bytes:
    """What a caster needs to know to choose a station, or to make one up."""
    hours, seconds = divmod(int(utc) % DAY_S, 3600)
    cells = [f"{hours:02d}{seconds // 60:02d}{seconds % 60:02d}.00"]
    for angle, width, sides in ((latitude, 2, "NS"), (longitude, 3, "EW")):
        degrees, minutes = divmod(round(abs(angle) * 60e4), 600_000)
        cells += [f"{degrees:0{width}d}{minutes / 1e4:07.4f}", sides[angle < 0.0]]
    body = f"GPGGA,{','.join(cells)},1,12,1.0,{height_m:.1f},M,0.0,M,,".encode()
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))


class NmeaDecoder(Decoder):
    def __init__(self, left_out: Counter[str], near: float | None) -> None:
        super().__init__(left_out)
        self.near = near
        self._held: deque[Pvt] = deque()
        """Their times are of the day."""
        self._sigma = -math.inf, 0.0
        self._sentences: Counter[bytes] = Counter()
        self.host_time: float | None = None
        """Gives the date, once the receiver has shown that it sends none."""
        self.remarks: set[str] = set()
        self.names: Counter[str] = Counter()
        """Of the sentences that have come."""
        self.arrival = math.nan
        """Of the bytes that are being fed, if they have one."""
        self._epoch = math.nan, math.nan, math.nan
        """The last time of day in a sentence, the interval before it, and its arrival."""
        self._heading_leads: bool | None = None

    def decode(self, frame: bytes) -> Iterator[Record | None]:
        cells = frame.split(b",")
        name, is_standard = cells[0], len(cells[0]) == 5 and not frame.startswith(b"P")
        kind = name[2:] if is_standard else name
        if len(self.names) < _MAX_NAMES or name.decode() in self.names:
            self.names[name.decode()] += 1
            self._sentences[kind] += 1
        if kind in _TIMED and cells[1]:
            self._hear_time(seconds_of_day(cells[1]))
        if name in makers.POSITION_LOGS + makers.HEADING_LOGS:
            yield makers.of_log(frame.decode())
        elif name == b"KSXT" and not self._sentences[b"GGA"]:
            self.remarks.add(NO_GEOID)
            yield from makers.of_ksxt(cells)
        elif name == b"KSXT":
            yield from (one for one in makers.of_ksxt(cells) if isinstance(one, Bearing))
        elif kind == b"GGA" or (
            kind in (b"GNS", b"PAOGI", b"PANDA") and not self._sentences[b"GGA"]
        ):
            fix = self._gns(cells) if kind == b"GNS" else self._gga(cells)
            if math.isnan(fix.time):
                yield fix
            else:
                self._held.append(fix)
                if self.near is None:  # its place already tells whose RTCM this is
                    yield fix._replace(time=math.nan)
        elif kind == b"GST" and cells[6] and cells[7]:
            self._sigma = seconds_of_day(cells[1]), max(float(cells[6]), float(cells[7]))
        elif kind in (b"HDT", b"THS") and cells[1]:
            if not _OF_GNSS.match(name):
                self._left_out[
                    f"{name.decode()} headings, which may be a compass's: let them begin with GP"
                ] += 1
            elif kind == b"HDT" or cells[2][:1] in (b"A", b"D"):
                yield self._heading(float(cells[1]))
        elif kind == b"ZDA" and all(cells[1:5]):
            self._date(int(cells[2]), int(cells[3]), int(cells[4]), seconds_of_day(cells[1]))
        elif kind == b"RMC" and cells[2] == b"A":
            day, month, year = (int(cells[9][at : at + 2]) for at in (0, 2, 4))
            self._date(day, month, 1980 + (year + 20) % 100, seconds_of_day(cells[1]))
            if self._sentences[kind] > 1 and not self._sentences[b"GGA"] + self._sentences[b"GNS"]:
                quality = _quality(b"".join(cells[12:13]) or b"A")
                self._held += [self._fix([cells[1], *cells[3:7]], quality)] * bool(quality)
        if self.near is None and self._held:
            waited_s = (self._held[-1].time - self._held[0].time) % DAY_S
            self.near = self.host_time if waited_s > _DATELESS_S else None
        while self._held and (self.near is not None or len(self._held) > _MAX_HELD):
            yield self._dated(self._held.popleft())
        yield makers.heading_of(cells)

    def _hear_time(self, of_day: float) -> None:
        self._heading_leads = bool(self._heading_leads)
        if of_day != self._epoch[0]:
            self._epoch = of_day, of_day - self._epoch[0], self.arrival

    def _heading(self, degrees: float) -> Bearing | None:
        """It has no time. It is the first sentence of the next epoch if it arrives well after the
        last epoch's; or in a file, if the file begins with it."""
        of_day, interval_s, arrival = self._epoch
        self._heading_leads = self._heading_leads is not False
        beyond_s = self.arrival - arrival - _NEXT_SHARE * interval_s
        leads = self._heading_leads if math.isnan(beyond_s) else beyond_s > 0.0
        if math.isnan(of_day) or not leads:
            return Bearing(degrees, of_day=of_day)
        return (
            Bearing(degrees, of_day=of_day + interval_s) if 0.0 < interval_s < _DATELESS_S else None
        )

    @property
    def is_waiting(self) -> bool:
        return bool(self._held)

    def finish(self) -> Iterator[Record | None]:
        while self._held:
            yield self._dated(self._held.popleft())

    def _gga(self, cells: list[bytes]) -> Pvt:
        """AgOpenGPS's sentences begin alike, and have no geoid."""
        geoid = b"" if cells[0].startswith(b"P") else cells[11]
        return self._fix(cells[1:6], int(cells[6] or 0), cells[8], cells[9], geoid)

    def _gns(self, cells: list[bytes]) -> Pvt:
        """A further sentence for each constellation may follow, without the place."""
        return self._fix(cells[1:6], _quality(cells[6]) * bool(cells[2]), *cells[8:11])

    def _fix(
        self,
        cells: list[bytes],
        quality: int,
        hdop: bytes = b"",
        height: bytes = b"",
        geoid: bytes = b"",
    ) -> Pvt:
        time, north, side, east, way = cells
        if quality in _GUESSED_QUALITIES:
            return Pvt()
        is_rtk, (then, sigma_m) = quality == _RTK_QUALITY, self._sigma
        if not abs(seconds_of_day(time) - then) <= _SIGMA_LASTS_S:
            sigma_m = _RTK_M if is_rtk else _PER_HDOP_M * float(hdop or 0)
        if not (height and geoid):
            self.remarks.add(NO_GEOID if height else NO_HEIGHT)
        place = (
            _degrees(north, side),
            _degrees(east, way),
            float(height or "nan") + float(geoid or 0),
        )
        return Pvt(*place, sigma_m, seconds_of_day(time), is_rtk, quality in _CORRECTED_QUALITIES)

    def _date(self, day: int, month: int, year: int, seconds: float) -> None:
        self.near = calendar.timegm((year, month, day, 0, 0, 0)) + seconds

    def _dated(self, fix: Pvt) -> Pvt:
        if self.near is None:
            self._left_out[UNDATED] += 1
            return fix._replace(time=math.nan)
        self.near = nearest_repeat(fix.time, DAY_S, self.near)
        return fix._replace(time=utc_to_gps(self.near))
