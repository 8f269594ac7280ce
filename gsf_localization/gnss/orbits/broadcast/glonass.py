"""The strings of GLONASS (ICD 5.1, section 4)."""

from gsf_localization.gnss.bits import Bits, Fields
from gsf_localization.gnss.orbits.broadcast.elements import glonass_of_bits
from gsf_localization.gnss.records import Ephemeris, ParityError

_STRINGS = {
    1: "_:16 vx:24 ax:5 x:27",
    2: "health:1 _:3 tb:7 _:5 vy:24 ay:5 y:27",
    3: "_:1 gamn:11 _:3 health:1 vz:24 az:5 z:27",
    4: "taun:22 _:43 slot:5",
}
_POSITIONS = [1 << power for power in range(7)] + [0]
_POSITIONS += [place for place in range(1, 85) if place & (place - 1)]
"""Of bits 1 to 85 in the Hamming code. Bit 8 is the parity of the whole."""
_MASKS = [
    sum(1 << bit for bit, place in enumerate(_POSITIONS) if place >> power & 1)
    for power in range(7)
]
_SPAN_S = 15.0
"""Strings 1 to 4 take 8 s of a frame of 30."""


class Glonass:
    """One satellite's strings. They have no issue numbers, so they must be of one frame."""

    def __init__(self, satellite: str) -> None:
        self._satellite = satellite
        self._strings: dict[int, tuple[float, int]] = {}

    def add(self, string: int, channel: int, near: float) -> Ephemeris | None:
        """``string`` has all 85 bits."""
        if any((string & mask).bit_count() & 1 for mask in (*_MASKS, -1)):
            raise ParityError
        number = string >> 80 & 0xF
        self._strings = {
            at: one
            for at, one in self._strings.items()
            if at <= number + 1 and abs(near - one[0]) < _SPAN_S  # the other band may lag by one
        }
        self._strings[number] = near, string
        if number != 4 or not set(_STRINGS) <= set(self._strings):
            return None
        fields = Fields()
        for at, layout in _STRINGS.items():
            Bits(self._strings[at][1], 80).fields(layout, fields)
        if fields["slot"][0] != int(self._satellite[1:]):
            return None
        return glonass_of_bits(self._satellite, fields, channel, near)
