"""The only module that touches RTKLIB: message decoding, orbits and atmosphere.

The binding leaks every array and array view that is made, so each is made once. RTKLIB takes the
GPS week from the computer's clock, so that clock is replaced by the data's before each message.
"""

import math
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from gsf_localization.errors import require
from gsf_localization.gnss.records import (
    KEPLER_ELEMENTS,
    Ephemeris,
    Ionosphere,
    RawEpoch,
    Record,
    Signal,
)
from gsf_localization.gnss.timescale import WEEK_S, nearest_repeat

_OBSERVATION, _EPHEMERIS, _IONOSPHERE = 1, 2, 9
_RATE_STEP_S = 1e-3
_HUMIDITY = 0.7
_CLOCK_LOCK = threading.Lock()
"""RTKLIB has one clock for the whole process."""


@cache
def load_library() -> Any:
    return require(
        "pyrtklib5",
        "raw GNSS needs it. On x86-64 run `pip install pyrtklib5==0.2.8`. Elsewhere build it, with "
        "CMake and a C++ compiler: `pip install git+https://github.com/IPNL-POLYU/pyrtklib_demo5`",
    )


@cache
def _satellite_names() -> dict[int, str]:
    rtk = load_library()
    systems = {"G": rtk.SYS_GPS, "R": rtk.SYS_GLO, "E": rtk.SYS_GAL, "C": rtk.SYS_CMP}
    names = {
        rtk.satno(system, prn): f"{letter}{prn:02d}"
        for letter, system in systems.items()
        for prn in range(1, 64)
    }
    names.update({rtk.satno(rtk.SYS_QZS, 192 + prn): f"J{prn:02d}" for prn in range(1, 11)})
    del names[0]
    return names


def _gtime(time: float, offset_s: float = 0.0) -> Any:
    instant = load_library().gtime_t()
    whole = math.floor(time)
    instant.time, instant.sec = whole, time - whole + offset_s
    return instant


def _seconds(instant: Any) -> float:
    return float(instant.time + instant.sec)


class _Scratch(threading.local):
    """Every C array that we read or fill, with the views into it. Each thread has its own."""

    def __init__(self) -> None:
        rtk = load_library()
        self.observations, self.keplers = rtk.Arr1Dobsd_t(1), rtk.Arr1Deph_t(1)
        self.glonasses = rtk.Arr1Dgeph_t(1)
        self.observation, self.kepler = self.observations[0], self.keplers[0]
        self.glonass = self.glonasses[0]
        self.ranges, self.dopplers = self.observation.P, self.observation.D
        self.strengths, self.codes = self.observation.SNR, self.observation.code
        self.group_delays = self.kepler.tgd
        self.vectors = {"": self.glonass.pos, "v": self.glonass.vel, "a": self.glonass.acc}
        self.position, self.clock = rtk.Arr1Ddouble(6), rtk.Arr1Ddouble(2)
        self.variance, self.klobuchar = rtk.Arr1Ddouble(1), rtk.Arr1Ddouble(8)
        self.site, self.direction = rtk.Arr1Ddouble(3), rtk.Arr1Ddouble(2)


_scratch = cache(_Scratch)


class Decoder:
    """Turns whole, checked frames of one protocol into records."""

    def __init__(self, protocol: str) -> None:
        rtk = load_library()
        self._is_rtcm = protocol == "rtcm3"
        if self._is_rtcm:
            self._state, self._input, self._free = rtk.rtcm_t(), rtk.input_rtcm3, rtk.free_rtcm
            rtk.init_rtcm(self._state)
        else:
            self._input, code = {
                "ubx": (rtk.input_ubx, rtk.STRFMT_UBX),
                "sbf": (rtk.input_sbf, rtk.STRFMT_SEPT),
                "novatel": (rtk.input_oem4, rtk.STRFMT_OEM4),
            }[protocol]
            self._state, self._free = rtk.raw_t(), rtk.free_raw
            rtk.init_raw(self._state, code)
        navigation = self._state.nav
        self._observations = self._state.obs.data
        self._keplers, self._glonasses = navigation.eph, navigation.geph
        self._klobuchar = navigation.ion_gps

    def __del__(self) -> None:
        if hasattr(self, "_free"):
            self._free(self._state)

    def decode(self, frame: bytes, near: float) -> list[Record]:
        """``near`` is a GPS time within hours of the frame's own."""
        state, feed = self._state, self._input
        state.time = _gtime(near)
        state.nbyte = status = 0
        with _CLOCK_LOCK:
            load_library().timeset(state.time)
            for byte in frame:
                status = feed(state, byte)
        if status == _OBSERVATION and state.obs.n > 0:
            return [RawEpoch(_seconds(self._observations[0].time), list(self._signals()))]
        if status == _EPHEMERIS and (name := _satellite_names().get(state.ephsat)):
            return [self._glonass(name) if name[0] == "R" else self._kepler(name, near)]
        if status == _IONOSPHERE:
            return [Ionosphere(tuple(self._klobuchar[index] for index in range(8)))]
        return []

    def _signals(self) -> Iterator[Signal]:
        rtk, scratch = load_library(), _scratch()
        for row in range(min(self._state.obs.n, rtk.MAXOBS)):
            scratch.observations[0] = self._observations[row]
            name = _satellite_names().get(scratch.observation.sat)
            for slot in range(rtk.NFREQ):
                if name and scratch.ranges[slot] and scratch.codes[slot]:
                    yield Signal(
                        name,
                        rtk.code2obs(scratch.codes[slot])[:1],
                        scratch.ranges[slot],
                        scratch.dopplers[slot] or math.nan,
                        scratch.strengths[slot] or math.nan,
                    )

    def _kepler(self, name: str, near: float) -> Ephemeris:
        scratch = _scratch()
        index = self._state.ephsat - 1 + load_library().MAXSAT * bool(self._state.ephset)
        scratch.keplers[0] = self._keplers[index]
        source = scratch.kepler
        elements = {field: getattr(source, field) for field in KEPLER_ELEMENTS}
        elements["toc"] = nearest_repeat(_seconds(source.toc), 1024 * WEEK_S, near)
        elements["tgd0"], elements["tgd1"] = scratch.group_delays[0], scratch.group_delays[1]
        if name[0] == "E" and not self._state.ephset:
            elements["tgd0"] = elements["tgd1"]  # I/NAV's clock is that of E1 and E5b
        toe = nearest_repeat(_seconds(source.toe), 1024 * WEEK_S, near)
        return Ephemeris(name, toe, is_healthy(name, source.svh), elements)

    def _glonass(self, name: str) -> Ephemeris:
        scratch = _scratch()
        scratch.glonasses[0] = self._glonasses[int(name[1:]) - 1]
        source = scratch.glonass
        elements = {"taun": source.taun, "gamn": source.gamn, "channel": float(source.frq)}
        for prefix, vector in scratch.vectors.items():
            elements.update({prefix + axis: vector[index] for index, axis in enumerate("xyz")})
        return Ephemeris(name, _seconds(source.toe), is_healthy(name, source.svh), elements)


