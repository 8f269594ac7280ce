"""Every kind of input, declared once.

The node, bags, CSV files, ``play``, the launch files, ``check`` and the diagnostics all read this
table. A row with ``codecs`` is a type of ``sources``, and needs no code in any of them.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Fix,
    Heading,
    Imu,
    Odometry,
    source_of,
)
from gsf_localization.messages import compasses, inertial, navsat, poses, types
from gsf_localization.messages.fields import Fields
from gsf_localization.messages.mounts import Mounts
from gsf_localization.models.aids.aid import Aid
from gsf_localization.models.aids.compass.aid import CompassAid
from gsf_localization.models.aids.heading import HeadingAid
from gsf_localization.models.aids.odometry.aid import OdometryAid
from gsf_localization.models.aids.pose.aid import PoseAid
from gsf_localization.models.aids.velocity import Velocity, VelocityAid
from gsf_localization.models.fixes.aid import FixAid
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import Compass, FramePose, Motion

Decoder = Callable[[Any, float], AidMeasurement | Imu | None]
"""Takes a message and its time. None means that the driver has no solution."""


class Setup(NamedTuple):
    """What one source's decoder is made from. A decoder may learn, so none is shared."""

    settings: Settings
    source: str
    remarks: Counter[str]
    mounts: Mounts


class Codec(NamedTuple):
    """Between a message type and a measurement."""

    decoder: Callable[[Setup], Decoder]
    encode: Callable[[Any], dict[str, Any] | None] | None = None
    """It gives None for a measurement that this type cannot hold."""

    @classmethod
    def of(cls, fields: Fields) -> "Codec":
        return cls(lambda _: fields.read, fields.write)


class Input(NamedTuple):
    type: str
    label: str
    """In messages."""
    measurement: Any
    """Its class; None for bytes that only correct other measurements."""
    topic: str = ""
    """Of the vehicle's own; empty if it comes only under ``sources``."""
    meaning: str = ""
    """Of that topic, for the launch argument ``TYPE_topic``."""
    aid: Any = None
    """The subclass of ``Aid`` that fuses it. Ranges, wheels and the IMU have paths of their own."""
    codecs: Mapping[str, Codec] = {}
    """By message type. ``play`` sends the first that can hold a measurement."""
    columns: Mapping[str, str] = {}
    """Of its CSV file, after ``time``: the measurement's fields, each with its SI unit."""
    layouts: tuple[tuple[str, ...], ...] = ()
    """The columns that must be there: the first of these sets that a file has."""
    unit: str = ""
    """Of its innovation."""
    is_gnss: bool = False
    interval_s: float = 0.0
    """Messages that come sooner after the last are not even decoded."""
    shares_topic: bool = False
    """Whether it reads another part of an input's message, and so does not displace that."""
    section: str = ""
    """Of the settings, if that has a ``topic`` for the vehicle's own."""

    def given_topic(self, settings: Settings) -> str:
        return str(getattr(settings, self.section).topic) if self.section else ""


def _fixes(setup: Setup) -> Decoder:
    return navsat.NavSatReader(setup.settings.fixes, setup.remarks).fix


def _headings(setup: Setup) -> Decoder:
    is_clockwise = setup.settings.antenna.heading_clockwise and not setup.source
    return partial(inertial.to_heading, is_clockwise=is_clockwise, remarks=setup.remarks)


def _mounted(read: Callable[..., Any]) -> Callable[[Setup], Decoder]:
    return lambda setup: partial(read, mounts=setup.mounts, source=setup.source)


def _wheels(kind: str) -> Codec:
    return Codec(lambda setup: poses.WheelSource(kind, setup.settings.odometry, *setup[2:]))


def _linear(twist: str) -> dict[str, str]:
    return {"east": f"{twist}.linear.x", "north": f"{twist}.linear.y", "up": f"{twist}.linear.z"}


