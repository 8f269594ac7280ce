"""Local odometry: continuous, calibrated, and there without GNSS."""

from dataclasses import replace

import local
import numpy as np
import pytest
from helpers import needs_shared
from limits import hold

from gsf_localization import Fix, Imu, Localizer, Odometry
from gsf_localization.geodesy import wrap
from gsf_localization.local_odometry import LocalOdometry
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn
from gsf_localization.tools.simulate import write_drive

ROBOT = replace(
    on_a_lawn(Scenario(1, 45.0, ranges=False, fixes=((0.0, "fixed"),)), "skid_steered"),
    **{"imu_rate": 50.0, "cruise_speed": 1.2},
)


@pytest.fixture(scope="module")
def drive():
    items = list(simulate(ROBOT))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    return [one for one in items if not isinstance(one, Truth)], truth


def published(arrivals, reset_at=np.inf):
    """Rows of time, x, y and yaw at 20 Hz, from pairs of arrival and measurement."""
    localizer, odometry, rows = Localizer(), LocalOdometry(), []
    localizer.keep_local_path()
    tick = ROBOT.start_time
    for arrival, one in sorted(arrivals, key=lambda pair: pair[0]):
        while tick < arrival:
            if path := localizer.local_pose(tick):
                pose = odometry.follow(path)
                rows.append((tick, pose.place.real, pose.place.imag, pose.yaw))
            tick += 0.05
        if arrival > reset_at:
            localizer.reset()
            odometry.follow_another_path()
            reset_at = np.inf
        localizer.add(one)
    return np.array(rows)


@pytest.mark.slow
def test_no_step_through_late_data_a_jump_of_the_fixes_and_a_reset(drive):
    (measurements, truth), start = drive, ROBOT.start_time

    def arrival(one):
        is_stalled = isinstance(one, Odometry) and (one.time - start) % 5.0 > 4.3
        return (
            np.ceil((one.time - start) / 5.0) * 5.0 + start
            if is_stalled
            else one.time + 0.3 * isinstance(one, Fix)
        )

    jumped = [
        replace(one, latitude=one.latitude + 5e-5)
        if isinstance(one, Fix) and one.time > start + 15
        else one
        for one in measurements
    ]
    rows = published([(arrival(one), one) for one in jumped], start + 36.0)
    steps, turns = np.hypot(*np.diff(rows[:, 1:3], axis=0).T), np.abs(np.diff(rows[:, 3]))
    fastest = np.abs(np.diff(np.unwrap(truth[:, 4])) / 0.2).max()
    assert steps.max() < 1.3 * 0.05 * ROBOT.cruise_speed and turns.max() < 1.5 * 0.05 * fastest
    assert local.drift(rows, truth) < 0.2


def test_it_runs_without_gnss_on_the_gyro_and_stands_still_at_rest(drive):
    measurements, truth = drive
    rows = local.ours([one for one in measurements if isinstance(one, Odometry | Imu)])
    assert rows[0, 0] < truth[0, 0] + 0.1 and not rows[:25, 1:].any()
    turned = np.interp(rows[:, 0], truth[:, 0], np.unwrap(truth[:, 4])) - truth[0, 4]
    assert np.ptp(turned) > 1.5 and np.degrees(np.abs(wrap(rows[:, 3] - turned)).max()) < 6.0


@pytest.mark.slow
@pytest.mark.parametrize("name", local.SIMULATED)
def test_it_drifts_less_than_a_plain_ekf(name):
    ours, plain = local.simulated(name, 0, 90.0)
    hold("local odometry", {"over_plain_ekf": ours / plain}, name)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", ["nclt_early", "plaza2_mower", "compiegne_abs"])
def test_and_on_real_drives(name):
    ours, plain = local.real(name)
    hold("local odometry", {"over_plain_ekf": ours / plain}, name)


@pytest.mark.parametrize("has_fixes", [True, False])
def test_replay_exports_it(cli, tmp_path, has_fixes):
    write_drive(replace(ROBOT, duration=8.0, imu_rate=0.0, odometry_rate=2.0), tmp_path, bag=True)
    options = "--export", "local", "--smooth", f"--set=gnss.use={has_fixes}"
    status, text = cli("replay", tmp_path / "bag", *options, "--out", tmp_path / "out")
    rows = np.genfromtxt(tmp_path / "out" / "local.csv", delimiter=",", names=True)
    assert (status, rows.dtype.names, "only local" in text) == (
        0,
        ("time", "x", "y", "yaw"),
        not has_fixes,
    )
    assert np.diff(rows["time"]).max() < 0.11 and rows["x"][-1] == pytest.approx(5.3, abs=0.5)
