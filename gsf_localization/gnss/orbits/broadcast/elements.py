"""From the fields of any format to an ephemeris."""

import math
from collections.abc import Mapping

from gsf_localization.gnss.bits import Fields, twos_complement
from gsf_localization.gnss.records import GLONASS_ELEMENTS, KEPLER_ELEMENTS, Ephemeris
from gsf_localization.gnss.timescale import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    WEEK_S,
    from_moscow,
    from_week,
    nearest_repeat,
)

SEMICIRCLES = ("M0", "OMG0", "i0", "omg", "deln", "OMGd", "idot")
"""The elements that are broadcast in half turns."""
_UNSIGNED = {"e", "sqrtA", "toes", "toc"}
_GPS = {
    **dict.fromkeys(("M0", "OMG0", "i0", "omg"), math.pi * 2.0**-31),
    **dict.fromkeys(("deln", "OMGd", "idot"), math.pi * 2.0**-43),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2.0**-29),
    **{"crc": 2.0**-5, "crs": 2.0**-5, "e": 2.0**-33, "sqrtA": 2.0**-19, "toes": 16.0, "toc": 16.0},
    **{"f0": 2.0**-31, "f1": 2.0**-43, "f2": 2.0**-55, "tgd0": 2.0**-31},
}
_GALILEO = _GPS | {
    **{"toes": 60.0, "toc": 60.0, "tgd0": 2.0**-32, "tgd1": 2.0**-32},
    **{"f0": 2.0**-34, "f1": 2.0**-46, "f2": 2.0**-59},
}
_BEIDOU = _GPS | {
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2.0**-31),
    **{"crc": 2.0**-6, "crs": 2.0**-6, "toes": 8.0, "toc": 8.0, "tgd0": 1e-10, "tgd1": 1e-10},
    **{"f0": 2.0**-33, "f1": 2.0**-50, "f2": 2.0**-66},
}
_GLONASS = {
    **dict.fromkeys("xyz", 1000.0 * 2.0 ** (-11)),
    **{f"v{axis}": 1e3 * 2.0**-20 for axis in "xyz"},
    **{f"a{axis}": 1e3 * 2.0**-30 for axis in "xyz"},
    **{"gamn": 2.0**-40, "taun": 2.0**-30},
}
_UNITS = {"G": _GPS, "J": _GPS, "E": _GALILEO, "C": _BEIDOU, "R": _GLONASS}
_NO_ACCURACY = 255
"""Galileo's SISA for a signal that is not to be relied on. Some receivers send it for all F/NAV."""


def in_si_units(system: str, fields: Fields) -> dict[str, float]:
    """GLONASS gives a sign and a magnitude, and the others two's complement."""
    units, values = _UNITS[system], {}
    for name, (value, width) in fields.items():
        if name in units and system == "R":
            value = (value & ((1 << (width - 1)) - 1)) * (1 - 2 * (value >> (width - 1)))
        elif name in units and name not in _UNSIGNED:
            value = twos_complement(value, width)
        values[name] = value * units.get(name, 1)
    return values


def week_near(week: float, seconds: float, near: float) -> float:
    """The time of an ephemeris that names its week, counted from any multiple of 1024.

    That may be the week in which it was sent, and so be one off where two weeks meet.
    """
    time = nearest_repeat(from_week(int(week), seconds), 1024 * WEEK_S, near)
    at_the_seam = min(seconds, WEEK_S - seconds) < DAY_S / 4 and abs(time - near) < WEEK_S + DAY_S
    return nearest_repeat(time, WEEK_S, near) if at_the_seam else time


def kepler(satellite: str, values: Mapping[str, float], near: float) -> Ephemeris:
    """``toes`` and ``toc`` are seconds of the satellite's week, within three days of ``near``.

    ``health`` is the broadcast word. A Galileo set is of I/NAV unless ``fnav`` is set.
    """
    system = satellite[0]
    lag = BEIDOU_BEHIND_GPS_S if system == "C" else 0
    toe, toc = (
        nearest_repeat(from_week(0, values[name]) + lag, WEEK_S, near) for name in ("toes", "toc")
    )
    elements = {name: float(values[name]) for name in KEPLER_ELEMENTS if name != "A"}
    elements["A"] = values["A"] if "A" in values else values["sqrtA"] * values["sqrtA"]
    elements |= {"toc": toc, "tgd0": values["tgd0"], "tgd1": values.get("tgd1", 0.0)}
    if system == "G" and "iode" in values:
        elements["iode"] = float(values["iode"])
    elif system == "E" and values.get("fnav"):
        elements["fnav"] = 1.0
    elif system == "E":
        elements["tgd0"] = elements["tgd1"]  # I/NAV's clock is that of E1 and E5b
    # QZSS flags signals that it does not send in the low bits; only its L1 summary bit counts.
    faulty = int(values["health"]) & (0x20 if system == "J" else -1)
    unrated = values.get("sisa") == _NO_ACCURACY and not values.get("fnav")
    return Ephemeris(satellite, toe, not (faulty or unrated), elements)


def glonass(satellite: str, values: Mapping[str, float], toe: float) -> Ephemeris:
    """``health`` is not zero if the malfunction bit of Bn, or ln, is set."""
    elements = {name: float(values[name]) for name in GLONASS_ELEMENTS}
    return Ephemeris(satellite, toe, not values["health"], elements)


def glonass_of_bits(satellite: str, fields: Fields, channel: int, near: float) -> Ephemeris:
    values = in_si_units("R", fields) | {"channel": channel}
    return glonass(satellite, values, from_moscow(900.0 * values["tb"], near))
