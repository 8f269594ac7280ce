"""How each kind of vehicle moves, and what its wheels make of that."""

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from gsf_localization.measurements import Odometry
from gsf_localization.simulator.scenario import Leg, Scenario

STEP_S = 0.01
VEHICLES = ("car", "differential", "skid_steered", "holonomic")
_SKID_SPREAD, _SKID_TIME_S = 0.08, 5.0
"""How much a skid-steered vehicle's yaw rate scale changes with the ground, and how soon."""


def _streets(scenario: Scenario, random: np.random.Generator) -> Iterator[Leg]:
    """Streets, corners, red lights and parking. A slow robot turns on a smaller circle."""
    corner_speed = min(4.0, scenario.cruise_speed)
    curvature = 0.09 * 4.0 / corner_speed
    for street in itertools.count():
        if not scenario.turns:
            yield Leg(1e9, scenario.cruise_speed)
        yield Leg(random.uniform(12.0, 22.0), scenario.cruise_speed * random.uniform(0.7, 1.2))
        if street % 3 == 1:
            yield Leg(random.uniform(15.0, 25.0), 0.0)
        if street % 6 == 2:
            yield from (Leg(9.0, 0.0), Leg(7.0, -min(1.5, corner_speed), 0.05), Leg(4.0, 0.0))
        yield Leg(4.0, corner_speed)
        yield Leg(
            math.pi / 2.0 / (4.0 * 0.09), corner_speed, curvature * random.choice((-1.0, 1.0))
        )


def _lanes(scenario: Scenario, random: np.random.Generator) -> Iterator[Leg]:
    """Lanes and turns on the spot, with pauses, reversing, bends and, if it can, crabbing."""
    speed = scenario.cruise_speed
    stop = Leg(0.5 + speed / 2.5, 0.0)
    for lane in itertools.count():
        yield Leg(random.uniform(10.0, 20.0), speed, random.uniform(-0.1, 0.1) / speed * (lane % 2))
        yield stop
        if lane % 3 == 1:
            yield from (Leg(4.0, -min(speed, 1.0)), stop, Leg(random.uniform(0.0, 8.0), 0.0))
        if scenario.vehicle == "holonomic":
            aside = speed * random.choice((-1.0, 1.0))
            yield from (
                Leg(random.uniform(4.0, 10.0), speed * (lane % 2), lateral_speed=aside),
                stop,
            )
        spin = random.uniform(0.3, 1.0) * random.choice((-1.0, 1.0))
        yield from (Leg(random.uniform(1.0, math.pi) / abs(spin), 0.0, spin=spin), Leg(0.5, 0.0))


def route(scenario: Scenario, random: np.random.Generator) -> Iterator[Leg]:
    yield from scenario.legs
    yield from (_streets if scenario.vehicle == "car" else _lanes)(scenario, random)


class Wheels:
    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._scenario, self._random, self._skid = scenario, random, 0.0
        count = round(scenario.odometry_delay / STEP_S) + 1
        self._past = deque([(0j, 0.0)] * count, maxlen=count)

    def feel(self, velocity: complex, rate: float) -> None:
        """At every step: forwards + i leftwards, and the yaw rate."""
        self._past.append((velocity, rate))

    def reading(self, time: float) -> Odometry:
        scenario, (velocity, rate), noise = (
            self._scenario,
            self._past[0],
            self._random.normal(size=2).tolist(),
        )
        if scenario.vehicle == "skid_steered":
            keep = math.exp(-1.0 / (scenario.odometry_rate * _SKID_TIME_S))
            self._skid = keep * self._skid + self._random.normal(
                0, _SKID_SPREAD * (1 - keep**2) ** 0.5
            )
        jitter = 0.03 * min(scenario.cruise_speed / 0.2, 1.0) * noise[0] if velocity else 0.0
        velocity *= 1.0 + scenario.scale_error
        rate = rate * scenario.yaw_rate_scale * (1.0 + self._skid) + scenario.yaw_rate_bias
        lateral = velocity.imag if scenario.vehicle == "holonomic" else None
        return Odometry(
            time, velocity.real + jitter, rate + 0.004 * noise[1], lateral_speed=lateral
        )