def is_healthy(satellite: str, health_bits: int) -> bool:
    """Whether the broadcast health word allows use.

    QZSS flags signals that it does not send in the low bits; only its L1 summary bit counts.
    GLONASS words hold further flags above the malfunction bit.
    """
    return not health_bits & {"J": 0x20, "R": 0x01}.get(satellite[0], -1)


class Orbit:
    """One ephemeris, ready to be evaluated."""

    def __init__(self, ephemeris: Ephemeris) -> None:
        rtk, scratch, values = load_library(), _scratch(), ephemeris.elements
        self.ephemeris = ephemeris
        system, prn = ephemeris.satellite[0], int(ephemeris.satellite[1:])
        if system == "R":
            for prefix, vector in scratch.vectors.items():
                for index, axis in enumerate("xyz"):
                    vector[index] = values[prefix + axis]
            scratch.glonass.taun, scratch.glonass.gamn = values["taun"], values["gamn"]
            scratch.glonass.toe = _gtime(ephemeris.toe)
            self._record, self._evaluate = rtk.geph_t(), rtk.geph2pos
            rtk.Arr1Dgeph_t(self._record, 1)[0] = scratch.glonass
            return
        self._record, self._evaluate = rtk.eph_t(), rtk.eph2pos
        for field in KEPLER_ELEMENTS:
            setattr(self._record, field, values[field])
        self._record.toe, self._record.toc = _gtime(ephemeris.toe), _gtime(values["toc"])
        # The number only selects constants and the geostationary formula. A stand-in of the same
        # kind serves satellites beyond RTKLIB's table, such as BeiDou above 46.
        beidou = "C01" if prn <= 5 or prn >= 59 else "C20"
        self._record.sat = rtk.satid2no({"C": beidou, "E": "E01"}.get(system, "G01"))

    def state(self, time: float, offset_s: float) -> tuple[float, ...]:
        """ECEF position, clock offset with relativity, and the rates of those four: 8 values.

        ``time + offset_s`` is the instant of transmission by the satellite's own clock.
        """
        scratch, record = _scratch(), self._record
        values = self.ephemeris.elements
        if "taun" in values:
            offset_s += values["taun"]
        else:
            offset_s -= values["f0"] + values["f1"] * (time - values["toc"])
        position, clock, instant = scratch.position, scratch.clock, _gtime(time, offset_s)
        self._evaluate(instant, record, position, clock, scratch.variance)
        x, y, z, offset = position[0], position[1], position[2], clock[0]
        instant.sec += _RATE_STEP_S
        self._evaluate(instant, record, position, clock, scratch.variance)
        return (
            *(x, y, z, offset),
            (position[0] - x) / _RATE_STEP_S,
            (position[1] - y) / _RATE_STEP_S,
            (position[2] - z) / _RATE_STEP_S,
            (clock[0] - offset) / _RATE_STEP_S,
        )


def atmosphere_m(
    time: float,
    site: tuple[float, float, float],
    directions: list[tuple[float, float]],
    ionosphere: Ionosphere | None,
) -> list[tuple[float, float]]:
    """Klobuchar delay on L1 and Saastamoinen delay, for each azimuth and elevation.

    Without broadcast coefficients RTKLIB uses a typical set.
    """
    rtk, scratch, instant = load_library(), _scratch(), _gtime(time)
    for index, value in enumerate(ionosphere.coefficients if ionosphere else (0.0,) * 8):
        scratch.klobuchar[index] = value
    # RTKLIB gives no troposphere below -100 m, where a rough fix in a city can lie.
    scratch.site[0], scratch.site[1], scratch.site[2] = *site[:2], min(max(site[2], 0.0), 9000.0)
    delays = []
    for scratch.direction[0], scratch.direction[1] in directions:
        delays.append(
            (
                rtk.ionmodel(instant, scratch.klobuchar, scratch.site, scratch.direction),
                rtk.tropmodel(instant, scratch.site, scratch.direction, _HUMIDITY),
            )
        )
    return delays
