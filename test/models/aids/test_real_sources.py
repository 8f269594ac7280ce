"""Real odometries and compasses; and a slice of the benchmarks of subsets and of mishaps."""

import pytest
import real_sources
import source_mishaps
import subsets
from helpers import needs_shared
from limits import hold

pytestmark = pytest.mark.slow


@needs_shared
@pytest.mark.parametrize("name", real_sources.POSES)
def test_poses_are_as_good_as_the_odometry_made_from_them(name):
    by_twists, by_poses = real_sources.by_poses(name)
    hold("real poses", {"over_odometry_csv": by_poses / by_twists}, name)


@needs_shared
@pytest.mark.parametrize(("name", "file"), real_sources.COMPASSES)
def test_a_real_compass(name, file):
    found = real_sources.by_compass(name, file)
    error, sigma, is_known = found["first"]
    figures = {"known": float(is_known), "sigmas": error / sigma}
    hold(
        "a real compass", figures | {"in_gaps": found["with"] / found["without"]}, f"{name}, {file}"
    )


@pytest.mark.parametrize("seed", [1, 4, 6, 9, 12, 17, 19, 20])
def test_a_faulty_source_does_little_harm(seed):
    found = source_mishaps.run(seed)
    figures = {"share_of_allowed_rmse": found.rmse / found.limit, "silent_s": found.silent_s}
    hold("a fault of a source", figures, f"{found.source}, {found.kind}")


@needs_shared
def test_real_visual_odometry_does_no_harm_beside_wheels():
    (one,) = subsets.real_source("tst_vins", "poses.csv", "odometry")
    figures = {"share_of_allowed_rmse": one.share_of_allowed_rmse, "named": one.named}
    hold("one more sensor", figures, one.drive)


def test_one_more_source_does_no_harm():
    for one in subsets.simulated_sources(1):
        figures = {"share_of_allowed_rmse": one.share_of_allowed_rmse, "named": one.named}
        hold("one more sensor", figures, one.added)
