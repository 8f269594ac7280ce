"""Parts of the model that the real drives do not exercise, on simulated drives that do."""

from dataclasses import replace

import numpy as np
from accuracy import WITHOUT
from drives import track
from tables import head, row

from gsf_localization import Epoch, Odometry
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth
from gsf_localization.tools.score import score

SEEDS = (1, 4, 7)


def _odometry(change):
    return lambda items: [change(one) if isinstance(one, Odometry) else one for one in items]


def _wandering_clock(items):
    random, bias, drift = np.random.default_rng(0), 0.0, 0.0
    for one in items:
        if isinstance(one, Epoch):
            change = random.normal(0.0, 0.2**0.5)
            bias, drift = bias + 0.2 * (drift + change / 2.0), drift + change
            one = replace(
                one, pseudoranges=one.pseudoranges + bias, range_rates=one.range_rates + drift
            )
        yield one


CASES = {  # the part: what it is for, the scenario, and a change to the measurements
    "learnt clock noise": ("a drift that wanders by 1 m/s/√s", {}, _wandering_clock),
    "yaw rate scale": (
        "a yaw rate 15 % low",
        {},
        _odometry(lambda one: replace(one, yaw_rate=0.85 * one.yaw_rate)),
    ),
    "reversing": (
        "an unsigned speed",
        {},
        _odometry(lambda one: replace(one, speed=abs(one.speed))),
    ),
    "slope": ("hills of 12 %", {"slope": 0.12}, list),
    "midpoint motion": (
        "GNSS and odometry at 1 Hz",
        {"gnss_rate": 1.0, "odometry_rate": 1.0},
        list,
    ),
}


def stress():
    head("Part", "Simulated case", "Mean RMSE with it, m", "without")
    for part, (case, scenario, change) in CASES.items():
        errors = []
        for seed in SEEDS:
            items = list(simulate(Scenario(seed, 160.0, **scenario)))
            truth = np.array([one for one in items if isinstance(one, Truth)])
            measurements = list(change([one for one in items if not isinstance(one, Truth)]))
            tracks = (track(measurements, overrides) for overrides in ({}, WITHOUT[part]))
            errors.append([score(columns_of(one), truth).figures["rmse"] for one in tracks])
        row(part, case, *(f"{value:.2f}" for value in np.mean(errors, axis=0)))
