"""The real drives and their targets, for the benchmarks and the tests."""

import os
from functools import cache
from pathlib import Path

from gsf_localization import Localizer, Odometry, load_settings
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import score

SHARED = Path(os.environ.get("GSF_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def _drive(folder, gnss, *nav):
    folder = SHARED / "drives" / folder
    return Drive(
        folder / gnss,
        tuple(folder / name for name in nav),
        folder / "odometry.csv",
        folder / "truth.csv",
    )


_BERLIN = SHARED / "drives" / "berlin"
DRIVES = {
    "berlin": _drive("berlin", "rover.obs", "gps.nav", "glonass.nav"),
    "smartloc": Drive(_BERLIN / "smartloc_input.txt", truth=_BERLIN / "smartloc_truth.txt"),
    "tokyo": _drive("tokyo", "ranges.csv"),
    "hongkong": _drive("hongkong", "rover.obs", "gps.nav", "beidou.nav"),
}


@cache
def load(name):
    """The measurements up to the end of the odometry, the reference, and the odometry's span."""
    measurements = list(DRIVES[name].log(load_settings(), print))
    times = [one.time for one in measurements if isinstance(one, Odometry)]
    kept = [one for one in measurements if one.time <= times[-1] + 1.0]
    return kept, DRIVES[name].reference(print), (times[0], times[-1])


def track(measurements, overrides=None):
    localizer = Localizer(load_settings(None, overrides))
    return [row for one in measurements for row in localizer.add(one)] + localizer.finish()


def evaluate(name, overrides=None, skip_s=0.0):
    """The score; with `skip_s`, of a cold start that long after the odometry's."""
    measurements, reference, (first, last) = load(name)
    if skip_s:
        measurements = [one for one in measurements if one.time >= first + skip_s]
    return score(columns_of(track(measurements, overrides)), reference, (first + skip_s, last))
