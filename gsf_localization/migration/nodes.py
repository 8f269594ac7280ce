"""robot_localization's nodes, as parameter and launch files describe them. Nothing is executed."""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gsf_localization.configuration import leaves_of, yaml_text
from gsf_localization.errors import InputError

UNKNOWN = "UNKNOWN"
"""In place of what a template or a launch file works out as it runs."""
SENSOR = re.compile(r"(odom|pose|twist|imu)\d+")
_NAVSAT = (
    *("magnetic_declination_radians", "yaw_offset", "zero_altitude", "wait_for_datum", "datum"),
    *("use_odometry_yaw", "broadcast_utm_transform", "broadcast_cartesian_transform"),
)
_PACKAGE = "robot_localization"


@dataclass
class TheirNode:
    path: Path
    name: str = ""
    namespace: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    """Texts, or lists of texts."""
    remappings: dict[str, str] = field(default_factory=dict)
    """By the node's own name for a topic, without a leading slash."""
    program: str = ""
    """Known only from a launch file."""

    @property
    def is_filter(self) -> bool:
        return any(map(SENSOR.fullmatch, self.values))

    @property
    def is_navsat(self) -> bool:
        has_parameters = any(name in self.values for name in _NAVSAT)
        return "navsat" in self.program or (has_parameters and not self.is_filter)

    @property
    def title(self) -> str:
        return self.name or self.path.name

    def text(self, name: str, default: str = "") -> str:
        return str(self.values.get(name, default)).strip()

    def flag(self, name: str, default: bool = False) -> bool:
        return is_true(self.values[name]) if name in self.values else default

    def number(self, name: str, default: float = 0.0) -> float:
        return self.numbers(name, [self.values.get(name, default)])[0]

    def numbers(self, name: str, texts: list[Any]) -> list[float]:
        try:
            numbers = [float(one) for one in texts]
            if all(abs(one) < 1e9 for one in numbers):
                return numbers
        except (TypeError, ValueError):
            pass
        raise InputError(f'{self.path}: {name} "{str(self.values[name])[:40]}" is not a number')

    def topic(self, name: str) -> str:
        return self.remappings.get(name.lstrip("/"), name)


def is_true(text: Any) -> bool:
    return str(text).strip().lower() in ("true", "yes", "on", "1")


def _without_template(text: str, path: Path, warn: Callable[[str], None]) -> str:
    """Each branch and loop of a Jinja template is taken once."""
    plain = re.sub(r"\{%[^\n]*?%\}", "", text)
    plain = re.sub(r"\{\{ *loop\.index0? *\}\}", "0", plain)
    plain = re.sub(r"\{\{\W*(\w*)[^{}\n]*\}\}", rf"{UNKNOWN}_\1", plain)
    if plain != text:
        warn(f"{path} is a template: each of its branches and loops is taken once")
    return plain


def _of_yaml(text: str, path: Path) -> list[TheirNode]:
    nodes: dict[tuple[str, ...], TheirNode] = {}
    for keys, value, _ in leaves_of(text, path):
        end = keys.index("ros__parameters") if "ros__parameters" in keys else len(keys) - 1
        *spaces, name = [one for key in keys[:end] for one in key.split("/") if one] or [""]
        namespace = "/".join(one for one in spaces if "*" not in one)
        node = TheirNode(path, "" if "*" in name else name, namespace)
        nodes.setdefault(keys[:end], node).values[keys[-1].lower()] = value
    return list(nodes.values())


def _substituted(text: str, arguments: dict[str, str]) -> str:
    """The defaults of a launch file's arguments and of the environment's variables."""

    def value(match: re.Match[str]) -> str:
        kind, name, default = (*str(match[1]).split(), "", "", "")[:3]
        if kind in ("optenv", "env"):
            return default or UNKNOWN * (kind == "env")
        return arguments.get(name, UNKNOWN) if kind in ("arg", "var") else UNKNOWN

    return re.sub(r"\$\(([^()]*)\)", value, text)[:10_000]


def _nodes_below(
    element: ElementTree.Element, namespace: str, arguments: dict[str, str], path: Path
) -> Iterator[tuple[TheirNode, list[str]]]:
    for child in element:
        given = {name: _substituted(text, arguments) for name, text in child.attrib.items()}
        inner = "/".join(filter(None, (namespace, given.get("ns", given.get("namespace", "")))))
        if child.tag in ("arg", "let") and "name" in given:
            arguments[given["name"]] = given.get("value", given.get("default", UNKNOWN))
        elif child.tag in ("push-ros-namespace", "push_ros_namespace"):
            namespace = inner
        elif child.tag == "group":
            yield from _nodes_below(child, inner, arguments, path)
        elif child.tag == "node" and given.get("pkg") == _PACKAGE:
            program = given.get("type", given.get("exec", ""))
            node = TheirNode(path, given.get("name", ""), inner.strip("/"), program=program)
            yield node, _fill_from_xml(node, child, arguments)


