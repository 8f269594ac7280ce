"""The receiver's own fixes: alone, beside ranges, and in each format."""

import functools
import operator
from collections import Counter
from dataclasses import replace

import faults
import numpy as np
import precise
import pytest
from drives import judged, track
from helpers import RECEIVERS, angle_between, distance, ecef_of, needs_shared, simulated
from limits import hold

from gsf_localization import Epoch, Fix, InputError, Odometry, load_settings, read_log
from gsf_localization.gnss.timescale import GPS_START, WEEK_S
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.measurements import in_time_order
from gsf_localization.messages.navsat import (
    APPROXIMATED,
    DIAGONAL,
    KNOWN,
    UNKNOWN,
    NavSatReader,
)
from gsf_localization.messages.types import FIX

PER_M = 1.0 / 111_100.0


def with_fixes(sigma, north_m=lambda _: 0.0, ranges=False, **scenario):
    measurements, truth = simulated(duration=80.0, gnss_rate=1.0, tunnel=(0, 0), **scenario)
    fixes = [
        Fix(time, north + PER_M * north_m(at), *rest[:2], sigma)
        for at, (time, north, *rest) in enumerate(truth)
    ]
    kept = [one for one in measurements if ranges or isinstance(one, Odometry)]
    return sorted(kept + fixes, key=in_time_order), truth


@needs_shared
@pytest.mark.slow
def test_rtk_fixes_calibrate_the_ranges_for_their_gaps():
    score, gaps = precise.tokyo_with_gaps()
    figures = {"in_gaps": np.mean(score.errors[gaps] ** 2) ** 0.5}
    hold(
        "precise: tokyo's RTK fixes with gaps", figures | {"median": np.median(score.errors[~gaps])}
    )


@pytest.mark.slow
@needs_shared
def test_a_real_robots_bag_of_fixes_and_odometry_gives_a_track(cli, tmp_path):
    bag = RECEIVERS / "bag1-husky-odom-fix" / "test1.bag"
    assert cli("replay", bag, "--no-report", "--out", tmp_path)[0] == 0
    rows, last = read_trajectory(tmp_path / "trajectory.csv"), list(read_log(bag, fixes=bag))
    last = next(one for one in reversed(last) if isinstance(one, Fix))
    assert rows["latitude"][-1] == pytest.approx(last.latitude, abs=8.0 * PER_M)
    assert np.median(rows["cov_yaw"]) < 0.3**2


def test_fixes_and_odometry_find_the_heading_without_a_compass():
    measurements, truth = with_fixes(0.0)
    last = track(measurements)[-1]
    assert angle_between(last.yaw, truth[-1, 4]) < 0.03
    assert last.solution == "single"


def test_rtk_fixes_alone_give_centimetres():
    measurements, truth = with_fixes(0.02)
    estimates = track(measurements)
    assert judged(estimates, truth).figures["p95"] < 0.05
    assert estimates[-1].solution == "fixed"
    assert estimates[-1].covariance[0, 0] < 0.3**2


def test_a_wild_fix_does_not_move_the_vehicle_and_a_lasting_move_does():
    measurements, truth = with_fixes(1.0, lambda at: 300.0 * (at == 30 or at >= 45))
    errors = judged(estimates := track(measurements), truth).errors
    assert errors[:50].max() < 4.0
    assert estimates[50].protection_level > 290.0
    assert errors[-1] == pytest.approx(300.0, abs=5.0)


def test_a_covariance_that_lies_is_found_out():
    noise = np.random.default_rng(0).normal(0.0, 3.0, 100)
    measurements, truth = with_fixes(0.02, noise.__getitem__)
    figures = judged(track(measurements), truth, (truth[20, 0], np.inf)).figures
    assert figures["inside"] > 90.0
    assert figures["beyond"] == 0.0


@pytest.mark.parametrize("false_m", [2.0, 8.0])
def test_a_false_rtk_fix_stays_within_the_protection_level(false_m):
    measurements, truth = with_fixes(
        0.02, lambda at: false_m * (40 <= at < 55), True, building_height=0.0
    )
    score = judged(track(measurements), truth)
    assert score.figures["beyond"] == 0.0
    assert score.errors[40:55].max() < 2.1
    assert score.errors[-10:].max() < 0.1


def test_an_ordinary_fix_is_not_counted_beside_its_ranges():
    measurements, _ = with_fixes(1.0, lambda _: 5.0, ranges=True)
    first = next(at for at, one in enumerate(measurements) if isinstance(one, Epoch))
    plain = [one for one in measurements if not isinstance(one, Fix)]
    both, alone = track(plain[:1] + measurements[first:])[-1], track(plain)[-1]
    assert distance(both, ecef_of(alone)) < 0.7
    assert both.covariance[0, 0] == pytest.approx(alone.covariance[0, 0], rel=0.1)


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


