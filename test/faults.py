"""Faults to inject. Each takes measurements and the fault's span, and returns changed ones."""

from dataclasses import replace

import numpy as np

from gsf_localization import Epoch, Odometry


def _changed(kind, change):
    def inject(measurements, start, end):
        changed = (
            change(one, one.time - start)
            if isinstance(one, kind) and start <= one.time < end
            else one
            for one in measurements
        )
        return [one for one in changed if one is not None]

    return inject


def ranges_plus(error):
    return _changed(
        Epoch,
        lambda epoch, age: replace(epoch, pseudoranges=epoch.pseudoranges + error(epoch, age)),
    )


def _clock_reset(epoch, age):
    rates = None if epoch.range_rates is None else epoch.range_rates + 240.0
    return replace(
        epoch, pseudoranges=epoch.pseudoranges + 81_234.5 + 240.0 * age, range_rates=rates
    )


def _displaced(metres):
    def error(epoch, _):
        up = epoch.positions.mean(axis=0)
        east = np.cross([0.0, 0.0, 1.0], up)
        lines = epoch.positions - up * 6.37e6 / np.linalg.norm(up)
        return lines @ east * metres / np.linalg.norm(east) / np.linalg.norm(lines, axis=1)

    return ranges_plus(error)


def _reflections(epoch, _):
    return np.array([25.0 + 13.0 * (int(name[1:]) % 7) for name in epoch.satellites])


def tunnel(measurements, start, end):
    """The first five seconds after it hold nothing but reflections."""
    dark = _changed(Epoch, lambda *_: None)(measurements, start, end - 5.0)
    return ranges_plus(_reflections)(dark, end - 5.0, end)


def ferry(measurements, start, end):
    """The vehicle is carried off unawares: the span is cut out, and its time closed up."""
    return [
        one if one.time >= end else replace(one, time=round(one.time + end - start, 4))
        for one in measurements
        if not start <= one.time < end
    ]


def one_bad_satellite(metres):
    def inject(measurements, start, end):
        first = next(one for one in measurements if isinstance(one, Epoch) and one.time >= start)
        strongest = first.satellites[first.cn0.argmax()]
        return ranges_plus(lambda epoch, _: metres * (np.array(epoch.satellites) == strongest))(
            measurements, start, end
        )

    return inject


def speed_times(factor):
    return _changed(Odometry, lambda one, _: replace(one, speed=one.speed * factor))


wrong_place = _displaced(150.0)
far_wrong_place = _displaced(5000.0)
millisecond_step = ranges_plus(lambda *_: 299_792.458)
small_clock_step = ranges_plus(lambda *_: 60.0)
clock_reset = _changed(Epoch, _clock_reset)
mirrored_doppler = _changed(Epoch, lambda one, _: replace(one, range_rates=-one.range_rates))
steered_clock = ranges_plus(lambda _, age: -20.0 * age)
yaw_in_degrees = _changed(Odometry, lambda one, _: replace(one, yaw_rate=57.3 * one.yaw_rate))
no_odometry = _changed(Odometry, lambda *_: None)
no_gnss = _changed(Epoch, lambda *_: None)
mirrored_yaw = _changed(Odometry, lambda one, _: replace(one, yaw_rate=-one.yaw_rate))
