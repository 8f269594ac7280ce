"""The one model of the vehicle's motion: along an arc, with the antenna on a lever arm.

Horizontal vectors are complex numbers, east + i north. Each value is a number, or one for each
mixand.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np


class Arc(NamedTuple):
    direction: Any
    """Of the chord, as a unit vector: ``base_link`` moves by this times its way."""
    swing: Any
    """A point on the vehicle moves further by this times its lever arm."""
    facing: Any
    """The heading at the end, as a unit vector."""


def arc(heading: Any, angle: Any, middle: float = 0.5) -> Arc:
    """A turn by ``angle``. The chord has turned by the share ``middle``; the paper's by none."""
    exp: Any = np.exp if isinstance(heading, np.ndarray) else cmath.exp
    facing = exp(1j * (heading + angle))
    return Arc(exp(1j * (heading + middle * angle)), facing - exp(1j * heading), facing)
