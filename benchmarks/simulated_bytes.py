"""A simulated two-band receiver that drives in circles, and its base, as bytes. Orbits are real."""

import cmath

import numpy as np
from drives import SHARED
from encoders import msm, rawx, station_message

from gsf_localization import Odometry
from gsf_localization.geodesy import LIGHT_SPEED_M_S, TangentPlane, into_reception_frame
from gsf_localization.gnss.formats.rinex_nav import read_navigation
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.orbits.propagation import Orbits
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.records import RawEpoch, Signal
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages.types import BASE_TOPIC, BYTES, Message

NAV = SHARED / "drives" / "ginza" / "mixed.nav"
_PLANE, _START = TangentPlane.at_degrees(35.68, 139.77, 40.0), 1_687_396_140.0
_CODES = {"G": ("1C", "2L"), "E": ("1C", "7Q"), "J": ("1C", "2L"), "C": ("2I",)}
_SPEED_M_S, _RADIUS_M = 8.0, 80.0


def _epoch(orbits, time, local, velocity, random):
    place, travel_s = _PLANE.to_ecef(local), np.full(len(orbits.ephemerides), 0.075)
    for _ in range(3):
        states = orbits.states(time, -travel_s)
        states = orbits.states(time, states[:, 3] - travel_s)
        lines = into_reception_frame(states[:, :3], travel_s) - place
        travel_s = np.linalg.norm(lines, axis=1) / LIGHT_SPEED_M_S
    directions = lines / (LIGHT_SPEED_M_S * travel_s[:, None])
    rates = ((states[:, 4:7] - velocity @ _PLANE.axes) * directions).sum(axis=1)
    ranges, signals = LIGHT_SPEED_M_S * (travel_s - states[:, 3]), []
    for at, sine in enumerate(directions @ _PLANE.axes[2]):
        name = orbits.ephemerides[at].satellite
        for code in _CODES[name[0]] if sine > 0.1 else ():
            per_m = frequency_hz(name[0], code[0]) / LIGHT_SPEED_M_S
            noise = random.normal(0.0, (0.4, 0.02, 0.002))
            values = ranges[at] + noise[0], -per_m * (rates[at] + noise[1]), 38.0 + 12.0 * sine
            signals.append(Signal(name, code, *values, per_m * (ranges[at] + noise[2])))
    return RawEpoch(time, signals)


def messages(seconds, start):
    """Each with its time from `start` on: UBX at 10 Hz, RTCM at 1 Hz and odometry at 100 Hz.

    Every other epoch has one BeiDou satellite, so gsf/fix's `service` shows the epoch used.
    """
    store, random, sensors = EphemerisStore(), np.random.default_rng(1), Sensors()
    for record in read_navigation(NAV, print):
        store.add(record)
    known = (store.valid(f"{system}{prn:02}", _START) for system in _CODES for prn in range(1, 37))
    orbits, base = Orbits(list(filter(None, known))), np.array((1500.0, 900.0, 0.0))
    for step in range(round(100 * seconds)):
        age, rate = step / 100.0, _SPEED_M_S / _RADIUS_M
        speed, turn = random.normal((_SPEED_M_S, rate), (0.05, 0.005))
        yield start + age, sensors.message(Odometry(start + age, speed, turn))
        if step % 100 == 0:
            data = station_message(0, _PLANE.to_ecef(base))
            data += msm(_epoch(orbits, _START + age, base, np.zeros(3), random))
            yield start + age, Message(BASE_TOPIC, BYTES, {"data": data})
        if step % 10 == 0:
            place = _RADIUS_M * cmath.exp(1j * rate * age)
            motion = (np.array((one.real, one.imag, 0.0)) for one in (place, 1j * rate * place))
            epoch = _epoch(orbits, _START + age, *motion, random)
            beidou = [one for one in epoch.signals if one.satellite[0] == "C"]
            marker = max(beidou, key=lambda one: one.cn0_dbhz)._replace(phase_cycles=np.nan)
            kept = [one for one in epoch.signals if one not in beidou] + [marker] * (step % 20 > 0)
            data = rawx(RawEpoch(epoch.time, kept))
            yield start + age, Message("gnss/raw", BYTES, {"data": data})
