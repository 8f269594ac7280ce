"""Simulated robots on their receivers' own fixes: random vehicles, faults, rates and delays."""

import cmath
import math
from multiprocessing import Pool
from typing import NamedTuple

import faults
import numpy as np
from drives import judged, track
from mishaps import ODOMETRY, signed_size
from plain_ekf import plain_ekf
from tables import head, row

from gsf_localization import Fix
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.own_fixes import DRIVERS
from gsf_localization.simulator.scenario import Scenario, Truth
from gsf_localization.simulator.vehicles import VEHICLES

RUNS = 300
LONGEST_SILENCE_S = 3.0
_DURATION_S, _KNOWN_RAD = 100.0, 0.2
_ODOMETRY = {
    name: make for name, make in ODOMETRY.items() if "antenna" not in name and " s off" not in name
}
_ODOMETRY["no yaw rate"] = lambda _: faults.no_yaw_rate
_FIXES = {
    "false": lambda random: faults.false_fixes(signed_size(random, 1.0, 50.0)),
    "frozen": lambda _: faults.frozen_fixes,
}


class Robot(NamedTuple):
    scenario: Scenario
    fault: str
    measurements: list
    truth: np.ndarray
    unsound: tuple[float, float]
    """When its fixes are."""


def _solutions(random):
    """Always fixed, always single, or a new kind every 5 to 30 s."""
    if (kind := random.choice(("fixed", "single", "changing"), p=(0.5, 0.15, 0.35))) != "changing":
        return ((0.0, str(kind)),)
    starts = np.cumsum([0.0, *random.uniform(5.0, 30.0, 12)]).tolist()
    kinds = random.choice(
        ("fixed", "float", "single", "none"), 13, p=(0.45, 0.25, 0.2, 0.1)
    ).tolist()
    return tuple(
        zip(starts, ["fixed" if kinds[0] == "none" else kinds[0], *kinds[1:]], strict=True)
    )


def robot(seed):
    random, vehicle = np.random.default_rng(seed), VEHICLES[seed % len(VEHICLES)]
    speed = abs(signed_size(random, *((1.0, 30.0) if vehicle == "car" else (0.05, 3.0))))
    scenario = Scenario(
        **{"seed": seed, "duration": _DURATION_S, "ranges": False, "tunnel": (0.0, 0.0)},
        **{"vehicle": vehicle, "cruise_speed": speed, "fixes": _solutions(random)},
        driver=str(random.choice(list(DRIVERS))),
        gnss_rate=float(random.choice((1.0, 2.0, 5.0, 10.0))),
        odometry_rate=float(random.choice((10.0, 20.0, 50.0))),
        scale_error=random.normal(0.0, 0.02 if vehicle == "car" else 0.05),
        yaw_rate_scale=random.uniform(1.2, 2.0)
        if vehicle == "skid_steered"
        else random.normal(1.0, 0.03),
        yaw_rate_bias=random.normal(0.0, 0.003),
        odometry_delay=random.uniform(0.0, 0.3) * ((late := random.random()) < 0.3),
        fix_delay=random.uniform(0.03, 0.25) * (random.random() < 0.4 and late >= 0.3),
        antenna=(random.uniform(-0.3, 0.8) * (random.random() < 0.5), 0.0, 0.5),
    )
    items = list(simulate(scenario))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    measurements = [one for one in items if not isinstance(one, Truth)]
    start = truth[0, 0] + random.uniform(25.0, 60.0)
    span, fault, unsound = (start, start + abs(signed_size(random, 3.0, 60.0))), "none", (0.0, 0.0)
    if (chance := random.random()) < 0.55:
        fault = str(random.choice(list(_ODOMETRY)))
        span = (-math.inf, math.inf) if fault == "no yaw rate" or random.random() < 0.2 else span
        measurements = _ODOMETRY[fault](random)(measurements, *span)
    elif chance < 0.7:
        kind, unsound = str(random.choice(list(_FIXES))), span
        fault, measurements = f"fixes {kind}", _FIXES[kind](random)(measurements, *span)
    return Robot(scenario, fault, measurements, truth, unsound)


class Result(NamedTuple):
    seed: int
    vehicle: str
    fault: str
    ours: float
    """RMSE of the antenna at the sound fixes, once the heading is known."""
    theirs: float
    ekf: float
    silent_s: float
    sigma: float
    """Median, at sound RTK fixes."""
    level: float

    @property
    def limit(self):
        return 1.2 * self.theirs + 0.02

    @property
    def passes(self):
        return self.ours <= self.limit and self.silent_s <= LONGEST_SILENCE_S


def run(seed):
    scenario, fault, measurements, truth, (since, until) = robot(seed)
    plane, lever = TangentPlane.at_degrees(*truth[0, 1:4]), scenario.antenna[0]

    def local(place):
        place = (
            (place.latitude, place.longitude, place.altitude) if isinstance(place, Fix) else place
        )
        return complex(*plane.to_local(degrees_to_ecef(*place))[:2])

    estimates = track(measurements, {"antenna.x": lever, "antenna.z": scenario.antenna[2]})
    known = next((one.time for one in estimates if one.covariance[3, 3] < _KNOWN_RAD**2), 0.0)
    true = {round(one[0], 3): local(one[1:4]) + lever * cmath.exp(1j * one[4]) for one in truth}
    rows, peer = (
        {round(one.time, 3): one for one in estimates},
        plain_ekf(measurements, local, truth[0, 4]),
    )
    sound = [
        (round(one.time, 3), one)
        for one in measurements
        if isinstance(one, Fix) and one.time >= known and not since <= one.time < until
    ]
    places = [(local(rows[at].antenna), local(fix), peer[at]) for at, fix in sound]
    errors = np.abs(np.array(places) - [[true[at]] for at, _ in sound])
    precise = [
        (math.sqrt(max(rows[at].covariance.diagonal()[:2])), rows[at].protection_level)
        for at, fix in sound
        if 0.0 < fix.sigma < 0.02
    ]
    figures = np.median(precise, axis=0) if precise else (math.nan, math.nan)
    silent_s = judged(estimates, truth).figures["silent"]
    rmses = np.sqrt(np.mean(errors**2, axis=0))
    return Result(seed, scenario.vehicle, fault, *map(float, (*rmses, silent_s, *figures)))


def robots(runs=RUNS):
    with Pool() as pool:
        results = pool.map(run, range(runs), chunksize=2)
    head(
        *("Simulated", "runs", "within the limit", "a plain EKF within it"),
        *("median RMSE over the fixes'", "longest silence, s"),
        "at RTK fixes: median sigma / protection level, m",
    )
    for name in (*VEHICLES, "all"):
        some = [one for one in results if name in (one.vehicle, "all")]
        row(
            *(name.replace("_", "-"), len(some), sum(one.ours <= one.limit for one in some)),
            sum(one.ekf <= one.limit for one in some),
            f"{np.median([one.ours / one.theirs for one in some]):.2f}",
            f"{max(one.silent_s for one in some):.1f}",
            "{:.3f} / {:.2f}".format(*np.nanmedian([one[-2:] for one in some], axis=0)),
        )
    precise = [one for one in results if one.sigma > 0.0]
    narrow = sum(one.sigma < 0.05 and one.level < 1.0 for one in precise)
    print(f"\n{narrow} of {len(precise)} runs with RTK have under 5 cm and 1 m.\n")
    for one in results:
        if not one.passes:
            print(f"- {one}")
    return results
