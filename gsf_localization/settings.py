"""Every setting, declared once. ROS parameters, YAML, ``--set`` and the manual derive from here."""

import math
from dataclasses import dataclass, field
from typing import Any, TypeVar

from gsf_localization.copying import copied

T = TypeVar("T")


@dataclass(frozen=True)
class Declaration:
    default: Any
    meaning: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    paper: Any = None
    """The default under ``model: paper``, if it differs."""
    live: bool = False
    """Whether it may change while the node runs."""

    @property
    def allowed(self) -> str:
        if self.limits:
            return f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".strip()
        return ", ".join(self.choices)


def _setting(default: T, meaning: str, *details: Any, **more: Any) -> T:
    declaration = Declaration(default, meaning, *details, **more)
    return field(default=default, metadata={"declaration": declaration})


def _noise(
    default: float, meaning: str, unit: str, high: float, low: float = 0.0, **more: Any
) -> float:
    return _setting(default, meaning, unit, (low, high), live=True, **more)


def _part(meaning: str) -> bool:
    """A part that the urban model adds to the paper's."""
    return _setting(True, meaning, paper=False)


@dataclass(frozen=True)
class FilterSettings:
    mixands: int = _setting(
        20, "Most Gaussians kept after a step, and one for each belief.", "", (1, 1000)
    )
    merge: bool = _part("Merge close mixands before the heaviest are selected.")
    recovery: bool = _part("Keep hypotheses of faulty odometry and of a lost track.")
    max_delay: float = _setting(1.0, "Data up to this late is put in order.", "s", (0.0, 10.0))


@dataclass(frozen=True)
class MotionSettings:
    jump_probability: float = _noise(
        0.05, "Chance of a manoeuvre in 0.25 s, without a yaw rate (the paper's pi_2).", "", 0.5
    )
    jump_angle: float = _noise(
        0.1, "Largest heading jump of a manoeuvre (theta_max).", "rad", math.pi, paper=math.pi / 8
    )
    jump_turn_rate: float = _noise(
        0.25, "Change of turn rate in a manoeuvre.", "rad/s", 5.0, paper=0.0
    )
    heading_noise: float = _noise(
        0.01, "Heading wander without a yaw rate.", "rad/√s", 2.0, paper=math.pi / 4 * 1e-7
    )
    speed_noise: float = _noise(1.0, "Change of speed.", "m/s/√s", 20.0, 0.01, paper=2.0)
    position_noise: float = _noise(0.12, "Slip, by distance driven.", "m/√m", 5.0, paper=0.0)
    height_noise: float = _noise(0.02, "Height wander.", "m/√s", 5.0)
    slope_sigma: float = _noise(0.005, "Typical slope of the road.", "m/m", 1.0, paper=0.0)
    midpoint: bool = _part("Move with the step's mean heading and speed, not its first.")
    hold_at_rest: bool = _part("Hold position and heading while the wheels stand still.")


@dataclass(frozen=True)
class ClockSettings:
    bias_noise: float = _noise(0.1, "Receiver clock wander.", "m/√s", 1e5, paper=0.5)
    drift_noise: float = _noise(0.1, "Change of the clock's drift.", "m/s/√s", 1e5, paper=0.5)
    adapt: bool = _part("Learn how steady this receiver's clock is.")
    system_offsets: bool = _setting(True, "Estimate a clock offset for each constellation.")


