"""Mixands without weight rest, and a surprise wakes them."""

from dataclasses import replace

import mishaps
import numpy as np
import pytest
from drives import track
from helpers import needs_shared, simulated
from limits import hold

from gsf_localization import Epoch, Odometry, load_settings
from gsf_localization.estimator import Estimator
from gsf_localization.models.integrity import resting

ONSET_S = 35.0


def run(measurements):
    """The mixands after each epoch, and the time at which the yaw rate is first blamed."""
    estimator, counts, found_s = Estimator(load_settings()), [], None
    for one in measurements:
        rows, age_s = estimator.process(one), one.time - measurements[0].time
        if isinstance(one, Epoch) and 20.0 < age_s < ONSET_S:
            counts.append(len(estimator.track.mixture))
        if found_s is None and any("yaw rate" in fault for row in rows for fault in row.faults):
            found_s = age_s
    return np.mean(counts), found_s


def test_fewer_mixands_are_carried_and_a_fault_is_found_as_soon(monkeypatch):
    drive = simulated(duration=45.0, building_height=0.0)[0]
    onset = drive[0].time + ONSET_S
    drive = [
        replace(one, yaw_rate=one.yaw_rate + 0.2)
        if isinstance(one, Odometry) and one.time > onset
        else one
        for one in drive
    ]
    count, found_s = run(drive)
    monkeypatch.setattr(resting, "AWAKE_S", np.inf)
    awake_count, awake_found_s = run(drive)
    assert count < 0.8 * awake_count
    assert ONSET_S < found_s <= awake_found_s + 0.2


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(("seed", "drive"), [(34, "berlin"), (56, "hongkong")])
def test_a_fault_in_a_real_drive_is_named_as_soon(seed, drive, monkeypatch):
    _, _, _, broken, overrides, _, (onset, _) = mishaps.damaged(seed, [drive] * 6)

    def named_at():
        return next(one.time for one in track(broken, overrides) if one.time > onset and one.faults)

    with_resting = named_at()
    monkeypatch.setattr(resting, "AWAKE_S", np.inf)
    hold("resting", {"named_later_s": with_resting - named_at()}, drive)
