"""Messages to measurements, and estimates into the map frame."""

import math
from dataclasses import replace

import numpy as np
import pytest
from drives import track
from helpers import simulated
from pyproj import Proj

from gsf_localization import Epoch, load_settings
from gsf_localization.frames import MapFrame, utm_zone
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.inputs import table
from gsf_localization.inputs.channels import Channel
from gsf_localization.inputs.reader import Inputs
from gsf_localization.logs.typestore import build, standard_store
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import CLOUD, IMU, ODOMETRY, ODOMETRY_TYPES, header

STORE = standard_store()


def received(kind, *contents, arrival=100.0, **settings):
    inputs = Inputs(
        load_settings(None, {f"odometry.{name}": value for name, value in settings.items()}), None
    )
    channel = Channel({CLOUD: table.RANGES, IMU: table.IMU}.get(kind, table.WHEELS), "", (kind,))
    read = [
        one
        for fields in contents
        for one in inputs.receive(channel, kind, build(STORE, kind, fields), arrival)
    ]
    return read, " | ".join(inputs.remarks + inputs.dropped)


def odometry(variance, time=100.0):
    twist = {"linear": {"x": 3.0}, "angular": {"z": 0.1}}
    return {
        "header": header(time, "odom"),
        "twist": {"twist": twist, "covariance": [0.04] + [0.0] * 34 + [variance]},
    }


@pytest.mark.parametrize("variance", [0.0, -1.0, math.nan])
def test_a_meaningless_covariance_leaves_the_noise_to_the_settings(variance):
    (one,), remarks = received(ODOMETRY, odometry(variance))
    assert (one.speed_sigma, one.yaw_rate, one.yaw_rate_sigma) == (0.2, 0.1, 0.0)
    assert "yaw rate has a zero, negative or NaN covariance" in remarks


@pytest.mark.parametrize("variance", [1e6, 1e308, math.inf])
def test_a_huge_covariance_means_not_measured(variance):
    (one,), remarks = received(ODOMETRY, odometry(variance))
    assert (one.speed, one.yaw_rate) == (3.0, None)
    assert "yaw rate has a huge covariance" in remarks


def test_a_zero_stamp_is_replaced_by_the_arrival():
    (one,), remarks = received(ODOMETRY, odometry(0.01, time=0.0), arrival=123.0)
    assert one.time == 123.0
    assert "zero stamp" in remarks


@pytest.mark.parametrize("speed", [2.0, -1.0])
def test_a_twist_that_is_always_zero_is_taken_from_the_pose(speed):
    def on_a_circle(time):
        yaw = 3.1 + 0.5 * time
        place = {"x": 2.0 * speed * math.sin(yaw), "y": -2.0 * speed * math.cos(yaw)}
        pose = {"position": place, "orientation": quaternion(yaw)}
        return {"header": header(100.0 + time, "odom"), "pose": {"pose": pose}}

    (_, one), remarks = received(ODOMETRY, on_a_circle(0.0), on_a_circle(0.1))
    assert (one.speed, one.yaw_rate) == pytest.approx((speed, 0.5), abs=1e-3)
    assert "speed is always zero in the twist" in remarks
    stopped = received(ODOMETRY, odometry(0.01, 99.9), on_a_circle(0.0), on_a_circle(0.1))[0][-1]
    assert (stopped.speed, stopped.yaw_rate) == (0.0, 0.0)


def test_an_imu_without_a_gyro_is_dropped():
    read, causes = received(
        IMU, {"header": header(100.0, "imu"), "angular_velocity_covariance": [-1.0] * 9}
    )
    assert (read, causes) == ([], "IMU: it has no angular velocity")


def test_wheel_angles_may_wrap_and_joints_may_be_named():
    joints = [
        {"header": header(time, ""), "name": ["m1", "m2"], "position": [angle, angle]}
        for time, angle in ((100.0, 3.0), (100.1, 3.5 - math.tau))
    ]
    kind, settings = ODOMETRY_TYPES["joint_state"], {"type": "joint_state", "wheel_radius": 0.2}
    assert "set odometry.left_joints" in received(kind, *joints, **settings)[1]
    (one,), _ = received(kind, *joints, left_joints="m1", right_joints="m2", **settings)
    assert one.speed == pytest.approx(1.0)


