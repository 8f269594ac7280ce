"""Time for a step and for a whole process, on one core."""

import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
from drives import load
from tables import head, row

from gsf_localization import Epoch, load_settings
from gsf_localization.estimator import Estimator
from gsf_localization.models.state import EAST
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth


def measured(*arguments):
    """Wall seconds and peak resident megabytes of a command of ours."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "gsf_localization", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        peak = 0.0
        while process.poll() is None:
            peak = max(peak, megabytes(process.pid, "VmHWM"))
            time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - start, peak


def megabytes(pid, kind="VmRSS"):
    with open(f"/proc/{pid}/status") as file:
        return sum(int(line.split()[1]) for line in file if line.startswith(kind)) / 1024


def chosen(epoch, rows):
    columns = {
        name: value[rows] for name, value in vars(epoch).items() if isinstance(value, np.ndarray)
    }
    return replace(epoch, satellites=tuple(epoch.satellites[one] for one in rows), **columns)


def _city(duration):
    """Simulated, with 15 satellites in every epoch."""
    items = simulate(
        Scenario(duration=duration, systems="GECR", tunnel=(0, 0), building_height=8.0)
    )
    return [
        chosen(one, np.argsort(-one.cn0)[:15]) if isinstance(one, Epoch) else one
        for one in items
        if not isinstance(one, Truth)
    ]


def _filled(mixture, count):
    """`count` mixands that are too far apart to merge, and too near to be dropped."""
    filled = mixture.take(np.zeros(count, int))
    sigma = np.sqrt(mixture.covariances[0, EAST, EAST])
    filled.means[:, EAST] += 2.0 * sigma * np.resize([0, 1, -1], count)
    return filled


def _steps(measurements, overrides, fill=0):
    """Milliseconds from epoch to epoch, odometry and output included, and the mixands alive."""
    estimator, seconds, steps = Estimator(load_settings(None, overrides)), 0.0, []
    for one in measurements:
        is_epoch, timed = isinstance(one, Epoch), estimator
        if fill and is_epoch and estimator.track:
            timed = estimator.checkpoint()
            timed.track.mixture = _filled(estimator.track.mixture, fill)
            estimator.process(one)
        alive, start = len(timed.track.mixture) if timed.track else 0, time.perf_counter()
        timed.process(one)
        seconds += time.perf_counter() - start
        if is_epoch:
            steps.append((1000.0 * seconds, alive))
            seconds = 0.0
    return np.array(steps)


def _on_one_core(work):
    def on_one_core():
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {max(cores)})
        try:
            work()
        finally:
            os.sched_setaffinity(0, cores)

    return on_one_core


@_on_one_core
def speed():
    city, berlin, speed_only = _city(120.0), load("berlin")[0], {"odometry.use_yaw_rate": False}
    head(
        "Step, with `filter.mixands: 20`",
        "median, ms",
        "99th percentile, ms",
        "median mixands alive",
    )
    for label, steps in {
        "berlin": (berlin, {}),
        "simulated, 15 satellites": (city, {}),
        "the same, speed only": (city, speed_only),
        "the same, `model: paper`": (city, {"model": "paper"}),
        "the same, urban, refilled to 20 before each step": (city, {}, 20),
    }.items():
        times, alive = _steps(*steps).T
        row(
            label,
            *(f"{value:.2f}" for value in np.percentile(times, [50, 99])),
            f"{np.median(alive):.0f}",
        )


@_on_one_core
def scaling():
    head("Simulated; ten times the", "before", "after", "ratio")
    short, long = _city(120.0), _city(1200.0)
    a, b = (_steps(drive, {})[:, 0].sum() / 1000.0 for drive in (short, long))
    row("drive: 120 to 1200 s", f"{a:.1f} s", f"{b:.1f} s", f"{b / a:.1f}")
    for label, overrides, fill in (("paper", {"model": "paper"}, 0), ("urban, refilled", {}, 1)):
        a, b = (
            np.median(
                _steps(short[:1000], overrides | {"filter.mixands": count}, fill * count)[:, 0]
            )
            for count in (20, 200)
        )
        row(f"mixands: 20 to 200, {label}", f"{a:.2f} ms", f"{b:.2f} ms", f"{b / a:.1f}")
