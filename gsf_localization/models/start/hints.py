"""An initial pose from the user, as a hypothesis."""

import cmath
import math

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array, Hint
from gsf_localization.models.relocation import at_new_place
from gsf_localization.models.start.first_places import unplaced
from gsf_localization.models.state import (
    ANY_FAILED,
    ANY_OFFSET,
    BY_IMU,
    EAST,
    GNSS_ONLY,
    HEADING,
    NORTH,
    ROUGH,
)
from gsf_localization.settings import Settings

_AGAINST_HINTED_PLACE = -5.0
"""The log odds that the position is wrong: low enough for the hint to hold, and within what one
epoch may say."""
_AGAINST_HINTED_YAW = -3.5
"""That the arrow was drawn backwards: one time in thirty."""
_DRAWN_RAD, _PER_LOG_SIGMA = 0.2, 3.0
"""An arrow states about this sigma. A smaller one is a program's, such as a dock's, and the odds of
a wrong yaw fall with this power of it, so that they hardly widen that sigma."""
_AGAINST_BOTH = -9.0
"""That both are wrong: about the two together."""


def hinted(prior: Mixture | None, place: Array, hint: Hint, settings: Settings) -> Mixture:
    """The hinted pose takes nearly all the weight, until the ranges say otherwise.

    Its place may be wrong while its heading is right, and an arrow is easily drawn backwards.
    """
    base = prior.take([prior.leader]) if prior else unplaced(settings)
    base, parts = (
        base.with_log_weights(0.0).with_beliefs(
            base.beliefs & (ROUGH | BY_IMU | ANY_OFFSET | ANY_FAILED)
        ),
        [],
    )
    surer = _PER_LOG_SIGMA * math.log(min(max(hint.yaw_sigma, 1e-3) / _DRAWN_RAD, 1.0))
    for yaw, odds in ((hint.yaw, 0.0), (hint.yaw + math.pi, _AGAINST_HINTED_YAW + surer)):
        turned = base.with_states_reset({HEADING: (yaw, hint.yaw_sigma)}).reweighted(odds)
        antenna = complex(*place[:2]) + complex(settings.antenna.x, settings.antenna.y) * cmath.exp(
            1j * yaw
        )
        sigma = hint.position_sigma
        there = {EAST: (antenna.real, sigma), NORTH: (antenna.imag, sigma)}
        parts.append(at_new_place(turned, there))
        if prior:
            parts.append(turned.reweighted(_AGAINST_HINTED_PLACE))
    if prior:
        parts.append(prior.reweighted((_AGAINST_BOTH + surer) * (prior.beliefs != GNSS_ONLY)))
    return parts[0].joined(*parts[1:])
