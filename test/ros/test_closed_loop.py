"""The simulated robot, steered by what the node publishes."""

import cmath
import itertools
import math
import signal
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from ros_world import needs_package

from gsf_localization.messages.rotations import yaw_of
from gsf_localization.messages.types import (
    BOOL,
    COMMAND_TYPES,
    LOCAL_TOPIC,
    ODOMETRY,
    READY_TOPIC,
    STOP_TOPIC,
    TF,
    Message,
)
from gsf_localization.simulator.scenario import Scenario

pytestmark = pytest.mark.ros
NAV2 = "--params-file", Path(__file__).parents[2] / "config" / "nav2.yaml"
BOTH = "--params-file", NAV2[1].with_name("nav2_both.yaml")
DATUM = {"map.latitude": Scenario.latitude, "map.longitude": Scenario.longitude}
ROBOT = "simulate", "--live", "--vehicle", "skid_steered", "--own-fixes"


class Follower:
    """Knows only TF, and fails as Nav2 does if ``map -> odom`` is older than the odometry."""

    def __init__(self, ros):
        self.ros, self.frames = ros, {}
        ros.on("/tf", TF, self._hear)

    def _hear(self, message):
        for one in message.transforms:
            shift, seconds = one.transform.translation, one.header.stamp
            pose = complex(shift.x, shift.y), yaw_of(one.transform.rotation)
            self.frames[one.child_frame_id] = *pose, seconds.sec + seconds.nanosec / 1e9

    def drive(self, speed, rate):
        twist = {"linear": {"x": speed}, "angular": {"z": rate}}
        self.ros.send(Message("cmd_vel", COMMAND_TYPES[0], twist))
        self.ros.pump(0.05)

    def step(self, goal):
        """True on arrival. It stands while the transform is too old."""
        (shift, turn, until), (place, yaw, now) = self.frames["odom"], self.frames["base_link"]
        way = goal - shift - place * cmath.exp(1j * turn)
        angle = math.remainder(cmath.phase(way) - turn - yaw, math.tau)
        moves = until >= now and abs(way) > 0.08
        speed = min(1.0, 0.15 + abs(way)) * (abs(angle) < 0.5)
        self.drive(speed * moves, max(min(2.0 * angle, 1.0), -1.0) * moves)
        return abs(way) <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "options"), [(200, ()), (90, ("--imu",))])
def test_a_follower_of_tf_arrives_through_a_stall_and_an_outage(ros, degrees, options):
    needs_package("tf2_msgs")
    follower, truth = Follower(ros), ros.listen("simulator/truth", ODOMETRY)
    node = ros.start_node(DATUM | {"frames.wait_for_heading": True}, *NAV2)
    ros.tool(*ROBOT, "--heading", degrees, "--outage", 22, 27, *options)
    ros.expect("the heading is unknown", "solution=fixed")
    assert "odom" not in follower.frames
    finder = ros.tool("find-heading", "--ros-args", "-p", "use_sim_time:=true")
    ros.until(lambda: finder.poll() is not None and "odom" in follower.frames, timeout=60.0)
    assert finder.returncode == 0
    stalls, deadline = [2.0], time.monotonic() + 150.0
    while not any("dead reckoning" in one.status[0].message for one in ros.reports) or stalls:
        for goal in (5.0, 5.0 + 4j):
            while not follower.step(goal):
                assert time.monotonic() < deadline
            if stalls:
                node.send_signal(signal.SIGSTOP)
                ros.is_awake, until = False, time.monotonic() + stalls.pop()
                while time.monotonic() < until:
                    follower.step(5.0 + 4j)
                node.send_signal(signal.SIGCONT)
    ros.expect("solution=fixed")
    ros.pump(1.0)
    ros.until(lambda: follower.step(5.0 + 4j))
    place = truth[-1].pose.pose.position
    assert abs(complex(place.x, place.y) - (5.0 + 4j)) < 0.25


@pytest.mark.slow
def test_a_good_start_tells_the_operator_all_and_warns_of_nothing(ros):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    known = ros.listen(READY_TOPIC, BOOL, latched=True)
    ros.tool(*ROBOT, "--heading", 90)
    ros.until(lambda: ros.node.count_publishers("gnss/fix"))
    node = ros.start_node({"antenna.z": 0.5}, *NAV2)
    assert ros.tool("find-heading", "--ros-args", "-p", "use_sim_time:=true").wait(60) == 0
    ros.pump(2.0)
    ros.expect("heading known=True", "[0] gsf_node: inputs")
    text = node.log.read_text()
    for words in ("no saved state", "origin is 43.604", "vehicle is at 43.604", "(0, 0, 0.5)"):
        assert words in text
    assert "the heading is known" in text
    assert "WARN" not in text
    for step in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVATE):
        assert ros.call(
            "/gsf_node/change_state", ChangeState, transition=Transition(id=step)
        ).success
    ros.until(lambda: len(known) >= 3)
    assert [one.data for one in known] == [False, True, True]


class LockedFollower(Follower):
    """Behind a lock as twist_mux has it, with a time-out of 0.5 s."""

    def __init__(self, ros):
        super().__init__(ros)
        self.free_until = -math.inf
        ros.on(STOP_TOPIC, BOOL, self._hear_stop)

    def _hear_stop(self, message):
        self.free_until = -math.inf if message.data else time.monotonic() + 0.5

    @property
    def is_locked(self):
        return time.monotonic() > self.free_until

    def drive(self, speed, rate):
        super().drive(*((0.0, 0.0) if self.is_locked else (speed, rate)))


@pytest.mark.slow
def test_the_lock_stops_the_robot_in_an_outage_and_a_crash_and_it_finishes_its_lanes(ros):
    """Without a datum, so the goals hold only if the origin does."""
    needs_package("tf2_msgs")
    follower, truth = LockedFollower(ros), ros.listen("simulator/truth", ODOMETRY)
    stops, local = ros.listen(STOP_TOPIC, BOOL), ros.listen(LOCAL_TOPIC, ODOMETRY)
    node = ros.start_node({}, *BOTH)
    ros.until(lambda: stops)
    ros.tool(*ROBOT, "--imu", "--no-odom-tf", "--heading", 20, "--outage", 16, 42)
    ros.expect("solution=fixed", "stop=the heading is unknown")
    assert all(one.data for one in stops)
    finder = ros.tool("find-heading", "--ros-args", "-p", "use_sim_time:=true")
    ros.until(lambda: finder.poll() is not None and not follower.is_locked)
    deadline, stood = time.monotonic() + 200.0, []

    def true_place():
        return complex(truth[-1].pose.pose.position.x, truth[-1].pose.pose.position.y)

    def stands():
        for _ in range(30):
            follower.step(goal)
        before = true_place()
        for _ in range(10):
            follower.step(goal)
        return abs(true_place() - before) < 0.01

    for goal in (25.0, 25.0 + 3j, 20.0 + 3j):
        while not follower.step(goal):
            assert time.monotonic() < deadline
            if follower.is_locked and not stood:
                stood.append(stands())
                ros.expect("dead reckoning", "stop=the protection level is above")
            if len(stood) == 1 and true_place().imag > 1.0 and goal.imag:
                node.kill()
                ros.is_awake = False
                stood.append(stands())
                node = ros.start_node({}, *BOTH)
        assert abs(true_place() - goal) < 0.35
    assert stood == [True, True] and "resumed the mission" in node.log.read_text()
    places = [complex(one.pose.pose.position.x, one.pose.pose.position.y) for one in local]
    assert max(abs(b - a) for a, b in itertools.pairwise(places)) < 1.3, "it braked within that"
