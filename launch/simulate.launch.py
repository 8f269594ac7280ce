"""The localizer on a simulated robot that obeys cmd_vel, in simulated time."""

import shlex
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from gsf_localization.launching import find_parameters, simulator_plan

ARGUMENTS = (
    ("robot", "--vehicle skid_steered --own-fixes --imu", "options of `gsf-localization simulate`"),
    ("params_file", "nav2.yaml", "a parameter file, or the name of a shipped one"),
    ("namespace", "", "of the nodes and their topics"),
    ("tf_topic", "/tf", "tf for a Nav2 in the same namespace; the static topic follows it"),
    ("respawn", "false", "true to start the node again if it ends"),
    ("rviz", "false", "true to start RViz"),
)


def ended(event, context):
    if event.returncode and not context.is_shutdown:
        raise RuntimeError("the robot cannot be simulated; see above")
    return Shutdown()


def robot(context):
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    params_file = find_parameters(given["params_file"], Path(__file__).parent.parent / "config")
    options, remappings = simulator_plan(params_file, given["tf_topic"])
    return [
        Node(
            package="gsf_localization",
            executable="gsf-localization",
            namespace=given["namespace"],
            arguments=["simulate", "--live", *shlex.split(given["robot"]), *options],
            remappings=remappings,
            output="screen",
            on_exit=ended,
        )
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in ARGUMENTS
    ]
    vehicle = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(Path(__file__).parent / "vehicle.launch.py")),
        launch_arguments={"use_sim_time": "true", "played": "true"}.items(),
    )
    return LaunchDescription([*declared, vehicle, OpaqueFunction(function=robot)])
