"""The node's topics as a bag, with ``map -> base_link`` so that a viewer needs no other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gsf_localization.estimate import Estimate
from gsf_localization.frames import MapFrame, source_frame_of
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.messages import outputs
from gsf_localization.tools.run import Run


@contextmanager
def output_bag(
    path: Path, run: Run, first_fix: Callable[[], tuple[float, float, float] | None]
) -> Iterator[Callable[[Estimate], None]]:
    """Gives the function that writes an estimate."""
    settings, frames, frame = run.settings.map, run.settings.frames, None

    def add(estimate: Estimate) -> None:
        nonlocal frame
        time = estimate.time + (run.log.bag.inputs.offset if run.log.bag else 0.0)
        if source := source_frame_of(estimate, settings):
            frame = MapFrame.of_source(settings, source)
            writer.write(time, outputs.origin(time, frame.origin, frames))
        elif settings.source:
            return
        elif frame is None:
            frame = MapFrame.at_datum(settings) or MapFrame(
                settings, first_fix() or estimate.antenna
            )
            writer.write(time, outputs.origin(time, frame.origin, frames))
        pose = frame.pose(estimate)
        for message in (
            *outputs.pose_messages(time, estimate, pose, frames),
            outputs.hypotheses(time, estimate, pose, frames),
            outputs.transform(
                time, frames.map, frames.base_link, pose.position, pose.yaw, *pose.tilt
            ),
        ):
            writer.write(time, message)

    with BagWriter(path) as writer:
        yield add
