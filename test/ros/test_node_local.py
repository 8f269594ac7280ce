"""In place of robot_localization: both transforms, its services, a restart, and gsf/stop."""

import cmath
import math
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import rms

pytest.importorskip("rclpy", reason="rclpy is not installed")

from pyproj import Proj
from ros_world import needs_package

from gsf_localization import Fix, Odometry, load_settings
from gsf_localization.estimate import RIGHT_HEADING_RAD
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, wrap
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages import outputs, types
from gsf_localization.messages.rotations import quaternion, yaw_of
from gsf_localization.messages.types import Message, stamp_of
from gsf_localization.ros.publishing import message_class, to_ros
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Leg, Scenario, Truth, on_a_lawn

pytestmark = pytest.mark.ros
CONFIG = Path(__file__).parents[2] / "config"
BOTH = "--params-file", CONFIG / "nav2_both.yaml"
TURNS = Leg(5.0, 1.0), Leg(1.0, 0.0), Leg(3.0, 0.0, spin=0.8), Leg(3.0, 1.0), Leg(9.0, 1.0, 0.4)
ROBOT = replace(
    on_a_lawn(Scenario(1, 24.0, ranges=False, fixes=((0.0, "fixed"),)), "skid_steered"),
    **{"imu_rate": 25.0, "heading": 2.0, "legs": TURNS},
)


@pytest.fixture(scope="module")
def drive():
    needs_package("tf2_msgs")
    items = list(simulate(ROBOT))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    return [one for one in items if not isinstance(one, Truth)], truth


def part(measurements, since, until):
    return [one for one in measurements if since <= one.time - ROBOT.start_time < until]


def series(messages, child):
    """Times, places and unwrapped yaws of one transform."""
    found = [
        one for message in messages for one in message.transforms if one.child_frame_id == child
    ]
    places = [complex(one.transform.translation.x, one.transform.translation.y) for one in found]
    yaws = np.unwrap([yaw_of(one.transform.rotation) for one in found])
    return np.array([stamp_of(one) for one in found]), np.array(places), yaws


def static(parent, child, place, yaw=0.0):
    return outputs.transform(0.0, parent, child, np.array(place), yaw)._replace(topic="/tf_static")


def send_static(ros, message):
    from rclpy.qos import DurabilityPolicy, QoSProfile

    quality = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_publisher(message_class(types.TF), "/tf_static", quality).publish(
        to_ros(message)
    )


@pytest.mark.slow
def test_a_lookup_at_the_present_has_the_heading_of_a_skidding_robot(ros, drive):
    (measurements, truth), transforms = drive, ros.listen("/tf", types.TF)
    stops, levels = (
        ros.listen(types.STOP_TOPIC, types.BOOL),
        ros.listen("gsf/protection_level", "std_msgs/msg/Float64"),
    )
    solutions = ros.listen("gsf/solution", "std_msgs/msg/String")
    accelerations = ros.listen(types.ACCELERATION_TOPIC, types.ACCELERATION)
    node = ros.start_node({}, *BOTH)
    ros.until(lambda: len(stops) > 2 and solutions)
    ros.feed(measurements, ahead_s=0.1)
    (times, _, yaws), (ahead, _, turns) = (
        series(transforms, "base_link"),
        series(transforms, "odom"),
    )
    seen = yaws + np.interp(times, ahead, turns)
    errors = wrap(seen - np.interp(times, truth[:, 0], np.unwrap(truth[:, 4])))
    assert (
        times[0] < truth[0, 0] + 0.5 and math.degrees(rms(errors[times > truth[0, 0] + 6.0])) < 3.0
    )
    values = [one.data for one in stops]
    assert values == sorted(values, reverse=True) and values[0] and not values[-1]
    assert (solutions[0].data, solutions[-1].data, levels[-1].data < 1.0) == ("none", "fixed", True)
    assert accelerations[-1].accel.accel.linear.y == pytest.approx(0.4, abs=0.1)
    assert "another node" not in node.log.read_text() + ros.report()


