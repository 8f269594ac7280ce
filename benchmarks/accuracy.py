"""Accuracy on the real drives: beside other methods, part by part, and under changes."""

import shutil
import subprocess
import tempfile
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from drives import DRIVES, evaluate, load, scored_span
from tables import head, row

from gsf_localization import load_settings
from gsf_localization.gnss.timescale import from_week, leap_seconds
from gsf_localization.tools.figures import plain_gnss
from gsf_localization.tools.score import score_places

MAIN = ("berlin", "tokyo", "hongkong", "ginza")
"""For the tables that would take too long on all drives."""
SPEED_ONLY = {"odometry.use_yaw_rate": False}
WITHOUT = {
    "nothing": {},
    "reflections (Gaussian noise by C/N0)": {"ranges.noise": "cn0"},
    "signal history": {"ranges.history": False},
    "the settling of the start": {"settling._REFLECTED_SHARE": 1.0},
    "Doppler": {"ranges.doppler": False},
    "carrier phase": {"phase.use": False},
    "further bands": {"ranges.bands": False},
    "repeating errors": {"ranges.repeat_time": 0},
    "slow satellite errors": {"ranges.bias_sigma": 0},
    "the ionosphere's error": {"ranges.ionosphere_sigma": 0},
    "learnt noise": {"ranges.adapt": False},
    "constellation offsets": {"clock.system_offsets": False},
    "learnt clock noise": {"clock.adapt": False},
    "yaw rate bias": {"odometry.yaw_bias_sigma": 0, "odometry.yaw_bias_noise": 0},
    "yaw rate scale": {"odometry.yaw_scale_sigma": 0},
    "odometry delay": {"odometry.delay_sigma": 0},
    "reversing": {"odometry.reversing": False},
    "holding at rest": {"motion.hold_at_rest": False},
    "turn rate": {"motion.jump_turn_rate": 0},
    "midpoint motion": {"motion.midpoint": False},
    "slope": {"motion.slope_sigma": 0},
    "merging": {"filter.merge": False},
    "beliefs and the GNSS-only mixand": {"filter.recovery": False},
    "all mixands but one": {"filter.mixands": 1},
}


def _figures(job):
    return evaluate(*job).figures


def _all(jobs):
    with Pool() as pool:
        return pool.map(_figures, jobs, chunksize=1)


def _on_each_drive(overrides, names=MAIN):
    return _all([(name, overrides) for name in names])


def _rnx2rtkp(name):
    drive, reference, span = DRIVES[name], load(name)[1], scored_span(name)
    if not drive.nav or not shutil.which("rnx2rtkp"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        options = Path(folder) / "options.conf"
        options.write_text(
            "pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-posopt5=on\npos1-navsys=61\nout-timeform=tow\n"
        )
        command = ["rnx2rtkp", "-k", options, "-p", "0", "-m", "10", drive.input, *drive.nav]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = np.array([line.split()[:5] for line in lines.splitlines() if line[:1].isdigit()], float)
    if not len(rows):
        return None
    times = from_week(rows[:, 0], rows[:, 1])
    places = np.column_stack((times - leap_seconds(times[0]), rows[:, 2:]))
    solved = np.abs(reference[:, :1] - places[:, 0]).min(axis=1) < 0.011
    within = (reference[:, 0] >= span[0]) & (reference[:, 0] <= span[1])
    if not solved[within].any():  # a phone's epochs fall between those of the reference
        return None
    rmse = score_places(places, reference[solved], span).figures["rmse"]
    return f"{rmse:.1f}, solves {100 * solved[within].mean():.0f} %"


def accuracy():
    plain = [plain_gnss(drive, load_settings()).figures for drive in DRIVES.values()]
    models = [_on_each_drive(one, DRIVES) for one in ({"model": "paper"}, SPEED_ONLY, {})]
    head(
        "RMSE, m (inside the 95 % ellipse)",
        *("`rnx2rtkp`", "least squares", "`model: paper`", "speed only", "default"),
    )
    for name, fix, *figures in zip(DRIVES, plain, *models, strict=True):
        ours = (f"{one['rmse']:.2f} ({one['inside']:.0f} %)" for one in figures)
        row(name, _rnx2rtkp(name) or "", f"{fix['rmse']:.1f}", *ours)
    print()
    columns = {
        "median": "median, m",
        "p95": "95th percentile, m",
        "maximum": "maximum, m",
        "semi_major": "median semi-major axis, m",
        "beyond": "beyond the protection level, %",
        "false_alarms": "false alarms, %",
    }
    head("Default", *columns.values())
    for name, figures in zip(DRIVES, models[-1], strict=True):
        row(name, *(f"{figures[key]:.1f}" for key in columns))
    print(f"\nhongkong, warm: {evaluate('hongkong', warm=True).figures['rmse']:.2f} m")


def parts():
    head("RMSE, m, without", *MAIN, "berlin, speed only")
    for label, overrides in WITHOUT.items():
        jobs = [*((name, overrides) for name in MAIN), ("berlin", overrides | SPEED_ONLY)]
        row(label, *(f"{one['rmse']:.2f}" for one in _all(jobs)))


def _spread(figures):
    least, median, most = np.percentile([one["rmse"] for one in figures], [0, 50, 100])
    return (
        f"{least:.1f} / {median:.1f} / {most:.1f} ({min(one['inside'] for one in figures):.0f} %)"
    )


def starts():
    head("Ten cold starts: least / median / most RMSE (least share inside)", *MAIN)
    skips = {name: np.linspace(0.0, 0.75 * np.ptp(load(name)[2]), 10) for name in MAIN}
    for label, overrides in (("with yaw rate", {}), ("speed only", SPEED_ONLY)):
        row(
            label,
            *(_spread(_all([(name, overrides, skip) for skip in skips[name]])) for name in MAIN),
        )
