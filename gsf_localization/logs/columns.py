"""Which column of a table is what, and in which unit, by the names that people and tools give."""

import math
import re
from typing import NamedTuple

from gsf_localization.errors import InputError

_TWIST = r"(.*_)?twist_"
_GYRO = r"angular(_?vel(ocity)?)?|ang_?vel|gyro?|gyroscope|omega"
_NAMES = {  # the likeliest spellings first; two columns that fit equally well are an error
    "time": (
        "time",
        r"(.*_)?header_stamp",
        r"time_?stamp|stamp|t|(unix|utc|epoch|ros)_?time(_?stamp)?|time_(unix|utc)|utc|date_?time",
        r"(.*_)?(stamp_secs?|time_sec)|secs?|seconds",
        r"[a-z]+_date_?time",
    ),
    "date": (r"(utc_|gps_)?date(_utc)?",),
    "status": (r"(.*_)?status_status", r"(fix_|gps_|gnss_)?status"),
    "quality": (r"(.*_)?fix_?quality|(gps_|gnss_|gga_)?(quality|qual|fix)",),
    "fix_type": (r"(.*_)?fix_?(type|mode)",),
    "nanoseconds": (r"(.*_)?(nanosecs?|nsecs?)",),
    "week": (r"(gps_?)?(week|wn)(_?(number|num|no))?",),
    "tow": (r"(gps_?)?(i?tow|sow|(time|seconds?)_?of_?week)|gps_?(time|sec|seconds)|gpst",),
    "speed": (
        "speed",
        rf"{_TWIST}linear_x|(.*_)?longitudinal_velocity|(wheel|vehicle|odom|forward)_?(speed|velocity)",
        r"v|v_?x|vel|velocity|(vel|velocity|linear)_x|linear_velocity(_x)?|spd",
    ),
    "yaw_rate": (
        "yaw_?rate",
        rf"{_TWIST}angular_z|(.*_)?(heading|turn)_?rate|yaw_(speed|velocity)|v_?yaw",
        rf"(.*_)?({_GYRO})_?z|[wg]_?z|omega|angular_velocity",
    ),
    "lateral_speed": ("lateral_?speed", rf"{_TWIST}linear_y"),
    **{
        f"a{axis}": (rf"a_?{axis}", rf"(.*_)?(linear_?)?acc(el(eration|erometer)?)?_?{axis}")
        for axis in "xyz"
    },
    **{f"w{axis}": (rf"w_?{axis}", rf"(.*_)?({_GYRO})_?{axis}|g_?{axis}") for axis in "xyz"},
    "pulses": ("pulses", "ticks"),
    "latitude": ("latitude", r"(.*_)?lat(itude)?"),
    "longitude": ("longitude", r"(.*_)?(lon|lng|long|longitude)"),
    "altitude": ("altitude", r"(.*_)?(alt|altitude|height)|h|hgt|ele|height_ellipsoid"),
    "sigma": ("sigma", r"h_?acc|accuracy|horizontal_accuracy|std|sigma_h"),
    **{axis: (axis, rf"(.*_)?pose_position_{axis}") for axis in "xyz"},
    **{
        f"m{axis}": (rf"m_?{axis}", rf"(.*_)?mag(netic_?field|netometer)?_?{axis}")
        for axis in "xyz"
    },
    **{
        f"q{axis}": (rf"q_?{axis}", rf"(.*_)?(orientation|quat(ernion)?)_?{axis}")
        for axis in "xyzw"
    },
    "satellite": ("satellite", r"sat|sv"),
    "pseudorange": ("pseudo_?range", "pr"),
    "cn0": ("c_?n_?[0o]", "snr"),
    "range_rate": ("range_?rate", "pseudo_?range_?rate"),
}
_DEGREE = math.radians(1.0)
_LENGTHS = {"m": 1.0, "meters": 1.0, "metres": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
_ANGLES = {"deg": 1.0, "degrees": 1.0, "degn": 1.0, "dege": 1.0, "rad": 1.0 / _DEGREE}
_TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "utc": 1.0}
_SPEEDS = {
    **dict.fromkeys(("ms", "mps", "msec", "ms1"), 1.0),
    **dict.fromkeys(("kmh", "kph", "kmph", "kmhr"), 1.0 / 3.6),
    **dict.fromkeys(("kn", "kt", "kts", "knots"), 1852.0 / 3600.0),
    **{"mph": 0.44704, "cms": 0.01, "mms": 1e-3, "fts": 0.3048},
}
_RATES = {
    **dict.fromkeys(("rads", "radps", "radsec", "1s"), 1.0),
    **dict.fromkeys(("degs", "dps", "degps", "degsec"), _DEGREE),
    "mrads": 1e-3,
}
_ACCELERATIONS = {
    **dict.fromkeys(("ms2", "mps2", "mss", "ms"), 1.0),
    "g": 9.80665,
    "mg": 9.80665e-3,
}
_UNITS = {
    **dict.fromkeys(("ax", "ay", "az"), _ACCELERATIONS),
    **dict.fromkeys(("wx", "wy", "wz"), _RATES),
    **dict.fromkeys(
        ("altitude", "sigma", "pseudorange", "x", "y", "z", "ionosphere", "range_sigma"), _LENGTHS
    ),
    **dict.fromkeys(("speed", "lateral_speed", "range_rate", "vx", "vy", "vz"), _SPEEDS),
    **{
        "latitude": _ANGLES,
        "longitude": _ANGLES,
        "time": _TIMES,
        "tow": _TIMES,
        "yaw_rate": _RATES,
    },
}
_BY_SI_UNIT = {
    "m": _LENGTHS,
    "m/s": _SPEEDS,
    "rad": {unit: factor * _DEGREE for unit, factor in _ANGLES.items()},
}
_ANY_UNIT = {unit for units in _BY_SI_UNIT.values() for unit in units}
_HEIGHTS = {"hae": 0, "ellipsoid": 0, "wgs84": 0, "msl": 1, "amsl": 1}
"""What a height's brackets may hold in place of a unit, and how much less it is wanted."""
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
GUESSED, DOCUMENTED, CHOSEN = range(3)
"""Why a column is taken for a name: it is like it, it is that, or the user says so."""


