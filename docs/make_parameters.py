"""Prints docs/parameters.md from the declarations: `make docs`."""

import sys
from itertools import groupby

from gsf_localization.configuration import DECLARATIONS

INTRODUCTION = """# Parameters

<!-- Generated from gsf_localization/settings.py by `make docs`. -->

The node's parameters, the keys of a `--config` file and the names for `--set` are the same.
A default in brackets is that of `model: paper`. Settings marked *live* can be changed while the
node runs (`ros2 param set`); the others are read-only. An integer may stand for a float.
"""


def shown(value):
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"{value:.3g}" if not isinstance(value, str) else f"`{value}`" if value else "empty"


def page():
    lines = [INTRODUCTION]
    for section, names in groupby(DECLARATIONS, lambda name: name.rpartition(".")[0]):
        lines += [
            f"## {section or 'general'}\n",
            "| Name | Default | Allowed | Meaning |",
            "|---|---|---|---|",
        ]
        for name in names:
            one = DECLARATIONS[name]
            default = shown(one.default) + ("" if one.paper is None else f" ({shown(one.paper)})")
            lines.append(
                f"| `{name}` | {default} | {one.allowed} | {one.meaning}{' *live*' * one.live} |"
            )
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
