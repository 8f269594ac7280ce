"""Plays two simulated drives to the real node over DDS, and scores what the node publishes."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 19)
os.environ.pop("ROS_STATIC_PEERS", None)

import numpy as np
import rclpy
from sensor_msgs.msg import NavSatFix

from gsf_localization import Fix, read_log
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.logs.reference import read_reference
from gsf_localization.messages.types import stamp_of
from gsf_localization.simulator.scenario import Scenario, on_a_lawn, through_a_barn
from gsf_localization.single_point import least_squares_fix
from gsf_localization.tools.plots import new_figure
from gsf_localization.tools.scenarios import SLAM
from gsf_localization.tools.score import score_places
from gsf_localization.tools.simulate import write_drive

RATE = 10
TIMEOUT_S = 180.0


def published_fixes(folder, gnss, sources):
    os.environ["ROS_HOME"] = str(folder.resolve() / "ros")
    rclpy.init()
    listener, fixes = rclpy.create_node("demo"), []
    listener.create_subscription(NavSatFix, "gsf/fix", fixes.append, 1000)
    python = [sys.executable, "-m"]
    parameters = ["--ros-args", "-p", "use_sim_time:=true", "-p", "frames.tf:=none"]
    parameters += ["-p", "state_file:=''"]
    files = [folder / gnss, "--odometry", folder / "odometry.csv"]
    for name, kind in sources.items():
        parameters += ["-p", f"sources.{name}.type:={kind}"]
        files += ["--source", f"{name}:{kind}={folder / name}.csv"]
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


def draw(path, title, reference, track, given):
    plane = TangentPlane.at_degrees(*reference[0, 1:])

    def local(places):
        return plane.to_local(np.array([degrees_to_ecef(*place) for place in places])).T[:2]

    plain = [
        degrees_to_ecef(one.latitude, one.longitude, one.altitude)
        if isinstance(one, Fix)
        else least_squares_fix(one.positions, one.pseudoranges)
        for one in given
    ]
    plain = plane.to_local(np.array([one for one in plain if one is not None])).T[:2]
    figure, (axes,) = new_figure(size=(8.0, 7.0))
    axes.plot(*plain, ".", color="#e8590c", markersize=2, label="GNSS alone")
    axes.plot(*local(reference[:, 1:]), color="#b8c0c8", linewidth=5, label="truth")
    axes.plot(*local(track[:, 1:4]), color="#1769d2", linewidth=1.2, label="gsf/fix")
    axes.set(title=title, xlabel="east, m", ylabel="north, m")
    axes.axis("equal")
    axes.legend()
    figure.savefig(path, dpi=110)


def act(title, scenario, folder, **sources):
    gnss = "ranges.csv" if scenario.ranges else "fixes.csv"
    write_drive(scenario, folder)
    print(
        f"\n{title}\nPlaying {scenario.duration:.0f} s to gsf_node, {RATE} times as fast",
        flush=True,
    )
    fixes = published_fixes(folder, gnss, sources)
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
    draw(folder / "track.png", title, reference, track, read_log(folder / gnss))
    print(f"The track is in {folder / 'track.png'}")


if __name__ == "__main__":
    out, robot = Path(sys.argv[1]), on_a_lawn(Scenario(duration=170.0), "skid_steered")
    act("A simulated city drive with a tunnel", Scenario(), out)
    robot = replace(through_a_barn(robot), ranges=False, fixes=((0.0, "fixed"),), slam=SLAM)
    title = "A simulated skid-steered robot on RTK fixes, and through a barn on a SLAM pose"
    act(title, robot, out / "robot", slam="pose")
