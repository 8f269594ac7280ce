"""robot_localization's ``fromLL`` and ``toLL``, which Nav2's GPS waypoint follower calls."""

import importlib
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node

from gsf_localization.frames import MapFrame
from gsf_localization.geodesy import ecef_to_degrees


def _from_ll(frame: MapFrame, logger: Any, request: Any, response: Any) -> Any:
    given, point = request.ll_point, response.map_point
    place = given.latitude, given.longitude, given.altitude
    is_place = abs(place[0]) <= 90.0 and abs(place[1]) <= 360.0 and not abs(place[2]) > 1e5
    if is_place and np.isfinite(position := frame.position(*place)).all():
        point.x, point.y, point.z = position.tolist()
    else:
        logger.error(f"fromLL: {place} is no place on the map; the answer is the origin")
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


def offer(node: Node, frame: MapFrame) -> list[Any]:
    """Their answers cannot say "not yet", so they exist only once the map does."""
    try:
        kinds = importlib.import_module("robot_localization.srv")
    except ImportError:
        node.get_logger().info(
            "fromLL and toLL are not offered: robot_localization is not installed"
        )
        return []
    return [
        node.create_service(kind, name, partial(answer, frame, node.get_logger()))
        for kind, name, answer in ((kinds.FromLL, "fromLL", _from_ll), (kinds.ToLL, "toLL", _to_ll))
    ]
