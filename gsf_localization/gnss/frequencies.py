"""The carriers, by RINEX system letter and band digit."""

import math

L1_HZ = 1575.42e6
_L2_HZ, _L5_HZ, _E5B_HZ, _E6_HZ, _E5_HZ = 1227.6e6, 1176.45e6, 1207.14e6, 1278.75e6, 1191.795e6
_BANDS_HZ = {
    "G": {"1": L1_HZ, "2": _L2_HZ, "5": _L5_HZ},
    "J": {"1": L1_HZ, "2": _L2_HZ, "5": _L5_HZ, "6": _E6_HZ},
    "E": {"1": L1_HZ, "5": _L5_HZ, "6": _E6_HZ, "7": _E5B_HZ, "8": _E5_HZ},
    "C": {"1": L1_HZ, "2": 1561.098e6, "5": _L5_HZ, "6": 1268.52e6, "7": _E5B_HZ, "8": _E5_HZ},
    "R": {"1": 1602e6, "2": 1246e6, "3": 1202.025e6},
}
_GLONASS_CHANNEL_HZ = {"1": 562_500.0, "2": 437_500.0, "3": 0.0}


def frequency_hz(system: str, band: str, channel: float = math.nan) -> float:
    """NaN for an unknown band, or for GLONASS without its ``channel``."""
    centre = _BANDS_HZ[system].get(band, math.nan)
    spacing = _GLONASS_CHANNEL_HZ.get(band, 0.0) if system == "R" else 0.0
    return centre + channel * spacing if spacing else centre