def _fill_from_xml(
    node: TheirNode, element: ElementTree.Element, arguments: dict[str, str]
) -> list[str]:
    """Gives the names of the parameter files that it loads."""
    files = []
    for child in element:
        given = {name: _substituted(text, arguments) for name, text in child.attrib.items()}
        if child.tag == "remap":
            node.remappings[given.get("from", "").lstrip("/")] = given.get("to", "")
        elif file := given.get("file", given.get("from")):
            files.append(file.rpartition("/")[2])
        elif child.tag == "param":
            value = given.get("value", "")
            is_list = "value-sep" in given or value.startswith("[")
            items = re.findall(r"[^\s,\[\]]+", value) if is_list else value
            node.values[given.get("name", "")] = items
        elif child.tag == "rosparam" and "param" in given:
            text = _substituted(child.text or "", arguments).strip()
            is_list = text.startswith("[")
            node.values[given["param"]] = re.findall(r"[^\s,\[\]]+", text) if is_list else text
        elif child.tag == "rosparam" and (child.text or "").strip():
            for one in _of_yaml(_substituted(child.text or "", arguments), node.path):
                node.values |= one.values
    return files


def _of_xml(text: str, path: Path) -> list[tuple[TheirNode, list[str]]]:
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise InputError(f"{path}: a launch file needs no DOCTYPE, and one with it is not read")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
        return list(_nodes_below(root, "", {}, path))
    except (ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{path}: not valid XML ({error})") from None


def _literal(node: ast.AST | None) -> Any:
    with suppress(ValueError, TypeError, SyntaxError):
        return ast.literal_eval(node) if node else None
    return None


def _of_python(text: str, path: Path) -> Iterator[tuple[TheirNode, list[str]]]:
    """Only what is written out in the call."""
    try:
        calls = [one for one in ast.walk(ast.parse(text)) if isinstance(one, ast.Call)]
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{path}: not valid Python ({error})") from None
    for call in calls:
        given = {one.arg: one.value for one in call.keywords}
        if _literal(given.get("package")) != _PACKAGE:
            continue
        name, namespace, program = (
            str(_literal(given.get(one)) or "") for one in ("name", "namespace", "executable")
        )
        node = TheirNode(path, name, namespace.strip("/"), program=program)
        for pair in map(_literal, getattr(given.get("remappings"), "elts", ())):
            if isinstance(pair, tuple | list) and len(pair) == 2:
                node.remappings[str(pair[0]).lstrip("/")] = str(pair[1])
        for item in getattr(given.get("parameters"), "elts", ()):
            for key, value in (
                zip(item.keys, item.values, strict=True) if isinstance(item, ast.Dict) else ()
            ):
                if (literal := _literal(value)) is not None:
                    node.values[str(_literal(key))] = literal
        yield node, []


def _is_described_by(launched: TheirNode, files: list[str], node: TheirNode) -> bool:
    if node.is_navsat != launched.is_navsat:
        return False
    is_loaded = node.path.name in files
    return node.name == launched.name if node.name else is_loaded or node.is_navsat


def read_nodes(paths: list[Path], warn: Callable[[str], None]) -> list[TheirNode]:
    """A node of a launch file takes its parameters from the other files, by its name."""
    described, launched = list[TheirNode](), list[tuple[TheirNode, list[str]]]()
    for path in paths:
        text, counts = yaml_text(path), (len(described), len(launched))
        if text.lstrip().startswith("<"):
            launched += _of_xml(text, path)
        elif path.suffix == ".py":
            launched += _of_python(text, path)
        else:
            nodes = _of_yaml(_without_template(text, path, warn), path)
            described += [one for one in nodes if one.is_filter or one.is_navsat]
        if counts == (len(described), len(launched)):
            warn(f"{path} describes no node of robot_localization")
    for node, files in launched:
        if own := [one for one in described if _is_described_by(node, files, one)]:
            for one in own:
                one.values |= node.values
                one.remappings, one.namespace = node.remappings, node.namespace or one.namespace
        elif node.is_filter or node.is_navsat:
            described.append(node)
        else:
            warn(f"{node.path}: the parameters of {node.title} are in none of the files given")
    return described
