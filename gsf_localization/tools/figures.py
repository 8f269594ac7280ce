"""The paper's four figures, on any drives."""

from pathlib import Path
from typing import Any

import numpy as np

from gsf_localization.files import staged
from gsf_localization.geodesy import ecef_to_degrees
from gsf_localization.measurements import Epoch, Odometry
from gsf_localization.settings import Settings
from gsf_localization.single_point import least_squares_fix
from gsf_localization.tools import sweep
from gsf_localization.tools.plots import plot_errors
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import Score, score_places

_FIXED: list[dict[str, Any]] = [
    {"ranges.noise": "fixed", "ranges.fixed_variance": 10.0**power} for power in range(4)
]
_ALPHAS: list[dict[str, Any]] = [{"ranges.alpha": 10.0**power} for power in range(3, 8)]
_PAPER = _ALPHAS[2]
_PLAIN = "plain GNSS (least squares)"


def plain_gnss(drive: Drive, settings: Settings) -> Score:
    """Unweighted least squares on each epoch alone, scored over the time that has odometry."""
    rows, wheels = [], []
    for one in drive.log(settings, lambda _: None):
        if isinstance(one, Odometry):
            wheels.append(one.time)
        elif not isinstance(one, Epoch):
            continue
        elif (position := least_squares_fix(one.positions, one.pseudoranges)) is not None:
            rows.append((one.time, *ecef_to_degrees(position)))
    reference = drive.reference(lambda _: None, settings)
    assert reference is not None
    return score_places(np.array(rows), reference, (min(wheels), max(wheels)) if wheels else None)


def paper_figures(
    drives: dict[str, Drive | str],
    base: sweep.Common,
    out: Path,
    processes: int | None,
    scheduler: str | None,
) -> tuple[str, int]:
    """The text to print, and the number of failures."""
    base = sweep.Common(base.config, {"model": "paper"} | base.overrides, base.smooth)
    with staged(out) as scratch:
        results = sweep.evaluate_grid(drives, _FIXED + _ALPHAS, base, processes, scheduler)
        for name in sweep.scored(results):
            if isinstance(drive := drives[name], Drive):
                results[name][_PLAIN] = plain_gnss(drive, base.settings({}))
        scores = sweep.scored(results)
        sweep.write_table(scratch / "results.csv", results)
        fixed, alphas, paper = (
            list(map(sweep.label_of, points)) for points in (_FIXED, _ALPHAS, [_PAPER])
        )
        for file, labels, cumulative in (
            ("figure1_fixed_variance.png", fixed + paper, False),
            ("figure2_alpha.png", alphas, False),
            ("figure3_alpha_distribution.png", alphas, True),
            ("figure4_plain_gnss.png", [_PLAIN, *paper], False),
        ):
            panels = {
                name: {label: row[label] for label in labels if label in row}
                for name, row in scores.items()
            }
            plot_errors(scratch / file, panels, cumulative)
    lines = [
        f"{name}: RMSE {one.figures['rmse']:6.2f} m, maximum {one.figures['maximum']:6.1f} m  "
        f"{label}"
        for name, row in scores.items()
        for label, one in row.items()
    ]
    failed = sweep.failures(results)
    return "\n".join([*lines, *failed, f"{out} holds the four figures"]), len(failed)
