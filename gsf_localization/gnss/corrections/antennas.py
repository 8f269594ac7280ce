"""Where an antenna receives each band, from an ANTEX file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.gnss.formats.rinex_text import rinex_lines
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.measurements import Array

_IDEAL = ("ADVNULLANTENNA", "GPPNULLANTENNA")
"""A network has already taken its antennas' patterns out of such a station."""


class Pattern(NamedTuple):
    hertz: float
    offset: Array
    """m east, north and up, from the reference point to the mean phase centre."""
    zeniths: Array
    variations: Array
    """m at those angles from the zenith, in rad."""


class Antenna(NamedTuple):
    patterns: tuple[Pattern, ...] = ()

    def delays_m(self, directions: Array, hertz: Array) -> Array:
        """(K, B): what it adds to the distance from its reference point, by the nearest band."""
        zeniths, delays = np.arccos(directions[:, 2].clip(-1.0, 1.0)), np.zeros(hertz.shape)
        if self.patterns:
            bands = np.array([one.hertz for one in self.patterns])
            each = np.array(
                [np.interp(zeniths, *one[2:]) - directions @ one.offset for one in self.patterns]
            )
            nearest = np.abs(np.nan_to_num(hertz)[:, :, None] - bands).argmin(axis=2)
            delays = np.take_along_axis(each.T, nearest, axis=1)
        return delays


_POINT = Antenna()


def _key(name: str) -> tuple[str, str]:
    """The model and the radome."""
    model, _, radome = name.upper().strip().partition(" ")
    return model, radome.strip() or "NONE"


class Antennas:
    def __init__(self, path: Path | None = None) -> None:
        self._known = _read(path) if path else {}

    def named(self, name: str) -> Antenna | None:
        """One whose radome is not listed is taken without it, as the IGS does."""
        key = _key(name)
        if key[0] in _IDEAL:
            return _POINT
        return self._known.get(key) or self._known.get((key[0], "NONE"))


def _read(path: Path) -> dict[tuple[str, str], Antenna]:
    known: dict[tuple[str, str], Antenna] = {}
    key, hertz, offset, zeniths = None, 0.0, np.zeros(3), np.zeros(0)
    for number, line in rinex_lines(path):
        label = line[60:].strip()
        try:
            if number == 1 and label != "ANTEX VERSION / SYST":
                raise ValueError("this is no ANTEX file")
            if label == "TYPE / SERIAL NO":  # satellites and single calibrations have a serial
                key = None if line[20:40].strip() else _key(line[:20])
            elif label == "ZEN1 / ZEN2 / DZEN":
                first, last, step = map(float, line[:20].split())
                zeniths = np.radians(
                    np.linspace(first, last, min(round((last - first) / step), 900) + 1)
                )
            elif label == "START OF FREQUENCY":
                hertz = frequency_hz(line[3], line[5], 0) if line[3] in "GRECJ" else 0.0
            elif label == "END OF FREQUENCY":  # their RMS may follow, in the same form
                hertz = 0.0
            elif label == "NORTH / EAST / UP":
                offset = 1e-3 * np.array(line[:30].split(), float).reshape(3)[[1, 0, 2]]
            elif key and hertz > 0.0 and line[3:8] == "NOAZI":
                variations = 1e-3 * np.array(line[8:].split(), float).reshape(len(zeniths))
                if not np.abs(np.append(offset, variations)).max() < 10.0:
                    raise ValueError("a value is no length in mm")
                patterns = known.get(key, Antenna()).patterns
                known[key] = Antenna((*patterns, Pattern(hertz, offset, zeniths, variations)))
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not known:
        raise InputError(f"{path}: the ANTEX file has no receiver's antenna")
    return known
