"""The commands. Each imports what it needs only when it runs."""

import argparse
import dataclasses
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gsf_localization.configuration import load_settings, source_files
from gsf_localization.errors import InputError, Note
from gsf_localization.ros.context import running
from gsf_localization.settings import Settings
from gsf_localization.tools.arguments import parse
from gsf_localization.tools.progress import say

if TYPE_CHECKING:
    from gsf_localization.tools.run import Drive


def _warn(text: str) -> None:
    say(f"{'note' if isinstance(text, Note) else 'warning'}: {_printable(text)}")


def _printable(text: object) -> str:
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in str(text))


def _pairs(items: list[str], option: str) -> dict[str, Any]:
    for item in items:
        if "=" not in item:
            raise InputError(f'{option} "{item}": expected NAME=VALUE')
    return {
        name.strip().rstrip(":"): value
        for name, _, value in (item.partition("=") for item in items)
    }


def _overrides(args: argparse.Namespace) -> dict[str, Any]:
    given = {"gnss.date": args.date, "csv.columns": ";".join(args.column)}
    given |= {f"sources.{name}.type": kind for name, kind, _ in _sources(args)}
    return _pairs(args.set, "--set") | {name: value for name, value in given.items() if value}


def _sources(args: argparse.Namespace) -> tuple[tuple[str, str, Path], ...]:
    return source_files(getattr(args, "source", ()), Path())


def _settings(args: argparse.Namespace) -> Settings:
    return load_settings(args.config, _overrides(args), _warn)


def _drive(args: argparse.Namespace) -> "Drive":
    """The options go before what a folder holds."""
    from gsf_localization.tools.drives import in_folder
    from gsf_localization.tools.run import Drive

    given = {name: getattr(args, name, None) for name in ("odometry", "truth", "fixes", "imu")}
    given |= {"nav": tuple(args.nav), "base": tuple(args.base), "sources": _sources(args)}
    drive = Drive(args.input)
    if args.input.is_dir() and not (args.input / "metadata.yaml").exists():
        drive = in_folder(args.input)
        roles = {
            name: one if isinstance(one, tuple) else (one,) for name, one in vars(drive).items()
        }
        taken = (
            f"{one.name} for {name}"
            for name, files in roles.items()
            for one in files
            if one and not given.get(name)
        )
        _warn(Note(f"{args.input}: took {', '.join(taken)}"))
    return dataclasses.replace(drive, **{name: value for name, value in given.items() if value})


def _replay(args: argparse.Namespace) -> None:
    from gsf_localization.tools.replay import replay

    options = args.out, args.export, not args.no_report, _warn, args.smooth
    print(_printable(replay(_drive(args), _settings(args), *options)))


def _simulate(args: argparse.Namespace) -> None:
    from gsf_localization.tools.scenarios import replay_options, scenario_of
    from gsf_localization.tools.simulate import write_drive

    scenario = scenario_of(args)
    if args.live:
        with running(args.ros_args):
            from gsf_localization.ros.robot import drive_live

            drive_live(scenario, not args.no_odom_tf)
        return
    write_drive(scenario, args.out, args.bag or args.rtk or args.two_antennas)
    options = replay_options(scenario, args.out)
    hint = f"; replay it with {' '.join(options)}" * bool(options)
    print(f"{args.out}: a simulated drive of {scenario.duration:g} s{hint}")


def _play(args: argparse.Namespace) -> None:
    with running(args.ros_args):
        from gsf_localization.ros.play import play

        drive, settings = _drive(args), _settings(args)
        play(drive.log(settings, _warn), settings, args.rate, args.wait, _warn)


def _bridge(args: argparse.Namespace) -> None:
    with running(args.ros_args):
        from gsf_localization.ros.bridge import bridge

        bridge(args.source, args.baud, args.ublox, args.ntrip, args.to_receiver)


def _find_heading(args: argparse.Namespace) -> int:
    with running(args.ros_args):
        from gsf_localization.ros.find_heading import find_heading

        if find_heading(args.speed, args.distance, args.stamped):
            print("the heading is known")
            return 0
    return 130


def _waypoints(args: argparse.Namespace) -> int:
    from gsf_localization.logs.waypoints import read_waypoints

    waypoints = read_waypoints(args.file)
    with running(args.ros_args):
        from gsf_localization.ros.waypoints import drive_waypoints

        drive_waypoints(waypoints, args.frame)
        return 0
    return 130


def _migrate(args: argparse.Namespace) -> None:
    from gsf_localization.tools.migrate import migrate

    print(_printable(migrate(args.files, args.out, args.namespace, _warn)))


def _check(args: argparse.Namespace) -> int:
    from gsf_localization.tools.check import check

    text, problems = check(_drive(args), args.config, _overrides(args), args.out)
    print(_printable(text))
    return 1 if problems else 0


def _sweep(args: argparse.Namespace) -> int:
    from gsf_localization.tools import sweep
    from gsf_localization.tools.drives import find_drives
    from gsf_localization.tools.figures import paper_figures

    drives = find_drives(args.drives)
    with suppress(InputError):  # for its warnings: the grid may yet complete these settings
        _settings(args)
    base = sweep.Common(args.config, _overrides(args), args.smooth)
    if args.paper_figures:
        text, failed = paper_figures(drives, base, args.out, args.jobs, args.scheduler)
    else:
        grid = sweep.grid_of(_pairs(args.grid, "--grid"))
        text, failed = sweep.sweep(drives, grid, base, args.out, args.jobs, args.scheduler)
    print(_printable(text))
    return 1 if failed else 0


_COMMANDS: dict[str, Callable[[argparse.Namespace], int | None]] = {
    run.__name__.lstrip("_").replace("_", "-"): run
    for run in (
        _replay,
        _check,
        _sweep,
        _simulate,
        _play,
        _bridge,
        _find_heading,
        _waypoints,
        _migrate,
    )
}


def main(argv: list[str] | None = None) -> int:
    args = parse(sys.argv[1:] if argv is None else argv)
    try:
        return int(_COMMANDS[args.command](args) or 0)
    except (InputError, OSError) as error:
        print(f"error: {_printable(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
