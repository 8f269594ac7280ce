"""Bands, phase and a base station, on real and on simulated drives."""

import shutil
import subprocess
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import precise
import pytest
from drives import SHARED, judged, track
from encoders import msm, rawx, station_message
from helpers import GEONET, distance, ecef_of, needs_shared, rmse, simulated
from limits import cases, hold

from gsf_localization import Epoch, Localizer, Odometry, read_log
from gsf_localization.filter import integers
from gsf_localization.gnss.formats.rinex_obs import read_with_stations
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.messages.types import BASE_TOPIC, BYTES, FIX, Message
from gsf_localization.models import rtk

FUJISAWA = SHARED / "drives" / "fujisawa"
NAV = FUJISAWA / "mixed.nav"
OPEN_SKY = {"building_height": 0.0, "gnss_rate": 1.0, "systems": "GEC"}


@needs_shared
@pytest.mark.parametrize("name", [name for name in cases("precise") if name in precise.CASES])
@pytest.mark.slow
def test_real_drives(name):
    hold(f"precise: {name}", precise.run(precise.CASES[name])[1].figures)


@needs_shared
@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_two_stations_give_rtklibs_baseline():
    base, nav = GEONET.with_name("30400920.05o"), GEONET.with_suffix(".05n")
    place = next(read_with_stations(base, print)).position
    command = ["rnx2rtkp", "-p", "3", "-e", "-r", *map(str, place), GEONET, base, nav]
    last = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split("\n")[
        -2
    ]
    estimates = track(read_log(GEONET, nav=[nav], base=[base]))
    errors = [ecef_of(one) - np.array(last.split()[2:5], float) for one in estimates[10:]]
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.02 > np.linalg.norm(errors[-1])


@needs_shared
@pytest.mark.parametrize("kind", precise.DAMAGES)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_no_damage_gives_a_wrong_fix(kind, seed):
    result = precise.damaged_run("kowloon_tong", kind, seed)
    assert (result["wrong"], result["beyond"]) == (0, 0)
    assert result["rmse"] < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_simulated_canyon_leaves_the_fix_honest_and_it_comes_back(seed):
    result = precise.canyon_run(seed)
    assert result["beyond"] == 0
    assert result["refix"] <= 5.0


def test_a_fast_rover_stays_fixed_between_the_bases_epochs():
    measurements, truth = simulated(duration=12.0, base_distance=2e3, **OPEN_SKY | {"gnss_rate": 5})
    estimates = track(measurements)[5:]
    assert {one.solution for one in estimates} == {"fixed"}
    assert rmse(estimates, truth) < 0.02


@pytest.mark.slow
def test_most_epochs_of_a_fast_rover_need_only_their_phases_and_lose_nothing(monkeypatch):
    scenario = OPEN_SKY | {"gnss_rate": 10.0, "slips": 0.01, "parked": 0.0}
    measurements, truth = simulated(duration=15.0, base_distance=2e3, **scenario)
    light = track(measurements)[30:]
    monkeypatch.setattr(rtk, "FULL_INTERVAL_S", 0.0)
    assert len({id(one.signals) for one in light}) < 0.5 * len(light)
    assert all(one.solution == "fixed" and one.epoch_time == one.time for one in light)
    assert rmse(light, truth) < 1.05 * rmse(track(measurements)[30:], truth) + 0.001


FAST = OPEN_SKY | {"gnss_rate": 10.0, "base_distance": 2e3, "odometry_rate": 25.0}


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"speed": 0.0}, {"yaw_rate": 0.3}])
@pytest.mark.parametrize("onset_s", [9.1, 13.6])
def test_the_mixands_that_rest_find_a_fault_at_most_a_second_later(fault, onset_s, monkeypatch):
    measurements, truth = simulated(duration=18.0, **FAST)
    faulty = [
        replace(one, **fault)
        if isinstance(one, Odometry) and one.time > truth[0, 0] + onset_s
        else one
        for one in measurements
    ]
    light = next(one.time for one in track(faulty) if one.faults)
    monkeypatch.setattr(rtk, "FULL_INTERVAL_S", 0.0)
    assert light <= next(one.time for one in track(faulty) if one.faults) + 1.0


