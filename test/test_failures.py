"""Numerical trouble is blamed on the measurements, and a programming error on us."""

import math
import sys

import numpy as np
import pytest
from drives import track
from helpers import events_of, simulated

from gsf_localization import tracker
from gsf_localization.failures import InternalErrorWarning, is_numerical
from gsf_localization.filter.kernels.lapack import whiteners
from gsf_localization.messages.types import POSE

NUMERICAL = {
    "root": lambda: math.sqrt(-1.0),
    "logarithm": lambda: math.log(0.0),
    "angle": lambda: math.remainder(math.inf, 1.0),
    "overflow": lambda: math.exp(1e9),
    "rounding": lambda: round(math.nan),
    "singular": lambda: np.linalg.solve(np.zeros((2, 2)), np.ones(2)),
    "indefinite": lambda: whiteners(-np.eye(2)[None]),
}
BUGS = {
    "broadcast": lambda: np.ones(2) + np.ones(3),
    "product": lambda: np.ones(2) @ np.ones(3),
    "not square": lambda: np.linalg.inv(np.ones((2, 3))),
    "index": lambda: np.ones(2)[2],
    "attribute": lambda: np.ones(2).means,
}


@pytest.mark.parametrize("name", NUMERICAL | BUGS)
def test_the_two_kinds_are_told_apart(name):
    with pytest.raises((ArithmeticError, ValueError, IndexError, AttributeError)) as caught:
        (NUMERICAL | BUGS)[name]()
    assert is_numerical(caught.value) == (name in NUMERICAL)


def track_with(failure, monkeypatch):
    """The tenth epoch fails."""
    add_epoch, calls = tracker.add_epoch, []

    def failing(*arguments):
        calls.append(None)
        return failure() if len(calls) == 10 else add_epoch(*arguments)

    monkeypatch.setattr(tracker, "add_epoch", failing)
    return track(simulated(duration=6.0)[0])


def test_numerical_trouble_restarts_the_track_without_a_warning(monkeypatch):
    assert "contradict each other" in events_of(track_with(NUMERICAL["singular"], monkeypatch))


def test_a_wrong_shape_fails_a_test(monkeypatch):
    with pytest.raises(InternalErrorWarning):
        track_with(BUGS["broadcast"], monkeypatch)


def test_a_program_survives_a_bug_and_is_given_its_traceback(monkeypatch):
    with pytest.warns(InternalErrorWarning, match=r"(?s)Traceback.*in failing.*broadcast"):
        estimates = track_with(BUGS["broadcast"], monkeypatch)
    assert "restarted: internal error (ValueError)" in events_of(estimates)
    assert "contradict" not in events_of(estimates)
    assert len(estimates) == 30


FAILING_NODE = """
import itertools, runpy, numpy
from gsf_localization import tracker
add_epoch, calls = tracker.add_epoch, itertools.count()
tracker.add_epoch = lambda *a: numpy.ones(2) + numpy.ones(3) if next(calls) == 9 else add_epoch(*a)
runpy.run_module("gsf_localization.ros.main", run_name="__main__")
"""


@pytest.mark.ros
@pytest.mark.slow
def test_the_node_survives_a_bug_and_logs_it_as_ours(ros):
    ros.expects_a_bug, poses = True, ros.listen("gsf/pose", POSE)
    node = ros.run(sys.executable, "-c", FAILING_NODE, "--ros-args", "-p", "use_sim_time:=true")
    ros.until(lambda: ros.reports)
    measurements = simulated(duration=6.0)[0]
    ros.feed(measurements)
    ros.expect("dropped: internal error (ValueError)=1")
    assert poses[-1].header.stamp.sec >= measurements[-1].time - 1.0
    log = node.log.read_text()
    assert all(words in log for words in ("a bug in gsf_localization", "Traceback", "broadcast"))
    assert "contradict" not in log
