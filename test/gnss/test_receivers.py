"""Real receivers' logs against the positions that their sources give."""

import gzip
import shutil
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from drives import DRIVES, load, track
from helpers import GEONET, RECEIVERS, RTCM, UBX, distance, needs_shared

from gsf_localization import Epoch, load_settings, read_log
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.single_point import least_squares_fix

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore:.*(1 damaged frame|is tracked)")]
SURVEYED_M, SOLVED_M = 3.0, 5.0
# Folder, files, ECEF position, limit, the day, and the least number of fixes.
SETS = {
    "rinex2 0759": (
        "rinex2-geonet",
        "07590920.05?",
        (-3976219.5082, 3382372.5671, 3652512.9849),
        SURVEYED_M,
        "2005-04-02",
        120,
    ),
    "rinex2 3040": (
        "rinex2-geonet",
        "30400920.05?",
        (-3978242.4348, 3382841.1715, 3649902.7667),
        SURVEYED_M,
        "2005-04-02",
        120,
    ),
    "rinex4": (
        "rinex4-kms3",
        "KMS*",
        (3516213.4380, 781859.8595, 5246037.9660),
        SURVEYED_M,
        "2022-06-08",
        19,
    ),
    "rtcm": (
        "rtcm3-msm7-hiroshima",
        "*.rtcm",
        (-3551876.8287, 3887786.8598, 3586946.3873),
        SURVEYED_M,
        "2022-12-13",
        30,
    ),
    "novatel": (
        "novatel-oemv",
        "*.gps",
        (-3869293.83, 3436568.34, 3717368.76),
        SOLVED_M,
        "2009-12-18",
        20,
    ),
    "sbf": (
        "sbf-septentrio",
        "log*.sbf",
        (4021432.35, 332892.64, 4923035.91),
        SOLVED_M,
        "2025-04-01",
        3,
    ),
    "f9p": (
        "ubx-f9p-hiroshima",
        "*.ubx",
        (-3551881.35, 3887788.76, 3586949.51),
        SOLVED_M,
        "2023-09-19",
        5,
    ),
    "old ubx": (
        "ubx-legacy-raw",
        "*.ubx",
        (-3869304.96, 3436558.59, 3717358.39),
        SOLVED_M,
        "2008-05-26",
        200,
    ),
    "ubx": (
        "ubx-static-75s",
        "*.log",
        (3803662.54, -148806.14, 5100649.14),
        SOLVED_M,
        "2026-04-13",
        30,
    ),
}


def read_set(name):
    folder, pattern, *_ = SETS[name]
    *nav, log = sorted(
        (RECEIVERS / folder).glob(pattern), key=lambda one: one.suffix in (".05o", ".crx")
    )
    return list(read_log(log, nav=nav))


def ranges_of(epochs):
    return [(one.time, one.satellites, one.pseudoranges.tolist()) for one in epochs]


@pytest.mark.parametrize("name", SETS)
def test_each_set_is_located_and_dated(name):
    *_, position, limit, day, fixes = SETS[name]
    estimates = track(read_set(name))
    assert len(estimates) >= fixes
    assert np.median([distance(one, position) for one in estimates]) <= limit
    assert str(np.datetime64(int(estimates[-1].time), "s")).startswith(day)


@pytest.mark.slow
def test_a_walk_follows_the_receivers_own_rtk_track():
    log = RECEIVERS / "ubx-walk" / "gnss_1730.ubx"
    solutions = {}
    for _, frame in Framer().feed(log.read_bytes(), last=True):
        if frame[2:4] == b"\x01\x07":
            longitude, latitude, height = struct.unpack_from("<iii", frame, 30)
            quarter = round(struct.unpack_from("<I", frame, 6)[0] / 250) % (4 * 86_400)
            solutions[quarter] = degrees_to_ecef(latitude / 1e7, longitude / 1e7, height / 1e3)
    estimates = track(read_log(log))
    assert len(estimates) > 300
    errors = [
        distance(one, solutions[round(4 * (one.time + 18)) % (4 * 86_400)]) for one in estimates
    ]
    assert np.median(errors) < 10.0
    assert np.ptp(errors[40:]) < 3.0  # once all constellations are in, the offset stays


def test_gps_ephemerides_are_found_in_any_order_of_subframes():
    assert {name[0] for name in read_set("f9p")[-1].satellites} >= set("GRCJ")


def test_beidou_beyond_rtklibs_table_is_used():
    epoch = read_set("ubx")[-1]
    errors = epoch.pseudoranges - np.linalg.norm(epoch.positions - SETS["ubx"][2], axis=1)
    assert abs(errors[epoch.satellites.index("C47")] - np.median(errors)) < 8.0


def test_each_constellation_is_right_on_its_own():
    site, epoch = np.array(SETS["rtcm"][2]), read_set("rtcm")[-1]
    lines = epoch.positions - site
    ranges = np.linalg.norm(lines, axis=1)
    rates = epoch.range_rates - (epoch.velocities * lines).sum(axis=1) / ranges
    assert np.abs(rates - np.median(rates)).max() < 0.2
    for system in "GRECJ":
        errors = (epoch.pseudoranges - ranges)[[name[0] == system for name in epoch.satellites]]
        assert len(errors) >= 2
        assert np.std(errors) < 3.0, system