RANGES = Input(
    "gnss", "GNSS", Epoch, meaning="the GNSS measurements; empty is the usual topic of gnss.input"
)
BASE = Input("base", "base station", None, types.BASE_TOPIC, "a base station's RTCM")
WHEELS = Input(
    "odometry", "odometry", Odometry, types.ODOMETRY_TOPIC, "the wheel odometry", section="odometry"
)
IMU = Input(
    "imu",
    "IMU",
    Imu,
    types.IMU_TOPIC,
    "the IMU, if there is one",
    codecs={
        types.IMU: Codec(
            lambda setup: partial(inertial.to_imu, mounts=setup.mounts), inertial.from_imu
        )
    },
    layouts=(("ax", "ay", "az", "wx", "wy", "wz"),),
    section="imu",
)
_POSE_COLUMNS = {
    **dict.fromkeys(("x", "y", "z", "sigma"), "m"),
    **{"yaw": "rad", **dict.fromkeys(("qx", "qy", "qz", "qw"), "")},
}
POSE_LAYOUTS = ("x", "y", "z", "qx", "qy", "qz", "qw"), ("x", "y", "yaw")
MOTION = Input(
    "odometry",
    "further odometry",
    Motion,
    aid=OdometryAid,
    codecs={
        types.ODOMETRY: Codec(_mounted(poses.to_motion), poses.from_motion),
        **dict.fromkeys(
            (
                types.POSE,
                types.POSE_STAMPED,
                types.TWIST,
                types.TWIST_WITH_COVARIANCE,
                types.BARE_TWIST,
            ),
            Codec(_mounted(poses.to_motion)),
        ),
        **{types.ODOMETRY_TYPES[one]: _wheels(one) for one in ("joint_state", "velocity_report")},
        **dict.fromkeys(types.PULSE_TYPES, _wheels("pulses")),
    },
    columns=_POSE_COLUMNS,
    layouts=POSE_LAYOUTS,
    unit="m",
)
ACCELEROMETER = Input("accelerometer", "accelerometer", None)
"""Where it has a topic of its own, its last sample joins each of the IMU's."""
FIXES = Input(
    "fix",
    "GNSS fix",
    Fix,
    types.FIX_TOPIC,
    "the receiver's own NavSatFix",
    aid=FixAid,
    codecs={types.FIX: Codec(_fixes, navsat.from_fix), types.GPS_FIX: Codec(_fixes)},
    columns={"latitude": "°", "longitude": "°", "altitude": "m", "sigma": "m"},
    layouts=(("latitude", "longitude"),),
    unit="m",
    is_gnss=True,
    section="fixes",
)
INPUTS = (
    RANGES,
    WHEELS,
    BASE,
    FIXES,
    IMU,
    Input(
        "heading",
        "GNSS heading",
        Heading,
        types.HEADING_TOPIC,
        "a two-antenna heading, if there is one",
        aid=HeadingAid,
        codecs={
            types.IMU: Codec(_headings, inertial.from_heading),
            types.QUATERNION: Codec(_headings),
        },
        columns={"yaw": "rad", "sigma": "rad"},
        layouts=(("yaw",),),
        unit="rad",
        is_gnss=True,
    ),
    Input(
        "velocity",
        "GNSS velocity",
        Velocity,
        aid=VelocityAid,
        codecs={
            types.TWIST_WITH_COVARIANCE: Codec.of(
                Fields(Velocity, _linear("twist.twist"), "twist.covariance", (0, 7))
            ),
            types.TWIST: Codec.of(Fields(Velocity, _linear("twist"))),
        },
        columns=dict.fromkeys(("east", "north", "up", "sigma"), "m/s"),
        layouts=(("east", "north"),),
        unit="m/s",
        is_gnss=True,
    ),
    MOTION,
    Input(
        "pose",
        "pose",
        FramePose,
        aid=PoseAid,
        codecs={
            types.POSE: Codec(_mounted(poses.to_frame_pose), poses.from_frame_pose),
            **dict.fromkeys(
                (types.POSE_STAMPED, types.ODOMETRY), Codec(_mounted(poses.to_frame_pose))
            ),
        },
        columns=_POSE_COLUMNS | {"yaw_sigma": "rad"},
        layouts=POSE_LAYOUTS,
        unit="m",
        interval_s=0.09,
    ),
    Input(
        "compass",
        "compass",
        Compass,
        aid=CompassAid,
        codecs={
            types.IMU: Codec(_mounted(compasses.of_orientation), compasses.as_orientation),
            types.MAGNETIC_FIELD: Codec(_mounted(compasses.of_field), compasses.as_field),
        },
        columns={"yaw": "rad", **dict.fromkeys(("mx", "my", "mz"), "")},
        layouts=(("yaw",), ("mx", "my", "mz")),
        unit="rad",
        interval_s=0.23,
        shares_topic=True,
    ),
)
SOURCE_TYPES = {row.type: row for row in INPUTS if row.codecs}


@cache
def _row_of(kind: Any) -> Input:
    rows = (row for row in INPUTS if row.measurement and issubclass(kind, row.measurement))
    return next(rows, WHEELS)


def input_of(measurement: object) -> Input:
    kind: Any = type(measurement)
    return _row_of(kind)


def aid_of(measurement: AidMeasurement) -> type[Aid[Any]]:
    return input_of(measurement).aid


def label_of(measurement: object) -> str:
    """In messages: its source's name, or what the vehicle's own is called."""
    return source_of(measurement) or input_of(measurement).label


def title_of(kind: str, name: str) -> str:
    """Of a source, in the diagnostics and reports: its name, or the topic of the vehicle's own."""
    return name or SOURCE_TYPES[kind].topic or kind
