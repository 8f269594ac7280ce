"""Damaged receiver data costs only the damaged epochs, and never the process."""

import re
from functools import cache

import numpy as np
import pytest
from helpers import GEONET, needs_shared
from hypothesis import given, settings
from hypothesis import strategies as st
from raw import LOGS, TEXTS, read_with_flipped_bytes, with_nonsense

from gsf_localization import InputError, load_settings, read_log
from gsf_localization.gnss.formats import framing
from gsf_localization.gnss.receiver import Receiver

seeds = st.integers(0, 10**6)


def epochs_of(*chunks):
    receiver = Receiver(load_settings().gnss, print)
    receiver.expects_ranges = True
    epochs = [epoch for chunk in chunks for epoch in receiver.feed(chunk)]
    return {epoch.time: epoch for epoch in (*epochs, *receiver.feed(b"", last=True))}


@cache
def whole(name):
    data = LOGS[name].read_bytes()
    return data, epochs_of(data)


@cache
def frames_of(name):
    return list(framing.Framer().feed(whole(name)[0], last=True))


@needs_shared
@pytest.mark.parametrize("name", LOGS)
def test_bytes_may_be_cut_anywhere(name):
    data, expected = whole(name)
    cuts = np.sort(np.random.default_rng(1).integers(0, len(data), 3000)).tolist()
    found = epochs_of(*(data[a:b] for a, b in zip([0, *cuts], [*cuts, len(data)], strict=True)))
    assert list(found) == list(expected)
    assert all((found[time].pseudoranges == expected[time].pseudoranges).all() for time in found)


@needs_shared
@pytest.mark.parametrize("name", LOGS)
def test_a_flipped_byte_a_lost_chunk_and_a_cut_end_cost_an_epoch_each(name):
    data, expected = whole(name)
    damaged = bytearray(data[:-50])
    damaged[len(data) * 8 // 10] ^= 0x10
    del damaged[len(data) * 9 // 10 : len(data) * 9 // 10 + 200]
    found = epochs_of(bytes(damaged))
    assert set(found) <= set(expected)
    assert len(found) >= len(expected) - 3


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", LOGS)
@settings(max_examples=8)
@given(seed=seeds)
def test_nonsense_under_a_valid_checksum_gives_only_finite_epochs(name, seed):
    chunks = with_nonsense(frames_of(name)[:700], seed)
    assert all(np.isfinite(epoch.positions).all() for epoch in epochs_of(*chunks).values())


@given(
    st.lists(
        st.binary(max_size=60)
        | st.sampled_from([b"\xb5\x62", b"\xd3\x00", b"$@", b"\xaa\x44\x12\x1c"])
    )
)
def test_a_frame_is_found_after_any_rubbish(pieces):
    frame = framing.ubx_frame(b"\x02\x15", bytes(16))
    assert ("ubx", frame) in framing.Framer().feed(b"".join(pieces) + frame, last=True)
    assert not epochs_of(*pieces)


@given(data=st.binary(max_size=2000))
def test_a_file_of_any_bytes_gets_a_clear_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "rubbish"
    path.write_bytes(data)
    with pytest.raises(InputError, match="rubbish"):
        list(read_log(path))


@needs_shared
def test_damaged_rinex_loses_only_those_values_or_epochs_and_names_the_line(tmp_path):
    lines = GEONET.read_text().splitlines(keepends=True)
    lines[200] = lines[200][:20] + "oops" + lines[200][24:]
    del lines[500]
    (tmp_path / "log").write_text("".join(lines)[:-400])
    with pytest.warns(UserWarning) as warned:
        assert len(list(read_log(tmp_path / "log", nav=[GEONET.with_suffix(".05n")]))) == 118
    signal, epochs = (str(one.message) for one in warned)
    assert re.search("log, line 198: G08 .*oops.*1 damaged values", signal)
    assert re.search("log, line 498: .*2 damaged epochs", epochs)


@needs_shared
@pytest.mark.parametrize("name", TEXTS)
@settings(max_examples=10)
@given(seed=seeds)
def test_text_with_flipped_bytes_is_read_or_refused(tmp_path_factory, name, seed):
    epochs = read_with_flipped_bytes(name, seed, tmp_path_factory.getbasetemp())
    assert all(np.isfinite(epoch.positions).all() for epoch in epochs or ())
