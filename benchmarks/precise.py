"""From metres to centimetres: bands, a base, RTK under damage, and RTK fixes beside ranges."""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from base_faults import base_faults
from drives import SHARED, cold, judged, track
from rinex_damage import damaged
from tables import head, row

from gsf_localization import Fix, Odometry, load_settings
from gsf_localization.logs.positions import read_fixes
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import score_places

DAMAGES = ("gap", "slips", "reflections", "base lost")
WRONG_M = 0.3
"""The references themselves are RTK, and one of them is no better in places."""
_DAMAGED_COPIES, _CANYON_DRIVES = 5, 100
_FOLDER = SHARED / "drives"


def drive_of(name, gnss="rover.obs", with_base=False):
    folder = _FOLDER / name
    odometry = folder / "odometry.csv" if (folder / "odometry.csv").exists() else None
    nav = (folder / "mixed.nav",) * (with_base or gnss == "rover.obs")
    return Drive(
        folder / gnss, nav, odometry, folder / "truth.csv", (folder / "base.obs",) * with_base
    )


CASES = {
    "fujisawa": drive_of("fujisawa"),
    "kowloon_tong": drive_of("kowloon_tong"),
    "fujisawa with its base": drive_of("fujisawa", with_base=True),
    "kowloon_tong with its base": drive_of("kowloon_tong", with_base=True),
    "tokyo with its base, code only": drive_of("tokyo", "ranges.csv", with_base=True),
}


def _ignore(_):
    pass


def run(drive, measurements=None):
    """The estimates and their score."""
    measurements = measurements or list(drive.log(load_settings(), _ignore))
    times = [one.time for one in measurements if isinstance(one, Odometry)]
    estimates = track(cold(measurements))
    return estimates, judged(estimates, drive.reference(_ignore), times and (times[0], times[-1]))


def rtklib_command(drive, out):
    """Forwards and continuous, as a vehicle would have it."""
    options = out.with_suffix(".conf")
    options.write_text(
        "pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=57\nant2-postype=rinexhead\n"
    )
    mode = ["-p", "2" if drive.base else "0", "-m", "10"]
    return ["rnx2rtkp", "-k", options, *mode, "-o", out, drive.input, *drive.base, *drive.nav]


def _by_rtklib(drive):
    """Its fixes; none if it cannot run."""
    if not shutil.which("rnx2rtkp") or drive.input.suffix != ".obs":
        return []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "out.pos"
        subprocess.run(rtklib_command(drive, out), capture_output=True, check=True)
        return list(read_fixes(out, load_settings(), _ignore))


def _errors(fixes, reference):
    """At the epochs that both have."""
    places = np.array([(one.time, one.latitude, one.longitude, one.altitude) for one in fixes])
    solved = np.abs(reference[:, :1] - places[:, 0]).min(axis=1) < 0.011
    return score_places(places, reference[solved]).errors if solved.any() else np.empty(0)


def tokyo_with_gaps(false_m=0.0):
    """Its RTK fixes come for 20 s in every 40. With `false_m`, every third run of them is off."""
    drive = replace(drive_of("tokyo", "ranges.csv"), fixes=_FOLDER / "tokyo" / "receiver.csv")
    measurements, kept = list(drive.log(load_settings(), _ignore)), []
    start = measurements[0].time
    for one in measurements:
        if not isinstance(one, Fix):
            kept.append(one)
        elif (age := one.time - start) % 40.0 < 20.0:
            north = false_m / 111_000.0 * (age % 120.0 > 85.0)
            kept.append(replace(one, latitude=one.latitude + north, sigma=0.1))
    _, score = run(drive, kept)
    return score, (score.times - start) % 40.0 >= 20.0


def _precise(name):
    drive = CASES[name]
    (estimates, score), reference = run(drive), drive.reference(_ignore)
    others = _by_rtklib(drive)
    figures, fixed = score.figures, np.mean([one.solution == "fixed" for one in estimates])
    peer = f"{np.mean(_errors(others, reference) ** 2) ** 0.5:.2f}" if others else ""
    return (
        *(
            name,
            f"{figures['rmse']:.3f} ({figures['inside']:.0f} %)",
            f"{figures['semi_major']:.2f}",
        ),
        *(f"{figures['beyond']:.1f}", f"{100 * fixed:.0f}" if fixed else "", peer),
    )


def precise():
    head(
        *("", "RMSE, m (inside the ellipse)", "median semi-major axis, m"),
        *("beyond the protection level, %", "fixed, %", "`rnx2rtkp`"),
    )
    with Pool() as pool:
        for cells in pool.imap(_precise, CASES):
            row(*cells)
    score, gaps = tokyo_with_gaps()
    rmse = np.mean(score.errors[gaps] ** 2) ** 0.5
    print(f"\ntokyo's RTK fixes, withheld for 20 s in 40: {rmse:.2f} m in the gaps")


