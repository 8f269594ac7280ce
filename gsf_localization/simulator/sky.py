"""Satellites, their signals between buildings, and a receiver's clock."""

import math
from dataclasses import replace

import numpy as np

from gsf_localization.geodesy import EARTH_RATE_RAD_S, TangentPlane
from gsf_localization.measurements import Array, Epoch
from gsf_localization.simulator.carriers import AirBetween, SimulatedBase, Tracking
from gsf_localization.simulator.scenario import START_HEIGHT_M, Scenario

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


class SimulatedSky:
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
            self._tracking = Tracking(names, scenario.slips, further, scenario.bands)
        self._air = AirBetween(len(names), scenario)
        if scenario.base_distance:
            start = TangentPlane.at_degrees(scenario.latitude, scenario.longitude, START_HEIGHT_M)
            self._station = SimulatedBase(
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
        slants = 1.0 / np.sqrt(1.0 - 0.9 * (1.0 - local[:, 2] ** 2))
        delays = (vertical + local[:, :2] @ slopes) * slants
        epoch = self._tracking.epoch(epoch, np.flatnonzero(seen), paths, delays, blocked, dt)
        assert epoch.carriers
        epoch = replace(epoch, carriers=replace(epoch.carriers, height=plane.height))
        if self._scenario.tunnel[0] <= seconds < self._scenario.tunnel[1]:
            self._tracking.interrupt()
        if self._station is None:
            return epoch
        since, until = self._scenario.base_outage
        if round(seconds, 3) % 1.0 == 0.0 and not since <= seconds < until:
            ionosphere, troposphere = self._air.ionosphere(seconds), self._air.troposphere
            shared = self._slow + troposphere / np.maximum(local[:, 2], 0.1)
            self._station.observe(time, positions, shared, delays + ionosphere * slants)
        return self._station.correct(epoch, plane.origin)
