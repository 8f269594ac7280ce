"""Real vehicles on their own fixes and real odometry, whole and with the fixes withheld in gaps."""

from functools import cache
from typing import NamedTuple

import numpy as np
from drives import SHARED, WARN_LEVEL_M, judged, track

from gsf_localization import Fix, Imu, Odometry, load_settings
from gsf_localization.geodesy import wrap
from gsf_localization.tools.run import Drive

_PERIOD_S, _GAP_S = 60.0, 20.0
_YAW_FROM_S, _WARNINGS_FROM_S = 60.0, 30.0


class Recording(NamedTuple):
    folder: str
    fixes: str = "receiver.csv"
    """Within that folder."""


RECORDINGS = {
    **{
        name: Recording(name)
        for name in (
            *("nclt_early", "nclt_late", "plaza2_mower", "pichi_rtk", "husky_lot"),
            *("golf_cart_loops", "compiegne_abs"),
        )
    },
    "tst_vins": Recording("tst_vins", "../tst_pixel4/receiver.nmea"),
}


@cache
def load(name):
    """All measurements, the reference, and the time of the first fix."""
    folder, fixes = SHARED / "drives" / RECORDINGS[name].folder, RECORDINGS[name].fixes
    odometry, imu = (folder / one if (folder / one).exists() else None for one in _FILES)
    drive = Drive(folder / fixes, (), odometry, folder / "truth.csv", imu=imu)
    measurements = list(drive.log(load_settings(), lambda _: None))
    first = next(one.time for one in measurements if isinstance(one, Fix))
    return measurements, drive.reference(lambda _: None), first


_FILES = "odometry.csv", "imu.csv"


def is_gap(seconds):
    return seconds % _PERIOD_S >= _PERIOD_S - _GAP_S


def chosen(name, wheels=True, imu=True, gaps=False):
    measurements, _, zero = load(name)
    return [
        one
        for one in measurements
        if (wheels or not isinstance(one, Odometry))
        and (imu or not isinstance(one, Imu))
        and not (gaps and isinstance(one, Fix) and is_gap(one.time - zero))
    ]


def share_of_time(estimates, holds):
    """In percent."""
    seconds = np.diff([one.time for one in estimates])
    return 100.0 * seconds @ [bool(holds(one)) for one in estimates[:-1]] / seconds.sum()


def blames_odometry(estimate):
    return any(fault.startswith(("speed", "yaw rate")) for fault in estimate.faults)


def blames_imu(estimate):
    return any("IMU" in fault for fault in estimate.faults)


def yaw_errors(name, estimates):
    """Degrees, from 60 s on; empty if the reference has no yaw."""
    path = SHARED / "drives" / RECORDINGS[name].folder / "truth_yaw.csv"
    if not path.exists():
        return np.array([])
    times, yaws = np.loadtxt(path, delimiter=",", skiprows=1).T
    rows = [one for one in estimates if load(name)[2] + _YAW_FROM_S <= one.time <= times[-1]]
    true = np.interp([one.time for one in rows], times, np.unwrap(yaws))
    return np.degrees(wrap(np.array([one.yaw for one in rows]) - true))


def figures_of(name, estimates, gaps=False):
    _, reference, zero = load(name)
    scored = reference[is_gap(reference[:, 0] - zero)] if gaps else reference
    errors, later = (
        yaw_errors(name, estimates),
        [one for one in estimates if one.time > zero + _WARNINGS_FROM_S],
    )
    return judged(estimates, scored).figures | {
        "yaw": float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan,
        "odometry_blamed": share_of_time(estimates, blames_odometry),
        "imu_blamed": share_of_time(estimates, blames_imu),
        "level_warns": share_of_time(later, lambda one: one.protection_level > WARN_LEVEL_M),
    }


@cache
def run(name, wheels=True, imu=True, gaps=False):
    return figures_of(name, track(chosen(name, wheels, imu, gaps)), gaps)