@dataclass(frozen=True)
class RangeSettings:
    noise: str = _setting(
        "mixture",
        "Range noise: direct or reflected, the paper's C/N0 law, or a fixed variance (GSF-FV).",
        choices=("mixture", "cn0", "fixed"),
        paper="cn0",
    )
    sigma: float = _noise(0.5, "Noise of a strong direct range (`mixture`).", "m", 100.0, 0.05)
    alpha: float = _noise(1e5, "Variance at 0 dB-Hz (`cn0`).", "m²", 1e12, 1.0)
    fixed_variance: float = _noise(100.0, "Variance of every range (`fixed`).", "m²", 1e8, 1e-3)
    bias_sigma: float = _noise(
        0.5, "Each satellite's slow error; twice this without Doppler.", "m", 50.0, paper=0.0
    )
    ionosphere_sigma: float = _noise(
        1.5, "Least error of the ionosphere's vertical delay.", "m", 50.0, paper=0.0
    )
    bias_time: float = _noise(1000.0, "How long that error lasts.", "s", 1e5, 1.0)
    repeat_time: float = _noise(
        8.0, "At rest, a strong range's error repeats for this long.", "s", 600.0, paper=0.0
    )
    repeat_length: float = _noise(
        50.0, "On the move, they repeat over this distance.", "m", 1e3, 0.01
    )
    history: bool = _part("Judge a signal by its recent strength, jitter and Doppler too.")
    adapt: bool = _part("Learn how much noisier this receiver's ranges and range rates are.")
    bands: bool = _part("Use further bands for the ionosphere, and as evidence of reflections.")
    doppler: bool = _part("Use range rates.")
    doppler_sigma: float = _noise(0.05, "Noise of a strong direct range rate.", "m/s", 10.0, 0.005)


@dataclass(frozen=True)
class PhaseSettings:
    use: bool = _part("Use carrier phase.")
    fix: bool = _part("With a base station, look for whole cycles (RTK).")
    sigma: float = _noise(0.005, "Noise of a strong direct phase.", "m", 1.0, 0.001)


@dataclass(frozen=True)
class FixSettings:
    use: bool = _part("Use the receiver's own fixes.")
    in_stream: bool = _setting(False, "Also use the RTK fixes that come among raw measurements.")
    sigma: float = _noise(
        5.3, "Lasting error of an ordinary fix among buildings, each axis.", "m", 100.0, 0.05
    )
    time_offset: float = _setting(0.0, "Added to the fixes' times.", "s", (-4e9, 4e9))
    trust_covariance: bool = _setting(
        False, "Take a `NavSatFix` of centimetres for RTK, whatever its status."
    )
    topic: str = _setting("", "Of the `NavSatFix`; empty is `gnss/fix`.")


@dataclass(frozen=True)
class OdometrySettings:
    type: str = _setting(
        "odometry",
        "Message type of `wheel/odometry`.",
        choices=(
            *("odometry", "twist", "twist_with_covariance", "joint_state", "velocity_report"),
            *("pulses", "none"),
        ),
    )
    use_yaw_rate: bool = _part("Use the yaw rate, where there is one.")
    use_imu: bool = _setting(
        False, "Take the yaw rate from `imu/data` alone, not from the odometry."
    )
    speed_sigma: float = _noise(0.05, "Least noise of a speed.", "m/s", 20.0, 0.001, paper=0.2)
    scale_sigma: float = _noise(0.02, "Odometer scale error at the start.", "", 0.5)
    scale_noise: float = _noise(1e-4, "Change of the odometer scale.", "1/√s", 0.1, paper=2e-5)
    yaw_rate_noise: float = _noise(0.002, "Least noise of the yaw rate.", "rad/√s", 1.0, 1e-6)
    yaw_bias_sigma: float = _noise(0.003, "Yaw rate bias at the start.", "rad/s", 0.5)
    yaw_bias_noise: float = _noise(3e-5, "Change of that bias.", "rad/s/√s", 0.1)
    yaw_scale_sigma: float = _noise(0.02, "Yaw rate scale error at the start.", "", 0.5)
    delay_sigma: float = _noise(0.3, "Unknown delay of the speed.", "s", 2.0, paper=0.0)
    adapt: bool = _part(
        "Allow for a robot's odometry, which may be far rougher than these figures."
    )
    reversing: bool = _part("Allow for reversing while no speed has been negative.")
    time_offset: float = _setting(0.0, "Added to the odometry's times.", "s", (-4e9, 4e9))
    speed_factor: float = _setting(
        1.0, "Multiplies the speed, to correct its unit.", "", (-1e4, 1e4)
    )
    yaw_rate_factor: float = _setting(
        1.0, "Multiplies the yaw rate; -1 mirrors it.", "", (-1e3, 1e3)
    )
    pulse_length: float = _setting(0.05, "Distance of one pulse.", "m", (1e-7, 10.0))
    counter_bits: int = _setting(32, "Width at which the pulse counter wraps.", "bit", (4, 63))
    wheel_radius: float = _setting(0.0, "For `joint_state`; must be set.", "m", (0.0, 5.0))
    wheel_track: float = _setting(0.0, "For `joint_state`; 0 gives no yaw rate.", "m", (0.0, 10.0))
    left_joints: str = _setting("", "Wheel joints, split by commas; empty finds them by name.")
    right_joints: str = _setting("", "Likewise for the right side.")
    topic: str = _setting("", "Of the wheels; empty is `wheel/odometry`.")


