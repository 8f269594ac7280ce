"""Writing settings into a parameter file that the user may already have."""

import itertools
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from gsf_localization.configuration import NODE_NAME, checked, parameter_file, read_parameters
from gsf_localization.errors import InputError
from gsf_localization.files import read_lines, write_atomically

_KEY = "ros__parameters"


def own_settings(path: Path | None) -> dict[str, Any]:
    """Empty for a file that is absent, or no parameter file."""
    with suppress(InputError):
        return read_parameters(path) if path and path.is_file() else {}
    return {}


def _sections(content: Any, name: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in content.items() if isinstance(content, dict) else ():
        if key == _KEY and isinstance(value, dict):
            yield name, value
        else:
            yield from _sections(value, f"{name}/{key}")


def _put(section: dict[str, Any], name: str, value: Any) -> None:
    head, _, rest = name.partition(".")
    if rest and name not in section and isinstance(section.get(head), dict):
        section[head][rest] = value
    else:
        section[name] = value


def _merged(path: Path, values: dict[str, Any]) -> str:
    """With the other nodes' sections, if it has any."""
    with suppress(yaml.YAMLError):
        content = yaml.safe_load("".join(line for _, line in read_lines(path)))
        sections, old = dict(_sections(content)), read_parameters(path)
        names = sorted(
            sections, key=lambda one: (not one.endswith(NODE_NAME), not one.endswith("*"))
        )
        if names:
            for name, value in values.items():
                if checked(name, value) != old.get(name):
                    _put(sections[names[0]], name, checked(name, value))
            return str(yaml.safe_dump(content, allow_unicode=True, sort_keys=False))
    return parameter_file(values)


def save_settings(path: Path, values: dict[str, Any]) -> Path | None:
    """Gives the copy of what was there, which keeps its comments, if that has changed."""
    old, copy = own_settings(path), None
    if old == {name: checked(name, value) for name, value in values.items()}:
        return None
    text = _merged(path, values) if old else parameter_file(values)
    if path.is_file() and path.stat().st_size:
        names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
        copy = Path(shutil.copy2(path, next(one for one in names if not one.exists())))
    write_atomically(path, text)
    return copy
