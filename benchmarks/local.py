"""The drift of local odometry, against that of the same sensors as a plain EKF integrates them."""

import io
import math
from dataclasses import replace
from multiprocessing import Pool

import drives
import numpy as np
import real_robots
from tables import head, row

from gsf_localization import Imu, Localizer, Odometry, load_settings
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn
from gsf_localization.tools.local_export import LocalExport

SPAN_S = 30.0
REAL = "berlin", "tokyo", "nclt_early", "plaza2_mower", "compiegne_abs"
SIMULATED = {
    "differential": ("differential", {}),
    "skid-steered": ("skid_steered", {}),
    "skid-steered, IMU": ("skid_steered", {"imu_rate": 50.0, "imu_in_tf": True}),
    "skid-steered, lidar odometry": ("skid_steered", {"lidar": (0.35, 0.0, 0.0)}),
}


def ours(measurements, overrides=None):
    """Rows of time, x, y and yaw."""
    file, localizer = io.StringIO(), Localizer(load_settings(None, overrides))
    localizer.keep_local_path()
    localizer.observer = LocalExport(file).observe
    for one in measurements:
        localizer.add(one)
    localizer.finish()
    return np.loadtxt(io.StringIO(file.getvalue()), delimiter=",", skiprows=1)


def plain(measurements):
    """With nothing to observe a place, an EKF integrates the speed and the gyro, or else the
    wheels' yaw rate. It has no state for a bias or a scale."""
    has_imu = any(isinstance(one, Imu) for one in measurements)
    rows, time, place, yaw, speed, rate = [], None, 0j, 0.0, 0.0, 0.0
    for one in (one for one in measurements if isinstance(one, Odometry | Imu)):
        seconds, time = min(one.time - (time or one.time), 1.5), one.time
        place += speed * seconds * np.exp(1j * (yaw + rate * seconds / 2.0))
        yaw += rate * seconds
        if isinstance(one, Imu):
            rate = one.angular_velocity[2]
        else:
            speed = speed if one.speed is None else one.speed
            rate = rate if has_imu or one.yaw_rate is None else one.yaw_rate
        rows.append((time, place.real, place.imag, yaw))
    return np.array(rows)


def drift(rows, reference):
    """The RMS over all spans of 30 s, of the error that is left after the best turn and shift."""
    plane = TangentPlane.at_degrees(*reference[0, 1:4])
    times = reference[(reference[:, 0] >= rows[0, 0]) & (reference[:, 0] <= rows[-1, 0])]
    true = np.array([complex(*plane.to_local(degrees_to_ecef(*one[1:4]))[:2]) for one in times])
    own, errors = np.interp(times[:, 0], rows[:, 0], rows[:, 1] + 1j * rows[:, 2]), []
    for since in np.arange(times[0, 0], times[-1, 0] - SPAN_S, SPAN_S / 3.0):
        inside = (times[:, 0] >= since) & (times[:, 0] < since + SPAN_S)
        if inside.sum() > 5:
            a, b = own[inside] - own[inside].mean(), true[inside] - true[inside].mean()
            errors += list(np.abs(a * np.exp(1j * np.angle(np.vdot(a, b))) - b))
    return math.sqrt(np.mean(np.square(errors)))


def real(name):
    if name in drives.DRIVES:
        measurements, reference = drives.load(name)[:2]
    else:
        measurements, reference = real_robots.chosen(name), real_robots.load(name)[1]
    return drift(ours(measurements), reference), drift(plain(measurements), reference)


def simulated(name, seed, duration=150.0):
    vehicle, changes = SIMULATED[name]
    robot = on_a_lawn(Scenario(seed, duration, ranges=False, fixes=((0.0, "fixed"),)), vehicle)
    items = list(simulate(replace(robot, **changes)))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    measurements = [one for one in items if not isinstance(one, Truth)]
    return drift(ours(measurements), truth), drift(plain(measurements), truth)


def local():
    head("Drift in 30 s, m", "ours", "plain EKF")
    with Pool() as pool:
        for name, found in zip(REAL, pool.map(real, REAL, 1), strict=True):
            row(name, *(f"{one:.2f}" for one in found))
        for name in SIMULATED:
            found = np.mean(pool.starmap(simulated, [(name, seed) for seed in range(4)], 1), axis=0)
            row(f"simulated: {name}", *(f"{one:.3f}" for one in found))
