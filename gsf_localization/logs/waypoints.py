"""GPS waypoints, in the YAML of Nav2's tutorial."""

import math
from pathlib import Path
from typing import NamedTuple

import yaml

from gsf_localization.configuration import yaml_text
from gsf_localization.errors import InputError


class Waypoint(NamedTuple):
    latitude: float
    longitude: float
    yaw: float
    """From the east; NaN if any will do."""


def read_waypoints(path: Path) -> list[Waypoint]:
    try:
        items = list(yaml.safe_load(yaml_text(path))["waypoints"])
    except (yaml.YAMLError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: expected YAML with a list called waypoints") from None
    found = []
    for number, item in enumerate(items, start=1):
        try:
            one = Waypoint(
                float(item["latitude"]), float(item["longitude"]), float(item.get("yaw", "nan"))
            )
            if not (abs(one.latitude) < 90.0 and abs(one.longitude) <= 360.0) or math.isinf(
                one.yaw
            ):
                raise ValueError
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{path}: waypoint {number} needs a latitude and a longitude in degrees"
            ) from None
        found.append(one)
    return found
