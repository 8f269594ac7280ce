"""What is to be simulated, and the truth of it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

START_HEIGHT_M = 150.0


@dataclass(frozen=True)
class Scenario:
    seed: int = 1
    duration: float = 240.0
    start_time: float = 1_700_000_000.0
    latitude: float = 43.6045
    longitude: float = 1.4440
    heading: float | None = None
    systems: str = "GE"
    gnss_rate: float = 5.0
    odometry_rate: float = 20.0
    building_height: float = 22.0
    """Typical; 0 gives an open sky."""
    tunnel: tuple[float, float] = (180.0, 200.0)
    """From and to, in seconds."""
    parked: float = 3.0
    """Seconds before it drives off."""
    cruise_speed: float = 11.0
    turns: bool = True
    slope: float = 0.02
    scale_error: float = 0.02
    yaw_rate_bias: float = 0.002
    antenna: tuple[float, float, float] = (0.0, 0.0, 0.0)
    legs: tuple["Leg", ...] = ()
    """A route to drive first."""
    canyon: tuple[float, float] = (0.0, math.inf)
    """The seconds that have buildings."""
    carriers: bool = False
    """Whether there are two bands with phase."""
    slips: float = 0.002
    """Per second, of a direct phase."""
    base_distance: float = 0.0
    """m to a base station, if there is one. It brings carriers."""
    base_outage: tuple[float, float] = (0.0, 0.0)
    ionosphere_gradient: float = 1.0
    """mm per km towards the base, RMS at the zenith. The troposphere's is 0.3."""
    bands: int = 2
    vehicle: str = "car"
    """Or differential, skid_steered or holonomic, which mow lanes and turn on the spot."""
    yaw_rate_scale: float = 1.0
    """Measured over true. A skid-steered vehicle's also changes with the ground."""
    odometry_delay: float = 0.0
    ranges: bool = True
    fixes: tuple[tuple[float, str], ...] = ()
    """The receiver's own: from each second on fixed, float, single or none."""
    float_fix: tuple[float, float] = (0.0, 0.0)
    false_fix: tuple[float, float] = (0.0, 0.0)
    """The seconds in which a fixed solution is float; and in which its integers are wrong."""
    driver: str = "ublox"
    """Whose habits their status and covariance have."""
    fix_delay: float = 0.0
    walls: bool = False
    """Whether single fixes wander as they do among buildings, and now and then run away."""
    fix_burst: int = 1
    """The driver delivers so many fixes at a time, and stamps them on arrival."""
    stall_rate: float = 0.0
    """Per second, of its stalling for up to 0.8 s."""
    hillside: float = 0.0
    """The ground's rise to the north, m/m."""
    sway: float = 0.0
    """rad RMS of roll at the cruising speed, and half that of pitch."""
    imu_rate: float = 0.0
    """Hz, if there is an IMU."""
    imu_mounting: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw."""
    imu_place: tuple[float, float, float] = (0.3, -0.1, 0.4)
    imu_in_tf: bool = False
    """Whether its mounting is known."""
    imu_delay: float = 0.0
    vibration: float = 0.0
    """m/s^2, of a mower's blade."""
    baseline: float | None = None
    """rad from forwards to a second antenna, if there is one."""
    velocity_noise: float = 0.0
    """m/s, of the receiver's velocity, if it gives one."""
    second_antenna: tuple[float, float, float] | None = None
    """In ``base_link``, of a second receiver, which is the source ``rear``."""
    second_fixes: tuple[tuple[float, str], ...] = ()
    second_delay: float = 0.0
    """Its solutions and its delay, as ``fixes`` and ``fix_delay``."""
    barn: tuple[float, float] = (0.0, 0.0)
    """m ahead of the start: where a barn begins and ends. It has no GNSS, and float at its
    doors."""
    base_shift: tuple[float, float] = (0.0, 0.0)
    """m east and north by which the fixes' base station has a wrong place."""
    lidar: tuple[float, float, float] | None = None
    """x, y and yaw of a lidar whose odometry is the source ``lidar``."""
    lidar_delay: float = 0.05
    lidar_slide: tuple[float, float] = (0.0, 0.0)
    """The seconds in which it sees no motion along the vehicle, as in a long aisle."""
    lidar_restart: float = math.inf
    slam: tuple[float, float, float] | None = None
    """East and north of the start, and the yaw, of the frame of the source ``slam``."""
    slam_span: tuple[float, float] = (0.0, math.inf)
    """The seconds in which it gives poses. A dock's are few."""
    slam_jump: tuple[float, float] = (0.0, 0.0)
    """Those in which it is one aisle off."""
    compass: str = ""
    """A yaw from ``east``, from ``north``, ``clockwise`` or ``relative``; or the ``field``."""
    declination: float = math.radians(12.0)
    iron: float = math.sin(math.radians(6.0))
    """The vehicle's, over the Earth's level field. Its direction comes from ``iron_seed``."""
    iron_seed: int = 1
    steel: tuple[float, float] = (0.0, 0.0)
    """The seconds beside a steel wall."""
    second_imu: bool = False
    """Whether there is the source ``spare``, which is mounted otherwise."""


class Leg(NamedTuple):
    seconds: float
    speed: float
    curvature: float = 0.0
    slope: float = 0.0
    """Beyond that of the hills."""
    spin: float = 0.0
    """rad/s, even on the spot."""
    lateral_speed: float = 0.0


class Truth(NamedTuple):
    time: float
    latitude: float
    longitude: float
    altitude: float
    yaw: float
    speed: float
    roll: float = 0.0
    pitch: float = 0.0


def on_a_lawn(scenario: Scenario, vehicle: str) -> Scenario:
    """A small robot under an open sky. A skid-steered one's wheels overstate its turns by half."""
    skids = vehicle == "skid_steered"
    return replace(
        scenario,
        vehicle=vehicle,
        cruise_speed=0.6,
        yaw_rate_scale=1.5 if skids else 1.0,
        building_height=0.0,
        tunnel=(0.0, 0.0),
    )


def on_own_fixes(scenario: Scenario) -> Scenario:
    """RTK fixes in place of ranges, which are float for the fourth eighth of the drive."""
    eighth_s = scenario.duration / 8.0
    solutions = (0.0, "fixed"), (3.0 * eighth_s, "float"), (4.0 * eighth_s, "fixed")
    return replace(scenario, ranges=False, fixes=solutions)


def on_plain_fixes(scenario: Scenario) -> Scenario:
    """An ordinary receiver's fixes among buildings, from a driver that stalls once a minute."""
    return replace(scenario, ranges=False, fixes=((0.0, "single"),), walls=True, stall_rate=1 / 60)


def through_a_barn(scenario: Scenario) -> Scenario:
    """A minute in the yard, 90 s along two aisles of a barn, and out through the same door."""
    speed, stop = scenario.cruise_speed, Leg(0.8, 0.0)

    def ahead(metres: float) -> tuple[Leg, ...]:
        return Leg(metres / speed, speed), stop

    def turn(sign: float) -> tuple[Leg, ...]:
        return Leg(math.pi / 2.0 / 0.6, 0.0, spin=0.6 * sign), Leg(0.5, 0.0)

    yard = *ahead(10.0), *turn(1), *ahead(5.0), *turn(-1)
    aisles = *ahead(37.0), *turn(1), *ahead(3.0), *turn(1), Leg(4.0, 0.0), *ahead(60.0)
    return replace(scenario, legs=(*yard, *aisles), barn=(25.0, 50.0), tunnel=(0.0, 0.0))
