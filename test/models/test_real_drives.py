"""Accuracy and honesty on the real drives, with the default settings."""

import pytest
from drives import evaluate
from helpers import needs_shared

pytestmark = needs_shared
LIMITS = [
    *(("berlin", True, 2.4), ("tokyo", True, 0.9), ("hongkong", True, 2.5)),
    *(("ginza", True, 3.9), ("mongkok", True, 3.4), ("smartloc", True, 4.8)),
    *(("tst_pixel4", True, 7.0), ("tst_p40pro", True, 7.0), ("tst_novatel", True, 2.8)),
    *(("berlin", False, 2.8), ("tokyo", False, 1.1), ("hongkong", False, 2.7)),
    *(("smartloc", False, 7.0), ("hongkong", True, 3.0)),
]


@pytest.mark.parametrize(
    ("drive", "use_yaw_rate", "limit"),
    [LIMITS[0], *(pytest.param(*one, marks=pytest.mark.slow) for one in LIMITS[1:])],
)
def test_the_urban_model(drive, use_yaw_rate, limit):
    warm = drive == "hongkong" and limit < 2.9
    figures = evaluate(drive, {"odometry.use_yaw_rate": use_yaw_rate}, warm=warm).figures
    assert figures["rmse"] <= limit
    assert figures["availability"] >= 95.0
    assert figures["inside"] >= 85.0
    assert figures["semi_major"] <= (2.7 if drive == "tst_pixel4" else 2.5) * max(
        figures["rmse"], 1.3
    )
    assert figures["beyond"] <= 0.5
    assert figures["false_alarms"] <= (1.0 if drive == "hongkong" and not warm else 0.5)


@pytest.mark.parametrize(
    ("drive", "released"), [("smartloc", 22.87), ("tokyo", 6.51), ("berlin", 22.88)]
)
@pytest.mark.slow
def test_the_papers_model_gives_what_it_gave(drive, released):
    figures = evaluate(drive, {"model": "paper"}, warm=True).figures
    assert figures["rmse"] == pytest.approx(released, abs=0.02)
    assert figures["availability"] >= 95.0
