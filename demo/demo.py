"""Plays a simulated drive to the real node over DDS, and scores what the node publishes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 19)
os.environ.pop("ROS_STATIC_PEERS", None)

import numpy as np
import rclpy
from sensor_msgs.msg import NavSatFix

from gsf_localization import Epoch, read_log
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.logs.reference import read_reference
from gsf_localization.messages.types import stamp_of
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.single_point import least_squares_fix
from gsf_localization.tools.plots import new_figure
from gsf_localization.tools.score import score_places
from gsf_localization.tools.simulate import write_drive

RATE = 10
TIMEOUT_S = 180.0


def published_fixes(folder):
    os.environ["ROS_HOME"] = str(folder.resolve() / "ros")
    rclpy.init()
    listener, fixes = rclpy.create_node("demo"), []
    listener.create_subscription(NavSatFix, "gsf/fix", fixes.append, 1000)
    python = [sys.executable, "-m"]
    parameters = ["--ros-args", "-p", "use_sim_time:=true", "-p", "frames.tf:=none"]
    parameters += ["-p", "state_file:=''"]
    files = [folder / "ranges.csv", "--odometry", folder / "odometry.csv"]
    node = subprocess.Popen([*python, "gsf_localization.ros.main", *parameters])
    end = time.monotonic() + TIMEOUT_S
    while (
        not listener.count_publishers("gsf/fix") and node.poll() is None and time.monotonic() < end
    ):
        time.sleep(0.1)
    player = subprocess.Popen(
        [*python, "gsf_localization", "play", *files, f"--rate={RATE}", "--wait=60"]
    )
    try:
        while player.poll() is None and node.poll() is None and time.monotonic() < end:
            rclpy.spin_once(listener, timeout_sec=0.1)
    finally:
        for process in (player, node):
            process.send_signal(signal.SIGINT)
            process.wait(20)
        rclpy.try_shutdown()
    return fixes


def draw(path, reference, track, epochs):
    plane = TangentPlane.at_degrees(*reference[0, 1:])

    def local(places):
        return plane.to_local(np.array([degrees_to_ecef(*place) for place in places])).T[:2]

    plain = [least_squares_fix(one.positions, one.pseudoranges) for one in epochs]
    plain = plane.to_local(np.array([one for one in plain if one is not None])).T[:2]
    figure, (axes,) = new_figure(size=(8.0, 7.0))
    axes.plot(*plain, ".", color="#e8590c", markersize=2, label="GNSS alone (least squares)")
    axes.plot(*local(reference[:, 1:]), color="#b8c0c8", linewidth=5, label="truth")
    axes.plot(*local(track[:, 1:4]), color="#1769d2", linewidth=1.2, label="gsf/fix")
    axes.set(title="A simulated city drive with a tunnel", xlabel="east, m", ylabel="north, m")
    axes.axis("equal")
    axes.legend()
    figure.savefig(path, dpi=110)


def main(folder):
    scenario = Scenario()
    write_drive(scenario, folder)
    print(
        f"Playing {scenario.duration:.0f} simulated seconds to gsf_node, {RATE} times as fast",
        flush=True,
    )
    fixes = published_fixes(folder)
    if not fixes:
        sys.exit("the node published nothing")
    track = np.array(
        [
            (
                stamp_of(one),
                one.latitude,
                one.longitude,
                one.altitude,
                *one.position_covariance[[0, 1, 4]],
            )
            for one in fixes
        ]
    )
    reference = np.array(read_reference(folder / "truth.csv", print))
    print(f"{len(fixes)} messages on gsf/fix, against the simulated truth:")
    print(score_places(track, reference))
    epochs = [one for one in read_log(folder / "ranges.csv") if isinstance(one, Epoch)]
    draw(folder / "track.png", reference, track, epochs)
    print(f"The track is in {folder / 'track.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
