"""Checking settings, and reading and writing them as the node's YAML."""

import datetime
import difflib
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from gsf_localization.errors import InputError
from gsf_localization.files import read_lines
from gsf_localization.inputs.table import SOURCE_TYPES
from gsf_localization.settings import Declaration, Settings, SourceSettings

MAX_YAML_BYTES = 1 << 20
_MAX_YAML_VALUES = 20_000
NODE_NAME = "gsf_node"
_MISSPELT_LIKENESS = 0.75
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_COMMON = {"autostart", "model"}
"""Other nodes have parameters of these names too."""
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_COLUMNS = (
    "time|nanoseconds|week|tow|speed|pulses|yaw_rate|latitude|longitude|altitude|sigma|satellite"
)
_COLUMNS += "|date|status|quality|fix_type|lateral_speed|[vaw]?[xyz]"
_COLUMNS += "|pseudorange|cn0|range_rate|ionosphere|range_sigma"
_COLUMNS += "".join(f"|{name}" for row in SOURCE_TYPES.values() for name in row.columns)
_SOURCE_NAME = "[a-z][a-z0-9_]{0,31}"
"""It is a topic's name too."""
_MAX_SOURCES = 20
"""With the vehicle's own, they fit the flags of a mixand's belief."""
_CASED = {
    "csv.columns": (
        rf"(?i)(\s*({_COLUMNS})\s*=[^;]*(;|$))*",
        "NAME=TITLE with a name of ours, such as speed",
    ),
    "report.tiles": (
        r"https?://[\w.\-]+(:\d+)?/(?=.*\{z\})(?=.*\{x\})(?=.*\{y\})\S+",
        "an address with {z}, {x} and {y}",
    ),
}
_DEFAULTS_OF_0_1 = {
    **{"output.covariance_scale": 3.2, "output.common_sigma": 1.5},
    **{"ranges.repeat_time": 1.0, "ranges.repeat_length": 12.0},
}
_PATTERNS = {
    "gnss.systems": (r"[GRECJ]+", "letters from GRECJ"),
    "gnss.date": (r"(\d{4}-\d\d-\d\d)?", "a date as YYYY-MM-DD"),
    "map.mgrs_grid": (r"(\d\d?[C-HJ-NP-X][A-HJ-NP-Z][A-HJ-NP-V])?", "an MGRS square such as 54SUE"),
}


def _declarations(section: Any, prefix: str = "") -> Iterator[tuple[str, Declaration]]:
    for member in fields(section):
        if is_dataclass(member.default):
            yield from _declarations(member.default, f"{member.name}.")
        elif member.metadata:
            yield prefix + member.name, member.metadata["declaration"]


DECLARATIONS = dict(_declarations(Settings))
SOURCE_DECLARATIONS = dict(_declarations(SourceSettings))
SOURCE_DECLARATIONS["type"] = replace(SOURCE_DECLARATIONS["type"], choices=tuple(SOURCE_TYPES))


def _source_parts(name: str) -> tuple[str, str] | None:
    """NAME and MEMBER of ``sources.NAME.MEMBER``."""
    parts = name.lower().split(".")
    return (parts[1], parts[2]) if len(parts) == 3 and parts[0] == "sources" else None


def declarations_of(settings: Settings) -> dict[str, Declaration]:
    """With those of its sources."""
    return DECLARATIONS | {
        f"sources.{one.name}.{member}": declaration
        for one in settings.sources
        for member, declaration in SOURCE_DECLARATIONS.items()
    }


def _check_source_name(name: str) -> None:
    if not re.fullmatch(_SOURCE_NAME, name):
        raise InputError(
            f'"{name[:40]}" cannot name a source: use up to 32 letters, digits and _, '
            f"and a letter first"
        )


def _declaration(name: str) -> Declaration:
    if parts := _source_parts(name):
        _check_source_name(parts[0])
    found = SOURCE_DECLARATIONS.get(parts[1]) if parts else DECLARATIONS.get(name)
    if found is None:
        raise InputError(f'unknown setting "{name}"; the nearest is "{nearest_setting(name)[0]}"')
    return found


def is_ros_parameter(name: str) -> bool:
    return name.split(".")[0] in _ROS_PARAMETERS