FIXES = [Fix(1_700_006_398.0 + at, -33.5, -70.25, 530.0, 0.03) for at in range(4)]
"""They cross midnight."""
CLOCKS = ("235958", "235959", "000000", "000001")
DAYS = (14, 14, 15, 15)
GGA = "GNGGA,{}.00,3330.0000,S,07015.0000,W,4,12,0.6,500.0,M,30.0,M,1.0,0000"
RMC = "GNRMC,{}.00,A,3330.0000,S,07015.0000,W,0.0,,{}1123,,,R"
TITLES = "%  {}  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)\n"
TEXTS = {
    "nmea": "".join(
        sentence(GGA.format(t)) + sentence(RMC.format(t, d))
        for t, d in zip(CLOCKS, DAYS, strict=True)
    ),
    "csv": "time,latitude,longitude,altitude,sigma\n"
    + "".join(f"{one.time},-33.5,-70.25,530,0.03\n" for one in FIXES),
    "solution in UTC": TITLES.format("UTC")
    + "".join(
        f"2023/11/{d} {t[:2]}:{t[2:4]}:{t[4:]}.000 -33.5 -70.25 530.0 1 9 0.03 0.02 0.1\n"
        for t, d in zip(CLOCKS, DAYS, strict=True)
    ),
    "solution in GPS weeks and ECEF": TITLES.format("GPST")
    + "".join(
        "{:.0f} {:.3f} {:.5f} {:.5f} {:.5f} 1 9 0.03 0.02 0.1\n".format(
            *divmod(one.time + 18 - GPS_START, WEEK_S), *ecef_of(one)
        )
        for one in FIXES
    ),
}


def same(found):
    def numbers(fixes):
        return [(one.time, one.latitude, one.longitude, one.altitude, one.sigma) for one in fixes]

    return np.allclose(numbers(found), numbers(FIXES), 0, 1e-5)


@pytest.mark.parametrize("name", TEXTS)
def test_each_format_gives_the_same_fixes(tmp_path, name):
    (tmp_path / "file").write_text(TEXTS[name])
    assert same(read_log(tmp_path / "file"))


def test_nmea_without_a_date_asks_for_one(cli, tmp_path):
    (tmp_path / "file").write_text("".join(sentence(GGA.format(one)) for one in CLOCKS))
    status, text = cli("replay", tmp_path / "file", "--out", tmp_path)
    assert (status, "--date" in text) == (2, True)
    assert same(
        read_log(tmp_path / "file", settings=load_settings(None, {"gnss.date": "2023-11-14"}))
    )


@pytest.mark.parametrize(
    ("status", "kind", "sigmas", "is_rtk"),
    [
        (2, DIAGONAL, (0.014, 0.014), True),  # ublox, NovAtel, Septentrio
        (2, APPROXIMATED, (0.014, 0.014), True),  # nmea_navsat_driver
        (2, APPROXIMATED, (2.8, 2.8), False),  # its float
        (1, APPROXIMATED, (0.07, 0.08), False),  # its DGPS, for which it makes up a figure
        (1, KNOWN, (0.014, 0.014), True),  # ublox_dgnss
        (0, DIAGONAL, (0.014, 0.015), True),  # mavros
        (0, DIAGONAL, (0.01, 0.01), False),  # a constant
        (2, UNKNOWN, (0.01, 0.01), False),
    ],
)
def test_status_and_covariance_are_read_as_each_driver_means_them(status, kind, sigmas, is_rtk):
    reader = NavSatReader(load_settings().fixes, Counter())
    last = [reader.sigma_of(status, kind, one**2) for one in sigmas][-1]
    assert replace(FIXES[0], sigma=last).is_rtk == is_rtk


def test_only_the_status_minus_one_is_no_fix(tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        for fix, status in zip(FIXES, (2, -2, -1, 2), strict=True):
            message = Sensors().message(fix)
            writer.write(
                fix.time, message._replace(fields=message.fields | {"status": {"status": status}})
            )
    settings = load_settings(None, {"fixes.time_offset": -0.25})
    with pytest.warns(UserWarning):
        found = list(read_log(tmp_path / "bag", fixes=tmp_path / "bag", settings=settings))
    assert [one.time for one in found] == [FIXES[at].time - 0.25 for at in (0, 1, 3)]


def test_the_streams_own_fix_seeds_the_start_and_stands_as_a_rival():
    """The ranges of the first seconds are from 80 m away, and the receiver knows better."""
    measurements, truth = simulated(duration=12.0, gnss_rate=1.0, building_height=0.0)
    places = {row[0]: Fix(*row[:4], 2.0) for row in truth}
    broken = faults.displaced(80.0)(measurements, truth[0, 0], truth[3, 0])
    both = [
        replace(one, own_fix=places[one.time]) if isinstance(one, Epoch) else one for one in broken
    ]
    assert "first fix, from the receiver" in track(both)[0].events
    assert (
        judged(track(both), truth).errors[4:].max() < 5.0 < judged(track(broken), truth).errors[4]
    )


@pytest.mark.slow
@needs_shared
def test_a_logs_own_fixes_ride_with_its_epochs_and_count_only_when_asked_for():
    log = RECEIVERS / "ubx-walk" / "gnss_1730.ubx"
    asked = load_settings(None, {"fixes.in_stream": True})
    counts = [
        sum(isinstance(one, Fix) for one in read_log(log, **more))
        for more in ({}, {"settings": asked}, {"fixes": log})
    ]
    assert 0 == counts[0] < counts[1] <= counts[2]
    assert list(read_log(log))[-1].own_fix


def test_what_is_no_fix_is_refused(tmp_path, short_drive):
    with pytest.raises(InputError, match="no latitude"):
        replace(FIXES[0], latitude=91.0)
    with pytest.raises(InputError, match="latitude"):
        list(read_log(short_drive / "ranges.csv", fixes=short_drive / "odometry.csv"))


@pytest.mark.ros
@pytest.mark.slow
def test_the_node_needs_nothing_but_fixes_and_odometry(ros):
    fixes, measurements = ros.listen("gsf/epoch_fix", FIX), with_fixes(1.0)[0][:300]
    ros.start_node()
    ros.feed(measurements)
    ros.until(lambda: len(fixes) >= 12)
    assert distance(fixes[11], ecef_of(track(measurements)[11])) < 1e-3
    ros.expect("gnss/fix received")
    assert "gnss/ranges" not in ros.report()
