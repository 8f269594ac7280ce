"""The launch files, through the real launch_ros."""

import os
import re
import shutil
import signal

import pytest
from casters import MOUNT, PASSWORD, USER, real_caster
from driver_messages import as_messages
from helpers import RTCM, UBX, needs_shared

from gsf_localization.messages.types import BOOL, FIX, ODOMETRY, TF
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.tools.simulate import write_drive

pytest.importorskip("launch_ros", reason="launch_ros is not installed: it comes only with ROS 2")
pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not shutil.which("ros2"), reason="no ros2 command"),
]


def test_the_vehicle_launch_file(ros, short_drive):
    poses = ros.listen("/car/gsf/odometry", ODOMETRY)
    topics = ("namespace:=car", "gnss_topic:=/gnss/ranges", "odometry_topic:=/wheel/odometry")
    launch = ros.run(
        "ros2",
        "launch",
        "gsf_localization",
        "vehicle.launch.py",
        "use_sim_time:=true",
        "params_file:=paper.yaml",
        *topics,
    )
    ros.tool("play", short_drive / "bag", "--rate", 5, "--wait", 30)
    ros.until(lambda: len(poses) > 50)
    ros.expect("wheel/odometry age (s)=0")
    assert ros.interrupt(launch) == 0
    assert "model paper" in launch.log.read_text()
    assert "finished cleanly" in launch.log.read_text()


def test_the_replay_launch_file(ros, short_drive):
    poses = ros.listen("/gsf/odometry", ODOMETRY)
    launch = ros.run(
        "ros2",
        "launch",
        "gsf_localization",
        "replay.launch.py",
        f"input:={short_drive / 'bag'}",
        "rate:=5",
        "params_file:=raw.yaml",
    )
    ros.until(lambda: launch.poll() is not None)
    assert launch.returncode == 0
    assert len(poses) > 50


INCLUDING = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, IncludeLaunchDescription
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    ours = PathJoinSubstitution([FindPackageShare("gsf_localization"), "launch/vehicle.launch.py"])
    other = ExecuteProcess(cmd=["sh", "-c", "sleep 8; echo others ran on"], output="screen")
    return LaunchDescription([IncludeLaunchDescription(ours), other])
"""


def launched(ros, is_included, *arguments):
    (ros.folder / "robot.launch.py").write_text(INCLUDING)
    target = (
        [ros.folder / "robot.launch.py"]
        if is_included
        else ["gsf_localization", "vehicle.launch.py"]
    )
    return ros.run("ros2", "launch", *target, *arguments)


@needs_shared
@pytest.mark.parametrize("is_included", [False, True])
def test_one_command_takes_a_receiver_and_a_caster(ros, is_included):
    fixes, (receiver, device) = ros.listen("/gsf/fix", FIX), os.openpty()
    ros.environment["NTRIP_PASSWORD"] = PASSWORD
    with real_caster(RTCM.read_bytes()[:3000]) as port:
        caster = f"ntrip:=ntrip://{USER}@127.0.0.1:{port}/{MOUNT}"
        arguments = f"device:={os.ttyname(device)}", "odometry_topic:=/odom", caster, "rviz:=true"
        launch = launched(ros, is_included, *arguments)
        ros.expect("gnss/base received", "/odom is silent")
        for message in as_messages(UBX.read_bytes(), "raw"):
            os.write(receiver, bytes(message.fields["data"]))
            ros.pump(0.01)
        ros.until(lambda: fixes)
    assert ros.interrupt(launch) == 0
    assert "corrections are coming" in launch.log.read_text()
    assert PASSWORD not in launch.log.read_text()


@pytest.mark.parametrize("is_included", [False, True])
@pytest.mark.parametrize("text", ["/**: {ros__parameters: {gnss: {inptu: raw}}}", None])
def test_a_mistake_ends_our_part_alone(ros, is_included, text):
    if text:
        (ros.folder / "my.yaml").write_text(text)
    ros.environment["HOME"] = str(ros.folder)
    launch = launched(ros, is_included, "params_file:=~/my.yaml", "device:=/no/such/port")
    assert launch.wait(40) == (not is_included)
    assert ("gnss.input" if text else "does not exist") in launch.log.read_text()
    assert ("] others ran on" in launch.log.read_text()) == is_included


def test_tf_can_follow_a_namespace(ros):
    launched(ros, False, "namespace:=car", "tf_topic:=tf", "params_file:=nav2")
    ros.until(
        lambda: (
            ros.node.count_publishers("/car/tf") and ros.node.count_subscribers("/car/tf_static")
        )
    )
    assert not ros.node.count_publishers("/tf")


def test_the_simulated_robot(ros):
    launch = ros.run("ros2", "launch", "gsf_localization", "simulate.launch.py")
    finder = ros.run("ros2", "run", "gsf_localization", "gsf-localization", "find-heading")
    assert finder.wait(60) == 0
    assert ros.interrupt(launch) == 0
    assert "the heading is known" in launch.log.read_text()
    assert "[WARN]" not in launch.log.read_text()


def test_sources_reach_the_node_from_both_launch_files(ros, tmp_path):
    write_drive(Scenario(duration=25.0, velocity_noise=0.05), tmp_path / "drive")
    launch = launched(ros, False, "sources:=doppler:velocity=/gps/vel")
    ros.expect("/gps/vel is silent")
    assert ros.interrupt(launch) == 0
    files = (
        f"input:={tmp_path / 'drive'}",
        f"source:=velocity={tmp_path / 'drive' / 'velocity.csv'}",
    )
    launch = ros.run("ros2", "launch", "gsf_localization", "replay.launch.py", *files, "rate:=4")
    ros.expect("source velocity: fused")
    ros.until(lambda: launch.poll() is not None)
    assert launch.returncode == 0


def node_pids(launch):
    return re.findall(r"gsf_node-\d\]: process started with pid \[(\d+)\]", launch.log.read_text())


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_node_that_is_killed_ends_the_launch_with_an_error(ros, number):
    launch = launched(ros, False)
    ros.expect("waiting")
    os.kill(int(node_pids(launch)[0]), number)
    assert launch.wait(30) == 1


def test_a_respawned_node_resumes_in_a_namespace(ros):
    stops, transforms = ros.listen("/r/gsf/stop", BOOL), ros.listen("/r/tf", TF)
    arguments = "namespace:=r", "tf_topic:=tf", "params_file:=nav2_both", "respawn:=true"
    launch = ros.run("ros2", "launch", "gsf_localization", "simulate.launch.py", *arguments)
    assert ros.tool("find-heading", "--ros-args", "-r", "__ns:=/r").wait(60) == 0
    ros.until(lambda: stops and not stops[-1].data)
    os.kill(int(node_pids(launch)[0]), signal.SIGKILL)
    ros.until(lambda: "resumed the mission" in launch.log.read_text())
    stops.clear()
    ros.until(lambda: stops and not stops[-1].data)
    assert {one.child_frame_id for one in transforms[-1].transforms} == {"odom", "base_link"}
    assert (ros.node.count_publishers("/tf"), ros.interrupt(launch)) == (0, 0)
    assert "[WARN]" not in launch.log.read_text()


@pytest.mark.parametrize("is_included", [False, True])
def test_a_wrong_setting_is_not_respawned(ros, is_included):
    (ros.folder / "my.yaml").write_text("/**: {ros__parameters: {gnss: {inptu: raw}}}")
    launch = launched(ros, is_included, f"params_file:={ros.folder / 'my.yaml'}", "respawn:=true")
    assert (launch.wait(40), len(node_pids(launch))) == (not is_included, 1)
