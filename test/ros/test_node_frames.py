"""Transforms, map projections and odometry types, over DDS."""

import cmath

import numpy as np
import pytest
from drives import track
from helpers import angle_between, simulated
from wheel_messages import WHEELS, WheelMessages

pytest.importorskip("rclpy", reason="rclpy is not installed")

from pyproj import Proj
from ros_world import needs_package

from gsf_localization import Epoch
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages import outputs
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.messages.types import FIX, ODOMETRY, TF, stamp_of

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def drive():
    return simulated(duration=10.0)[0]


def flat(position):
    return complex(position.x, position.y)


@pytest.mark.parametrize("source", ["odometry", "tf"])
def test_map_to_odom_completes_the_odometrys_pose(ros, drive, source):
    needs_package("tf2_msgs")
    transforms, poses, sensors, own = (
        ros.listen("/tf", TF),
        ros.listen("gsf/odometry", ODOMETRY),
        Sensors(),
        {},
    )
    ros.start_node({"frames.tf_ahead": 0.25, "output.rate": 40})

    def convert(one):
        messages = [sensors.message(one)]
        if not isinstance(one, Epoch):
            position = messages[0].fields["pose"]["pose"]["position"]
            own[one.time] = complex(position["x"], position["y"])
            if source == "tf":  # another odom frame, which must win over the message's
                own[one.time] = 1j * own[one.time] + 100.0
                place = np.array([own[one.time].real, own[one.time].imag, 0.0])
                messages.append(
                    outputs.transform(
                        one.time,
                        "odom",
                        "base_link",
                        place,
                        np.pi / 2 + 0.002 * (one.time - drive[0].time),
                    )
                )
        return messages

    ros.feed(drive, rate=3.0, convert=convert, ahead_s=0.02)
    ours = {
        round(stamp_of(one) - 0.25, 3): one
        for message in transforms
        for one in message.transforms
        if one.header.frame_id == "map"
    }
    assert {one.child_frame_id for one in ours.values()} == {"odom"}
    assert len({one.transform.translation.x for one in ours.values()}) <= 52 < len(ours) / 2
    for pose in poses[-40:]:
        transform = ours[round(stamp_of(pose), 3)].transform
        in_odom = np.interp(stamp_of(pose), list(own), list(own.values()))
        composed = (
            flat(transform.translation) + cmath.exp(1j * yaw_of(transform.rotation)) * in_odom
        )
        assert abs(composed - flat(pose.pose.pose.position)) < 0.25


def test_map_to_base_link_in_utm_with_a_datum(ros, drive):
    needs_package("tf2_msgs")
    transforms, poses = ros.listen("/tf", TF), ros.listen("gsf/odometry", ODOMETRY)
    fixes, origins = ros.listen("gsf/fix", FIX), ros.listen("gsf/origin", FIX, latched=True)
    ros.start_node(
        {
            "frames.tf": "map_to_base_link",
            "map.projection": "utm",
            "map.latitude": 43.5,
            "map.longitude": 1,
        }
    )
    ros.feed(drive[:100])
    transform, pose = transforms[-1].transforms[0], poses[-1].pose.pose
    assert (transform.header, transform.child_frame_id) == (poses[-1].header, "base_link")
    assert flat(transform.transform.translation) == flat(pose.position)
    expected = Proj("EPSG:32631")(fixes[-1].longitude, fixes[-1].latitude)
    assert (pose.position.x, pose.position.y) == pytest.approx(expected, abs=1e-3)
    assert (origins[0].latitude, origins[0].longitude) == (43.5, 1.0)


def test_no_transform(ros, drive):
    needs_package("tf2_msgs")
    transforms, poses = ros.listen("/tf", TF), ros.listen("gsf/odometry", ODOMETRY)
    ros.start_node({"frames.tf": "none"})
    ros.feed(drive[:50])
    assert poses
    assert not transforms


@pytest.mark.parametrize("kind", WHEELS)
@pytest.mark.slow
def test_each_odometry_type(ros, drive, kind):
    if kind == "velocity_report":
        needs_package("autoware_vehicle_msgs")
    poses, wheels, sensors = ros.listen("gsf/odometry", ODOMETRY), WheelMessages(kind), Sensors()
    ros.start_node(WHEELS[kind] | {"ranges.doppler": False})
    ros.feed(
        drive,
        rate=2.0 if kind == "pulses" else 6.0,
        clock_first=kind == "pulses",
        convert=lambda one: (
            [sensors.message(one)] if isinstance(one, Epoch) else wheels.messages(one)
        ),
    )
    estimates = track(drive, {"ranges.doppler": False})
    expected, times = estimates[-1], [one.time for one in estimates]
    speeds = np.interp(list(map(stamp_of, poses)), times, [one.speed for one in estimates])
    errors = [one.twist.twist.linear.x for one in poses] - speeds
    assert np.median(abs(errors[len(errors) // 3 :])) < 0.7
    assert angle_between(yaw_of(poses[-1].pose.pose.orientation), expected.yaw) < 0.2
    ros.expect("wheel/odometry received=201")
    assert "dropped: odometry" not in ros.report()
    if kind == "imu":
        ros.expect("imu/data received=201", "zero, negative or NaN covariance")
