"""How fast the error of an ordinary receiver's fixes wanders, apart from its white noise.

A receiver smooths its fixes, so their scatter says nothing of that. Their second differences do:
for a random walk of w m per root second and spans of T s, these have the variance 2 w^2 T. A fault
of the speed spoils those along the track, and one of the yaw rate those across it, so the lesser
of the two estimates counts.
"""

import math
from bisect import bisect_left
from itertools import combinations
from typing import NamedTuple

from gsf_localization.models.fixes.strides import Point, second_differences, way_of

_SPANS = 1, 4
"""In strides. A receiver's filter hides the wander in the first; the odometry's own errors grow
beyond the second."""
_STRIDE_S, _LONGEST_STRIDE_S = 1.0, 5.5
"""A stride is this long, or the interval of slower fixes. A longer one is an outage."""
_LEAST_INTERVAL_S = 0.15
"""Between the points that are kept."""
_WINDOW, _FIRST_SAMPLES = 90, 8
"""Samples, one for each stride: the surroundings of some blocks. Until there are so many, the first
guess makes up the number."""
_QUANTILE, _QUANTILE_SIGMAS = 0.75, 1.15
"""The quantile of their sizes, which manoeuvres and steps leave alone; and a Gaussian's there."""
_FIRST_SHARES = 0.15, 0.2
"""The first guess of w for each span, over the stated sigma. The real drives have 0.02 to 0.3."""
_LONG_PER_SHORT = 2.0
"""The shorter span is measured sooner, and the longer one seldom shows more than this times it."""
_MOVING_PER_RESTING = 10.0
"""The most that moving off adds to the wander. So a fix that stays within millimetres at rest,
unheld, is trusted from the start, as RTK without a stated sigma should be."""
_LEAST_SHARE, _MOST_SHARE = 0.01, 0.6
"""Its bounds. At the upper one, the error changes by the whole stated sigma within 3 s."""
SMOOTHING_S = 1.5
"""The correlation time of the error's rate: that of a receiver's filter, as measured against the
references of three receivers."""
_UNSEEN = 2.0
"""With that smoothing, w^2 is this many times what the longer span shows."""
_STREET_WANDER, _STREET_SIGMA_M = 0.45, 1.4
"""Fixes are among buildings if they usually wander by this per root second, and the receiver states
this sigma. One that states less sees too many satellites for that."""
_FIRST_STREET, _STREET_S, _STREET_SAMPLES = 0.4, 600.0, 16
"""How far the fixes are taken for those of a street at first; the time in which a street is
forgotten, since its offsets outlast its wander; and the samples that it takes to show one."""
_STREET_FACTOR = 6.0
"""On w^2 in a street, where a few large excursions make most of the error, and no quantile shows
them. Chosen on five real drives, where too much costs far less than too little."""
_UNSOUND_GROWTH = 1.3
"""Beside faulty odometry, manoeuvres pass for wander, so a sample counts up to this many times the
usual size. That still lets the estimate grow, in case the odometry is blamed wrongly."""
_NOT_WHITE = 0.25
"""The least share of a second difference's square that counts, since the white noise is known only
to a factor of two."""
_STRAIGHT_RAD = 0.6
"""In a sharper turn, the odometry's errors and the antenna's lever arm would pass for wander."""
_SURPRISE = 3.0
"""Of its expected square: one second difference in twenty is larger."""
_BURST_FACTOR, _BURST_S = 25.0, 8.0
"""Among buildings, w^2 is up to this many times its usual size near a wall, for about this long."""
_OWN_SHARE = 0.3
"""Under an open sky the first wall is yet to come, so a burst is that factor on the short-term w^2,
less this share of the odometry's slip, which is about what shows within a second."""
_GROWTH_S = 60.0
"""A stated sigma that has grown is put down to the surroundings, until it has lasted this long."""
_STEP_S, _STEP_SHARE = 60.0, 0.25
"""A step of the error is undone within about this time, and this share of its square is expected
on each axis meanwhile: half, of which half is the older error's end."""
_TOO_FAST_FACTOR, _TOO_FAST_M_S = 1.5, 1.0
"""A vehicle goes no faster than this factor on its top speed, and this much more."""
_ABRUPT = 1.0
"""m^2/s: the burst of a change of 1 m/s within a second or so, which no ferry or trailer makes."""
_RUNAWAY_S = 2.0
"""The speed of a runaway is taken for a random walk that covers the same way in this time."""
_LEAST_SPEEDS = 4
"""Strides, before the top speed is taken to be known. So few do little harm beside an odometer that
reads too little, since as many again overrule it."""
_CRAWL_M_S = 0.1
"""Many receivers hold their fix at rest, and for the first metres. That shows no wander."""


class Odometer(NamedTuple):
    """What the vehicle's own sensors are worth at present."""

    has_speed: bool
    has_yaw_rate: bool
    trusts_speed: bool
    trusts_yaw_rate: bool
    is_sound: bool
    """Whether all that there is, is trusted, and neither reads rest nor repeats."""
    top_m_s: float
    slip_m: float
    """The variance of the way for each metre of it."""


