"""Odometries, poses, compasses and a spare IMU through files, TF, the commands and the node."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import angle_between, distance
from transforms3d.euler import euler2quat

from gsf_localization import Compass, FramePose, Imu, Motion, load_settings, read_log
from gsf_localization.configuration import read_parameters
from gsf_localization.geodesy import TangentPlane, ecef_to_degrees
from gsf_localization.inputs.channels import channels_of
from gsf_localization.inputs.reader import Inputs
from gsf_localization.logs.typestore import build, standard_store
from gsf_localization.messages import types
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import START_HEIGHT_M, Scenario, Truth, on_a_lawn
from gsf_localization.tools.scenarios import LIDAR, SLAM, replay_options
from gsf_localization.tools.simulate import write_drive

ROBOT = replace(
    on_a_lawn(Scenario(2, 40.0, ranges=False, fixes=((0.0, "fixed"),)), "differential"),
    **{"slam": SLAM, "gnss_rate": 2.0, "cruise_speed": 1.0, "heading": 0.5},
)
EVERY = replace(ROBOT, lidar=LIDAR, compass="east", second_imu=True, imu_rate=25.0, tunnel=(30, 38))
TYPES = {"lidar": "odometry", "slam": "pose", "compass": "compass", "spare": "imu"}


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("further")
    write_drive(EVERY, folder, bag=True)
    return folder


def options_of(drive):
    return [word for one in replay_options(EVERY, drive) for word in one.split(" ", 1)]


def quaternion(*angles):
    return dict(zip("wxyz", euler2quat(*angles), strict=True))


def received(kind, message_type, fields, mounting=None, topic="extra"):
    """Of a sensor in the frame `sensor`, which TF may mount by these angles."""
    settings = load_settings(None, {"sources.extra.type": kind, "sources.extra.topic": topic})
    inputs, store = Inputs(settings, None), standard_store()
    if mounting:
        mount = {"header": types.header(0.0, "base_link"), "child_frame_id": "sensor"}
        mount["transform"] = {"translation": {"x": 0.4}, "rotation": quaternion(*mounting)}
        inputs.receive_static_tf(build(store, types.TF, {"transforms": [mount]}))
    message = build(store, message_type, {"header": types.header(9.0, "sensor"), **fields})
    channels = [one for one in channels_of(settings) if one.topic == topic]
    return [
        one for each in channels for one in inputs.receive(each, message_type, message, 9.0)
    ], inputs


def test_tf_turns_an_odometrys_pose_and_twist_into_the_vehicles_axes():
    fields = {"child_frame_id": "sensor", "pose": {"pose": {"orientation": quaternion(0, 0, 2.0)}}}
    fields["twist"] = {"twist": {"linear": {"y": -1.0}, "angular": {"z": 0.2}}}
    (one,), inputs = received("odometry", types.ODOMETRY, fields, (0.0, 0.0, math.pi / 2.0))
    assert (one.yaw, one.speed, one.yaw_rate) == pytest.approx((2.0 - math.pi / 2.0, 1.0, 0.2))
    assert inputs.mounts.found() == {
        "sources.extra.x": 0.4,
        "sources.extra.y": 0,
        "sources.extra.z": 0,
    }


def test_a_compass_shares_the_imus_topic_and_is_turned_by_tf():
    fields = {"orientation": quaternion(math.pi, 0.0, 1.5), "linear_acceleration": {"z": -9.8}}
    found, _ = received("compass", types.IMU, fields, (math.pi, 0.0, 1.0), types.IMU_TOPIC)
    assert [type(one) for one in found] == [Imu, Compass] and found[1].yaw == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("kind", "message_type", "fields"),
    [
        ("compass", types.IMU, {"orientation": {"w": 1.0}}),
        ("compass", types.MAGNETIC_FIELD, {}),
        ("pose", types.POSE_STAMPED, {"pose": {"position": {"x": math.nan}}}),
    ],
)
def test_a_placeholder_is_counted_and_not_used(kind, message_type, fields):
    found, inputs = received(kind, message_type, fields)
    assert (found, [reason for _, reason in inputs.left_out]) == (
        [],
        ["the driver has no solution"],
    )


@pytest.mark.parametrize(
    ("kind", "name", "text", "right"),
    [
        ("odometry", "a.tum", "# tum\n1 2 3 0 0 0 0 1\n", Motion(1.0, 2.0, 3.0, 0.0)),
        ("odometry", "a.csv", "time,speed,yaw_rate\n1,2,0.1\n", Motion(1.0, speed=2, yaw_rate=0.1)),
        ("pose", "a.csv", "time;x;y;yaw (deg)\n1;2,5;3;0\n", FramePose(1.0, 2.5, 3.0, 0.0)),
        ("compass", "a.csv", "time,mx,my,mz\n1,2,3,4\n", Compass(1.0, mx=2.0, my=3.0, mz=4.0)),
    ],
)
def test_each_layout_of_a_file(tmp_path, kind, name, text, right):
    (tmp_path / name).write_text(text)
    (tmp_path / "own.csv").write_text("time,latitude,longitude\n0,48,11\n")
    settings = load_settings(None, {f"sources.{kind}.type": kind})
    _, one = read_log(tmp_path / "own.csv", settings=settings, sources={kind: tmp_path / name})
    assert vars(one) == pytest.approx(vars(right), nan_ok=True)


def errors_of(folder, drive, name="trajectory.csv"):
    ours, truth = (
        np.genfromtxt(one, delimiter=",", names=True, usecols=(0, 1, 2))
        for one in (folder / name, drive / "truth.csv")
    )
    north, east = (
        ours[key] - np.interp(ours["time"], truth["time"], truth[key])
        for key in ("latitude", "longitude")
    )
    return 111e3 * np.hypot(north, 0.72 * east)


@pytest.mark.parametrize("how", ["files", "bag", "smoothed"])
@pytest.mark.slow
def test_replay_takes_them_all(cli, drive, tmp_path, how):
    named = [f"--set=sources.{name}.type={kind}" for name, kind in TYPES.items()]
    given = [drive / "bag", *named] if how == "bag" else [drive, *options_of(drive)]
    status, text = cli("replay", *given, *["--smooth"] * (how == "smoothed"), "--out", tmp_path)
    assert (status, "warning" in text) == (0, False), text
    assert all(f"source {name} ({kind})" in text for name, kind in TYPES.items())
    assert (
        errors_of(tmp_path, drive, "smoothed.csv" if how == "smoothed" else "trajectory.csv").max()
        < 0.2
    )


@pytest.mark.slow
def test_check_measures_each_and_writes_its_block(cli, drive, tmp_path):
    text = cli("check", drive, *options_of(drive), "--out", tmp_path / "found.yaml")[1]
    found = read_parameters(tmp_path / "found.yaml")
    assert {name: found[f"sources.{name}.type"] for name in TYPES} == TYPES, text
    assert found["sources.lidar.x"] == pytest.approx(LIDAR[0], abs=0.05)
    assert "mostly" not in text and "most often" not in text


@pytest.mark.ros
@pytest.mark.slow
def test_a_robot_starts_indoors_drives_out_and_learns_where_its_map_lies(ros):
    services = pytest.importorskip("robot_localization.srv", reason="`make test` generates it")
    from std_srvs.srv import SetBool

    from gsf_localization.ros.publishing import message_class

    items = list(simulate(replace(ROBOT, tunnel=(0.0, 8.0), duration=33.0)))
    start = TangentPlane.at_degrees(ROBOT.latitude, ROBOT.longitude, START_HEIGHT_M)

    def feed(since, until):
        part = [one for one in items if since <= one.time - ROBOT.start_time < until]
        ros.feed([one for one in part if not isinstance(one, Truth)])

    def on_earth(point):
        place = complex(*SLAM[:2]) + point * cmath.exp(1j * SLAM[2])
        return start.to_ecef(np.array((place.real, place.imag, 0.0)))

    poses, fixes = ros.listen("gsf/pose", types.POSE), ros.listen("gsf/fix", types.FIX)
    origins = ros.listen("gsf/origin", types.FIX, latched=True)
    ros.start_node({"sources.slam.type": "pose", "map.source": "slam", "map.planar": True})
    feed(0.0, 2.5)
    pose = poses[-1].pose.pose
    here = complex(pose.position.x, pose.position.y)
    assert math.dist(on_earth(here), start.origin) < 0.2
    assert angle_between(yaw_of(pose.orientation), ROBOT.heading - SLAM[2]) < 0.03
    assert ({one.status.status for one in fixes}, origins) == ({-1}, [])
    feed(2.5, 30.0)
    ros.until(lambda: origins)
    assert fixes[-1].status.status >= 0 and distance(origins[-1], on_earth(0j)) < 0.5
    latitude, longitude, _ = ecef_to_degrees(on_earth(here + 5.0))
    goal = message_class("geographic_msgs/msg/GeoPoint")(latitude=latitude, longitude=longitude)
    point = ros.call("fromLL", services.FromLL, ll_point=goal).map_point
    assert complex(point.x, point.y) == pytest.approx(here + 5.0, abs=0.2)
    ros.expect("source slam: fused", "yaw")
    assert ros.call("gsf/use_gnss", SetBool, data=False).success
    feed(30.0, 34.0)
    ros.expect("source gnss/fix: not fused: switched off")
