"""Memory over 100,000 epochs of receiver bytes, through decoder, corrections and filter."""

import os

import numpy as np
from drives import SHARED
from speed import megabytes
from tables import head, row

from gsf_localization import Localizer, load_settings
from gsf_localization.geodesy import LIGHT_SPEED_M_S, into_reception_frame
from gsf_localization.gnss.formats import ubx
from gsf_localization.gnss.formats.framing import Framer, ubx_frame
from gsf_localization.gnss.orbits.propagation import Orbits
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.timescale import GPS_START, WEEK_S

EPOCHS, INTERVAL_S = 100_000, 0.05
LOG = SHARED / "receivers" / "ubx-f9p-hiroshima" / "20230919-114418.ubx"
SITE = np.array([-3551881.35, 3887788.76, 3586949.51])


def _rawx(store, names, time):
    """Simulated measurements of a parked receiver, from the log's real orbits."""
    week, seconds = divmod(time - GPS_START, WEEK_S)
    payload = ubx.RAWX_HEAD.pack(seconds, int(week), 18, len(names), 1, 1)
    for name in names:
        (state,) = Orbits([store.valid(name, time)]).states(time, np.array([-0.075]))
        position = into_reception_frame(np.array([state[:3]]), np.array([0.075]))[0]
        distance = np.linalg.norm(position - SITE) - LIGHT_SPEED_M_S * state[3]
        system = {"G": 0, "C": 3}[name[0]]
        payload += ubx.RAWX_SIGNAL.pack(
            distance, 0.0, np.nan, system, int(name[1:]), 0, 0, 0, 45, 0, 0, 0, 1
        )
    return ubx_frame(ubx.RAWX, payload)


def memory():
    data, settings = LOG.read_bytes(), load_settings()
    source, receiver = Receiver(settings.gnss, print), Receiver(settings.gnss, print)
    last = list(source.feed(data, last=True))[-1]
    names = [name for name in last.satellites if name[0] in "GC"]
    subframes = [frame for _, frame in Framer().feed(data, last=True) if frame[2:4] == ubx.SFRBX]
    localizer, rows, sizes = Localizer(settings), 0, {}
    for index in range(1, EPOCHS + 1):
        chunk = (
            _rawx(source.store, names, last.time + index * INTERVAL_S)
            + subframes[index % len(subframes)]
        )
        rows += sum(len(localizer.add(epoch)) for epoch in receiver.feed(chunk))
        if index % (EPOCHS // 5) == 0:
            sizes[index] = megabytes(os.getpid())
    head("Epochs", *sizes)
    row("resident, MB", *(f"{size:.1f}" for size in sizes.values()))
    print(f"\n{rows} estimates")
