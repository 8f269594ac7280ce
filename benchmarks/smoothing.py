"""`--smooth`: what it gains on the real drives, and what a long drive costs."""

import tempfile
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from drives import DRIVES, cold, judged, load
from speed import measured
from tables import head, row

from gsf_localization import Localizer, load_settings
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.smoother.passes import Smoother
from gsf_localization.tools.simulate import write_drive

_INDEPENDENT = [name for name in DRIVES if name != "smartloc"]
_HOURS = (0.5, 2.0)


def both_tracks(measurements, overrides=None):
    """The causal estimates and the smoothed ones."""
    settings = load_settings(None, overrides)
    localizer, smoother = Localizer(settings), Smoother(settings)
    localizer.observer = smoother.record
    causal = [one for each in measurements for one in localizer.add(each)] + localizer.finish()
    return causal, list(smoother.estimates())


def smoothed_figures(name):
    """Over the whole span that has odometry."""
    measurements, reference, span = load(name)
    return [judged(one, reference, span).figures for one in both_tracks(cold(measurements))]


def smoothing():
    with Pool() as pool:
        results = pool.map(smoothed_figures, _INDEPENDENT, chunksize=1)
    head("RMSE, m", "causal", "smoothed", "ratio", "smoothed inside the ellipse")
    ratios = [after["rmse"] / before["rmse"] for before, after in results]
    for name, pair, ratio in zip(_INDEPENDENT, results, ratios, strict=True):
        errors = (f"{one['rmse']:.2f}" for one in pair)
        row(name, *errors, f"{ratio:.2f}", f"{pair[1]['inside']:.0f} %")
    row("geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.2f}", "")


def hindsight():
    head("`replay --smooth`, simulated at 10 Hz", "seconds an hour", "peak, MB")
    for hours in _HOURS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_drive(Scenario(duration=3600.0 * hours, gnss_rate=10.0), folder / "drive")
            seconds, peak = measured(
                "replay", folder / "drive", "--smooth", "--out", folder / "out"
            )
        row(f"{hours:g} h", f"{seconds / hours:.0f}", f"{peak:.0f}")
