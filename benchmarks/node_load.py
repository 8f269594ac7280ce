"""The node under load: 10 Hz GNSS with 40 satellites, 100 Hz odometry, 50 Hz output. Simulated."""

import gc
import itertools
import os
import re
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import simulated_bytes
from ros_world import World
from speed import chosen, megabytes
from tables import head, row

from gsf_localization import Epoch, load_settings
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.messages.sensors import Sensors
from gsf_localization.messages.types import FIX, ODOMETRY, POSE, Arrival, stamp
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.publishing import to_ros
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth

SATELLITES, OUTPUT_HZ = 40, 50
LOAD_S, HOURS = 120.0, 8


def _drive(seconds):
    scenario = Scenario(
        duration=seconds,
        systems="GECRJ",
        gnss_rate=10.0,
        odometry_rate=100.0,
        tunnel=(0, 0),
        building_height=0.0,
        latitude=5.0,
    )
    count = itertools.count()
    for one in simulate(scenario):
        if not isinstance(one, Truth):
            yield _marked(one, next(count)) if isinstance(one, Epoch) else one


def _cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _stolen_seconds():
    """For which a virtual machine's host has withheld the cores. The node's delays include them."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def _marked(epoch, index):
    """Every other epoch has one GLONASS satellite, so gsf/fix's `service` shows the epoch used."""
    kept = chosen(epoch, np.argsort(-epoch.cn0)[:SATELLITES])
    names = [name.replace("R", "I") for name in kept.satellites]
    if index % 2:
        names[names.index(min(name for name in names if name[0] == "I"))] = "R01"
    return replace(kept, satellites=tuple(names))


def _ranges(start):
    drive, sensors = list(_drive(LOAD_S)), Sensors()
    shift = start - drive[0].time
    for one in drive:
        yield one.time + shift, sensors.message(replace(one, time=one.time + shift))


def _under_load(ros, process, timed):
    """The share of a core, the times at which GNSS was sent, and what came on gsf/fix."""
    sent, heard = [], []

    def on_fix(fix, info):
        heard.append((info["received_timestamp"] / 1e9, fix.status.service, fix.status.status))

    ros.listen("gsf/odometry", ODOMETRY), ros.listen("gsf/pose", POSE)
    ros.on("gsf/fix", FIX, on_fix)
    publishers = {message[:2]: ros.connect(*message[:2]) for _, message in timed}
    gc.freeze()
    start, cpu = time.time() + 0.5, _cpu_seconds(process.pid)
    for age, message in timed:
        if header := message.fields.get("header"):
            header["stamp"] = stamp(start + age)
        ready = to_ros(message)
        ros.pump(start + age - time.time())
        sent += [time.time()] * (message.topic in ("gnss/ranges", "gnss/raw"))
        publishers[message[:2]].publish(ready)
    share = (_cpu_seconds(process.pid) - cpu) / (time.time() - start + 0.5)
    return share, sent, np.array(heard)


def _compared(title, timed, parameters):
    with tempfile.TemporaryDirectory() as folder, World(Path(folder), quiet=True) as ros:
        topics = {message.topic for _, message in timed}
        bare = ros.run(sys.executable, Path(__file__).with_name("bare_node.py"), OUTPUT_HZ, *topics)
        peer = _under_load(ros, bare, timed)[0]
    with tempfile.TemporaryDirectory() as folder, World(Path(folder), quiet=True) as ros:
        process = ros.start_node({"use_sim_time": False, "output.rate": OUTPUT_HZ} | parameters)
        before = _stolen_seconds()
        share, sent, heard = _under_load(ros, process, timed)
        stolen = _stolen_seconds() - before
        ros.pump(2.5)
        received = sum(map(int, re.findall(r"received=(\d+)", ros.report())))
        dropped = re.search(r"messages dropped=(\d+)", ros.report())[1]
    changes = heard[1:, 0][np.diff(heard[:, 1]) != 0]
    sent = [one for one in sent if changes[0] - 0.05 < one < changes[-1]]
    delays = 1000.0 * (changes[np.searchsorted(changes, sent)] - sent)
    row(
        *(title, f"{share / peer:.2f}", f"{100 * share:.1f} / {100 * peer:.1f}"),
        "{:.1f} / {:.1f}".format(*np.percentile(delays, [50, 99])),
        *(f"{len(timed)} / {received} / {dropped}", f"{len(heard) / LOAD_S:.1f}"),
        *(f"{100 * np.mean(heard[:, 2] == 2):.0f}", f"{stolen:.1f}"),
    )


def node():
    head(
        *(f"{LOAD_S:.0f} s over DDS", "CPU over the bare node's", "% of a core, ours / bare"),
        *("GNSS to output, median / 99th percentile, ms", "sent / received / dropped"),
        *("output, Hz", "with a base, %", "stolen by the host, s"),
    )
    _compared(f"ranges of {SATELLITES} satellites", list(_ranges(0.0)), {})
    if simulated_bytes.NAV.exists():
        raw = {"gnss.input": "raw", "gnss.nav_file": simulated_bytes.NAV}
        _compared("UBX on two bands, and a base", list(simulated_bytes.messages(LOAD_S, 0.0)), raw)


def endurance():
    """The node's pipeline on rclpy's messages, as fast as it goes. It ticks once an epoch."""
    pipeline, sensors, queue, sizes = (
        Pipeline(load_settings(), Receiver(load_settings().gnss, print), lambda _: None),
        Sensors(),
        [],
        {},
    )
    epochs = 0
    for one in _drive(3600.0 * HOURS):
        message = sensors.message(one)
        queue.append(Arrival(message.type, to_ros(message), one.time))
        if isinstance(one, Epoch):
            for output in pipeline.ingest(queue, one.time) + pipeline.outputs(
                one.time + 0.01, ("gsf/odometry", "gsf/pose", "gsf/fix")
            ):
                to_ros(output)
            queue, epochs = [], epochs + 1
            if epochs % 36_000 == 0:
                sizes[epochs // 36_000] = megabytes(os.getpid())
    head("Simulated hours", *sizes)
    row("resident, MB", *(f"{size:.1f}" for size in sizes.values()))
