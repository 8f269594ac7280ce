"""LNAV of GPS and QZSS (IS-GPS-200, section 20.3)."""

from gsf_localization.gnss.bits import Bits, Fields, joined
from gsf_localization.gnss.orbits.broadcast.elements import in_si_units, kepler, week_near
from gsf_localization.gnss.records import Ephemeris, Ionosphere, ParityError

_PARITY_BITS = (
    (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23),
    (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24),
    (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22),
    (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23),
    (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24),
    (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24),
)
_MASKS = [sum(1 << (30 - bit) for bit in bits) for bits in _PARITY_BITS]
_CARRIED = {0b000000, 0b101001, 0b010110, 0b111111}
"""What the last two bits of the word before may add. Receivers differ in taking it out."""
_PREAMBLE, _IONOSPHERE_PAGE = 0x8B, 56
_SUBFRAMES = {
    1: "week:10 _:6 health:6 _:90 tgd0:8 issue1:8 toc:16 f2:8 f1:16 f0:22",
    2: "issue2:8 crs:16 deln:16 M0:32 cuc:16 e:32 cus:16 sqrtA:32 toes:16",
    3: "cic:16 OMG0:32 cis:16 i0:32 crc:16 omg:32 OMGd:24 issue3:8 idot:14",
}
_KLOBUCHAR_POWERS = (-30, -27, -24, -24, 11, 14, 16, 16)


def checked(words: tuple[int, ...]) -> int:
    """The 240 data bits of ten words of 30, whose data the receiver has set upright."""
    for word in words:
        parity = joined([(word & mask).bit_count() for mask in _MASKS], 1)
        if parity ^ (word & 0x3F) not in _CARRIED:
            raise ParityError
    return joined([word >> 6 for word in words], 24)


class Lnav:
    """One satellite's subframes, in any order. Issue numbers keep old and new apart."""

    def __init__(self, satellite: str) -> None:
        self._satellite, self._fields = satellite, Fields()

    def add(self, subframe: int, near: float) -> Ephemeris | Ionosphere | None:
        bits = Bits(subframe, 240)
        head = bits.fields("preamble:8 _:35 number:3 _:2")
        number = head["number"][0] if head["preamble"][0] == _PREAMBLE else 0
        if number == 4 and self._satellite[0] == "G" and bits.unsigned(8) % 64 == _IONOSPHERE_PAGE:
            return Ionosphere(tuple(bits.signed(8) * 2.0**power for power in _KLOBUCHAR_POWERS))
        if number not in _SUBFRAMES:
            return None
        self._fields |= bits.fields(_SUBFRAMES[number])
        if len({self._fields.get(f"issue{one}") for one in _SUBFRAMES}) > 1:
            return None
        values = in_si_units("G", self._fields)
        values["iode"] = values["issue2"]
        return kepler(self._satellite, values, week_near(values["week"], values["toes"], near))
