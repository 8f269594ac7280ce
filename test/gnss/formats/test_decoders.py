"""Formats and fields for which no log or no oracle is at hand: messages built by their manuals."""

import math
import struct
from collections import Counter

import pytest
from drives import SHARED
from helpers import RECEIVERS, RTCM, UBX, needs_shared

from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.formats import ubx
from gsf_localization.gnss.formats.android import read_android
from gsf_localization.gnss.formats.framing import Framer, novatel_checksum, rtcm_checksum, ubx_frame
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.orbits.store import EphemerisStore
from gsf_localization.gnss.records import Ephemeris, ParityError, RawEpoch
from gsf_localization.gnss.timescale import GPS_START, WEEK_S


def decoded(data, kind):
    return [one for one in StreamDecoder().feed(data, last=True) if isinstance(one, kind)]


def novatel(message, body, time=1.7e9):
    week, seconds = divmod(time - GPS_START, WEEK_S)
    head = struct.pack("<HxxHxxxBHI8x", message, len(body), 180, int(week), int(1000 * seconds))
    frame = b"\xaa\x44\x12\x1c" + head + body
    return frame + novatel_checksum(frame)


def test_novatels_range():
    status = 1 << 10 | 1 << 12 | 3 << 16 | 12 << 21  # locked, parity unknown, Galileo, E5a
    rows = [
        novatel(
            43,
            struct.pack("<IHHdfdffffI", 1, 11, 0, 2.3e7, 0.25, -9e7, 0.5, -120, 44, lock, status),
            t,
        )
        for t, lock in ((1.7e9, 30.0), (1.7e9 + 1, 31.0), (1.7e9 + 2, 0.5))
    ]
    signals = [epoch.signals[0] for epoch in decoded(b"".join(rows), RawEpoch)]
    assert signals[0][:9] == ("E11", "5Q", 2.3e7, -120.0, 44.0, 9e7, False, True, 0.25)
    assert [one.slipped for one in signals] == [False, False, True]


@needs_shared
@pytest.mark.parametrize("message", [1309, 1310])
def test_novatels_galileo_ephemerides(message):
    source = next(
        one
        for one in decoded(RTCM.read_bytes(), Ephemeris)
        if one.satellite[0] == "E" and one.healthy and ("fnav" in one.elements) == (message == 1310)
    )
    values = source.elements | {"sqrtA": math.sqrt(source.elements["A"])}
    names = "M0 deln e sqrtA i0 idot OMG0 omg OMGd cuc cus crc crs cic cis f0 f1 f2 tgd0"
    numbers = [values[name] for name in names.split()] + [values["tgd1"]] * (message == 1309)
    times = int(values["toes"]), int(values["toc"] - GPS_START) % WEEK_S
    for health in (0, 1):
        body = struct.pack("<IB", int(source.satellite[1:]), health) + bytes(
            7 if message == 1309 else 3
        )
        body += struct.pack(f"<HBxII{len(numbers)}d", 7, 107, *times, *numbers)
        (read,) = decoded(novatel(message, body, source.toe + 900.0), Ephemeris)
        assert (read.satellite, read.toe, read.healthy) == (
            source.satellite,
            source.toe,
            not health,
        )
        assert read.elements == pytest.approx(source.elements, rel=1e-14, abs=0.0)


