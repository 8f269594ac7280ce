"""Nav2 behind a twist_mux that gsf/stop locks. Start the localizer beside it, with
nav2_both.yaml."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from gsf_localization.launching import find_parameters

EXAMPLE = Path(__file__).parent.parent / "config" / "nav2_example"
ARGUMENTS = (
    ("nav2_params", "nav2_params.yaml", "Nav2's parameter file"),
    ("mux_params", "twist_mux.yaml", "twist_mux's parameter file"),
    ("use_sim_time", "false", "true to follow /clock"),
    ("namespace", "", "of the nodes and their topics"),
    ("tf_topic", "/tf", "tf to have it in the namespace; the static topic follows it"),
    ("cmd_vel_topic", "cmd_vel", "what the base obeys"),
    ("stamped", "false", "true if that is a TwistStamped"),
)
SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
    "waypoint_follower": "nav2_waypoint_follower",
}


def nodes(context):
    given = {name: LaunchConfiguration(name).perform(context) for name, _, _ in ARGUMENTS}
    is_stamped = IfCondition(given["stamped"]).evaluate(context)
    clock = {"use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context)}
    common = {"namespace": given["namespace"], "output": "screen"}
    remappings = [("/tf", given["tf_topic"]), ("/tf_static", f"{given['tf_topic']}_static")]
    remappings += [("cmd_vel", "cmd_vel_nav"), ("/fromLL", "fromLL")]
    parameters = [
        find_parameters(given["nav2_params"], EXAMPLE),
        {"enable_stamped_cmd_vel": is_stamped, **clock},
    ]
    servers = [
        Node(
            package=package,
            executable=name,
            parameters=parameters,
            remappings=remappings,
            **common,
        )
        for name, package in SERVERS.items()
    ]
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_navigation",
        parameters=[{"autostart": True, "node_names": list(SERVERS), **clock}],
        **common,
    )
    mux = Node(
        package="twist_mux",
        executable="twist_mux",
        parameters=[
            find_parameters(given["mux_params"], EXAMPLE),
            {"use_stamped": is_stamped, **clock},
        ],
        remappings=[("cmd_vel_out", given["cmd_vel_topic"])],
        **common,
    )
    return [*servers, manager, mux]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