@pytest.mark.slow
def test_a_node_that_is_killed_in_a_turn_keeps_origin_heading_and_odom(ros, drive):
    (measurements, truth), local = drive, ros.listen(types.LOCAL_TOPIC, types.ODOMETRY)
    poses, known = (
        ros.listen("gsf/pose", types.POSE),
        ros.listen(types.READY_TOPIC, types.BOOL, latched=True),
    )
    origins = ros.listen("gsf/origin", types.FIX, latched=True)
    node = ros.start_node({}, *BOTH)
    ros.feed(part(measurements, 0.0, 17.0))
    before = local[-1]
    ros.stop_node(node, signal.SIGKILL)
    for one in part(measurements, 17.0, 20.0):
        ros.sensors.message(one)
    for heard in (local, poses, known):
        heard.clear()
    ros.start_node({}, *BOTH)
    ros.feed(part(measurements, 20.0, 22.0))
    assert [one.data for one in known] == [True]
    assert len({(one.latitude, one.longitude) for one in origins}) == 1 < len(origins)
    start = TangentPlane.at_degrees(*truth[0, 1:4])
    places = [complex(*start.to_local(degrees_to_ecef(*row[1:4]))[:2]) for row in truth]

    def true_at(message):
        return [
            np.interp(stamp_of(message), truth[:, 0], one)
            for one in (places, np.unwrap(truth[:, 4]))
        ]

    def pose_of(message):
        pose = message.pose.pose
        return complex(pose.position.x, pose.position.y), yaw_of(pose.orientation)

    error = abs(wrap(pose_of(poses[0])[1] - true_at(poses[0])[1]))
    assert error < min(2.0 * poses[0].pose.covariance[35] ** 0.5, RIGHT_HEADING_RAD)
    assert abs(pose_of(poses[-1])[0] - true_at(poses[-1])[0]) < 0.1
    (own, own_turn), (true, true_turn) = (
        ((b[0] - a[0]) * cmath.exp(-1j * a[1]), b[1] - a[1])
        for a, b in (map(at, (before, local[0])) for at in (pose_of, true_at))
    )
    assert abs(own - true) < 0.35 and abs(wrap(own_turn - true_turn)) < 0.2 * true_turn


@pytest.mark.slow
def test_a_broken_tree_and_a_second_sender_are_named(ros, drive):
    measurements = part(drive[0], 0.0, 2.0)
    node = ros.start_node({"diagnostics.silence": 0.5})
    ros.feed(measurements)
    ros.expect("nobody sends odom -> base_link")
    ros.stop_node(node)
    ros.start_node({"frames.tf": "both"})
    ros.feed(measurements)
    ros.send(outputs.transform(measurements[-1].time, "odom", "base_link", np.ones(3), 0.0))
    ros.expect("another node sends odom -> base_link")


@pytest.mark.parametrize("tf", ["both", "map_to_odom"])
@pytest.mark.slow
def test_base_footprint_is_not_base_link(ros, drive, tf):
    transforms, poses = ros.listen("/tf", types.TF), ros.listen("gsf/pose", types.POSE)
    send_static(ros, static("base_footprint", "base_link", (-0.5, 0.0, 0.2)))
    ros.start_node({"frames.tf": tf, "map.planar": True})

    def convert(one):
        messages = [ros.sensors.message(one)]
        if tf == "map_to_odom" and isinstance(one, Odometry):
            x, y, yaw = ros.sensors.pose
            place = np.array((x + 0.5 * math.cos(yaw), y + 0.5 * math.sin(yaw), 0.0))
            messages.append(outputs.transform(one.time, "odom", "base_footprint", place, yaw))
        return messages

    ros.feed(part(drive[0], 0.0, 9.0), convert=convert)
    (_, shifts, turns), (_, places, yaws) = (
        series(transforms, "odom"),
        series(transforms, "base_footprint"),
    )
    base_link = shifts[-1] + (places[-1] - 0.5 * cmath.exp(1j * yaws[-1])) * cmath.exp(
        1j * turns[-1]
    )
    position = poses[-1].pose.pose.position
    assert base_link == pytest.approx(complex(position.x, position.y), abs=0.08)
    assert not len(series(transforms, "base_link")[0]), "base_link has its parent already"


@pytest.mark.slow
def test_datum_set_pose_and_the_utm_frame(ros, drive):
    services = pytest.importorskip("robot_localization.srv", reason="`make test` generates it")
    poses, local = ros.listen("gsf/pose", types.POSE), ros.listen(types.LOCAL_TOPIC, types.ODOMETRY)
    statics = ros.listen("/tf_static", types.TF, latched=True)
    ros.start_node({"frames.tf": "both", "frames.utm": "utm", "map.planar": True})
    place = {"latitude": ROBOT.latitude - 9e-5, "longitude": ROBOT.longitude}
    datum = {"position": place, "orientation": quaternion(math.pi / 2.0)}
    ros.call(
        "datum",
        services.SetDatum,
        geo_pose=to_ros(Message("", "geographic_msgs/msg/GeoPose", datum)),
    )
    ros.feed(part(drive[0], 0.0, 1.0))
    here = complex(poses[-1].pose.pose.position.x, poses[-1].pose.pose.position.y)
    assert here == pytest.approx(10.0, abs=0.05)
    _, (shift,), (turn,) = series(statics, "utm")
    in_utm = complex(*Proj(proj="utm", zone=31, ellps="WGS84")(ROBOT.longitude, ROBOT.latitude))
    assert shift + in_utm * cmath.exp(1j * turn) == pytest.approx(here, abs=0.05)
    for frame, x in (("odom", 7.0), ("map", 10.0)):
        pose = {"position": {"x": x}, "orientation": quaternion(2.0 - math.pi / 2.0)}
        stamped = to_ros(
            Message("", types.POSE, {"header": {"frame_id": frame}, "pose": {"pose": pose}})
        )
        ros.call("set_pose", services.SetPose, pose=stamped)
    ros.feed(part(drive[0], 1.0, 2.0))
    assert local[-1].pose.pose.position.x == pytest.approx(7.0, abs=0.01)
    assert yaw_of(poses[-1].pose.pose.orientation) == pytest.approx(2.0 - math.pi / 2.0, abs=0.02)