@pytest.mark.slow
def test_late_epochs_of_a_fast_rover_give_the_result_of_the_right_order():
    measurements = simulated(duration=8.0, parked=0.0, **FAST)[0]
    late = sorted(measurements, key=lambda one: one.time + 0.15 * isinstance(one, Epoch))
    localizer, rows = Localizer(), []
    for one in late:
        rows += localizer.add(one)
        localizer.estimate()
    rows, expected = rows + localizer.finish(), track(measurements)
    assert len({id(one.signals) for one in expected}) < 0.5 * len(expected)
    assert [ecef_of(one).tolist() for one in rows] == [ecef_of(one).tolist() for one in expected]


def test_odometry_carries_the_fix_through_an_underpass():
    measurements, truth = simulated(duration=60.0, base_distance=2e3, tunnel=(40, 46), **OPEN_SKY)
    estimates = track(measurements)
    by_second = {round(one.time - truth[0, 0]): one for one in estimates}
    solutions = [by_second[second].solution for second in (39, 44, 46)]
    assert solutions == ["fixed", "dead_reckoning", "fixed"]
    assert rmse(estimates, truth, truth[40, 0], truth[45, 0]) < 0.2
    assert by_second[39].fixed_ambiguities > 20
    assert by_second[39].correction_age == 0.0


@pytest.mark.slow
def test_the_solution_slides_down_as_corrections_grow_old_and_up_again():
    measurements, truth = simulated(
        duration=380.0, base_distance=2e3, base_outage=(20, 370), tunnel=(0, 0), **OPEN_SKY
    )
    estimates = track(measurements)
    stages = [estimates[second] for second in (15, 100, 360, 375)]
    assert [one.solution for one in stages] == ["fixed", "differential", "single", "fixed"]
    levels = [one.protection_level for one in stages]
    assert levels[3] < 0.5 > levels[0] < min(levels[1:3]) / 3.0
    figures = judged(estimates, truth).figures
    assert figures["inside"] >= 85.0
    assert figures["beyond"] == 0.0


def test_a_fix_at_rest_does_not_pretend_to_know_the_heading():
    estimates = track(simulated(duration=10.0, parked=20.0, base_distance=2e3, **OPEN_SKY)[0])
    assert estimates[-1].solution == "fixed"
    assert estimates[-1].covariance[3, 3] > 1.0


@pytest.mark.slow
def test_the_second_band_finds_the_ionosphere():
    errors = []
    for seed in range(4):
        measurements, truth = simulated(seed=seed, duration=60.0, carriers=True, **OPEN_SKY)
        errors.append(
            [rmse(track(measurements, {"ranges.bands": on}), truth) for on in (True, False)]
        )
    with_bands, without = np.mean(errors, axis=0)
    assert with_bands < 0.8 * without


def test_late_epochs_with_phase_give_the_track_of_the_right_order():
    measurements, _ = simulated(duration=15.0, base_distance=2e3, **OPEN_SKY)
    late, localizer, rows = (
        sorted(measurements, key=lambda one: one.time + 0.3 * isinstance(one, Epoch)),
        Localizer(),
        [],
    )
    for one in late:
        rows += localizer.add(one)
        if not isinstance(one, Odometry):
            localizer.estimate(one.time + 0.4)
    assert [one.antenna for one in rows + localizer.finish()] == [
        one.antenna for one in track(measurements)
    ]


