"""``replay``: a recording in; a trajectory, a report and a score out."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from tqdm import tqdm

from gsf_localization.estimate import Estimate
from gsf_localization.files import staged
from gsf_localization.frames import MapFrame
from gsf_localization.logs import trajectory
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.messages import outputs
from gsf_localization.settings import Settings
from gsf_localization.tools.exports import export
from gsf_localization.tools.report import Report
from gsf_localization.tools.run import Drive, Run
from gsf_localization.tools.score import score

EXPORTS = ("geojson", "gpx", "tum", "bag")
_OPTIONAL_RESULTS = ("report.html", "score.json")


class _OutputBag:
    """The node's topics, with ``map -> base_link`` so that a viewer needs no other bag."""

    def __init__(self, writer: BagWriter, settings: Settings) -> None:
        self._writer, self._settings = writer, settings
        self._map: MapFrame | None = None

    def add(self, estimate: Estimate, time: float) -> None:
        settings, frames = self._settings.map, self._settings.frames
        if self._map is None:
            self._map = MapFrame.at_datum(settings) or MapFrame.at_fix(settings, estimate)
            self._writer.write(time, outputs.origin(time, self._map.origin, frames))
        pose = self._map.pose(estimate)
        for message in (
            *outputs.pose_messages(time, estimate, pose, frames),
            outputs.hypotheses(time, estimate, pose, frames),
            outputs.transform(time, frames.map, frames.base_link, pose.position, pose.yaw),
        ):
            self._writer.write(time, message)


def replay(
    drive: Drive,
    settings: Settings,
    out: Path,
    exports: list[str],
    with_report: bool,
    warn: Callable[[str], None],
) -> str:
    """Returns the summary to print. ``out`` changes only if everything succeeds."""
    reference, run = drive.reference(warn), Run(drive, settings, warn)
    report = Report() if with_report else None
    with staged(out) as scratch:
        with ExitStack() as stack:
            file = stack.enter_context((scratch / "trajectory.csv").open("w", encoding="utf-8"))
            bag = (
                _OutputBag(stack.enter_context(BagWriter(scratch / "output_bag")), settings)
                if "bag" in exports
                else None
            )
            bar = stack.enter_context(
                tqdm(
                    total=1.0,
                    leave=False,
                    disable=None,
                    bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
                )
            )
            trajectory.write_header(file)
            rows = 0
            for estimate in run:
                rows += 1
                trajectory.write_row(file, estimate)
                if report:
                    report.add(estimate)
                if bag:
                    bag.add(
                        estimate,
                        estimate.time + (run.log.bag.inputs.offset if run.log.bag else 0.0),
                    )
                if rows % 16 == 0:
                    bar.update(max(min(run.log.progress(), 1.0) - bar.n, 0.0))
        result = None
        if reference is not None or exports:
            track = trajectory.read_trajectory(scratch / "trajectory.csv")
            export(scratch, exports, track, reference)
            if reference is not None:
                result = score(track, reference, run.span)
                (scratch / "score.json").write_text(json.dumps(result.figures, indent=1) + "\n")
        if report:
            topics = [topic.name for topic in run.log.bag.topics] if run.log.bag else []
            sources = [path.name for path in (drive.input, drive.odometry) if path] + topics
            report.write(scratch / "report.html", sources, settings.model, reference, result)
        stale = [name for name in _OPTIONAL_RESULTS if not (scratch / name).exists()]
    for name in stale:
        if (out / name).exists():
            warn(f"{out / name} is from an earlier run")
    summary = f"{out / 'trajectory.csv'}: {rows} rows from {run.epochs} epochs"
    return "\n".join([summary, *run.log.notes(), *([str(result)] if result else [])])
