"""The ephemerides known so far, and their file."""

import json
from bisect import bisect_left, insort
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import write_atomically
from gsf_localization.gnss.records import Ephemeris, Ionosphere
from gsf_localization.gnss.rtklib import Orbit

FORMAT_VERSION = 1
_VALID_S = {"G": 7500.0, "J": 7500.0, "E": 14_400.0, "C": 21_600.0, "R": 1800.0}
_KEPT_S = 86_400.0
_toe = attrgetter("toe")


class EphemerisStore:
    def __init__(self) -> None:
        self._ephemerides: dict[str, list[Ephemeris]] = {}
        self._orbits: dict[str, Orbit] = {}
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
                del known[index]
            insort(known, record, key=_toe)
            self.revision += 1

    def orbit(self, satellite: str, time: float) -> Orbit | None:
        """The orbit nearest in time, if it is valid then and the satellite is healthy."""
        known = self._ephemerides.get(satellite)
        if not known:
            return None
        index = bisect_left(known, time, key=_toe)
        before, after = known[max(index - 1, 0)], known[min(index, len(known) - 1)]
        best = before if time - before.toe <= after.toe - time else after
        if abs(best.toe - time) > _VALID_S[satellite[0]] or not best.healthy:
            return None
        if satellite not in self._orbits or self._orbits[satellite].ephemeris is not best:
            self._orbits[satellite] = Orbit(best)
            del known[: bisect_left(known, best.toe - _KEPT_S, key=_toe)]
        return self._orbits[satellite]

    def middle_time(self) -> float | None:
        times = sorted(one.toe for known in self._ephemerides.values() for one in known)
        return times[len(times) // 2] if times else None

    def save(self, path: Path) -> None:
        """Write each satellite's ephemeris in use and its newest one."""
        kept = []
        for satellite, known in self._ephemerides.items():
            in_use = self._orbits.get(satellite)
            if in_use and in_use.ephemeris is not known[-1]:
                kept.append(in_use.ephemeris)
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
