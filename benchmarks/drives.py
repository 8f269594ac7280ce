"""The real drives and their targets, for the benchmarks and the tests."""

import importlib
import os
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gsf_localization import Localizer, Odometry, load_settings
from gsf_localization.configuration import DECLARATIONS
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import score

SHARED = Path(os.environ.get("GSF_SHARED", Path(__file__).resolve().parents[2] / "shared"))
WARN_LEVEL_M = load_settings().diagnostics.warn_level


def _drive(folder, gnss, *nav):
    folder = SHARED / "drives" / folder
    return Drive(
        folder / gnss,
        tuple(folder / name for name in nav),
        folder / "odometry.csv",
        folder / "truth.csv",
    )


_BERLIN = SHARED / "drives" / "berlin"
TST = ("tst_pixel4", "tst_p40pro", "tst_novatel")
"""They begin between towers, and are scored from `SETTLING_S` on."""
SETTLING_S = 90.0
DRIVES = {
    "berlin": _drive("berlin", "rover.obs", "gps.nav", "glonass.nav"),
    "smartloc": Drive(_BERLIN / "smartloc_input.txt", truth=_BERLIN / "smartloc_truth.txt"),
    "tokyo": _drive("tokyo", "ranges.csv"),
    "hongkong": _drive("hongkong", "rover.obs", "gps.nav", "beidou.nav"),
    "ginza": _drive("ginza", "rover.obs", "mixed.nav"),
    "mongkok": _drive("mongkok", "ranges.csv"),
    **{name: _drive(name, "rover.obs", "mixed.nav") for name in TST},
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


def judged(estimates, reference, span=None):
    """The score, with figures on integrity.

    They are the percentages of epochs beyond the protection level and of false alarms, and the
    longest time that the error exceeds the level with no warning.
    """
    columns = columns_of(estimates)
    result = score(columns, reference, span)
    rows = np.abs(columns["time"] - result.times[:, None]).argmin(axis=1)
    levels = columns["protection_level"][rows]
    warned = np.array([bool(one.faults or one.dead_reckoning) for one in estimates])[rows]
    beyond, longest, since = result.errors > levels, 0.0, None
    for time, silent in zip(result.times, beyond & ~warned & (levels <= WARN_LEVEL_M), strict=True):
        since = (time if since is None else since) if silent else None
        longest = max(longest, time - since) if silent else longest
    result.figures.update(
        beyond=100.0 * beyond.mean(),
        false_alarms=100.0 * np.mean((levels > 100.0) & (result.errors < 10.0)),
        silent=longest,
    )
    return result


def scored_span(name, skip_s=0.0):
    first, last = load(name)[2]
    return first + skip_s + SETTLING_S * (name in TST), last


def cold(measurements, skip_s=0.0):
    """Without what comes before the first odometry, and for `skip_s` after it."""
    first = next((one.time for one in measurements if isinstance(one, Odometry)), -np.inf)
    return [one for one in measurements if one.time >= first + skip_s - 0.01]


def _home(constant):
    module, name = constant.split(".")
    return importlib.import_module(f"gsf_localization.models.satellites.{module}"), name


def default(name):
    """Of a setting, or of a private constant in `models/satellites`, as MODULE._NAME."""
    return getattr(*_home(name)) if "._" in name else DECLARATIONS[name].default


def evaluate(name, overrides=None, skip_s=0.0, warm=False):
    """The score of a cold start where the scoring begins; if `warm`, where the file does.

    `overrides` may name constants too.
    """
    measurements, reference, _ = load(name)
    measurements = measurements if warm else cold(measurements, skip_s)
    settings = dict(overrides or {})
    with ExitStack() as stack:
        for constant in [one for one in settings if "._" in one]:
            stack.enter_context(patch.object(*_home(constant), settings.pop(constant)))
        return judged(track(measurements, settings), reference, scored_span(name, skip_s))
