"""Real pairs of a rover and a base station."""

from functools import cache
from multiprocessing import Pool

import numpy as np
from drives import SHARED, judged, track
from tables import head, row

from gsf_localization import load_settings
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.tools.run import Drive

WRONG_M = 0.15
PAIRS = {  # the rover, the base and the navigation files
    "galway_rest": ("rover.ubx", "base.rtcm3", ()),
    "galway_estate": ("rover.ubx", "base.rtcm3", ()),
    "pasaia_22km": ("rover.obs", "base.obs", ("gps.nav",)),
    "sichuan_beidou": ("rover.rtcm3", "base.rtcm3", ()),
    "umea_f9p": ("rover.ubx", "base.obs", ("mixed.nav",)),
    "kowloon_tong": ("rover.obs", "base.obs", ("mixed.nav",)),
    "fujisawa": ("rover.obs", "base.obs", ("mixed.nav",)),
}


def drive_of(name):
    folder, (rover, base, nav) = SHARED / "drives" / name, PAIRS[name]
    nav = tuple(folder / one for one in nav)
    return Drive(folder / rover, nav, None, folder / "truth.csv", (folder / base,))


@cache
def load(name):
    drive = drive_of(name)
    return list(drive.log(load_settings(), lambda _: None)), drive.reference(lambda _: None)


def figures_of(estimates, reference):
    """The share fixed is of all epochs. The others are of those that have a reference."""
    score, ours = judged(estimates, reference), columns_of(estimates)
    rows = np.abs(ours["time"] - score.times[:, None]).argmin(axis=1)
    is_fixed = np.array([one.solution == "fixed" for one in estimates])
    fixed = is_fixed[rows]
    heights = (ours["altitude"][rows] - np.interp(score.times, *reference[:, [0, 3]].T))[fixed]
    return score.figures | {
        "scored": 100.0 * len(rows) / len(estimates),
        "fixed": 100.0 * is_fixed.mean(),
        "wrong": 100.0 * (score.errors[fixed] > WRONG_M).sum() / max(fixed.sum(), 1),
        "height": np.sqrt(np.mean(heights**2)) if fixed.any() else np.nan,
        "height_inside": 100.0
        * np.sum(heights**2 < 9.0 * ours["cov_uu"][rows][fixed])
        / max(fixed.sum(), 1),
    }


def run(name):
    measurements, reference = load(name)
    return figures_of(track(measurements), reference)


def pairs():
    head(
        *("", "RMSE, m (inside the ellipse)", "epochs with a reference, %", "fixed, %"),
        *(f"fixes over {WRONG_M} m off, %", "height of the fixes: RMSE, m (within 3 sigma)"),
    )
    with Pool() as pool:
        for name, one in zip(PAIRS, pool.imap(run, PAIRS), strict=True):
            row(
                *(name, "{rmse:.3f} ({inside:.0f} %)".format(**one)),
                *(f"{min(one['scored'], 100):.0f}", f"{one['fixed']:.0f}", f"{one['wrong']:.1f}"),
                "{height:.2f} ({height_inside:.0f} %)".format(**one),
            )
