"""Measurements as the messages that a vehicle's drivers would publish."""

import cmath
import math

from gsf_localization.inputs.table import input_of
from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Imu,
    Measurement,
    Odometry,
)
from gsf_localization.messages.cloud import from_epoch
from gsf_localization.messages.odometry import UNMEASURED_VARIANCE
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import ODOMETRY, ODOMETRY_TOPIC, Message, header
from gsf_localization.settings import Settings


def _from_odometry(odometry: Odometry, pose: tuple[float, float, float]) -> Message:
    """As a wheel controller publishes it, with its dead-reckoned x, y and yaw."""
    covariance = [0.0] * 36
    unknown = 1e4 * UNMEASURED_VARIANCE
    # A variance too small to matter leaves the choice to the settings, without a remark.
    covariance[0] = unknown if odometry.speed is None else odometry.speed_sigma**2 or 1e-12
    covariance[35] = unknown if odometry.yaw_rate is None else odometry.yaw_rate_sigma**2 or 1e-12
    twist = {
        "linear": {"x": odometry.speed or 0.0, "y": odometry.lateral_speed or 0.0},
        "angular": {"z": odometry.yaw_rate or 0.0},
    }
    fields = {
        "header": header(odometry.time, "odom"),
        "child_frame_id": "base_link",
        "pose": {
            "pose": {"position": {"x": pose[0], "y": pose[1]}, "orientation": quaternion(pose[2])}
        },
        "twist": {"twist": twist, "covariance": covariance},
    }
    return Message(ODOMETRY_TOPIC, ODOMETRY, fields)


class Sensors:
    def __init__(self, settings: Settings | None = None) -> None:
        """``settings`` has the topics of the sources."""
        self._settings = settings or Settings()
        self._time, self._speed, self._rate = math.inf, 0.0, 0.0
        self.pose = 0.0, 0.0, 0.0

    def message(self, measurement: Measurement) -> Message:
        if isinstance(measurement, AidMeasurement | Imu):
            row, source = input_of(measurement), measurement.source
            topic = (
                self._settings.source(source).topic
                or source
                or row.given_topic(self._settings)
                or row.topic
            )
            return next(
                Message(topic, kind, fields)
                for kind, codec in row.codecs.items()
                if codec.encode and (fields := codec.encode(measurement))
            )
        return (
            from_epoch(measurement) if isinstance(measurement, Epoch) else self._wheels(measurement)
        )

    def _wheels(self, odometry: Odometry) -> Message:
        (x, y, yaw), seconds = self.pose, min(max(odometry.time - self._time, 0.0), 1.0)
        self._speed = self._speed if odometry.speed is None else odometry.speed
        self._rate = self._rate if odometry.yaw_rate is None else odometry.yaw_rate
        travel = complex(self._speed, odometry.lateral_speed or 0.0) * seconds
        travel *= cmath.exp(1j * (yaw + self._rate * seconds / 2.0))
        self._time, self.pose = (
            odometry.time,
            (x + travel.real, y + travel.imag, yaw + self._rate * seconds),
        )
        message = _from_odometry(odometry, self.pose)
        return message._replace(topic=self._settings.odometry.topic or message.topic)
