"""GPS time against ROS time, and the saved ephemerides."""

import json
import struct
from dataclasses import replace

import numpy as np
import pytest
from drives import track
from helpers import UBX, distance, ecef_of, needs_shared

from gsf_localization import InputError, load_settings, read_log
from gsf_localization.gnss import timescale
from gsf_localization.gnss.corrections.corrector import Corrector
from gsf_localization.gnss.formats import ubx
from gsf_localization.gnss.formats.framing import Framer, ubx_frame
from gsf_localization.gnss.orbits.propagation import Orbits
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.records import KEPLER_ELEMENTS, Ephemeris, RawEpoch, Signal
from gsf_localization.messages.host_offset import ClockOffset
from gsf_localization.ros.stored import EphemerisFile

GNSS = load_settings().gnss
NEW_YEAR_2017 = 1_483_228_800
C = 299_792_458.0


def offsets(delays):
    clock, found = ClockOffset(GNSS), []
    for index, delay in enumerate(delays):
        clock.observe(1.7e9 + index / 5, 1.7e9 + index / 5 + delay)
        found.append(clock.seconds)
    return np.array(found)


def jitter(count):
    return 0.05 + np.random.default_rng(0).exponential(0.03, count)


def test_a_synchronised_host_has_no_offset():
    assert not offsets(jitter(200)).any()


@pytest.mark.parametrize("offset", [-1.7e9 + 60.0, -3600.0, 18.0, 2e8])
def test_any_other_offset_is_found_through_jitter(offset):
    assert np.abs(offsets(offset + jitter(200))[20:] - offset).max() < 0.01


def test_a_backlog_is_no_step_of_the_clock():
    backlog = np.concatenate((np.zeros(50), np.arange(5.0, 0.0, -0.2), np.zeros(25)))
    assert np.abs(offsets(100.0 + backlog + jitter(100))[20:] - 100.0).max() < 0.01


@pytest.mark.parametrize("step", [-40.0, 40.0])
def test_a_step_of_the_host_clock_is_followed(step):
    found = offsets(100.0 + step * (np.arange(100) >= 50) + jitter(100))
    assert np.abs(found[65:] - 100.0 - step).max() < 0.02


def test_leap_seconds():
    assert timescale.leap_seconds(timescale.GPS_START) == 0
    assert timescale.utc_to_gps(NEW_YEAR_2017 - 1) == NEW_YEAR_2017 - 1 + 17
    assert timescale.utc_to_gps(NEW_YEAR_2017) == NEW_YEAR_2017 + 18


def constellation(toe):
    """Simulated circular GPS orbits."""
    store = EphemerisStore()
    for index in range(24):
        elements = dict.fromkeys((*KEPLER_ELEMENTS, "tgd0", "tgd1"), 0.0) | {
            "A": 26_560e3,
            "i0": 0.96,
        }
        elements |= {"OMG0": index % 6 * 1.047, "M0": index * 0.2618 + index % 4 * 1.57, "toc": toe}
        elements["toes"] = (toe - timescale.GPS_START) % timescale.WEEK_S
        store.add(Ephemeris(f"G{index + 1:02d}", toe, True, elements))
    return store


def test_a_leap_second_at_the_end_of_a_week_leaves_time_and_track_even():
    start, site = NEW_YEAR_2017 - 10.0, np.array([4.0e6, 1.0e6, 4.85e6])
    store = constellation(start)
    corrector, epochs = Corrector(GNSS, store), []
    for time in start + np.arange(40.0):
        signals = []
        for name in (f"G{prn:02d}" for prn in range(1, 25)):
            line = Orbits([store.valid(name, time)]).states(time, np.array([-0.075]))[0, :3] - site
            if line @ site > 0.3 * np.linalg.norm(line) * np.linalg.norm(site):
                signals.append(Signal(name, "1", np.linalg.norm(line), np.nan, 45.0))
        epochs.append(corrector.process(RawEpoch(time, signals)))
    assert np.diff([one.time for one in epochs]) == pytest.approx(1.0)
    estimates = track(epochs)
    assert distance(estimates[-1], ecef_of(estimates[5])) < 1.0


