"""How often and how rightly whole cycles are fixed: real pairs, and simulated air and bands."""

import numpy as np
import pairs
import pytest
from drives import track
from helpers import needs_shared, simulated
from limits import hold

OPEN_SKY = {"building_height": 0.0, "gnss_rate": 1.0, "odometry_rate": 5.0, "tunnel": (0, 0)}


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", pairs.PAIRS)
def test_real_pairs(name):
    figures = pairs.run(name)
    hold(f"pair: {name}", figures | {"rmse_to_a_centimetre": round(figures["rmse"], 2)})


@pytest.mark.slow
@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_far_base_under_a_restless_ionosphere_is_honest(seed, bands):
    measurements, truth = simulated(
        seed=seed,
        duration=150.0,
        systems="GEC",
        base_distance=4e4,
        ionosphere_gradient=20.0,
        bands=bands,
        **OPEN_SKY,
    )
    estimates = track(measurements)
    figures = pairs.figures_of(estimates, truth)
    heights = np.array([one.altitude for one in estimates]) - truth[:, 3]
    assert (figures["wrong"], figures["beyond"]) == (0.0, 0.0)
    assert figures["inside"] >= 85.0
    assert np.mean(heights**2 < [9.0 * one.covariance[2, 2] for one in estimates]) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_one_band_of_gps_and_glonass_is_fixed_despite_the_channels_bias(seed):
    measurements, truth = simulated(
        seed=seed, duration=40.0, systems="GR", base_distance=1e3, bands=1, **OPEN_SKY
    )
    estimates = track(measurements)
    gps = sum(name[0] == "G" for name in estimates[-1].signals.satellites)
    assert estimates[-1].fixed_ambiguities > gps
    assert pairs.figures_of(estimates[-5:], truth)["rmse"] < 0.02
