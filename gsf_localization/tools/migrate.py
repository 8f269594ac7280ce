"""``migrate``: writes the parameter file, and says what it has done."""

import shlex
from collections.abc import Callable
from pathlib import Path

from gsf_localization.configuration import load_settings, parameter_file
from gsf_localization.errors import InputError
from gsf_localization.files import write_atomically
from gsf_localization.migration.nodes import TheirNode, read_nodes
from gsf_localization.migration.plan import Migration


def _of_one_robot(nodes: list[TheirNode], namespace: str | None) -> list[TheirNode]:
    names = sorted({one.namespace for one in nodes} - {""})
    if namespace is None and len(names) > 1:
        raise InputError(
            f"the files have the namespaces {', '.join(names)}: choose with --namespace"
        )
    if namespace and names and namespace.strip("/") not in names:
        raise InputError(f'--namespace "{namespace}" is not one of {", ".join(names)}')
    return [
        one for one in nodes if namespace is None or one.namespace in ("", namespace.strip("/"))
    ]


def migrate(
    paths: list[Path], out: Path, namespace: str | None, warn: Callable[[str], None]
) -> str:
    if out.exists() and any(one.exists() and out.samefile(one) for one in paths):
        raise InputError(f"{out} is one of the files to read; give --out another name")
    found = Migration(_of_one_robot(read_nodes(paths, warn), namespace))
    load_settings(None, found.values, warn)
    write_atomically(out, parameter_file(found.values))
    arguments = {
        "params_file": str(out),
        "namespace": namespace or found.namespace,
        "remap": ",".join(f"{ours}={theirs}" for ours, theirs in found.remappings.items()),
    }
    words = [shlex.quote(f"{name}:={value}") for name, value in arguments.items() if value]
    parts = {"Taken": found.taken, "No longer needed": found.unneeded, "Not known": found.unknown}
    lines = [
        line
        for title, some in parts.items()
        for line in (f"{title}:", *(f"  {one}" for one in some))
    ]
    command = f"  ros2 launch gsf_localization vehicle.launch.py {' '.join(words)}"
    return "\n".join(
        (*lines, f"{out} is written. In place of robot_localization's nodes, run:", command)
    )
