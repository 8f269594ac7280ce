"""Faults to inject. Each takes measurements and the fault's span, and returns changed ones."""

from dataclasses import replace

import numpy as np

from gsf_localization import Epoch, Fix, Odometry
from gsf_localization.single_point import least_squares_fix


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


def _epochs(measurements):
    return [one for one in measurements if isinstance(one, Epoch)]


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


def _antenna(epoch):
    """Roughly. With too few satellites, the point below them."""
    fix, up = least_squares_fix(epoch.positions, epoch.pseudoranges), epoch.positions.mean(axis=0)
    return up * 6.37e6 / np.linalg.norm(up) if fix is None else fix


def _lines(epoch, antenna=None):
    lines = epoch.positions - (_antenna(epoch) if antenna is None else antenna)
    return lines / np.linalg.norm(lines, axis=1)[:, None]


def displaced(metres):
    """Ranges as from that far to the east."""

    def inject(measurements, start, end):
        antenna = _antenna(max(_epochs(measurements), key=lambda one: len(one.cn0)))
        east = np.cross([0.0, 0.0, 1.0], antenna)
        shift = metres * east / np.linalg.norm(east)
        return ranges_plus(lambda epoch, _: -_lines(epoch, antenna) @ shift)(
            measurements, start, end
        )

    return inject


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
    def change(one, _):
        lateral = one.lateral_speed and one.lateral_speed * factor
        return replace(one, speed=one.speed * factor, lateral_speed=lateral)

    return _changed(Odometry, change)


def yaw_rate_as(factor, bias=0.0):
    return _changed(Odometry, lambda one, _: replace(one, yaw_rate=one.yaw_rate * factor + bias))


def frozen_odometry(measurements, start, end):
    """A driver that repeats its last values."""
    last = next(one for one in measurements if isinstance(one, Odometry) and one.time >= start)
    return _changed(Odometry, lambda one, _: replace(last, time=one.time))(measurements, start, end)


def late_odometry(seconds):
    """From the start, since time cannot run backwards at the fault's end."""

    def inject(measurements, *_):
        late = _changed(Odometry, lambda one, _: replace(one, time=one.time + seconds))
        return sorted(late(measurements, -np.inf, np.inf), key=lambda one: one.time)

    return inject


def constellation_plus(metres, scatter=0.0):
    """The constellation with the most satellites, each further off by up to `scatter`."""

    def inject(measurements, start, end):
        letters = [name[0] for one in _epochs(measurements)[:50] for name in one.satellites]
        system = max(sorted(set(letters)), key=letters.count)

        def error(epoch, _):
            own = np.array(
                [metres + scatter * np.sin(7.0 * int(one[1:])) for one in epoch.satellites]
            )
            return own * [name[0] == system for name in epoch.satellites]

        return ranges_plus(error)(measurements, start, end)

    return inject


def one_bad_epoch(fault):
    def inject(measurements, start, _):
        time = next((one.time for one in _epochs(measurements) if one.time >= start), start)
        return fault(measurements, time, time + 1e-3)

    return inject


def noisier(range_sigma, rate_sigma, clock_sigma):
    """As a phone, whose clock is set anew at every epoch."""

    def inject(measurements, start, end):
        random = np.random.default_rng(0)

        def change(epoch, _):
            ranges, rates = random.normal(size=(2, len(epoch.cn0)))
            return replace(
                epoch,
                pseudoranges=epoch.pseudoranges
                + range_sigma * ranges
                + random.normal(0, clock_sigma),
                range_rates=epoch.range_rates + rate_sigma * rates,
            )

        return _changed(Epoch, change)(measurements, start, end)

    return inject


def second_publisher(metres_up):
    """Between each two epochs, one of a receiver that is that much higher."""

    def inject(measurements, start, end):
        epochs, others = _epochs(measurements), []
        lead = 0.5 * (epochs[1].time - epochs[0].time)
        for one in epochs:
            if start <= one.time < end:
                up = _antenna(one) / np.linalg.norm(_antenna(one))
                ranges = one.pseudoranges + lead * one.range_rates - metres_up * _lines(one) @ up
                positions = one.positions + lead * one.velocities
                others.append(
                    replace(one, time=one.time + lead, pseudoranges=ranges, positions=positions)
                )
        return sorted(measurements + others, key=lambda one: one.time)

    return inject


def false_fixes(metres):
    """That far to the north."""
    return _changed(Fix, lambda one, _: replace(one, latitude=one.latitude + metres / 111_100.0))


def frozen_fixes(measurements, start, end):
    """A driver that repeats its last fix with fresh stamps."""
    last = next((one for one in measurements if isinstance(one, Fix) and one.time >= start), None)
    return _changed(Fix, lambda one, _: replace(last, time=one.time))(measurements, start, end)


no_yaw_rate = _changed(Odometry, lambda one, _: replace(one, yaw_rate=None))
wrong_place = displaced(150.0)
far_wrong_place = displaced(5000.0)
millisecond_step = ranges_plus(lambda *_: 299_792.458)
small_clock_step = ranges_plus(lambda *_: 60.0)
clock_reset = _changed(Epoch, _clock_reset)
mirrored_doppler = _changed(Epoch, lambda one, _: replace(one, range_rates=-one.range_rates))
steered_clock = ranges_plus(lambda _, age: -20.0 * age)
yaw_in_degrees = yaw_rate_as(57.3)
no_odometry = _changed(Odometry, lambda *_: None)
no_gnss = _changed(Epoch, lambda *_: None)
mirrored_yaw = yaw_rate_as(-1.0)
zero_twist = _changed(
    Odometry, lambda one, _: replace(one, speed=0.0, yaw_rate=0.0, lateral_speed=None)
)
