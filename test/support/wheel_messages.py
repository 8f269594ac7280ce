"""Odometry as each kind of message that a vehicle may send."""

from gsf_localization.messages.types import IMU, ODOMETRY_TYPES, Message, header

_JOINTS = {
    "odometry.type": "joint_state",
    "odometry.wheel_radius": 0.3,
    "odometry.wheel_track": 1.5,
}
WHEELS = {
    "twist": {"odometry.type": "twist"},
    "twist_with_covariance": {"odometry.type": "twist_with_covariance"},
    "joint_velocities": _JOINTS,
    "joint_positions": _JOINTS,
    "velocity_report": {"odometry.type": "velocity_report"},
    "pulses": {
        "odometry.type": "pulses",
        "odometry.pulse_length": 0.002,
        "odometry.counter_bits": 13,
    },
    "imu": {"odometry.type": "twist", "odometry.use_imu": True},
}
"""The settings for each kind."""


class WheelMessages:
    def __init__(self, kind):
        self._kind, self._time, self._angles = kind, None, [0.0, 0.0]

    def messages(self, odometry):
        time, speed, rate = odometry.time, odometry.speed, odometry.yaw_rate
        rates = [(speed + side * 0.75 * rate) / 0.3 for side in (1, -1)]
        seconds, self._time = time - (self._time or time), time
        self._angles = [
            angle + one * seconds for angle, one in zip(self._angles, rates, strict=True)
        ]
        stamped = {"header": header(time, "base_link")}
        twist = {"linear": {"x": speed}, "angular": {"z": rate}}
        names = ["steering_left", "wheel_right_joint", "wheel_left_joint"]
        fields = {
            "twist": {**stamped, "twist": twist},
            "twist_with_covariance": {
                **stamped,
                "twist": {"twist": twist, "covariance": [0.01] + [0.0] * 34 + [1e-5]},
            },
            "joint_velocities": {**stamped, "name": names, "velocity": [9.0, *rates]},
            "joint_positions": {**stamped, "name": names, "position": [0.0, *self._angles]},
            "velocity_report": {**stamped, "longitudinal_velocity": speed, "heading_rate": rate},
            "pulses": {"data": round(sum(self._angles) * 0.15 / 0.002) % 8192},
            "imu": {**stamped, "twist": {**twist, "angular": {"z": 1.0}}},
        }[self._kind]
        wheels = Message(
            "wheel/odometry", ODOMETRY_TYPES[WHEELS[self._kind]["odometry.type"]], fields
        )
        imu = Message("imu/data", IMU, {**stamped, "angular_velocity": {"z": rate}})
        return [wheels, imu] if self._kind == "imu" else [wheels]
