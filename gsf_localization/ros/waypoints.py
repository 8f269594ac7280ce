"""``waypoints``: has Nav2 drive to places on the Earth, one after another.

A goal that fails while ``gsf/stop`` holds the robot is sent again, so a mission outlasts an outage
and a restart of the node.
"""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionClient
from rclpy.node import Node

from gsf_localization.errors import InputError, require
from gsf_localization.logs.waypoints import Waypoint
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import BOOL, STOP_TOPIC
from gsf_localization.ros.context import collected_signals, spinning
from gsf_localization.ros.publishing import message_class

_SUCCEEDED, _ATTEMPTS = 4, 3
_STEP_S, _SILENCE_S, _ANSWER_S, _RETRY_S = 0.05, 1.0, 10.0, 2.0
_NORTH_DEGREES = 1e-4


class _Mission:
    def __init__(self, node: Node, frame: str) -> None:
        cure = "waypoints needs it: install Nav2 and robot_localization's services, and source them"
        self._action = require("nav2_msgs.action", cure).NavigateToPose
        self._service = require("robot_localization.srv", cure).FromLL
        self._navigator = ActionClient(node, self._action, "navigate_to_pose")
        self._from_ll = node.create_client(self._service, "fromLL")
        self._log, self._frame, self._signals = node.get_logger(), frame, collected_signals()
        self._free_at, self._was_held = -math.inf, False
        node.create_subscription(message_class(BOOL), STOP_TOPIC, self._hear_stop, 10)

    def _hear_stop(self, message: Any) -> None:
        self._free_at = -math.inf if message.data else time.monotonic()

    def _is_free(self) -> bool:
        return time.monotonic() - self._free_at < _SILENCE_S

    def _wait(self, is_done: Callable[[], bool], what: str = "", seconds: float = math.inf) -> bool:
        until = time.monotonic() + seconds
        while not (is_done() or time.monotonic() > until):
            if self._signals:
                raise KeyboardInterrupt
            if what:
                self._log.info(f"waiting for {what}", throttle_duration_sec=10.0)
            self._was_held |= not self._is_free()
            time.sleep(_STEP_S)
        return is_done()

    def _in_map(self, latitude: float, longitude: float) -> complex:
        request = self._service.Request()
        request.ll_point.latitude, request.ll_point.longitude = latitude, longitude
        while True:
            self._wait(self._from_ll.service_is_ready, "fromLL")
            if self._wait((answer := self._from_ll.call_async(request)).done, "", _ANSWER_S):
                return complex(answer.result().map_point.x, answer.result().map_point.y)

    def _goal(self, waypoint: Waypoint, last: complex | None) -> tuple[Any, complex]:
        """Without a yaw, it faces away from the last waypoint."""
        place = self._in_map(waypoint.latitude, waypoint.longitude)
        if math.isnan(waypoint.yaw):
            way = 1.0 + 0j if last is None else place - last
        else:
            north = self._in_map(waypoint.latitude + _NORTH_DEGREES, waypoint.longitude) - place
            way = -1j * north * complex(math.cos(waypoint.yaw), math.sin(waypoint.yaw))
        goal = self._action.Goal()
        goal.pose.header.frame_id, pose = self._frame, goal.pose.pose
        pose.position.x, pose.position.y = place.real, place.imag
        for name, value in quaternion(math.atan2(way.imag, way.real)).items():
            setattr(pose.orientation, name, float(value))
        return goal, place

    def _attempt(self, goal: Any) -> bool:
        sent = self._navigator.send_goal_async(goal)
        if not (self._wait(sent.done, "", _ANSWER_S) and sent.result().accepted):
            self._was_held = True  # Nav2 is not yet active
            self._log.info("waiting for Nav2 to take a goal", throttle_duration_sec=10.0)
            return False
        result = sent.result().get_result_async()
        try:
            self._wait(result.done)
        except KeyboardInterrupt:
            sent.result().cancel_goal_async()
            time.sleep(10 * _STEP_S)
            raise
        return bool(result.result().status == _SUCCEEDED)

    def drive(self, waypoints: list[Waypoint]) -> None:
        place = None
        for number, waypoint in enumerate(waypoints, start=1):
            last, failures = place, 0
            while True:
                self._wait(self._is_free, f"{STOP_TOPIC} to fall")
                self._wait(self._navigator.server_is_ready, "Nav2")
                (goal, place), self._was_held = self._goal(waypoint, last), False
                if self._attempt(goal):
                    break
                self._wait(lambda: False, "", _RETRY_S)
                if (failures := failures + (not self._was_held)) == _ATTEMPTS:
                    raise InputError(f"Nav2 has failed {failures} times to reach waypoint {number}")
            self._log.info(f"reached waypoint {number} of {len(waypoints)}")


def drive_waypoints(waypoints: list[Waypoint], frame: str) -> None:
    node = Node("gsf_waypoints")
    mission = _Mission(node, frame)
    with spinning(node):
        mission.drive(waypoints)
