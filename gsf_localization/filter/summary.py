"""From many Gaussians to one mean, its covariance and a radius that holds them."""

import math

from gsf_localization.estimate import Hypothesis
from gsf_localization.measurements import Array


def chance_within(reach: float, weights: Array, offsets: Array, variances: Array) -> float:
    """P(|x| < r) for one state: sum of w_i (erf((r - d_i) / s_i) + erf((r + d_i) / s_i)) / 2.

    Mixand i has the offset d_i, and s_i is the root of twice its variance.
    """
    chance = 0.0
    for weight, offset, variance in zip(
        weights.tolist(), offsets.tolist(), variances.tolist(), strict=True
    ):
        width = math.sqrt(2.0 * abs(variance)) or math.ulp(1.0)
        chance += weight * (math.erf((reach - offset) / width) + math.erf((reach + offset) / width))
    return min(0.5 * chance, 1.0)


def largest_variance(ee: float, en: float, nn: float) -> float:
    return abs(0.5 * (ee + nn) + math.hypot(0.5 * (ee - nn), en))


def protection_level_m(mixands: list[Hypothesis], risk: float) -> float:
    """A radius about the estimate that holds all but ``risk`` of the mixture.

    Mixand i, at distance d_i with largest variance l_i, has at most exp(-(R - d_i)^2 / 2 l_i)
    beyond R. Each of the N is allowed risk / N.
    """
    radii, allowed = [0.0], risk / len(mixands)
    for weight, east, north, _, ee, en, nn in mixands:
        if weight > allowed:
            reach = math.sqrt(2.0 * largest_variance(ee, en, nn) * math.log(weight / allowed))
            radii.append(math.hypot(east, north) + reach)
    return max(radii)
