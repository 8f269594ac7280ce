"""The stream of whichever base station is heard, and what is wrong with it."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gsf_localization.geodesy import ecef_to_geodetic
from gsf_localization.gnss.corrections.antennas import Antennas
from gsf_localization.gnss.corrections.base_station import FARTHEST_M, OLDEST_S, BaseStation
from gsf_localization.gnss.corrections.corrector import Corrector
from gsf_localization.gnss.corrections.rtcm_owner import is_same_receiver
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.records import Ephemeris, Ionosphere, RawEpoch, Record, Station
from gsf_localization.gnss.timescale import utc_to_gps
from gsf_localization.measurements import Array, Epoch
from gsf_localization.settings import GnssSettings
from gsf_localization.single_point import least_squares_fix

_SAME_INSTANT_S = 0.05
_LATE_S = 45.0
"""Many stations send every 30 s."""
_MAX_WAITING = 64
_PATIENCE_S = 60.0
"""For the position of a station that has taken over. Most send theirs every 10 to 30 s."""
_OF_THE_ROVER = "RTCM epochs that are the receiver's own measurements again"


class BaseStream:
    """Takes a base's records as they come, and uses each once the rover has reached its time."""

    def __init__(self, settings: GnssSettings, store: EphemerisStore, antennas: Antennas) -> None:
        self._settings = replace(settings, elevation_mask=min(settings.elevation_mask, 5.0))
        self._store, self.left_out = store, Counter[str]()
        self.decoder = StreamDecoder()
        self._stations: dict[int, Station] = {}
        self._waiting: list[tuple[RawEpoch, Station | None]] = []
        """Each with the station that had last been stated when it came."""
        self._antennas, self._rover = antennas, deque[RawEpoch](maxlen=12)
        self._is_apart = False
        """Whether the base has a stream of its own."""
        self._outdated: tuple[Station, float] | None = None
        """A statement that the measurements have ceased to fit, and since when."""
        self._misplaced_m, self._protocol = 0.0, ("", -math.inf)
        self.bands: dict[str, set[str]] = {}
        """By constellation, those that it has."""
        self._file: Iterator[Record] | None = None
        self._is_expected = False
        self._in_use: tuple[Station, Corrector, BaseStation] | None = None
        self.ephemerides: dict[str, Ephemeris] = {}
        """The ephemerides that the corrections belong to, which the rover must use too."""
        self.time: float | None = None
        """The rover's."""
        self.problems: Counter[str] = Counter()
        """For how many epochs each has held."""
        self.heard = 0
        self.problem = ""
        """Why the last epoch had no corrections, or only old ones, though a base has been heard."""

    def feed(self, data: bytes) -> None:
        for record in self.decoder.feed(data):
            if not self._is_apart and isinstance(record, Station | RawEpoch):
                self._is_apart, self._stations, self._waiting = True, {}, []
            self._hear(record)

    def read(self, records: Iterable[Record]) -> None:
        """A recording, which is read only as far as the rover has come."""
        self._file, self._is_expected, self._is_apart = iter(records), True, True

    def hear(self, record: Station | RawEpoch) -> None:
        """From among the rover's bytes. Beside a base's own stream, those are the rover's."""
        if not self._is_apart:
            self._hear(record)

    def _hear(self, record: Record) -> None:
        if isinstance(record, Ephemeris | Ionosphere):
            self._store.add(record)
        elif isinstance(record, Station):
            self._stations[record.number] = record
        elif isinstance(record, RawEpoch):
            self.heard += 1
            self._waiting = [
                *self._waiting[-_MAX_WAITING:],
                (record, self._stations.get(record.station)),
            ]

    def has_news(self, time: float) -> bool:
        """Whether catching up to this time may change the corrections."""
        if not self._waiting:
            return self._file is not None
        return any(raw.time <= time + _SAME_INSTANT_S for raw, _ in self._waiting)

    def catch_up(self, time: float, rover: RawEpoch | None = None) -> None:
        """To this GPS time of the rover's."""
        self._rover.extend([rover] if rover and not self._is_apart else ())
        self.time = time
        self.decoder.date(time)
        until = time + _SAME_INSTANT_S
        while True:
            for raw, station in self._waiting:
                if time - OLDEST_S < raw.time <= until:
                    self._use(raw, station or self._stations.get(raw.station))
            self._waiting = [one for one in self._waiting if one[0].time > until]
            if self._waiting or self._file is None:
                break
            if record := next(self._file, None):
                self._hear(record)
            else:
                self._file = None
        if self._in_use and abs(time - utc_to_gps(self._in_use[2].time)) > OLDEST_S:
            self.ephemerides, self.bands = {}, {}

    def _use(self, raw: RawEpoch, station: Station | None) -> None:
        if not self._is_apart and any(is_same_receiver(raw, own) for own in self._rover):
            self.left_out[_OF_THE_ROVER] += 1
            self.heard -= 1
            return
        if station is None or not abs(ecef_to_geodetic(np.array(station.position))[2]) < 1e4:
            self.left_out["epochs of a base station whose position is not known"] += 1
            return
        protocol, heard_at = self._protocol
        if raw.protocol not in (protocol, "rtcm3") and abs(raw.time - heard_at) < _PATIENCE_S:
            return  # each protocol counts the cycles from another start
        self._protocol = raw.protocol, raw.time
        self._in_use = self._in_use if protocol == raw.protocol else None
        outdated, since = self._outdated or (None, -math.inf)
        if station is outdated and abs(raw.time - since) < _PATIENCE_S:
            self.left_out["epochs of another base station, before its position"] += 1
            return
        if self._in_use is None or outdated or not self._is_in_use(station):
            place, antenna = np.array(station.position), self._antennas.named(station.antenna)
            corrector = Corrector(self._settings, self._store, place)
            self._in_use = station, corrector, BaseStation(place, antenna)
            self.ephemerides, self.bands, self._outdated = {}, {}, None
        _, corrector, base = self._in_use
        if (epoch := corrector.process(raw)) is None:
            self.left_out["epochs of a base station without ephemerides"] += 1
            return
        if raw.protocol == "rtcm3" and base.goes_on_in(epoch) is False:
            self._outdated = station, raw.time
            return
        for signal in raw.signals:
            self.bands.setdefault(signal.satellite[0], set()).add(signal.band)
        used = {one.satellite: one for one in corrector.ephemerides}
        base.forget({name for name, one in used.items() if self.ephemerides.get(name, one) != one})
        self.ephemerides |= used
        base.add(epoch)

    def _is_in_use(self, station: Station) -> bool:
        assert self._in_use
        old, named = self._in_use[0], self._antennas.named
        is_alike = old.antenna == station.antenna or named(old.antenna) is named(station.antenna)
        return old[:2] == station[:2] and is_alike

    def correct(self, epoch: Epoch, rover: "Array | None" = None) -> Epoch:
        """``rover`` is its place, ECEF, to within a kilometre."""
        has_base = epoch.corrections and epoch.corrections.source == "base"
        if has_base or not (self.heard or self.decoder.frames or self._is_expected):
            return epoch
        epoch = self._corrected(epoch, rover)
        self.problems[self.problem] += 1
        return epoch

    def _corrected(self, epoch: Epoch, rover: "Array | None") -> Epoch:
        if rover is None and self._in_use:
            rover = least_squares_fix(epoch.positions, epoch.pseudoranges)
        self.problem = self._obstacle(epoch.time, rover)
        if self.problem or self._in_use is None:
            return epoch
        base = self._in_use[2]
        epoch = base.correct(epoch, base.plane.origin if rover is None else rover)
        if epoch.corrections is None:
            self.problem = "the base station has too few signals in common with the rover"
        elif epoch.time - base.time > _LATE_S:
            self.problem = "the base station's corrections have stopped coming"
        return epoch

    def _obstacle(self, time: float, rover: "Array | None") -> str:
        if not self.heard:
            return "the base station sends no measurements that can be read: MSM4 to MSM7, or 1004"
        if self._in_use is None:
            if self.left_out.keys() - {_OF_THE_ROVER}:
                return (
                    "the base station's position is not known: it must send RTCM 1005 or 1006, "
                    "or have APPROX POSITION XYZ in its RINEX header"
                )
            return "the base station's measurements are not of this time"
        base = self._in_use[2]
        if base.time == -math.inf:
            return (
                "the base station's satellites have no ephemerides: give a RINEX navigation file "
                "(--nav, gnss.nav_file)"
            )
        if abs(time - base.time) > OLDEST_S:
            return "the base station's corrections have stopped coming"
        self._misplaced_m = base.misplaced_m and (self._misplaced_m or base.misplaced_m)
        if self._misplaced_m:  # the first figure stays, or each would be another warning
            return (
                f"the base station is not used: its own ranges put it some "
                f"{float(f'{self._misplaced_m:.1g}'):.0f} m from the position that it states"
            )
        if rover is not None and math.dist(rover, base.plane.origin) > FARTHEST_M:
            return f"the base station is not used: it is over {FARTHEST_M / 1e3:.0f} km away"
        return ""
