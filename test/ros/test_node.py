"""The node in another process, over DDS: tracking, parameters, diagnostics and control."""

import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from drives import load, track
from helpers import distance, ecef_of, needs_shared, simulated

pytest.importorskip("rclpy", reason="rclpy is not installed")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from ros_world import by_time
from std_srvs.srv import Trigger

from gsf_localization import Epoch, Fix, Imu, Odometry, read_log
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages.types import (
    CLOUD,
    FIX,
    IMU,
    MARKERS,
    ODOMETRY,
    POSE,
    Message,
    header,
    stamp_of,
)
from gsf_localization.simulator.scenario import Scenario, on_own_fixes
from gsf_localization.tools.simulate import write_drive

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def drive():
    return simulated(duration=12.0)[0]


def assert_same_track(fixes, estimates, share=0.9, tolerance=1e-3):
    published = by_time(fixes)
    errors = [
        distance(published[round(one.time, 3)], ecef_of(one))
        for one in estimates
        if round(one.time, 3) in published
    ]
    assert len(errors) >= share * len(estimates)
    assert max(errors) < tolerance


@needs_shared
@pytest.mark.slow
def test_berlin_over_dds_agrees_with_replay(ros):
    fixes, predicted = ros.listen("gsf/epoch_fix", FIX), ros.listen("gsf/fix", FIX)
    ros.start_node()
    ros.feed(load("smartloc")[0], rate=12.0)  # which waits for the node, as `play` cannot
    ros.pump(1.2)
    estimates = track(load("smartloc")[0])
    assert_same_track(fixes, estimates, share=0.99)
    times, places = [one.time for one in estimates], np.array([ecef_of(one) for one in estimates])
    between = [
        distance(fix, [np.interp(stamp_of(fix), times, axis) for axis in places.T])
        for fix in predicted
    ]
    assert len(between) > 100  # a busy computer skips ticks at this rate
    assert np.median(between) < 0.3


def test_a_bag_gives_the_same_track_live_and_offline(ros, short_drive):
    fixes = ros.listen("gsf/epoch_fix", FIX)
    ros.start_node()
    player = ros.tool("play", short_drive / "bag", "--rate", 8)
    ros.until(lambda: player.poll() is not None)
    assert player.returncode == 0
    ros.settle()
    ros.pump(0.2)
    assert_same_track(fixes, track(read_log(short_drive / "bag")))


@pytest.mark.slow
def test_the_player_advertises_only_what_the_recording_holds_and_loses_none_of_it(ros, tmp_path):
    write_drive(on_own_fixes(Scenario(duration=4.0, imu_rate=20.0)), tmp_path)
    files = {"odometry": tmp_path / "odometry.csv", "imu": tmp_path / "imu.csv"}
    fixes, samples = ros.listen("gnss/fix", FIX), ros.listen("imu/data", IMU)
    options = (f"--{name}={path}" for name, path in files.items())
    player = ros.tool("play", tmp_path / "fixes.csv", *options, "--wait=30")
    ros.until(lambda: fixes and samples)
    assert not ros.node.count_publishers("gnss/heading")
    ros.until(lambda: player.poll() is not None)
    ros.pump(0.5)
    held = [type(one) for one in read_log(tmp_path / "fixes.csv", **files)]
    assert (len(fixes), len(samples)) == (held.count(Fix), held.count(Imu))


