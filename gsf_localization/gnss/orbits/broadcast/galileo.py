"""I/NAV and F/NAV of Galileo (OS SIS ICD, sections 4.2 and 4.3)."""

from gsf_localization.gnss.bits import Bits, Fields, crc24q
from gsf_localization.gnss.orbits.broadcast.elements import in_si_units, kepler
from gsf_localization.gnss.records import Ephemeris, ParityError

_INAV = {
    1: "issue1:10 toes:14 M0:32 e:32 sqrtA:32",
    2: "issue2:10 OMG0:32 i0:32 omg:32 idot:14",
    3: "issue3:10 OMGd:24 deln:16 cuc:16 cus:16 crc:16 crs:16 sisa:8",
    4: "issue4:10 prn:6 cic:16 cis:16 toc:14 f0:31 f1:21 f2:6",
    5: "_:41 tgd0:10 tgd1:10 health:6",
}
_FNAV = {
    1: "prn:6 issue1:10 toc:14 f0:31 f1:21 f2:6 sisa:8 _:41 tgd0:10 health:2 _:32 health:1",
    2: "issue2:10 M0:32 OMGd:24 e:32 sqrtA:32 OMG0:32 idot:14",
    3: "issue3:10 i0:32 omg:32 deln:16 cuc:16 cus:16 crc:16 crs:16 toes:14",
    4: "issue4:10 cic:16 cis:16",
}
_FORGOTTEN_S = 3600.0
"""The issue numbers recur each week."""


def _checked(bits: Bits, length: int) -> Bits:
    body = bits.unsigned(length)
    if crc24q(body.to_bytes((length + 7) // 8, "big")) != bits.unsigned(24):
        raise ParityError
    return Bits(body, length)


class Galileo:
    """One satellite's pages, in any order."""

    def __init__(self, satellite: str) -> None:
        self._satellite, self._time = satellite, 0.0
        self._fields: dict[bool, Fields] = {}

    def add_inav(self, page: Bits, near: float) -> Ephemeris | None:
        """The even part's 114 bits, and then the odd part."""
        body = _checked(page, 196)
        parts = body.fields("_:1 alert:1 word:112 _:1 alert:1 word:16")
        return None if parts["alert"][0] else self._add(Bits(*parts["word"]), False, near)

    def add_fnav(self, page: Bits, near: float) -> Ephemeris | None:
        return self._add(_checked(page, 214), True, near)

    def _add(self, word: Bits, fnav: bool, near: float) -> Ephemeris | None:
        layout = (_FNAV if fnav else _INAV).get(word.unsigned(6))
        if layout is None:
            return None
        if abs(near - self._time) > _FORGOTTEN_S:
            self._fields = {}
        self._time, fields = near, self._fields.setdefault(fnav, {})
        fields |= word.fields(layout)
        issues = {fields.get(f"issue{number}") for number in range(1, 5)}
        if len(issues) > 1 or None in issues or "health" not in fields:
            return None
        if fields["prn"][0] != int(self._satellite[1:]):
            return None
        return kepler(self._satellite, in_si_units("E", fields) | {"fnav": fnav}, near)
