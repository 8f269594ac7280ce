"""The commands' options."""

import argparse
import glob
import itertools
import math
import os
from collections.abc import Callable
from pathlib import Path

from gsf_localization import __version__

_EXPORTS = ("geojson", "gpx", "tum", "bag", "local")
_VEHICLES = ("car", "differential", "skid_steered", "holonomic")
_COMPASSES = ("east", "north", "clockwise", "relative", "field")
FAULTS = ("float", "false_fix", "lidar_slide", "lidar_restart", "slam_jump", "steel")
_FLAGS = ("--smooth", "--no-report", "--")


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _paths(text: str) -> list[Path]:
    """A pattern that the shell has left alone is matched here."""
    path = _path(text)
    return [path] if path.exists() else [*map(Path, sorted(glob.glob(str(path))))] or [path]


def _is_navigation(word: str) -> bool:
    from gsf_localization.tools.drives import is_navigation

    return is_navigation(_path(word))


def _spread(argv: list[str]) -> list[str]:
    """``--nav a b`` as ``--nav a --nav b``. Before INPUT, b must be a navigation file."""
    words, option, has_input = list[str](), "", False
    for before, word in itertools.pairwise(["", *argv]):
        if word.startswith("-"):
            option = word.partition("=")[0]
        elif words and not (before.startswith("--") and "=" not in before and before not in _FLAGS):
            is_further = option in ("--nav", "--base") and (has_input or _is_navigation(word))
            words, has_input = words + [option] * is_further, has_input or not is_further
        words.append(word)
    return words


def _within(
    low: float, high: float, kind: Callable[[str], float] = float
) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not within {low:g} to {high:g}")
        return kind(text)

    return number


def _add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="for a log that lacks its full date")
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="NAME=TITLE[:UNIT]",
        help="a CSV column of another name; NAME= ignores an optional one",
    )
    parser.add_argument("--config", type=_path, metavar="YAML", help="the node's parameter file")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a setting"
    )


