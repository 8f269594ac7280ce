"""Finding the files of drives: in a folder by their content, or from a YAML list."""

from collections import defaultdict
from pathlib import Path

from gsf_localization.configuration import yaml_leaves
from gsf_localization.errors import InputError
from gsf_localization.gnss.rinex_text import Header, rinex_lines
from gsf_localization.logs.formats import format_of
from gsf_localization.logs.table import find_header
from gsf_localization.tools.run import Drive

_CSV_ROLES = {
    "pseudorange": "input",
    "cov_ee": "",
    "latitude": "truth",
    "speed": "odometry",
    "pulses": "odometry",
}


def _role(path: Path) -> str:
    """``input``, ``nav``, ``odometry``, ``truth``, or nothing for any other file."""
    try:
        kind = format_of(path)
        if kind == "rinex":
            return "input" if Header(path, rinex_lines(path)).kind == "O" else "nav"
        if kind == "csv":
            names = find_header(path, {"time", *_CSV_ROLES})[2]
            return next(
                (role for name, role in _CSV_ROLES.items() if name in names and "time" in names), ""
            )
    except InputError:
        return ""
    if path.is_dir():
        return "input" if (path / "metadata.yaml").exists() else ""
    return "" if kind == "smartloc" else "input"


def _in_folder(folder: Path) -> Drive | str:
    found = defaultdict(list)
    for path in sorted(folder.resolve().iterdir()):
        found[_role(path)].append(path)
    found["input"] = [path for path in found["input"] if path.is_file()] or found["input"]
    for role in ("input", "odometry", "truth"):
        if len(found[role]) > 1:
            names = ", ".join(path.name for path in found[role])
            return f"several files could be its {role} ({names}); name one in a YAML list of drives"
        if not found[role] and role != "odometry":
            return f"the folder has no {role} file"
    return Drive(
        found["input"][0],
        tuple(found["nav"]),
        next(iter(found["odometry"]), None),
        found["truth"][0],
    )


def _in_list(path: Path) -> dict[str, Drive | str]:
    entries: dict[str, dict[str, list[Path]]] = defaultdict(dict)
    for keys, value, line in yaml_leaves(path):
        if len(keys) != 2 or keys[1] not in ("input", "nav", "odometry", "truth") or not value:
            raise InputError(
                f"{path}, line {line}: expected a drive's name with input, nav, odometry and truth "
                f"below it"
            )
        names = value if isinstance(value, list) else [value]
        if len(names) > 1 and keys[1] != "nav":
            raise InputError(f"{path}, line {line}: {keys[1]} takes one file")
        entries[keys[0]][keys[1]] = [(path.parent / name).resolve() for name in names]
    return {
        name: Drive(
            files["input"][0],
            tuple(files.get("nav", ())),
            next(iter(files.get("odometry", ())), None),
            files["truth"][0],
        )
        if {"input", "truth"} <= set(files)
        else "it needs input and truth"
        for name, files in entries.items()
    }


def find_drives(paths: list[Path]) -> dict[str, Drive | str]:
    """Each drive by name, or why it cannot be used."""
    drives: dict[str, Drive | str] = {}
    for path in paths:
        if path.is_file():
            found = _in_list(path)
        else:
            found = {path.resolve().name: _in_folder(path) if path.is_dir() else "no such folder"}
        for name, drive in found.items():
            drives[f"{name} ({len(drives) + 1})" if name in drives else name] = drive
    return drives
