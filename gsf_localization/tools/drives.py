"""Finding the files of drives: in a folder by their content and names, or from a YAML list."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from gsf_localization.configuration import source_files, yaml_leaves
from gsf_localization.errors import InputError
from gsf_localization.gnss.formats.rinex_text import Header, rinex_lines
from gsf_localization.logs import csv_files
from gsf_localization.logs.formats import format_of
from gsf_localization.tools.run import Drive

_SINGLE = ("input", "odometry", "imu", "fixes", "truth")
_SEVERAL = ("nav", "base")
_KEYS = (*_SINGLE, *_SEVERAL, "source")
_REFERENCE = re.compile(r"truth|reference|(^|[\W_])(gt|ref)([\W_]|$)")
_OWN_FIXES = re.compile(r"receiver|fix|nmea|gnss|gps|pvt")
_BASE = re.compile(r"base|station|ntrip|correction")


def _kind(path: Path) -> str:
    """``ranges``, ``nav``, ``odometry``, ``imu``, ``places``, ``track``, ``bag``, or none."""
    if path.is_dir():
        return "bag" * (path / "metadata.yaml").exists()
    try:
        kind = format_of(path)
        if kind == "rinex":
            return "ranges" if Header(path, rinex_lines(path)).kind == "O" else "nav"
        if kind == "csv":
            return csv_files.kind_of(path)
    except InputError:
        return ""
    if kind in ("solution", "tum") or (kind == "receiver" and path.suffix.lower() == ".nmea"):
        return "places"
    return {"smartloc": "", "bag": "bag", "gpx": "track", "kml": "track"}.get(kind, "ranges")


def is_navigation(path: Path) -> bool:
    return _kind(path) == "nav"


def _role(path: Path) -> str:
    kind, name = _kind(path), path.name.lower()
    if kind in ("places", "bag") and _REFERENCE.search(name):
        return "truth"
    if kind == "track" and _REFERENCE.search(name):
        return "reference track"
    if kind == "places":
        return "fixes" if _OWN_FIXES.search(name) else "places"
    return "base" if kind == "ranges" and _BASE.search(name) else kind


def _drive_of(
    files: dict[str, list[Path]], sources: tuple[tuple[str, str, Path], ...] = ()
) -> Drive:
    def one(role: str) -> Path | None:
        return next(iter(files.get(role, ())), None)

    nav, base = (tuple(files.get(role, ())) for role in _SEVERAL)
    return Drive(
        files["input"][0],
        nav,
        one("odometry"),
        one("truth"),
        base,
        one("fixes"),
        one("imu"),
        sources,
    )


def in_folder(folder: Path) -> Drive:
    """A folder that holds nothing but a bag's files is that bag."""
    found = defaultdict(list)
    for path in sorted(folder.iterdir()):
        found[_role(path)].append(path)
    parts = [path for path in found["bag"] if path.is_file()]
    bags = [folder] if len(parts) > 1 or (folder / "metadata.yaml").exists() else found["bag"]
    found["truth"] = found["truth"] or found["places"] or found["reference track"]
    found["input"] = found["ranges"] or bags or found.pop("fixes", []) or found.pop("base", [])
    # A GPX or KML file is as often a field's boundary, or our own export, as it is the GNSS.
    recorded = [one for one in found["track"] if one.stem not in ("trajectory", "smoothed")]
    found["input"] = found["input"] or recorded or found["track"]
    if not found["odometry"]:  # positions that nothing uses may be a column of the odometry's
        tables = [one for one in found["places"] if format_of(one) == "csv"]
        wheels = [one for one in tables if csv_files.has_wheels(one)]
        others = [one for one in found["truth"] if one not in wheels]
        if len(wheels) == 1 and others:
            found["odometry"], found["truth"] = wheels, others
    if len(found["imu"]) > 1:
        found["imu"] = [one for one in found["imu"] if "imu" in one.name.lower()]
    for role in _SINGLE:
        if len(found[role]) > 1:
            names = ", ".join(path.name for path in found[role])
            hint = 'a base\'s has "base" in its name; ' * (role == "input")
            raise InputError(
                f"{folder}: several files could be its {role} ({names}); {hint}name the files "
                f"one by one, or in a YAML list of drives"
            )
    if not found["input"]:
        for path in (*folder.glob("*.db3"), *folder.glob("*.mcap")):
            format_of(path)  # which names its damage
            raise InputError(f"{path}: a damaged bag, whose start is not that of one")
        raise InputError(f"{folder}: the folder has no input file: no GNSS, and no bag")
    return _drive_of(found)


def _in_list(path: Path) -> dict[str, Drive | str]:
    entries: dict[str, dict[str, list[Path]]] = defaultdict(dict)
    sources: dict[str, tuple[tuple[str, str, Path], ...]] = defaultdict(tuple)
    for keys, value, line in yaml_leaves(path):
        if len(keys) != 2 or keys[1] not in _KEYS or not value:
            raise InputError(
                f"{path}, line {line}: expected a drive's name, and below it some of "
                f"{', '.join(_KEYS)}"
            )
        names = value if isinstance(value, list) else [value]
        if len(names) > 1 and keys[1] in _SINGLE:
            raise InputError(f"{path}, line {line}: {keys[1]} takes one file")
        if keys[1] == "source":
            sources[keys[0]] = source_files(names, path.resolve().parent)
            continue
        entries[keys[0]][keys[1]] = [
            (path.parent / Path(name).expanduser()).resolve() for name in names
        ]
    return {
        name: _drive_of(files, sources[name])
        if {"input", "truth"} <= set(files)
        else "it needs input and truth"
        for name, files in entries.items()
    }


def _scorable(folder: Path) -> Drive | str:
    try:
        drive = in_folder(folder.resolve()) if folder.is_dir() else "no such folder"
    except InputError as error:
        return str(error).removeprefix(f"{folder.resolve()}: ")
    if isinstance(drive, Drive) and not drive.truth:  # a sweep has no use for it but to score
        drive = replace(drive, truth=drive.fixes, fixes=None)
    return drive if isinstance(drive, str) or drive.truth else "the folder has no truth file"


def find_drives(paths: list[Path]) -> dict[str, Drive | str]:
    """Each drive by name, or why it cannot be used."""
    drives: dict[str, Drive | str] = {}
    for path in paths:
        found = _in_list(path) if path.is_file() else {path.resolve().name: _scorable(path)}
        for name, drive in found.items():
            drives[f"{name} ({len(drives) + 1})" if name in drives else name] = drive
    return drives
