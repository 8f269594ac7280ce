"""The messages of all satellites, as receivers pass them on."""

from gsf_localization.gnss.bits import Bits, joined
from gsf_localization.gnss.orbits.broadcast import gps
from gsf_localization.gnss.orbits.broadcast.beidou import Beidou
from gsf_localization.gnss.orbits.broadcast.galileo import Galileo
from gsf_localization.gnss.orbits.broadcast.glonass import Glonass
from gsf_localization.gnss.records import Record


class Assembler:
    """Each method gives what its part completes, and raises ParityError for a damaged one."""

    def __init__(self) -> None:
        self._lnav: dict[str, gps.Lnav] = {}
        self._galileo: dict[str, Galileo] = {}
        self._beidou: dict[str, Beidou] = {}
        self._glonass: dict[str, Glonass] = {}

    def lnav(self, name: str, subframe: int, near: float) -> Record | None:
        """240 bits, without parity."""
        return self._lnav.setdefault(name, gps.Lnav(name)).add(subframe, near)

    def lnav_words(self, name: str, words: tuple[int, ...], near: float) -> Record | None:
        return self.lnav(name, gps.checked(words), near)

    def galileo(self, name: str, page: Bits, is_fnav: bool, near: float) -> Record | None:
        own = self._galileo.setdefault(name, Galileo(name))
        return own.add_fnav(page, near) if is_fnav else own.add_inav(page, near)

    def beidou(self, name: str, words: tuple[int, ...], near: float) -> Record | None:
        return self._beidou.setdefault(name, Beidou(name)).add(words, near)

    def glonass(
        self, name: str, words: tuple[int, ...], channel: int, near: float
    ) -> Record | None:
        """The string is at the top of three words of 32 bits."""
        own = self._glonass.setdefault(name, Glonass(name))
        return own.add(joined(words[:3], 32) >> 11, channel, near)
