"""The node under load: 10 Hz GNSS, 100 Hz odometry, 50 Hz output. Simulated."""

import gc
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
from tables import head, row

from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages.types import FIX, ODOMETRY, POSE, TF, stamp, stamp_of
from gsf_localization.ros.publishing import message_class, to_ros
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth, on_a_lawn
from gsf_localization.tools.scenarios import LIDAR, SLAM

OUTPUT_HZ, LOAD_S = 50, 60.0
_POSES = {"odometry": ODOMETRY, "pose": POSE}
_LOCAL = {"odometry_local": ODOMETRY, "tf": TF}
_FURTHER = {"lidar": "odometry", "slam": "pose", "compass": "compass"}


def _cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _fixes(**further):
    """A mower's. The service of gsf/fix does not show which one was used, so no delay is known."""
    scenario = Scenario(duration=LOAD_S, gnss_rate=10.0, odometry_rate=100.0, imu_rate=200.0)
    scenario = replace(on_a_lawn(scenario, "skid_steered"), ranges=False, fixes=((0.0, "fixed"),))
    sensors, sources = Sensors(), {f"sources.{name}.type": _FURTHER[name] for name in further}
    timed = [
        (one.time - scenario.start_time, sensors.message(one))
        for one in simulate(replace(scenario, **further))
        if not isinstance(one, Truth)
    ]
    return timed, {"frames.tf": "both"} | sources


def _under_load(ros, processes, timed):
    """Their shares of a core, the times at which GNSS was sent, and what came on gsf/fix."""
    sent, heard = [], []

    def on_fix(fix, info):
        received = info["received_timestamp"] / 1e9
        heard.append((received, fix.status.service, received - stamp_of(fix)))

    ros.on("gsf/fix", FIX, on_fix)
    publishers = {message[:2]: ros.connect(*message[:2]) for _, message in timed}
    gc.freeze()
    start, cpu = time.time() + 0.5, np.array([_cpu_seconds(one.pid) for one in processes])
    for age, message in timed:
        if header := message.fields.get("header"):
            header["stamp"] = stamp(start + age)
        ready = to_ros(message)
        ros.pump(start + age - time.time())
        sent += [time.time()] * (message.topic in ("gnss/ranges", "gnss/raw"))
        publishers[message[:2]].publish(ready)
    cpu = [_cpu_seconds(one.pid) for one in processes] - cpu
    return cpu / (time.time() - start + 0.5), sent, np.array(heard)


def _subscribe(ros, topic, kind):
    """A node need not publish what nobody takes."""
    ros.node.create_subscription(message_class(kind), topic, lambda _: None, 100, raw=True)


def _ours(timed, parameters, rivals=0):
    """With so many busy processes on its core, or else beside the bare node.

    Both take the same messages at the same time, since a machine's speed varies.
    """
    with tempfile.TemporaryDirectory() as folder, World(Path(folder), quiet=True) as ros:
        processes = [ros.start_node({"use_sim_time": False, "output.rate": OUTPUT_HZ} | parameters)]
        others = [ros.run(sys.executable, "-c", "while True: pass") for _ in range(rivals)]
        for one in processes + others if rivals else ():
            for thread in os.listdir(f"/proc/{one.pid}/task"):
                os.sched_setaffinity(int(thread), {max(os.sched_getaffinity(0))})
        outputs = _POSES | (_LOCAL if "frames.tf" in parameters else {})
        for name, kind in outputs.items():
            _subscribe(ros, "/tf" if kind == TF else f"gsf/{name}", kind)
        if not rivals:
            inputs, bare = {"=".join(one[:2]) for _, one in timed}, Path(__file__).parent
            names = ",".join(("fix", *outputs))
            processes.append(
                ros.run(sys.executable, bare / "bare_node.py", OUTPUT_HZ, names, *inputs)
            )
            for name, kind in outputs.items():
                _subscribe(ros, f"bare/{name}", kind)
            heard = ros.listen("bare/fix", FIX)
            ros.until(lambda: heard)
        result = _under_load(ros, processes, timed)
        ros.pump(2.5)
        return *result, ros.report()


def _counts(timed, report):
    topics = {one.topic for _, one in timed}
    received = sum(int(re.search(f"{one} received=(\\d+)", report)[1]) for one in topics)
    return f"{len(timed)} / {received} / {re.search('messages dropped=(.*)', report)[1]}"


def _compared(title, timed, parameters):
    (share, peer), sent, heard, report = _ours(timed, parameters)
    delays = ""
    if len(changes := heard[1:, 0][np.diff(heard[:, 1]) != 0]):
        sent = [one for one in sent if changes[0] - 0.05 < one < changes[-1]]
        waits = 1000.0 * (changes[np.searchsorted(changes, sent)] - sent)
        delays = f"{np.median(waits):.0f}" * (len(changes) > 0.9 * len(sent))
    row(
        *(title, f"{share / peer:.2f}", f"{100 * share:.1f} / {100 * peer:.1f}", delays),
        *(_counts(timed, report), f"{len(heard) / LOAD_S:.1f}"),
    )


def _raw():
    parameters = {"gnss.input": "raw", "gnss.nav_file": simulated_bytes.NAV}
    return list(simulated_bytes.messages(LOAD_S, 0.0)), parameters


def node():
    head(
        *(f"{LOAD_S:.0f} s over DDS", "CPU over the bare node's", "% of a core, ours / bare"),
        *("GNSS to output, median, ms", "sent / received / dropped", "output, Hz"),
    )
    _compared("RTK fixes and a 200 Hz IMU, with local odometry", *_fixes())
    further = _fixes(lidar=LIDAR, slam=SLAM, compass="east")
    _compared("the same, with lidar odometry, a SLAM pose and a compass", *further)
    if simulated_bytes.NAV.exists():
        _compared("UBX on two bands, and a base", *_raw())


def slow():
    head(
        *("Share of one core", "epochs left out", "sent / received / dropped", "output, Hz"),
        "age of the pose, median / 99th percentile, ms",
    )
    timed, parameters = _raw()
    for title, rivals in (("a quarter", 3), ("a sixth", 5)):
        _, _, heard, report = _ours(timed, parameters, rivals)
        row(
            *(title, re.search("for speed=(.*)", report)[1], _counts(timed, report)),
            f"{len(heard) / LOAD_S:.1f}",
            "{:.0f} / {:.0f}".format(*np.percentile(1000.0 * heard[:, 2], [50, 99])),
        )
