"""The state vector, and what a mixand may believe of the sensors."""

from gsf_localization.filter.reduction import Likeness

# The paper's eight states. Position is the antenna's, in a tangent plane that follows the vehicle.
EAST, NORTH, UP, HEADING, SPEED, SCALE, DRIFT, BIAS = range(8)
# The urban model's. Under the paper's settings they have no variance and so no effect.
TURN_RATE, YAW_BIAS, YAW_SCALE, YAW_DELAY, DELAY, SLOPE = range(8, 14)
LEVER = 14
"""How much further the antenna is ahead of the turning axle than ``antenna.x`` says."""
SIDE = 15
"""The speed to the left of the heading."""
DOPPLER_DELAY = 16
"""A phone's range rate is the mean over the last second."""
CORE = 17
"""The number of these. An aiding sensor's states and a satellite's are extra ones."""
POSITION, GROUND = slice(0, 3), slice(0, 2)
LIKENESS = Likeness(
    HEADING, (EAST, NORTH, UP, SPEED, SCALE, BIAS, TURN_RATE), (HEADING, EAST, TURN_RATE)
)


# A belief is a set of these flags.
SOUND = 0
"""No flag."""
SPEED_WRONG = 1
"""The odometer is wrong, and the mixand does without it."""
YAW_WRONG = 2
"""Likewise for the yaw rate."""
MOVED = 4
"""The track so far is wrong, and the vehicle is where GNSS alone puts it."""
GNSS_ONLY = 8
"""GNSS alone. This mixand uses no odometry and has no weight. It starts from a copy of the heaviest
mixand with a far wider position and velocity, and takes the baseline to a further antenna from
the others."""
TENTATIVE = 16
"""A candidate that is shown in the output, and not carried into the next epoch."""
ROUGH = 32
"""The odometry is a robot's: its scales may be far off, it slips as it turns, and it may do that
on the spot."""
UNSTEADY = 64
"""The odometer's scale wanders, as a camera's does, or that of wheels on loose ground."""
BY_IMU = 128
"""It turns by the IMU's gyro, not by the odometry's yaw rate, and its yaw states are the gyro's."""
ODOMETRY_WRONG = SPEED_WRONG | YAW_WRONG

MAX_AIDS = 24
"""Each has two flags, shifted by its number, and all must fit in 63 bits."""
FIRST_OFFSET_FLAG = 1 << 8
"""That sensor's positions are false: they have a lasting offset far beyond their sigma."""
FIRST_FAILED_FLAG = FIRST_OFFSET_FLAG << MAX_AIDS
"""That sensor has failed, and the mixand does without it."""
ANY_OFFSET = FIRST_FAILED_FLAG - FIRST_OFFSET_FLAG
ANY_FAILED = ANY_OFFSET << MAX_AIDS
