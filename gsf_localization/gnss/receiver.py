"""One receiver's bytes or records to corrected epochs, and what is lacking if none come."""

import calendar
import datetime
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from gsf_localization.gnss.corrections import Corrector
from gsf_localization.gnss.records import Record
from gsf_localization.gnss.rinex_nav import read_navigation
from gsf_localization.gnss.store import EphemerisStore
from gsf_localization.gnss.stream import StreamDecoder
from gsf_localization.measurements import Epoch
from gsf_localization.settings import GnssSettings


class Receiver:
    def __init__(
        self, settings: GnssSettings, warn: Callable[[str], None], nav: Iterable[Path] = ()
    ) -> None:
        self._settings = settings
        self.store = EphemerisStore()
        for path in (*nav, *([Path(settings.nav_file).expanduser()] if settings.nav_file else ())):
            for record in read_navigation(path, warn):
                self.store.add(record)
        self.restart()

    def restart(self) -> None:
        """Forget the stream and keep the ephemerides."""
        near = self.store.middle_time()
        if self._settings.date:
            day = datetime.date.fromisoformat(self._settings.date)
            near = calendar.timegm(day.timetuple()) + 43_200.0
        self.decoder = StreamDecoder(near)
        self._corrector = Corrector(self._settings, self.store)

    def correct(self, records: Iterable[Record]) -> Iterator[Epoch]:
        return filter(None, map(self._corrector.process, records))

    def feed(self, data: bytes, last: bool = False) -> Iterator[Epoch]:
        return self.correct(self.decoder.feed(data, last))

    def lack(self) -> str:
        """Why the data so far may give no position, with the cure."""
        corrector, decoder = self._corrector, self.decoder
        if decoder.epochs_without_date and not corrector.raw_epochs:
            return (
                "the RTCM data has no ephemerides and so no date: enable messages 1019, 1042 and "
                "1046, or give a RINEX navigation file (--nav, gnss.nav_file) and --date"
            )
        if not corrector.raw_epochs and not decoder.frames:
            return "no UBX, RTCM 3, SBF or NovAtel frame: check the baud rate and the protocol"
        if not corrector.raw_epochs:
            return (
                "no raw measurements: enable UBX-RXM-RAWX, RTCM MSM, SBF MeasEpoch or NovAtel RANGE"
            )
        if corrector.tracked < 4:
            return f"only {corrector.tracked} satellites are tracked: check the antenna's view"
        if corrector.with_ephemeris < 4:
            other_day = ", and those known are not of this time" if len(self.store) >= 4 else ""
            return (
                f"ephemerides are missing for {corrector.tracked - corrector.with_ephemeris} of "
                f"{corrector.tracked} satellites{other_day}: enable UBX-RXM-SFRBX (or the "
                "receiver's ephemeris messages) and wait 30 s, or give a RINEX navigation file "
                "of that day (--nav, gnss.nav_file)"
            )
        return "the ranges give no fix"
