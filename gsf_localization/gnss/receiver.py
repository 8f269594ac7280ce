"""One receiver's bytes or records to corrected epochs, and what is lacking if none come."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from gsf_localization.gnss.corrections.antennas import Antennas
from gsf_localization.gnss.corrections.base_stream import BaseStream
from gsf_localization.gnss.corrections.corrector import Corrector, Gathered
from gsf_localization.gnss.corrections.rtcm_owner import RtcmOwner
from gsf_localization.gnss.corrections.sbas.augmentation import Augmentation
from gsf_localization.gnss.formats.rinex_nav import read_navigation
from gsf_localization.gnss.formats.rtcm import UNDATED
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.own_sensors import OwnSensors
from gsf_localization.gnss.pvt import PvtSelection
from gsf_localization.gnss.records import (
    Bearing,
    Ephemeris,
    InertialSample,
    Ionosphere,
    Pvt,
    RawEpoch,
    Record,
    SbasMessage,
    Station,
    WheelSample,
)
from gsf_localization.gnss.timescale import noon_of, utc_to_gps
from gsf_localization.measurements import Epoch, Fix, Measurement, restamped
from gsf_localization.settings import GnssSettings, Settings

_NAMES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou", "J": "QZSS"}
_RAW_MESSAGES = {
    "ubx": "UBX-RXM-RAWX",
    "sbf": "SBF MeasEpoch",
    "novatel": "NovAtel RANGE or RANGECMP",
    "rtcm3": "RTCM MSM4 to MSM7",
}
_EPHEMERIS_MESSAGES = {
    "ubx": "UBX-RXM-SFRBX",
    "sbf": "the SBF navigation blocks",
    "novatel": "NovAtel's ephemeris logs",
    "rtcm3": "the RTCM ephemeris messages (1019, 1020, 1042, 1044, 1046)",
}
_OWN_FIX_LASTS_S = 1.5
_OF_A_BASE = "epochs of a base station"
_Batch = list[tuple[Gathered, Fix | None]]
"""Each epoch with the receiver's latest fix."""


