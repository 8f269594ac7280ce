"""The launch files, through the real launch_ros."""

import shutil
from pathlib import Path

import pytest

from gsf_localization.messages.types import ODOMETRY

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
    raw = Path(__file__).parents[1] / "config" / "raw.yaml"
    launch = ros.run(
        "ros2",
        "launch",
        "gsf_localization",
        "replay.launch.py",
        f"input:={short_drive / 'bag'}",
        "rate:=5",
        f"params_file:={raw}",
    )
    ros.until(lambda: launch.poll() is not None)
    assert launch.returncode == 0
    assert len(poses) > 50
