"""The CPU of a whole `replay`, over that of release 0.3.0 and of RTKLIB.

Runs that follow each other differ by half on a shared machine. So the two repeat side by side on
one core, where they meet the same conditions.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from drives import DRIVES, SHARED
from precise import CASES
from tables import head, row

from gsf_localization.gnss.formats.rinex_obs import read_with_stations
from gsf_localization.tools.run import Drive

ROOT, RELEASE, RUNS = Path(__file__).resolve().parents[1], "56f5cae", 3
_OAKVILLE = SHARED / "drives" / "oakville_loop"
RECORDINGS = {  # with the options of `rnx2rtkp`
    "berlin": (DRIVES["berlin"], "-p 0 -sys G,R"),
    "fujisawa with its base": (CASES["fujisawa with its base"], "-p 2 -sys G,E,J"),
    "oakville_loop with its IMU": (
        Drive(_OAKVILLE / "receiver.csv", imu=_OAKVILLE / "imu.csv"),
        "",
    ),
}


def _seconds(command, environment):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, env=os.environ | environment, cwd="/", **quiet)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return usage.ru_utime + usage.ru_stime


def side_by_side(jobs, runs=RUNS):
    """The mean CPU seconds of each. All repeat until each has had its runs."""
    seconds = [[] for _ in jobs]

    def repeat(job, own):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # of this thread and its children
        while min(map(len, seconds)) < runs:
            own.append(_seconds(*job))

    with ThreadPoolExecutor(len(jobs)) as pool:
        list(pool.map(repeat, jobs, seconds))
    return [np.mean(own[: max(runs, len(own) - 1)]) for own in seconds]


def replay(drive, source, out, **environment):
    files = {"nav": drive.nav, "base": drive.base, "odometry": [drive.odometry], "imu": [drive.imu]}
    given = [f"--{name}={path}" for name, paths in files.items() for path in paths if path]
    command = [sys.executable, "-m", "gsf_localization", "replay", drive.input, *given]
    return [*command, "--no-report", "--out", out], {"PYTHONPATH": str(source), **environment}


def _rtklib(drive, options):
    command = ["rnx2rtkp", *options.split(), drive.input, *drive.base, *drive.nav]
    if drive.base:
        command += ["-r", *map(str, next(read_with_stations(drive.base[0], print)).position)]
    return command, {}


def ratios():
    with tempfile.TemporaryDirectory() as folder:
        release, out = Path(folder) / "release", Path(folder)
        release.mkdir()
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            print(f"skipped: the git history does not have {RELEASE}")
            return
        subprocess.run(["tar", "x", "-C", release], input=archive.stdout, check=True)
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", release, ROOT / "gsf_localization"]
        )
        head(
            *("CPU of `replay --no-report`", "s", f"over {RELEASE}'s"),
            *("without the C extension", "over `rnx2rtkp`'s"),
        )
        for title, (drive, options) in RECORDINGS.items():
            jobs = [
                replay(drive, ROOT, out / "ours"),
                replay(drive, release, out / "old"),
                replay(drive, ROOT, out / "numpy", GSF_KERNELS="numpy"),
            ]
            jobs += [_rtklib(drive, options)] if options and shutil.which("rnx2rtkp") else []
            ours, old, by_numpy, *peer = side_by_side(jobs)
            over_peer = f"{ours / peer[0]:.1f}" if peer else ""
            row(title, f"{ours:.1f}", f"{ours / old:.2f}", f"{by_numpy / old:.2f}", over_peer)
