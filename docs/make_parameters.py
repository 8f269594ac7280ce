"""Prints docs/parameters.md from the declarations: `make docs`."""

import sys
from itertools import groupby

from gsf_localization.configuration import DECLARATIONS, SOURCE_DECLARATIONS

INTRODUCTION = """# Parameters

<!-- Generated from gsf_localization/settings.py by `make docs`. -->

The node's parameters, the keys of a `--config` file and the names for `--set` are the same.
A default in brackets is that of `model: paper`. Settings marked *live* can be changed while the
node runs (`ros2 param set`); the others are read-only. An integer may stand for a float.
"""
FIRST = (
    *("antenna.x", "antenna.y", "antenna.z", "gnss.input", "odometry.type", "frames.tf"),
    *("map.latitude", "map.longitude", "map.planar", "output.rate"),
)
SET_UP = "## Further set-up\n"
TUNING_TITLE = (
    "## Tuning\n\nThe filter learns most of this. Run [`check`](commands.md#check) first.\n"
)
SOURCES = {f"sources.NAME.{name}": one for name, one in SOURCE_DECLARATIONS.items()}
TUNING = ("filter", "motion", "clock", "ranges", "phase")
WISHES = ("output.covariance_scale", "output.common_sigma")


def shown(value):
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"{value:.3g}" if not isinstance(value, str) else f"`{value}`" if value else "empty"


def table(title, names):
    yield from (f"{title}\n", "| Name | Default | Allowed | Meaning |", "|---|---|---|---|")
    for name in names:
        one = (DECLARATIONS | SOURCES)[name]
        default = shown(one.default) + ("" if one.paper is None else f" ({shown(one.paper)})")
        yield f"| `{name}` | {default} | {one.allowed} | {one.meaning}{' *live*' * one.live} |"
    yield ""


def section_of(name):
    return name.rpartition(".")[0] or "general"


def is_tuning(name):
    one = DECLARATIONS[name]
    return section_of(name) in TUNING or one.paper is not None or (one.live and name not in WISHES)


def page():
    lines = [INTRODUCTION, *table("## The ten that most vehicles set", FIRST)]
    others = [name for name in DECLARATIONS if name not in FIRST]
    for title, wanted in ((SET_UP, False), (TUNING_TITLE, True)):
        lines.append(title)
        for section, names in groupby(
            [one for one in others if is_tuning(one) == wanted], section_of
        ):
            lines += table(f"### {section}", names)
        if not wanted:
            lines += table(
                "### sources\n\nOne block for each [further sensor](sources.md).", SOURCES
            )
    return "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
