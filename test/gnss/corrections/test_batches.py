"""Epochs that are corrected together, against one at a time."""

import numpy as np
import pytest
import simulated_bytes
from helpers import RECEIVERS, needs_shared

from gsf_localization import Epoch, load_settings
from gsf_localization.gnss.corrections.corrector import Corrector
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.messages.types import BYTES


def with_a_base():
    """Simulated: 10 Hz, with a base's RTCM among the bytes."""
    messages = [one for _, one in simulated_bytes.messages(4.0, 0.0) if one.type == BYTES]
    return b"".join(one.fields["data"] for one in messages), [simulated_bytes.NAV]


def with_fixes():
    return (RECEIVERS / "ubx-walk" / "gnss_1730.ubx").read_bytes()[:600_000], []


@needs_shared
@pytest.mark.parametrize("recording", [with_a_base, with_fixes])
def test_a_file_gives_what_the_same_bytes_give_as_they_trickle_in(recording, monkeypatch):
    (data, nav), sizes, corrected = recording(), [], Corrector.corrected

    def fed(step):
        receiver = Receiver(load_settings().gnss, print, nav)
        pieces = (data[at : at + step] for at in range(0, len(data), step))
        return [one for piece in pieces for one in receiver.feed(piece)], receiver.base.problems

    def counting(self, batch):
        sizes.append(len(batch))
        return corrected(self, batch)

    singly, problems = fed(100)
    monkeypatch.setattr(Corrector, "corrected", counting)
    together, same_problems = fed(len(data))
    assert max(sizes) > 3
    assert problems == same_problems
    for one, other in zip(singly, together, strict=True):
        assert (type(one), one.time) == (type(other), other.time)
        if isinstance(one, Epoch):
            assert (one.satellites, one.own_fix) == (other.satellites, other.own_fix)
            assert np.abs(one.positions - other.positions).max() < 1e-6
            for name in ("ranges", "phases"):
                pair = getattr(one.carriers, name), getattr(other.carriers, name)
                np.testing.assert_allclose(*pair, rtol=0.0, atol=1e-6)