@needs_shared
def test_a_millisecond_step_of_the_receivers_clock_moves_neither_time_nor_track(tmp_path):
    data, count = b"", 0
    for _, frame in Framer().feed(UBX.read_bytes(), last=True):
        payload = bytearray(frame[6:-2])
        if frame[2:4] == ubx.RAWX and (count := count + 1) > 60:
            for start, step in ((0, 1e-3), *((at, 1e-3 * C) for at in range(16, len(payload), 32))):
                struct.pack_into(
                    "<d", payload, start, struct.unpack_from("<d", payload, start)[0] + step
                )
        data += ubx_frame(frame[2:4], bytes(payload))
    (tmp_path / "log").write_bytes(data)
    for clean, stepped in zip(track(read_log(UBX)), track(read_log(tmp_path / "log")), strict=True):
        assert stepped.time == clean.time
        assert distance(stepped, ecef_of(clean)) < 0.1


def test_an_unhealthy_or_old_ephemeris_is_not_used():
    store = constellation(1.7e9)
    assert store.valid("G01", 1.7e9 + 7000.0)
    assert not store.valid("G01", 1.7e9 + 8000.0)
    store.add(Ephemeris("G01", 1.7e9, False, store.valid("G01", 1.7e9).elements))
    assert not store.valid("G01", 1.7e9)


def test_beidous_ephemerides_are_not_used_for_hours():
    store = EphemerisStore()
    store.add(replace(constellation(1.7e9).valid("G01", 1.7e9), satellite="C20"))
    assert store.valid("C20", 1.7e9 + 5400.0)
    assert not store.valid("C20", 1.7e9 + 3 * 3600.0)


def test_a_file_of_format_version_1_opens(tmp_path):
    kepler = "A e i0 OMG0 omg M0 deln OMGd idot crc crs cuc cus cic cis toes f0 f1 f2 toc tgd0 tgd1"
    glonass = "x y z vx vy vz ax ay az taun gamn channel"
    rows = [
        {
            "satellite": name,
            "toe": 1.7e9,
            "healthy": True,
            "elements": dict.fromkeys(keys.split(), 0.0) | size,
        }
        for name, keys, size in (("G01", kepler, {"A": 2.6e7}), ("R01", glonass, {"x": 2.5e7}))
    ]
    content = {"format_version": 1, "ionosphere": [1e-8] * 4 + [1e5] * 4, "ephemerides": rows}
    (tmp_path / "saved.json").write_text(json.dumps(content))
    store = EphemerisStore()
    store.load(tmp_path / "saved.json")
    assert (len(store), store.ionosphere.coefficients[7]) == (2, 1e5)


def test_saved_ephemerides_come_back_whole(tmp_path):
    store, loaded = constellation(1.7e9), EphemerisStore()
    store.save(tmp_path / "saved.json")
    loaded.load(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["format_version"] == 1
    assert len(loaded) == 24
    assert loaded.valid("G07", 1.7e9) == store.valid("G07", 1.7e9)


@pytest.mark.parametrize(
    "text", ['{"format_version": 2}', "{", "[]", '{"format_version": 1, "ephemerides": [3]}']
)
def test_a_file_that_cannot_be_read_is_named_and_never_overwritten(tmp_path, text):
    path, warnings, receiver = tmp_path / "saved.json", [], Receiver(GNSS, print)
    path.write_text(text)
    with pytest.raises(InputError, match=r"saved\.json"):
        EphemerisStore().load(path)
    file = EphemerisFile(str(path), receiver, warnings.append)
    receiver.store.add(constellation(1.7e9).valid("G01", 1.7e9))
    file.save()
    assert "left as it is" in warnings[0]
    assert path.read_text() == text
