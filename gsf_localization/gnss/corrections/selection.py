"""Which of a receiver's signals are used, and since when each carrier has been locked."""

import itertools
from collections import defaultdict

from gsf_localization.gnss.records import Signal, is_geostationary
from gsf_localization.measurements import ARCS, MAX_BANDS, MAX_SATELLITES, SYSTEMS

_BANDS = {"G": "125", "J": "125", "E": "175", "C": "26715", "R": "12"}
"""In order of preference: first those whose group delay is broadcast."""
_NOT_FOR_RANGING = ("J", "1Z")
_CODELESS = "WPYD"
"""Tracking without the code is much weaker than that of a civil signal on the same band."""
_ARCS = itertools.count(1)
"""Shared by all receivers, so that no two locks have one number."""


class Selection:
    def __init__(self, systems: str, bands: int = MAX_BANDS) -> None:
        self._systems, self._most = systems, bands
        self._first_bands: dict[str, str] = {}
        self.corrected: dict[str, set[str]] = {}
        """By constellation, the bands that a base station has."""
        self._arcs: dict[tuple[str, str], tuple[int, bool]] = {}

    def choose(self, signals: list[Signal]) -> list[list[Signal]]:
        """For each satellite, one signal a band. The first band gives its range.

        That is the same for a whole constellation, since a receiver delays each band differently.
        It is kept while it has half the satellites of the best-served one, unless a band that is
        preferred has them all. Bands that a base station has come before all others.
        """
        by_system: dict[str, dict[str, dict[str, Signal]]] = defaultdict(lambda: defaultdict(dict))
        for signal in signals:
            name, code = signal[:2]
            if signal.slipped:
                self._arcs.pop((name, code), None)
            usable = name[0] in self._systems and code[0] in _BANDS[name[0]]
            if usable and (name[0], code) != _NOT_FOR_RANGING and 1e7 < signal.pseudorange_m < 1e8:
                band = by_system[name[0]][code[0]]
                if name not in band or _is_better(signal, band[name]):
                    band[name] = signal
        chosen: list[list[Signal]] = []
        for system, bands in by_system.items():
            most, last = max(map(len, bands.values())), self._first_bands.get(system, "")
            shared = self.corrected.get(system, ())
            order = sorted(_BANDS[system], key=lambda band: band not in shared)
            enough = [band for band in order if len(bands.get(band, ())) >= most / 2]
            enough = [band for band in enough if band in shared] or enough
            first = next(
                band
                for band in enough
                if last not in enough or band == last or len(bands[band]) == most
            )
            self._first_bands[system] = first
            others = [bands[band] for band in order if band != first and band in bands]
            chosen += [
                [signal, *(band[name] for band in others if name in band)][: self._most]
                for name, signal in bands[first].items()
            ]
        return chosen[:MAX_SATELLITES]

    def arc(self, signal: Signal) -> int:
        """A number that lasts while the phase has the same ambiguity."""
        known = self._arcs.get(signal[:2])
        if known is None or known[1] != signal.half_cycle:
            known = self._arcs[signal[:2]] = next(_ARCS) % ARCS, signal.half_cycle
        return known[0]


def _is_better(new: Signal, old: Signal) -> bool:
    is_codeless = old.code[1:] in _CODELESS and old.satellite[0] == "G"
    return is_codeless and new.code[1:] not in _CODELESS


def group_of(signal: Signal) -> int:
    """Phases of one group differ by whole cycles and by nothing else of the receiver's; 0 is none.

    Each code has its own fraction of a cycle, and so have BeiDou's geostationary satellites.
    GLONASS's also differ by a bias that grows with the channel.
    """
    name, code = signal[:2]
    if signal.half_cycle:
        return 0
    band = 10 * SYSTEMS.index(name[0]) + int(code[0])
    return 256 * band + 128 * is_geostationary(name) + ord(code[-1]) % 128