@needs_shared
@pytest.mark.parametrize(("gnss", "word", "bit"), [(0, 4, 12), (2, 1, 20), (3, 2, 9), (6, 1, 3)])
def test_a_navigation_message_with_a_flipped_bit_is_counted_and_left_out(gnss, word, bit):
    data, decoder, letter = b"", StreamDecoder(), {0: "G", 2: "E", 3: "C", 6: "R"}[gnss]
    for _, frame in Framer().feed(UBX.read_bytes(), last=True):
        payload = bytearray(frame[6:-2])
        if frame[2:4] == ubx.SFRBX and payload[0] == gnss:
            payload[8 + 4 * word + bit // 8] ^= 1 << bit % 8
        data += ubx_frame(frame[2:4], bytes(payload))
    systems = {one.satellite[0] for one in decoder.feed(data, True) if isinstance(one, Ephemeris)}
    assert systems == set("GECR") - {letter}
    assert decoder.left_out[ParityError.COUNTED_AS] >= 40


@needs_shared
@pytest.mark.parametrize("bit", [230, 352])
def test_glonass_ln_counts_as_unhealthy(bit):
    data = b""
    for _, frame in Framer().feed(RTCM.read_bytes(), last=True):
        body = bytearray(frame[:-3])
        if int.from_bytes(frame[3:5], "big") >> 4 == 1020:
            body[3 + bit // 8] |= 0x80 >> bit % 8
        data += body + rtcm_checksum(body)
    for log, healthy in ((RTCM.read_bytes(), True), (data, False)):
        assert (
            any(one.healthy for one in decoded(log, Ephemeris) if one.satellite[0] == "R")
            == healthy
        )


@needs_shared
def test_what_rtklib_drops_is_read():
    sbf = decoded((RECEIVERS / "sbf-septentrio" / "log_0000.sbf").read_bytes(), Ephemeris)
    assert max(one.satellite for one in sbf if one.satellite[0] == "C") > "C40"
    oem7 = (SHARED / "cases" / "constellation_lost_silently" / "rover.gps").read_bytes()
    assert {one.satellite[0] for one in decoded(oem7, Ephemeris)} == set("GRECJ")


@needs_shared
def test_the_released_ephemerides_load():
    store = EphemerisStore()
    store.load(SHARED / "released" / "ephemerides.json")
    own = decoded(next((RECEIVERS / "ubx-f9p-hiroshima").glob("*.ubx")).read_bytes(), Ephemeris)
    pairs = [(store.valid(one.satellite, one.toe), one) for one in own]
    assert (
        len({saved.satellite for saved, _ in pairs if saved}) == len(store) - 1 > 25
    )  # one is ill
    for saved, one in pairs:
        for name in saved.elements.keys() - {"tgd1"} if saved else ():
            assert one.elements[name] == pytest.approx(saved.elements[name], rel=1e-12, abs=0.0)


def test_android_gives_each_constellation_its_own_time(tmp_path):
    week_ns, travel_ns, now_ns = WEEK_S * 10**9, 75_000_000, 2200 * WEEK_S * 10**9 + 30_000_000
    sent = now_ns - travel_ns  # in the week before
    rows = [  # constellation, number, state, time sent, frequency
        (1, 5, 16399, sent % week_ns, ""),
        (1, 5, 16399, sent % week_ns, 1176.45e6),
        (3, 7, 32995, (sent + (10_800 - 18) * 10**9) % (86_400 * 10**9), 1604.8125e6),
        (5, 30, 16399, (sent - 14 * 10**9) % week_ns, 1561.098e6),
        (6, 9, 3072, sent % 10**8, 1575.42e6),
        (4, 194, 16399, sent % week_ns, 1575.42e6),
        (1, 6, 17, 123, ""),
    ]
    text = "# Raw,TimeNanos,FullBiasNanos,ConstellationType,Svid,State,ReceivedSvTimeNanos,"
    text += "CarrierFrequencyHz\nFix,GPS,1,2\n"
    text += "".join(f"Raw,1000,{1000 - now_ns},{','.join(map(str, row))}\n" for row in rows)
    (tmp_path / "log").write_text(text + "Raw,1000,oops\n")
    warnings, left_out = [], Counter()
    (epoch,) = read_android(tmp_path / "log", warnings.append, left_out)
    assert [one.satellite + one.band for one in epoch.signals] == [
        "G051",
        "G055",
        "R071",
        "C302",
        "E091",
        "J021",
    ]
    assert [one.pseudorange_m for one in epoch.signals] == pytest.approx(
        [0.075 * LIGHT_SPEED_M_S] * 6
    )
    assert left_out.total() == 1
    assert "line 10: damaged row" in warnings[0]
