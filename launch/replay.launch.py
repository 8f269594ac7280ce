"""The localizer on a bag or log, in simulated time. It ends with the recording."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

HERE = Path(__file__).parent


def player(context):
    def value(name):
        return LaunchConfiguration(name).perform(context)

    options = [f"--rate={value('rate')}", f"--config={value('params_file')}"]
    options += [f"--nav={path}" for path in value("nav").split(",") if path]
    options += [f"--odometry={value('odometry')}"] if value("odometry") else []
    return [
        Node(
            package="gsf_localization",
            executable="gsf-localization",
            namespace=value("namespace"),
            arguments=["play", *options, "--", value("input")],
            output="screen",
            on_exit=Shutdown(),
        )
    ]


def generate_launch_description():
    arguments = (
        ("input", None, "a bag, or any log that `gsf-localization replay` reads"),
        ("nav", "", "RINEX navigation files, split by commas"),
        ("odometry", "", "an odometry file"),
        ("rate", "1.0", "times real time"),
        ("params_file", str(HERE.parent / "config" / "vehicle.yaml"), "a parameter file"),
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
