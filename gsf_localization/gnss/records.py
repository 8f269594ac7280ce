"""What decoders deliver.

Times are GPS time, counted in seconds from 1970: Unix time plus leap seconds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gsf_localization.gnss.bits import crc24q

KEPLER_ELEMENTS = (
    *("A", "e", "i0", "OMG0", "omg", "M0", "deln", "OMGd", "idot"),
    *("crc", "crs", "cuc", "cus", "cic", "cis", "toes", "f0", "f1", "f2"),
)
"""As in the saved file. Such an ephemeris also has ``toc``, ``tgd0`` and ``tgd1``, and of GPS
perhaps ``iode``."""
GLONASS_ELEMENTS = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "taun", "gamn", "channel")


class ParityError(ValueError):
    COUNTED_AS = "navigation messages with a wrong parity"


def is_geostationary(satellite: str) -> bool:
    """Of BeiDou, whose geostationary satellites have a message and an orbit model of their own."""
    return satellite[0] == "C" and not 5 < int(satellite[1:]) < 59


class Signal(NamedTuple):
    """One code on one carrier. A value that is absent is NaN."""

    satellite: str
    code: str
    """As in RINEX 3.03, such as "1C". The letter may be missing."""
    pseudorange_m: float
    doppler_hz: float
    cn0_dbhz: float
    phase_cycles: float = math.nan
    """It grows with the range."""
    slipped: bool = False
    """Whether lock on the carrier may have been lost since the last epoch."""
    half_cycle: bool = False
    """Whether the phase may be half a cycle off."""
    range_sigma_m: float = math.nan
    doppler_sigma_hz: float = math.nan
    phase_sigma_cycles: float = math.nan
    lacks_channel: bool = False
    """Whether a GLONASS phase is in cycles of channel 0, since the message does not say its own."""

    @property
    def band(self) -> str:
        """ "1" for L1, "2" for L2 and BeiDou B1I, and so on."""
        return self.code[0]


@dataclass(frozen=True)
class RawEpoch:
    time: float
    """By the receiver's clock."""
    signals: list[Signal]
    protocol: str = "rinex"
    station: int = 0
    """The number of its ``Station``."""


class Pvt(NamedTuple):
    """Where the receiver itself says that it is, in degrees and metres above the ellipsoid.

    NaN where it says that it does not know.
    """

    latitude: float = math.nan
    longitude: float = math.nan
    altitude: float = math.nan
    sigma_m: float = 0.0
    time: float = math.nan
    is_rtk: bool = False
    is_corrected: bool = False
    """Whether it says that corrections reach it."""


class Bearing(NamedTuple):
    """From one antenna of the vehicle to the other, with whole cycles fixed."""

    degrees: float
    """From true north, clockwise."""
    sigma_degrees: float = 0.0
    time: float = math.nan
    """NaN for the time of the last fix or epoch, unless there is ``of_day``."""
    of_day: float = math.nan
    """Seconds of UTC since midnight."""


class InertialSample(NamedTuple):
    """Of the receiver's own IMU, in m/s^2 and rad/s."""

    time: float
    force: tuple[float, float, float] | None
    rates: tuple[float, float, float]


class WheelSample(NamedTuple):
    time: float
    rate: float
    """m/s; or ticks a second, if they were counted over ``seconds``."""
    seconds: float = 0.0
    has_counted: bool = True


LONGEST_BASELINE_M = 30.0
"""Any longer leads to a base station or another vehicle."""


class Station(NamedTuple):
    """The antenna that an RTCM stream or a RINEX file says it comes from."""

    number: int
    position: tuple[float, float, float]
    """ECEF, of the antenna's reference point."""
    height_m: float
    """Of that point above the marker."""
    antenna: str = ""
    """Its model and radome, as the IGS names them."""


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
        if not 0.0 < self.toe < 2**33 or not 0 < int(self.satellite[1:]) < 64:
            return False
        if not all(abs(values.get(name, math.nan)) < 2**33 for name in names):
            return False
        if glonass:
            radius = math.hypot(values["x"], values["y"], values["z"])
            speed = math.hypot(values["vx"], values["vy"], values["vz"])
            pull = math.hypot(values["ax"], values["ay"], values["az"])
            return (
                2e7 < radius < 3e7 and speed < 5e3 and pull < 1e-3 and abs(values["channel"]) <= 13
            )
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


class SbasMessage(NamedTuple):
    prn: int
    time: float
    bits: int
    """218 of them: the type and the data."""

    @classmethod
    def checked(cls, prn: int, time: float, whole: int) -> "SbasMessage":
        """From all 250 bits, with preamble and checksum."""
        if crc24q(whole.to_bytes(32, "big")):
            raise ParityError
        return cls(prn, time, whole >> 24 & (1 << 218) - 1)


Record: TypeAlias = (
    RawEpoch
    | Ephemeris
    | Ionosphere
    | Pvt
    | Bearing
    | Station
    | SbasMessage
    | InertialSample
    | WheelSample
)
