"""A computer that is too slow, or too small."""

import subprocess
import sys

from helpers import simulated

from gsf_localization import Epoch, Odometry
from gsf_localization.ros.governor import Governor

OUT_OF_MEMORY = """
import resource
import numpy as np
from gsf_localization import Epoch, InputError, Localizer, load_settings
from gsf_localization.geodesy import TangentPlane

plane, random = TangentPlane.at_degrees(48.0, 11.0, 0.0), np.random.default_rng(0)
lines = random.normal(size=(200, 3))
lines[:, 2] = 0.3 + abs(lines[:, 2])
positions = np.array([plane.to_ecef(2e7 * one / np.linalg.norm(one)) for one in lines])
names = tuple(f"{system}{number:02}" for system in "GREC" for number in range(1, 51))
localizer = Localizer(load_settings(None, {"filter.mixands": 1000, "filter.merge": False}))
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**28, size + 2**28))
try:
    for second in range(30):
        localizer.add(Epoch(1e9 + second, names, positions, np.full(200, 2e7), np.full(200, 45.0)))
except InputError as error:
    print(error)
"""


def admitted(governor):
    kept = list(filter(governor.admits, simulated(duration=10.0)[0]))
    return tuple(sum(isinstance(one, kind) for one in kept) for kind in (Epoch, Odometry))


def work(governor, start, seconds, share):
    for tick in range(50 * seconds):
        governor.worked(start + tick / 50, start + (tick + share) / 50)


def test_gnss_is_thinned_while_the_node_is_too_busy_and_odometry_never():
    governor = Governor()
    work(governor, 0.0, 5, 0.3)
    governor.worked(5.0, 8.0)
    work(governor, 8.0, 5, 0.3)
    assert admitted(governor) == (51, 201)
    work(governor, 13.0, 10, 0.9)
    assert admitted(governor) == (11, 201)
    work(governor, 23.0, 40, 0.2)
    assert admitted(governor) == (51, 201)


def test_too_many_mixands_for_the_memory_are_refused_by_name():
    done = subprocess.run(
        [sys.executable, "-c", OUT_OF_MEMORY], capture_output=True, text=True, check=True
    )
    assert "filter.mixands 1000 and 200 satellites need more memory" in done.stdout
