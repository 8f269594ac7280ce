"""`--smooth`: against an RTS smoother, and on simulated and real drives."""

import json
from dataclasses import replace

import numpy as np
import pytest
from drives import judged
from helpers import needs_shared, rmse, simulated
from smoothing import both_tracks, smoothed_figures

from gsf_localization import Epoch
from gsf_localization.filter.mixture import Mixture, propagated
from gsf_localization.filter.smoothing import fused
from gsf_localization.filter.update import gaussian_update
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.smoother import passes

TUNNEL = {"duration": 50.0, "gnss_rate": 1.0, "tunnel": (15.0, 40.0)}


def rauch_tung_striebel(prior, step, noise, seen, variance, readings):
    mean, covariance, filtered = np.zeros(len(prior)), prior, []
    for reading in readings:
        gain = covariance @ seen.T / (seen @ covariance @ seen.T + variance)
        mean, covariance = (
            mean + gain @ (reading - seen @ mean),
            covariance - gain @ seen @ covariance,
        )
        filtered.append((mean, covariance))
        mean, covariance = step @ mean, step @ covariance @ step.T + noise
    smoothed = [filtered.pop()]
    for mean, covariance in reversed(filtered):
        predicted, (later, spread) = step @ covariance @ step.T + noise, smoothed[-1]
        gain = covariance @ step.T @ np.linalg.inv(predicted)
        smoothed.append(
            (mean + gain @ (later - step @ mean), covariance + gain @ (spread - predicted) @ gain.T)
        )
    return smoothed[::-1]


def test_a_linear_case_equals_an_rts_smoother():
    step, prior = np.array([[0.9, 0.2, 0.0], [-0.2, 0.9, 0.1], [0.0, 0.0, 0.8]]), 4.0 * np.eye(3)
    seen, readings = np.array([[1.0, 0.0, 0.5]]), np.random.default_rng(3).normal(size=(30, 1))

    def filtered(matrix, ordered):
        """Our filter's moments before and after each reading. The process is stationary."""
        mixture = Mixture(np.zeros(1), np.zeros((1, 3)), prior[None])
        noise = prior - matrix @ prior @ matrix.T
        for reading in ordered:
            after = gaussian_update(mixture, reading - mixture.means @ seen.T, seen, 0.3)
            yield [(one.means[0], one.covariances[0]) for one in (mixture, after)]
            mixture = propagated(after, after.means @ matrix.T, matrix[None], noise)

    backward = list(filtered(step.T, readings[::-1]))[::-1]
    expected = rauch_tung_striebel(prior, step, prior - step @ prior @ step.T, seen, 0.3, readings)
    for (_, past), (future, _), right in zip(
        filtered(step, readings), backward, expected, strict=True
    ):
        mean, covariance = fused(past, future, (np.zeros(3), np.linalg.inv(prior)))
        assert mean == pytest.approx(right[0], abs=1e-10)
        assert covariance == pytest.approx(right[1], abs=1e-10)


def test_a_tunnel_is_closed_from_both_ends_and_the_start_is_mended():
    measurements, truth = simulated(**TUNNEL, antenna=(1.5, 0.4, 1.0))
    antenna = {"antenna.x": 1.5, "antenna.y": 0.4, "antenna.z": 1.0}
    causal, smoothed = both_tracks(measurements, antenna)
    assert [one.time for one in smoothed] == [one.time for one in causal]
    exit_ = max(at for at, one in enumerate(causal) if one.dead_reckoning)
    for at in (0, exit_):
        spreads = [np.trace(track[at].covariance[:2, :2]) for track in (causal, smoothed)]
        assert spreads[1] < 0.7 * spreads[0]
    assert abs(np.exp(1j * smoothed[0].yaw) - np.exp(1j * truth[0, 4])) < 0.1
    assert rmse(smoothed, truth) < rmse(causal, truth)
    assert judged(smoothed, truth).figures["inside"] >= 85.0


