"""Real drives on the receiver's own fixes, alone and beside raw data, over their whole length."""

from dataclasses import replace
from functools import cache
from multiprocessing import Pool

import numpy as np
from drives import SHARED, judged, track
from tables import head, row

from gsf_localization import Fix, Odometry, load_settings
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import score_places


def _drive(name, gnss, fixes=None):
    folder = SHARED / "drives" / name
    odometry = folder / "odometry.csv" if (folder / "odometry.csv").exists() else None
    nav = (folder / "mixed.nav",) * (gnss == "rover.obs")
    drive = Drive(folder / gnss, nav, odometry, folder / "truth.csv")
    return replace(drive, fixes=folder / fixes) if fixes else drive


CASES = {
    "victoria_park": _drive("victoria_park", "receiver.csv"),
    "tokyo": _drive("tokyo", "receiver.csv"),
    "comma_ublox": _drive("comma_ublox", "receiver.csv"),
    "tst_pixel4": _drive("tst_pixel4", "receiver.nmea"),
    "tst_p40pro": _drive("tst_p40pro", "receiver.nmea"),
    "tst_pixel4 with raw data": _drive("tst_pixel4", "rover.obs", "receiver.nmea"),
    "tst_p40pro with raw data": _drive("tst_p40pro", "rover.obs", "receiver.nmea"),
    "elevated_a, raw data alone": _drive("elevated_a", "rover.obs"),
}


@cache
def load(name):
    drive = CASES[name]
    return list(drive.log(load_settings(), lambda _: None)), drive.reference(lambda _: None)


def run(name):
    """The estimates, and their score wherever there is odometry."""
    measurements, reference = load(name)
    times = [one.time for one in measurements if isinstance(one, Odometry)]
    estimates = track(measurements)
    return estimates, judged(estimates, reference, times and (times[0], times[-1]))


def _cells(name):
    (measurements, reference), figures = load(name), run(name)[1].figures
    fixes = [one for one in measurements if isinstance(one, Fix)]
    places = np.array([(one.time, one.latitude, one.longitude, one.altitude) for one in fixes])
    is_scorable = fixes and name != "victoria_park"  # whose reference is the fixes withheld
    return (
        *(name, f"{figures['rmse']:.2f} ({figures['inside']:.0f} %)"),
        *(f"{figures['semi_major']:.2f}", f"{figures['beyond']:.1f}"),
        f"{score_places(places, reference).figures['rmse']:.2f}" if is_scorable else "",
    )


def own_fixes():
    head(
        *("", "RMSE, m (inside the ellipse)", "median semi-major axis, m"),
        *("beyond the protection level, %", "the fixes' own RMSE, m"),
    )
    with Pool() as pool:
        for cells in pool.imap(_cells, CASES):
            row(*cells)
