"""Real vehicles on their own fixes and real odometry, whole and with the fixes withheld in gaps."""

from functools import cache
from itertools import pairwise
from multiprocessing import Pool

import numpy as np
from drives import SHARED, WARN_LEVEL_M, judged, track
from plain_ekf import plain_ekf
from tables import head, row

from gsf_localization import Fix, Imu, Odometry, load_settings
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, ecef_to_degrees, wrap
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import score_places

_PERIOD_S, _GAP_S = 60.0, 20.0
_YAW_FROM_S, _WARNINGS_FROM_S = 60.0, 30.0
NAMES = (
    *("nclt_early", "nclt_late", "plaza2_mower", "pichi_rtk", "husky_lot", "golf_cart_loops"),
    *("compiegne_abs", "tst_vins"),
)
_OTHER_FIXES = {"tst_vins": "../tst_pixel4/receiver.nmea"}


@cache
def load(name):
    """All measurements, the reference, and the time of the first fix."""
    folder = SHARED / "drives" / name
    odometry, imu = (
        path if path.exists() else None for path in (folder / "odometry.csv", folder / "imu.csv")
    )
    fixes = folder / _OTHER_FIXES.get(name, "receiver.csv")
    drive = Drive(fixes, (), odometry, folder / "truth.csv", imu=imu)
    measurements = list(drive.log(load_settings(), lambda _: None))
    first = next(one.time for one in measurements if isinstance(one, Fix))
    return measurements, drive.reference(lambda _: None), first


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
    path = SHARED / "drives" / name / "truth_yaw.csv"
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
        "half_turns": half_turns(estimates),
        "imu_blamed": share_of_time(estimates, blames_imu),
        "level_warns": share_of_time(later, lambda one: one.protection_level > WARN_LEVEL_M),
    }


@cache
def run(name, wheels=True, imu=True, gaps=False):
    return figures_of(name, track(chosen(name, wheels, imu, gaps)), gaps)


def half_turns(estimates):
    """How often a heading that is called known turns round, with no fault named."""
    return sum(
        abs(wrap(new.yaw - old.yaw)) > np.pi / 2.0
        and old.heading_chance > 0.5
        and not (old.faults or new.faults)
        for old, new in pairwise(estimates)
    )


def peer(name, gaps):
    """The plain EKF's RMSE. It has the odometry alone, and our first heading that is known."""
    measurements, reference, zero = load(name)
    measurements, plane = (
        chosen(name, imu=False, gaps=gaps),
        TangentPlane.at_degrees(*reference[0, 1:4]),
    )
    if all(one.yaw_rate is None for one in measurements if isinstance(one, Odometry)):
        return np.nan

    def local(fix):
        return complex(
            *plane.to_local(degrees_to_ecef(fix.latitude, fix.longitude, plane.height))[:2]
        )

    rates = np.array(
        [
            (one.time, one.yaw_rate)
            for one in measurements
            if isinstance(one, Odometry) and one.yaw_rate is not None
        ]
    )
    start = track([one for one in measurements if one.time < zero + 150.0])
    known = next(one for one in start if one.heading_chance > 0.95)
    turned = np.diff(rates[:, 0]) @ (rates[:-1, 1] * (rates[1:, 0] <= known.time))
    places = plain_ekf(measurements, local, known.yaw - turned)
    rows = [
        (time, *ecef_to_degrees(plane.to_ecef(np.array((place.real, place.imag, 0.0)))))
        for time, place in places.items()
        if time >= zero
    ]
    scored = reference[is_gap(reference[:, 0] - zero)] if gaps else reference
    return score_places(np.array(rows), scored).figures["rmse"]


def _text(value, digits=None):
    return (
        ""
        if np.isnan(value)
        else f"{value:.{(3 if value < 0.1 else 2) if digits is None else digits}f}"
    )


def _cells(name):
    (measurements, reference, _), whole = load(name), run(name)
    fixes = [
        (one.time, one.latitude, one.longitude, one.altitude)
        for one in measurements
        if isinstance(one, Fix)
    ]
    own = score_places(np.array(fixes), reference).figures["rmse"]
    has_imu = any(isinstance(one, Imu) for one in measurements)
    without = f" ({run(name, imu=False, gaps=True)['rmse']:.2f})" if has_imu else ""
    return (
        *(
            name,
            _text(own),
            f"{_text(whole['rmse'])} ({whole['inside']:.0f} %)",
            _text(peer(name, False)),
        ),
        *(_text(run(name, gaps=True)["rmse"]) + without, _text(peer(name, True))),
        *(
            _text(whole[key], 1)
            for key in ("yaw", "semi_major", "beyond", "level_warns", "odometry_blamed")
        ),
    )


def real_robots():
    head(
        *("RMSE, m", "the fixes", "ours (inside the ellipse)", "plain EKF"),
        *("in gaps: ours (without the IMU)", "plain EKF", "yaw, °", "median semi-major axis, m"),
        *("beyond the protection level, %", "level above 20 m, %", "odometry named, %"),
    )
    with Pool() as pool:
        for cells in pool.imap(_cells, NAMES):
            row(*cells)