@dataclass(frozen=True)
class AntennaSettings:
    x: float = _setting(0.0, "The antenna in `base_link`, forward.", "m", (-30.0, 30.0))
    y: float = _setting(0.0, "The same, to the left.", "m", (-30.0, 30.0))
    z: float = _setting(0.0, "The same, upwards.", "m", (-30.0, 30.0))
    from_tf: bool = _setting(True, "If `x`, `y` and `z` are 0, take them from `/tf_static`.")
    x_sigma: float = _noise(1.0, "How far `antenna.x` may be wrong.", "m", 10.0, paper=0.0)
    heading_offset: float = _setting(
        0.0, "The line between two antennas against forwards, anticlockwise.", "rad", (-7.0, 7.0)
    )
    heading_clockwise: bool = _setting(
        False, "The yaw on `gnss/heading` is a compass's: from north, clockwise."
    )
    heading_time_offset: float = _setting(0.0, "Added to that topic's times.", "s", (-4e9, 4e9))


@dataclass(frozen=True)
class SourceSettings:
    """``sources.NAME``: a further sensor."""

    name: str = ""
    type: str = _setting("", "What it measures. It may be left out if NAME is a type.")
    topic: str = _setting("", "Its topic, live and in a bag; empty is NAME.")
    use: bool = _setting(True, "Switches it off and on.", live=True)
    x: float = _setting(
        0.0, "Its place in `base_link`, forward; all 0 takes it from TF.", "m", (-30.0, 30.0)
    )
    y: float = _setting(0.0, "The same, to the left.", "m", (-30.0, 30.0))
    z: float = _setting(0.0, "The same, upwards.", "m", (-30.0, 30.0))
    yaw: float = _setting(0.0, "Its direction against forwards, anticlockwise.", "rad", (-7.0, 7.0))
    time_offset: float = _setting(0.0, "Added to its times.", "s", (-4e9, 4e9))
    declination: float = _setting(
        0.0,
        "For a compass: magnetic north from true north, eastwards; 0 takes the model's.",
        "rad",
        (-3.2, 3.2),
    )


@dataclass(frozen=True)
class ImuSettings:
    use: bool = _part("Use an IMU's six axes, whenever they come.")
    topic: str = _setting("", "Of the IMU; empty is `imu/data`.")
    acceleration_topic: str = _setting("", "Of the accelerometer, if that has a topic of its own.")
    time_offset: float = _setting(0.0, "Added to the IMU's times.", "s", (-4e9, 4e9))


