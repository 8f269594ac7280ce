"""A receiver's own fix as ``sensor_msgs/NavSatFix``."""

import math
from typing import Any

from gsf_localization.measurements import Fix, stated_sigma
from gsf_localization.messages.types import FIX, FIX_TOPIC, Message, header

NO_FIX, PLAIN, BY_SBAS, BY_A_BASE = -1, 0, 1, 2
_UNKNOWN, _DIAGONAL = 0, 2


def to_fix(message: Any, time: float) -> Fix | None:
    """RTK only by both status and covariance: many drivers fill that with a small constant."""
    place = float(message.latitude), float(message.longitude)
    if message.status.status == NO_FIX or math.isnan(sum(place)) or not any(place):
        return None
    variance = float(max(message.position_covariance[0], message.position_covariance[4]))
    is_known = message.position_covariance_type != _UNKNOWN and variance > 0.0
    is_rtk = is_known and message.status.status == BY_A_BASE
    sigma = stated_sigma(math.sqrt(variance) if is_known else 0.0, is_rtk)
    return Fix(time, *place, float(message.altitude), sigma)


def from_fix(fix: Fix) -> Message:
    variance = fix.sigma**2
    fields = {
        "header": header(fix.time, "gnss_antenna"),
        "status": {"status": BY_A_BASE if fix.is_rtk else PLAIN},
        **{"latitude": fix.latitude, "longitude": fix.longitude, "altitude": fix.altitude},
        "position_covariance": [variance, 0.0, 0.0, 0.0, variance, 0.0, 0.0, 0.0, 4.0 * variance],
        "position_covariance_type": _DIAGONAL if variance else _UNKNOWN,
    }
    return Message(FIX_TOPIC, FIX, fields)
