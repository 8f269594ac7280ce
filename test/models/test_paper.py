"""The paper's model as a whole."""

import math

import numpy as np
import pytest
from drives import track
from helpers import angle_between, ecef_of, rmse, simulated

from gsf_localization import Epoch, Odometry, load_settings
from gsf_localization.estimator import Estimator
from gsf_localization.geodesy import TangentPlane

PAPER = {"model": "paper"}
DT = 0.25
PLANE = TangentPlane.at_degrees(43.6, 1.44, 150.0)
# Per step of 0.25 s: up, heading, speed, scale, drift and bias, as docs/model.md reads the paper.
SIGMAS = np.array([0.0, 0.0, 0.01, math.pi / 8 * 1e-7, 1.0, 1e-5, 0.25, 0.25])
SPEED_SIGMA = 0.2


def moved(x):
    east, north = x[4] * DT * math.cos(x[3]), x[4] * DT * math.sin(x[3])
    return x + np.array([east, north, 0, 0, 0, 0, 0, x[6] * DT])


def drawn_from_the_model(seed, steps, jumps, heading=None):
    """True states and measurements, by the paper's equations 1 to 10."""
    random = np.random.default_rng(seed)
    azimuths, elevations = np.arange(8) * 2.4, np.linspace(0.3, 1.4, 8)
    flat = np.cos(elevations)
    satellites = (
        2.2e7 * np.array([flat * np.sin(azimuths), flat * np.cos(azimuths), np.sin(elevations)]).T
    )
    names, cn0 = tuple(f"G{prn:02d}" for prn in range(1, 9)), np.linspace(40.0, 50.0, 8)
    x = np.array(
        [
            0,
            0,
            0,
            random.uniform(-3, 3) if heading is None else heading,
            8.0,
            1 + 0.02 * random.normal(),
            50.0,
            1e4,
        ]
    )
    for step in range(steps):
        ranges = (
            np.linalg.norm(satellites - x[:3], axis=1)
            + x[7]
            + np.sqrt(1e5 * 10 ** (-cn0 / 10)) * random.normal(size=8)
        )
        odometry = Odometry(step * DT, x[4] / x[5] + SPEED_SIGMA * random.normal())
        yield x, odometry, Epoch(step * DT, names, PLANE.to_ecef(satellites), ranges, cn0)
        x = moved(x) + SIGMAS * random.normal(size=8)
        x[3] += random.uniform(-math.pi / 8, math.pi / 8) * (jumps and random.random() < 0.05)


