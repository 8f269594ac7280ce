"""Our decoders, orbits and atmosphere against RTKLIB's, wherever it reads the data."""

import math
from functools import cache

import numpy as np
import pytest
import rtklib_oracle as oracle
from drives import SHARED
from helpers import RECEIVERS, RTCM, needs_shared

from gsf_localization.files import open_bytes
from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.corrections.atmosphere import ionosphere_m, troposphere_m
from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.gnss.formats.rinex_nav import read_navigation
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.orbits.propagation import Orbits
from gsf_localization.gnss.records import Ephemeris, Ionosphere, RawEpoch

LOGS = {
    "novatel": RECEIVERS / "novatel-oemv" / "oemv_200911218.gps",
    "novatel oem7": SHARED / "cases" / "constellation_lost_silently" / "rover.gps",
    "msm7": RTCM,
    "msm4": SHARED / "cases" / "rtcm_wrong_era" / "base.rtcm3",
    "sbf": RECEIVERS / "sbf-septentrio" / "log_0000.sbf",
    "sbf, all blocks": RECEIVERS / "sbf-septentrio" / "all_blocks_0000.sbf",
    "egnos": RECEIVERS / "ubx-egnos" / "egnos_113s.ubx",
    "f9p": RECEIVERS / "ubx-f9p-hiroshima" / "20230919-114418.ubx",
    "old ubx": RECEIVERS / "ubx-legacy-raw" / "ubx_20080526.ubx",
    "f9t": RECEIVERS / "ubx-rawx-only" / "F9T-L2-5min.ubx.gz",
    "static": RECEIVERS / "ubx-static-75s" / "pygpsdata_testobsnavdata.log",
    "walk": RECEIVERS / "ubx-walk" / "gnss_1730.ubx",
}


def both_of(data, near=None):
    decoder = StreamDecoder(near)
    ours, frames = list(decoder.feed(data, last=True)), list(Framer().feed(data, last=True))
    second = oracle.Decoder(frames[0][0], of(ours, RawEpoch)[0].time)
    return ours, [second.decode(frame) for _, frame in frames], +decoder.left_out


@cache
def both(name):
    with open_bytes(LOGS[name]) as stream:
        return both_of(stream.read())


def of(records, kind):
    return [one for one in records if isinstance(one, kind)]


def assert_same_observations(ours, theirs):
    """RTKLIB keeps one signal a band, and gives some of u-blox's another letter."""
    mine = {}
    for epoch in of(ours, RawEpoch):
        for one in epoch.signals:
            for code in (one.code, one.band):
                mine.setdefault((round(epoch.time, 4), one.satellite, code), one)
    pairs = [
        (mine.get((*key, one.code)) or mine[(*key, one.band)], one)
        for epoch in of(theirs, RawEpoch)
        for one in epoch.signals
        for key in [(round(epoch.time, 4), one.satellite)]
    ]
    assert len(pairs) > 20
    a, b = (np.array([one[2:8] for one in side], float) for side in zip(*pairs, strict=True))
    b[np.abs(b[:, 3]) < 1e-6, 3] = np.nan  # before it knows a GLONASS channel
    a[np.isnan(b)] = b[np.isnan(b)] = 0.0  # RTKLIB drops a weak phase, and any zero
    assert np.abs(a - b)[:, :4].max(axis=0) == pytest.approx(0.0, abs=1e-3)
    with_phase = b[:, 3] != 0.0
    assert with_phase.mean() > 0.3
    assert (a[with_phase, 5] == b[with_phase, 5]).all()
    assert (a[with_phase, 4] != b[with_phase, 4]).mean() < 0.05 or len(of(ours, RawEpoch)) == 1


@needs_shared
@pytest.mark.parametrize("name", sorted(set(LOGS) - {"sbf, all blocks"}))  # it reads none there
def test_observations(name):
    assert_same_observations(*both(name)[:2])