def test_an_epoch_that_a_program_has_cut_keeps_the_right_phases():
    epoch = next(
        one
        for one in simulated(duration=15.0, base_distance=2e3, **OPEN_SKY)[0]
        if isinstance(one, Epoch)
    )
    names = ("positions", "pseudoranges", "cn0", "velocities", "range_rates")
    cut = replace(
        epoch,
        satellites=epoch.satellites[:1:-1],
        **{name: getattr(epoch, name)[:1:-1] for name in names},
    )
    assert (cut.carriers.phases == epoch.carriers.phases[:1:-1]).all()


@cache
def fujisawa():
    """The station, and 30 epochs of it and of the rover."""
    station, *base = list(read_with_stations(FUJISAWA / "base.obs", print))[:31]
    return station, base, list(read_with_stations(FUJISAWA / "rover.obs", print))[1:31]


def base_bytes(shift_m=0.0, number=7):
    station, base, _ = fujisawa()
    position = np.array(station.position) + shift_m
    return [station_message(number, position) + msm(one, number) for one in base]


def tracked(folder, base, mixed_in=False):
    """The estimates, their errors and the warnings. `base` has the bytes before each epoch."""
    rover = list(map(rawx, fujisawa()[2]))
    (folder / "base").write_bytes(b"".join(base))
    (folder / "log").write_bytes(
        b"".join(a * mixed_in + b for a, b in zip(base, rover, strict=True))
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimates = track(
            read_log(folder / "log", nav=[NAV], base=[folder / "base"] * (not mixed_in))
        )
    reference = np.loadtxt(FUJISAWA / "truth.csv", delimiter=",", skiprows=1)
    return (
        estimates,
        judged(estimates, reference).errors,
        " ".join(str(one.message) for one in caught),
    )


@needs_shared
@pytest.mark.parametrize("mixed_in", [False, True])
def test_rtcm_serves_from_a_file_or_from_within_the_log(tmp_path, mixed_in):
    estimates, errors, said = tracked(tmp_path, base_bytes(), mixed_in)
    assert {one.solution for one in estimates[2:]} == {"fixed"}
    assert errors[2:].max() < 0.03
    assert not said


@needs_shared
@pytest.mark.parametrize("kind", ["late", "sparse", "handover"])
def test_corrections_may_be_late_sparse_or_from_another_station(tmp_path, kind):
    base = {
        "late": [b""] * 4 + base_bytes()[:-4],
        "sparse": [one * (at % 10 == 0) for at, one in enumerate(base_bytes())],
        "handover": base_bytes()[:12] + [b""] * 3 + base_bytes(number=8)[15:],
    }[kind]
    estimates, errors, _ = tracked(tmp_path, base, mixed_in=True)
    assert estimates[-1].solution == "fixed"
    assert estimates[-1].correction_age == pytest.approx(
        {"late": 4, "sparse": 9, "handover": 0}[kind]
    )
    assert errors[12:].max() < 0.06


@needs_shared
@pytest.mark.parametrize("shift_m", [12.0, 1000.0])
def test_a_base_that_is_not_where_it_says_is_named_and_left_out(tmp_path, shift_m):
    estimates, errors, said = tracked(tmp_path, base_bytes(shift_m))
    assert "from the position that it states" in said
    assert {one.solution for one in estimates} == {"single"}
    assert errors[-1] < 2.0


@needs_shared
def test_a_base_that_cannot_be_used_says_why(cli, tmp_path):
    text = (FUJISAWA / "base.obs").read_text()
    (tmp_path / "nowhere.obs").write_text(text.replace("APPROX POSITION XYZ", "COMMENT"))
    (tmp_path / "rover").write_bytes(b"".join(map(rawx, fujisawa()[2][:4])))
    tokyo = SHARED / "drives" / "tokyo"
    for arguments, cause in (
        (
            (tmp_path / "rover", "--nav", NAV, "--base", tmp_path / "nowhere.obs"),
            "position is not known",
        ),
        ((tmp_path / "rover", "--nav", NAV, "--base", tokyo / "base.obs"), "not of this time"),
        (
            (tmp_path / "rover", "--nav", NAV, "--base", tokyo / "truth.csv"),
            "RINEX observations or RTCM",
        ),
    ):
        assert cause in cli("replay", *arguments, "--no-report", "--out", tmp_path)[1]


def test_a_bag_and_the_trajectory_carry_the_solution(cli, tmp_path):
    cli("simulate", "--rtk", "--duration", 4, "--out", tmp_path)
    assert cli("replay", tmp_path / "bag", "--no-report", "--out", tmp_path)[0] == 0
    lines = (tmp_path / "trajectory.csv").read_text().splitlines()
    assert lines[0].endswith(",yaw_rate_bias,solution,correction_age,fixed_ambiguities,roll,pitch")
    assert lines[-1].split(",")[-5:-3] == ["fixed", "0.0"]
    assert read_trajectory(tmp_path / "trajectory.csv")["fixed_ambiguities"][-1] > 10


@needs_shared
@pytest.mark.ros
@pytest.mark.parametrize(("kind", "field"), [(BYTES, "data"), ("rtcm_msgs/msg/Message", "message")])
@pytest.mark.slow
def test_over_dds_rover_base_and_odometry_give_the_track_of_replay(ros, tmp_path, kind, field):
    from ros_world import needs_package

    needs_package(kind.split("/")[0])
    fixes, (_, _, rover) = ros.listen("gsf/epoch_fix", FIX), fujisawa()
    ros.start_node({"gnss.input": "raw", "gnss.nav_file": NAV, "gnss.time_sync": "host"})
    (tmp_path / "rover").write_bytes(
        b"".join(a + rawx(b) for a, b in zip(base_bytes(), rover[:12], strict=False))
    )
    wheels = [Odometry(round(rover[0].time) - 18.0 + 0.25 * at, 0.0, 0.0) for at in range(1, 50)]
    epochs = list(read_log(tmp_path / "rover", nav=[NAV]))
    data = {
        one.time: pair for one, *pair in zip(epochs, base_bytes(), map(rawx, rover), strict=False)
    }

    def messages(one):
        if isinstance(one, Odometry):
            return [ros.sensors.message(one)]
        base, own = data[one.time]
        return [Message(BASE_TOPIC, kind, {field: base}), Message("gnss/raw", BYTES, {"data": own})]

    measurements = sorted(wheels + epochs, key=lambda one: one.time)
    ros.feed(measurements, 4.0, messages)
    expected = track(measurements)[9]
    ros.until(lambda: len(fixes) >= 10)
    assert distance(fixes[9], ecef_of(expected)) < 0.005
    assert (expected.solution, fixes[9].status.status) == ("fixed", 2)
    ros.expect("solution=fixed", "fixed ambiguities=", "age of corrections (s)=")


def test_held_integers_are_checked_without_a_search_and_a_hidden_slip_is_still_found(monkeypatch):
    scene = OPEN_SKY | {"slips": 0.0}
    measurements, truth = simulated(duration=20.0, base_distance=2e3, **scene)
    searched, search = [], integers.search

    def counting(*arguments):
        found = search(*arguments)
        searched.append(len(found.masses) > 1)
        return found

    def slipped(one):
        if not (isinstance(one, Epoch) and one.time > truth[14, 0]):
            return one
        phases = one.carriers.phases.copy()
        row = one.satellites.index(strongest)
        phases[row, 0] += 1.5 * one.carriers.wavelengths[row, 0]
        return replace(one, carriers=replace(one.carriers, phases=phases))

    first = next(one for one in measurements if isinstance(one, Epoch))
    strongest = first.satellites[first.cn0.argmax()]
    monkeypatch.setattr(integers, "search", counting)
    estimates = track(map(slipped, measurements))
    assert not any(searched[6:14]), searched
    assert {one.solution for one in estimates[3:]} == {"fixed"}
    assert rmse(estimates, truth, truth[14, 0]) < 0.02