def _refix_s(times, since):
    return next((time - since for time in times if time > since - 0.5), np.inf)


def _wrong_fixes(estimates, score):
    """The fixed epochs that are wrong, and the precise ones that leave the protection level."""
    times = np.array([one.time for one in estimates])
    rows = [estimates[at] for at in np.abs(times - score.times[:, None]).argmin(axis=1)]
    fixed = np.array([one.solution == "fixed" for one in rows])
    beyond = score.errors > [one.protection_level for one in rows]
    wrong = fixed & (score.errors > WRONG_M)
    return wrong.sum(), (beyond & (score.errors > WRONG_M / 3)).sum(), fixed.sum()


def damaged_run(name, kind, seed, with_rtklib=False):
    """For us and then RTKLIB: RMSE, wrong fixes, and seconds until it is fixed again."""
    drive = drive_of(name, with_base=True)
    with tempfile.TemporaryDirectory() as folder:
        rover, base, after = damaged(drive.input, drive.base[0], kind, seed, Path(folder))
        drive = replace(drive, input=rover, base=(base,))
        (estimates, score), others = run(drive), _by_rtklib(drive) if with_rtklib else []
    since, reference = estimates[0].time + after, drive.reference(_ignore)
    wrong, beyond, _ = _wrong_fixes(estimates, score)
    ours = _refix_s([one.time for one in estimates if one.solution == "fixed"], since)
    result = {"rmse": score.figures["rmse"], "wrong": wrong, "beyond": beyond, "refix": ours}
    if others:
        fixed = [one for one in others if one.is_rtk]
        result["its rmse"] = np.mean(_errors(others, reference) ** 2) ** 0.5
        result["its wrong"] = (_errors(fixed, reference) > WRONG_M).sum() if fixed else 0
        result["its refix"] = _refix_s([one.time for one in fixed], since)
    return result


def canyon_run(seed):
    """Open sky, 50 s between buildings with an underpass and perhaps no base, and open sky."""
    random = np.random.default_rng(seed)
    scenario = Scenario(
        *(seed, 90.0),
        systems="GEC",
        gnss_rate=1.0,
        building_height=random.uniform(10.0, 40.0),
        canyon=(20.0, 70.0),
        tunnel=(45.0, 45.0 + random.uniform(0.0, 15.0)),
        base_distance=random.uniform(500.0, 10_000.0),
        base_outage=(10.0, 70.0) if seed % 4 == 0 else (0.0, 0.0),
        slips=0.01,
    )
    items = list(simulate(scenario))
    estimates = track([one for one in items if not isinstance(one, Truth)])
    score = judged(estimates, np.array([one for one in items if isinstance(one, Truth)]))
    fixed = [one.time for one in estimates if one.solution == "fixed"]
    wrong, beyond, count = _wrong_fixes(estimates, score)
    refix = _refix_s(fixed, scenario.start_time + scenario.canyon[1])
    return {
        "rmse": score.figures["rmse"],
        "wrong": wrong,
        "beyond": beyond,
        "refix": refix,
        "fixed": count,
    }


def _cells(results, prefix=""):
    rmse, wrong, refix = (
        [one[prefix + key] for one in results] for key in ("rmse", "wrong", "refix")
    )
    return f"{np.median(rmse):.2f}", sum(wrong), f"{max(refix):.0f}".replace("inf", "never")


def damage():
    titles = "median RMSE, m", f"fixes over {WRONG_M} m off", "fixed again after at most, s"
    head("", *titles, "beyond the protection level", *(f"`rnx2rtkp`: {one}" for one in titles))
    with Pool() as pool:
        for name in ("fujisawa", "kowloon_tong"):
            for kind in DAMAGES:
                jobs = [(name, kind, seed, True) for seed in range(_DAMAGED_COPIES)]
                results = pool.starmap(damaged_run, jobs, chunksize=1)
                peer = _cells(results, "its ") if "its rmse" in results[0] else ("",) * 3
                row(
                    f"{name}, {kind}",
                    *_cells(results),
                    sum(one["beyond"] for one in results),
                    *peer,
                )
        results = pool.map(canyon_run, range(_CANYON_DRIVES), chunksize=1)
    fixed = sum(one["fixed"] for one in results)
    title = f"{_CANYON_DRIVES} simulated canyon drives, {fixed} epochs fixed"
    row(title, *_cells(results), sum(one["beyond"] for one in results), "", "", "")
    print()
    base_faults()
