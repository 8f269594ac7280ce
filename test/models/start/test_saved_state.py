"""The pose and the calibration through a power cycle."""

import json
from dataclasses import replace

import pytest
from drives import judged
from helpers import angle_between, simulated

from gsf_localization import Epoch, Localizer
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.messages.types import POSE
from gsf_localization.models.start.saved_state import SavedState
from gsf_localization.ros.stored import StateFile
from gsf_localization.simulator.scenario import Leg

SCENE = {"heading": 1.0, "building_height": 0.0, "gnss_rate": 1.0, "parked": 8.0, "duration": 30.0}
VERSION_1 = {
    "format_version": 1,
    **{"antenna": [43.6045, 1.444, 150.0], "position_sigma": 1.5, "yaw": 1.0, "yaw_sigma": 0.01},
    "is_parked": True,
    "calibration": {"odometer_scale": 0.98, "odometry_delay": 0.01, "yaw_rate_bias": 0.002},
    "receiver": {"range_noise": 1.2, "doppler_noise": 0.9},
}
SAVED = SavedState(*(VERSION_1[name] for name in SavedState._fields))


def run(saved, measurements):
    localizer = Localizer()
    localizer.restore(saved)
    return [
        row for one in measurements for row in localizer.add(one)
    ] + localizer.finish(), localizer


def test_what_is_saved_is_the_parked_pose_and_the_calibration():
    measurements, truth = simulated(**SCENE | {"duration": 50.0, "legs": (Leg(30, 10), Leg(30, 0))})
    saved = run(None, measurements)[1].saved_state()
    assert saved.is_parked
    assert angle_between(saved.yaw, truth[-1, 4]) < 0.02
    assert saved.calibration["odometer_scale"] == pytest.approx(1 / 1.02, abs=0.004)


def test_the_heading_is_known_at_the_first_fix():
    first = run(SAVED, simulated(**SCENE)[0])[0][0]
    assert angle_between(first.yaw, 1.0) < 0.02
    assert first.covariance[3, 3] < 0.25**2
    assert first.odometer_scale == pytest.approx(0.98)


def test_it_follows_the_odometry_out_of_a_garage_and_says_nothing_until_then():
    measurements, truth = simulated(
        **SCENE | {"tunnel": (0.0, 20.0), "legs": (Leg(8, 3, 0.1), Leg(9, 0))}
    )
    first = run(SAVED, measurements)[0][0]
    assert first.time == truth[20, 0]
    assert angle_between(first.yaw, truth[20, 4]) < 0.05 < angle_between(1.0, truth[20, 4])


@pytest.mark.parametrize(("north_m", "yaw"), [(0.0, -2.0), (15.0, 2.5), (60.0, 1.0), (5e5, 1.0)])
def test_a_vehicle_that_was_moved_or_turned_finds_that_out(north_m, yaw):
    measurements, truth = simulated(**SCENE)
    wrong = SAVED._replace(antenna=(43.6045 + north_m / 111e3, 1.444, 150.0), yaw=yaw)
    estimates = run(wrong, measurements)[0]
    score = judged(estimates, truth)
    assert score.figures["beyond"] == 0.0
    assert score.errors[12:].max() < 3.0
    assert angle_between(estimates[12].yaw, truth[12, 4]) < 0.1


def test_the_file_has_a_version_and_a_later_one_is_left_alone(tmp_path):
    path, warnings = tmp_path / "state.json", []
    path.write_text(json.dumps(VERSION_1))
    file = StateFile(str(path), "gsf_node", warnings.append)
    file.save(file.saved)
    assert (file.saved, json.loads(path.read_text())) == (SAVED, VERSION_1)
    for text in ('{"format_version": 2}', "{", json.dumps(VERSION_1 | {"yaw": float("nan")})):
        path.write_text(text)
        StateFile(str(path), "gsf_node", warnings.append).save(SAVED)
        assert path.read_text() == text
        assert "it is left as it is" in warnings.pop()


def test_each_node_has_a_file_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    for name in ("a/gsf_node", "b/gsf_node", "a_gsf_node"):
        StateFile("auto", name, print).save(SAVED)
    assert len(list(tmp_path.rglob("state*.json"))) == 3


def test_simulated_time_never_touches_a_real_vehicles_state(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    other, said = SAVED._replace(yaw=2.0), []
    for setting in ("auto", str(tmp_path / "named.json")):
        StateFile(setting, "gsf_node", said.append).save(SAVED)
        StateFile(setting, "gsf_node", said.append, is_simulated=True).save(other)
        assert StateFile(setting, "gsf_node", said.append).saved == SAVED
    assert StateFile("auto", "gsf_node", said.append, is_simulated=True).saved == other
    StateFile(path := str(tmp_path / "new.json"), "gsf_node", print, is_simulated=True).save(other)
    assert StateFile(path, "gsf_node", said.append).saved is None
    assert ["only read" in said[0], "is not used" in said[1], len(said)] == [True, True, 2]


@pytest.mark.ros
@pytest.mark.slow
def test_a_node_whose_power_is_cut_knows_its_heading_again(ros):
    measurements, truth = simulated(
        **SCENE | {"parked": 0.0, "duration": 18.0, "legs": (Leg(8, 6), Leg(30, 0))}
    )
    poses, node = ros.listen("gsf/pose", POSE), ros.start_node()
    ros.feed(measurements[:-45], rate=12.0)
    path = ros.until(lambda: next(ros.folder.glob("*/state*.json"), None))
    ros.until(lambda: '"is_parked": true' in path.read_text())
    while_running = path.read_text()
    ros.stop_node(node)  # a killed one would go on counting as a subscriber for 20 s
    path.write_text(while_running)
    ros.start_node()
    poses.clear()
    ros.until(lambda: ros.node.count_publishers("gsf/pose") == 1)
    later = [replace(one, time=one.time + 100.0) for one in measurements[-45:]]
    assert any(isinstance(one, Epoch) for one in later)
    ros.feed(later, rate=2.0)
    pose = ros.until(lambda: poses)[0].pose
    assert angle_between(yaw_of(pose.pose.orientation), truth[-1, 4]) < 0.05
    assert pose.covariance[35] < 0.3**2


def test_what_is_learnt_of_an_imu_is_saved_and_gives_the_tilt_at_rest(tmp_path):
    scene = {"imu_rate": 50.0, "imu_mounting": (1.0, 2.0, 3.0), "hillside": 0.1}
    measurements, truth = simulated(**SCENE | scene | {"duration": 60.0})
    path = str(tmp_path / "state.json")
    StateFile(path, "gsf_node", print).save(run(SAVED, measurements)[1].saved_state())
    saved = StateFile(path, "gsf_node", print).saved
    parked = [one for one in measurements if one.time < truth[3, 0]]
    assert run(SAVED, parked)[0][-1].roll == 0.0
    last = run(saved, parked)[0][-1]
    assert (last.roll, last.pitch) == pytest.approx(truth[2, 6:], abs=0.025)
    assert run(saved, simulated(**SCENE)[0][:50])[1].saved_state().calibration.keys() == (
        saved.calibration.keys()
    )
