"""Real lidar and visual odometry as poses, and real compasses."""

from functools import cache
from multiprocessing import Pool

import drives
import numpy as np
import real_robots
from drives import SHARED, judged, track
from tables import head, row

from gsf_localization import Epoch, Fix, Localizer, load_settings
from gsf_localization.estimate import KNOWN_HEADING
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, wrap
from gsf_localization.logs.csv_files import read_odometry
from gsf_localization.logs.source_files import read_source
from gsf_localization.measurements import in_time_order

POSES = "nclt_early", "hongkong_lidar", "tst_vins"
COMPASSES = (
    ("husky_lot", "compass.csv"),
    ("boston_compass", "compass.csv"),
    ("boston_compass", "magnetometer.csv"),
)
_CHORD_M = 8.0
_HALTS_S = {"husky_lot": 240.0, "boston_compass": 405.0}
"""From the first fix, when each stands after it has turned every way."""


def source(drive, file, kind):
    settings = load_settings(None, {f"sources.{kind}.type": kind})
    return list(read_source(SHARED / "drives" / drive / file, kind, settings, lambda _: None))


def gnss_of(name):
    """The measurements of GNSS, the reference, and the span that is scored."""
    if name == "hongkong_lidar":
        measurements, reference, span = drives.load("hongkong")
        return [one for one in drives.cold(measurements) if isinstance(one, Epoch)], reference, span
    return real_robots.chosen(name, wheels=False), real_robots.load(name)[1], None


@cache
def by_poses(name, gaps=False):
    """The RMSE with `odometry.csv`, and with `poses.csv` in its place."""
    gnss, reference, span = gnss_of(name)
    if gaps:
        zero = gnss[0].time
        gnss = [one for one in gnss if not real_robots.is_gap(one.time - zero)]
        reference = reference[real_robots.is_gap(reference[:, 0] - zero)]
    twists = list(read_odometry(SHARED / "drives" / name / "odometry.csv", 1.0, lambda _: None))
    return tuple(
        judged(track(sorted(gnss + one, key=in_time_order)), reference, span).figures["rmse"]
        for one in (twists, source(name, "poses.csv", "odometry"))
    )


def _course(name, since):
    """The heading by the fixes: their course over 8 m, less half of the turn in that distance."""
    fixes = [one for one in real_robots.load(name)[0] if isinstance(one, Fix) and one.time >= since]
    plane = TangentPlane.at_degrees(fixes[0].latitude, fixes[0].longitude, 0.0)
    places = (plane.to_local(degrees_to_ecef(one.latitude, one.longitude, 0.0)) for one in fixes)
    end, way = next(
        pair for pair in zip(fixes, places, strict=True) if np.hypot(*pair[1][:2]) > _CHORD_M
    )
    times, yaws = np.array(
        [(one.time, one.yaw) for one in source(name, "compass.csv", "compass")]
    ).T
    turned = np.interp([since, end.time], times, np.unwrap(yaws))
    return np.arctan2(way[1], way[0]) - (turned[1] - turned[0]) / 2.0


def _first_heading(name, measurements, since, saved=None):
    """After one second: the error against the course and the sigma in degrees, and if it is
    known."""
    localizer = Localizer()
    localizer.restore(saved and saved._replace(is_parked=False))
    first = next(one.time for one in measurements if isinstance(one, Fix) and one.time >= since)
    for one in measurements:
        if since <= one.time < first + 0.95:
            localizer.add(one)
    now = localizer.estimate()
    error = wrap(np.array(now.yaw - _course(name, now.time)))
    return (
        np.degrees(abs(error)),
        np.degrees(now.covariance[3, 3] ** 0.5),
        now.heading_chance > KNOWN_HEADING,
    )


@cache
def by_compass(name, file):
    """The RMSE in gaps without and with it, and the heading at the start."""
    compass = source(name, file, "compass")
    in_gaps = sorted(real_robots.chosen(name, gaps=True) + compass, key=in_time_order)
    return {
        "without": real_robots.run(name, gaps=True)["rmse"],
        "with": real_robots.figures_of(name, track(in_gaps), gaps=True)["rmse"],
        "first": _first_heading(name, in_gaps, -np.inf),
    }


def _after_a_restart(name, file):
    whole = sorted(real_robots.chosen(name) + source(name, file, "compass"), key=in_time_order)
    localizer, halt = Localizer(), real_robots.load(name)[2] + _HALTS_S[name]
    for one in whole:
        if one.time < halt:
            localizer.add(one)
    return _first_heading(name, whole, halt, localizer.saved_state())


def real_sources():
    with Pool() as pool:
        poses = pool.starmap(
            by_poses, [(name, gaps) for name in POSES for gaps in (False, True)], 1
        )
        compasses = pool.starmap(by_compass, COMPASSES, 1)
        restarts = pool.starmap(_after_a_restart, COMPASSES, 1)
    head("RMSE, m", "odometry.csv", "poses.csv", "in gaps: odometry.csv", "poses.csv")
    for name, whole, gaps in zip(POSES, poses[::2], poses[1::2], strict=True):
        row(name, *(f"{one:.2f}" for one in (*whole, *gaps)))
    print()
    head(
        "",
        "",
        "RMSE in gaps, m: without",
        "with",
        "first heading: error (sigma), °",
        "after a restart at a halt",
    )
    for (name, file), found, again in zip(COMPASSES, compasses, restarts, strict=True):
        headings = (
            f"{error:.0f} ({sigma:.0f}), {'known' if is_known else 'not known'}"
            for error, sigma, is_known in (found["first"], again)
        )
        row(name, file, f"{found['without']:.2f}", f"{found['with']:.2f}", *headings)
