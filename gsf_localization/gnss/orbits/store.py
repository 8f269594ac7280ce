"""The ephemerides known so far, and their file."""

import json
from bisect import bisect_left, insort
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import write_atomically
from gsf_localization.gnss.records import Ephemeris, Ionosphere

FORMAT_VERSION = 1
_VALID_S = {
    "G": (7500.0, 7500.0),
    "J": (5400.0, 5400.0),
    "E": (3600.0, 10_800.0),
    "C": (5400.0, 7200.0),
    "R": (1800.0, 1800.0),
}
"""Before and after toe. Within these, nine ranges in ten are less than about 2 m off."""
_MAX_KNOWN = 2000
"""For a satellite; Galileo sends 144 a day."""
_KEPT_S = 86_400.0
_toe = attrgetter("toe")


class EphemerisStore:
    def __init__(self) -> None:
        self._ephemerides: dict[str, list[Ephemeris]] = {}
        self._in_use: dict[str, Ephemeris] = {}
        self.ionosphere: Ionosphere | None = None
        self.revision = 0
        """Rises with each change."""

    def __len__(self) -> int:
        return len(self._ephemerides)

    def add(self, record: Ephemeris | Ionosphere) -> None:
        if not record.plausible():
            return
        if isinstance(record, Ionosphere):
            self.revision += record != self.ionosphere
            self.ionosphere = record
        elif record.satellite[0] in _VALID_S:
            known = self._ephemerides.setdefault(record.satellite, [])
            index = bisect_left(known, record.toe, key=_toe)
            if known[index : index + 1] == [record]:
                return
            if index < len(known) and known[index].toe == record.toe:
                if record.elements.get("fnav") and not known[index].elements.get("fnav"):
                    return  # Galileo's two messages take turns, with clocks that differ a little
                del known[index]
            insort(known, record, key=_toe)
            if len(known) > _MAX_KNOWN:
                del known[-1 if index == 0 else 0]
            self.revision += 1

    def valid(self, satellite: str, time: float) -> Ephemeris | None:
        """The one nearest in time that holds then, if it calls the satellite healthy."""
        known = self._ephemerides.get(satellite)
        if not known:
            return None
        index, (early_s, late_s) = bisect_left(known, time, key=_toe), _VALID_S[satellite[0]]
        best = None
        for one in known[max(index - 1, 0) : index + 1]:
            is_nearer = best is None or one.toe - time < time - best.toe
            best = one if is_nearer and -early_s <= time - one.toe <= late_s else best
        if best is None or not best.healthy:
            return None
        if self._in_use.get(satellite) is not best:
            self._in_use[satellite] = best
            del known[: bisect_left(known, best.toe - _KEPT_S, key=_toe)]
        return best

    def issued(self, satellite: str, issue: int, time: float) -> Ephemeris | None:
        """The healthy one with this issue number, if it holds then."""
        known, (early_s, late_s) = self._ephemerides.get(satellite, []), _VALID_S[satellite[0]]
        near = known[
            bisect_left(known, time - late_s, key=_toe) : bisect_left(
                known, time + early_s, key=_toe
            )
        ]
        return next(
            (one for one in near if one.healthy and one.elements.get("iode") == issue), None
        )

    def knows(self, system: str) -> bool:
        """Whether it has any ephemeris of a constellation, of whatever time."""
        return any(name[0] == system for name in self._ephemerides)

    def middle_time(self) -> float | None:
        times = sorted(one.toe for known in self._ephemerides.values() for one in known)
        return times[len(times) // 2] if times else None

    def save(self, path: Path) -> None:
        """Write each satellite's ephemeris in use and its newest one."""
        kept = []
        for satellite, known in self._ephemerides.items():
            in_use = self._in_use.get(satellite)
            if in_use and in_use is not known[-1]:
                kept.append(in_use)
            kept.append(known[-1])
        content = {
            "format_version": FORMAT_VERSION,
            "ionosphere": self.ionosphere.coefficients if self.ionosphere else None,
            "ephemerides": [asdict(ephemeris) for ephemeris in kept],
        }
        write_atomically(path, json.dumps(content))

    def load(self, path: Path) -> None:
        try:
            content = json.loads(path.read_bytes())
            version = content["format_version"]
            if version != FORMAT_VERSION:
                raise ValueError(f"format version {version}; this release reads {FORMAT_VERSION}")
            for fields in content["ephemerides"]:
                int(fields["satellite"][1:])
                self.add(Ephemeris(**fields))
            if content["ionosphere"]:
                self.add(Ionosphere(tuple(content["ionosphere"])))
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: cannot read the saved ephemerides ({error})") from error