def test_a_cloud_may_have_any_types_order_padding_and_byte_order():
    epoch = next(one for one in simulated(duration=6.0)[0] if isinstance(one, Epoch))
    columns = {
        "prn": ("u2", 4, [int(name[1:]) for name in epoch.satellites]),
        "cn0": ("f4", 7, epoch.cn0),
        "pseudorange": ("f8", 8, epoch.pseudoranges),
        "system": ("i4", 5, [ord(name[0]) for name in epoch.satellites]),
        **{axis: ("f8", 8, epoch.positions[:, index]) for index, axis in enumerate("xyz")},
    }
    points = np.zeros(
        len(epoch.cn0), [("gap", "V3"), *((name, ">" + one[0]) for name, one in columns.items())]
    )
    for name, one in columns.items():
        points[name] = one[2]
    fields = [
        {"name": name, "offset": points.dtype.fields[name][1], "datatype": one[1], "count": 1}
        for name, one in columns.items()
    ]
    content = {
        "header": header(100.0, "earth"),
        "height": len(points),
        "width": 1,
        "is_bigendian": True,
    }
    content |= {"fields": fields, "point_step": points.itemsize, "data": points.tobytes()}
    (read,), _ = received(CLOUD, content)
    assert read.satellites == epoch.satellites
    assert (read.positions == epoch.positions).all()
    assert (read.cn0 == epoch.cn0).all()
    fields[2]["datatype"] = 7
    assert "pseudorange must be float64" in received(CLOUD, content)[1]


@pytest.fixture(scope="module")
def pose_at():
    estimate = track(simulated(duration=6.0)[0])[-1]

    def pose(origin, place, **settings):
        settings = load_settings(
            None, {f"map.{name}": value for name, value in settings.items()}
        ).map
        frame = MapFrame(settings, (*origin, 0.0))
        covariance = np.diag([100.0, 1.0, 1.0, 1.0, 1.0, 1.0])
        there = replace(
            estimate,
            latitude=place[0],
            longitude=place[1],
            altitude=0.0,
            yaw=0.0,
            covariance=covariance,
        )
        found = frame.pose(there)
        ecef, yaw = frame.to_earth(found.position, found.yaw)
        assert (*ecef, yaw) == pytest.approx((*degrees_to_ecef(*place, 0.0), 0.0), abs=1e-4)
        return found

    return pose


@pytest.mark.parametrize(
    ("place", "code"), [((52.5, 13.4), 32633), ((-33.9, 151.2), 32756), ((60.4, 5.3), 32632)]
)
def test_utm_turns_yaw_and_covariance_by_the_grid_convergence(pose_at, place, code):
    pose, grid = pose_at(place, place, projection="utm"), Proj(f"EPSG:{code}")
    convergence = math.radians(grid.get_factors(*place[::-1]).meridian_convergence)
    assert pose.position[:2] == pytest.approx(grid(*place[::-1]), abs=1e-3)
    assert pose.yaw == pytest.approx(convergence, abs=1e-5)
    assert pose.covariance[0, 1] == pytest.approx(99.0 * math.sin(2 * convergence) / 2, rel=0.01)


@pytest.mark.parametrize("projection", ["enu", "utm", "local_utm", "mgrs"])
@pytest.mark.parametrize("edge", [12.0, 180.0])
def test_no_jump_at_a_zone_edge(pose_at, projection, edge):
    west, east = (48.0, edge - 1e-5), (48.0, math.remainder(edge + 1e-5, 360.0))
    assert utm_zone(*west) != utm_zone(*east)
    before, after = (
        pose_at((48.0, edge - 0.01), place, projection=projection) for place in (west, east)
    )
    assert np.linalg.norm(after.position - before.position) == pytest.approx(1.49, abs=0.01)
    assert after.yaw == pytest.approx(before.yaw, abs=1e-5)


@pytest.mark.parametrize(
    ("place", "square", "code", "corner"),
    [
        ((35.68, 139.77), "54SUE", 32654, (3e5, 39e5)),
        ((52.52, 13.40), "33UUU", 32633, (3e5, 58e5)),
        ((-33.86, 151.21), "56HLH", 32756, (3e5, 62e5)),
    ],
)
def test_mgrs_is_utm_within_its_square(pose_at, place, square, code, corner):
    expected = np.subtract(Proj(f"EPSG:{code}")(*place[::-1]), corner)
    for origin, grid in ((place, ""), ((place[0] + 1.0, place[1] - 1.5), square)):
        assert pose_at(origin, place, projection="mgrs", mgrs_grid=grid).position[
            :2
        ] == pytest.approx(expected, abs=1e-3)
