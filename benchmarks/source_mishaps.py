"""Every kind of fault of a further source. The track must be little worse than without it."""

import cmath
import math
from dataclasses import replace
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
import subsets
from drives import judged, track
from tables import head, row

from gsf_localization import Imu
from gsf_localization.measurements import in_time_order, source_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Truth

RUNS, LONGEST_SILENCE_S = 88, 3.0


def _moved(one, place, yaw):
    return replace(one, x=place.real, y=place.imag, yaw=yaw, qw=math.nan)


def _each(change):
    """`change` takes a reading of the fault's span, the first of them, and a size of 1 to 10."""

    def inject(readings, start, end, size):
        inside = [one for one in readings if start <= one.time < end]
        changed = {one.time: change(one, inside[0], size) for one in inside}
        return list(filter(None, (changed.get(one.time, one) for one in readings)))

    return inject


def _lasting(change):
    return lambda readings, start, end, size: _each(change)(readings, -math.inf, math.inf, size)


def _from_then_on(change):
    return lambda readings, start, end, size: _each(change)(readings, start, math.inf, size)


def _place(one):
    return complex(one.x, one.y)


def _restarted(one, first, _):
    place = (_place(one) - _place(first)) * cmath.exp(-1j * first.yaw)
    return _moved(one, place, one.yaw - first.yaw)


def _noisy(one, _, size):
    noise = np.random.default_rng(round(one.time * 100)).normal(0.0, 0.02 * size, 3)
    return _moved(one, _place(one) + complex(*noise[:2]), one.yaw + 0.2 * noise[2])


def _stepped_bias(one, _, size):
    return replace(one, angular_velocity=tuple(np.add(one.angular_velocity, 0.01 * size)))


_FROZEN = _each(lambda one, first, _: replace(first, time=one.time))
_SHIFTED = _each(lambda one, _, size: _moved(one, _place(one) + size, one.yaw))
_LATE = _lasting(lambda one, _, size: replace(one, time=one.time + 0.03 * size))
KINDS = {
    ("lidar", "frozen"): _FROZEN,
    ("lidar", "restarts"): _from_then_on(_restarted),
    ("lidar", "jumps by 1 to 10 m, and back"): _SHIFTED,
    ("lidar", "scale of 0.3 to 3"): _lasting(
        lambda one, _, size: _moved(one, 0.3 * size * _place(one), one.yaw)
    ),
    ("lidar", "scale changes by 4 to 40 %"): _from_then_on(
        lambda one, first, size: _moved(
            one, _place(first) + (_place(one) - _place(first)) * (1.0 - 0.04 * size), one.yaw
        )
    ),
    ("lidar", "mounted at any yaw"): _lasting(
        lambda one, _, size: _moved(one, _place(one), one.yaw + size)
    ),
    ("lidar", "mirrored"): _lasting(lambda one, *_: _moved(one, _place(one).conjugate(), -one.yaw)),
    ("lidar", "noise of 2 to 20 cm"): _each(_noisy),
    ("lidar", "up to 0.3 s late"): _LATE,
    ("slam", "frozen"): _FROZEN,
    ("slam", "1 to 10 m off"): _SHIFTED,
    ("slam", "turned round"): _each(lambda one, *_: _moved(one, -_place(one), one.yaw + math.pi)),
    ("slam", "begins a new map"): _from_then_on(_restarted),
    ("slam", "mounted at any yaw"): _lasting(
        lambda one, _, size: _moved(one, _place(one), one.yaw + size)
    ),
    ("slam", "noise of 2 to 20 cm"): _each(_noisy),
    ("slam", "up to 0.3 s late"): _LATE,
    ("compass", "frozen"): _FROZEN,
    ("compass", "mirrored"): _lasting(lambda one, *_: replace(one, yaw=-one.yaw)),
    ("compass", "any offset"): _lasting(lambda one, _, size: replace(one, yaw=one.yaw + size)),
    ("compass", "disturbed"): _each(lambda one, _, size: replace(one, yaw=one.yaw + 0.15 * size)),
    ("spare", "frozen"): _FROZEN,
    ("spare", "its bias steps"): _each(_stepped_bias),
}


class Result(NamedTuple):
    seed: int
    source: str
    kind: str
    silent_s: float
    rmse: float
    limit: float
    """1.3 times the RMSE without the source, plus 10 cm."""

    @property
    def passes(self):
        return self.silent_s <= LONGEST_SILENCE_S and self.rmse <= self.limit


def damaged(seed):
    """The source, the kind, measurements without it and with it, the truth and the settings."""
    (source, kind), random = list(KINDS)[seed % len(KINDS)], np.random.default_rng((seed, 28))
    scenario = replace(subsets.scenario_of(seed // 3), **subsets.SOURCES[source])
    items = list(simulate(scenario))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    absent = (Truth, Imu) if source != "spare" and random.random() < 0.3 else Truth
    others = [one for one in items if not (isinstance(one, absent) or source_of(one))]
    start = truth[0, 0] + random.uniform(25.0, 60.0)
    span, size = (start, start + random.uniform(3.0, 15.0)), math.exp(random.uniform(0.0, 2.3))
    readings = KINDS[source, kind]([one for one in items if source_of(one)], *span, size)
    both = sorted(others + readings, key=in_time_order)
    return source, kind, others, both, truth, subsets.antenna_of(scenario)


def run(seed):
    """From 10 s on: before that, a compass that is wrong is believed."""
    source, kind, others, both, truth, settings = damaged(seed)
    span = truth[0, 0] + 10.0, math.inf
    without, figures = (judged(track(one, settings), truth, span).figures for one in (others, both))
    limit = 1.3 * without["rmse"] + 0.1
    return Result(seed, source, kind, figures["silent"], figures["rmse"], limit)


def source_mishaps():
    with Pool() as pool:
        results = pool.map(run, range(RUNS), chunksize=1)
    head(
        "Simulated",
        "kinds",
        "runs",
        "within the limit",
        "longest silence, s",
        "worst RMSE over its limit",
    )
    for source in dict.fromkeys(one.source for one in results):
        some = [one for one in results if one.source == source]
        row(
            *(source, len({one.kind for one in some}), len(some)),
            sum(one.rmse <= one.limit for one in some),
            f"{max(one.silent_s for one in some):.0f}",
            f"{max(one.rmse / one.limit for one in some):.2f}",
        )
    print()
    for one in results:
        if not one.passes:
            print(f"- {one}")
