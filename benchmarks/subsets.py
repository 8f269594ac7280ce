"""One more sound sensor must not make the track worse, nor be named as faulty."""

import math
from dataclasses import replace
from multiprocessing import Pool
from typing import NamedTuple

import drives
import inertial
import numpy as np
import real_robots
import real_sources
from drives import judged, track
from real_robots import blames_imu, blames_odometry, share_of_time
from tables import head, row

from gsf_localization import Epoch, Fix, Imu, Localizer, Odometry, load_settings
from gsf_localization.measurements import in_time_order, source_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth
from gsf_localization.simulator.vehicles import VEHICLES
from gsf_localization.tools.scenarios import LIDAR, SLAM

RUNS = 100
MOST_NAMED = 2.0
"""Percent of the time."""
_SENSORS = {"odometry": (Odometry, blames_odometry), "IMU": (Imu, blames_imu)}
_WHOLE = "nclt_early", "nclt_late", "compiegne_abs", "tst_vins", "comma_ublox"
_IN_GAPS = (
    *("plaza2_mower", "husky_lot", "golf_cart_loops", "comma_ublox", "oakville_loop"),
    *("oakville_tilted", "boston_compass"),
)
"""Their references are the fixes, or made from them, so they are scored where those are withheld.
pichi_rtk is left out, since its speed is not sound."""
_RAW = "berlin", "tokyo"
SOURCES = {
    "lidar": {"lidar": LIDAR},
    "slam": {"slam": SLAM},
    "compass": {"compass": "east"},
    "spare": {"second_imu": True},
}
SOURCE_RUNS = 24
_REAL_SOURCES = (
    ("husky_lot", "compass.csv", "compass"),
    ("boston_compass", "compass.csv", "compass"),
    ("boston_compass", "magnetometer.csv", "compass"),
    ("hongkong_lidar", "poses.csv", "odometry"),
    ("tst_vins", "poses.csv", "odometry"),
)


class Pair(NamedTuple):
    """Two runs that differ by one sensor, on the epochs that both have."""

    drive: str
    had: str
    added: str
    before: float
    after: float
    named: float

    @property
    def share_of_allowed_rmse(self):
        return self.after / (1.1 * self.before + 0.02)

    @property
    def passes(self):
        return self.share_of_allowed_rmse <= 1.0 and self.named < MOST_NAMED


def _subsets(names):
    return [(), *((name,) for name in names), *[tuple(names)] * (len(names) > 1)]


def _common_rmses(before, after):
    _, old, new = np.intersect1d(before.times, after.times, return_indices=True)
    return [float(np.sqrt(np.mean(one**2))) for one in (before.errors[old], after.errors[new])]


def with_source(drive, had, before, others, readings, reference, overrides=None):
    """`before` is the score of the `others` alone."""
    estimates = track(sorted(others + readings, key=in_time_order), overrides)
    name, rmses = readings[0].source, _common_rmses(before, judged(estimates, reference))
    named = share_of_time(estimates, lambda one: any(name in fault for fault in one.faults))
    return Pair(drive, had, name, *rmses, float(named))


def real_source(name, file, kind):
    """In gaps. The odometries come beside the simulated wheels of their drives."""
    if kind == "compass":
        others, reference, had = real_robots.chosen(name), real_robots.load(name)[1], "all else"
    else:
        (gnss, reference, _), had = real_sources.gnss_of(name), "GNSS and simulated wheels"
        wheels = drives.load("hongkong" if name == "hongkong_lidar" else "tst_pixel4")[0]
        others = sorted(
            gnss + [one for one in wheels if isinstance(one, Odometry)], key=in_time_order
        )
    zero = next(one.time for one in others if isinstance(one, Epoch | Fix))
    others = [
        one
        for one in others
        if not (isinstance(one, Epoch | Fix) and real_robots.is_gap(one.time - zero))
    ]
    reference = reference[real_robots.is_gap(reference[:, 0] - zero)]
    before, readings = judged(track(others), reference), real_sources.source(name, file, kind)
    return [with_source(f"{name}, in gaps, {file}", had, before, others, readings, reference)]


def pairs_of(drive, measurements, reference, overrides=None, carries_on=False):
    """With ``carries_on``, GNSS alone is carried through its gaps at its last velocity."""
    names = [
        name
        for name, (kind, _) in _SENSORS.items()
        if any(isinstance(one, kind) for one in measurements)
    ]
    runs = {}
    for subset in _subsets(names):
        absent = tuple(_SENSORS[name][0] for name in names if name not in subset)
        kept = [one for one in measurements if not isinstance(one, absent)]
        estimates = (
            _carried_on(kept, reference, overrides)
            if carries_on and not subset
            else track(kept, overrides)
        )
        runs[subset] = estimates, judged(estimates, reference)
    found = []
    for subset, (estimates, after) in runs.items():
        for name in subset:
            had = tuple(one for one in subset if one != name)
            rmses = _common_rmses(runs[had][1], after)
            named = share_of_time(estimates, _SENSORS[name][1])
            found.append(Pair(drive, " and ".join(("GNSS", *had)), name, *rmses, float(named)))
    return found


