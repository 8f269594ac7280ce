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
from speed import chosen, megabytes
from tables import head, row

from gsf_localization import Epoch, load_settings
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.messages.sensors import Sensors
from gsf_localization.messages.types import FIX, ODOMETRY, POSE
from gsf_localization.ros.pipeline import Arrival, Pipeline
from gsf_localization.ros.publishing import to_ros
from gsf_localization.tools.city import Scenario, Truth, simulate

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

from ros_world import World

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


def _marked(epoch, index):
    """Every other epoch has one GLONASS satellite, so gsf/fix's `service` shows the epoch used."""
    kept = chosen(epoch, np.argsort(-epoch.cn0)[:SATELLITES])
    names = [name.replace("R", "I") for name in kept.satellites]
    if index % 2:
        names[names.index(min(name for name in names if name[0] == "I"))] = "R01"
    return replace(kept, satellites=tuple(names))


def node():
    drive, sensors, sent, heard = list(_drive(LOAD_S)), Sensors(), [], []

    def on_fix(fix, info):
        heard.append((info["received_timestamp"] / 1e9, fix.status.service & 2))

    with tempfile.TemporaryDirectory() as folder, World(Path(folder), quiet=True) as ros:
        process = ros.start_node({"use_sim_time": False, "output.rate": OUTPUT_HZ})
        ros.listen("gsf/odometry", ODOMETRY), ros.listen("gsf/pose", POSE)
        ros.on("gsf/fix", FIX, on_fix)
        for one in drive[:2]:
            ros.connect(*sensors.message(one)[:2])
        gc.freeze()
        start = time.time() + 0.5
        shift, cpu = start - drive[0].time, _cpu_seconds(process.pid)
        for one in drive:
            is_epoch = isinstance(one, Epoch)
            one = replace(one, time=one.time + shift)
            message = sensors.message(one)
            publisher, message = ros.connect(*message[:2]), to_ros(message)
            ros.pump(one.time - time.time())
            sent += [time.time()] * is_epoch
            publisher.publish(message)
        share = (_cpu_seconds(process.pid) - cpu) / (time.time() - start)
        outputs = len(heard)
        ros.pump(2.5)
        received = sum(map(int, re.findall(r"received=(\d+)", ros.report())))
        dropped = re.search(r"messages dropped=(\d+)", ros.report())[1]
    times, services = np.array(heard).T
    changes = times[1:][np.diff(services) != 0]
    delays = 1000.0 * (changes[np.searchsorted(changes, sent[1:-1])] - sent[1:-1])
    head(f"{LOAD_S:.0f} s over DDS", "")
    row(
        "satellites an epoch",
        f"{np.mean([len(one.cn0) for one in drive if isinstance(one, Epoch)]):.1f}",
    )
    row("inputs sent / received / dropped", f"{len(drive)} / {received} / {dropped}")
    row("output rate", f"{outputs / LOAD_S:.1f} Hz")
    row("CPU", f"{100 * share:.1f} % of one core")
    row(
        "from GNSS message to the output that uses it: median / 99th percentile",
        "{:.1f} / {:.1f} ms".format(*np.percentile(delays, [50, 99])),
    )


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
