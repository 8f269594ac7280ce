"""Runs a folder of `../shared/cases`, and gives each row's seconds and errors."""

import math

import numpy as np
from drives import SHARED

from gsf_localization import Fix, Heading, Imu, Localizer, Odometry, load_settings
from gsf_localization.geodesy import degrees_to_ecef, wrap
from gsf_localization.ros.stored import StateFile
from gsf_localization.tools.run import Drive, Run

CASES = SHARED / "cases"


def _table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).tolist() if path.exists() else []


def _through_the_api(folder, settings):
    """With the IMU in the axes of `base_link`, as TF would give it, and any saved state."""
    measurements = [
        *(Fix(*one) for one in _table(folder / "fixes.csv")),
        *(Odometry(*one) for one in _table(folder / "odometry.csv")),
        *(Imu(at, tuple(one[:3]), tuple(one[3:]), True) for at, *one in _table(folder / "imu.csv")),
        *(Heading(*one, 0.007) for one in _table(folder / "heading.csv")),
    ]
    localizer = Localizer(settings)
    if (folder / "state.json").exists():
        localizer.restore(StateFile(str(folder / "state.json"), "gsf_node", print).saved)
    ordered = sorted(measurements, key=lambda one: one.time)
    return [row for one in ordered for row in localizer.add(one)] + localizer.finish()


class Case:
    def __init__(self, name, overrides=None):
        folder, settings = CASES / name, load_settings(None, overrides)
        bag, odometry, imu = (
            path if path.exists() else None
            for path in (folder / "bag.mcap", folder / "odometry.csv", folder / "imu.csv")
        )
        if (folder / "run.py").exists():
            self.rows = _through_the_api(folder, settings)
        else:
            drive = Drive(bag or folder / "fixes.csv", odometry=odometry, imu=imu)
            self.rows = list(Run(drive, settings, lambda _: None))
        times = self.column("time")
        self.seconds = times - times[0]
        if (folder / "truth.csv").exists():
            self._compare(times, np.array(_table(folder / "truth.csv")))

    def _compare(self, times, truth):
        """Rows beyond the reference's end are left out."""
        self.rows = [one for one in self.rows if one.time <= truth[-1, 0] + 1e-3]
        times = times[: len(self.rows)]
        places = np.array([degrees_to_ecef(*one[1:3], 0.0) for one in truth])
        true = np.array([np.interp(times, truth[:, 0], axis) for axis in places.T]).T
        ours = [degrees_to_ecef(one.latitude, one.longitude, 0.0) for one in self.rows]
        self.seconds, self.errors = times - truth[0, 0], np.linalg.norm(ours - true, axis=1)
        yaws = np.interp(times, truth[:, 0], np.unwrap(truth[:, 4]))
        self.degrees = np.degrees(np.abs(wrap(self.column("yaw") - yaws)))
        self.truth = np.array([np.interp(times, truth[:, 0], column) for column in truth.T]).T
        self.driven_m = np.cumsum([0.0, *np.linalg.norm(np.diff(true, axis=0), axis=1)])
        turning = np.abs(np.gradient(yaws, times)) > 0.05
        self.since_turn_m = self.driven_m - np.maximum.accumulate(self.driven_m * turning)

    def column(self, name):
        return np.array([getattr(one, name) for one in self.rows])

    def between(self, since, until=math.inf):
        return (self.seconds >= since) & (self.seconds <= until)

    def during(self, since, until=math.inf):
        return [
            row for row, kept in zip(self.rows, self.between(since, until), strict=True) if kept
        ]

    def named(self, words, until=math.inf):
        return any(words in fault for row in self.during(-math.inf, until) for fault in row.faults)
