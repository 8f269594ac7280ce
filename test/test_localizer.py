"""Time order, late data, causality and hints."""

import os
import subprocess
import sys
from dataclasses import replace

import faults
import numpy as np
import pytest
from drives import track
from helpers import distance, ecef_of, events_of, simulated
from hypothesis import given, settings
from hypothesis import strategies as st

from gsf_localization import Epoch, InputError, Localizer, Odometry
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Hint


@pytest.fixture(scope="module")
def measurements():
    return simulated(duration=12.0)[0]


def essence(estimates):
    return [
        (one.time, one.latitude, one.longitude, one.yaw, one.covariance.tobytes())
        for one in estimates
    ]


@pytest.mark.slow
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_late_data_gives_exactly_the_in_order_result(measurements, seed):
    random, localizer, estimates = np.random.default_rng(seed), Localizer(), []
    for one in sorted(measurements, key=lambda one: one.time + random.uniform(0.0, 0.99)):
        estimates += localizer.add(one)
        if random.random() < 0.2:
            localizer.estimate()  # runs ahead, so that late data has something to rewind
    assert essence(estimates + localizer.finish()) == essence(track(measurements))
    assert not localizer.dropped


def test_an_edited_future_never_changes_the_past(measurements):
    cut = measurements[0].time + 6.0
    edited = faults.speed_times(2.0)(
        faults.wrong_place(measurements, cut + 1e-3, np.inf), cut + 1e-3, np.inf
    )
    before, after = essence(track(measurements)), essence(track(edited))
    assert before[:31] == after[:31]
    assert before[30][0] == cut
    assert before[31] != after[31]


@pytest.mark.parametrize(
    ("shift", "reason"),
    [(-2.0, "later than"), (-3e8, "later than"), (3e8, "far ahead"), (0.0, "repeated")],
)
@pytest.mark.parametrize("kind", [Epoch, Odometry])
def test_a_wrong_stamp_costs_only_its_own_message(measurements, kind, shift, reason):
    index = next(index for index in range(150, 200) if isinstance(measurements[index], kind))
    stray = replace(measurements[index], time=measurements[index].time + shift)
    localizer, stream = Localizer(), [*measurements[: index + 1], stray, *measurements[index + 1 :]]
    estimates = [row for one in stream for row in localizer.add(one)] + localizer.finish()
    assert essence(estimates) == essence(track(measurements))
    assert [(reason in cause, count) for cause, count in localizer.dropped.items()] == [(True, 1)]


def test_a_looped_recording_starts_afresh(measurements):
    estimates, once = track(measurements + measurements), track(measurements)
    assert "time went back" in events_of(estimates)
    assert essence(estimates[len(once) :]) == essence(once)


def test_odometry_on_another_clock_does_not_lock_gnss_out(measurements):
    for shift in (3600.0, -3600.0):
        stream = [
            replace(one, time=one.time + shift) if isinstance(one, Odometry) else one
            for one in measurements
        ]
        assert distance(track(stream)[-1], ecef_of(track(measurements)[-1])) < 3.0


def test_the_estimate_is_carried_forward(measurements):
    localizer = Localizer()
    assert localizer.estimate() is None
    for one in measurements:
        localizer.add(one)
    now, later = localizer.estimate(), localizer.estimate(measurements[-1].time + 0.5)
    assert distance(later, ecef_of(now)) == pytest.approx(0.5 * now.speed, rel=0.03)
    localizer.reset()
    assert localizer.estimate() is None


def test_a_hint_is_taken_at_once_and_overruled_by_ranges():
    measurements = simulated(duration=30.0)[0]
    localizer = Localizer()
    for one in measurements[:300]:
        localizer.add(one)
    place = TangentPlane(ecef_of(localizer.estimate())).to_ecef(np.array([80.0, 0.0, 0.0]))
    localizer.hint(Hint(localizer.newest, place, 1.0, 1.0, 0.1))
    assert distance(localizer.estimate(), place) < 1.0
    for one in measurements[300:]:
        localizer.add(one)
    assert distance(localizer.estimate(), ecef_of(track(measurements)[-1])) < 1.0


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10_000))
def test_wild_values_never_give_nan(seed):
    random, stream = np.random.default_rng(seed), []
    for one in simulated(duration=12.0)[0][:120]:
        size = 10.0 ** random.uniform(0, 9) * (random.random() < 0.2)
        if isinstance(one, Epoch):
            noise = random.normal(size=len(one.cn0)).clip(-2, 2) * size
            one = replace(
                one,
                pseudoranges=one.pseudoranges + noise,
                range_rates=one.range_rates + noise.clip(-1e5, 1e5),
            )
        else:
            one = replace(one, speed=one.speed + min(size, 9e4), yaw_rate=-min(size, 400.0))
        stream.append(one)
    for estimate in track(stream, {"model": ("urban", "paper")[seed % 2]}):
        assert np.isfinite([estimate.latitude, estimate.yaw, estimate.protection_level]).all()
        assert np.isfinite(estimate.covariance).all()
        assert (estimate.covariance.diagonal()[:4] > 0.0).all()


def test_a_measurement_checks_itself(measurements):
    epoch = next(one for one in measurements if isinstance(one, Epoch))
    with pytest.raises(InputError, match="not finite"):
        replace(epoch, pseudoranges=epoch.pseudoranges * np.nan)
    with pytest.raises(InputError, match="inside the Earth"):
        replace(epoch, positions=epoch.positions / 1000.0)
    with pytest.raises(InputError, match="speed is not finite"):
        Odometry(0.0, np.inf)


@pytest.mark.parametrize("model", ["urban", "paper"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_rounding_does_not_choose_between_equal_headings(model, seed):
    measurements = simulated(duration=6.0, seed=seed)[0]
    nudged = [
        replace(one, positions=one.positions + 1e-8) if isinstance(one, Epoch) else one
        for one in measurements
    ]
    first, second = (track(one, {"model": model}) for one in (measurements, nudged))
    assert max(distance(a, ecef_of(b)) for a, b in zip(first, second, strict=True)) < 1e-4


def test_the_api_holds_blas_threads_back_only_while_it_works():
    pytest.importorskip("threadpoolctl", reason="threadpoolctl is not installed")
    script = """
import numpy, threadpoolctl
from gsf_localization.threads import one_thread

def count():
    return max(one["num_threads"] for one in threadpoolctl.threadpool_info())

threadpoolctl.threadpool_limits(2)
with one_thread():
    print(count())
print(count())
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment) == b"1\n2\n"
