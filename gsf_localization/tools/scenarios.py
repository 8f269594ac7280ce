"""The options of ``simulate`` as a scenario."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from gsf_localization.errors import InputError
from gsf_localization.simulator.scenario import (
    Scenario,
    on_a_lawn,
    on_own_fixes,
    on_plain_fixes,
    through_a_barn,
)
from gsf_localization.tools.arguments import FAULTS

LIDAR, SLAM = (0.35, 0.0, 0.0), (31.0, -12.0, 2.2)
"""The lidar's mounting, and the SLAM's frame. The filter is told neither."""


def _faults(given: list[list[str]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind, *texts in given:
        if kind not in FAULTS:
            raise InputError(f'--fault "{kind}" is not one of {", ".join(FAULTS)}')
        try:
            since, until = map(float, texts)
        except ValueError:
            raise InputError(f"--fault {kind}: FROM and TO are not numbers of seconds") from None
        found["float_fix" if kind == "float" else kind] = (
            since if kind == "lidar_restart" else (since, until)
        )
    return found


def _with_further_sensors(scenario: Scenario, args: argparse.Namespace) -> Scenario:
    if args.barn and len(args.barn) != 2:
        raise InputError("--barn takes two distances, or none")
    if args.barn:
        scenario = replace(scenario, barn=(min(args.barn), max(args.barn)))
    elif args.barn is not None:
        if scenario.vehicle == "car":
            raise InputError("--barn without distances needs a --vehicle that turns on the spot")
        scenario = replace(through_a_barn(scenario), fixes=scenario.fixes[:1])
    if {"float", "false_fix"} & {kind for kind, *_ in args.fault} and not args.own_fixes:
        raise InputError("--fault float and false_fix need --own-fixes")
    return replace(
        scenario,
        lidar=LIDAR if args.lidar else None,
        slam=SLAM if args.slam else None,
        compass=args.compass or "",
        second_imu=args.second_imu,
        **_faults(args.fault),
    )


def scenario_of(args: argparse.Namespace) -> Scenario:
    duration = args.duration or (1e9 if args.live else Scenario.duration)
    scenario = Scenario(args.seed, duration, latitude=args.latitude, longitude=args.longitude)
    if args.rtk:
        scenario = replace(scenario, systems="GEC", base_distance=2000.0, canyon=(30.0, 210.0))
    scenario = scenario if args.vehicle == "car" else on_a_lawn(scenario, args.vehicle)
    scenario = on_own_fixes(scenario) if args.own_fixes else scenario
    scenario = on_plain_fixes(scenario) if args.plain_fixes else scenario
    if args.imu or args.second_imu:
        scenario = replace(scenario, imu_rate=100.0, imu_mounting=(math.pi, 0.2, 1.0))
    if args.hillside:
        rise = math.tan(math.radians(args.hillside))
        scenario = replace(scenario, hillside=rise, sway=0.005, antenna=(0.0, 0.0, 1.6))
    scenario = replace(scenario, velocity_noise=0.05) if args.velocity else scenario
    if args.second_receiver:
        x, y, z = scenario.antenna
        solutions = on_own_fixes(scenario).fixes[:1]
        scenario = replace(scenario, second_antenna=(x - 0.9, y, z), second_fixes=solutions)
    scenario = replace(scenario, baseline=0.0) if args.two_antennas else scenario
    scenario = replace(
        scenario, heading=None if args.heading is None else math.radians(args.heading)
    )
    scenario = _with_further_sensors(scenario, args)
    if args.live or args.outage:
        since, until = args.outage or (0.0, 0.0)
        scenario = replace(scenario, tunnel=(since, until))
    return (
        replace(scenario, fixes=scenario.fixes[:1], odometry_rate=50.0) if args.live else scenario
    )


def replay_options(scenario: Scenario, folder: Path) -> list[str]:
    """What ``replay`` must be told beside the folder."""
    options = [f"--set antenna.z={scenario.antenna[2]:g}"] * bool(scenario.hillside)
    sources = {
        "velocity": scenario.velocity_noise,
        "lidar:odometry": scenario.lidar,
        "slam:pose": scenario.slam,
        "compass": scenario.compass,
        "spare:imu": scenario.second_imu,
        "rear:fix": scenario.second_antenna,
    }
    for source in filter(sources.get, sources):
        options.append(f"--source {source}={folder / source.partition(':')[0]}.csv")
    place = zip("xyz", scenario.second_antenna or (), strict=False)
    return options + [f"--set sources.rear.{axis}={one:g}" for axis, one in place if one]