def test_an_rtk_fix_is_carried_backwards():
    measurements, truth = simulated(
        **{"duration": 25.0, "gnss_rate": 1.0, "building_height": 0.0, "systems": "GEC"},
        base_distance=2000.0,
    )
    plain = {
        one.time: one
        for one in simulated(duration=25.0, gnss_rate=1.0, building_height=0.0, systems="GEC")[0]
        if isinstance(one, Epoch) and one.time < truth[0, 0] + 8.0
    }
    mixed = [plain.get(one.time, one) if isinstance(one, Epoch) else one for one in measurements]
    causal, smoothed = (rmse(one, truth, before=truth[7, 0]) for one in both_tracks(mixed))
    assert smoothed < 0.3 * causal


def test_the_stretches_on_disk_do_not_show(monkeypatch):
    measurements = simulated(duration=12.0, gnss_rate=1.0)[0]
    whole = both_tracks(measurements)[1]
    monkeypatch.setattr(passes, "_STRETCH_MEASUREMENTS", 50)
    parts = both_tracks(measurements)[1]
    assert [one.time for one in parts] == [one.time for one in whole]
    assert [one.latitude for one in parts] == pytest.approx(
        [one.latitude for one in whole], abs=1e-7
    )


def test_two_recordings_joined_are_smoothed_each_for_itself():
    first, truth = simulated(duration=12.0, gnss_rate=1.0)
    second, other = simulated(duration=12.0, gnss_rate=1.0, latitude=43.61)
    for shift_s in (-500.0, 500.0):
        joined = first + [replace(one, time=one.time + shift_s) for one in second]
        smoothed = both_tracks(joined)[1]
        near = [one for one in smoothed if abs(one.time - truth[0, 0]) < 100.0]
        far = [replace(one, time=one.time - shift_s) for one in smoothed[len(near) :]]
        assert max(rmse(near, truth), rmse(far, other)) < 6.0


@needs_shared
@pytest.mark.parametrize(("drive", "ratio"), [("ginza", 0.5), ("tst_novatel", 0.2)])
@pytest.mark.slow
def test_real_drives(drive, ratio):
    causal, smoothed = smoothed_figures(drive)
    assert smoothed["rmse"] <= ratio * causal["rmse"]
    assert smoothed["inside"] >= 85.0


@pytest.mark.slow
def test_replay_and_sweep_write_it_beside_the_causal_track(cli, tmp_path):
    cli("simulate", "--duration", 6, "--out", tmp_path / "drive")
    cli("replay", tmp_path / "drive", "--no-report", "--out", tmp_path / "plain")
    exports = [f"--export={kind}" for kind in ("geojson", "gpx", "tum", "bag")]
    assert cli("replay", tmp_path / "drive", "--smooth", *exports, "--out", tmp_path)[0] == 0
    causal, smoothed = (tmp_path / f"{name}.csv" for name in ("trajectory", "smoothed"))
    assert causal.read_bytes() == (tmp_path / "plain" / "trajectory.csv").read_bytes()
    assert smoothed.read_text().partition("\n")[0] == causal.read_text().partition("\n")[0]
    line = json.loads((tmp_path / "smoothed.geojson").read_text())["features"][0]["geometry"]
    assert [one[1] for one in line["coordinates"]] == list(read_trajectory(smoothed)["latitude"])
    assert all((tmp_path / f"smoothed{end}").exists() for end in (".gpx", ".tum", "_bag"))
    cli("sweep", tmp_path / "drive", "--smooth", "--jobs", 1, "--out", tmp_path / "sweep")
    header, row = (tmp_path / "sweep" / "results.csv").read_text().splitlines()
    score = json.loads((tmp_path / "smoothed_score.json").read_text())
    swept = dict(zip(header.split(","), row.split(","), strict=True))
    assert float(swept["rmse"]) == pytest.approx(score["rmse"], abs=0.005)
