"""What real bases and casters do to a stream, done to a real pair. The base is sent as RTCM."""

import tempfile
import warnings
from dataclasses import replace
from functools import cache
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pairs
from drives import track
from encoders import antenna_message, msm, rawx, station_message
from tables import head, row

from gsf_localization import load_settings, read_log
from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.corrections.corrector import Corrector
from gsf_localization.gnss.formats.rinex_nav import read_navigation
from gsf_localization.gnss.formats.rinex_obs import read_with_stations
from gsf_localization.gnss.frequencies import frequency_hz
from gsf_localization.gnss.orbits.store import EphemerisStore

FAULTS = (
    *("none", "the rover's own 1005 and MSM", "a station 3 km away, before its 1005"),
    *("a station 8 m away, before its 1005", "a range 10 ms short", "no first band of Galileo"),
    *("MSM4 and MSM6", "MSM4 alone", "one band"),
)
_SYSTEMS, _CHANGE, _STATED = "GRECJ", 30, 39
"""The epochs at which the station changes, and first says so."""


class Pair:
    def __init__(self, name):
        self.drive, self.store, self.channels = pairs.drive_of(name), EphemerisStore(), {}
        for record in read_navigation(self.drive.nav[0], lambda _: None):
            self.store.add(record)
            if "channel" in getattr(record, "elements", ()):
                self.channels[record.satellite] = record.elements["channel"]
        station, *self.base = read_with_stations(self.drive.base[0], print)
        self.own, *self.rover = read_with_stations(self.drive.input, print)
        self.base = [one for one in self.base if one.time > self.rover[0].time - 0.5]
        self.position = np.array(station.position)

    def lengthened(self, raw, metres):
        """`metres` has a length for each satellite."""
        signals = []
        for one in raw.signals:
            name, more = one.satellite, metres.get(one.satellite)
            if more is not None:
                hertz = frequency_hz(name[0], one.band, self.channels.get(name, 0))
                cycles = one.phase_cycles + more * hertz / LIGHT_SPEED_M_S
                signals.append(
                    one._replace(pseudorange_m=one.pseudorange_m + more, phase_cycles=cycles)
                )
        return replace(raw, signals=signals)

    def lines(self, raw):
        """From the base to each satellite."""
        epoch = Corrector(load_settings().gnss, self.store, self.position).process(raw)
        return dict(zip(epoch.satellites, epoch.positions - self.position, strict=True))

    def moved(self, raw, shift):
        """As a station `shift` (ECEF) away would have measured it."""
        lines, norm = self.lines(raw), np.linalg.norm
        return self.lengthened(
            raw, {name: norm(one - shift) - norm(one) for name, one in lines.items()}
        )

    def frames(self, epochs, kinds=(6,)):
        """Each epoch's, with its lock times."""
        since = {}
        for raw in epochs:
            since = {
                one[:2]: raw.time if one.slipped else since.get(one[:2], raw.time - 0.5)
                for one in raw.signals
            }
            locks = {key: raw.time - time for key, time in since.items()}
            yield b"".join(
                msm(raw, 0, kind, _SYSTEMS, locks, self.channels, kind != kinds[-1])
                for kind in kinds
            )


pair_of = cache(Pair)


def _only(raw, keeps):
    return replace(raw, signals=list(filter(keeps, raw.signals)))


def _is_first_band(signal):
    return signal.band == ("2" if signal.satellite[0] == "C" else "1")


def base_bytes(pair, fault, count):
    epochs, places = pair.base[:count], [pair.position] * count
    if fault.startswith("a station"):
        east = np.cross((0.0, 0.0, 1.0), pair.position)
        shift = east / np.linalg.norm(east) * (3000.0 if "km" in fault else 8.0)
        epochs[:_CHANGE] = [pair.moved(one, shift) for one in epochs[:_CHANGE]]
        places[:_STATED] = [pair.position + shift] * _CHANGE + [None] * (_STATED - _CHANGE)
    elif fault == "a range 10 ms short":
        for at in range(20, 25):
            first, *others = pair.lines(epochs[at])
            metres = dict.fromkeys(others, 0.0) | {first: -0.01 * LIGHT_SPEED_M_S}
            epochs[at] = pair.lengthened(epochs[at], metres)
    elif fault == "no first band of Galileo":
        epochs = [_only(raw, lambda one: one.satellite[0] + one.band != "E1") for raw in epochs]
    elif fault == "one band":
        epochs = [_only(raw, _is_first_band) for raw in epochs]
    frames = pair.frames(epochs, {"MSM4 and MSM6": (4, 6), "MSM4 alone": (4,)}.get(fault, (6,)))
    return b"".join(
        (b"" if place is None else station_message(0, place)) + data
        for place, data in zip(places, frames, strict=False)
    )


def tracked(name, fault, count=10_000, antenna="", overrides=None):
    """The estimates of so many epochs, and the warnings."""
    pair = pair_of(name)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rover, base = pair.drive.input, Path(folder) / "base"
        base.write_bytes(antenna_message(0, antenna) + base_bytes(pair, fault, count))
        if fault == "the rover's own 1005 and MSM":
            rover, own = Path(folder) / "rover", station_message(0, pair.own.position)
            epochs = [
                _only(raw, lambda one: one.satellite[0] in "GECJ") for raw in pair.rover[:count]
            ]
            both = zip(epochs, pair.frames(epochs), strict=True)
            rover.write_bytes(b"".join(rawx(raw) + own + data for raw, data in both))
        settings = load_settings(None, overrides)
        log = read_log(rover, settings=settings, nav=pair.drive.nav, base=[base])
        estimates = track([one for one, _ in zip(log, range(count), strict=False)], overrides)
    return estimates, [str(one.message) for one in caught]


def run(name, fault, count=10_000):
    estimates, said = tracked(name, fault, count)
    return pairs.figures_of(estimates, pairs.drive_of(name).reference(lambda _: None)) | {
        "said": said
    }


def base_faults():
    head(
        "",
        "RMSE, m",
        "fixed, %",
        f"fixes over {pairs.WRONG_M} m off, %",
        "beyond the protection level, %",
    )
    jobs = [(name, fault) for name in ("fujisawa", "kowloon_tong") for fault in FAULTS]
    with Pool() as pool:
        for job, one in zip(jobs, pool.starmap(run, jobs, chunksize=1), strict=True):
            row(
                ", ".join(job),
                *"{rmse:.3f} {fixed:.0f} {wrong:.1f} {beyond:.1f}".format(**one).split(),
            )
