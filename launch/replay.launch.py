"""The localizer on a bag or log, in simulated time. It ends with the recording."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from gsf_localization.launching import find_parameters, source_arguments

HERE = Path(__file__).parent


def ended(event, context):
    if event.returncode and not context.is_shutdown:
        raise RuntimeError("the recording cannot be played; see above")
    return Shutdown()


def player(context):
    def value(name):
        return LaunchConfiguration(name).perform(context)

    config = find_parameters(value("params_file"), HERE.parent / "config")
    options = [f"--rate={value('rate')}", f"--config={config}"]
    for name in ("nav", "base"):
        options += [f"--{name}={path}" for path in value(name).split(",") if path]
    options += [f"--{name}={value(name)}" for name in ("odometry", "fixes") if value(name)]
    options += source_arguments(value("source"))
    return [
        Node(
            package="gsf_localization",
            executable="gsf-localization",
            namespace=value("namespace"),
            arguments=["play", *options, "--", value("input")],
            output="screen",
            on_exit=ended,
        )
    ]


def generate_launch_description():
    arguments = (
        ("input", None, "a bag, or any log that `gsf-localization replay` reads"),
        ("nav", "", "RINEX navigation files, split by commas"),
        ("odometry", "", "an odometry file"),
        ("base", "", "a base station's files, split by commas"),
        ("fixes", "", "a file of the receiver's own positions"),
        ("source", "", "further sensors as [NAME:]TYPE=FILE, split by commas"),
        ("rate", "1.0", "times real time"),
        ("params_file", "vehicle.yaml", "a parameter file, or the name of a shipped one"),
        ("namespace", "", "of the node and its topics"),
        ("rviz", "false", "true to start RViz"),
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    vehicle = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(HERE / "vehicle.launch.py")),
        launch_arguments={"use_sim_time": "true", "played": "true"}.items(),
    )
    return LaunchDescription([*declared, vehicle, OpaqueFunction(function=player)])
