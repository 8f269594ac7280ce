"""Simulated vehicles with a high antenna, on a hillside or swaying."""

import math
from dataclasses import replace
from functools import cache
from multiprocessing import Pool

import numpy as np
from drives import judged, track
from tables import head, row

from gsf_localization.logs.trajectory import columns_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Leg, Scenario, Truth, on_a_lawn

SIDE_S = 24.0
_SIDE = Leg(19.0, 0.6), Leg(1.0, 0.0), Leg(3.0, 0.0, spin=math.pi / 6.0), Leg(1.0, 0.0)
MOWER = replace(
    on_a_lawn(Scenario(duration=120.0, ranges=False, fixes=((0.0, "fixed"),)), "skid_steered"),
    **{"hillside": math.tan(math.radians(11.0)), "slope": 0.0, "sway": 0.005},
    **{"antenna": (0.2, 0.0, 1.6), "legs": _SIDE * 5, "vibration": 2.0},
)
TRACTOR = replace(
    on_a_lawn(Scenario(duration=90.0, gnss_rate=10.0), "car"),
    **{"cruise_speed": 2.0, "antenna": (1.0, 0.0, 3.0), "sway": 0.03, "vibration": 1.0},
)
_ASKEW = {"imu_rate": 100.0, "imu_mounting": (2.0, -0.7, 1.0)}
_OWN, _RAW = {"ranges": False, "fixes": ((0.0, "fixed"),)}, {"base_distance": 2e3, "gnss_rate": 5.0}
CASES = {
    "mower, IMU in TF": replace(MOWER, **_ASKEW, imu_in_tf=True),
    "mower, IMU mounted askew and unknown": replace(MOWER, **_ASKEW),
    "mower, no IMU": MOWER,
    "tractor, own fixes, IMU": replace(TRACTOR, **_OWN, **_ASKEW),
    "tractor, own fixes, no IMU": replace(TRACTOR, **_OWN),
    "tractor, raw data and a base, IMU": replace(TRACTOR, **_RAW, **_ASKEW),
    "tractor, raw data and a base, no IMU": replace(TRACTOR, **_RAW),
}
SEEDS = 5


@cache
def simulated(scenario):
    items = list(simulate(scenario))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    return [one for one in items if not isinstance(one, Truth)], truth


def antenna_of(scenario):
    return {f"antenna.{axis}": one for axis, one in zip("xyz", scenario.antenna, strict=True)}


def scored(estimates, truth, after_s=3.0 + 2.0 * SIDE_S):
    """From the end of the square's second side on, with the tilt's errors in degrees."""
    start, ours = truth[0, 0] + after_s, columns_of(estimates)
    result, kept = judged(estimates, truth, (start, math.inf)), ours["time"] >= start
    gaps = [
        ours[name] - np.interp(ours["time"], truth[:, 0], truth[:, at])
        for name, at in (("roll", 6), ("pitch", 7))
    ]
    tilts = np.degrees(np.hypot(*gaps))[kept]
    return result.figures | {
        "most": result.errors.max(),
        "tilt": np.sqrt(np.mean(tilts**2)),
        "fixed": 100.0
        * np.mean([one.solution == "fixed" for one in estimates if one.time >= start]),
    }


def run(name, seed=1):
    scenario = replace(CASES[name], seed=seed)
    measurements, truth = simulated(scenario)
    return scored(track(measurements, antenna_of(scenario)), truth)


def slopes():
    head(
        f"The worst of {SEEDS} seeds",
        "RMSE, m",
        "largest error, m",
        "tilt, ° RMS",
        "inside the ellipse, %",
        "fixed, %",
    )
    with Pool() as pool:
        for name in CASES:
            runs = pool.starmap(run, [(name, seed) for seed in range(SEEDS)])
            row(
                name,
                *(f"{max(one[key] for one in runs):.2f}" for key in ("rmse", "most", "tilt")),
                *(f"{min(one[key] for one in runs):.0f}" for key in ("inside", "fixed")),
            )
