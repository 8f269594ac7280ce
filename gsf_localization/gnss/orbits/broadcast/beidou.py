"""D1 and D2 of BeiDou (ICD for B1I, sections 5.2 and 5.3)."""

from gsf_localization.gnss.bits import Bits, Fields
from gsf_localization.gnss.orbits.broadcast.elements import in_si_units, kepler
from gsf_localization.gnss.records import Ephemeris, ParityError, is_geostationary

_D1 = {
    1: "health:1 _:22 toc:17 tgd0:10 tgd1:10 _:64 f2:11 f0:24 f1:22",
    2: "deln:16 cuc:18 M0:32 e:32 cus:18 crc:18 crs:18 sqrtA:32 toes:2",
    3: "toes:15 i0:32 cic:18 OMGd:24 cis:18 idot:14 OMG0:32 omg:32",
}
_D2 = {  # the pages of subframe 1
    1: "health:1 _:22 toc:17 tgd0:10 tgd1:10",
    3: "_:38 f0:24 f1:4",
    4: "f1:18 f2:11 _:5 deln:16 cuc:14",
    5: "cuc:4 M0:32 cus:18 e:10",
    6: "e:22 sqrtA:32 cic:10",
    7: "cic:8 cis:18 toes:17 i0:21",
    8: "i0:11 crc:18 crs:18 OMGd:19",
    9: "OMGd:5 OMG0:32 omg:27",
    10: "omg:5 idot:14",
}
_FRAME_S = 30


def _bch(data: int) -> int:
    """The four check bits of BCH(15, 11), whose generator is x^4 + x + 1."""
    rest = data << 4
    for shift in range(10, -1, -1):
        rest ^= (0b10011 << shift) * (rest >> (shift + 4))
    return rest


_CHECKS = [_bch(data) for data in range(2048)]


def checked(words: tuple[int, ...]) -> Bits:
    """The data bits of words of 30, which the receiver has de-interleaved."""
    first, *others = (word & 0x3FFFFFFF for word in words)
    value, sound = first >> 4, _CHECKS[first >> 4 & 0x7FF] == first & 0xF
    for word in others:
        value = value << 22 | word >> 8
        sound &= _CHECKS[word >> 19] << 4 | _CHECKS[word >> 8 & 0x7FF] == word & 0xFF
    if not sound:
        raise ParityError
    return Bits(value, 26 + 22 * len(others))


class Beidou:
    """One satellite's subframes. They have no issue numbers, so they must be close in time."""

    def __init__(self, satellite: str) -> None:
        self._satellite, self._is_d2 = satellite, is_geostationary(satellite)
        self._parts: dict[int, tuple[int, int, int]] = {}

    def add(self, words: tuple[int, ...], near: float) -> Ephemeris | None:
        bits, layouts = checked(words[:5] if self._is_d2 else words), _D2 if self._is_d2 else _D1
        head = bits.fields("_:15 subframe:3 second:20")
        number, second = head["subframe"][0], head["second"][0]
        if self._is_d2:
            number = bits.unsigned(4) * (number == 1)
        if number not in layouts:
            return None
        # Parts of two frames agree if toc and toe do. In D2 these do not enclose the others.
        time = second - second % _FRAME_S if self._is_d2 else second
        self._parts = {
            at: part for at, part in self._parts.items() if abs(time - part[0]) < _FRAME_S
        }
        self._parts[number] = time, bits.value, bits.left
        if len(self._parts) < len(layouts):
            return None
        fields = Fields()
        for at, layout in layouts.items():
            Bits(*self._parts[at][1:]).fields(layout, fields)
        if fields["toc"] != fields["toes"]:
            return None
        return kepler(self._satellite, in_si_units("C", fields), near)
