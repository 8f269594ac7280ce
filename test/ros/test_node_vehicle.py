"""The node on a vehicle as it is: its console, its mounts, its clock, and Nav2's needs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from drives import track
from encoders import rawx
from helpers import GEONET, angle_between, distance, ecef_of, needs_shared, simulated

pytest.importorskip("rclpy", reason="rclpy is not installed")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_world import by_time, needs_package

from gsf_localization import Epoch, Odometry, load_settings, read_log
from gsf_localization.frames import MapFrame
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.gnss.formats.rinex_obs import read_observations
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.messages.mounts import Mounts
from gsf_localization.messages.rotations import quaternion, yaw_of
from gsf_localization.messages.types import (
    BYTES,
    FIX,
    IMU,
    ODOMETRY,
    POSE,
    TF,
    Message,
    header,
    stamp_of,
)
from gsf_localization.ros.pipeline import Arrival, Pipeline
from gsf_localization.ros.publishing import message_class, to_ros
from gsf_localization.simulator.scenario import Leg

pytestmark = pytest.mark.ros
TUNNEL = {"duration": 22.0, "tunnel": (12.0, 19.0), "parked": 0.0, "building_height": 0.0}
ON_ITS_SIDE = {"x": math.sqrt(0.5), "w": math.sqrt(0.5)}


def on_console(ros, node, *phrases):
    ros.until(lambda: all(one in node.log.read_text() for one in phrases), timeout=15.0)


@pytest.mark.slow
def test_the_console_says_what_is_awaited_and_what_could_serve(ros):
    file = ros.folder / "robot.yaml"
    file.write_text("gsf_localization:\n  ros__parameters:\n    gnss:\n      input: raw\n")
    for topic, kind in (("/gnss/raw", BYTES), ("/odom", ODOMETRY), ("/gps/fix", FIX)):
        ros.connect(topic, kind, wait=False)
    node = ros.start_node({"diagnostics.silence": 1}, "--params-file", file)
    on_console(
        *(ros, node, "waiting for /clock", "robot.yaml is ignored: it is for gsf_localization"),
        *(
            "/gnss/raw is published: set gnss.input to raw",
            "odometry_topic:=/odom",
            "fix_topic:=/gps/fix",
        ),
    )
    ros.feed(simulated(duration=3.0)[0])
    on_console(ros, node, "tracking, solution single")
    assert node.log.read_text().count("robot.yaml is ignored") == 1


def test_a_missing_port_names_the_cure(ros):
    on_console(ros, ros.tool("bridge", ros.folder / "ttyACM0"), "plug the receiver in")


def test_a_forbidden_port_names_the_cure():
    import serial

    from gsf_localization.ros.bridge import _cause

    assert "dialout" in _cause("/dev/ttyACM0", serial.SerialException(13, "could not open port"))


def test_a_lifecycle_request_in_the_wrong_state_is_survived(ros):
    poses, node = ros.listen("gsf/pose", POSE), ros.start_node()
    for wrong in (Transition(id=Transition.TRANSITION_CONFIGURE), Transition(label="activate")):
        assert not ros.call("/gsf_node/change_state", ChangeState, transition=wrong).success
    ros.feed(simulated(duration=2.0)[0])
    assert poses
    assert "set autostart to false" in node.log.read_text()


@pytest.mark.slow
def test_nav2_gets_a_flat_map_that_moves_slowly(ros):
    needs_package("tf2_msgs")
    transforms, poses = ros.listen("/tf", TF), ros.listen("gsf/odometry", ODOMETRY)
    limits = {"frames.tf_speed": 0.05, "frames.tf_turn_rate": 0.001}
    ros.start_node({"map.planar": True, "map.latitude": 43.6, "map.longitude": 1.44} | limits)
    ros.feed(simulated(duration=14.0, slope=0.1)[0])
    sent = [one.transforms[0] for one in transforms]
    assert {one.transform.translation.z for one in sent} | {
        one.pose.pose.position.z for one in poses
    } == {0.0}
    turned = sent[-len(sent) // 3 :]
    rates = np.diff([yaw_of(one.transform.rotation) for one in turned]) / np.diff(
        list(map(stamp_of, turned))
    )
    assert np.abs(rates).max() == pytest.approx(0.001, rel=0.01)


def test_the_limit_on_map_to_odom_holds_at_the_vehicle():
    settings = load_settings(None, {"frames.tf_speed": 0.5, "frames.tf_turn_rate": 0.1})
    pipeline, sensors = Pipeline(settings, Receiver(settings.gnss, print), print), Sensors()
    far, first = 500.0, simulated(duration=3.0)[0]
    message = to_ros(sensors.message(first[0]))
    message.pose.pose.position.x = far
    pipeline.transform.hear_odometry(message)
    pose = (frame := MapFrame.at_fix(settings.map, known := track(first)[-1])).pose(known)
    pose, places = pose._replace(covariance=0.0 * pose.covariance), []
    for tick in range(60):
        moved = pose._replace(
            position=pose.position + 1.0 * bool(tick), yaw=pose.yaw + 0.2 * bool(tick)
        )
        pipeline.transform.update(first[0].time, moved)
        shift, yaw, _, _ = pipeline.transform.value(0.1 * tick)
        places.append(shift + far * np.array((math.cos(yaw), math.sin(yaw), 0.0)))
        assert abs(math.remainder(moved.yaw - yaw, math.tau)) <= 0.1 + 1e-9
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() == pytest.approx(0.05)
    assert places[-1] == pytest.approx(frame.pose(known).position + 1.0)


def test_from_and_to_latitude_and_longitude(ros):
    services = pytest.importorskip("robot_localization.srv", reason="`make test` generates it")
    geo_point = message_class("geographic_msgs/msg/GeoPoint")
    ros.start_node(
        {"map.latitude": 48.0, "map.longitude": 11.0, "map.altitude": 500, "map.planar": True}
    )
    point = ros.call(
        "fromLL", services.FromLL, ll_point=geo_point(latitude=48.001, longitude=11.0)
    ).map_point
    assert (point.x, point.y, point.z) == pytest.approx((0.0, 111.2, 0.0), abs=0.05)
    places = [geo_point(latitude=48.0, longitude=11.0), geo_point(latitude=48.001, longitude=11.0)]
    assert ros.call("fromLLArray", services.FromLLArray, ll_points=places).map_points[1] == point
    back = ros.call("toLL", services.ToLL, map_point=point).ll_point
    assert (back.latitude, back.longitude) == pytest.approx((48.001, 11.0), abs=1e-8)
    ros.call("fromLL", services.FromLL, ll_point=geo_point(latitude=math.nan))
    ros.expect("waiting")


def mounted(with_tf):
    """A drive with the antenna 2 m ahead on a mast, and the IMU on its side."""
    measurements, truth = simulated(
        duration=24.0,
        antenna=(2.0, 0.0, 1.5),
        cruise_speed=4.0,
        building_height=0.0,
        legs=(Leg(8, 4), Leg(20, 4, 0.1)),
    )
    links = (
        (
            "base_link",
            "mast",
            {"translation": {"x": 1.0, "z": 1.5}, "rotation": quaternion(math.pi / 2)},
        ),
        ("mast", "gnss_antenna", {"translation": {"y": -1.0}, "rotation": {"w": 1.0}}),
        ("base_link", "imu_link", {"rotation": ON_ITS_SIDE}),
    )
    static = [{"header": header(0.0, a), "child_frame_id": b, "transform": c} for a, b, c in links]
    sensors = Sensors()

    def messages(one):
        if isinstance(one, Epoch):
            return [sensors.message(one)]
        fields = {
            "angular_velocity": {"y": one.yaw_rate},
            "linear_acceleration": {"y": 9.8 * (not with_tf)},
        }
        return [
            sensors.message(one),
            Message("imu/data", IMU, {"header": header(one.time, "imu_link"), **fields}),
        ]

    return (
        measurements,
        truth,
        Message("/tf_static", TF, {"transforms": static * with_tf}),
        messages,
    )


@pytest.mark.slow
def test_the_antenna_and_the_imu_are_taken_from_tf(ros):
    needs_package("tf2_msgs")
    (measurements, truth, static, messages), poses = (
        mounted(True),
        ros.listen("gsf/odometry", ODOMETRY),
    )
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_publisher(message_class(TF), "/tf_static", latched).publish(to_ros(static))
    datum = dict(
        zip(("map.latitude", "map.longitude", "map.altitude"), truth[-1, 1:4], strict=True)
    )
    node = ros.start_node({"odometry.use_imu": True} | datum)
    ros.feed(measurements, 12.0, messages)
    pose = poses[-1].pose.pose
    assert math.hypot(pose.position.x, pose.position.y) < 1.2
    assert poses[-1].twist.twist.angular.z == pytest.approx(0.4, abs=0.02)
    assert "the antenna is at (2.0, 0.0, 1.5) m" in node.log.read_text()
    assert "odometry: yaw rate" not in node.log.read_text()


@pytest.mark.parametrize("with_tf", [True, False])
def test_a_bag_is_mounted_alike_and_gravity_stands_in(cli, tmp_path, with_tf):
    measurements, truth, static, messages = mounted(with_tf)
    with BagWriter(tmp_path / "bag") as writer:
        for one in measurements:
            for message in messages(one):
                writer.write(one.time, message)
        writer.write(one.time, static)
    text = cli(
        "replay",
        tmp_path / "bag",
        "--set",
        "odometry.use_imu=true",
        "--no-report",
        "--out",
        tmp_path,
    )[1]
    rows = read_trajectory(tmp_path / "trajectory.csv")
    error = degrees_to_ecef(*(rows[name][-1] for name in ("latitude", "longitude", "altitude")))
    assert ("gravity tells" in text) != with_tf
    assert ("the antenna is at (2.0, 0.0, 1.5) m, by /tf_static" in text) == with_tf
    assert angle_between(rows["yaw"][-1], truth[-1, 4]) < 0.05
    assert not with_tf or np.linalg.norm(error - degrees_to_ecef(*truth[-1, 1:4])) < 2.0


def test_the_antenna_can_be_kept_at_zero():
    mounts = Mounts(load_settings(None, {"antenna.from_tf": False}))
    needs_package("tf2_msgs")
    mounts.hear(to_ros(mounted(True)[2]))
    assert mounts.pose_of("gnss_antenna") is not None
    assert mounts.found() == {}


@needs_shared
@pytest.mark.slow
def test_raw_input_dead_reckons_from_a_garage_and_takes_gnss_when_it_comes(ros):
    nav, fixes = GEONET.with_suffix(".05n"), ros.listen("gsf/fix", FIX)
    there = track([next(read_log(GEONET, nav=[nav]))])[0]
    datum = {
        "map.latitude": there.latitude,
        "map.longitude": there.longitude,
        "map.altitude": there.altitude,
    }
    ros.start_node({"gnss.input": "raw", "gnss.nav_file": nav} | datum)
    ros.connect("initialpose", POSE), ros.connect("gnss/raw", BYTES)
    wheels = [Odometry(5000.0 + 0.05 * at, 2.0, 0.0) for at in range(160)]
    ros.feed(wheels[:2])
    hint = {"pose": {"position": {"x": -10.0}, "orientation": {"w": 1.0}}}
    ros.send(Message("initialpose", POSE, {"header": header(0.0, "map"), "pose": hint}))
    ros.feed(wheels[2:100])
    assert (fixes[-1].status.status, distance(fixes[-1], ecef_of(there)) < 1.5) == (-1, True)
    raw = next(read_observations(GEONET, print))
    signals = [
        one._replace(code="1C", doppler_hz=math.nan, cn0_dbhz=45.0)
        for one in raw.signals
        if one.band == "1"
    ]
    ros.send(Message("gnss/raw", BYTES, {"data": rawx(replace(raw, signals=signals))}))
    ros.settle()
    ros.feed(wheels[100:120])
    assert fixes[-1].status.status == 0
    assert distance(fixes[-1], ecef_of(there)) < 4.0
    assert "restarted" not in ros.report()


@pytest.mark.parametrize("step_s", [2.0, -2.0])
@pytest.mark.slow
def test_a_step_of_the_clock_in_a_tunnel_costs_nothing(ros, step_s):
    measurements, truth = simulated(**TUNNEL)
    fixes, node = ros.listen("gsf/fix", FIX), ros.start_node()
    ros.feed(measurements, 6.0, step=(truth[0, 0] + 14.0, step_s), ahead_s=0.02)
    rows = by_time(fixes[-len(fixes) // 4 :])
    errors = [
        distance(
            fix,
            degrees_to_ecef(
                *(np.interp(time - step_s, truth[:, 0], truth[:, at]) for at in (1, 2, 3))
            ),
        )
        for time, fix in rows.items()
    ]
    assert len(errors) > 60
    assert max(errors) < 3.0
    assert f"the host's clock stepped by {step_s:+.1f} s" in node.log.read_text()
    assert "jumped back" not in node.log.read_text()


@pytest.mark.parametrize("step_s", [2.0, -2.0, 3600.0])
@pytest.mark.parametrize("ranges_step", [True, False])
def test_the_steady_clock_shows_a_step_of_the_real_one(step_s, ranges_step):
    (measurements, truth), settings, sensors = simulated(**TUNNEL), load_settings(), Sensors()
    pipeline, last = Pipeline(settings, Receiver(settings.gnss, print), print), None
    for one in measurements:
        shift, message = step_s * (one.time > truth[0, 0] + 14.0), sensors.message(one)
        moved = shift * (ranges_step or not isinstance(one, Epoch))
        message.fields["header"] = header(one.time + moved, message.fields["header"]["frame_id"])
        now = one.time + shift + 0.01
        pipeline.ingest([Arrival(*message[:2], to_ros(message), now)], now, one.time)
        last = pipeline.outputs(now, ["gsf/fix"]) or last
    assert distance(pipeline.estimate, ecef_of(track(measurements)[-1])) < 0.3
    assert last[0].fields["header"]["stamp"]["sec"] == int(now)
    assert not pipeline.localizer.dropped


@pytest.mark.parametrize("lead_s", [-0.8, -0.3, 0.0, 0.3, 0.8])
def test_a_simulated_clock_may_step_before_its_data_or_after(lead_s):
    """On a busy computer, one topic gets ahead of another."""
    (measurements, truth), settings, sensors = simulated(**TUNNEL), load_settings(), Sensors()
    said, at = [], truth[0, 0] + 14.0
    pipeline = Pipeline(settings, Receiver(settings.gnss, print), said.append)
    for one in measurements:
        message, now = sensors.message(one), one.time - 2.0 * (one.time + lead_s > at)
        stamp = one.time - 2.0 * (one.time > at)
        message.fields["header"] = header(stamp, message.fields["header"]["frame_id"])
        pipeline.ingest([Arrival(*message[:2], to_ros(message), now)], now)
        pipeline.outputs(now, ["gsf/fix"])
    assert [one for one in said if "clock" in one] == ["the host's clock stepped by -2.0 s"]
    assert distance(pipeline.estimate, ecef_of(track(measurements)[-1])) < 0.5


def test_the_node_names_a_tab(ros):
    (ros.folder / "a.yaml").write_text("/**:\n  ros__parameters:\n\tmodel: urban\n")
    node = ros.start_node({}, "--params-file", ros.folder / "a.yaml", wait=False)
    assert node.wait(30) == 2 and "line 3: indented with a tab" in node.log.read_text()