def _quantile(values: tuple[float, ...], share: float) -> float:
    return sorted(values)[int(share * (len(values) - 1) + 0.5)]


class Wander(NamedTuple):
    points: tuple[Point, ...] = ()
    sensors: tuple[bool, ...] = ()
    """Whether there have been a speed and a yaw rate, throughout the points."""
    samples: tuple[tuple[float, ...], ...] = ((),) * (2 * len(_SPANS))
    """Of w over the stated sigma: along and across, for each span."""
    sampled_at: float = -math.inf
    shares: tuple[float, ...] = _FIRST_SHARES
    """Their usual size, for each span."""
    sigma_m: float = 0.0
    """The stated one, or what stands in for it."""
    least_sigma_m: float = math.inf
    """The least of those lately."""
    street: float = 0.0
    """From 0 under an open sky to 1 among buildings; 0 until it has been measured."""
    at_rest: tuple[float, ...] = ()
    """Samples at rest, which only inform the first guess."""
    holds: bool = False
    """Whether the receiver has held its fix."""
    slip: float = 0.0
    """m^2/s: as much of the measured w^2 may be the odometry's own."""
    speeds: tuple[float, ...] = ()
    """The fixes' own, at each sample."""
    burst: float = 0.0
    """m^2/s, beyond the usual w^2 at present."""
    step_variance: float = 0.0
    """m^2: what recent steps have added to the error."""
    runs_away: bool = False
    """Whether the fixes have abruptly begun to move faster than the vehicle can."""

    @property
    def short_term(self) -> float:
        """w^2 in m^2/s, as it shows within a second."""
        return (self.shares[0] * self.sigma_m) ** 2

    @property
    def _measured(self) -> float:
        return max(self.short_term, _UNSEEN * (self.shares[1] * self.sigma_m) ** 2)

    def _street_by(self, variance: float) -> float:
        return min(variance / _STREET_WANDER**2, (self.least_sigma_m / _STREET_SIGMA_M) ** 2, 1.0)

    @property
    def _excursions(self) -> float:
        """m^2/s: the share of the measured w^2 that is a street's."""
        beyond = max(self._measured - self.slip, 0.0)
        street = self.street or _FIRST_STREET * self._street_by(beyond)
        return street * min(beyond, 2.0 * _STREET_WANDER**2)

    @property
    def usual(self) -> float:
        """w^2 in m^2/s."""
        return self._measured + (_STREET_FACTOR - 1.0) * self._excursions

    @property
    def _most_burst(self) -> float:
        anywhere = min(self.short_term - _OWN_SHARE * self.slip, _STREET_WANDER**2)
        return _BURST_FACTOR * max(self._excursions, anywhere)

    @property
    def disturbance(self) -> float:
        """m^2/s: the part of w^2 that stands for excursions, which are far from Gaussian."""
        return self.burst + (_STREET_FACTOR - 1.0) * self._excursions

    def shifted(self, by: complex) -> "Wander":
        """Into another plane."""
        return self._replace(
            points=tuple(one._replace(place=one.place + by) for one in self.points)
        )

    def of_another_solution(self) -> "Wander":
        return Wander(
            samples=self.samples, shares=self.shares, street=self.street, speeds=self.speeds
        )

    def after_repeat(self) -> "Wander":
        return self._replace(holds=True)

    def after_step(self, metres: float) -> "Wander":
        return self._replace(step_variance=max(self.step_variance, _STEP_SHARE * metres**2))

    def _strides(self, now: Point, count: int) -> list[Point] | None:
        """The points at the ends of the last strides, oldest first."""
        found, at = [now], len(self.points)
        while len(found) <= count:
            at = bisect_left(self.points, (found[-1].time - 0.9 * _STRIDE_S,), hi=at) - 1
            if at < 0 or found[-1].time - self.points[at].time > _LONGEST_STRIDE_S:
                return None
            found.append(self.points[at])
        return found[::-1]

    def after(self, now: Point, sigma_m: float, white_m: float, odometer: Odometer) -> "Wander":
        if odometer[:2] != self.sensors:
            wander = self._replace(points=(), sensors=odometer[:2])
            return wander.after(now, sigma_m, white_m, odometer)
        last = self.points[-1].time if self.points else -math.inf
        if now.time - last < _LEAST_INTERVAL_S:
            return self
        wander = self._replace(
            sigma_m=sigma_m,
            least_sigma_m=min(
                sigma_m,
                self.least_sigma_m * math.exp(min(now.time - last, _LONGEST_STRIDE_S) / _GROWTH_S),
            ),
            burst=self.burst * math.exp((last - now.time) / _BURST_S),
            step_variance=self.step_variance * math.exp((last - now.time) / _STEP_S),
        )
        if points := self._strides(now, 2):
            wander = wander._with_burst(points, white_m, odometer)
            if now.time - self.sampled_at > 0.9 * _STRIDE_S:
                wander = wander._with_sample(points, white_m, odometer)
        oldest = bisect_left(self.points, (now.time - 4 * _SPANS[-1] * _STRIDE_S,))
        oldest = min(oldest, max(len(self.points) - 2 * _SPANS[-1], 0))
        return wander._replace(points=(*self.points[oldest:], now))

    def _with_burst(self, points: list[Point], white_m: float, odometer: Odometer) -> "Wander":
        (along, across), usual = second_differences(points), self.short_term
        seconds = (points[-1].time - points[0].time) / 2.0
        square = along**2 * odometer.trusts_speed + across**2 * odometer.trusts_yaw_rate
        expected = 6.0 * white_m**2 + 2.0 * usual * seconds
        burst = max(
            self.burst, (square / 2.0 - _SURPRISE * expected) * 2.0 * SMOOTHING_S / seconds**2
        )
        most, excess_m_s = self._most_burst, self._excess_m_s(points, odometer)
        runs_away = excess_m_s > 0.0 and (self.runs_away or burst > _ABRUPT)
        burst = max(self.burst, min(burst, most), runs_away * _RUNAWAY_S * excess_m_s**2)
        return self._replace(burst=burst, runs_away=runs_away)

    def _excess_m_s(self, points: list[Point], odometer: Odometer) -> float:
        """By which both strides are too fast, and both together; else it is a jump or an outlier.

        What the fixes have done for half of the window shows an odometer that reads too little.
        """
        if len(self.speeds) < _LEAST_SPEEDS or not (odometer.has_speed and odometer.top_m_s):
            return 0.0
        speed = min(
            abs(new.place - old.place) / (new.time - old.time)
            for old, new in combinations(points, 2)
        )
        excess_m_s = speed - _TOO_FAST_M_S - _TOO_FAST_FACTOR * odometer.top_m_s
        if excess_m_s > 0.0:
            usual_m_s = _quantile(self.speeds, 0.5)
            excess_m_s = min(excess_m_s, speed - _TOO_FAST_M_S - _TOO_FAST_FACTOR * usual_m_s)
        return max(excess_m_s, 0.0)

    def _with_sample(self, points: list[Point], white_m: float, odometer: Odometer) -> "Wander":
        now, speed = points[-1], way_of(points).speed
        wander = self._replace(sampled_at=now.time, speeds=(*self.speeds[1 - _WINDOW :], speed))
        if speed >= _CRAWL_M_S:
            wander = wander._replace(
                samples=self._with_sizes(now, white_m, odometer.is_sound),
                slip=odometer.slip_m * max(speed, _quantile(wander.speeds, _QUANTILE)),
            )
        elif strides := self._strides(now, 2 * _SPANS[-1]):
            drift = abs(now.place - strides[0].place) / math.sqrt(now.time - strides[0].time)
            wander = wander._replace(at_rest=(*self.at_rest[1 - _WINDOW :], drift / self.sigma_m))
        has_odometry = odometer.has_speed or odometer.has_yaw_rate
        wander = wander._replace(shares=wander._usual_shares(has_odometry))
        if len(wander.samples[-1]) < _STREET_SAMPLES or not has_odometry:
            return wander
        street = wander._street_by(wander._measured)
        return wander._replace(street=max(self.street * math.exp(-_STRIDE_S / _STREET_S), street))

    def _with_sizes(
        self, now: Point, white_m: float, is_sound: bool
    ) -> tuple[tuple[float, ...], ...]:
        samples = list(self.samples)
        for index, span in enumerate(_SPANS):
            strides = self._strides(now, 2 * span) or []
            angles = [one.angle for one in strides]
            if not strides or max(angles) - min(angles) > _STRAIGHT_RAD:
                continue
            for row, size in enumerate(second_differences(strides), 2 * index):
                square = max(
                    size**2 - 6.0 * (_QUANTILE_SIGMAS * white_m) ** 2, _NOT_WHITE * size**2
                )
                share = math.sqrt(square / (now.time - strides[0].time)) / self.sigma_m
                share = share if is_sound else min(share, _UNSOUND_GROWTH * self.shares[index])
                samples[row] = (*samples[row][1 - _WINDOW :], share)
        return tuple(samples)

    def _usual_shares(self, has_odometry: bool) -> tuple[float, ...]:
        """Without odometry, manoeuvres pass for wander, so the first guess is the most."""
        shares, most = list[float](), math.inf
        if self.at_rest and not self.holds:
            most = _MOVING_PER_RESTING * _quantile(self.at_rest, _QUANTILE)
        for first, *both in zip(_FIRST_SHARES, self.samples[::2], self.samples[1::2], strict=True):
            guess = (_QUANTILE_SIGMAS * min(first, most),)
            sizes = (
                _quantile(one + guess * (_FIRST_SAMPLES - len(one)), _QUANTILE) for one in both
            )
            share = max(min(sizes) / _QUANTILE_SIGMAS, _LEAST_SHARE)
            shares.append(min(share, _MOST_SHARE if has_odometry else first))
            most = _LONG_PER_SHORT * shares[0]
        return tuple(shares)