class Receiver:
    def __init__(
        self,
        settings: GnssSettings,
        warn: Callable[[str], None],
        nav: Iterable[Path] = (),
        with_rtk_fixes: bool = False,
    ) -> None:
        self._settings, self._with_rtk_fixes = settings, with_rtk_fixes
        self.expects_ranges, self.sensors = False, OwnSensors()
        self.store = EphemerisStore()
        self._antennas = Antennas(
            Path(settings.antex_file).expanduser() if settings.antex_file else None
        )
        for path in (*nav, *([Path(settings.nav_file).expanduser()] if settings.nav_file else ())):
            for record in read_navigation(path, warn):
                self.store.add(record)
        self.restart()

    def restart(self) -> None:
        """Forget the stream and keep the ephemerides."""
        self.decoder = StreamDecoder(noon_of(self._settings.date) or self.store.middle_time())
        self._fixes = PvtSelection(self._with_rtk_fixes)
        self._corrector, self._owner = Corrector(self._settings, self.store), RtcmOwner()
        self._sbas = Augmentation(self.store, self.decoder.left_out)
        self.base = BaseStream(self._settings, self.store, self._antennas)
        self._protocol = ""
        """Of the measurements in use."""

    def offer_sensors(self, settings: Settings, imu: bool, wheels: bool) -> None:
        """Which of those in the stream to give, since the vehicle has none of its own."""
        sensors, odometry = self.sensors, settings.odometry
        sensors.gives_imu, sensors.gives_wheels = (
            imu and settings.imu.use,
            wheels and odometry.type != "none",
        )
        sensors.pulse_length_m, sensors.speed_factor = odometry.pulse_length, odometry.speed_factor

    def sensor_notes(self) -> list[str]:
        """What the stream's ESF-MEAS holds, and what has become of it."""
        notes, sensors = [], self.sensors
        for what, count in self.decoder.ubx.esf.samples.items():
            is_imu = what.startswith("IMU")
            fate = "used" if is_imu else "used, with odometry.pulse_length for a tick"
            if not (sensors.gives_imu if is_imu else sensors.gives_wheels):
                fate = "not used, since the vehicle has its own, or that is switched off"
            elif not (is_imu or sensors.has_given_wheels):
                fate = "not used, since they never change: wire the wheel to the receiver"
            notes.append(f"ESF-MEAS has {count} {what}: {fate}")
        return notes

    def correct(self, records: Iterable[Record]) -> Iterator[Measurement]:
        """Epochs that come together are corrected together, until something else has a say."""
        batch: _Batch = []
        for record in records:
            if isinstance(record, RawEpoch) and self._is_the_rovers(record):
                yield from self._take(record, batch)
            elif isinstance(record, Pvt | Bearing):
                if isinstance(record, Pvt):
                    self._owner.hear(record)
                if own := list(self._fixes.hear(record, self.has_ranges or self.expects_ranges)):
                    yield from self._emptied(batch)
                    yield from own
            elif isinstance(record, InertialSample | WheelSample):
                if sensed := list(self.sensors.hear(record)):
                    yield from self._emptied(batch)
                    yield from self._fixes.behind_the_held(sensed)
            else:
                yield from self._emptied(batch)
                self._hear(record)
        yield from self._emptied(batch)

    def _hear(self, record: Ephemeris | Ionosphere | Station | SbasMessage | RawEpoch) -> None:
        if isinstance(record, Ephemeris | Ionosphere):
            self.store.add(record)
        elif isinstance(record, SbasMessage):
            if self._settings.sbas:
                self._sbas.hear(record)
        else:
            if isinstance(record, Station):
                self._owner.hear(record)
            self.base.hear(record)

    @property
    def has_native_ranges(self) -> bool:
        return self._owner.has_native_ranges

    @property
    def has_ranges(self) -> bool:
        is_a_base = self._owner.is_base and not self._owner.has_native_ranges
        return bool(self._corrector.raw_epochs) and not is_a_base

    def _is_the_rovers(self, raw: RawEpoch) -> bool:
        return raw.protocol != "rtcm3" or not self._owner.has_native_ranges

    def _take(self, raw: RawEpoch, batch: _Batch) -> Iterator[Epoch]:
        owner, corrector, self._protocol = self._owner, self._corrector, raw.protocol
        if self.base.has_news(raw.time):
            yield from self._emptied(batch)
        if raw.protocol != "rtcm3":
            owner.has_native_ranges = True
            self.decoder.date(raw.time)
        self.base.catch_up(raw.time, raw)
        corrector.selection.corrected = self.base.bands
        one = corrector.gather(raw, self.base.ephemerides or self._sbas.ephemerides(raw.time))
        if batch and not corrector.may_join(batch[0][0], len(batch), one):
            yield from self._emptied(batch)
        batch.append((one, self._fixes.latest))
        if raw.protocol == "rtcm3":  # each epoch may show that they are a base's
            epochs = list(self._emptied(batch))
            owner.compare(corrector.site.origin if corrector.site else None)
            self.decoder.left_out[_OF_A_BASE] += owner.is_base
            if owner.is_base:
                return
            yield from epochs
        elif corrector.is_locating(raw.time):
            yield from self._emptied(batch)
        self._fixes.now = raw.time

    def _emptied(self, batch: _Batch) -> Iterator[Epoch]:
        taken, batch[:], corrector = batch[:], [], self._corrector
        epochs = corrector.corrected([one for one, _ in taken]) if taken else ()
        for (one, own), epoch in zip(taken, epochs, strict=True):
            if epoch is None or corrector.site is None:
                continue
            epoch = self._sbas.without_forbidden(epoch, one.time)
            epoch = self.base.correct(epoch, corrector.site.origin)
            if not epoch.corrections:
                epoch = self._sbas.correct(epoch, one.time, corrector.site, one.ephemerides)
            is_recent = own and abs(epoch.time - own.time) < _OWN_FIX_LASTS_S
            yield restamped(epoch, epoch.time, own) if is_recent else epoch

    def differenced(self, epoch: Epoch) -> Epoch:
        """Ranges that another program has corrected, with a base's corrections too."""
        self.base.catch_up(utc_to_gps(epoch.time))
        return self.base.correct(epoch)

    def feed(self, data: bytes, last: bool = False) -> Iterator[Measurement]:
        yield from self.correct(self.decoder.feed(data, last))
        if last:
            yield from self._fixes.release(self.has_ranges or self.expects_ranges)

    @property
    def has_fixed(self) -> bool:
        return self._corrector.site is not None and self.has_ranges

    def fallback(self) -> str:
        """Why only the receiver's own fixes are used, if it could give more."""
        if self._fixes.alone and set(self.decoder.frames) != {"nmea"}:
            return f"only the receiver's own fixes are used; {self.lack()}"
        return ""

    @property
    def wastes_corrections(self) -> bool:
        """Whether a base is heard that serves neither ranges nor the receiver's own fixes."""
        return bool(self._fixes.alone and self.base.decoder.frames and not self._fixes.is_corrected)

    def remarks(self) -> list[str]:
        return sorted(self.decoder.nmea.remarks) if self._fixes.alone else []

    def left_out(self) -> Counter[str]:
        """What has not been used, by cause. Most of it is harmless."""
        more = {
            "epochs without enough satellites that have an ephemeris": self._corrector.skipped,
            UNDATED: len(self.decoder.rtcm.held),
        }
        return self.decoder.left_out + Counter(more) + self.base.left_out

    def unserved(self, patience_s: float = 0.0) -> list[str]:
        """A text for each tracked constellation that has had no ephemeris for so long.

        With no patience, only for one that has never had any.
        """
        corrector, texts = self._corrector, []
        for system, (count, since, until) in corrector.unserved.items():
            is_lasting = until - since > patience_s > corrector.time - until
            if is_lasting if patience_s else system not in corrector.served:
                texts.append(
                    f"{_NAMES[system]} is tracked ({count} satellites) but not used, for lack of a "
                    f"valid ephemeris: {self._cure(system)}"
                )
        return texts

    def _cure(self, systems: str) -> str:
        file = "give a RINEX navigation file of that day (--nav, gnss.nav_file)"
        stale = "those known are unhealthy or not of this time; " * any(
            map(self.store.knows, systems)
        )
        messages, decoders = _EPHEMERIS_MESSAGES.get(self._protocol), self.decoder.decoders
        if messages is None:
            return stale + file
        if not decoders[self._protocol].navigation:
            return f"{stale}enable {messages}, or {file}"
        if self._protocol == "ubx":  # one message serves all constellations
            return (
                f"{stale}they are arriving, which takes 30 s or more under an open sky; or {file}"
            )
        return f"{stale}wait for them, see that {messages} cover it, or {file}"

    def lack(self, is_text: bool = False) -> str:
        """Why the data so far may give no position, with the cure. Text is RINEX or Android's."""
        corrector = self._corrector
        if self._owner.is_base and not self._owner.has_native_ranges:
            metres = self._owner.distance_m
            why = (
                "while the receiver has no fix"
                if math.isnan(metres)
                else f"{metres:.0f} m from the receiver's own fix"
            )
            return (
                f"the RTCM measurements are a base station's, {why}: "
                f"enable {self._raw_message()} on the receiver"
            )
        if not corrector.raw_epochs:
            return "the file has no epoch that can be read" if is_text else self._lack_of_epochs()
        if corrector.tracked < 4:
            return (
                f"only {corrector.tracked} satellites are tracked with a range in gnss.systems "
                f"({self._settings.systems}): check the antenna's view"
            )
        if corrector.with_ephemeris < 4:
            cure = self._cure("".join({name[0] for name in corrector.lacking}))
            count = len(corrector.lacking)
            return f"ephemerides are missing for {count} of {corrector.tracked} satellites: {cure}"
        return f"the ranges of {corrector.with_ephemeris} satellites give no place on the ground"

    def _raw_message(self) -> str:
        seen = [text for name, text in _RAW_MESSAGES.items() if self.decoder.frames[name]]
        is_foreign = self._owner.is_base and seen[:1] == [_RAW_MESSAGES["rtcm3"]]
        return seen[0] if seen and not is_foreign else "raw output"

    def _lack_of_epochs(self) -> str:
        decoder = self.decoder
        if decoder.rtcm.held and not decoder.rtcm.navigation:
            return (
                "the RTCM data has no ephemerides and so no date: enable messages 1019, 1042 and "
                "1046, or give a RINEX navigation file (--nav, gnss.nav_file) and --date"
            )
        if decoder.rtcm.held:
            return (
                "no ephemeris has given the RTCM data a date yet: wait, or set gnss.date (--date)"
            )
        if self._fixes.without_fix and not self._fixes.latest:
            count = self._fixes.without_fix
            return f"the receiver has no fix, by {count} of its messages: check the antenna's view"
        if +decoder.left_out:
            cause, count = decoder.left_out.most_common(1)[0]
            return f"no raw measurements; left out were {count} {cause}"
        if decoder.ubx.has_refused:
            return (
                "no raw measurements: enable UBX-RXM-RAWX. The receiver has refused some command, "
                "and if it was that one, it has none, as most NEO-M8N, M9N and M10"
            )
        if set(decoder.frames) - {"nmea"}:
            return f"no raw measurements: enable {self._raw_message()}"
        if decoder.nmea.is_waiting:
            return "the NMEA fixes wait for a date, from RMC or ZDA"
        if decoder.frames:
            names = ", ".join(name for name, _ in decoder.nmea.names.most_common(8))
            return f"the NMEA sentences hold no fix ({names}): switch GGA and RMC on"
        return "no UBX, RTCM 3, SBF, NovAtel or NMEA frame: check the baud rate and the protocol"