@dataclass(frozen=True)
class GnssSettings:
    input: str = _setting(
        "ranges",
        "Where GNSS comes from.",
        choices=("ranges", "raw", "ublox_dgnss", "ublox", "novatel", "rtcm", "nmea"),
    )
    systems: str = _setting("GRECJ", "Constellations used from raw data, as RINEX letters.")
    elevation_mask: float = _setting(10.0, "Lower raw signals are left out.", "°", (0.0, 60.0))
    sbas: bool = _setting(True, "Use the SBAS messages in the receiver's stream.")
    nav_file: str = _setting("", "A RINEX navigation file to load at the start.")
    antex_file: str = _setting("", "An ANTEX file that has the base station's antenna.")
    ephemeris_file: str = _setting(
        "auto", "Where the node keeps ephemerides: a path, `auto` (in `ROS_HOME`) or empty (not)."
    )
    date: str = _setting("", "YYYY-MM-DD of RTCM data whose ephemerides do not give it.")
    time_sync: str = _setting(
        "auto",
        "Whether ROS time is UTC (`host`) or has an offset to `estimate`, for raw data.",
        choices=("auto", "host", "estimate"),
    )
    latency: float = _setting(0.05, "Least delay of raw data, for `estimate`.", "s", (0.0, 2.0))
    use: bool = _setting(True, "Switches all GNSS off and on, as `gsf/use_gnss` does.", live=True)


@dataclass(frozen=True)
class FrameSettings:
    map: str = _setting("map", "The world frame.")
    odom: str = _setting("odom", "The odometry frame.")
    base_link: str = _setting("base_link", "The vehicle's frame.")
    antenna: str = _setting("gnss_antenna", "The antenna's frame, in TF and `gsf/fix`.")
    tf: str = _setting(
        "map_to_odom",
        "The transforms to send; `both` is the first and the fourth.",
        choices=("map_to_odom", "map_to_base_link", "none", "odom_to_base_link", "both"),
    )
    tf_ahead: float = _setting(0.1, "`map -> odom` is dated ahead by this.", "s", (0.0, 5.0))
    tf_speed: float = _setting(
        0.0, "Fastest that `map -> odom` moves the vehicle; 0 is no limit.", "m/s", (0.0, 1e3)
    )
    tf_turn_rate: float = _setting(
        0.0, "Likewise for turning it, while it lags by less than 0.1 rad.", "rad/s", (0.0, 1e3)
    )
    wait_for_heading: bool = _setting(
        False, "Send no transform from `map` until the heading is known."
    )
    utm: str = _setting("", "A static frame of this name, at the origin of the map's UTM zone.")
    utm_is_parent: bool = _setting(False, "That frame is the parent of `map`, and not its child.")

    @property
    def sends_map_to_odom(self) -> bool:
        return self.tf in ("map_to_odom", "both")

    @property
    def sends_odom(self) -> bool:
        return self.tf in ("odom_to_base_link", "both")


@dataclass(frozen=True)
class MapSettings:
    projection: str = _setting(
        "enu", "What x and y of `map` are.", choices=("enu", "utm", "local_utm", "mgrs")
    )
    origin: str = _setting("first_fix", "Where the map lies.", choices=("first_fix", "datum"))
    latitude: float = _setting(
        0.0, "Of the map's origin, if it is to stay the same.", "°", (-90.0, 90.0)
    )
    longitude: float = _setting(0.0, "Likewise.", "°", (-180.0, 180.0))
    altitude: float = _setting(0.0, "Of the datum, above the ellipsoid.", "m", (-1e3, 1e4))
    planar: bool = _setting(False, "Keep z at 0 in `map`, as Nav2's costmaps need.")
    mgrs_grid: str = _setting("", "The MGRS square, such as 54SUE; empty takes the origin's.")
    yaw: float = _setting(
        0.0, "The x axis of `map` from the east, anticlockwise.", "rad", (-7.0, 7.0)
    )
    source: str = _setting("", "A `pose` source whose frame is `map`.")


