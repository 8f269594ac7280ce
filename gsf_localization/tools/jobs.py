"""Runs the filter with many settings on many drives: on all cores, or on a Dask cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from typing import NamedTuple

from tqdm import tqdm

from gsf_localization.errors import InputError, require
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.settings import Settings
from gsf_localization.tools.run import Drive, Run
from gsf_localization.tools.score import Score, score

_CONNECT_S = 10


class Job(NamedTuple):
    drive: Drive
    settings: Settings
    smooth: bool = False


def evaluate(job: Job) -> Score | str:
    """The score, or why there is none."""
    try:
        reference = job.drive.reference(lambda _: None, job.settings)
        if reference is None:
            return "it has no reference track"
        run = Run(job.drive, job.settings, lambda _: None, job.smooth)
        track = columns_of(run)
        return score(
            columns_of(run.smoother.estimates()) if run.smoother else track, reference, run.span
        )
    except Exception as error:  # one drive must not cost the others
        return str(error) if isinstance(error, InputError) else repr(error)


def _alone(job: Job) -> Score | str:
    """In a process of its own, so that even a crash costs one job."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        try:
            return pool.submit(evaluate, job).result()
        except BrokenProcessPool:
            return "its process died"


def _on_cluster(jobs: list[Job], scheduler: str) -> Iterator[Score | str]:
    distributed = require(
        "distributed", "--scheduler needs it: install this package with its extra `dask`"
    )
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers ({error})") from error
    with client:
        for future in [client.submit(evaluate, job, pure=False) for job in jobs]:
            failure = future.exception()
            yield repr(failure) if failure else future.result()


def run_jobs(jobs: list[Job], processes: int | None, scheduler: str | None) -> list[Score | str]:
    with ThreadPoolExecutor(processes or os.cpu_count()) as pool:
        results = _on_cluster(jobs, scheduler) if scheduler else pool.map(_alone, jobs)
        return list(tqdm(results, total=len(jobs), leave=False, disable=None))
