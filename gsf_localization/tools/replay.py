"""``replay``: a recording in; a trajectory, a report and a score out."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from gsf_localization.errors import Note
from gsf_localization.estimate import Estimate
from gsf_localization.files import staged
from gsf_localization.logs import trajectory
from gsf_localization.measurements import Array
from gsf_localization.settings import Settings
from gsf_localization.tools import closing_remarks
from gsf_localization.tools.local_export import LocalExport
from gsf_localization.tools.progress import with_progress
from gsf_localization.tools.run import Drive, Run
from gsf_localization.tools.score import Score, score

if TYPE_CHECKING:
    from gsf_localization.tools.report import Report

_SCORES = {"trajectory": "score.json", "smoothed": "smoothed_score.json"}
_BAGS = {"trajectory": "output_bag", "smoothed": "smoothed_bag"}
_OPTIONAL_RESULTS = ("report.html", "smoothed.csv", *_SCORES.values())


class _Results:
    """The files of one track, causal or smoothed."""

    def __init__(
        self, run: Run, folder: Path, exports: list[str], reference: "Array | None"
    ) -> None:
        self._run, self._folder, self._exports, self._reference = run, folder, exports, reference
        self.lines: list[str] = []
        self._origin: tuple[float, float, float] | None = None

    def write(
        self, name: str, estimates: Iterable[Estimate], listeners: list[Callable[[Estimate], None]]
    ) -> tuple[int, Score | None]:
        path, rows = self._folder / f"{name}.csv", 0
        with ExitStack() as stack:
            file = stack.enter_context(path.open("w", encoding="utf-8"))
            if "bag" in self._exports:
                from gsf_localization.tools.output_bag import output_bag

                bag = output_bag(self._folder / _BAGS[name], self._run, lambda: self._origin)
                listeners = [*listeners, stack.enter_context(bag)]
            trajectory.write_header(file)
            for rows, estimate in enumerate(estimates, start=1):  # noqa: B007
                self._origin = self._origin or (
                    estimate.latitude,
                    estimate.longitude,
                    estimate.altitude,
                )
                trajectory.write_row(file, estimate)
                for listener in listeners:
                    listener(estimate)
        if self._exports and self._origin:
            from gsf_localization.tools.exports import export

            export(path, self._exports, self._origin, self._reference)
        if self._reference is None or not rows:
            return rows, None
        track = trajectory.read_trajectory(path)
        result = score(track, self._reference, self._run.span)
        (self._folder / _SCORES[name]).write_text(json.dumps(result.figures, indent=1) + "\n")
        self.lines = self.lines or closing_remarks.of_the_score(track, self._reference, result)
        return rows, result


def _report() -> "Report":
    from gsf_localization.tools.report import Report

    return Report()


def replay(
    drive: Drive,
    settings: Settings,
    out: Path,
    exports: list[str],
    with_report: bool,
    to_console: Callable[[str], None],
    smooth: bool = False,
) -> str:
    """Returns the summary to print. ``out`` changes only if everything succeeds."""
    report = _report() if with_report else None

    def warn(text: str) -> None:
        to_console(text)
        if report and not isinstance(text, Note):
            report.warnings.append(text.replace(f"{drive.input.parent}{os.sep}", ""))

    reference = drive.reference(warn, settings)
    run, faults = (
        Run(drive, settings, warn, smooth, report.add_fix if report else None),
        closing_remarks.FaultTally(),
    )
    with staged(out) as scratch, ExitStack() as stack:
        if "local" in exports:
            run.local = LocalExport(stack.enter_context((scratch / "local.csv").open("w")))
        results, causal = (
            _Results(run, scratch, exports, reference),
            with_progress(run, run.log.progress),
        )
        rows, result = results.write(
            "trajectory", causal, [faults.add, *([report.add] if report else [])]
        )
        lines = [
            f"{out / 'trajectory.csv'}: {rows} rows from {run.epochs} epochs",
            *run.log.notes(),
            *(str(one) for one in run.sources if run.settings.sources),
        ]
        lines += [str(result)] if result else []
        better, troubles = None, faults.lines() + results.lines
        if run.smoother and rows:
            smoothed = run.smoother.estimates()
            _, better = results.write("smoothed", smoothed, [report.add_smoothed] if report else [])
            lines += [f"{out / 'smoothed.csv'}: smoothed", *([str(better)] if better else [])]
        if report and rows:
            report.smoothed_score, report.has_odometry = better, run.has_odometry
            report.warnings += troubles
            report.sources = run.sources
            topics = [topic.name for topic in run.log.bag.topics] if run.log.bag else []
            files = (
                drive.input,
                *drive.base,
                drive.fixes,
                drive.odometry,
                drive.imu,
                *(one[2] for one in drive.sources),
            )
            sources = [path.name for path in files if path] + topics
            report.write(
                scratch / "report.html",
                sources,
                settings.model,
                reference,
                result,
                settings.report.tiles,
            )
        stale = [name for name in _OPTIONAL_RESULTS if not (scratch / name).exists()]
    for name in stale:
        if (out / name).exists():
            warn(f"{out / name} is from an earlier run")
    if troubles:
        troubles.append("`gsf-localization check` on the same files looks for the cause")
    return "\n".join(lines + troubles)