def ekf_step(x, covariance, odometry, epoch, plane):
    """A textbook EKF with numeric Jacobians, which shares no code with the filter."""

    def slopes(function, at, step):
        return np.array(
            [(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(8)]
        ).T

    def corrected(x, covariance, residual, jacobian, variances):
        gain = (
            covariance
            @ jacobian.T
            @ np.linalg.inv(jacobian @ covariance @ jacobian.T + np.diag(variances))
        )
        return x + gain @ residual, (np.eye(8) - gain @ jacobian) @ covariance

    def ranges(x):
        return np.linalg.norm(epoch.positions - plane.to_ecef(x[:3]), axis=1) + x[7]

    jacobian = slopes(moved, x, 1e-4)
    x, covariance = moved(x), jacobian @ covariance @ jacobian.T + np.diag(SIGMAS**2)
    implied = np.array([*x[:4], odometry.speed * x[5], *x[5:]])  # where docs/model.md linearises
    jacobian = slopes(lambda x: np.array([x[4] / x[5]]), implied, 1e-5)
    x, covariance = corrected(x, covariance, jacobian @ (implied - x), jacobian, [SPEED_SIGMA**2])
    return corrected(
        x,
        covariance,
        epoch.pseudoranges - ranges(x),
        slopes(ranges, x, 10.0),
        1e5 * 10 ** (-epoch.cn0 / 10),
    )


def test_one_mixand_without_jumps_is_an_ekf():
    only = {"filter.mixands": 1, "motion.jump_probability": 0, "clock.system_offsets": False}
    estimator, x = Estimator(load_settings(None, PAPER | only)), None
    for _, odometry, epoch in drawn_from_the_model(1, 60, jumps=False, heading=0.3):
        estimator.process(odometry)
        (estimate,) = estimator.process(epoch)
        if x is None:
            x, covariance = (
                estimator.track.mixture.means[0, :8],
                estimator.track.mixture.covariances[0, :8, :8],
            )
            plane = estimator.track.plane
            continue
        x, covariance = ekf_step(x, covariance, odometry, epoch, plane)
        assert plane.to_local(ecef_of(estimate)) == pytest.approx(x[:3], abs=1e-4)
        assert estimator.track.mixture.means[0, 3:8] == pytest.approx(x[3:], abs=1e-4)
        assert estimator.track.mixture.covariances[0, :8, :8] == pytest.approx(
            covariance, rel=1e-3, abs=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("jumps", [False, True])
def test_the_covariance_is_consistent_on_data_drawn_from_the_model(jumps):
    """With jumps it takes merging: selection alone throws the rarer manoeuvres' spread away."""
    changes = {"filter.merge": True} if jumps else {"motion.jump_probability": 0}
    squares = []
    for seed in range(12):
        steps = list(drawn_from_the_model(seed, 160, jumps))
        estimates = track([one for step in steps for one in step[1:]], PAPER | changes)
        for (x, *_), estimate in list(zip(steps, estimates, strict=True))[20:]:
            error = (PLANE.to_local(ecef_of(estimate)) - x[:3])[:2]
            squares.append(error @ np.linalg.solve(estimate.covariance[:2, :2], error))
    assert 1.6 < np.mean(squares) < 2.6
    assert 0.91 < np.mean(np.array(squares) < 5.99) < 0.98


@pytest.mark.parametrize("model", ["paper", "urban"])
@pytest.mark.parametrize("heading", [-3.1, -1.9, -0.6, 0.16, 1.4, 2.7])
def test_the_heading_is_found_from_any_start(model, heading):
    measurements, truth = simulated(
        duration=15.0, heading=heading, building_height=0.0, turns=False
    )
    assert angle_between(track(measurements, {"model": model})[-1].yaw, truth[-1, 4]) < 0.1


@pytest.mark.parametrize("model", ["paper", "urban"])
@pytest.mark.parametrize("error", [-0.04, 0.05])
def test_the_scale_factor_converges(model, error):
    measurements, _ = simulated(duration=60.0, scale_error=error, building_height=0.0, turns=False)
    assert track(measurements, {"model": model})[-1].odometer_scale == pytest.approx(
        1 / (1 + error), abs=0.006
    )


@pytest.mark.slow
def test_cn0_weighting_beats_every_fixed_variance_in_the_city():
    measurements, truth = simulated(duration=140.0, gnss_rate=2.0, odometry_rate=4.0)
    weighted = rmse(track(measurements, PAPER), truth)
    for variance in (1, 10, 100, 1000, 10_000):
        fixed = track(
            measurements, PAPER | {"ranges.noise": "fixed", "ranges.fixed_variance": variance}
        )
        assert weighted < rmse(fixed, truth)


@pytest.mark.parametrize("model", ["paper", "urban"])
def test_covariances_stay_symmetric_and_positive_with_uneven_steps_and_few_satellites(model):
    measurements, truth = simulated(duration=60.0, building_height=0.0)
    random, estimator, estimates = (
        np.random.default_rng(0),
        Estimator(load_settings(None, {"model": model})),
        [],
    )
    for one in measurements:
        if isinstance(one, Epoch) and one.time > truth[100, 0]:
            keep = slice(random.integers(0, 4))
            one = one.of_rows(list(range(len(one.satellites)))[keep])
        if random.random() < 0.6 and (rows := estimator.process(one)):
            estimates += rows
            covariances = estimator.track.mixture.covariances
            assert np.abs(covariances - covariances.transpose(0, 2, 1)).max() < 1e-7
            assert np.linalg.eigvalsh(covariances).min() > -1e-7
    assert rmse(estimates, truth) < (15.0 if model == "paper" else 3.0)
