"""The hypothesis that an aiding sensor has failed for a while: frozen, mirrored, in a wrong unit.

A wrong sensor agrees with itself, so the mixands that follow it fit it well. That is no evidence
for them. The other sensors decide between them and the mixands that do without it.
"""

from typing import Any

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import AidMeasurement
from gsf_localization.models.aids.aid import Aid, Branches, Context
from gsf_localization.models.integrity.beliefs import SWITCH_INTERVAL_S, chance_of
from gsf_localization.models.state import GNSS_ONLY

REASON = "taken to have failed"
FAULT = "disagrees with the other sensors, and is left out"
_ONSET_LOG_RATE, _RELAPSE_LOG_RATE = -9.0, -4.0
"""Per second: once in two hours, as for a robot's wheels. A sensor that has failed before does so
more readily: a wrong unit or sign hides at every stop."""
_AGAINST_GNSS_LOG_ODDS_PER_S = 3.0
"""For a failure, while the GNSS-only mixand is surprised too. That is seldom so for 3 s on end."""
_RECOVERY_LOG_RATE = -3.0
"""Per second in which the sensor has surprised no more: a failure lasts 20 s on average."""
_MOST_LOG_ODDS_PER_S = 0.5
"""What a fitting sensor gains over a failed one. So it is taken back after some 6 s."""
_LIKELY = 0.9
"""The chance from which a failure is named, as for the wheels."""
_NAMED_S = 3.0
"""After its last measurement a sensor is silent, which is another fault."""


def switched(aid: Aid[Any], prior: Mixture, context: Context) -> Mixture:
    """About once a second: with the heaviest mixand under the other belief."""
    if aid.time - aid.switched_at < SWITCH_INTERVAL_S:
        return prior
    aid.switched_at, flag = aid.time, aid.failed_flag
    if not prior.beliefs[prior.leader] & flag:
        log_rate = _RELAPSE_LOG_RATE if aid.has_failed_before else _ONSET_LOG_RATE
        seed = aid.without_sensor(prior, context).reweighted(log_rate)
        return prior.joined(seed.with_beliefs(seed.beliefs | flag))
    aid.has_failed_before = True
    if aid.time - aid.surprised_at <= SWITCH_INTERVAL_S + aid.seconds:
        return prior
    seed = prior.take([prior.leader]).reweighted(_RECOVERY_LOG_RATE)
    return prior.joined(seed.with_beliefs(seed.beliefs & ~flag))


def weighed(
    aid: Aid[Any], branches: Branches, measurement: AidMeasurement, surprises_gnss: bool
) -> Branches:
    """With the likelihood of the mixands that hold the sensor to have failed."""
    posterior, logs = branches.posterior, branches.log_likelihoods
    failed = posterior.beliefs & aid.failed_flag > 0
    trusting = ~failed & (posterior.beliefs != GNSS_ONLY)
    own = aid.failure_log_density(measurement)
    if trusting.any():
        weights = posterior.log_weights[trusting]
        mean = np.logaddexp.reduce(weights + logs[trusting]) - np.logaddexp.reduce(weights)
        per_s = _AGAINST_GNSS_LOG_ODDS_PER_S if surprises_gnss else -_MOST_LOG_ODDS_PER_S
        own = max(own, mean + per_s * min(aid.seconds, 1.0))
    return branches._replace(log_likelihoods=np.where(failed, own, logs))


def has_failed(aid: Aid[Any], mixture: Mixture, time: float) -> bool:
    is_recent = aid.may_fail and time - aid.time < _NAMED_S
    return bool(is_recent and chance_of(mixture, aid.failed_flag) > _LIKELY)
