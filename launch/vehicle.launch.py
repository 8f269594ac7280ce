"""The localizer on a vehicle."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from gsf_localization.messages.types import GNSS_INPUTS


def config(name):
    return PathJoinSubstitution([FindPackageShare("gsf_localization"), "config", name])


def remap_gnss(context):
    """`gnss_topic` stands for the measurement topic of whichever input is set."""
    topic = LaunchConfiguration("gnss_topic").perform(context)
    return [(topics[0][0], topic) for topics in GNSS_INPUTS.values()] if topic else []


def nodes(context):
    namespace = LaunchConfiguration("namespace")
    sim_time = LaunchConfiguration("use_sim_time").perform(context)
    clock = [{"use_sim_time": IfCondition(sim_time).evaluate(context)}] if sim_time else []
    files = [existing(LaunchConfiguration("params_file").perform(context))]
    if LaunchConfiguration("played", default="").perform(context):  # set by replay.launch.py
        files.append(existing("played.yaml"))
    return [
        Node(
            package="gsf_localization",
            executable="gsf_node",
            namespace=namespace,
            parameters=[*files, *clock],
            remappings=[
                ("wheel/odometry", LaunchConfiguration("odometry_topic")),
                *remap_gnss(context),
            ],
            output="screen",
            on_exit=Shutdown(),
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", config("gsf.rviz")],
            parameters=clock,
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]


def existing(name):
    """launch_ros only warns of a missing file, and the node would then run on its defaults."""
    for path in (Path(name), Path(__file__).parent.parent / "config" / name):
        if path.is_file():
            return str(path)
    raise FileNotFoundError(f"params_file {name} does not exist")


def generate_launch_description():
    arguments = (
        ("params_file", config("vehicle.yaml"), "a parameter file, or the name of a shipped one"),
        ("use_sim_time", "", "true to follow /clock; empty leaves it to the parameter file"),
        ("namespace", "", "of the node and its topics"),
        ("gnss_topic", "", "the GNSS measurements; empty is the usual topic of gnss.input"),
        ("odometry_topic", "wheel/odometry", "the wheel odometry"),
        ("rviz", "false", "true to start RViz"),
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
