"""The localizer on a vehicle, with the bridge to a receiver and a caster if they are given."""

import sys
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from gsf_localization.errors import InputError
from gsf_localization.launching import (
    TOPIC_ARGUMENTS,
    Plan,
    find_parameters,
    has_rviz,
    is_top_level,
    played_settings,
)

CONFIG = Path(__file__).parent.parent / "config"
RESPAWN_S, REFUSED = 0.5, 2
"""The latter is the status after a wrong setting, which another start would not mend."""
ARGUMENTS = (
    ("device", "", "a receiver's serial port, or tcp://HOST:PORT"),
    ("baud", "115200", "of that port"),
    ("ntrip", "", "ntrip://USER@HOST/MOUNTPOINT; the password comes from NTRIP_PASSWORD"),
    ("to_receiver", "true", "false to keep the caster's corrections from the receiver"),
    ("params_file", "vehicle.yaml", "a parameter file, or the name of a shipped one"),
    ("use_sim_time", "", "true to follow /clock; empty leaves it to the parameter file"),
    ("namespace", "", "of the node and its topics"),
    *TOPIC_ARGUMENTS,
    ("sources", "", "further sensors as [NAME:]TYPE=TOPIC, split by commas"),
    ("tf_topic", "/tf", "tf for a Nav2 in the same namespace; the static topic follows it"),
    ("remap", "", "further remappings as OURS=THEIRS, split by commas"),
    ("respawn", "false", "true to start the node and the bridge again if they end"),
    ("rviz", "false", "true to start RViz"),
)


def failed(text):
    """Alone, the launch ends with an error. Included, it leaves the others running."""
    if is_top_level(Path(__file__), sys.argv):
        raise RuntimeError(text)
    return [LogInfo(msg=f"gsf_localization has failed: {text}")]


def nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    is_played = LaunchConfiguration("played", default="").perform(context)  # by our other files
    try:
        plan, files = Plan(given), [find_parameters(given["params_file"], CONFIG)]
        if is_played:
            source_files = LaunchConfiguration("source", default="").perform(context)
            files += [str(CONFIG / "played.yaml"), *played_settings(files[0], source_files)]
    except InputError as error:
        return failed(str(error))
    sim_time = given["use_sim_time"]
    clock = [{"use_sim_time": IfCondition(sim_time).evaluate(context)}] if sim_time else []
    common = {"namespace": given["namespace"], "remappings": plan.remappings, "output": "screen"}
    helpers, notes, stopped = [], [], set()
    respawns = IfCondition(given["respawn"]).evaluate(context)
    ours = {
        "package": "gsf_localization",
        "respawn": respawns,
        "respawn_delay": RESPAWN_S,
        **common,
    }
    if respawns and is_played:  # this launch's own, so that the next one starts afresh
        files.append({"state_file": str(Path(launch_config.log_dir, "gsf_state.json"))})
    if plan.bridge:
        bridge = {"executable": "gsf-localization", "arguments": plan.bridge}
        helpers.append(Node(on_exit=ending("the bridge", [], stopped, respawns), **bridge, **ours))
    if IfCondition(given["rviz"]).evaluate(context):
        if has_rviz():
            view = {"arguments": ["-d", str(CONFIG / "gsf.rviz")], "parameters": clock}
            helpers.append(Node(package="rviz2", executable="rviz2", **view, **common))
        else:
            notes.append(
                LogInfo(msg="RViz is not installed (ros-$ROS_DISTRO-rviz2); going on without")
            )
    node = Node(
        executable="gsf_node",
        parameters=[*files, *clock, *plan.settings],
        on_exit=ending("the node", helpers, stopped, respawns),
        **ours,
    )
    return [*notes, node, *helpers]


def ending(name, helpers, stopped, respawns):
    """Neither program ends of itself, so any end before the launch's is a failure, unless we
    have ``stopped`` it."""

    def on_exit(event, context):
        if context.is_shutdown or (respawns and event.returncode != REFUSED):
            return None
        stopped.update(helpers)
        stops = [
            EmitEvent(event=ShutdownProcess(process_matcher=matches_action(one)))
            for one in (*helpers, *[event.action] * respawns)
        ]
        if event.action in stopped:
            return None
        return stops + failed(f"{name} has ended with the status {event.returncode}; see above")

    return on_exit


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
