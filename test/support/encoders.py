"""Decoded epochs as a receiver's and a base station's bytes."""

import math

from gsf_localization.gnss.formats import ubx
from gsf_localization.gnss.formats.framing import rtcm_checksum, ubx_frame
from gsf_localization.gnss.formats.rtcm_observations import _MSM_CODES
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.timescale import GPS_START, WEEK_S

_MILLISECOND_M = 299_792.458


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


def msm6(raw, station=0):
    """GPS, Galileo and QZSS, locked for long."""
    frames = b""
    for system, message in (("G", 1076), ("E", 1096), ("J", 1116)):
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
        fields = [(message, 12), (station, 12), ((raw.time - GPS_START) % WEEK_S * 1e3, 30)]
        fields += [(system != "J", 1), (0, 18), *((prn in prns, 1) for prn in range(1, 65))]
        fields += [(code in codes, 1) for code in range(1, 33)]
        fields += [((prn, code) in cells, 1) for prn in prns for code in codes]
        fields += [(rough[prn] >> 10, 8) for prn in prns] + [(rough[prn], 10) for prn in prns]
        ranges, phases, signals = [], [], sorted(cells.items())
        for (prn, _), one in signals:
            phase_ms = 1e3 * one.phase_cycles / frequency_hz(system, one.band)
            ranges.append(((one.pseudorange_m / _MILLISECOND_M - rough[prn] / 1024) * 2**29, 20))
            phases.append(((phase_ms - rough[prn] / 1024) * 2**31, 24))
        fields += ranges + phases + [(700, 10)] * len(cells) + [(0, 1)] * len(cells)
        frames += _rtcm(fields + [(16 * one.cn0_dbhz, 10) for _, one in signals])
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
