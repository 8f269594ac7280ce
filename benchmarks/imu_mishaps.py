"""Every kind of fault of an IMU. The pose must be no worse than without the IMU."""

from dataclasses import replace
from multiprocessing import Pool
from typing import NamedTuple

import inertial
import numpy as np
import slopes
from drives import judged, track
from tables import head, row

from gsf_localization import Imu
from gsf_localization.simulator.scenario import Scenario

RUNS = 72
_G, _WHOLE_S = 9.80665, 90.0
DRIVES = ("simulated mower", "simulated car", "tokyo")


def _sampled(change):
    """``change`` takes the (K, 3) forces and rates in the fault's span, and a random source."""

    def inject(measurements, start, end, random):
        inside = [one for one in measurements if isinstance(one, Imu) and start <= one.time < end]
        force, rate = (
            np.array([getattr(one, name) for one in inside])
            for name in ("acceleration", "angular_velocity")
        )
        changed = {
            id(one): replace(one, acceleration=a, angular_velocity=w)
            for one, a, w in zip(inside, *change(force, rate, random), strict=True)
        }
        return [changed.get(id(one), one) for one in measurements]

    return inject


def _clipped(values, share):
    limit = share * np.abs(values).max()
    return values.clip(-limit, limit)


def _shaken(force, rate, random):
    noise = random.normal(size=(2, *force.shape)) * random.uniform(2.0, 8.0)
    return (force + noise[0]).clip(-2 * _G, 2 * _G), rate + 0.03 * noise[1]


def _spiked(force, rate, random):
    spikes = random.normal(size=force.shape) * (random.random((len(force), 1)) < 0.003)
    return force + 150.0 * spikes, rate + 30.0 * spikes


def _stopped(measurements, start, end, _):
    return [one for one in measurements if not (isinstance(one, Imu) and start <= one.time < end)]


def _late(measurements, start, end, random):
    delay = random.uniform(0.05, 0.3)
    late = [
        replace(one, time=one.time + delay) if isinstance(one, Imu) else one for one in measurements
    ]
    return sorted(late, key=lambda one: one.time)


LASTING = {
    "in g": _sampled(lambda a, w, _: (a / _G, w)),
    "in degrees": _sampled(lambda a, w, _: (a, np.degrees(w))),
    "gravity removed": _sampled(lambda a, w, _: (a - a.mean(axis=0), w)),
    "acceleration of the wrong sign": _sampled(lambda a, w, _: (-a, w)),
    "gyro mirrored": _sampled(lambda a, w, _: (a, -w)),
    "0.05 to 0.3 s late": _late,
}
PASSING = {
    "frozen": _sampled(lambda a, w, _: (0.0 * a + a[0], 0.0 * w + w[0])),
    "gyro saturated": _sampled(lambda a, w, _: (a, _clipped(w, 0.5))),
    "shaken, up to clipping": _sampled(_shaken),
    "wild samples": _sampled(_spiked),
    "gyro's bias steps": _sampled(lambda a, w, random: (a, w + random.normal(0.0, 0.03, 3))),
    "stops": _stopped,
}
KINDS = LASTING | PASSING


class Result(NamedTuple):
    seed: int
    kind: str
    drive: str
    silent_s: float
    rmse: float
    without: float
    events: set

    @property
    def ratio(self):
        """Over the limit: 1.1 times the RMSE without the IMU, plus 2 cm."""
        return self.rmse / (1.1 * self.without + 0.02)


def _stretch(drive, random):
    """Measurements, their reference, and settings."""
    if drive == "tokyo":
        measurements, reference, _ = inertial.load(drive)
        zero = reference[0, 0] + random.uniform(130.0, 340.0)
        return [one for one in measurements if zero <= one.time < zero + _WHOLE_S], reference, {}
    scenario = Scenario(gnss_rate=1.0, odometry_rate=10.0, tunnel=(65.0, 80.0))
    scenario = replace(
        slopes.MOWER if "mower" in drive else scenario,
        **{"seed": int(random.integers(1000)), "duration": _WHOLE_S, "imu_rate": 100.0},
        **{"imu_mounting": tuple(random.uniform(-3, 3, 3)), "imu_in_tf": random.random() < 0.5},
    )
    return *slopes.simulated(scenario), slopes.antenna_of(scenario)


def run(seed, drives=DRIVES):
    random = np.random.default_rng(seed)
    kind, drive = list(KINDS)[seed % len(KINDS)], drives[seed // len(KINDS) % len(drives)]
    clean, reference, settings = _stretch(drive, random)
    zero = clean[0].time
    start = zero + random.uniform(30.0, 50.0)
    span = (start, start + random.uniform(10.0, 60.0)) if kind in PASSING else (zero, np.inf)
    estimates, scored = track(KINDS[kind](clean, *span, random), settings), (zero + 30.0, np.inf)
    figures = judged(estimates, reference, scored).figures
    without = judged(track(clean, settings | {"imu.use": False}), reference, scored).figures
    events = {event for one in estimates for event in one.events if "IMU" in event}
    return Result(seed, kind, drive, figures["silent"], figures["rmse"], without["rmse"], events)


def imu_mishaps():
    with Pool() as pool:
        results = pool.map(run, range(RUNS))
    head(
        "Fault of the IMU",
        "longest silence, s",
        "RMSE over that without it: median / worst",
        "named",
    )
    for kind in KINDS:
        some = [one for one in results if one.kind == kind]
        ratios = [one.rmse / one.without for one in some]
        row(
            *(kind, f"{max(one.silent_s for one in some):.0f}"),
            f"{np.median(ratios):.2f} / {max(ratios):.2f}",
            f"{sum(bool(one.events) for one in some)} of {len(some)}",
        )
    print()
    for one in results:
        if one.ratio > 1.0 or one.silent_s > 3.0:
            print(f"- {one}")