def test_systems_and_the_elevation_mask_are_obeyed():
    settings = load_settings(None, {"gnss.systems": "ge", "gnss.elevation_mask": 30})
    epoch = list(read_log(RTCM, settings=settings))[-1]
    local = TangentPlane(np.array(SETS["rtcm"][2])).to_local(epoch.positions)
    assert {name[0] for name in epoch.satellites} == {"G", "E"}
    assert (local[:, 2] / np.linalg.norm(local, axis=1)).min() > 0.499


def test_missing_ephemerides_are_named_with_the_cure(cli, tmp_path):
    for log in (RECEIVERS / "ubx-rawx-only" / "F9T-L2-5min.ubx.gz", GEONET):
        status, text = cli("replay", log, "--out", tmp_path)
        assert status == 2
        assert all(words in text for words in ("ephemerides are missing", "--nav"))
        assert ("enable UBX-RXM-SFRBX" in text) == (log != GEONET)
    _, text = cli("replay", GEONET, "--nav", DRIVES["berlin"].nav[0], "--out", tmp_path)
    assert "not of this time" in text


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_corrected_ranges_give_the_solution_of_rnx2rtkp(tmp_path):
    options = tmp_path / "options.conf"
    options.write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\n")
    command = [
        "rnx2rtkp",
        "-k",
        options,
        "-p",
        "0",
        "-m",
        "10",
        "-e",
        GEONET,
        GEONET.with_suffix(".05n"),
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    theirs = np.array([line.split()[2:5] for line in lines if line[:1].isdigit()], float)
    ours = np.array(
        [least_squares_fix(one.positions, one.pseudoranges) for one in read_set("rinex2 0759")]
    )
    assert np.median(np.linalg.norm(ours - theirs, axis=1)) < 0.7


def test_berlins_satellites_are_where_the_smartloc_file_has_them():
    ours = {round(one.time, 1): one for one in load("berlin")[0] if isinstance(one, Epoch)}
    gaps = []
    for theirs in [one for one in load("smartloc")[0] if isinstance(one, Epoch)][::100]:
        epoch = ours[round(theirs.time + 1465211424.7, 1)]
        for name, position in zip(theirs.satellites, theirs.positions, strict=True):
            if name[0] == "G" and name in epoch.satellites:
                row = epoch.satellites.index(name)
                offset, velocity = epoch.positions[row] - position, epoch.velocities[row]
                gaps.append(np.linalg.norm(offset))
                assert np.linalg.norm(np.cross(offset, velocity)) / np.linalg.norm(velocity) < 3.0
    assert len(gaps) > 80
    assert max(gaps) < 6.0


def test_packed_rinex_gives_the_same_ranges(tmp_path):
    hatanaka = pytest.importorskip("hatanaka", reason="hatanaka is not installed")
    plain, expected = GEONET.read_bytes(), ranges_of(read_set("rinex2 0759"))
    (tmp_path / "nav").write_bytes(gzip.compress(GEONET.with_suffix(".05n").read_bytes()))
    for data in (gzip.compress(plain), hatanaka.compress(plain), plain.replace(b"\n", b"\r\n")):
        (tmp_path / "log").write_bytes(data)
        assert ranges_of(read_log(tmp_path / "log", nav=[tmp_path / "nav"])) == expected


@pytest.mark.slow
def test_logs_of_different_years_can_be_read_in_threads():
    names = ["old ubx", "ubx", "rtcm", "novatel"]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(read_set, names))
    assert list(map(ranges_of, together)) == [ranges_of(read_set(name)) for name in names]


def test_nmea_between_the_frames_changes_nothing(tmp_path):
    frames = [frame for _, frame in Framer().feed(UBX.read_bytes(), last=True)]
    sentence = b"$GNGGA,142808.00,5327.0,N,00214.4,W,1,12,0.6,50.0,M,48.0,M,,*5C\r\n"
    (tmp_path / "mixed").write_bytes(sentence.join(frames))
    assert ranges_of(read_log(tmp_path / "mixed")) == ranges_of(read_set("ubx"))


def test_rtcm_without_a_date_says_so_and_takes_one(cli, tmp_path):
    frames = [frame for _, frame in Framer().feed(RTCM.read_bytes(), last=True)]

    def only(*messages):
        kept = [one for one in frames if int.from_bytes(one[3:5], "big") >> 4 in messages]
        (tmp_path / "log").write_bytes(b"".join(kept))
        return tmp_path / "log"

    assert "no date" in cli("replay", only(1077), "--out", tmp_path)[1]
    for date, year in (([], "2022"), (["--date", "2003-04-29"], "2003")):  # 1024 weeks apart
        assert cli("replay", only(1019, 1077, 1137), *date, "--out", tmp_path)[0] == 0
        time = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1, usecols=0)[0]
        assert str(np.datetime64(int(time), "s")).startswith(year)
