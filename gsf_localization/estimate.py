"""What comes out of the filter."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array

SOLUTIONS = ("dead_reckoning", "single", "sbas", "differential", "float", "fixed")
RIGHT_HEADING_RAD, KNOWN_HEADING, KEPT_HEADING = 0.4, 0.9, 0.75
"""A heading is known once it is within that angle with the first chance. The second does for one
that is known already, was saved, or is given as a hint."""


class Hypothesis(NamedTuple):
    """One mixand's view of ``base_link``."""

    weight: float
    east: float
    """m from the estimate."""
    north: float
    yaw: float
    cov_ee: float
    cov_en: float
    cov_nn: float


class Signals(NamedTuple):
    """The K satellites of the last epoch, strongest first."""

    satellites: tuple[str, ...]
    directions: Array
    """(K, 3), unit vectors: east, north, up."""
    cn0: Array
    """(K,), dB-Hz."""
    residuals: Array
    """(K,), m, measured minus predicted before the update."""
    reflected: Array
    """(K,), the probability that the signal was not direct; 0 under the paper's noise."""


class SourceFrame(NamedTuple):
    """The frame of a ``pose`` source, by the point of it where ``base_link`` is."""

    source: str
    point: tuple[float, float, float]
    """x, y and z in the frame."""
    place: tuple[float, float, float]
    """The latitude, longitude and altitude of that point."""
    yaw: float
    """Of the frame's x axis from the east."""
    yaw_sigma: float
    """Infinite while the frame has no place on the Earth."""
    covariance: Array
    protection_level: float
    heading_chance: float
    """These three are as the estimate's, but of the pose in the frame."""
    is_heard: bool
    """Whether the source has lately given a pose."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The vehicle at one instant. Angles other than latitude and longitude are radians."""

    time: float
    latitude: float
    """Of ``base_link``, in degrees."""
    longitude: float
    altitude: float
    """m above the WGS 84 ellipsoid."""
    yaw: float
    """0 to the east, anticlockwise."""
    speed: float
    yaw_rate: float
    covariance: Array
    """(6, 6): east, north, up, yaw, speed, yaw rate."""
    antenna: tuple[float, float, float]
    """Latitude, longitude and altitude of the antenna."""
    antenna_covariance: Array
    """(3, 3): east, north, up."""
    protection_level: float
    """m: by the model, the horizontal error exceeds it with at most ``output.integrity_risk``."""
    epoch_time: float
    """Of the last GNSS epoch used; equal to ``time`` in the estimate of an epoch."""
    dead_reckoning: bool
    hypotheses: tuple[Hypothesis, ...]
    """The heaviest mixands, heaviest first."""
    effective_mixands: float
    signals: Signals | None
    odometer_scale: float
    """True speed over measured speed."""
    odometry_delay: float
    yaw_rate_bias: float
    faults: tuple[str, ...]
    """What is wrong with a sensor at present."""
    events: tuple[str, ...]
    """What has happened since the last estimate of an epoch or outage."""
    solution: str = "single"
    """One of ``SOLUTIONS``."""
    correction_age: float = math.nan
    """s since the base station's or SBAS's corrections in use were made; NaN without any."""
    fixed_ambiguities: int = 0
    fault_probabilities: tuple[float, ...] = (0.0, 0.0, 0.0)
    """That the speed, the yaw rate and the track so far were wrong, at the last epoch."""
    lateral_speed: float = 0.0
    """m/s to the left."""
    yaw_rate_scale: float = 1.0
    """True yaw rate over measured yaw rate."""
    fix_delay: float = 0.0
    """s by which the fixes' stamps are later than the odometry's, which the pose makes up for."""
    roll: float = 0.0
    pitch: float = 0.0
    """Nose down, as in REP-103."""
    tilt_covariance: Array = field(default_factory=lambda: 0.01 * np.eye(2))
    """(2, 2): roll, pitch."""
    tilt_rates: tuple[float, float] = (0.0, 0.0)
    """rad/s about the vehicle's x and y."""
    tilt_rate_variance: float = 0.01
    uses_imu: bool = False
    """Whether the yaw rate or the tilt is an IMU's at present."""
    heading_chance: float = 0.0
    """The chance that the heading is within 0.4 rad of ``yaw``."""
    odometer_sign: float = 1.0
    """-1 while it reverses with a speed that has no sign."""
    frames: tuple[SourceFrame, ...] = ()
    is_on_earth: bool = True
    """False after a start on a pose alone, until GNSS comes. Then only ``frames`` says where."""
    doubts: tuple[str, ...] = ()
    """Those of ``faults`` under which the vehicle may be somewhere else altogether."""
    gnss_shift: complex = 0j
    """m east + i north by which GNSS is off a saved frame, and which is taken off the position."""
