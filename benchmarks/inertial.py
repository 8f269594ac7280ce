"""Real drives with an IMU: the attitude against their references, and gaps without wheels."""

from dataclasses import replace
from functools import cache
from multiprocessing import Pool

import faults
import numpy as np
from drives import DRIVES, SHARED, judged, track
from tables import head, row

from gsf_localization import Fix, Imu, load_settings
from gsf_localization.geodesy import wrap
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.tools.run import Drive

SCORED_FROM_S = {"oakville_loop": 150.0, "oakville_tilted": 280.0, "comma_ublox": 15.0}
_PERIOD_S, _GAP_S = 60.0, 20.0
OUTAGES_S = (100.0, 180.0, 260.0, 340.0)


@cache
def load(name):
    """The measurements, the reference, and the time at which that begins."""
    folder = SHARED / "drives" / name
    wheels = folder / "odometry.csv" if (folder / "odometry.csv").exists() else None
    drive = DRIVES.get(name) or Drive(folder / "receiver.csv", (), wheels, folder / "truth.csv")
    drive = replace(drive, imu=folder / "imu.csv")
    measurements = list(drive.log(load_settings(), lambda _: None))
    reference = drive.reference(lambda _: None)
    return measurements, reference, min(one.time for one in measurements)


def attitude_errors(name, estimates=None):
    """Roll, pitch and yaw in degrees RMS, each less its mean."""
    measurements, _, zero = load(name)
    ours = columns_of(estimates or track(measurements))
    times, *angles = np.loadtxt(
        SHARED / "drives" / name / "attitude.csv", delimiter=",", skiprows=1
    ).T
    roll, pitch, heading = np.unwrap(np.radians(angles))
    kept = (ours["time"] >= zero + SCORED_FROM_S[name]) & (ours["time"] <= times[-1])
    truths = {"roll": roll, "pitch": -pitch, "yaw": np.pi / 2.0 - heading}
    return [
        float(np.degrees(np.std(wrap(ours[key] - np.interp(ours["time"], times, truth))[kept])))
        for key, truth in truths.items()
    ]


def in_gaps(name, with_imu=True):
    """The RMSE and the percentage inside the ellipse, where fixes are withheld."""
    measurements, reference, zero = load(name)

    def is_gap(time):
        return (time - zero) % _PERIOD_S >= _PERIOD_S - _GAP_S

    kept = [one for one in measurements if not (isinstance(one, Fix) and is_gap(one.time))]
    estimates = track(kept, {"imu.use": with_imu})
    span = zero + SCORED_FROM_S[name], np.inf
    figures = judged(estimates, reference[is_gap(reference[:, 0])], span).figures
    return figures["rmse"], figures["inside"]


def tokyo(with_imu, outage_s=None):
    """The RMSE of the whole drive, or in an outage of 60 s that begins then."""
    measurements, reference, _ = load("tokyo")
    zero = next(one.time for one in measurements if isinstance(one, Imu))
    span = (zero + outage_s, zero + outage_s + 60.0) if outage_s else None
    if span:
        measurements = faults.no_gnss([one for one in measurements if one.time < span[1]], *span)
    return judged(track(measurements, {"imu.use": with_imu}), reference, span).figures["rmse"]


def inertial():
    with Pool() as pool:
        head("", "roll, °", "pitch, °", "yaw, °", "RMSE in the gaps, m (inside the ellipse)")
        for name, errors in zip(
            SCORED_FROM_S, pool.map(attitude_errors, SCORED_FROM_S), strict=True
        ):
            gaps = "{:.2f} ({:.0f} %)".format(*in_gaps(name)) if "oakville" in name else ""
            row(name, *(f"{one:.2f}" for one in errors), gaps)
        head("tokyo, RMSE in m", "whole", *(f"outage from {one:.0f} s" for one in OUTAGES_S))
        for with_imu in (False, True):
            errors = pool.starmap(tokyo, [(with_imu, one) for one in (None, *OUTAGES_S)])
            row("with the IMU" if with_imu else "without", *(f"{one:.2f}" for one in errors))
