"""Decoded epochs as a receiver's and a base station's bytes."""

import math

from gsf_localization.gnss.formats import ubx
from gsf_localization.gnss.formats.framing import rtcm_checksum, ubx_frame
from gsf_localization.gnss.formats.rtcm_observations import _MSM_CODES
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.timescale import (
    BEIDOU_BEHIND_GPS_S,
    GPS_START,
    MOSCOW_S,
    WEEK_S,
    leap_seconds,
)

_MILLISECOND_M = 299_792.458
_MSM = {"G": 1070, "R": 1080, "E": 1090, "J": 1110, "C": 1120}


def _rtcm(fields):
    """From pairs of a whole number and its width."""
    text = "".join(f"{round(value) % 2**width:0{width}b}" for value, width in fields)
    size = -(-len(text) // 8)
    body = (
        b"\xd3" + size.to_bytes(2, "big") + int(text.ljust(8 * size, "0"), 2).to_bytes(size, "big")
    )
    return body + rtcm_checksum(body)


def station_message(number, position):
    x, y, z = (1e4 * one for one in position)
    return _rtcm([(1005, 12), (number, 12), (0, 10), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38)])


def antenna_message(number, name):
    return _rtcm(
        [(1008, 12), (number, 12), (len(name), 8), *((ord(one), 8) for one in name), (0, 16)]
    )


def _lock_indicator(seconds, is_fine):
    milliseconds = int(1e3 * seconds)
    if not is_fine:
        return min((milliseconds // 32).bit_length(), 15)
    doublings = max(milliseconds.bit_length() - 6, 0)
    return 32 * doublings + (milliseconds >> doublings)


def _seconds_in(system, time):
    if system == "R":
        return (time - leap_seconds(time) + MOSCOW_S) % 86_400.0
    return (time - GPS_START - BEIDOU_BEHIND_GPS_S * (system == "C")) % WEEK_S


def msm(raw, station=0, kind=6, systems="GEJ", locks=None, channels=None, more_follow=False):
    """MSM4 or MSM6. `locks` has seconds by satellite and code; `channels` are GLONASS's."""
    frames, is_fine = b"", kind == 6
    width, phase_width = (20, 24) if is_fine else (15, 22)
    for system in systems:
        numbers = {code: number for number, code in _MSM_CODES[system].items()}
        cells = {
            (int(one.satellite[1:]), numbers[one.code]): one
            for one in raw.signals
            if one.satellite[0] == system
            and one.code in numbers
            and math.isfinite(one.phase_cycles)
        }
        prns, codes = (sorted({key[part] for key in cells}) for part in (0, 1))
        rough = {
            prn: round(one.pseudorange_m / _MILLISECOND_M * 1024) for (prn, _), one in cells.items()
        }
        fields = [
            (_MSM[system] + kind, 12),
            (station, 12),
            (_seconds_in(system, raw.time) * 1e3, 30),
        ]
        fields += [(more_follow or system != systems[-1], 1), (0, 18)]
        fields += [(prn in prns, 1) for prn in range(1, 65)]
        fields += [(code in codes, 1) for code in range(1, 33)]
        fields += [((prn, code) in cells, 1) for prn in prns for code in codes]
        fields += [(rough[prn] >> 10, 8) for prn in prns] + [(rough[prn], 10) for prn in prns]
        ranges, phases, held, signals = [], [], [], sorted(cells.items())
        for (prn, _), one in signals:
            hertz = frequency_hz(system, one.band, (channels or {}).get(one.satellite, 0))
            range_ms, phase_ms = one.pseudorange_m / _MILLISECOND_M, 1e3 * one.phase_cycles / hertz
            ranges.append(((range_ms - rough[prn] / 1024) * 2 ** (width + 9), width))
            phases.append(((phase_ms - rough[prn] / 1024) * 2 ** (phase_width + 7), phase_width))
            lock = _lock_indicator((locks or {}).get(one[:2], 3600.0), is_fine)
            held.append((lock, 10 if is_fine else 4))
        fields += ranges + phases + held + [(0, 1)] * len(cells)
        fields += [(16 * one.cn0_dbhz, 10) if is_fine else (one.cn0_dbhz, 6) for _, one in signals]
        frames += _rtcm(fields)
    return frames


def rawx(raw):
    systems, rows = {letter: number for number, letter in ubx._SYSTEMS.items()}, []
    for one in raw.signals:
        numbers = {code: number for number, code in ubx._CODES[one.satellite[0]].items()}
        if one.code in numbers:
            has_phase = math.isfinite(one.phase_cycles)
            rows.append(
                ubx.RAWX_SIGNAL.pack(
                    *(one.pseudorange_m, one.phase_cycles if has_phase else 0.0, one.doppler_hz),
                    *(systems[one.satellite[0]], int(one.satellite[1:]), numbers[one.code], 0),
                    *(64_500 * (not one.slipped), round(one.cn0_dbhz), 5, 1, 5, 5 + 2 * has_phase),
                )
            )
    week, seconds = divmod(raw.time - GPS_START, WEEK_S)
    head = ubx.RAWX_HEAD.pack(seconds, int(week), 18, len(rows), 0, 1)
    return ubx_frame(ubx.RAWX, head + b"".join(rows))