def test_topics_come_from_the_settings_and_a_remapping_goes_first(ros, drive):
    topics = {"odometry.topic": "/odom", "imu.topic": "imu_raw", "fixes.topic": "/fix"}
    ros.sensors = Sensors(load_settings(None, topics | {"fixes.topic": "/other"}))
    ros.start_node(topics, "-r", "gnss/fix:=/other")
    ros.feed(part(drive[0], 0.0, 2.0))
    ros.expect("solution=fixed", "/odom received=40", "imu_raw received=50")


@pytest.mark.slow
def test_in_place_of_autowares_localizer(ros, drive):
    services = pytest.importorskip(
        "autoware_localization_msgs.srv", reason="`make test` generates it"
    )
    kind = "autoware_adapi_v1_msgs/msg/LocalizationInitializationState"
    states = ros.listen("/localization/initialization_state", kind, latched=True)
    odometry = ros.listen("/localization/kinematic_state", types.ODOMETRY)
    poses = ros.listen("/localization/pose_twist_fusion_filter/pose", types.POSE_STAMPED)
    accelerations = ros.listen("/localization/acceleration", types.ACCELERATION)
    transforms, own = ros.listen("/tf", types.TF), ros.listen("gsf/pose", types.POSE)
    ros.start_node({}, "--params-file", CONFIG / "autoware_localizer.yaml")

    def convert(one):
        if not isinstance(one, Odometry):
            return [ros.sensors.message(one)] * isinstance(one, Fix)
        fields = {"header": types.header(one.time, "base_link"), "heading_rate": one.yaw_rate}
        report = types.ODOMETRY_TYPES["velocity_report"]
        return [
            Message(
                "/vehicle/status/velocity_status",
                report,
                fields | {"longitudinal_velocity": one.speed},
            )
        ]

    def initialize(**fields):
        return ros.call(
            "/localization/initialize", services.InitializeLocalization, **fields
        ).status

    assert initialize().code == 3
    ros.feed(part(drive[0], 0.0, 2.5), convert=convert)
    assert (initialize().code, odometry, poses, transforms, own) == (4, [], [], [], [])
    ros.feed(part(drive[0], 2.5, 7.0), convert=convert)
    assert [one.state for one in states] == [1, 2, 3] and initialize().success
    assert abs(wrap(yaw_of(poses[0].pose.orientation) - ROBOT.heading)) < 0.4
    assert odometry[-1].pose.pose == poses[-1].pose and accelerations
    assert series(transforms, "base_link")[1][-1].real == odometry[-1].pose.pose.position.x
    given = message_class(types.POSE)(header=odometry[-1].header, pose=odometry[-1].pose)
    assert initialize(pose_with_covariance=[given], method=1).success


@pytest.mark.slow
def test_waypoints_go_to_nav2_and_one_that_fails_is_sent_again(ros, drive, tmp_path):
    """The action's server is the test's own."""
    action = pytest.importorskip(
        "nav2_msgs.action", reason="`make test` generates it"
    ).NavigateToPose
    from rclpy.action import ActionServer

    goals = []

    def execute(handle):
        goals.append(handle.request.pose.pose)
        handle.abort() if len(goals) == 1 else handle.succeed()
        return action.Result()

    ActionServer(ros.node, action, "navigate_to_pose", execute)
    ros.start_node({"map.latitude": ROBOT.latitude, "map.longitude": ROBOT.longitude}, *BOTH)
    driver = ros.tool("waypoints", CONFIG / "nav2_example" / "waypoints.yaml")
    ros.until(lambda: "waiting for gsf/stop" in driver.log.read_text())
    assert not goals
    ros.feed(part(drive[0], 0.0, 7.0))
    ros.until(lambda: driver.poll() is not None)
    assert (driver.returncode, len(goals), goals[0]) == (0, 7, goals[1])
    assert (goals[2].position.x, goals[2].position.y) == pytest.approx((8.07, 3.33), abs=0.02)
    assert [yaw_of(one.orientation) for one in goals[1:4]] == pytest.approx([0, 0, 3.14], abs=1e-3)
