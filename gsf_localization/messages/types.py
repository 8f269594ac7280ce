"""Names of topics and message types, and stamps."""

import math
from typing import Any, NamedTuple

CLOUD = "sensor_msgs/msg/PointCloud2"
BYTES = "std_msgs/msg/UInt8MultiArray"
IMU = "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE_STAMPED = "geometry_msgs/msg/PoseStamped"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
FIX = "sensor_msgs/msg/NavSatFix"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
BARE_TWIST, GPS_FIX = "geometry_msgs/msg/Twist", "gps_msgs/msg/GPSFix"
MARKERS = "visualization_msgs/msg/MarkerArray"
BOOL = "std_msgs/msg/Bool"
CLOCK_TOPIC, CLOCK = "/clock", "rosgraph_msgs/msg/Clock"
COMMAND_TOPIC, COMMAND_TYPES = (
    "cmd_vel",
    (BARE_TWIST, TWIST),
)
HINT_TOPIC, SET_POSE_TOPIC = "initialpose", "set_pose"
STOP_TOPIC, LOCAL_TOPIC = "gsf/stop", "gsf/odometry_local"
ACCELERATION_TOPIC, ACCELERATION = (
    "gsf/acceleration",
    "geometry_msgs/msg/AccelWithCovarianceStamped",
)
READY_TOPIC = "gsf/heading_known"
SENTENCE = "nmea_msgs/msg/Sentence"
TF = "tf2_msgs/msg/TFMessage"

ODOMETRY_TOPIC, IMU_TOPIC = "wheel/odometry", "imu/data"
BASE_TOPIC, FIX_TOPIC = "gnss/base", "gnss/fix"
BASE_TYPES = (BYTES, "rtcm_msgs/msg/Message", "mavros_msgs/msg/RTCM")
HEADING_TOPIC, STATIC_TF_TOPIC = "gnss/heading", "/tf_static"
OUR_FIXES = ("gsf/fix", "gsf/epoch_fix", "gsf/origin")
NOT_WHEELS = ("gsf/odometry", LOCAL_TOPIC, "cmd_vel", "cmd_vel_out")
"""Our own output, and commands."""

GNSS_INPUTS = {
    "ranges": (("gnss/ranges", CLOUD),),
    "raw": (("gnss/raw", BYTES),),
    "ublox_dgnss": (
        ("ubx_rxm_rawx", "ublox_ubx_msgs/msg/UBXRxmRawx"),
        ("ubx_rxm_sfrbx", "ublox_ubx_msgs/msg/UBXRxmSfrbx"),
    ),
    "ublox": (("rxmraw", "ublox_msgs/msg/RxmRAWX"), ("rxmsfrb", "ublox_msgs/msg/RxmSFRBX")),
    "novatel": (("novatel/oem7/oem7raw", "novatel_oem7_msgs/msg/Oem7RawMsg"),),
    "rtcm": (("rtcm", "rtcm_msgs/msg/Message"),),
    "nmea": (("nmea_sentence", SENTENCE),),
}
"""The setting ``gnss.input`` -> topic and type, measurements first."""

ODOMETRY_TYPES = {
    "odometry": ODOMETRY,
    "twist": TWIST,
    "twist_with_covariance": TWIST_WITH_COVARIANCE,
    "joint_state": "sensor_msgs/msg/JointState",
    "velocity_report": "autoware_vehicle_msgs/msg/VelocityReport",
    "pulses": "std_msgs/msg/Int64",
}
PULSE_TYPES = tuple(f"std_msgs/msg/{sign}Int{bits}" for sign in ("", "U") for bits in (16, 32, 64))


class Message(NamedTuple):
    """A message to send, as nested dictionaries of the fields that are not zero."""

    topic: str
    type: str
    fields: dict[str, Any]


class Arrival(NamedTuple):
    """A message that has come."""

    topic: str
    type: str
    message: Any
    time: float
    wall: float = math.nan
    """By a steady clock, if ``time`` is simulated."""


def canonical(type_name: str) -> str:
    """Older Autoware has the same report in another package, and ROS 1 the same fix."""
    type_name = type_name.replace("gps_common/", "gps_msgs/")
    return type_name.replace("autoware_auto_vehicle_msgs", "autoware_vehicle_msgs")


def stamp_of(message: Any) -> float:
    """Seconds; 0 for a message without a header."""
    if not hasattr(message, "header"):
        return 0.0
    stamp = message.header.stamp
    return (int(stamp.sec) * 10**9 + int(stamp.nanosec)) / 10**9


def stamp(time: float) -> dict[str, int]:
    seconds, microseconds = divmod(round(time * 1e6), 10**6)
    return {"sec": seconds, "nanosec": microseconds * 1000}


def header(time: float, frame: str) -> dict[str, Any]:
    return {"stamp": stamp(time), "frame_id": frame}
