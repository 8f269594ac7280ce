"""The raw path: its time for an epoch, and a long run on damaged input."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from drives import SHARED
from speed import megabytes
from tables import head, row

from gsf_localization import InputError, load_settings, read_log
from gsf_localization.gnss.formats import framing
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.gnss.records import RawEpoch

RECEIVERS, CASES = SHARED / "receivers", SHARED / "cases"
LOGS = {
    "ubx": RECEIVERS / "ubx-static-75s" / "pygpsdata_testobsnavdata.log",
    "ubx, three bands": RECEIVERS / "ubx-walk" / "gnss_1730.ubx",
    "old ubx": RECEIVERS / "ubx-legacy-raw" / "ubx_20080526.ubx",
    "rtcm3": RECEIVERS / "rtcm3-msm7-hiroshima" / "20221213-010900.rtcm",
    "rtcm3, MSM4": CASES / "rtcm_wrong_era" / "base.rtcm3",
    "sbf": RECEIVERS / "sbf-septentrio" / "log_0000.sbf",
    "novatel": RECEIVERS / "novatel-oemv" / "oemv_200911218.gps",
    "novatel, OEM7": CASES / "constellation_lost_silently" / "rover.gps",
}
TEXTS = {
    "RINEX 2": (RECEIVERS / "rinex2-geonet", "07590920.05o", "07590920.05n"),
    "RINEX 3": (CASES / "rinex_scale_factor", "rover.obs", "rover.nav"),
    "Android": (CASES / "android_gnsslogger", "gnss_log.txt", "hour1820.16n.gz"),
}
_FUZZING_S = 20.0


def resealed(protocol, frame):
    """The frame with the checksum and length that its content now needs."""
    if protocol == "ubx":
        return framing.ubx_frame(frame[2:4], frame[6:-2])
    if protocol == "sbf":
        return framing.sbf_frame(framing.little(frame, 4), frame[8:])
    if protocol == "rtcm3":
        body = b"\xd3" + (len(frame[3:-3]) % 1024).to_bytes(2, "big") + frame[3:-3]
        return body + framing.rtcm_checksum(body)
    body = frame[:8] + len(frame[28:-4]).to_bytes(2, "little") + frame[10:-4]
    return body + framing.novatel_checksum(body)


def with_nonsense(frames, seed):
    """After about every second frame, a changed copy with a right checksum."""
    random, chunks = np.random.default_rng(seed), []
    for protocol, frame in frames:
        chunks.append(frame)
        if random.random() < 0.5:
            changed = bytearray(frame)
            for _ in range(random.integers(1, 6)):
                reach = len(frame) if random.random() < 0.5 else min(len(frame), 40)
                changed[random.integers(4, reach)] = random.choice([0, 255, random.integers(256)])
            length = random.integers(12, len(frame) + 13) if random.random() < 0.2 else None
            chunks.append(resealed(protocol, bytes(changed[:length])))
    return chunks


def read_with_flipped_bytes(name, seed, scratch):
    """The epochs of a text format; None if it is refused with the file's name."""
    random, (folder, *files) = np.random.default_rng(seed), TEXTS[name]
    for file in files:
        data = bytearray((folder / file).read_bytes()[: None if file.endswith("gz") else 25_000])
        for place in random.integers(0, len(data), 0 if file.endswith("gz") else 40):
            data[place] = random.choice(list(b"0189 .,-DE\n\xff"))
        (scratch / file).write_bytes(data)
    try:
        with warnings.catch_warnings(record=True):
            return list(read_log(scratch / files[0], nav=[scratch / files[1]]))
    except InputError as error:
        if not any(file in str(error) for file in files):
            raise
        return None


def decoding():
    head("Log", "signals an epoch", "ms an epoch", "ms for 60 signals")
    for name, path in LOGS.items():
        data, runs = path.read_bytes(), []
        epochs = [one for one in StreamDecoder().feed(data, True) if isinstance(one, RawEpoch)]
        for _ in range(5):
            start = time.process_time()
            list(Receiver(load_settings().gnss, print).feed(data, last=True))
            runs.append(1e3 * (time.process_time() - start) / len(epochs))
        signals = np.mean([len(one.signals) for one in epochs])
        scaled = f"{np.median(runs) * 60 / signals:.2f}" if signals >= 55 else ""
        row(name, f"{signals:.0f}", f"{np.median(runs):.2f}", scaled)


def fuzzing():
    """An exception ends the run."""
    head("Input", "damaged copies", "slowest, s", "resident after, MB")
    with tempfile.TemporaryDirectory() as scratch:
        for name in (*LOGS, *TEXTS):
            frames = name in LOGS and list(framing.Framer().feed(LOGS[name].read_bytes()))[:700]
            times = []
            while sum(times) < _FUZZING_S:
                start = time.process_time()
                if frames:
                    receiver = Receiver(load_settings().gnss, print)
                    list(receiver.feed(b"".join(with_nonsense(frames, len(times))), last=True))
                    receiver.lack(), receiver.unserved(), receiver.left_out()
                else:
                    read_with_flipped_bytes(name, len(times), Path(scratch))
                times.append(time.process_time() - start)
            row(name, len(times), f"{max(times):.2f}", f"{megabytes(os.getpid()):.0f}")
