"""``sweep``: a grid of settings over many drives."""

import csv
import itertools
import math
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from gsf_localization.configuration import checked, load_settings, parameter_file, read_parameters
from gsf_localization.errors import InputError
from gsf_localization.files import staged
from gsf_localization.settings import Settings
from gsf_localization.tools.jobs import Job, run_jobs
from gsf_localization.tools.plots import plot_errors
from gsf_localization.tools.run import Drive
from gsf_localization.tools.score import FIGURES, Score

MAX_JOBS = 100_000
_MAX_PANELS = 20
_LEAST_AVAILABILITY = 0.95
"""Of the best on that drive: settings must not win by leaving out the hard part."""

Results = dict[str, dict[str, Score | str]]
"""Drive -> label of the settings -> score, or why there is none."""


class Common(NamedTuple):
    """What all jobs share."""

    config: Path | None
    overrides: dict[str, Any]
    smooth: bool = False

    def settings(self, point: dict[str, Any]) -> Settings:
        return load_settings(self.config, self.overrides | point, lambda _: None)


def grid_of(choices: dict[str, str]) -> list[dict[str, Any]]:
    values = [
        list(dict.fromkeys(checked(name, one) for one in text.split(",")))
        for name, text in choices.items()
    ]
    if math.prod(map(len, values)) > MAX_JOBS:
        raise InputError(f"the grid has more than {MAX_JOBS} points, which is the limit")
    return [dict(zip(choices, point, strict=True)) for point in itertools.product(*values)]


def label_of(point: dict[str, Any]) -> str:
    return (
        " ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in point.items()
        )
        or "defaults"
    )


def evaluate_grid(
    drives: dict[str, Drive | str],
    grid: list[dict[str, Any]],
    base: Common,
    processes: int | None,
    scheduler: str | None,
) -> Results:
    settings = {label_of(point): base.settings(point) for point in grid}
    jobs = [
        Job(drive, one, base.smooth)
        for drive in drives.values()
        if isinstance(drive, Drive)
        for one in settings.values()
    ]
    outcomes = iter(run_jobs(jobs, processes, scheduler))
    return {
        name: {label: next(outcomes) if isinstance(drive, Drive) else drive for label in settings}
        for name, drive in drives.items()
    }


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_table(path: Path, results: Results) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(("drive", "settings", *FIGURES, "error"))
        for name, row in results.items():
            for label, one in row.items():
                figures = [
                    f"{one.figures[key]:.3f}" if isinstance(one, Score) else "" for key in FIGURES
                ]
                writer.writerow(
                    (
                        _as_text(name),
                        _as_text(label),
                        *figures,
                        "" if isinstance(one, Score) else _as_text(one),
                    )
                )


def failures(results: Results) -> list[str]:
    causes = (
        f"failed: {name}: {one}"
        for name, row in results.items()
        for one in row.values()
        if isinstance(one, str)
    )
    return list(dict.fromkeys(causes))


def scored(results: Results) -> dict[str, dict[str, Score]]:
    """Without what failed. Raises InputError if that is everything."""
    kept = {
        name: {label: one for label, one in row.items() if isinstance(one, Score)}
        for name, row in results.items()
    }
    if not any(kept.values()):
        raise InputError("no drive could be run; " + "; ".join(failures(results)))
    return {name: row for name, row in kept.items() if row}


def _merit(label: str, scores: dict[str, dict[str, Score]]) -> float:
    """The geometric mean of the RMSE, so that each drive counts alike."""
    errors = []
    for row in scores.values():
        most = max(one.figures["availability"] for one in row.values())
        if label not in row or row[label].figures["availability"] < _LEAST_AVAILABILITY * most:
            return math.inf
        errors.append(max(row[label].figures["rmse"], 1e-6))
    return statistics.geometric_mean(errors)


def sweep(
    drives: dict[str, Drive | str],
    grid: list[dict[str, Any]],
    base: Common,
    out: Path,
    processes: int | None,
    scheduler: str | None,
) -> tuple[str, int]:
    """The text to print, and the number of failures."""
    with staged(out) as scratch:
        results = evaluate_grid(drives, grid, base, processes, scheduler)
        scores = scored(results)
        ranked = sorted(grid, key=lambda point: _merit(label_of(point), scores))
        labels = [label_of(point) for point in ranked]
        write_table(scratch / "results.csv", results)
        given = read_parameters(base.config) if base.config else {}
        (scratch / "best.yaml").write_text(
            parameter_file(given | base.overrides | ranked[0]), encoding="utf-8"
        )
        panels = {
            name: {label: row[label] for label in labels if label in row}
            for name, row in list(scores.items())[:_MAX_PANELS]
        }
        plot_errors(scratch / "errors.png", panels, cumulative=False)
        plot_errors(scratch / "distribution.png", panels, cumulative=True)
    widths = {name: max(len(name), 8) for name in scores}
    lines = [
        "Horizontal RMSE, m, best first",
        "    mean  "
        + "  ".join(name.rjust(width) for name, width in widths.items())
        + "  settings",
    ]
    for label in labels:
        cells = [
            (f"{row[label].figures['rmse']:.2f}" if label in row else "failed").rjust(widths[name])
            for name, row in scores.items()
        ]
        lines.append(f"{_merit(label, scores):8.2f}  {'  '.join(cells)}  {label}")
    failed = failures(results)
    return "\n".join([*lines, *failed, f"{out / 'best.yaml'} holds the best settings"]), len(failed)
