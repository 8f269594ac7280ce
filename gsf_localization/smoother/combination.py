"""The Gaussian sum of an instant, from the forward filter's and the backward filter's."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.smoothing import fused, log_overlaps
from gsf_localization.geodesy import wrap
from gsf_localization.measurements import Array
from gsf_localization.models.extra_states import SensorError, States
from gsf_localization.models.satellites.bands import Dispersion
from gsf_localization.models.satellites.slow_errors import IonosphereError, SlowError
from gsf_localization.models.state import CORE, GNSS_ONLY, GROUND, HEADING, SCALE, SPEED
from gsf_localization.settings import Settings

_SHARED = SlowError, IonosphereError, Dispersion, SensorError
"""Clocks, offsets and ambiguities may step between two epochs, so each filter keeps its own."""
_VEHICLE = SCALE + 1
"""The number of states that are fused: position, heading, speed and the odometer's scale."""
_FLOORS = np.array([0.02, 0.02, 0.5, 0.05]) ** 2
"""Of position and heading, when two mixands are compared: neither filter is trusted below RTK's
error."""
_LOST_LOG_DENSITY = math.log(0.01 / (math.tau**1.5 * 20.0**3 * math.tau))
"""That one filter is lost, and somewhere within tens of metres."""
_LEAST_LOG_WEIGHT = -10.0
"""A lighter pair is far below the default integrity risk."""
_MOST_PAIRS = 12
"""Pairs that are kept, which bounds the time."""
_FUSED_PAIRS = 2
"""Those among them that are fused. The others have too little weight for that to show."""
_UNCERTAIN = np.array([1e-6, 1e-6, 1e-6, 1e-6, 0.05**2, 1e-7])
"""Both filters have used the odometry about the instant, and at rest both are certain."""


def _significant(mixture: Mixture) -> Mixture:
    logs = mixture.log_weights - np.logaddexp.reduce(mixture.log_weights)
    return mixture.with_log_weights(logs).take(
        (logs > _LEAST_LOG_WEIGHT - 2.0) & (mixture.beliefs != GNSS_ONLY)
    )


def _columns(mixture: Mixture, names: Sequence[Hashable]) -> Array:
    places = {name: at for at, name in enumerate(mixture.extras, CORE)}
    return np.array([*range(_VEHICLE), *(places[name] for name in names)])


def _moments(mixture: Mixture, row: int, columns: Array) -> tuple[Array, Array]:
    covariance = mixture.covariances[row][columns[:, None], columns]
    covariance[range(_VEHICLE), range(_VEHICLE)] += _UNCERTAIN
    return mixture.means[row, columns], covariance


def _product(
    forward: Mixture, backward: Mixture, rows: tuple[int, int], states: States, settings: Settings
) -> tuple[Array, Array]:
    """Of the vehicle's states."""
    both = set(backward.extras).intersection(states)
    names = [
        name
        for name in forward.extras
        if isinstance(name, _SHARED) and name in both and states[name][0]
    ]
    first, second = (
        _moments(one, row, _columns(one, names))
        for one, row in zip((forward, backward), rows, strict=True)
    )
    second[0][HEADING] = first[0][HEADING] + wrap(second[0][HEADING] - first[0][HEADING])
    centre, variances = np.zeros(len(first[0])), np.full(len(first[0]), np.inf)
    centre[SCALE], variances[SCALE] = (
        math.copysign(1.0, first[0][SCALE]),
        settings.odometry.scale_sigma**2,
    )
    variances[_VEHICLE:] = [states[name][0] ** 2 for name in names]
    if first[0][SCALE] * second[0][SCALE] < 0.0:  # at a halt, between reversing and driving on
        for part in (second[0], second[1], second[1].T):
            part[SCALE] *= -1.0
    widest = np.maximum(variances, np.maximum(first[1].diagonal(), second[1].diagonal()))
    mean, covariance = fused(first, second, (centre, np.diag(1.0 / widest)))
    return mean[:_VEHICLE], covariance[:_VEHICLE, :_VEHICLE]


def combined(forward: Mixture, backward: Mixture, states: States, settings: Settings) -> Mixture:
    """Each pair of mixands weighs by how well the two agree. Either filter may also be lost.

    The likeliest pairs are fused, and the others are shown by their narrower member. ``states``
    has the slow errors' prior. The result has no extra states.
    """
    forward, backward = _significant(forward), _significant(backward)
    logs = forward.log_weights[:, None] + backward.log_weights
    logs = logs + log_overlaps(forward, backward, SPEED, HEADING, _FLOORS)
    best = np.argsort(-logs, axis=None)[:_MOST_PAIRS]
    rows, others = np.unravel_index(
        best[logs.flat[best] > logs.max() + _LEAST_LOG_WEIGHT], logs.shape
    )
    pairs = forward.without_extras().take(rows).with_log_weights(logs[rows, others])
    for at, pair in enumerate(zip(rows.tolist(), others.tolist(), strict=True)):
        members = zip((forward, backward), pair, strict=True)
        moments = min(
            (_moments(*one, np.arange(_VEHICLE)) for one in members),
            key=lambda one: one[1][GROUND, GROUND].trace(),
        )
        with suppress(np.linalg.LinAlgError):
            moments = (
                _product(forward, backward, pair, states, settings)
                if at < _FUSED_PAIRS
                else moments
            )
        pairs.covariances[at, :_VEHICLE] = pairs.covariances[at, :, :_VEHICLE] = 0.0
        pairs.means[at, :_VEHICLE], pairs.covariances[at, :_VEHICLE, :_VEHICLE] = moments
    alone = (one.without_extras().reweighted(_LOST_LOG_DENSITY) for one in (forward, backward))
    return pairs.joined(*alone)