def test_all_outputs_and_a_clean_end(ros, drive):
    odometry, poses = ros.listen("gsf/odometry", ODOMETRY), ros.listen("gsf/pose", POSE)
    fixes, markers = ros.listen("gsf/fix", FIX), ros.listen("gsf/hypotheses", MARKERS)
    node = ros.start_node()
    ros.expect("waiting for /clock")
    ros.feed(drive, rate=4.0, ahead_s=0.02)
    ros.expect(
        "tracking",
        "satellites used=",
        "effective mixands=",
        "odometer scale=",
        "step time (ms)=",
        "gnss/ranges rate (Hz)=",
    )
    last, expected = odometry[-1], track(drive)[-1]
    stamps = np.array([stamp_of(one) for one in odometry])
    assert (np.diff(stamps) > 0).all()
    assert np.median(np.diff(stamps)) == pytest.approx(0.05, abs=0.01)
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert last.twist.twist.linear.x == pytest.approx(expected.speed, abs=0.3)
    assert np.linalg.eigvalsh(np.reshape(last.pose.covariance, (6, 6))).min() > 0
    assert poses[-1].pose == last.pose
    assert distance(fixes[-1], ecef_of(expected)) < 1.5
    assert (
        fixes[-1].status.status,
        fixes[-1].status.service,
        fixes[-1].position_covariance_type,
    ) == (0, 9, 3)
    assert sum(
        float(one.text) for one in markers[-1].markers if one.ns == "ellipse"
    ) == pytest.approx(1.0, abs=0.02)
    origins = ros.listen("gsf/origin", FIX, latched=True)
    assert distance(ros.until(lambda: origins)[0], ecef_of(track(drive)[0])) < 3.0
    assert ros.interrupt(node) == 0
    assert "Traceback" not in node.log.read_text()


@pytest.mark.slow
def test_data_far_behind_a_simulated_clock_is_not_blamed_on_use_sim_time(ros, drive):
    ros.start_node()
    ros.clock(drive[0].time + 100.0)
    ros.settle()
    for one in drive[:60]:
        ros.send(ros.sensors.message(one))
    ros.expect("play the bag more slowly", "state=tracking")


@pytest.mark.slow
def test_the_wall_clock_and_an_old_bag_without_it(ros, drive):
    fixes, sensors = ros.listen("gsf/fix", FIX), Sensors()
    ros.start_node({"use_sim_time": False})
    ros.expect("waiting for GNSS on /gnss/ranges")
    for one in drive[:120]:
        ros.send(sensors.message(one))
        ros.pump(0.01)
    ros.pump(0.5)
    ros.expect("outputs carry the data's time")
    assert stamp_of(fixes[-1]) == pytest.approx(drive[119].time, abs=1e-3)
    fixes.clear()
    shift = ros.node.get_clock().now().nanoseconds / 1e9 - drive[0].time
    for one in drive[:75]:
        ros.pump(one.time + shift - ros.node.get_clock().now().nanoseconds / 1e9)
        ros.send(sensors.message(replace(one, time=one.time + shift)))
    assert stamp_of(fixes[-1]) == pytest.approx(drive[74].time + shift, abs=0.5)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"odometry.use_yawrate": False}, 'nearest is "odometry.use_yaw_rate"'),
        ({"filter.mixands": 0}, "filter.mixands: 0 is not within 1 to 1000"),
        ({"gnss.input": "raw", "gnss.nav_file": "/no/such.nav"}, "/no/such.nav"),
    ],
)
def test_a_bad_parameter_is_named(ros, parameters, words):
    node = ros.start_node(parameters, wait=False)
    assert node.wait(30) == 2
    assert words in node.log.read_text()
    assert "Traceback" not in node.log.read_text()