def _carried_on(fixes, reference, overrides):
    localizer, estimates, at = Localizer(load_settings(None, overrides)), [], 0
    for time in reference[:, 0]:
        while at < len(fixes) and fixes[at].time <= time:
            localizer.add(fixes[at])
            at += 1
        estimates += filter(None, [localizer.estimate(time)])
    return estimates


def real(name, how):
    if how == "raw data":
        measurements, reference = (inertial if name == "tokyo" else drives).load(name)[:2]
        return pairs_of(f"{name}, {how}", measurements, reference)
    (_, reference, zero), gaps = real_robots.load(name), how == "in gaps"
    scored = reference[real_robots.is_gap(reference[:, 0] - zero)] if gaps else reference
    return pairs_of(f"{name}, {how}", real_robots.chosen(name, gaps=gaps), scored, None, gaps)


def scenario_of(seed):
    """Sound sensors, RTK or plain fixes, and an outage of 10 to 30 s."""
    random, vehicle = np.random.default_rng((seed, 27)), VEHICLES[seed % len(VEHICLES)]
    start, solution = random.uniform(35.0, 55.0), random.choice(("fixed", "single"), p=(0.6, 0.4))
    return Scenario(
        **{"seed": seed, "duration": 90.0, "ranges": False, "vehicle": vehicle},
        cruise_speed=random.uniform(3.0, 15.0) if vehicle == "car" else random.uniform(0.3, 2.0),
        fixes=((0.0, str(solution)),),
        walls=bool(random.random() < 0.5),
        tunnel=(start, start + random.uniform(10.0, 30.0)),
        gnss_rate=float(random.choice((1.0, 2.0, 5.0))),
        scale_error=random.normal(0.0, 0.02),
        yaw_rate_scale=random.uniform(1.2, 2.0)
        if vehicle == "skid_steered"
        else random.normal(1.0, 0.02),
        yaw_rate_bias=random.normal(0.0, 0.002),
        antenna=(random.uniform(0.0, 0.5), 0.0, random.uniform(0.3, 1.0)),
        imu_rate=50.0,
        imu_in_tf=(in_tf := bool(random.random() < 0.5)),
        imu_mounting=(0.0, 0.0, 0.0) if in_tf else (0.0, 0.1, random.uniform(-math.pi, math.pi)),
    )


def antenna_of(scenario):
    return {"antenna.x": scenario.antenna[0], "antenna.z": scenario.antenna[2]}


def simulated_sources(seed):
    """Each beside fixes and odometry, with and without the IMU by turns."""
    every = {name: value for one in SOURCES.values() for name, value in one.items()}
    scenario, has_imu = replace(scenario_of(seed), **every, iron_seed=seed), seed // 4 % 2 == 0
    items, settings = list(simulate(scenario)), antenna_of(scenario)
    truth = np.array([one for one in items if isinstance(one, Truth)])
    absent = Truth if has_imu else (Truth, Imu)
    others = [one for one in items if not (isinstance(one, absent) or source_of(one))]
    before, had = judged(track(others, settings), truth), "GNSS and odometry" + " and IMU" * has_imu
    name = f"{seed}: {scenario.vehicle}, {scenario.fixes[0][1]}"
    return [
        with_source(
            name,
            had,
            before,
            others,
            [one for one in items if source_of(one) == source],
            truth,
            settings,
        )
        for source in SOURCES
        if has_imu or source != "spare"
    ]


def simulated(seed):
    scenario = scenario_of(seed)
    items = list(simulate(scenario))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    measurements = [one for one in items if not isinstance(one, Truth)]
    name = f"{seed}: {scenario.vehicle}, {scenario.fixes[0][1]}"
    return pairs_of(name, measurements, truth, antenna_of(scenario))


def subsets():
    head("", "has", "gains", "RMSE before, m", "after", "named as faulty, %", "")
    drives_ = [(name, "whole") for name in _WHOLE] + [(name, "in gaps") for name in _IN_GAPS]
    with Pool() as pool:
        every = pool.starmap(real, drives_ + [(name, "raw data") for name in _RAW], 1)
        for found in every + pool.starmap(real_source, _REAL_SOURCES, 1):
            for one in found:
                figures = f"{one.before:.2f}", f"{one.after:.2f}", f"{one.named:.1f}"
                row(*one[:3], *figures, "" if one.passes else "**missed**")


def source_subsets():
    simulated_subsets(SOURCE_RUNS, simulated_sources)


def simulated_subsets(runs=RUNS, pairs_of_seed=simulated):
    with Pool() as pool:
        found = [one for some in pool.map(pairs_of_seed, range(runs), 1) for one in some]
    head(
        "Simulated: has",
        "gains",
        "runs",
        "within the limit",
        "median RMSE over that before",
        "worst",
        "named as faulty for 2 % or more",
    )
    for key in dict.fromkeys(one[1:3] for one in found):
        some = [one for one in found if one[1:3] == key]
        ratios = [one.after / one.before for one in some]
        row(
            *(*key, len(some), sum(one.share_of_allowed_rmse <= 1.0 for one in some)),
            *(f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"),
            sum(one.named >= MOST_NAMED for one in some),
        )
    print()
    for one in found:
        if not one.passes:
            figures = f"{one.before:.2f} to {one.after:.2f} m, named {one.named:.0f} %"
            print(f"- {one.drive}: {one.had}, and {one.added}: {figures}")
