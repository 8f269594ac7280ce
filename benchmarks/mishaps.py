"""Every kind of fault, at random times and sizes, in real drives and simulated slow robots."""

from collections import defaultdict
from multiprocessing import Pool
from typing import NamedTuple

import faults
import numpy as np
from drives import judged, load, track
from imu_mishaps import imu_mishaps
from tables import head, row

from gsf_localization import Epoch
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth

RUNS = 240
LONGEST_SILENCE_S = 5.0
_BEFORE_S, _WHOLE_S = 40.0, 150.0
_ROBOT = "simulated robot"
_REAL = (
    "berlin",
    "tokyo",
    "hongkong",
    "ginza",
    "mongkok",
    "tst_pixel4",
    "tst_p40pro",
    "tst_novatel",
)


def signed_size(random, low, high):
    """Log-uniform, with either sign."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))) * random.choice((-1, 1)))


ODOMETRY = {
    "speed stuck at zero": lambda _: faults.speed_times(0.0),
    "speed scaled by 0.5 to 2": lambda random: faults.speed_times(
        np.exp(signed_size(random, 0.05, 0.7))
    ),
    "speed in km/h": lambda _: faults.speed_times(3.6),
    "yaw rate mirrored": lambda _: faults.mirrored_yaw,
    "yaw rate in degrees": lambda _: faults.yaw_in_degrees,
    "yaw rate scaled or dead": lambda random: faults.yaw_rate_as(random.choice((0.0, 0.5, 2.0))),
    "yaw rate biased": lambda random: faults.yaw_rate_as(1.0, signed_size(random, 0.005, 0.2)),
    "twist all zero": lambda _: faults.zero_twist,
    "twist frozen": lambda _: faults.frozen_odometry,
    "odometry stops": lambda _: faults.no_odometry,
    "odometry 0.2 to 0.8 s off": lambda random: faults.late_odometry(signed_size(random, 0.2, 0.8)),
    "`antenna.x` 1 to 3 m wrong": lambda _: lambda measurements, *_: measurements,
}
GNSS = {
    "outage": lambda _: faults.no_gnss,
    "tunnel, then reflections": lambda _: faults.tunnel,
    "ranges from 100 m to 5 km away": lambda random: faults.displaced(
        signed_size(random, 100.0, 5e3)
    ),
    "one bad epoch": lambda random: faults.one_bad_epoch(
        faults.displaced(signed_size(random, 30.0, 5e3))
    ),
    "one bad satellite": lambda random: faults.one_bad_satellite(signed_size(random, 30.0, 5e3)),
    "a constellation steps": lambda random: faults.constellation_plus(
        signed_size(random, 50.0, 2e3)
    ),
    "a constellation scatters": lambda random: faults.constellation_plus(
        0.0, signed_size(random, 3e2, 3e3)
    ),
    "clock step": lambda random: faults.ranges_plus(
        lambda *_, step=signed_size(random, 20.0, 3e5): step  # noqa: B008
    ),
    "clock reset": lambda _: faults.clock_reset,
    "clock steered in the ranges alone": lambda _: faults.steered_clock,
    "Doppler mirrored": lambda _: faults.mirrored_doppler,
    "a noisy receiver": lambda random: faults.noisier(*random.uniform(0.2, 1.0, 3) * (8, 0.4, 100)),
    "a second publisher": lambda random: faults.second_publisher(signed_size(random, 80.0, 300.0)),
    "carried off unawares": lambda _: faults.ferry,
}
KINDS = ODOMETRY | GNSS


class Result(NamedTuple):
    seed: int
    kind: str
    drive: str
    silent_s: float
    rmse: float
    limit: float
    """With faulty odometry: 1.3 times the RMSE of GNSS alone, plus 1 m."""

    @property
    def passes(self):
        return self.silent_s <= LONGEST_SILENCE_S and self.rmse <= self.limit


def _stretch(drive, random):
    """Measurements from a cold start, their reference, and the time of that start."""
    if drive == _ROBOT:
        scenario = Scenario(
            seed=int(random.integers(1000)),
            duration=_WHOLE_S,
            cruise_speed=random.uniform(0.4, 2.0),
            gnss_rate=random.choice((1.0, 2.0)),
            odometry_rate=10.0,
            building_height=random.choice((0.0, 8.0)),
        )
        items = list(simulate(scenario))
        truth = np.array([one for one in items if isinstance(one, Truth)])
        return [one for one in items if not isinstance(one, Truth)], truth, truth[0, 0]
    measurements, reference, (first, last) = load(drive)
    while True:  # one that has a reference, and a sky to start under
        zero = random.uniform(first, last - _WHOLE_S)
        kept = [one for one in measurements if zero <= one.time < zero + _WHOLE_S]
        good = np.array([one.time for one in kept if isinstance(one, Epoch) and len(one.cn0) > 4])
        if (good < zero + _BEFORE_S).sum() >= 20 and (good > zero + _BEFORE_S).sum() >= 60:
            return kept, reference, zero


def damaged(seed, drives=(*_REAL, _ROBOT, _ROBOT, _ROBOT)):
    """A kind and a drive, clean and damaged measurements, settings, reference and scored span."""
    random = np.random.default_rng(seed)
    kind, drive = list(KINDS)[seed % len(KINDS)], drives[random.integers(len(drives))]
    clean, reference, zero = _stretch(drive, random)
    start = zero + _BEFORE_S + random.uniform(0.0, 30.0)
    end = start + np.exp(random.uniform(np.log(5.0), np.log(100.0)))
    if kind in ODOMETRY and random.random() < 0.25:
        start, end = zero, np.inf
    elif kind.startswith("carried"):  # it cuts its span out of the drive, and is scored after that
        end = min(end, start + 40.0)
    lever = signed_size(random, 1.0, 3.0) if "antenna" in kind else 0.0
    broken = KINDS[kind](random)(clean, start, end)
    first = end if kind.startswith("carried") else max(start, zero + _BEFORE_S)
    return kind, drive, clean, broken, {"antenna.x": lever}, reference, (first, zero + _WHOLE_S)


def run(seed, *drives):
    kind, drive, clean, broken, overrides, reference, span = damaged(seed, *drives)
    result = judged(track(broken, overrides), reference, span)
    rmse, limit = result.figures["rmse"], np.inf
    if kind in ODOMETRY:
        alone = judged(track([one for one in clean if isinstance(one, Epoch)]), reference, span)
        rmse = float(np.sqrt(np.mean(result.errors[np.isin(result.times, alone.times)] ** 2)))
        limit = 1.3 * alone.figures["rmse"] + 1.0 + abs(overrides["antenna.x"])
    return Result(seed, kind, drive, result.figures["silent"], rmse, limit)


def mishaps():
    with Pool() as pool:
        results = pool.map(run, range(RUNS), chunksize=4)
    by_kind = defaultdict(list)
    for one in results:
        by_kind[one.kind].append(one)
    head("Fault", "runs", "longest silence, s", "median RMSE, m", "worst RMSE over its limit")
    for kind, some in by_kind.items():
        row(
            kind,
            len(some),
            f"{max(one.silent_s for one in some):.0f}",
            f"{np.median([one.rmse for one in some]):.1f}",
            f"{max(one.rmse / one.limit for one in some):.2f}" if kind in ODOMETRY else "",
        )
    print()
    for one in results:
        if not one.passes:
            print(f"- {one}")
    imu_mishaps()
