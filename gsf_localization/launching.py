"""What the launch files make of their arguments. It needs no ``launch``, so it can be tested."""

import os
from collections.abc import Mapping
from pathlib import Path

from gsf_localization.configuration import load_settings, source_options
from gsf_localization.errors import InputError
from gsf_localization.gnss.corrections.ntrip import caster_of
from gsf_localization.gnss.port import check_address
from gsf_localization.inputs.table import INPUTS, RANGES
from gsf_localization.messages.types import GNSS_INPUTS

TOPIC_ARGUMENTS = tuple(
    (f"{row.type}_topic", row.topic, row.meaning) for row in INPUTS if row.meaning
)
"""Name, default and description."""
_INCLUDING = "replay.launch.py", "simulate.launch.py"


def find_parameters(name: str, shipped: Path) -> str:
    """launch_ros only warns of a missing file, and the node would then run on its defaults."""
    for path in (Path(os.path.expanduser(name)), shipped / name, shipped / f"{name}.yaml"):
        if path.is_file():
            return str(path.absolute())
    names = ", ".join(sorted(one.name for one in shipped.glob("*.yaml")))
    raise InputError(f"params_file {name} does not exist; shipped are {names}")


def has_rviz() -> bool:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return any(Path(prefix, "lib", "rviz2", "rviz2").exists() for prefix in prefixes)


def is_top_level(file: Path, command: list[str]) -> bool:
    """Whether ``ros2 launch`` was given this file, and not one that includes it."""
    by_name = "gsf_localization" in command and {file.name, *_INCLUDING} & set(command)
    return bool(by_name) or any(
        os.path.realpath(word) == os.path.realpath(file) for word in command
    )


def _items(text: str) -> list[str]:
    return [item for item in text.split(",") if item.strip()]


def source_arguments(files: str) -> list[str]:
    """For ``play``, from the launch argument ``source``."""
    return [f"--source={item}" for item in _items(files)]


def played_settings(params_file: str, files: str) -> list[dict[str, object]]:
    """For a node that ``play`` feeds: the files' sources, with their times corrected already."""
    types = {
        f"sources.{name}.type": kind for name, kind, _ in source_options(_items(files), "FILE")
    }
    sources = load_settings(params_file, types, lambda _: None).sources
    offsets = {f"sources.{one.name}.time_offset": 0.0 for one in sources}
    return [{**types, **offsets}] if sources else []


def _tf_remappings(tf: str) -> list[tuple[str, str]]:
    return [("/tf", tf), ("/tf_static", f"{tf}_static")] if tf not in ("", "/tf") else []


def simulator_plan(params_file: str, tf: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The options and remappings that suit a simulated robot to a node with these settings."""
    settings = load_settings(params_file, None, lambda _: None)
    topics = [(row.topic, row.given_topic(settings)) for row in INPUTS if row.given_topic(settings)]
    is_ours = settings.frames.sends_odom or settings.frames.tf == "map_to_base_link"
    return ["--no-odom-tf"] * is_ours, topics + _tf_remappings(tf)


class Plan:
    def __init__(self, given: Mapping[str, str]) -> None:
        device, caster, tf = os.path.expanduser(given["device"]), given["ntrip"], given["tf_topic"]
        pairs = [(topic, given.get(name, "")) for name, topic, _ in TOPIC_ARGUMENTS if topic]
        pairs += [(topics[0][0], given[f"{RANGES.type}_topic"]) for topics in GNSS_INPUTS.values()]
        pairs += _tf_remappings(tf)
        for item in _items(given.get("remap", "")):
            ours, _, theirs = (part.strip(" :") for part in item.partition("="))
            if not (ours and theirs):
                raise InputError(f'remap "{item}": expected OURS=THEIRS')
            pairs.append((ours, theirs))
        self.remappings = [(ours, theirs) for ours, theirs in pairs if theirs and theirs != ours]
        self.settings = [{"gnss.input": "raw"}] if device else []
        for name, kind, topic in source_options(_items(given.get("sources", "")), "TOPIC"):
            self.settings.append({f"sources.{name}.type": kind, f"sources.{name}.topic": topic})
        if caster:
            caster_of(caster)  # before launch can print a password with the command line
        check_address(device)
        passes_on = given.get("to_receiver", "true").lower()
        if passes_on not in ("true", "1", "false", "0"):
            raise InputError(f'to_receiver "{passes_on}" is neither true nor false')
        if device and not given["baud"].isdecimal():
            raise InputError(f'baud "{given["baud"]}" is not a whole number')
        options = ["--ublox", f"--baud={given['baud']}", *[f"--ntrip={caster}"] * bool(caster)]
        options += ["--to-receiver"] * bool(caster and passes_on in ("true", "1"))
        self.bridge = (
            ["bridge", *options, device] if device else ["bridge", caster] if caster else []
        )
        """The command's arguments, if it is needed."""
