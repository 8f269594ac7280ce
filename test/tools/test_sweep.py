"""`sweep`, on all cores and on a Dask cluster."""

import csv
import shutil

import pytest

from gsf_localization import load_settings


def table(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_grid_gives_a_table_plots_and_the_best_settings_despite_a_failed_drive(
    cli, short_drive, tmp_path
):
    broken = shutil.copytree(short_drive, tmp_path / "=broken$")
    (broken / "odometry.csv").write_text("time,speed\n1,fast\n")
    grid = ("--grid", "model=paper,urban", "--set", "filter.mixands=10")
    status, text = cli(
        "sweep", short_drive, broken, tmp_path / "absent", *grid, "--out", tmp_path / "out"
    )
    rows = table(tmp_path / "out")
    assert status == 1
    assert 'line 2: speed "fast" is not a number' in text
    assert [bool(row["rmse"]) for row in rows] == [True, True, False, False, False, False]
    assert rows[2]["drive"] == "'=broken$"
    best = min(rows[:2], key=lambda row: float(row["rmse"]))["settings"].split("=")[1]
    assert load_settings(tmp_path / "out" / "best.yaml") == load_settings(
        None, {"model": best, "filter.mixands": 10}
    )
    assert (tmp_path / "out" / "errors.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(cli, short_drive, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the extra `dask` is not installed")
    drives = tmp_path / "drives.yaml"
    drives.write_text(f"bag:\n  input: {short_drive}/bag\n  truth: {short_drive}/truth.csv\n")
    command = "sweep", drives, "--grid", "ranges.sigma=0.5,2"
    assert cli(*command, "--out", tmp_path / "local")[0] == 0
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (
            cli(*command, "--scheduler", cluster.scheduler_address, "--out", tmp_path / "dask")[0]
            == 0
        )
    assert table(tmp_path / "dask") == table(tmp_path / "local")


@pytest.mark.slow
def test_the_papers_four_figures(cli, short_drive, tmp_path):
    assert cli("sweep", short_drive, "--paper-figures", "--out", tmp_path)[0] == 0
    assert len(list(tmp_path.glob("figure?_*.png"))) == 4
    assert len({row["rmse"] for row in table(tmp_path)}) == 10


def test_a_bad_grid_is_refused_before_any_work(cli, short_drive, tmp_path):
    status, text = cli("sweep", short_drive, "--grid", "ranges.sigma=1,-1", "--out", tmp_path)
    assert (status, "ranges.sigma: -1 is not within" in text) == (2, True)
    assert not list(tmp_path.iterdir())