def nearest_setting(name: str) -> tuple[str, float]:
    """The most similar name, and its likeness from 0 to 1."""

    def likeness(known: str) -> float:
        forms = (known, known.split(".")[-1])
        return max(difflib.SequenceMatcher(None, name[:100], form).ratio() for form in forms)

    if parts := _source_parts(name):
        ratios = {
            one: difflib.SequenceMatcher(None, parts[1][:100], one).ratio()
            for one in SOURCE_DECLARATIONS
        }
        member = max(ratios, key=ratios.__getitem__)
        return f"sources.{parts[0]}.{member}", ratios[member]
    nearest = max(DECLARATIONS, key=likeness)
    return nearest, likeness(nearest)


def is_meant_for_us(name: str) -> bool:
    """A name unlike all of ours may be another node's, under ``/**``."""
    is_in_a_section = name.split(".")[0] in {one.split(".")[0] for one in DECLARATIONS}
    return is_in_a_section or nearest_setting(name)[1] >= _MISSPELT_LIKENESS


def _number(name: str, value: Any, declaration: Declaration) -> float | int:
    if isinstance(value, str) and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", value):
        raise InputError(f'{name}: "{value}" could hold a decimal or a thousands comma')
    try:
        if isinstance(value, bool):
            raise TypeError
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'{name}: "{value}" is not a number') from None
    low, high = declaration.limits or (number, number)
    if not low <= number <= high:
        raise InputError(f"{name}: {value} is not within {declaration.allowed}")
    if isinstance(declaration.default, float):
        return number
    if not number.is_integer():
        raise InputError(f"{name}: {value} is not a whole number")
    return int(number)


def _text(name: str, value: Any, declaration: Declaration) -> str:
    if isinstance(value, datetime.date):
        value = value.isoformat()
    if not isinstance(value, str):
        raise InputError(f"{name}: {value} is not text; put it in quotes")
    if declaration.choices:
        if value.lower() not in declaration.choices:
            raise InputError(f'{name}: "{value}" is not one of {declaration.allowed}')
        return value.lower()
    if name == "map.source":  # the names of sources are read in lower case
        return value.lower()
    if name in _PATTERNS | _CASED:
        pattern, wanted = (_PATTERNS | _CASED)[name]
        value = value if name in _CASED else value.upper()
        try:
            if not re.fullmatch(pattern, value):
                raise ValueError
            if name == "gnss.date" and value:
                datetime.date.fromisoformat(value)
        except ValueError:
            raise InputError(f'{name}: "{value}" is not {wanted}') from None
    return str(value)


def checked(name: str, value: Any) -> Any:
    """The value in the setting's own type."""
    declaration = _declaration(name)
    value = value.strip() if isinstance(value, str) else value
    if isinstance(declaration.default, bool):
        if str(value).lower() not in _TRUTH:
            raise InputError(f'{name}: "{value}" is neither true nor false')
        return _TRUTH[str(value).lower()]
    if isinstance(declaration.default, str):
        return _text(name, value, declaration)
    return _number(name, value, declaration)


def value_of(settings: Settings, name: str) -> Any:
    if parts := _source_parts(name):
        return getattr(next(one for one in settings.sources if one.name == parts[0]), parts[1])
    return reduce(getattr, name.split("."), settings)


def changed(settings: Settings, values: Mapping[str, Any]) -> Settings:
    for name, raw in values.items():
        value = checked(name, raw)
        section, _, member = name.partition(".")
        if parts := _source_parts(name):
            by_name = {one.name: one for one in settings.sources}
            by_name[parts[0]] = replace(
                by_name.get(parts[0], SourceSettings(parts[0])), **{parts[1]: value}
            )
            section, value = "sources", tuple(by_name.values())
        elif member:
            value = replace(getattr(settings, section), **{member: value})
        settings = replace(settings, **{section: value})
    return settings


