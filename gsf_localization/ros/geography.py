"""robot_localization's services: ``fromLL``, ``fromLLArray``, ``toLL``, ``datum``, ``set_pose``."""

import importlib
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node

from gsf_localization.frames import MapFrame
from gsf_localization.geodesy import ecef_to_degrees
from gsf_localization.messages.rotations import yaw_of
from gsf_localization.ros.map_keeper import MapKeeper
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.publishing import message_class


def _project(frame: MapFrame, logger: Any, given: Any, point: Any) -> None:
    place = given.latitude, given.longitude, given.altitude
    is_place = abs(place[0]) <= 90.0 and abs(place[1]) <= 360.0 and not abs(place[2]) > 1e5
    if is_place and np.isfinite(position := frame.position(*place)).all():
        point.x, point.y, point.z = position.tolist()
    else:
        logger.error(f"fromLL: {place} is no place on the map; the answer is the origin")


def _from_ll(frame: MapFrame, logger: Any, request: Any, response: Any) -> Any:
    _project(frame, logger, request.ll_point, response.map_point)
    return response


def _from_ll_array(frame: MapFrame, logger: Any, request: Any, response: Any) -> Any:
    points = [message_class("geometry_msgs/msg/Point")() for _ in request.ll_points]
    for given, point in zip(request.ll_points, points, strict=True):
        _project(frame, logger, given, point)
    response.map_points = points
    return response


def _to_ll(frame: MapFrame, logger: Any, request: Any, response: Any) -> Any:
    given, point = request.map_point, response.ll_point
    position, place = np.array((given.x, given.y, given.z)), frame.origin
    if np.abs(position).max() < 1e7 and np.isfinite(ecef := frame.to_ecef(position)).all():
        place = ecef_to_degrees(ecef)
    else:
        logger.error(f"toLL: {position} is no place on the map; the answer is the origin")
    point.latitude, point.longitude, point.altitude = map(float, place)
    return response


def _answer(answer: Any, keeper: MapKeeper, logger: Any, request: Any, response: Any) -> Any:
    return answer(keeper.on_earth, logger, request, response)


def offer(node: Node, keeper: MapKeeper) -> list[Any]:
    """Their answers cannot say "not yet", so they exist only once the map is on the Earth."""
    try:
        kinds = importlib.import_module("robot_localization.srv")
    except ImportError:
        node.get_logger().info(
            "fromLL and toLL are not offered: robot_localization is not installed"
        )
        return []
    answers = {"fromLL": _from_ll, "toLL": _to_ll, "fromLLArray": _from_ll_array}
    return [
        node.create_service(kind, name, partial(_answer, answer, keeper, node.get_logger()))
        for name, answer in answers.items()
        if (kind := getattr(kinds, name[0].upper() + name[1:], None))  # older ones have no array
    ]


def offer_setters(node: Node, pipeline: Pipeline) -> list[Any]:
    """Their answers are empty, so a refusal goes to the log and the diagnostics."""
    try:
        kinds = importlib.import_module("robot_localization.srv")
    except ImportError:
        return []

    def refuse(name: str, reason: str) -> None:
        if reason:
            node.get_logger().error(f"{name} is refused: {reason}")
            pipeline.inputs.dropped[f"{name}: {reason}"] += 1

    def set_datum(request: Any, response: Any) -> Any:
        place, turn = request.geo_pose.position, request.geo_pose.orientation
        yaw = yaw_of(turn) if any((turn.x, turn.y, turn.z)) else 0.0
        refuse("datum", pipeline.set_datum(place.latitude, place.longitude, place.altitude, yaw))
        return response

    def set_pose(request: Any, response: Any) -> Any:
        refuse("set_pose", pipeline.hint(request.pose))
        return response

    return [
        node.create_service(kinds.SetDatum, "datum", set_datum),
        node.create_service(kinds.SetPose, "set_pose", set_pose),
    ]
