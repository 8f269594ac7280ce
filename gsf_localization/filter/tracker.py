"""The filter as a whole, for measurements that come in time order."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gsf_localization.estimate import Estimate, Signals
from gsf_localization.filter import anchor, clock, odometer, reduction
from gsf_localization.filter.consistency import RateCheck
from gsf_localization.filter.fix import least_squares_fix
from gsf_localization.filter.monitor import Monitor
from gsf_localization.filter.motion import PAPER_STEP_S, Step, Turn, predict
from gsf_localization.filter.observe import Observer, news_share
from gsf_localization.filter.quality import SignalHistory
from gsf_localization.filter.ranges import age_slow_errors, slow_error_sigmas_m
from gsf_localization.filter.sky import Sky, sky_of
from gsf_localization.filter.start import first_mixture, forget_the_start, hinted_mixture
from gsf_localization.filter.state import DELAY, GROUND, POSITION, SCALE, SPEED, YAW_BIAS, Mixture
from gsf_localization.filter.summary import summarise
from gsf_localization.filter.watchdog import Watchdog, challenged
from gsf_localization.filter.wheels import STALE_S, Gyro, Speedometer
from gsf_localization.geodesy import TangentPlane, ecef_to_degrees
from gsf_localization.measurements import Array, Epoch, Hint, Measurement, Odometry
from gsf_localization.settings import Settings

_ROW_INTERVAL_S = 1.0
_OUTAGE_S = 2.0
_LONGEST_BLIND_S = 120.0
"""After this long without any measurement, the old track says nothing."""
_RESTART_DISTANCE_M = 1000.0
_WITHIN_REACH_M = 100.0
"""Of a fresh mixand. A least-squares fix this near is no better a start than the track."""
_SETTLING_S = 0.5
_STILL_RAD_S = 0.02
_SETTLED_DISTANCE_M = 20.0
"""Until it has driven this far from a start, the position goes on converging at rest."""


_Part = TypeVar("_Part")


def _copy(part: _Part) -> _Part:
    """As ``copy.copy``, which takes five times as long and would run for each measurement."""
    twin = object.__new__(type(part))
    twin.__dict__ = part.__dict__.copy()
    return twin


class Tracker:
    def __init__(self, settings: Settings, event: str = "") -> None:
        self.settings = settings
        self.mixture: Mixture | None = None
        self._plane = TangentPlane.at_degrees(0.0, 0.0, 0.0)
        self._time = self._row_time = self._epoch_time = -math.inf
        self._wheels, self._gyro = Speedometer(), Gyro()
        self._rate_check = RateCheck()
        self._history, self._monitor, self._watchdog = SignalHistory(), Monitor(), Watchdog()
        self._distance = self._epoch_distance = self._start_distance = 0.0
        self._drift_factor, self._age = 1.0, 0.0
        self._step = Step(0.0)
        self._signals: Signals | None = None
        self._events: tuple[str, ...] = (event,) if event else ()
        self._faults: tuple[str, ...] = ()
        self._in_outage = False

    def checkpoint(self) -> "Tracker":
        """A copy that later measurements do not change."""
        twin = _copy(self)
        for part in ("_wheels", "_gyro", "_history", "_monitor", "_watchdog", "_rate_check"):
            setattr(twin, part, _copy(getattr(self, part)))
        return twin

    def process(self, measurement: Measurement | Hint) -> list[Estimate]:
        """Returns the estimate of an epoch, and one for each second of an outage."""
        with np.errstate(all="ignore"):
            try:
                return self._process(measurement)
            except (np.linalg.LinAlgError, ArithmeticError, ValueError):
                self._restart("the measurements contradict each other beyond repair")
                return []

    def _process(self, measurement: Measurement | Hint) -> list[Estimate]:
        time = measurement.time
        if self.mixture and time - self._time > _LONGEST_BLIND_S:
            self._restart(f"no data for {time - self._time:.0f} s")
        rows = self._outage_rows(time - (1e-6 if isinstance(measurement, Odometry) else 0.05))
        if isinstance(measurement, Odometry):
            self._add_odometry(measurement)
        elif isinstance(measurement, Hint):
            self._add_hint(measurement)
        elif measurement.satellites and time > self._epoch_time:
            self._add_epoch(self._with_sound_rates(measurement))
        if self.mixture and isinstance(measurement, Epoch) and time > self._row_time:
            rows.append(self._row(time))
        return rows

    def _restart(self, cause: str) -> None:
        self.mixture, self._signals = None, None
        self._history, self._watchdog = SignalHistory(), Watchdog()
        self._events = (*self._events[-8:], f"restarted: {cause}")

    def _outage_rows(self, before: float) -> list[Estimate]:
        rows = []
        odometry_time = max(self._wheels.time, self._gyro.time)
        while self.mixture and self._row_time + _ROW_INTERVAL_S < min(
            before, odometry_time + STALE_S
        ):
            rows.append(self._row(self._row_time + _ROW_INTERVAL_S))
        return rows

    def _row(self, time: float) -> Estimate:
        outage = self._is_outage(time)
        if outage != self._in_outage:
            self._events += ("no GNSS: dead reckoning" if outage else "GNSS is back",)
        faults = self._faults_at(time)
        self._events += tuple(f"odometry: {fault}" for fault in faults if fault not in self._faults)
        if self._faults and not faults:
            self._events += ("odometry is good again",)
        row = self.estimate(time)
        if row is None:
            raise FloatingPointError
        self._row_time, self._events, self._faults, self._in_outage = time, (), faults, outage
        return row

    def _is_outage(self, time: float) -> bool:
        return time - self._epoch_time > _OUTAGE_S

    def _faults_at(self, time: float) -> tuple[str, ...]:
        stopped = (
            "speed has stopped coming" if STALE_S < time - self._wheels.time < math.inf else ""
        )
        return tuple(filter(None, (stopped or self._monitor.speed_fault, self._monitor.yaw_fault)))

    def _add_odometry(self, odometry: Odometry) -> None:
        last = max(self._wheels.time, self._gyro.time)
        if self.mixture and last > self._time and odometry.time - self._time > PAPER_STEP_S + 1e-3:
            self.mixture = self._advance(self.mixture, last)
            self._follow_with_plane(self.mixture)
        if odometry.speed is not None:
            self._wheels.add(odometry.time, odometry.speed, odometry.speed_sigma)
        if odometry.yaw_rate is not None and self.settings.odometry.use_yaw_rate:
            self._gyro.add(odometry.time, odometry.yaw_rate, odometry.yaw_rate_sigma)

    def _is_at_rest(self, mixture: Mixture, time: float, turn: Turn | None) -> bool:
        still_s = time - self._wheels.moved_at - (time - self._time)
        if not self.settings.motion.hold_at_rest or still_s < _SETTLING_S:
            return False
        turning = turn is not None and abs(turn.rate - mixture.mean[YAW_BIAS]) > _STILL_RAD_S
        return not turning and abs(mixture.mean[SPEED]) < 0.2

    def _advance(self, mixture: Mixture, time: float, branch: bool = False) -> Mixture:
        """Predict to ``time``, and use the odometry that has come since the last step."""
        settings, seconds = self.settings, max(time - self._time, 0.0)
        speed = self._wheels.take(time, settings.odometry)
        turn = self._gyro.take(time, seconds, settings.odometry)
        speed = None if self._monitor.speed_fault else speed
        turn = None if self._monitor.yaw_fault else turn
        has_speed = time - self._wheels.time <= STALE_S and not self._monitor.speed_fault
        at_rest = has_speed and self._is_at_rest(mixture, time, turn)
        self._step = Step(seconds, turn, has_speed, at_rest, self._drift_factor)
        if speed and settings.odometry.reversing and self._wheels.moves_off(speed.value):
            mixture = reduction.select(
                odometer.branch_direction(mixture), 2 * settings.filter.mixands
            )
        if not has_speed:
            mixture = odometer.prefer_forwards(mixture, self._wheels.time > -math.inf)
        mixture = predict(mixture, self._step, settings, branch)
        if speed:
            mixture = odometer.observe_speed(mixture, speed)
            mixture = odometer.doubt_reversing(mixture, abs(speed.value) * seconds)
        if at_rest and turn and seconds > 0.0:
            mixture = odometer.observe_yaw_bias(
                mixture, turn.angle / seconds, turn.variance / seconds**2
            )
        self._distance += abs(float(mixture.mean[SPEED])) * seconds
        if not has_speed:
            self._start_distance = self._distance
        self._time = max(time, self._time)
        return mixture

    def _follow_with_plane(self, mixture: Mixture) -> None:
        if math.hypot(*mixture.mean[GROUND]) > anchor.MAX_DISTANCE_M:
            self.mixture, self._plane = anchor.reanchor(mixture, self._plane)
            self._monitor.forget_place()

    def _add_hint(self, hint: Hint) -> None:
        if self.mixture:
            prior = self._advance(self.mixture, hint.time)
        else:
            prior, self._plane = None, TangentPlane(hint.position)
            self._time = self._row_time = hint.time
        self.mixture = hinted_mixture(
            prior, self._plane.to_local(hint.position), hint, self.settings
        )
        self._start_distance = self._distance
        self._events += ("took the initial pose as a hint",)

    def _with_sound_rates(self, epoch: Epoch) -> Epoch:
        check, settings = self._rate_check, self.settings
        if settings.filter.recovery and settings.ranges.doppler and check.see(epoch):
            if check.faulty:
                self._restart("Doppler disagrees with the ranges, and is left out")
            else:
                self._events += ("Doppler is good again",)
        return replace(epoch, range_rates=None) if check.faulty else epoch

    def _fix(self, epoch: Epoch) -> "Array | None":
        return least_squares_fix(
            epoch.positions, epoch.pseudoranges, None, 10.0 ** (epoch.cn0 / 20.0)
        )

    def _start(self, epoch: Epoch, position: Array) -> Mixture:
        self._plane, self._time = TangentPlane(position), epoch.time
        self._start_distance, self._epoch_time, self._age = self._distance, -math.inf, 0.0
        self._wheels.forget_readings()
        self._gyro.take(epoch.time, 0.0, self.settings.odometry)
        self._monitor.forget_place()
        self._events += (f"first fix, from {len(epoch.satellites)} satellites",)
        sky = sky_of(epoch, self._plane, np.zeros(3))
        return first_mixture(sky, np.zeros(3), self.settings.filter.mixands, self.settings)

    def _add_epoch(self, epoch: Epoch) -> None:
        settings, time = self.settings, epoch.time
        if self.mixture is None:
            position = self._fix(epoch)
            if position is None:
                return
            self.mixture = self._start(epoch, position)
        mixture = self._advance(self.mixture, time, branch=True)
        seconds, distance = time - self._epoch_time, self._distance - self._epoch_distance
        self._epoch_time, self._epoch_distance = time, self._distance
        sky = sky_of(epoch, self._plane, mixture.mean[POSITION])
        self._history.see(time, sky, settings.ranges.history)
        sigmas = slow_error_sigmas_m(self._history.satellites, sky, settings)
        mixture = age_slow_errors(mixture, sigmas, seconds, settings.ranges)
        hold = self._step.at_rest and self._distance - self._start_distance > _SETTLED_DISTANCE_M
        if settings.filter.recovery and not hold and seconds < math.inf:
            share = float(news_share(seconds, distance, settings.ranges))
            mixture, self._age = forget_the_start(mixture, share, self._age), self._age + share
        observer = Observer(
            sky, self._history, settings, seconds, distance, self._step.has_speed, hold
        )
        outcome = observer.observe(mixture)
        self._signals, self._events = outcome.signals, self._events + outcome.events
        self.mixture = outcome.mixture
        if settings.clock.adapt:
            noise = settings.clock.drift_noise
            self._drift_factor = clock.learn_drift_factor(
                self._drift_factor, mixture, self.mixture, noise
            )
        if settings.filter.recovery:
            self._recover(self.mixture, epoch, sky, seconds, outcome.suspicious)
        self._follow_with_plane(self.mixture)

    def _recover(
        self, mixture: Mixture, epoch: Epoch, sky: Sky, seconds: float, suspicious: bool
    ) -> None:
        monitor, here = self._monitor, mixture.mean[POSITION]
        was_good = not monitor.speed_fault, not monitor.yaw_fault
        if epoch.time - max(self._wheels.time, self._gyro.time) < STALE_S:
            monitor.check(
                epoch.time, sky, self._history.weakness_db, here, self._wheels, self._gyro
            )
        misled = (was_good[0] and monitor.speed_fault) or (was_good[1] and monitor.yaw_fault)
        if self._watchdog.lost(epoch.time, seconds, suspicious):
            monitor.troubled_at = epoch.time
        elif not misled:
            return
        fix = self._fix(epoch)
        position = here if fix is None else self._plane.to_local(fix)
        jump = math.hypot(*(position - here))
        self._start_distance, self._age = self._distance, 0.0
        if fix is not None and jump > _RESTART_DISTANCE_M and not misled:
            self._restart(f"GNSS puts the vehicle {jump:.0f} m away")
            self._epoch_time = -math.inf
            self._add_epoch(epoch)
            return
        if not misled:
            self._events += ("the ranges do not fit the track: trying fresh hypotheses",)
        log_odds = 6.0 if misled else self._watchdog.log_odds
        position = here if jump < _WITHIN_REACH_M else position
        self.mixture = challenged(mixture, sky, position, log_odds, self.settings)

    def estimate(self, time: float) -> Estimate | None:
        """The state carried forward to ``time``, without changing the tracker."""
        if self.mixture is None:
            return None
        mixture = self.mixture
        if time > self._time:
            mixture = self.checkpoint()._advance(mixture.core(), min(time, self._time + 3600.0))
        summary = summarise(mixture, self.settings)
        if not math.isfinite(summary.mean.sum() + summary.covariance.sum()):
            return None
        latitude, longitude, altitude = ecef_to_degrees(self._plane.to_ecef(summary.mean[POSITION]))
        yaw, speed, yaw_rate = summary.mean[3:].tolist()
        axes = self._plane.axes
        north_turns = math.remainder(
            math.radians(longitude) - math.atan2(-axes[0, 0], axes[0, 1]), math.tau
        )
        return Estimate(
            time=time,
            latitude=latitude,
            longitude=longitude,
            altitude=altitude,
            yaw=math.remainder(yaw - north_turns * axes[2, 2], math.tau),
            speed=speed,
            yaw_rate=yaw_rate,
            covariance=summary.covariance,
            antenna=ecef_to_degrees(self._plane.to_ecef(summary.antenna)),
            antenna_covariance=summary.antenna_covariance,
            protection_level=summary.protection_level,
            epoch_time=self._epoch_time,
            dead_reckoning=self._is_outage(time),
            hypotheses=summary.hypotheses,
            effective_mixands=1.0 / float(mixture.weights.dot(mixture.weights)),
            signals=self._signals,
            odometer_scale=float(mixture.weights.dot(np.abs(mixture.means[:, SCALE]))),
            odometry_delay=float(mixture.mean[DELAY]),
            yaw_rate_bias=float(mixture.mean[YAW_BIAS]),
            faults=self._faults_at(time),
            events=self._events,
        )
