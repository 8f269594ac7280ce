"""The table of limits itself."""

import limits
import pytest

CASE = "a slow robot on ranges"


def test_every_miss_is_one_and_has_a_limit():
    for title, figures in limits.MISSES.items():
        case = max((one for one in limits.LIMITS if title.startswith(one)), key=len)
        assert all(limits.LIMITS[case][name].excess(figures[name]) for name in figures), title


@pytest.mark.parametrize(
    ("rmse", "outcome"),
    [(3.6, pytest.xfail.Exception), (3.8, AssertionError), (float("nan"), AssertionError)],
)
def test_a_known_miss_is_expected_until_it_grows(monkeypatch, rmse, outcome):
    monkeypatch.setattr(limits, "MISSES", {CASE: {"rmse": 3.5}})
    with pytest.raises(outcome, match=f"rmse is {rmse}, and should be at most 3"):
        limits.hold(CASE, {"rmse": rmse, "yaw_error": 0.0})


def test_a_known_miss_hides_no_other(monkeypatch):
    monkeypatch.setattr(limits, "MISSES", {CASE: {"rmse": 3.5}})
    with pytest.raises(AssertionError, match="yaw_error"):
        limits.hold(CASE, {"rmse": 3.5, "yaw_error": 0.2})
