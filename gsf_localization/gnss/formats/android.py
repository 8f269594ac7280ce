"""The text that Android's GnssLogger writes, by the definitions of ``GnssMeasurement``."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import read_lines
from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.frequencies import L1_HZ, frequency_hz
from gsf_localization.gnss.records import RawEpoch, Signal
from gsf_localization.gnss.timescale import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GPS_START,
    MOSCOW_S,
    WEEK_S,
    leap_seconds,
)
from gsf_localization.measurements import MAX_SATELLITES

_SYSTEMS = {1: "G", 3: "R", 4: "J", 5: "C", 6: "E"}
_AMBIGUOUS, _KNOWS_WEEK, _KNOWS_DAY, _GALILEO_PILOT = 16, 8 | 16384, 128 | 32768, 2048
_PHASE_VALID, _PHASE_BROKEN, _HALF_RESOLVED, _HALF_REPORTED = 1, 2 | 4, 8, 16
_WORST_NS = 500.0
_BILLION = 10**9
_NEEDED = (
    "TimeNanos",
    "FullBiasNanos",
    "Svid",
    "State",
    "ReceivedSvTimeNanos",
    "ConstellationType",
)

_Row = dict[str, str]


def is_android(text: str) -> bool:
    return any(line.lstrip("# ").startswith("Raw,") for line in text.splitlines()[:1000])


def _number(row: _Row, name: str, default: float = math.nan) -> float:
    return float(row[name]) if row.get(name) else default


def _rows(path: Path) -> Iterator[tuple[int, _Row]]:
    names: list[str] = []
    for number, line in read_lines(path):
        cells = [cell.strip() for cell in line.lstrip("# ").split(",")]
        if cells[0] != "Raw":
            continue
        if "TimeNanos" in cells:
            names = cells
        elif missing := [name for name in _NEEDED if name not in names]:
            raise InputError(
                f"{path}, line {number}: no line before it names the column {missing[0]}"
            )
        else:
            yield number, dict(zip(names, cells, strict=False))


def _signal(row: _Row, received_ns: int) -> Signal | None:
    """``received_ns`` counts from the start of GPS time."""
    system, state = _SYSTEMS.get(int(row["ConstellationType"])), int(row["State"])
    sigma_ns = _number(row, "ReceivedSvTimeUncertaintyNanos", 0.0)
    prn = int(row["Svid"]) - 192 * (system == "J")
    if not system or state & _AMBIGUOUS or sigma_ns > _WORST_NS or not 0 < prn < 64:
        return None
    if system == "R" and state & _KNOWS_DAY:
        period_ns, lead_s = DAY_S * _BILLION, MOSCOW_S - leap_seconds(GPS_START + received_ns / 1e9)
    elif system != "R" and state & _KNOWS_WEEK:
        period_ns, lead_s = WEEK_S * _BILLION, -BEIDOU_BEHIND_GPS_S * (system == "C")
    elif system == "E" and state & _GALILEO_PILOT:
        period_ns, lead_s = _BILLION // 10, 0
    else:
        return None
    travel_ns = (received_ns + lead_s * _BILLION - int(row["ReceivedSvTimeNanos"])) % period_ns
    usual_hz = frequency_hz(system, "2" if system == "C" else "1", 0.0) if system in "CR" else L1_HZ
    hertz = _number(row, "CarrierFrequencyHz", usual_hz)
    gaps = {band: abs(frequency_hz(system, band, 0.0) - hertz) for band in "12567"}
    band = min((one for one in gaps if gaps[one] < 6e6), key=gaps.__getitem__, default="")
    if not band:
        return None
    per_metre, phase = hertz / LIGHT_SPEED_M_S, int(_number(row, "AccumulatedDeltaRangeState", 0))
    cycles = _number(row, "AccumulatedDeltaRangeMeters") * per_metre
    return Signal(
        f"{system}{prn:02d}",
        band + row.get("CodeType", "")[:1].replace("U", ""),  # for UNKNOWN
        (travel_ns + _number(row, "TimeOffsetNanos", 0.0)) * LIGHT_SPEED_M_S / 1e9,
        -_number(row, "PseudorangeRateMetersPerSecond") * per_metre,
        _number(row, "Cn0DbHz"),
        cycles if phase & _PHASE_VALID else math.nan,
        bool(phase & _PHASE_BROKEN),
        bool(phase & _HALF_REPORTED and not phase & _HALF_RESOLVED),
        sigma_ns * LIGHT_SPEED_M_S / 1e9 or math.nan,
        _number(row, "PseudorangeRateUncertaintyMetersPerSecond") * per_metre,
        _number(row, "AccumulatedDeltaRangeUncertaintyMeters") * per_metre,
    )


def read_android(
    path: Path, warn: Callable[[str], None], left_out: Counter[str]
) -> Iterator[RawEpoch]:
    """The phone's estimate of its clock is held while that runs on, or the ranges would jump."""
    clock: tuple[str, int] | None = None
    damaged, first_line = 0, 0
    for _, rows in groupby(_rows(path), lambda one: one[1].get("TimeNanos")):
        signals, received_ns = list[Signal](), 0
        for line, row in rows:
            try:
                if not row["FullBiasNanos"]:
                    left_out["signals from before the receiver knew the time"] += 1
                    continue
                breaks, bias_ns = (
                    row.get("HardwareClockDiscontinuityCount", ""),
                    int(row["FullBiasNanos"]),
                )
                if clock is None or clock[0] != breaks or abs(bias_ns - clock[1]) > 10**6:
                    clock = breaks, bias_ns
                if not 0 < (now_ns := int(row["TimeNanos"]) - clock[1]) < 8192 * WEEK_S * _BILLION:
                    raise ValueError
                signal, received_ns = _signal(row, now_ns), now_ns
            except (ValueError, KeyError, OverflowError):
                damaged, first_line = damaged + 1, first_line or line
                continue
            if signal and len(signals) < 4 * MAX_SATELLITES:
                signals.append(signal)
            else:
                left_out["signals that the phone had not locked to, or of other systems"] += 1
        if signals:
            yield RawEpoch(GPS_START + received_ns / _BILLION, signals, "android")
    if damaged:
        warn(f"{path}, line {first_line}: damaged row; {damaged} such were left out")