def load_settings(
    path: "str | os.PathLike[str] | None" = None,
    overrides: Mapping[str, Any] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Settings:
    """Settings from the model's defaults, then a parameter file, then ``overrides``.

    ``overrides`` maps dotted names to values: ``{"odometry.use_yaw_rate": False}``.
    """
    values = read_parameters(Path(path)) if path else {}
    values.update({name: checked(name, value) for name, value in (overrides or {}).items()})
    if values.get("model") == "paper":
        paper = {name: one.paper for name, one in DECLARATIONS.items() if one.paper is not None}
        values = paper | values
    if "map.origin" not in values and (values.get("map.latitude") or values.get("map.longitude")):
        values["map.origin"] = "datum"
    settings = _with_typed_sources(changed(Settings(), values), warn)
    if settings.odometry.type == "joint_state" and not settings.odometry.wheel_radius:
        raise InputError("odometry.type joint_state needs odometry.wheel_radius")
    if name := settings.map.source:
        if settings.mount(name).type != "pose":
            raise InputError(
                f'map.source "{name[:40]}" is not the name of a source of the type pose'
            )
        if settings.map.projection != "enu":
            raise InputError(
                "map.source makes its own frame the map, so map.projection must be enu"
            )
    frames = settings.frames
    if len({frames.map, frames.odom, frames.base_link} - {""}) < 3:
        raise InputError(
            "frames.map, frames.odom and frames.base_link must be three different names"
        )
    if frames.utm in (frames.map, frames.odom, frames.base_link):
        raise InputError("frames.utm must be another name than those of the other frames")
    for text in _outdated(settings):
        warn(text)
    return settings


def _with_typed_sources(settings: Settings, warn: Callable[[str], None]) -> Settings:
    """One without a type only warns, since under ``/**`` it may be another node's setting."""
    sources, topics = list[SourceSettings](), dict[tuple[str, bool], str]()
    for one in settings.sources:
        kind, topic = one.type or one.name, (one.topic or one.name).strip("/")
        if kind not in SOURCE_TYPES:
            warn(f"sources.{one.name} is ignored: give it a type, one of {', '.join(SOURCE_TYPES)}")
        elif (
            first := topics.setdefault((topic, SOURCE_TYPES[kind].shares_topic), one.name)
        ) != one.name:
            raise InputError(f"sources.{first} and sources.{one.name} have the same topic")
        else:
            sources.append(replace(one, type=kind))
    if len(sources) > _MAX_SOURCES:
        raise InputError(f"{len(sources)} sources; the limit is {_MAX_SOURCES}")
    return replace(settings, sources=tuple(sources))


def source_options(texts: Iterable[str], what: str) -> list[tuple[str, str, str]]:
    """The name, the type and ``what`` is given, of each ``[NAME:]TYPE=WHAT``."""
    found: dict[str, tuple[str, str, str]] = {}
    for text in texts:
        head, _, given = text.partition("=")
        name, _, kind = (part.strip().lower() for part in head.rpartition(":"))
        if not given.strip():
            raise InputError(f'source "{text}": expected [NAME:]TYPE={what}')
        if kind not in SOURCE_TYPES:
            raise InputError(f'source "{text}": the type is not one of {", ".join(SOURCE_TYPES)}')
        if (name := name or kind) in found:
            raise InputError(f'two sources are called "{name}": name each, as NAME:{kind}={what}')
        _check_source_name(name)
        found[name] = name, kind, given.strip()
    return list(found.values())


def source_files(texts: Iterable[str], folder: Path) -> tuple[tuple[str, str, Path], ...]:
    options = source_options(texts, "FILE")
    return tuple((name, kind, folder / os.path.expanduser(file)) for name, kind, file in options)


def _outdated(settings: Settings) -> list[str]:
    """A text if the settings spell out the defaults of version 0.1, which now mean more."""
    names = [name for name, old in _DEFAULTS_OF_0_1.items() if value_of(settings, name) == old]
    if len(names) < 2 and "output.covariance_scale" not in names:
        return []
    given = ", ".join(f"{name} {_DEFAULTS_OF_0_1[name]:g}" for name in names)
    return [
        f"{given}: version 0.1 had such defaults, for errors that the filter now models itself. "
        f"They make the ellipse too wide or the track worse; remove them, unless you mean them"
    ]


def yaml_text(path: Path) -> str:
    """With spaces for tabs."""
    text = ""
    for _, line in read_lines(path):
        indent = len(line) - len(line.lstrip(" \t"))
        text += line[:indent].expandtabs(4) + line[indent:].replace("\t", " ")
        if len(text) > MAX_YAML_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_YAML_BYTES >> 20} MB")
    return text


