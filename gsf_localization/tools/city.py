"""A simulated drive through a city. It shares no model with the filter but the geodesy."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import EARTH_RATE_RAD_S, TangentPlane, ecef_to_degrees
from gsf_localization.measurements import Array, Epoch, Measurement, Odometry
from gsf_localization.tools.city_carriers import Station, Tracking

_STEP_S = 0.01
_ORBITS = {  # radius in m, inclination in degrees, planes, satellites, receiver delay in m
    "G": (26_560e3, 55.0, 6, 30, 0.0),
    "E": (29_600e3, 56.0, 3, 24, 4.0),
    "C": (27_900e3, 55.0, 3, 27, -7.0),
    "R": (25_510e3, 64.8, 3, 24, 11.0),
    "J": (42_164e3, 43.0, 3, 12, 1.0),
}
_GRAVITY_M3_S2 = 3.986004418e14
_BLOCK_M = 40.0
_CARRIER_TIME_S = 8e4
"""Of the slow errors that a phase shares: a satellite's clock wanders by 3 mm per root second."""


@dataclass(frozen=True)
class Scenario:
    seed: int = 1
    duration: float = 240.0
    start_time: float = 1_700_000_000.0
    latitude: float = 43.6045
    longitude: float = 1.4440
    heading: float | None = None
    systems: str = "GE"
    gnss_rate: float = 5.0
    odometry_rate: float = 20.0
    building_height: float = 22.0
    """Typical; 0 gives an open sky."""
    tunnel: tuple[float, float] = (180.0, 200.0)
    """From and to, in seconds."""
    parked: float = 3.0
    """Seconds before it drives off."""
    cruise_speed: float = 11.0
    turns: bool = True
    slope: float = 0.02
    scale_error: float = 0.02
    yaw_rate_bias: float = 0.002
    antenna: tuple[float, float, float] = (0.0, 0.0, 0.0)
    legs: tuple["Leg", ...] = ()
    """A route to drive first."""
    canyon: tuple[float, float] = (0.0, math.inf)
    """The seconds that have buildings."""
    carriers: bool = False
    """Whether there are two bands with phase."""
    slips: float = 0.002
    """Per second, of a direct phase."""
    base_distance: float = 0.0
    """m to a base station, if there is one. It brings carriers."""
    base_outage: tuple[float, float] = (0.0, 0.0)


class Leg(NamedTuple):
    seconds: float
    speed: float
    curvature: float = 0.0
    slope: float = 0.0
    """Beyond that of the hills."""


class Truth(NamedTuple):
    time: float
    latitude: float
    longitude: float
    altitude: float
    yaw: float
    speed: float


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


