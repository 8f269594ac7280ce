"""A simulated drive through a city."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gsf_localization.geodesy import TangentPlane, ecef_to_degrees
from gsf_localization.measurements import Measurement, Odometry
from gsf_localization.simulator.scenario import Leg, Scenario, Truth
from gsf_localization.simulator.sky import SimulatedSky

_STEP_S = 0.01


def _route(scenario: Scenario, random: np.random.Generator) -> Iterator[Leg]:
    """Streets, corners, red lights and parking. A slow robot turns on a smaller circle."""
    yield from scenario.legs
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


def simulate(scenario: Scenario) -> Iterator[Measurement | Truth]:
    """Odometry, epochs and the true pose of ``base_link`` at each epoch, in time order."""
    driver, wheels, weather = map(
        np.random.default_rng, np.random.SeedSequence(scenario.seed).spawn(3)
    )
    sky, route = SimulatedSky(scenario, weather), _route(scenario, driver)
    plane = TangentPlane.at_degrees(scenario.latitude, scenario.longitude, 150.0)
    yaw = driver.uniform(-math.pi, math.pi) if scenario.heading is None else scenario.heading
    lever = complex(*scenario.antenna[:2])
    shift, rise, speed, curvature, distance, path = 0j, 0.0, 0.0, 0.0, 0.0, 0.0
    until, leg = scenario.parked, Leg(0.0, 0.0)
    gnss_steps, odometry_steps = (
        max(round(1.0 / rate / _STEP_S), 1) for rate in (scenario.gnss_rate, scenario.odometry_rate)
    )
    for step in range(round(scenario.duration / _STEP_S) + 1):
        seconds = step * _STEP_S
        time = round(scenario.start_time + seconds, 6)
        if seconds >= until:
            leg = next(route)
            until += leg.seconds
        rate, slope = speed * curvature, scenario.slope * math.sin(path / 120.0) + leg.slope
        along = complex(math.cos(yaw), math.sin(yaw))
        if step % odometry_steps == 0:
            noise = wheels.normal(size=2).tolist()
            measured = speed * (1.0 + scenario.scale_error) + (0.03 * noise[0] if speed else 0.0)
            yield Odometry(time, measured, rate + scenario.yaw_rate_bias + 0.004 * noise[1])
        if step % gnss_steps == 0:
            ahead = np.array((along.real, along.imag, 0.0)) @ plane.axes
            plane = TangentPlane(plane.to_ecef(np.array((shift.real, shift.imag, rise))))
            yaw = math.atan2(plane.axes[1] @ ahead, plane.axes[0] @ ahead)
            shift, rise, along = 0j, 0.0, complex(math.cos(yaw), math.sin(yaw))
            yield Truth(time, *ecef_to_degrees(plane.origin), yaw, speed)
            arm, flat = lever * along, (speed + 1j * rate * lever) * along
            antenna = TangentPlane(
                plane.to_ecef(np.array((arm.real, arm.imag, scenario.antenna[2])))
            )
            epoch = sky.epoch(
                seconds, antenna, np.array((flat.real, flat.imag, speed * slope)), yaw, distance
            )
            if not scenario.tunnel[0] <= seconds < scenario.tunnel[1]:
                yield epoch
        change = min(max(leg.speed - speed, -2.5 * _STEP_S), 1.5 * _STEP_S)
        travel = (speed + change / 2.0) * _STEP_S
        shift += travel * along * complex(1.0, rate * _STEP_S / 2.0)
        rise, distance, path = rise + slope * travel, distance + abs(travel), path + travel
        yaw, speed = yaw + rate * _STEP_S, speed + change
        curvature += (leg.curvature - curvature) * _STEP_S / 0.5
