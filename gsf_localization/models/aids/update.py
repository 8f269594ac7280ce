"""The update by any aiding sensor. A mixand that it surprises becomes one for each of its modes."""

import math
from typing import Any

import numpy as np

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture, diagonals
from gsf_localization.filter.update import gaussian_update
from gsf_localization.measurements import AidMeasurement, Array
from gsf_localization.models.aids import failure
from gsf_localization.models.aids.aid import FAILED, OUTLIER, Aid, Branches, Context, Linear
from gsf_localization.models.aids.repeats import Repeated
from gsf_localization.models.state import GNSS_ONLY
from gsf_localization.statuses import AidStatus

_LEAST_LOG_SHARE = -12.0
"""A mode with less of its parent's weight is dropped, as the reduction would drop it."""


def innovations(mixture: Mixture, linear: Linear) -> tuple[Array, Array]:
    """S = H P H' + R (N, K, K), and r' S^-1 r (N,)."""
    spreads = kernels.projected(mixture.covariances, linear.jacobians, None)[1]
    diagonals(spreads)[:] += linear.variances
    return spreads, kernels.normalised_squares(linear.residuals, spreads)


def _branches(prior: Mixture, parts: dict[str, Mixture], surprised: Array) -> Branches:
    """``parts`` has the posterior of all mixands, and then each mode's of the ``surprised``."""
    nominal, *others = parts.values()
    if not others:
        gains = nominal.log_weights - prior.log_weights
        return Branches(nominal.with_log_weights(prior.log_weights), np.full(len(prior), ""), gains)
    posterior = nominal.joined(*others)
    parents = np.concatenate((np.arange(len(prior)), *[surprised] * len(others)))
    modes = np.repeat(list(parts), [len(one) for one in parts.values()])
    totals = np.full(len(prior), -np.inf)
    np.logaddexp.at(totals, parents, posterior.log_weights)
    shares = posterior.log_weights - totals[parents]
    kept = shares > _LEAST_LOG_SHARE
    parents = parents[kept]
    posterior = posterior.take(kept).with_log_weights(prior.log_weights[parents] + shares[kept])
    return Branches(posterior, modes[kept], (totals - prior.log_weights)[parents])


def update(
    aid: Aid[Any], prior: Mixture, measurement: AidMeasurement, context: Context
) -> tuple[Mixture, str, AidStatus]:
    """The posterior, the mode of its heaviest mixand, and the innovation.

    The GNSS-only mixand takes only the primary source of position, so that it stays a check on
    every other sensor.
    """

    def updated(mixture: Mixture) -> Mixture:
        return gaussian_update(mixture, *aid.linearise(mixture, measurement, context))

    prior = aid.prepare(prior, measurement, context)
    may_fail = aid.may_fail and context.settings.filter.recovery
    prior = failure.switched(aid, prior, context) if may_fail else prior
    linear, lead = aid.linearise(prior, measurement, context), prior.leader
    covariances, squares = innovations(prior, linear)
    test_ratios = squares / aid.gate**2
    size, sigma = math.hypot(*linear.residuals[lead]), math.sqrt(abs(covariances[lead].trace()))
    innovation = AidStatus("", size, sigma, float(test_ratios[lead]))
    if is_repeat := not aid.may_repeat and aid.repeated.is_of(measurement):
        most = aid.gate * math.sqrt(np.max(linear.variances))
        aid.repeated = aid.repeated.after(aid.time, linear.residuals[lead], most, test_ratios[lead])
        if aid.repeated.is_stale:
            return prior, "", innovation._replace(reason=aid.repeated.reason)
    else:
        aid.repeated = Repeated(measurement)
    uses = (prior.beliefs != GNSS_ONLY) & (prior.beliefs & aid.failed_flag == 0)
    parts = {"": gaussian_update(prior, *linear, uses=None if context.is_primary else uses)}
    if len(surprised := np.flatnonzero(aid.surprises(test_ratios) & uses)):
        for name, mixands in aid.modes(prior.take(surprised), measurement, context):
            parts[name] = mixands if name in (OUTLIER, FAILED) else updated(mixands)
    branches = _branches(prior, parts, surprised)
    aid.surprised_at = aid.time if test_ratios[lead] > 1.0 else aid.surprised_at
    if may_fail:
        surprises_gnss = bool((test_ratios[prior.beliefs == GNSS_ONLY] > 1.0).any())
        branches = failure.weighed(aid, branches, measurement, surprises_gnss)
    posterior = aid.complete(branches, measurement, context)
    if is_repeat:
        left = aid.linearise(posterior, measurement, context).residuals[posterior.leader]
        aid.repeated = aid.repeated.fused(left)
    return posterior, str(branches.modes[posterior.leader]), innovation
