"""Accuracy and honesty on the real drives, with the default settings."""

import pytest
from drives import evaluate
from helpers import needs_shared
from limits import cases, hold

pytestmark = needs_shared


@pytest.mark.parametrize(
    "case",
    [pytest.param(one, marks=[pytest.mark.slow] * (one != "berlin")) for one in cases("raw")],
)
def test_the_urban_model(case):
    drive, *options = case.split(", ")
    settings = {"odometry.use_yaw_rate": "speed only" not in options}
    figures = evaluate(drive, settings, warm="warm" in options).figures
    ratio = figures["semi_major"] / max(figures["rmse"], 1.3)
    hold(f"raw: {case}", figures | {"semi_major_ratio": ratio})


@pytest.mark.parametrize(
    ("drive", "released"), [("smartloc", 22.87), ("tokyo", 6.51), ("berlin", 22.88)]
)
@pytest.mark.slow
def test_the_papers_model_gives_what_it_gave(drive, released):
    figures = evaluate(drive, {"model": "paper"}, warm=True).figures
    assert figures["rmse"] == pytest.approx(released, abs=0.02)
    assert figures["availability"] >= 95.0