def _add_recording(parser: argparse.ArgumentParser) -> None:
    kinds = (
        "ranges CSV, smartLoc text, RINEX, a receiver's log or fixes, a bag, or a drive's folder"
    )
    parser.add_argument("input", type=_path, metavar="INPUT", help=kinds)
    parser.add_argument(
        "--nav",
        type=_paths,
        action="extend",
        default=[],
        metavar="FILE",
        help="RINEX navigation file",
    )
    parser.add_argument("--odometry", type=_path, metavar="FILE", help="odometry CSV, or a bag")
    parser.add_argument(
        "--base",
        type=_paths,
        action="extend",
        default=[],
        metavar="FILE",
        help="a base station's RINEX or RTCM",
    )
    parser.add_argument(
        "--imu", type=_path, metavar="FILE", help="CSV with six axes or a yaw rate, or a bag"
    )
    parser.add_argument("--fixes", type=_path, metavar="FILE", help="the receiver's own positions")
    parser.add_argument(
        "--source",
        action="append",
        default=[],
        metavar="[NAME:]TYPE=FILE",
        help="a further sensor's file; NAME is TYPE unless given",
    )
    _add_settings(parser)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gsf-localization",
        description="Vehicle localization from raw GNSS and wheel odometry.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    sub = command("replay", "Run the filter over a recording.")
    _add_recording(sub)
    sub.add_argument(
        "--truth", type=_path, metavar="FILE", help="a reference track to score against"
    )
    sub.add_argument(
        "--out", type=_path, required=True, metavar="DIR", help="folder for the results"
    )
    sub.add_argument(
        "--export", action="append", default=[], choices=_EXPORTS, help="also write this"
    )
    sub.add_argument(
        "--smooth", action="store_true", help="also write smoothed.csv, which uses the future too"
    )
    sub.add_argument("--no-report", action="store_true", help="do not write report.html")

    sub = command("check", "Say what a recording holds, what is wrong, and the cure.")
    _add_recording(sub)
    sub.add_argument("--out", type=_path, metavar="YAML", help="also save the parameter file here")

    sub = command("sweep", "Try a grid of settings on many drives.")
    sub.add_argument(
        "drives",
        type=_path,
        nargs="+",
        metavar="DRIVE",
        help="a drive's folder, or a YAML list of drives",
    )
    group = sub.add_mutually_exclusive_group()
    group.add_argument(
        "--grid", action="append", default=[], metavar="NAME=A,B,C", help="values to try"
    )
    group.add_argument("--paper-figures", action="store_true", help="redo the paper's four figures")
    _add_settings(sub)
    sub.add_argument("--smooth", action="store_true", help="score the smoothed tracks")
    sub.add_argument("--jobs", type=_within(1, 1024, int), help="processes (default: all cores)")
    sub.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster that sees the same files"
    )
    sub.add_argument(
        "--out", type=_path, required=True, metavar="DIR", help="folder for the results"
    )

    sub = command("simulate", "Write a simulated drive, or be a simulated robot.")
    sub.add_argument("--seed", type=_within(0, math.inf, int), default=1, help="default: 1")
    sub.add_argument(
        "--duration", type=_within(1, 1e6), help="seconds (default: 240; live, no end)"
    )
    sub.add_argument("--latitude", type=_within(-89, 89), default=43.6045, help="of the start")
    sub.add_argument("--longitude", type=_within(-180, 180), default=1.444, help="of the start")
    sub.add_argument("--bag", action="store_true", help="also write it as a ROS 2 bag")
    sub.add_argument(
        "--rtk", action="store_true", help="a bag with two bands, phase and a base's corrections"
    )
    sub.add_argument(
        "--vehicle", choices=_VEHICLES, default="car", help="all but the car mow a lawn"
    )
    sub.add_argument(
        "--own-fixes", action="store_true", help="the receiver's RTK fixes in place of ranges"
    )
    sub.add_argument(
        "--plain-fixes", action="store_true", help="an ordinary receiver's fixes among buildings"
    )
    sub.add_argument("--imu", action="store_true", help="with an IMU at 100 Hz, mounted askew")
    sub.add_argument("--two-antennas", action="store_true", help="with their heading, in the bag")
    sub.add_argument("--velocity", action="store_true", help="with the receiver's velocity")
    sub.add_argument(
        "--second-receiver", action="store_true", help="with the fixes of one 0.9 m further back"
    )
    sub.add_argument("--lidar", action="store_true", help="with a lidar's odometry")
    sub.add_argument("--slam", action="store_true", help="with a pose in a SLAM's own frame")
    sub.add_argument(
        "--compass", nargs="?", const="east", choices=_COMPASSES, help="with one, which gives this"
    )
    sub.add_argument("--second-imu", action="store_true", help="with a spare IMU")
    sub.add_argument(
        "--barn",
        type=_within(-1e3, 1e3),
        nargs="*",
        metavar="METRES",
        help="from and to, ahead of the start; without them, the route leads through one",
    )
    sub.add_argument(
        "--fault",
        action="append",
        default=[],
        nargs=3,
        metavar=("KIND", "FROM", "TO"),
        help=f"for those seconds: {', '.join(FAULTS)}",
    )
    sub.add_argument(
        "--hillside",
        type=_within(0, 30),
        default=0.0,
        metavar="DEGREES",
        help="with the antenna 1.6 m up",
    )
    sub.add_argument(
        "--heading", type=_within(-360, 360), metavar="DEGREES", help="at the start, from east"
    )
    sub.add_argument(
        "--outage",
        type=_within(0, 1e6),
        nargs=2,
        metavar=("FROM", "TO"),
        help="seconds without GNSS",
    )
    sub.add_argument("--no-odom-tf", action="store_true", help="live, send no odom -> base_link")
    group = sub.add_mutually_exclusive_group(required=True)
    group.add_argument("--out", type=_path, metavar="DIR", help="folder for the files")
    group.add_argument("--live", action="store_true", help="obey cmd_vel, and publish the sensors")

    sub = command("find-heading", "Drive straight ahead on cmd_vel until the heading is known.")
    sub.add_argument(
        "--speed", type=_within(-2, 2), default=0.3, help="m/s (default: 0.3); 0 only waits"
    )
    sub.add_argument(
        "--distance", type=_within(0.1, 100), default=3.0, help="at most, m (default: 3)"
    )
    sub.add_argument("--stamped", action="store_true", help="send TwistStamped, not Twist")

    sub = command("waypoints", "Have Nav2 drive to GPS waypoints.")
    sub.add_argument("file", type=_path, metavar="YAML", help="a list called waypoints")
    sub.add_argument("--frame", default="map", help="the node's frames.map (default: map)")

    sub = command("migrate", "Make our parameter file from robot_localization's.")
    sub.add_argument(
        "files", type=_path, nargs="+", metavar="FILE", help="its parameter and launch files"
    )
    sub.add_argument("--namespace", help="the robot, if the files have several")
    sub.add_argument("--out", type=_path, required=True, metavar="YAML", help="the file to write")

    sub = command("play", "Publish a recording on gnss/ranges, wheel/odometry and /clock.")
    _add_recording(sub)
    sub.add_argument(
        "--rate", type=_within(0.01, 1000), default=1.0, help="times real time (default: 1)"
    )
    sub.add_argument(
        "--wait",
        type=_within(0, 3600),
        default=10.0,
        help="seconds to wait for a subscriber (default: 10)",
    )

    sub = command("bridge", "Publish a receiver's port on gnss/raw, and a caster on gnss/base.")
    sub.add_argument(
        "source",
        metavar="SOURCE",
        help="such as /dev/ttyACM0, tcp://HOST:PORT or ntrip://USER@HOST/MOUNT",
    )
    sub.add_argument("--baud", type=_within(300, 1e7, int), default=115_200, help="default: 115200")
    sub.add_argument(
        "--ublox", action="store_true", help="switch on RAWX and SFRBX, in the receiver's RAM"
    )
    sub.add_argument("--ntrip", default="", metavar="URL", help="a caster, beside a receiver")
    sub.add_argument(
        "--to-receiver", action="store_true", help="pass its corrections on to the receiver"
    )
    return parser


def parse(argv: list[str]) -> argparse.Namespace:
    split = argv.index("--ros-args") if "--ros-args" in argv else len(argv)
    args = _parser().parse_args(_spread(argv[:split]))
    args.ros_args = argv[split:]
    return args
