"""Mixands without weight rest while nothing surprises the track. With raw GNSS each is costly.

The simplest hypothesis of each fault stays awake, and goes on gathering evidence. The others are
dropped, and come back as beliefs switch, once one of those has gained.
"""

from gsf_localization.filter.mixture import Mixture
from gsf_localization.models.state import GNSS_ONLY, MOVED, ODOMETRY_WRONG, SPEED_WRONG, YAW_WRONG

_WEIGHTLESS_LOG = -8.5
"""Against the heaviest: a fifth of the default integrity risk."""
_SURPRISE_LOG = -11.0
"""A fault with more has gained two on the weight that it begins with in a car."""
AWAKE_S = 10.0
"""After a surprise: several switches of belief, and longer than a corner."""


def is_surprised(mixture: Mixture) -> bool:
    logs = mixture.log_weights.tolist()
    least = max(logs) + _SURPRISE_LOG
    pairs = zip(mixture.beliefs.tolist(), logs, strict=True)
    return any(belief & ODOMETRY_WRONG and log > least for belief, log in pairs)


def awake(mixture: Mixture) -> Mixture:
    logs, beliefs, lead = mixture.log_weights.tolist(), mixture.beliefs.tolist(), mixture.leader
    watching = GNSS_ONLY, beliefs[lead] | SPEED_WRONG, beliefs[lead] | YAW_WRONG
    rows = [
        row
        for row, belief in enumerate(beliefs)
        if logs[row] > logs[lead] + _WEIGHTLESS_LOG or belief in watching or belief & MOVED
    ]
    return mixture if len(rows) == len(beliefs) else mixture.take(rows)