class Column(NamedTuple):
    index_: int
    title: str
    factor: float = 1.0
    """To SI units, or to degrees."""


def _unit_key(text: str) -> str:
    text = text.lower().replace("\N{DEGREE SIGN}", "deg").replace("\N{MICRO SIGN}", "u")
    return re.sub(r"[^a-z0-9]|(?<![a-z])per(?![a-z])", "", text.replace("\ufffd", "deg"))


def _words(title: str) -> str:
    return "_".join(re.findall("[a-z0-9]+", title.lower()))


def _readings(title: str, name: str) -> list[tuple[str, str]]:
    """The ways to take a title apart into a name and a unit."""
    if match := _BRACKETED.fullmatch(title.strip()):
        return [(_words(match[1]), match[2])]
    parts = _words(title.replace("\N{DEGREE SIGN}", " deg")).split("_")
    splits = [("_".join(parts[:at]), "_".join(parts[at:])) for at in range(len(parts), 0, -1)[:4]]
    is_ours = name in _UNITS or name in _NAMES
    known = _UNITS.get(name, ()) if is_ours else _ANY_UNIT
    return [(stem, unit) for stem, unit in splits if not unit or _unit_key(unit) in known]


def _is_documented(title: str, name: str) -> bool:
    return bool(re.fullmatch(name.replace("_", r"(_|[\s.-]*)"), title.lower()))


def _rank(title: str, name: str) -> tuple[int, str] | None:
    """How likely it is to be that column, the least being the best; and its unit."""
    if _is_documented(title, name):
        return -1, ""
    for rank, pattern in enumerate(_NAMES.get(name, (name,))):
        for stem, unit in _readings(title[:200], name):
            if re.fullmatch(pattern, stem):
                is_recorders = name == "time" and title.strip()[0] in "%_"  # the stamp is better
                if name == "altitude" and _unit_key(unit) in _HEIGHTS:
                    return 2 * rank + _HEIGHTS[_unit_key(unit)], ""
                return 2 * rank + 3 * is_recorders, unit
    return None


def mapping_of(setting: str) -> list[tuple[str, str]]:
    """From ``speed=v;time=stamp``."""
    pairs = [item.partition("=")[::2] for item in setting.split(";") if item.strip()]
    return [(name.strip().lower(), title.strip()) for name, title in pairs]


def _chosen(titles: list[str], name: str, mapping: list[tuple[str, str]]) -> list[tuple[int, str]]:
    for _, given in (pair for pair in mapping if pair[0] == name):
        for title, unit in ((given, ""), given.rpartition(":")[::2]):
            for at in (
                at for at, one in enumerate(titles) if title and one.lower() == title.lower()
            ):
                bracketed = _BRACKETED.fullmatch(titles[at])
                own = bracketed[2] if bracketed and _unit_key(bracketed[2]) not in _HEIGHTS else ""
                return [(at, unit or own)]
    return []


def _numbered(
    titles: list[str], name: str, mapping: list[tuple[str, str]]
) -> list[tuple[int, str]]:
    """``speed=3`` is the third column."""
    numbers = (given.partition(":") for own, given in mapping if own == name)
    return [
        (int(text) - 1, unit)
        for text, _, unit in numbers
        if re.fullmatch("[0-9]{1,3}", text) and 0 < int(text) <= len(titles)
    ][:1]


def candidates(
    titles: list[str], name: str, mapping: list[tuple[str, str]]
) -> list[tuple[int, str]]:
    """Place and unit of the columns that fit best. A number counts where no one title does."""
    if chosen := _chosen(titles, name, mapping):
        return chosen
    ranked = [(found, at) for at, title in enumerate(titles) if (found := _rank(title, name))]
    best = [(at, unit) for (rank, unit), at in ranked if rank == min(ranked)[0][0]]
    return best if len(best) == 1 else _numbered(titles, name, mapping) or best


def standing_of(titles: list[str], name: str, mapping: list[tuple[str, str]]) -> int:
    if _chosen(titles, name, mapping):
        return CHOSEN
    return DOCUMENTED if any(_is_documented(title, name) for title in titles) else GUESSED


def column_of(
    titles: list[str],
    units: list[str],
    name: str,
    mapping: list[tuple[str, str]],
    si_unit: str = "",
) -> Column | None:
    """``units`` is the row below the titles, if it holds units."""
    found = candidates(titles, name, mapping)
    if len(found) > 1:
        first, second = (titles[at][:40] for at, _ in found[:2])
        if first == second:
            raise InputError(f'the column "{first}" appears twice')
        raise InputError(
            f'"{first}" and "{second}" could both be {name}; choose with --column {name}=TITLE'
        )
    if not found:
        return None
    (at, unit), known = found[0], _BY_SI_UNIT.get(si_unit) or _UNITS.get(name)
    unit = unit or "".join(units[at : at + 1])
    if not (known and _unit_key(unit)):
        return Column(at, titles[at])
    if _unit_key(unit) not in known:
        raise InputError(
            f'the unit "{unit[:20]}" of "{titles[at][:40]}" is not known for {name}; give it with '
            f"--column {name}=TITLE:UNIT"
        )
    return Column(at, titles[at], known[_unit_key(unit)])
