"""RTKLIB, as a second opinion on our decoders, orbits and atmosphere."""

import math

import pytest

from gsf_localization.gnss.formats.framing import sbf_frame
from gsf_localization.gnss.records import KEPLER_ELEMENTS, Ephemeris, RawEpoch, Signal

rtk = pytest.importorskip("pyrtklib5", reason="pyrtklib5 has no wheel for this machine or Python")
_SYSTEMS = {
    "G": rtk.SYS_GPS,
    "R": rtk.SYS_GLO,
    "E": rtk.SYS_GAL,
    "C": rtk.SYS_CMP,
    "J": rtk.SYS_QZS,
}
_NAMES = {
    number: f"{letter}{prn:02d}"
    for letter, system in _SYSTEMS.items()
    for prn in range(1, 64)
    if (number := rtk.satno(system, prn + 192 * (letter == "J")))
}


def _gtime(time, offset_s=0.0):
    instant = rtk.gtime_t()
    instant.time, instant.sec = math.floor(time), time % 1.0 + offset_s
    return instant


def _seconds(instant):
    return instant.time + instant.sec


class Decoder:
    def __init__(self, protocol, near):
        if protocol == "rtcm3":
            self.state, self._input = rtk.rtcm_t(), rtk.input_rtcm3
            rtk.init_rtcm(self.state)
        else:
            self._input, code = {
                "ubx": (rtk.input_ubx, rtk.STRFMT_UBX),
                "sbf": (rtk.input_sbf, rtk.STRFMT_SEPT),
                "novatel": (rtk.input_oem4, rtk.STRFMT_OEM4),
            }[protocol]
            self.state = rtk.raw_t()
            rtk.init_raw(self.state, code)
        self._protocol, self.state.time = protocol, _gtime(near)
        rtk.timeset(_gtime(near))

    def decode(self, frame):
        if self._protocol == "sbf" and frame[4:6] in (b"\xbb\x0f", b"\xbb\x2f"):  # MeasEpoch
            frame += sbf_frame(5922, frame[8:14] + bytes(2))
        status = [self._input(self.state, byte) for byte in frame][-1]
        if status == 1 and self.state.obs.n:
            return RawEpoch(_seconds(self.state.obs.data[0].time), list(self._signals()))
        name = _NAMES.get(self.state.ephsat) if status == 2 else None
        return name and (self._glonass(name) if name[0] == "R" else self._kepler(name))

    def _signals(self):
        observations = self.state.obs.data
        for row in range(self.state.obs.n):
            one = observations[row]
            ranges, phases, dopplers, strengths = one.P, one.L, one.D, one.SNR
            for slot in range(rtk.NFREQ):
                if one.sat in _NAMES and ranges[slot] and one.code[slot]:
                    values = (
                        each[slot] or math.nan for each in (ranges, dopplers, strengths, phases)
                    )
                    flags = bool(one.LLI[slot] & 1), bool(one.LLI[slot] & 2)
                    yield Signal(_NAMES[one.sat], rtk.code2obs(one.code[slot]), *values, *flags)

    def _kepler(self, name):
        source = self.state.nav.eph[self.state.ephsat - 1 + rtk.MAXSAT * bool(self.state.ephset)]
        elements = {field: getattr(source, field) for field in KEPLER_ELEMENTS}
        elements |= {"toc": _seconds(source.toc), "tgd0": source.tgd[0]}
        if name[0] == "E" and source.code & 0x102:
            elements["fnav"] = 1.0
        elif name[0] == "E":
            elements["tgd0"] = source.tgd[1]
        healthy = not source.svh & (0x20 if name[0] == "J" else -1)
        return Ephemeris(name, _seconds(source.toe), healthy, elements)

    def _glonass(self, name):
        source = self.state.nav.geph[int(name[1:]) - 1]
        elements = {"taun": source.taun, "gamn": source.gamn, "channel": float(source.frq)}
        for prefix, vector in (("", source.pos), ("v", source.vel), ("a", source.acc)):
            elements |= {prefix + axis: vector[index] for index, axis in enumerate("xyz")}
        return Ephemeris(name, _seconds(source.toe), not source.svh & 9, elements)

    def encoded(self, numbers):
        """The last RTCM epoch, as other messages."""
        state, frames = self.state, b""
        for number in numbers:
            assert rtk.gen_rtcm3(state, number, 0, int(number != numbers[-1]))
            buffer = state.buff
            frames += bytes(buffer[index] & 0xFF for index in range(state.nbyte))
        state.nbyte = 0
        return frames


def state_of(ephemeris, time):
    """ECEF position and clock, at a time of the system."""
    position, clock, variance = rtk.Arr1Ddouble(6), rtk.Arr1Ddouble(2), rtk.Arr1Ddouble(1)
    values, system, prn = ephemeris.elements, ephemeris.satellite[0], int(ephemeris.satellite[1:])
    record = rtk.geph_t() if system == "R" else rtk.eph_t()
    record.toe = _gtime(ephemeris.toe)
    if system == "R":
        record.taun, record.gamn = values["taun"], values["gamn"]
        for prefix, vector in (("", record.pos), ("v", record.vel), ("a", record.acc)):
            for index, axis in enumerate("xyz"):
                vector[index] = values[prefix + axis]
    else:
        for field in KEPLER_ELEMENTS:
            setattr(record, field, values[field])
        beidou = "C20" if 5 < prn < 59 else "C01"  # its table ends before ours
        record.sat = rtk.satid2no({"C": beidou, "E": "E01"}.get(system, "G01"))
        record.toc = _gtime(values["toc"])
    (rtk.geph2pos if system == "R" else rtk.eph2pos)(
        _gtime(*time), record, position, clock, variance
    )
    return position[0], position[1], position[2], clock[0]


def atmosphere_m(time, site, azimuth, elevation, coefficients):
    def array(values):
        result = rtk.Arr1Ddouble(len(values))
        for index, value in enumerate(values):
            result[index] = value
        return result

    where = array(site), array((azimuth, elevation))
    return rtk.ionmodel(_gtime(time), array(coefficients), *where), rtk.tropmodel(
        _gtime(time), *where, 0.7
    )
