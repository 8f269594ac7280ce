"""SBAS against RTKLIB, and the flags that no log at hand happens to hold."""

import shutil
import subprocess

import numpy as np
import pytest
from drives import track
from helpers import RECEIVERS, needs_shared

from gsf_localization import load_settings, read_log
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.gnss.corrections.sbas.grid import _points, _within
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.records import SbasMessage
from gsf_localization.single_point import least_squares_fix

MSAS = RECEIVERS / "ubx-legacy-raw" / "ubx_20080526.ubx"
EGNOS = RECEIVERS / "ubx-egnos" / "egnos_113s.ubx"
needs_rtklib = pytest.mark.skipif(not shutil.which("convbin"), reason="RTKLIB is not installed")


def converted(log, folder):
    files = {kind: folder / f"log.{kind}" for kind in ("obs", "nav", "sbs")}
    options = ["-o", files["obs"], "-n", files["nav"], "-s", files["sbs"]]
    subprocess.run(["convbin", "-r", "ubx", *options, log], capture_output=True, check=True)
    return files


@needs_shared
@needs_rtklib
@pytest.mark.parametrize("log", [MSAS, EGNOS])
def test_the_messages_are_rtklibs(log, tmp_path):
    rows = [line.split() for line in converted(log, tmp_path)["sbs"].read_text().splitlines()]
    theirs = [(int(row[2]), int(row[-1], 16) >> 6 & 2**218 - 1) for row in rows]
    records = StreamDecoder().feed(log.read_bytes(), last=True)
    ours = [(one.prn, one.bits) for one in records if isinstance(one, SbasMessage)]
    assert len(theirs) > 150
    assert ours[-len(theirs) :] == theirs


@needs_shared
@needs_rtklib
def test_corrected_ranges_lie_where_rtklibs_do(tmp_path):
    files, options = converted(MSAS, tmp_path), tmp_path / "options.conf"
    options.write_text(
        "pos1-ionoopt=sbas\npos1-tropopt=saas\npos1-sateph=brdc+sbas\npos1-navsys=1\n"
    )
    command = ["rnx2rtkp", "-k", options, "-p", "0", "-m", "10", "-e", *files.values()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    theirs = np.median([np.array(line.split()[2:5], float) for line in lines[-30:]], axis=0)

    def median_fix(with_sbas):
        epochs = list(read_log(MSAS, settings=load_settings(None, {"gnss.sbas": with_sbas})))[-30:]
        rows = [np.flatnonzero(np.isfinite(one.corrections.ages)) for one in corrected[-30:]]
        some = (one.of_rows(kept) for one, kept in zip(epochs, rows, strict=True))
        return np.median(
            [least_squares_fix(one.positions, one.pseudoranges) for one in some], axis=0
        )

    corrected = [one for one in read_log(MSAS) if one.corrections]
    assert abs(len(corrected) - sum(line[:1].isdigit() for line in lines)) <= 2
    assert (
        np.linalg.norm(median_fix(True) - theirs)
        < 0.8
        < 2.0
        < np.linalg.norm(median_fix(False) - theirs)
    )


@pytest.mark.slow
@needs_shared
def test_the_solution_is_called_sbas_once_all_corrections_have_come():
    estimates = track(read_log(MSAS))
    assert (estimates[100].solution, estimates[-1].solution) == ("single", "sbas")
    assert 0.0 <= estimates[-1].correction_age < 7.0
    error = degrees_to_ecef(*estimates[-1].antenna) - (-3869304.96, 3436558.59, 3717358.39)
    assert np.linalg.norm(error) < 8.0


def last_epoch_after(change):
    receiver, records = (
        Receiver(load_settings().gnss, print),
        StreamDecoder().feed(MSAS.read_bytes()),
    )
    changed = (
        one._replace(bits=change(one.bits)) if isinstance(one, SbasMessage) else one
        for one in records
    )
    return list(receiver.correct(changed))[-1], receiver


@needs_shared
def test_a_satellite_that_is_not_to_be_used_is_left_out_and_counted():
    plain, _ = last_epoch_after(lambda bits: bits)
    flagged, receiver = last_epoch_after(lambda bits: bits | 15 << 32 if bits >> 212 == 2 else bits)
    assert set(plain.satellites) - set(flagged.satellites) == {"G05"}
    assert receiver.left_out()["ranges that SBAS says not to use"] > 100


@needs_shared
def test_a_provider_under_test_is_not_used():
    assert last_epoch_after(lambda bits: 0 if bits >> 212 == 63 else bits)[0].corrections is None


def test_the_grid_has_the_standards_points_and_is_exact_for_a_plane():
    assert [len(_points(band)) for band in range(11)] == [201] * 8 + [200, 192, 192]
    for missing in (None, (0, 0), (1, 0), (0, 1)):

        def plane(north, east, missing=missing):
            return np.nan if (north, east) == missing else 1.0 + 2.0 * north + 3.0 * east

        y, x = {None: (0.3, 0.6), (0, 0): (0.7, 0.6), (1, 0): (0.3, 0.6), (0, 1): (0.6, 0.3)}[
            missing
        ]
        assert _within(plane, y, x) == pytest.approx(plane(y, x))
        assert missing is None or np.isnan(_within(plane, 1.0 - y, 1.0 - x))