@needs_shared
@pytest.mark.parametrize(
    "numbers", [(1004, 1012), (1002, 1010), (1074, 1084), (1075, 1095), (1116, 1096)]
)
def test_the_other_rtcm_observations(numbers):
    near = of(both("msm7")[0], RawEpoch)[0].time
    source, data = oracle.Decoder("rtcm3", near), b""
    for _, frame in Framer().feed(RTCM.read_bytes(), last=True):
        record = source.decode(frame)
        if isinstance(record, RawEpoch):
            data += source.encoded(numbers)
        elif record:
            data += frame
    assert_same_observations(*both_of(data, near)[:2])


@needs_shared
@pytest.mark.parametrize("name", sorted(set(LOGS) - {"f9t"}))
def test_ephemerides(name):
    ours, theirs, left_out = both(name)
    mine = {(one.satellite, one.toe, "fnav" in one.elements): one for one in of(ours, Ephemeris)}
    assert of(theirs, Ephemeris)
    for one in of(theirs, Ephemeris):
        same = mine[one.satellite, one.toe, "fnav" in one.elements]
        is_disputed = name == "msm4" and one.satellite[0] == "R"  # its two copies of ln differ
        assert same.healthy == (one.healthy or is_disputed), one.satellite
        shared = {key: same.elements[key] for key in one.elements}
        assert shared == pytest.approx(one.elements, rel=1e-6 if "sbf" in name else 1e-12, abs=0.0)
    assert sum(count for what, count in left_out.items() if "Meas3" not in what) < 20, left_out


def assert_same_orbits(ephemerides):
    ephemerides = [one for one in ephemerides if one.plausible()]
    for age_s in (-1790.0, 0.0, 614.6):
        for one in ephemerides:
            time = one.toe + age_s
            (state,) = Orbits([one]).states(time, np.array([-0.07]))
            before, now, after = (
                np.array(oracle.state_of(one, (time, step - 0.07 - state[3])))
                for step in (-0.5, 0, 0.5)
            )
            in_metres = np.array([1.0, 1.0, 1.0, LIGHT_SPEED_M_S])
            assert np.abs((state[:4] - now) * in_metres).max() < 0.01, one.satellite
            assert np.abs((state[4:] - after + before) * in_metres).max() < 0.002, one.satellite


@needs_shared
@pytest.mark.parametrize("name", sorted(set(LOGS) - {"f9t"}))
def test_orbits_and_clocks(name):
    assert_same_orbits({one.satellite: one for one in of(both(name)[0], Ephemeris)}.values())


@needs_shared
@pytest.mark.parametrize("pattern", ["rinex2-geonet/*.05n", "rinex4-kms3/*MN.rnx.gz"])
def test_orbits_of_rinex(pattern):
    records = read_navigation(next(RECEIVERS.glob(pattern)), print)
    assert_same_orbits({one.satellite: one for one in of(records, Ephemeris)}.values())


@pytest.mark.parametrize("seed", range(5))
def test_atmosphere(seed):
    random = np.random.default_rng(seed)
    time, site = random.uniform(1.5e9, 1.8e9), random.uniform((-1.4, -3.1, 0.0), (1.4, 3.1, 3e3))
    azimuths, elevations = random.uniform(0.0, math.tau, 20), random.uniform(0.05, 1.57, 20)
    model = Ionosphere((2.5e-8, 1.5e-8, -1.2e-7, 6e-8, 1.3e5, 3.3e4, -2.6e5, 1.3e5))
    for given, coefficients in ((model, model.coefficients), (None, (0.0,) * 8)):
        ours = (
            ionosphere_m(time, site, azimuths, elevations, given),
            troposphere_m(site, elevations),
        )
        directions = zip(azimuths, elevations, strict=True)
        theirs = [oracle.atmosphere_m(time, site, *one, coefficients) for one in directions]
        assert np.transpose(ours) == pytest.approx(np.array(theirs), abs=1e-3)