@dataclass(frozen=True)
class OutputSettings:
    rate: float = _setting(20.0, "Rate of the pose.", "Hz", (0.1, 200.0))
    hypotheses: int = _setting(5, "Mixands shown on `gsf/hypotheses`.", "", (1, 100))
    covariance_scale: float = _noise(1.0, "Factor on the pose's covariance.", "", 100.0, 1.0)
    common_sigma: float = _noise(
        0.0, "A further error of the position, such as that of a map; twice in height.", "m", 100.0
    )
    integrity_risk: float = _setting(
        1e-3, "Chance that the error exceeds the protection level.", "", (1e-9, 0.5)
    )
    max_protection_level: float = _noise(20.0, "Above this, `gsf/stop` is true.", "m", 1e6)
    wait_for_heading: bool = _setting(False, "Publish no pose in `map` until the heading is known.")
    autoware: bool = _setting(
        False, "Also have the topics and the service of Autoware's localizer."
    )


@dataclass(frozen=True)
class DiagnosticSettings:
    warn_level: float = _setting(20.0, "Warn above this protection level.", "m", (0.0, 1e6))
    error_level: float = _setting(100.0, "Fail above this protection level.", "m", (0.0, 1e6))
    silence: float = _setting(3.0, "A topic is called silent after this.", "s", (0.1, 3600.0))


@dataclass(frozen=True)
class BagSettings:
    gnss_topic: str = _setting("", "The GNSS topic of a bag, or two split by a comma.")
    odometry_topic: str = _setting("", "The odometry topic of a bag; empty finds it by type.")
    imu_topic: str = _setting("", "Likewise for the IMU.")
    heading_topic: str = _setting("", "A two-antenna heading; only `gnss/heading` is found.")
    base_topic: str = _setting("", "Likewise for a base station's RTCM.")
    fix_topic: str = _setting(
        "", "Likewise for the `NavSatFix`; beside ranges, only `gnss/fix` is found."
    )


@dataclass(frozen=True)
class CsvSettings:
    columns: str = _setting(
        "",
        "Other names, as `speed=v:km/h;time=stamp` (`--column`); `yaw_rate=` ignores one.",
    )


@dataclass(frozen=True)
class ReportSettings:
    tiles: str = _setting(
        "https://tile.openstreetmap.org/{z}/{x}/{y}.png", "The street map's tiles."
    )


@dataclass(frozen=True)
class Settings:
    """Made by ``load_settings``, which checks the values and applies the model's defaults."""

    model: str = _setting("urban", "The set of defaults.", choices=("urban", "paper"))
    autostart: bool = _setting(True, "The node configures and activates itself.")
    state_file: str = _setting(
        "auto", "Where the node keeps its pose and calibration: a path, `auto` or empty (not)."
    )
    filter: FilterSettings = FilterSettings()
    motion: MotionSettings = MotionSettings()
    clock: ClockSettings = ClockSettings()
    ranges: RangeSettings = RangeSettings()
    phase: PhaseSettings = PhaseSettings()
    fixes: FixSettings = FixSettings()
    odometry: OdometrySettings = OdometrySettings()
    antenna: AntennaSettings = AntennaSettings()
    imu: ImuSettings = ImuSettings()
    gnss: GnssSettings = GnssSettings()
    frames: FrameSettings = FrameSettings()
    map: MapSettings = MapSettings()
    output: OutputSettings = OutputSettings()
    diagnostics: DiagnosticSettings = DiagnosticSettings()
    bag: BagSettings = BagSettings()
    csv: CsvSettings = CsvSettings()
    report: ReportSettings = ReportSettings()
    sources: tuple[SourceSettings, ...] = ()

    def mount(self, name: str) -> SourceSettings:
        """For a source that is no antenna, and without a place of its own is at ``base_link``."""
        return next((one for one in self.sources if one.name == name), None) or SourceSettings(name)

    def source(self, name: str) -> SourceSettings:
        """One without a place of its own is at the antenna, as the vehicle's own sensors are."""
        antenna = self.antenna
        own = next((one for one in self.sources if one.name == name), None)
        if own and (own.x or own.y or own.z):
            return own
        own = own or SourceSettings(name, yaw=0.0 if name else antenna.heading_offset)
        return copied(own, x=antenna.x, y=antenna.y, z=antenna.z)
