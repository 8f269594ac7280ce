"""What decoders deliver.

Times are GPS time, counted in seconds from 1970 as RTKLIB counts it: Unix time plus leap seconds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

KEPLER_ELEMENTS = (
    *("A", "e", "i0", "OMG0", "omg", "M0", "deln", "OMGd", "idot"),
    *("crc", "crs", "cuc", "cus", "cic", "cis", "toes", "f0", "f1", "f2"),
)
"""Named as in RTKLIB. Such an ephemeris also has ``toc``, ``tgd0`` and ``tgd1``."""
GLONASS_ELEMENTS = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "taun", "gamn", "channel")


class Signal(NamedTuple):
    satellite: str
    band: str
    """The RINEX 3.03 band digit: "1" for L1, "2" for L2 and BeiDou B1I, and so on."""
    pseudorange_m: float
    doppler_hz: float
    """NaN if absent."""
    cn0_dbhz: float
    """NaN if absent."""


@dataclass(frozen=True)
class RawEpoch:
    time: float
    """By the receiver's clock."""
    signals: list[Signal]


@dataclass(frozen=True)
class Ephemeris:
    satellite: str
    toe: float
    healthy: bool
    elements: dict[str, float]

    def plausible(self) -> bool:
        """Whether this is a complete navigation orbit that the propagator can be given."""
        values = self.elements
        glonass = self.satellite[0] == "R"
        names = GLONASS_ELEMENTS if glonass else (*KEPLER_ELEMENTS, "toc", "tgd0", "tgd1")
        if not 0.0 < self.toe < 2**33:
            return False
        if not all(abs(values.get(name, math.nan)) < 2**33 for name in names):
            return False
        if glonass:
            radius = math.hypot(values["x"], values["y"], values["z"])
            return 2e7 < radius < 3e7 and abs(values["channel"]) <= 13
        return 2e7 < values["A"] < 5e7 and 0.0 <= values["e"] < 0.3


@dataclass(frozen=True)
class Ionosphere:
    """The Klobuchar model's four alpha and four beta coefficients."""

    coefficients: tuple[float, ...]

    def plausible(self) -> bool:
        values = self.coefficients
        return (
            len(values) == 8
            and any(values)
            and all(abs(alpha) < 1e-4 for alpha in values[:4])
            and all(abs(beta) < 1e8 for beta in values[4:])
        )


Record: TypeAlias = RawEpoch | Ephemeris | Ionosphere
