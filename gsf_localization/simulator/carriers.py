"""Simulated bands and carrier phase, with slips, and a simulated base station."""

import itertools
from dataclasses import replace

import numpy as np

from gsf_localization.geodesy import TangentPlane
from gsf_localization.gnss.corrections.base_station import BaseStation
from gsf_localization.measurements import SYSTEMS, Array, Carriers, Epoch
from gsf_localization.simulator.scenario import Scenario

_WAVELENGTHS_M = {
    **dict.fromkeys("GJ", (0.190293673, 0.244210213)),
    **{"E": (0.190293673, 0.248349370), "C": (0.192039486, 0.248349370)},
    "R": (0.187136366, 0.240603899),
}
_CHANNELS_IN_A_BAND, _CHANNEL_BIAS_M = 2848.0, 0.02
_WAVE_PERIODS_S, _TROPOSPHERE_PER_M = (900.0, 3600.0), 3e-7
_LOCK_LOST_CHANCE = 0.3
"""Per second, of a reflected signal."""
_UNFLAGGED_SHARE, _HALF_CYCLE_SHARE = 0.3, 0.2
_MULTIPATH_M, _MULTIPATH_S = 0.003, 20.0


class Tracking:
    """One receiver's carriers, for N satellites on one or two bands."""

    def __init__(
        self, names: list[str], slips_per_s: float, random: np.random.Generator, bands: int = 2
    ) -> None:
        self._random, self._slips_per_s, self._next_arc = random, slips_per_s, itertools.count(1)
        self._wavelengths = np.array([_WAVELENGTHS_M[name[0]] for name in names])
        systems = np.array([SYSTEMS.index(name[0]) for name in names])
        channels = np.array([[(int(name[1:]) % 12 - 6) * (name[0] == "R")] for name in names])
        self._wavelengths /= 1.0 + channels / _CHANNELS_IN_A_BAND
        self._groups, self._bands = 2 * systems[:, None] + (1, 2), bands
        fractions = random.random(2 * len(SYSTEMS) + 1)
        biases = 2.0 * (fractions[0] - 0.5) * _CHANNEL_BIAS_M * channels
        self._fractions = fractions[self._groups] + biases / self._wavelengths
        self._cycles, self._arcs, self._multipath = np.zeros((3, len(names), 2))
        self._locked = np.zeros((len(names), 2), bool)

    def interrupt(self) -> None:
        self._locked[:] = False

    def epoch(
        self, plain: Epoch, rows: Array, paths: Array, delays: Array, reflected: Array, dt: float
    ) -> Epoch:
        """``paths`` (N,) are without noise, and ``delays`` (N,) the ionosphere's on L1."""
        random, shape = self._random, self._cycles.shape
        seen = np.isin(np.arange(shape[0]), rows)[:, None]
        chances = dt * np.where(reflected, _LOCK_LOST_CHANCE, self._slips_per_s)[:, None]
        slipped, unflagged = random.random(shape) < chances, random.random(shape) < _UNFLAGGED_SHARE
        anew = seen & (~self._locked | (slipped & ~unflagged))
        halves = 0.5 * (random.random(shape) < _HALF_CYCLE_SHARE)
        self._cycles += (slipped & unflagged) * (random.integers(-3, 4, shape) + halves)
        self._cycles[anew] = random.integers(-1000, 1000, anew.sum())
        self._arcs[anew] = [next(self._next_arc) for _ in range(anew.sum())]
        self._locked, keep = seen & np.ones(shape, bool), np.exp(-dt / _MULTIPATH_S)
        self._multipath = keep * self._multipath + random.normal(
            0, _MULTIPATH_M * (1 - keep**2) ** 0.5, shape
        )

        noise = 10.0 ** ((45.0 - plain.cn0[:, None]) / 20.0)
        wavelengths, size = self._wavelengths[rows], (len(rows), 2)
        dispersed = delays[rows, None] * (wavelengths / _WAVELENGTHS_M["G"][0]) ** 2
        second = paths[rows] + 0.8 * noise[:, 0] * random.normal(size=len(rows)) + 3.0
        ranges = np.column_stack((plain.pseudoranges, second)) + dispersed
        phases = (
            paths[rows, None] - dispersed + (self._cycles + self._fractions)[rows] * wavelengths
        )
        phases += noise * (self._multipath[rows] + random.normal(0.0, 0.002, size))
        cn0 = plain.cn0[:, None] - (0.0, 3.0)
        own = np.s_[:, : self._bands]
        carriers = Carriers(
            *(wavelengths[own], ranges[own], phases[own], cn0[own]),
            *(self._arcs[rows][own], self._groups[rows][own], 150.0),
        )
        return replace(plain, pseudoranges=ranges[:, 0], carriers=carriers)


class AirBetween:
    """What the base's air has more than the rover's, in m at the zenith."""

    def __init__(self, satellites: int, scenario: Scenario) -> None:
        random = np.random.default_rng((scenario.seed, 5))
        self._size_m = 1e-6 * scenario.ionosphere_gradient * scenario.base_distance
        self._front = random.choice((-1.0, 1.0)) / 2.0**0.5
        self._starts = random.uniform(0.0, 2.0 * np.pi, satellites)
        self._rates = 2.0 * np.pi / random.uniform(*_WAVE_PERIODS_S, satellites)
        self.troposphere = random.normal(0.0, _TROPOSPHERE_PER_M * scenario.base_distance)

    def ionosphere(self, seconds: float) -> Array:
        """(N,): a front that all satellites share, and travelling waves of the same power."""
        return np.asarray(
            self._size_m * (self._front + np.sin(self._starts + self._rates * seconds))
        )


class SimulatedBase:
    """A base under an open sky, whose epochs go the way of a real one's."""

    def __init__(self, place: Array, names: list[str], random: np.random.Generator) -> None:
        self._plane, self._names, self._random = TangentPlane(place), np.array(names), random
        self._base, self._tracking = BaseStation(place), Tracking(names, 0.0, random)

    def observe(self, time: float, positions: Array, shared: Array, delays: Array) -> None:
        """``shared`` (N,) are the errors of orbits and clocks."""
        lines = self._plane.to_local(positions)
        distances = np.linalg.norm(lines, axis=1)
        rows, paths = (
            np.flatnonzero(lines[:, 2] > 0.1 * distances),
            distances + shared + time % 100.0,
        )
        ranges = paths[rows] + self._random.normal(0.0, 0.3, len(rows))
        cn0 = 41.0 + 10.0 * lines[rows, 2] / distances[rows]
        plain = Epoch(time, tuple(self._names[rows].tolist()), positions[rows], ranges, cn0)
        epoch = self._tracking.epoch(plain, rows, paths, delays, np.zeros(len(paths), bool), 1.0)
        assert epoch.carriers
        self._base.add(replace(epoch, carriers=replace(epoch.carriers, height=self._plane.height)))

    def correct(self, epoch: Epoch, rover: Array) -> Epoch:
        return self._base.correct(epoch, rover)