class _Sky:
    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._random, self._scenario = random, scenario
        names, rows = [], []
        for system in scenario.systems:
            radius, inclination, planes, count, delay = _ORBITS[system]
            node, phase = random.uniform(0.0, math.tau, 2)
            for index in range(count):
                names.append(f"{system}{index + 1:02d}")
                plane = node + math.tau * (index % planes) / planes
                rows.append(
                    (
                        radius,
                        math.radians(inclination),
                        plane,
                        phase + math.tau * index / count,
                        delay,
                    )
                )
        self._names, self._orbits = np.array(names), np.array(rows).T
        self._slow = random.normal(0.0, 0.6, len(names))
        self._clock = random.uniform(-1e5, 1e5), random.uniform(-100.0, 100.0)
        self._block = -1
        further = np.random.default_rng((scenario.seed, 1))
        self._ionosphere = further.normal(0.0, 1.0, 3) * (1.5, 0.7, 0.7)
        self._tracking = self._station = None
        if scenario.carriers or scenario.base_distance:
            self._tracking = Tracking(names, scenario.slips, further)
        if scenario.base_distance:
            start = TangentPlane.at_degrees(scenario.latitude, scenario.longitude, 150.0)
            self._station = Station(
                start.to_ecef(np.array((scenario.base_distance, 0, 0))), names, further
            )

    def _positions(self, seconds: float) -> Array:
        radius, inclination, node, phase, _ = self._orbits
        angle = phase + np.sqrt(_GRAVITY_M3_S2 / radius**3) * seconds
        flat = (np.cos(angle) + 1j * np.sin(angle) * np.cos(inclination)) * np.exp(
            1j * (node - EARTH_RATE_RAD_S * seconds)
        )
        return np.asarray(
            (radius * np.array((flat.real, flat.imag, np.sin(angle) * np.sin(inclination)))).T
        )

    def _canyon(self, local: Array, yaw: float, distance: float) -> tuple[Array, Array]:
        """Which signals are blocked, and the detour of their reflection (NaN if there is none)."""
        random = self._random
        if int(distance // _BLOCK_M) != self._block:
            self._block = int(distance // _BLOCK_M)
            self._heights = self._scenario.building_height * random.lognormal(0.0, 0.6, 2)
            self._walls = random.uniform(8.0, 22.0, 2)
            self._detours = random.exponential(15.0, len(local)) * (random.random(len(local)) < 0.4)
            self._losses = random.uniform(7.0, 18.0, len(local))
            self._bends = random.normal(0.0, 0.25, len(local))
        left = local[:, 1] * math.cos(yaw) - local[:, 0] * math.sin(yaw)
        near, climb = (left < 0.0).astype(int), local[:, 2] / (np.abs(left) + 1e-9)
        blocked = self._walls[near] * climb < self._heights[near]
        mirrored = (self._walls[1 - near] * climb < 1.5 * self._heights[1 - near]) & (
            self._losses < 16.0
        )
        return blocked, np.where(
            mirrored, 2.0 * self._walls[1 - near] * np.abs(left) + self._detours, np.nan
        )

    def epoch(
        self, seconds: float, plane: TangentPlane, velocity: Array, yaw: float, distance: float
    ) -> Epoch:
        random, dt, count = self._random, 1.0 / self._scenario.gnss_rate, len(self._names)
        bias, drift = self._clock
        change = random.normal(0.0, 0.05 * math.sqrt(dt))
        self._clock = bias, drift = bias + (drift + change / 2.0) * dt, drift + change
        keep = math.exp(-dt / (_CARRIER_TIME_S if self._tracking else 300.0))
        self._slow = keep * self._slow + random.normal(0.0, 0.6 * math.sqrt(1.0 - keep**2), count)
        positions = self._positions(seconds)
        velocities = self._positions(seconds + 0.5) - self._positions(seconds - 0.5)
        lines = positions - plane.origin
        ranges = np.linalg.norm(lines, axis=1)
        lines /= ranges[:, None]
        local = lines @ plane.axes.T
        blocked, detours = self._canyon(local, yaw, distance)
        blocked &= self._scenario.canyon[0] <= seconds < self._scenario.canyon[1]
        cn0 = 39.0 + 10.0 * local[:, 2] - blocked * self._losses + random.normal(0.0, 1.0, count)
        noise = 10.0 ** ((45.0 - cn0) / 20.0)
        ranges += bias + self._orbits[4] + self._slow + np.where(blocked, detours, 0.0)
        paths = ranges + blocked * self._bends * (distance % _BLOCK_M) * 0.1
        ranges += 0.8 * noise * random.normal(size=count)
        rates = ((velocities - velocity @ plane.axes) * lines).sum(axis=1) + drift
        rates += 0.05 * noise * random.normal(size=count) + blocked * self._bends * np.linalg.norm(
            velocity
        )
        seen = (local[:, 2] > math.sin(math.radians(10.0))) & np.isfinite(ranges)
        time = round(self._scenario.start_time + seconds, 6)
        names = tuple(self._names[seen].tolist())
        epoch = Epoch(
            time,
            names,
            positions[seen],
            ranges[seen],
            cn0[seen].round(),
            velocities[seen],
            rates[seen],
        )
        if self._tracking is None:
            return epoch
        vertical, slopes = self._ionosphere[0], self._ionosphere[1:]
        delays = (vertical + local[:, :2] @ slopes) / np.sqrt(1.0 - 0.9 * (1.0 - local[:, 2] ** 2))
        epoch = self._tracking.epoch(epoch, np.flatnonzero(seen), paths, delays, blocked, dt)
        assert epoch.carriers
        epoch = replace(epoch, carriers=replace(epoch.carriers, height=plane.height))
        if self._scenario.tunnel[0] <= seconds < self._scenario.tunnel[1]:
            self._tracking.interrupt()
        if self._station is None:
            return epoch
        since, until = self._scenario.base_outage
        if round(seconds, 3) % 1.0 == 0.0 and not since <= seconds < until:
            self._station.observe(time, positions, self._slow, delays)
        return self._station.correct(epoch, plane.origin)


def simulate(scenario: Scenario) -> Iterator[Measurement | Truth]:
    """Odometry, epochs and the true pose of ``base_link`` at each epoch, in time order."""
    driver, wheels, weather = map(
        np.random.default_rng, np.random.SeedSequence(scenario.seed).spawn(3)
    )
    sky, route = _Sky(scenario, weather), _route(scenario, driver)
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