@pytest.mark.slow
def test_parameters_from_a_file_under_any_name_and_at_run_time(ros):
    file = ros.folder / "vehicle.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    model: paper\n    output:\n      rate: 10\n    "
        "robot_colour: red\n"
    )
    ros.start_node({}, "--params-file", file, "-r", "__node:=other", "-r", "__ns:=/car")

    def change(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return ros.call("/car/other/set_parameters", SetParameters, parameters=parameters).results[
            0
        ]

    rate, noise = ros.call(
        "/car/other/get_parameters", GetParameters, names=["output.rate", "ranges.noise"]
    ).values
    assert (rate.double_value, noise.string_value) == (10.0, "cn0")
    assert change("ranges.alpha", 1000).successful
    assert "not within" in change("ranges.alpha", -1.0).reason
    assert not change("filter.mixands", 5).successful


def test_a_noise_setting_takes_effect_at_run_time(ros, drive):
    fixes = ros.listen("gsf/fix", FIX)
    ros.start_node()
    ros.feed(drive[:100])
    before = fixes[-1].position_covariance[0]
    ros.call(
        "/gsf_node/set_parameters",
        SetParameters,
        parameters=[Parameter("output.common_sigma", value=50).to_parameter_msg()],
    )
    ros.feed(drive[100:120])
    assert before < 500 < 2500 < fixes[-1].position_covariance[0]
    ros.expect("[2]", "above diagnostics.error_level")


def test_bad_messages_are_counted_and_dropped(ros, drive):
    fixes, sensors = ros.listen("gsf/epoch_fix", FIX), Sensors()
    ros.start_node()

    def with_rubbish(one):
        good = sensors.message(one)
        if isinstance(one, Odometry):
            twist = {"twist": {"linear": {"x": math.nan}}}
            return [
                good._replace(
                    fields=good.fields
                    | {"twist": twist, "pose": {"pose": {"position": {"x": math.inf}}}}
                ),
                good,
            ]
        changes = (
            {"data": b"\xff" * len(good.fields["data"])},
            {"data": b"12"},
            {"fields": []},
            {"width": 2**31},
        )
        return [*(good._replace(fields=good.fields | change) for change in changes), good]

    ros.feed(drive, rate=5.0, convert=with_rubbish)
    ros.send(sensors.message(drive[-60] if isinstance(drive[-60], Odometry) else drive[-61]))
    ros.expect(
        "speed is not finite=241",
        "data is shorter",
        "no field x=61",
        "more than 200 points",
        "later than filter.max_delay=1",
    )
    assert_same_track(fixes, track(drive))


@pytest.mark.slow
def test_silence_wrong_types_and_dead_reckoning_are_named(ros, drive):
    ros.start_node({"diagnostics.silence": 1, "diagnostics.warn_level": 1})
    ros.feed([one for one in drive if isinstance(one, Epoch)][:10])
    ros.connect("wheel/odometry", "geometry_msgs/msg/TwistStamped", wait=False)
    ros.clock(drive[0].time + 5.0)
    ros.expect(
        "/gnss/ranges is silent",
        "/wheel/odometry has the wrong type geometry_msgs/msg/TwistStamped",
        "dead reckoning",
        "above diagnostics.",
    )


@pytest.mark.slow
def test_late_data_a_pause_and_a_stall_do_no_harm(ros):
    drive = simulated(duration=20.0)[0]
    fixes, poses, sensors = (
        ros.listen("gsf/epoch_fix", FIX),
        ros.listen("gsf/pose", POSE),
        Sensors(),
    )
    node = ros.start_node()
    epochs = {round(one.time + 0.5, 2): one for one in drive if isinstance(one, Epoch)}
    wheels = [one for one in drive if isinstance(one, Odometry)]

    def with_late_epoch(one):
        return [sensors.message(sent) for sent in (one, epochs.get(round(one.time, 2))) if sent]

    ros.feed(wheels[:100], convert=with_late_epoch)
    ros.pump(1.5)
    ros.feed(wheels[100:200], convert=with_late_epoch)
    estimates = track(drive)
    ros.expect("messages dropped=0", "wheel/odometry received=200")
    assert_same_track(fixes, estimates[:44])
    ros.is_awake = False
    node.send_signal(signal.SIGSTOP)  # DDS may drop what comes for a frozen best-effort reader
    ros.feed(wheels[200:260], rate=1.5, convert=with_late_epoch)
    node.send_signal(signal.SIGCONT)
    ros.is_awake = True
    ros.pump(1.0)
    ros.feed(wheels[260:], rate=4.0, convert=with_late_epoch)
    assert_same_track(fixes, estimates[80:94], tolerance=2.0)
    assert "restarted" not in ros.report()
    assert (np.diff([stamp_of(one) for one in poses]) > 0).all()


@pytest.mark.slow
def test_a_looped_bag_resets_the_filter(ros, drive):
    fixes, poses = ros.listen("gsf/epoch_fix", FIX), ros.listen("gsf/pose", POSE)
    ros.start_node()
    ros.feed(drive)
    end = poses[-1].pose.pose.position
    fixes.clear()
    ros.feed(drive)
    assert_same_track(fixes, track(drive), share=0.85, tolerance=0.5)
    assert poses[-1].pose.pose.position.x == pytest.approx(end.x, abs=1.5)
    ros.expect("the clock jumped back")


@pytest.mark.slow
def test_reset_and_initial_pose(ros, drive):
    poses = ros.listen("gsf/pose", POSE)
    ros.start_node()
    ros.feed(drive[:100])
    hint = {
        "header": header(0.0, "map"),
        "pose": {
            "pose": {"position": {"x": 70.0, "y": -30.0}, "orientation": {"z": 1.0, "w": 0.0}}
        },
    }
    ros.send(Message("initialpose", POSE, hint | {"header": header(0.0, "odom")}))
    ros.send(Message("initialpose", POSE, hint))
    ros.feed([one for one in drive[100:110] if isinstance(one, Odometry)])
    pose = poses[-1].pose.pose
    assert (pose.position.x, pose.position.y, abs(pose.orientation.z)) == pytest.approx(
        (70.0, -30.0, 1.0), abs=1.5
    )
    assert ros.call("gsf/reset", Trigger).success
    ros.expect("state=waiting", "initialpose: it is not in the map frame=1")
    ros.feed(drive[110:150])
    ros.expect("state=tracking")
    assert math.hypot(poses[-1].pose.pose.position.x, poses[-1].pose.pose.position.y) < 20.0


def test_lifecycle_transitions_stop_and_restart(ros, drive):
    poses = ros.listen("gsf/pose", POSE)
    ros.start_node({"autostart": False})
    ros.expect("inactive")

    def go(*names):
        for name in names:
            transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
            assert ros.call("/gsf_node/change_state", ChangeState, transition=transition).success
        ros.pump(0.7)
        poses.clear()

    go("CONFIGURE", "ACTIVATE")
    ros.feed(drive[:50])
    assert poses
    go("DEACTIVATE")
    ros.feed(drive[50:100])
    assert not poses
    assert not ros.connect("gnss/ranges", CLOUD).get_subscription_count()
    go("CLEANUP", "CONFIGURE", "ACTIVATE")
    ros.feed(drive[100:200])
    assert poses


@pytest.mark.slow
def test_a_high_output_rate_is_kept_though_epochs_bring_poses_forward(ros):
    poses = ros.listen("gsf/pose", POSE)
    ros.start_node({"output.rate": 50})
    ros.feed(simulated(duration=3.0, odometry_rate=100.0)[0], rate=0.7, ahead_s=0.005)
    steps = np.diff([stamp_of(one) for one in poses])
    assert steps.min() > 0.0
    assert steps.mean() == pytest.approx(0.02, rel=0.25)


@pytest.mark.slow
def test_two_nodes_side_by_side(ros):
    drives = {
        "a": simulated(duration=8.0)[0],
        "b": simulated(duration=8.0, seed=2, latitude=-33.0)[0],
    }
    fixes = {name: ros.listen(f"/{name}/gsf/epoch_fix", FIX) for name in drives}
    for name in drives:
        ros.start_node({"frames.odom": f"{name}/odom"}, "-r", f"__ns:=/{name}")
        ros.also_wait_for(f"/{name}/gsf_node")
    ros.until(lambda: ros.node.count_subscribers("/clock") == 2)
    owner, sensors = {id(one): name for name, drive in drives.items() for one in drive}, Sensors()

    def addressed(one):
        message = sensors.message(one)
        return [message._replace(topic=f"/{owner[id(one)]}/{message.topic}")]

    ros.feed(
        sorted(drives["a"] + drives["b"], key=lambda one: one.time), rate=4.0, convert=addressed
    )
    for name, drive in drives.items():
        assert_same_track(fixes[name], track(drive), share=0.8)