def yaml_leaves(path: Path) -> Iterator[tuple[tuple[str, ...], Any, int]]:
    """Key path in lower case, text (or list of texts) and line of each value in a YAML file."""
    for keys, value, line in leaves_of(yaml_text(path), path):
        yield tuple(key.lower() for key in keys), value, line


def leaves_of(text: str, path: Path) -> Iterator[tuple[tuple[str, ...], Any, int]]:
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or getattr(error, "reason", "nested too deeply")
        raise InputError(f"{path}{where}: not valid YAML ({cause})") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}, line 1: expected names with values, as in config/vehicle.yaml")
    pending: list[tuple[tuple[str, ...], Any]] = [((), root)]
    for _ in range(_MAX_YAML_VALUES):
        if not pending:
            return
        keys, node = pending.pop()
        if isinstance(node, yaml.MappingNode) and len(keys) < 20:
            for key, child in reversed(node.value):
                name = key.value.strip() if isinstance(key.value, str) else "?"
                pending.append((keys if name == "<<" else (*keys, name), child))
        elif isinstance(node, yaml.ScalarNode):
            yield keys, node.value, node.start_mark.line + 1
        else:
            items = [item.value for item in node.value if isinstance(item, yaml.ScalarNode)]
            yield keys, items, node.start_mark.line + 1
    raise InputError(f"{path}: more than {_MAX_YAML_VALUES} values, which is the limit")


def tab_in(path: Path) -> str:
    """A text if a line is indented with a tab, which YAML forbids and ROS's own reader refuses."""
    with suppress(InputError):
        for number, line in islice(read_lines(path), _MAX_YAML_VALUES):
            if re.match(r" *\t\s*[^\s#]", line):
                return f"{path}, line {number}: indented with a tab; use spaces"
    return ""


def read_parameters(path: Path) -> dict[str, Any]:
    """A tab counts as four spaces. Where that leads to an error, the tab is its likely cause."""
    try:
        return _read_parameters(path)
    except InputError as error:
        raise InputError(f"{tab} ({error})" if (tab := tab_in(path)) else error) from None


def _read_parameters(path: Path) -> dict[str, Any]:
    """The checked values of a ROS parameter file, or of a YAML file of bare settings.

    Wildcard sections come first, then that of ``gsf_node``, or of the only named node.
    """
    nodes: dict[str, list[tuple[str, Any, int]]] = {}
    for keys, value, line in yaml_leaves(path):
        split = keys.index("ros__parameters") if "ros__parameters" in keys else -1
        name = ".".join(keys[split + 1 :])
        empty_section = value == "" and any(one.startswith(f"{name}.") for one in DECLARATIONS)
        empty_section |= value == "" and bool(re.fullmatch(r"sources(\.[^.]*)?", name))
        if name and not empty_section and not is_ros_parameter(name):
            nodes.setdefault("/".join(keys[: max(split, 0)]) or "*", []).append((name, value, line))
    named = [node for node in nodes if not node.endswith("*")]
    shared = [node for node in nodes if node not in named]
    ours = [node for node in named if node.split("/")[-1] == NODE_NAME] or [
        node
        for node in named
        if any(one[0] in DECLARATIONS.keys() - _COMMON for one in nodes[node])
    ]
    if not (ours or any(is_meant_for_us(one[0]) for node in shared for one in nodes[node])):
        ours = named
    if len(ours) > 1:
        raise InputError(f"{path}: holds settings for several nodes ({', '.join(named)}); keep one")
    values: dict[str, Any] = {}
    for node in shared + ours:
        if node in shared and named != ours:
            nodes[node] = [one for one in nodes[node] if is_meant_for_us(one[0])]
        section: dict[str, Any] = {}
        for name, text, line in nodes[node]:
            try:
                value = checked(name, text)
                if section.setdefault(name, value) != value:
                    raise InputError(f"{name} is set twice, to different values")
            except InputError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
        values |= section
    return values


def parameter_file(values: Mapping[str, Any]) -> str:
    """YAML that both the node and ``--config`` take."""
    content = {"/**": {"ros__parameters": {name: checked(name, values[name]) for name in values}}}
    return yaml.safe_dump(content, allow_unicode=True, sort_keys=False)
