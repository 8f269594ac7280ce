"""A simulated skid-steered robot with RTK drives through a barn, on its further sensors."""

import math
from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from drives import judged, track
from tables import head, row

from gsf_localization import Imu, Odometry
from gsf_localization.measurements import source_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Leg, Scenario, Truth, on_a_lawn, through_a_barn
from gsf_localization.tools.scenarios import LIDAR, SLAM

SEEDS = 8
ANTENNA = {"antenna.x": 0.2, "antenna.z": 0.8}
_STUCK = 80.0, 88.0
CASES = {
    "wheels and an IMU": {},
    "with lidar odometry": {"lidar": LIDAR},
    "that slides for 12 s, and restarts": {
        "lidar": LIDAR,
        "lidar_slide": (75.0, 87.0),
        "lidar_restart": 120.0,
    },
    "with the wheels spinning for 8 s": {"lidar": LIDAR, "stuck": True},
    "with lidar odometry, without the IMU": {"lidar": LIDAR, "without": Imu},
    "with lidar odometry, without wheels": {"lidar": LIDAR, "without": Odometry},
    "with a SLAM pose": {"slam": SLAM},
    "that is one aisle off for 8 s": {"slam": SLAM, "slam_jump": (100.0, 108.0)},
    "with a SLAM pose alone": {"slam": SLAM, "without": Odometry | Imu},
}


def scenario_of(seed, **changes):
    robot = on_a_lawn(Scenario(seed, 170.0, ranges=False, fixes=((0.0, "fixed"),)), "skid_steered")
    mounted = {"antenna": (0.2, 0.0, 0.8), "imu_rate": 50.0, "imu_mounting": (0.0, 0.05, 1.0)}
    return replace(through_a_barn(robot), **mounted | changes)


def _with_a_halt(scenario):
    """In the first aisle, where something holds the robot."""
    legs, seconds = list(scenario.legs), scenario.parked
    at = next(at for at, leg in enumerate(legs) if (seconds := seconds + leg.seconds) > _STUCK[0])
    leg, rest = legs[at], seconds - _STUCK[0]
    halt = Leg(_STUCK[1] - _STUCK[0], 0.0)
    legs[at : at + 1] = leg._replace(seconds=leg.seconds - rest), halt, leg._replace(seconds=rest)
    return replace(scenario, legs=tuple(legs), duration=scenario.duration + halt.seconds)


def drive(seed, stuck=False, without=(), **changes):
    """The measurements and the truth."""
    scenario = scenario_of(seed, **changes)
    items = list(simulate(_with_a_halt(scenario) if stuck else scenario))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    kept = [one for one in items if not isinstance(one, (Truth, without)) or source_of(one)]
    since, until = truth[0, 0] + np.array(_STUCK) * stuck
    spun = [
        replace(one, speed=scenario.cruise_speed * (1.02 + 0.03 * math.sin(40.0 * one.time)))
        if isinstance(one, Odometry) and since < one.time < until + 0.4 * stuck
        else one
        for one in kept
    ]
    return spun, truth


def run(case, seed):
    """From 10 s on, when the heading is known: through the yard, the doors and the barn."""
    measurements, truth = drive(seed, **CASES[case])
    estimates = track(measurements, ANTENNA)
    score = judged(estimates, truth, (truth[0, 0] + 10.0, math.inf))
    inside_s = sum(one.dead_reckoning for one in estimates)
    faults = {fault for one in estimates for fault in one.faults}
    return score.figures | {"worst": score.errors.max(), "inside_s": inside_s, "faults": faults}


def barn(seeds=SEEDS):
    head(
        *("Simulated", "worst error, m: median", "of all seeds", "RMSE, m"),
        *("beyond the protection level, %", "runs with a fault named"),
    )
    with Pool() as pool:
        for case in CASES:
            found = pool.starmap(run, [(case, seed) for seed in range(seeds)], 1)
            worst, rmse, beyond = (
                np.array([one[key] for one in found]) for key in ("worst", "rmse", "beyond")
            )
            figures = np.median(worst), worst.max(), np.median(rmse), beyond.mean()
            row(case, *(f"{one:.2f}" for one in figures), sum(bool(one["faults"]) for one in found))
