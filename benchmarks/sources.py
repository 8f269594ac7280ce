"""Further sensors, in simulation: a receiver's velocity, and a second receiver."""

from multiprocessing import Pool

import numpy as np
from drives import judged, track
from tables import head, row

from gsf_localization import Fix, Odometry, Velocity
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn

SEEDS, SETTLING_S = range(1, 9), 10.0
RTK = ((0.0, "fixed"),)
MOUNTS = {"antenna.x": 0.3, "antenna.z": 0.8}
MOUNTS |= {"sources.rear.type": "fix", "sources.rear.x": -0.6, "sources.rear.z": 0.8}


def _drive(scenario):
    items = list(simulate(scenario))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    return [one for one in items if not isinstance(one, Truth)], truth


def _yaw_errors(estimates, truth):
    """Degrees, with the time since the start and the true speed."""
    rows = {round(one[0], 3): one for one in truth}
    pairs = [(one, rows[key]) for one in estimates if (key := round(one.time, 3)) in rows]
    errors = np.degrees(np.abs(np.angle([np.exp(1j * (one.yaw - true[4])) for one, true in pairs])))
    return errors, *np.array([(true[0] - truth[0, 0], true[5]) for _, true in pairs]).T


def _with_velocity(case):
    speed, rate, has_wheels, seed = case
    plain = {"ranges": False, "fixes": ((0.0, "single"),), "velocity_noise": 0.05}
    measurements, truth = _drive(Scenario(seed, 100.0, gnss_rate=rate, cruise_speed=speed, **plain))
    found = []
    for left_out in ((Velocity,), ()):
        left_out += (Odometry,) * (not has_wheels)
        estimates = track([one for one in measurements if not isinstance(one, left_out)])
        errors, seconds, speeds = _yaw_errors(estimates, truth)
        found.append(errors[(seconds > SETTLING_S) & (speeds > 0.3)])
    return found


def _with_receivers(case):
    ending, seed = case
    receivers = {"fixes": RTK, "second_fixes": RTK, "second_antenna": (-0.6, 0.0, 0.8)}
    scenario = Scenario(seed, 70.0, parked=10.0, ranges=False, antenna=(0.3, 0.0, 0.8), **receivers)
    measurements, truth = _drive(on_a_lawn(scenario, "skid_steered"))
    ends = {source: truth[0, 0] + seconds for source, seconds in ending}
    estimates = track(
        [
            one
            for one in measurements
            if not (isinstance(one, Fix) and one.time >= ends.get(one.source, np.inf))
        ],
        MOUNTS,
    )
    errors, seconds, _ = _yaw_errors(estimates, truth)
    rmse = judged(estimates, truth[:, :4]).figures["rmse"]
    return errors[(seconds > 1.0) & (seconds < 10.0)], errors[seconds > 20.0], [rmse]


def _rms(parts):
    return float(np.sqrt(np.mean(np.concatenate(parts) ** 2)))


def sources():
    with Pool() as pool:
        head("Simulated, plain fixes", "yaw, °: RMS (median)", "with `velocity`")
        for speed, rate, has_wheels in (11, 5, 0), (11, 1, 0), (1.5, 5, 0), (1.5, 1, 0), (11, 5, 1):
            runs = pool.map(_with_velocity, [(speed, rate, has_wheels, seed) for seed in SEEDS])
            cells = (
                f"{_rms(some):.1f} ({np.median(np.concatenate(some)):.2f})"
                for some in zip(*runs, strict=True)
            )
            row(
                f"{speed} m/s, {rate} Hz, {'wheels and gyro' if has_wheels else 'no wheels'}",
                *cells,
            )
        head("Simulated, RTK", "yaw at rest, ° RMS", "yaw after 20 s", "RMSE, m")
        for name, ending in {
            "one receiver": (("rear", 0.0),),
            "two": (),
            "the front one ends at 20 s": (("", 20.0),),
            "the rear one ends at 20 s": (("rear", 20.0),),
        }.items():
            runs = pool.map(_with_receivers, [(ending, seed) for seed in SEEDS])
            at_rest, later, rmse = map(_rms, zip(*runs, strict=True))
            row(name, f"{at_rest:.1f}", f"{later:.1f}", f"{rmse:.3f}")
