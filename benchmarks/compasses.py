"""A simulated compass with 12 degrees of declination and 6 of iron, on a robot with RTK."""

import math
from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from drives import track
from tables import head, row

from gsf_localization import Compass, Localizer
from gsf_localization.estimate import KNOWN_HEADING
from gsf_localization.geodesy import wrap
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn

SEEDS, _AT_REST_S = 12, 2.9
_ELSEWHERE_DEGREES = 2e-4


def scenario_of(seed, compass="east", **changes):
    robot = on_a_lawn(Scenario(seed, 150.0, ranges=False, fixes=((0.0, "fixed"),)), "skid_steered")
    own = {"compass": compass, "iron_seed": seed, "imu_rate": 25.0, "gnss_rate": 2.0}
    return replace(robot, **own | changes)


def driven(scenario, saved=None):
    """The localizer after the drive, its rows, the measurements and the truth."""
    items, localizer = list(simulate(scenario)), Localizer()
    localizer.restore(saved)
    measurements = [one for one in items if not isinstance(one, Truth)]
    rows = [row for one in measurements for row in localizer.add(one)]
    return localizer, rows, measurements, np.array([one for one in items if isinstance(one, Truth)])


def at_rest(scenario, saved=None):
    """The heading's error and its sigma in degrees, and whether it is called known."""
    localizer, _, _, truth = driven(replace(scenario, duration=_AT_REST_S), saved)
    now = localizer.estimate()
    error, sigma = abs(math.remainder(now.yaw - truth[0, 4], math.tau)), now.covariance[3, 3] ** 0.5
    return math.degrees(error), math.degrees(sigma), now.heading_chance > KNOWN_HEADING


def elsewhere(scenario):
    """A day later, 22 m to the north and with another heading."""
    place = {"latitude": scenario.latitude + _ELSEWHERE_DEGREES, "seed": scenario.seed + 100}
    return replace(scenario, **place, start_time=scenario.start_time + 86_400.0)


def yaw_rms(rows, truth):
    rows = [one for one in rows if one.time > truth[0, 0] + 8.0]
    true = np.interp([one.time for one in rows], truth[:, 0], np.unwrap(truth[:, 4]))
    return math.degrees(np.sqrt(np.mean(wrap(np.array([one.yaw for one in rows]) - true) ** 2)))


def run(seed, compass="east"):
    """The drive leads past a steel wall for 15 s."""
    scenario = scenario_of(seed, compass, steel=(60.0, 75.0))
    localizer, rows, measurements, truth = driven(scenario)
    without = track([one for one in measurements if not isinstance(one, Compass)])
    return {
        "first": at_rest(scenario),
        "again": at_rest(elsewhere(scenario), localizer.saved_state()),
        "yaws": (yaw_rms(without[: len(rows)], truth), yaw_rms(rows, truth)),
    }


def compasses():
    head(
        *("Simulated", "at the first start: worst error, °", "median sigma", "called known"),
        *("after a drive and a restart: worst error", "median sigma", "called known"),
        "yaw RMS while driving: without, with",
    )
    with Pool() as pool:
        for title, compass in (("A yaw", "east"), ("A magnetometer", "field")):
            found, cells = pool.starmap(run, [(seed, compass) for seed in range(SEEDS)], 1), []
            for key in ("first", "again"):
                errors, sigmas, known = np.array([one[key] for one in found]).T
                cells += f"{errors.max():.1f}", f"{np.median(sigmas):.1f}", f"{known.sum():.0f}"
            row(title, *cells, "{:.2f}, {:.2f}".format(*np.mean([one["yaws"] for one in found], 0)))
