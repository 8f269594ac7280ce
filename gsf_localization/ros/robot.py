"""``simulate --live``: a simulated robot that obeys ``cmd_vel``, in real time."""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
from rclpy.node import Node

from gsf_localization.errors import InputError
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.measurements import Odometry
from gsf_localization.messages import outputs, types
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import COMMAND_TOPIC, COMMAND_TYPES, Message
from gsf_localization.ros.context import collected_signals, spinning
from gsf_localization.ros.publishing import Publishers, message_class
from gsf_localization.ros.subscriptions import Subscriptions
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import START_HEIGHT_M, Leg, Scenario, Truth

_TRUTH_TOPIC = "simulator/truth"
_TIMEOUT_S = 0.5
"""A robot stops when commands do."""
_TOP_M_S, _TOP_RAD_S, _TIGHTEST_PER_M = 30.0, 3.0, 0.25


def _leg(scenario: Scenario, speed: float, lateral: float, rate: float) -> Leg:
    """As much of a command as this kind of vehicle can do."""
    speed, lateral = np.clip((speed, lateral), -_TOP_M_S, _TOP_M_S).tolist()
    if scenario.vehicle == "car":
        curvature = np.clip(rate / speed if speed else 0.0, -_TIGHTEST_PER_M, _TIGHTEST_PER_M)
        return Leg(0.0, speed, float(curvature))
    spin = min(max(rate, -_TOP_RAD_S), _TOP_RAD_S)
    return Leg(0.0, speed, spin=spin, lateral_speed=lateral * (scenario.vehicle == "holonomic"))


def _truth(truth: Truth, start: TangentPlane) -> Message:
    position = start.to_local(degrees_to_ecef(*truth[1:4])).tolist()
    pose = {
        "position": dict(zip("xyz", position, strict=True)),
        "orientation": quaternion(truth.yaw, truth.roll, truth.pitch),
    }
    fields = {"header": types.header(truth.time, "start"), "pose": {"pose": pose}}
    return Message(_TRUTH_TOPIC, types.ODOMETRY, fields | {"child_frame_id": "base_link"})


class _Robot:
    def __init__(self, node: Node, scenario: Scenario, sends_odom: bool) -> None:
        gnss = types.GNSS_INPUTS["ranges"][0] if scenario.ranges else (types.FIX_TOPIC, types.FIX)
        topics = dict([gnss, (types.CLOCK_TOPIC, types.CLOCK)])
        topics |= dict.fromkeys((types.ODOMETRY_TOPIC, _TRUTH_TOPIC), types.ODOMETRY)
        topics |= {types.IMU_TOPIC: types.IMU} if scenario.imu_rate else {}
        with suppress(InputError):  # then the odometry's pose serves
            message_class(types.TF)
            topics |= dict.fromkeys(("/tf", "/tf_static"), types.TF)
        self._has_tf, self._publishers = "/tf" in topics, Publishers(node, topics, depth=2000)
        self._sends_odom = sends_odom and self._has_tf
        self._commands = Subscriptions(node, {COMMAND_TOPIC: COMMAND_TYPES}, depth=10)
        self._scenario = replace(scenario, start_time=round(time.time(), 2))
        self._began, self._leg, self._until = time.monotonic(), Leg(0.0, 0.0), -math.inf

    def _command(self, now: float) -> Leg:
        """Waits until the step is due. After a stall it goes on, and does not catch up."""
        early_s = self._began + now - self._scenario.start_time - time.monotonic()
        time.sleep(max(early_s, 0.0))
        self._began -= min(early_s + 0.1, 0.0)
        self._publishers.publish(
            Message(types.CLOCK_TOPIC, types.CLOCK, {"clock": types.stamp(now)})
        )
        for one in self._commands.take():
            twist = getattr(one.message, "twist", one.message)
            if math.isfinite(sum(wanted := (twist.linear.x, twist.linear.y, twist.angular.z))):
                self._leg, self._until = _leg(self._scenario, *wanted), now + _TIMEOUT_S
        return self._leg if now < self._until else Leg(0.0, 0.0)

    def run(self) -> None:
        scenario, sensors, signals = self._scenario, Sensors(), collected_signals()
        start = TangentPlane.at_degrees(scenario.latitude, scenario.longitude, START_HEIGHT_M)
        if self._has_tf:
            mount = 0.0, "base_link", "gnss_antenna", np.array(scenario.antenna), 0.0
            self._publishers.publish(outputs.transform(*mount)._replace(topic="/tf_static"))
        for one in simulate(scenario, self._command):
            if signals:
                return
            message = _truth(one, start) if isinstance(one, Truth) else sensors.message(one)
            if message.topic not in self._publishers:
                self._publishers.add(message.topic, message.type)
            self._publishers.publish(message)
            if self._sends_odom and isinstance(one, Odometry):
                x, y, yaw = sensors.pose
                pose = np.array((x, y, 0.0)), yaw
                self._publishers.publish(outputs.transform(one.time, "odom", "base_link", *pose))


def drive_live(scenario: Scenario, sends_odom: bool) -> None:
    node = Node("gsf_simulator")
    robot = _Robot(node, scenario, sends_odom)
    node.get_logger().info(
        f"a simulated {scenario.vehicle} vehicle at {scenario.latitude}, {scenario.longitude} "
        f"obeys {COMMAND_TOPIC}; run other nodes with use_sim_time"
    )
    with spinning(node):
        robot.run()
