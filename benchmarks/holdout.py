"""The fitted constants, fitted again with one drive left out at a time."""

from multiprocessing import Pool

import numpy as np
from drives import DRIVES, default, evaluate
from tables import head, row

NAMES = [name for name in DRIVES if name != "smartloc"]  # which is berlin again
FITTED = {  # a setting, or a constant of a model; and the factor by which it is varied
    "ranges.bias_sigma": 1.6,
    "ranges.ionosphere_sigma": 1.6,
    "ranges.repeat_time": 2.0,
    "ranges.repeat_length": 2.0,
    "signals._OFFSET": 1.15,
    "signals._PER_DB_LATELY": 1.3,
    "signals._PER_RATE_FIT": 1.6,
    "doppler._REPEAT_S": 2.0,
    "doppler._PER_SPEED": 1.6,
    "slow_errors._SLOPE_PER_RAD": 2.0,
    "slow_errors._BEIDOU_M": 1.6,
    "slow_errors._GLONASS_M": 1.6,
}
_LEAST_GAIN = 0.005


def _figures(job):
    drive, factors = job
    return evaluate(drive, {name: default(name) * one for name, one in factors.items()}).figures


def holdout():
    """Each constant takes that of three values with the least geometric mean on the others."""
    trials = [{}, *({name: step**sign} for name, step in FITTED.items() for sign in (-1, 1))]
    with Pool() as pool:
        figures = pool.map(_figures, [(name, one) for one in trials for name in NAMES], chunksize=1)
        logs = np.log([one["rmse"] for one in figures]).reshape(len(trials), -1)
        chosen = []
        for left_out in range(len(NAMES)):
            gains = np.delete(logs[0] - logs[1:], left_out, axis=1).mean(axis=1).reshape(-1, 2)
            best = (
                2 * at + 1 + pair.argmax()
                for at, pair in enumerate(gains)
                if pair.max() > _LEAST_GAIN
            )
            chosen.append({name: value for at in best for name, value in trials[at].items()})
        held = pool.map(_figures, list(zip(NAMES, chosen, strict=True)), chunksize=1)
    head("RMSE, m (inside the ellipse)", "default", "fitted without this drive", "changed by")
    for name, given, refitted, changes in zip(NAMES, figures, held, chosen, strict=False):
        cells = (f"{one['rmse']:.2f} ({one['inside']:.0f} %)" for one in (given, refitted))
        row(name, *cells, ", ".join(f"{key} {factor:.2f}" for key, factor in changes.items()))
    means = (np.exp(np.mean(one)) for one in (logs[0], np.log([one["rmse"] for one in held])))
    row("geometric mean", *(f"{one:.2f}" for one in means), "")
