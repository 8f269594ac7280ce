"""Accuracy and honesty on the real drives, with the default settings."""

import pytest
from drives import evaluate
from helpers import needs_shared

pytestmark = needs_shared


@pytest.mark.parametrize(
    ("drive", "use_yaw_rate", "limit"),
    [
        *(
            ("berlin", True, 3.0),
            ("smartloc", True, 4.8),
            ("tokyo", True, 2.8),
            ("hongkong", True, 3.0),
        ),
        *(
            ("berlin", False, 3.3),
            ("smartloc", False, 7.0),
            ("tokyo", False, 3.2),
            ("hongkong", False, 3.2),
        ),
    ],
)
def test_the_urban_model(drive, use_yaw_rate, limit):
    figures = evaluate(drive, {"odometry.use_yaw_rate": use_yaw_rate}).figures
    assert figures["rmse"] <= limit
    assert figures["availability"] >= 95.0
    assert figures["inside"] >= 85.0
    assert figures["semi_major"] <= 3.0 * figures["rmse"]


@pytest.mark.parametrize(("drive", "limit"), [("smartloc", 25.0), ("tokyo", 9.0)])
def test_the_papers_model(drive, limit):
    figures = evaluate(drive, {"model": "paper"}).figures
    assert figures["rmse"] <= limit
    assert figures["availability"] >= 95.0
