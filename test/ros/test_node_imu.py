"""An IMU and a second antenna, over DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest
import slopes
from drives import track
from helpers import angle_between, distance, ecef_of, simulated
from transforms3d.euler import euler2mat, mat2euler

pytest.importorskip("rclpy", reason="rclpy is not installed")

from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_world import by_time, needs_package

from gsf_localization import Heading, Imu, Odometry
from gsf_localization.inputs.table import SOURCE_TYPES
from gsf_localization.messages import outputs
from gsf_localization.messages.rotations import matrix_of, quaternion, yaw_of
from gsf_localization.messages.types import (
    FIX,
    HEADING_TOPIC,
    ODOMETRY,
    TF,
    Message,
    header,
    stamp_of,
)
from gsf_localization.ros.publishing import message_class, to_ros

pytestmark = pytest.mark.ros
MOUNTING = 2.0, -0.7, 1.0
MOWER = replace(slopes.MOWER, duration=10.0, imu_rate=200.0, imu_mounting=MOUNTING, parked=1.0)


def xyz(vector):
    return np.array((vector.x, vector.y, vector.z))


@pytest.mark.parametrize("is_planar", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_200_hz_imu_gives_the_track_of_replay_and_tilts_the_pose(ros, is_planar):
    needs_package("tf2_msgs")
    measurements, truth = slopes.simulated(MOWER)
    fixes, poses = ros.listen("gsf/epoch_fix", FIX), ros.listen("gsf/odometry", ODOMETRY)
    transforms, in_odom = ros.listen("/tf", TF), {}
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = ros.node.create_publisher(message_class(TF), "/tf_static", latched)
    static.publish(
        to_ros(outputs.transform(0.0, "base_link", "imu", np.zeros(3), MOUNTING[2], *MOUNTING[:2]))
    )
    ros.start_node(slopes.antenna_of(MOWER) | {"map.planar": is_planar, "frames.tf_ahead": 0.0})
    ros.until(static.get_subscription_count)

    def convert(one):
        message = ros.sensors.message(one)
        if isinstance(one, Odometry):
            in_odom[one.time] = message.fields["pose"]["pose"]
        return [message]

    ros.feed(measurements, rate=3.0, convert=convert)
    axes = euler2mat(*MOUNTING)
    offline = track(
        (
            Imu(one.time, axes @ one.acceleration, axes @ one.angular_velocity, True)
            if isinstance(one, Imu)
            else one
            for one in measurements
        ),
        slopes.antenna_of(MOWER),
    )
    live = by_time(fixes)
    assert len(live) > 40
    for one in offline[: len(live)]:
        place = replace(one, latitude=one.antenna[0], longitude=one.antenna[1])
        assert distance(live[round(one.time, 3)], ecef_of(place)) < 1e-4
    ros.expect("imu/data received=2001", "IMU in use=True")
    pose, to_odom = poses[-1].pose.pose, transforms[-1].transforms[0].transform
    own = in_odom[min(in_odom, key=lambda time: abs(time - stamp_of(poses[-1])))]
    turn = matrix_of(to_odom.rotation)
    place = xyz(to_odom.translation) + turn @ (own["position"]["x"], own["position"]["y"], 0.0)
    assert place == pytest.approx(xyz(pose.position), abs=0.06)
    yaw = 2.0 * math.atan2(own["orientation"]["z"], own["orientation"]["w"])
    for rotation in (matrix_of(pose.orientation), turn @ euler2mat(0.0, 0.0, yaw)):
        assert mat2euler(rotation)[:2] == pytest.approx(truth[-1, 6:] * (not is_planar), abs=0.03)
    assert 0.0 < poses[-1].pose.covariance[21] < 0.03**2


@pytest.mark.parametrize("kind", SOURCE_TYPES["heading"].codecs)
def test_a_heading_of_either_type_is_known_at_rest(ros, kind):
    measurements, truth = simulated(duration=2.5, baseline=0.0, heading=2.0)
    poses, is_compass = ros.listen("gsf/odometry", ODOMETRY), "Quaternion" in kind
    ros.start_node({"antenna.heading_clockwise": is_compass})
    ros.clock(truth[0, 0])

    def convert(one):
        if is_compass and isinstance(one, Heading):
            fields = {
                "header": header(one.time, ""),
                "quaternion": quaternion(math.pi / 2 - one.yaw),
            }
            return [Message(HEADING_TOPIC, kind, fields)]
        return [ros.sensors.message(one)]

    ros.feed(measurements, convert=convert)
    assert angle_between(yaw_of(poses[-1].pose.pose.orientation), 2.0) < 0.02
    assert poses[-1].pose.covariance[35] < 0.06**2


def test_an_imu_whose_clock_is_ahead_costs_no_other_data(ros):
    measurements, _ = simulated(duration=4.0, imu_rate=20.0)
    fixes = ros.listen("gsf/epoch_fix", FIX)
    ros.start_node()
    ros.feed(
        measurements,
        convert=lambda one: [
            ros.sensors.message(replace(one, time=one.time + 3.0) if isinstance(one, Imu) else one)
        ],
    )
    ros.expect("IMU is stamped by a clock of its own", "messages dropped=0")
    assert len(fixes) >= 14
    assert "later than" not in ros.report()
