"""Real rclpy and DDS for tests: programs in other processes, and a node that talks to them."""

import itertools
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import rclpy
from rcl_interfaces.srv import ListParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages import types
from gsf_localization.messages.types import Message, stamp
from gsf_localization.ros.publishing import message_class, to_ros

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
else:  # Jazzy warns of it, whatever its value
    os.environ.pop("ROS_LOCALHOST_ONLY", None)
os.environ.pop("ROS_STATIC_PEERS", None)
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_DOMAINS = itertools.cycle([20 + (2 * _WORKER + turn) % 80 for turn in range(2)])
_AHEAD_S = 0.4
"""Of the node, at most, so that it never sees one topic lag behind another."""
_ROOT = str(Path(__file__).resolve().parents[2])

ONLY_DECLARED = os.path.join(os.path.dirname(__file__), "only_declared.py")


def needs_package(name):
    pytest.importorskip(f"{name}.msg", reason=f"{name} is not built; `make test` generates it")


class World:
    def __init__(self, folder, quiet=False):
        self.folder, self._quiet, domain = folder, quiet, next(_DOMAINS)
        path = os.pathsep.join(filter(None, (_ROOT, os.environ.get("PYTHONPATH"))))
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_HOME": str(folder),
            "PYTHONPATH": path,
        }
        self.context = rclpy.Context()
        self.context.init(args=[], domain_id=domain, initialize_logging=False)
        self.node = rclpy.create_node("tester", context=self.context, enable_rosout=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._processes, self._publishers, self.sensors = [], {}, Sensors()
        self._probes = [self.node.create_client(ListParameters, "/gsf_node/list_parameters")]
        self.expects_a_bug = False
        self.is_awake = True
        """Whether the node can answer."""
        self.reports = self.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            if process.poll() is None:
                process.send_signal(signal.SIGCONT)
                self.interrupt(process)
            if not self._quiet:
                print(process.log.read_text())
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()
        logs = "".join(process.log.read_text() for process in self._processes)
        assert self.expects_a_bug or "internal error" not in logs, "a program logged a bug of ours"

    def run(self, *command):
        log = self.folder / f"process{len(self._processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)), env=self.environment, stdout=file, stderr=file
            )
        process.log = log
        self._processes.append(process)
        return process

    def tool(self, *arguments):
        return self.run(sys.executable, "-m", "gsf_localization", *arguments)

    def start_node(self, parameters=None, *arguments, wait=True, only_declared=False):
        """With simulated time, unless the parameters say otherwise."""
        pairs = [
            word
            for name, value in ({"use_sim_time": True} | (parameters or {})).items()
            for word in ("-p", f"{name}:={value}")
        ]
        program = [ONLY_DECLARED] if only_declared else ["-m", "gsf_localization.ros.main"]
        process = self.run(sys.executable, *program, "--ros-args", *pairs, *arguments)
        if wait:
            self.reports.clear()
            self.until(lambda: self.reports or process.poll() is not None)
            assert process.poll() is None, process.log.read_text()
            self.settle()
        return process

    def also_wait_for(self, node):
        """Makes `settle` wait for a node of another name too."""
        self._probes.append(self.node.create_client(ListParameters, f"{node}/list_parameters"))
        self.until(self._probes[-1].service_is_ready)

    def interrupt(self, process):
        process.send_signal(signal.SIGINT)
        try:
            return process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    def stop_node(self, process, number=signal.SIGINT):
        """So that what is sent next waits for the next node. DDS takes 20 s to miss a killed
        one."""
        if number == signal.SIGINT:
            assert self.interrupt(process) == 0
        else:
            process.send_signal(number)
        self.until(lambda: not self._probes[0].service_is_ready())
        while self._publishers:
            publisher = self._publishers.popitem()[1]
            self.until(lambda publisher=publisher: not publisher.get_subscription_count())
            self.node.destroy_publisher(publisher)

    def listen(self, topic, kind, latched=False):
        heard = []
        self.on(topic, kind, heard.append, latched)
        return heard

    def on(self, topic, kind, callback, latched=False):
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        self.node.create_subscription(
            message_class(kind), topic, callback, QoSProfile(depth=5000, durability=durability)
        )

    def connect(self, topic, kind, wait=True):
        if topic not in self._publishers:
            self._publishers[topic] = publisher = self.node.create_publisher(
                message_class(kind), topic, 2000
            )
            if wait:
                self.until(publisher.get_subscription_count)
                self.pump(0.1)
                self.settle()
        return self._publishers[topic]

    def send(self, message):
        self.connect(message.topic, message.type).publish(to_ros(message))

    def clock(self, seconds):
        self.send(Message("/clock", "rosgraph_msgs/msg/Clock", {"clock": stamp(seconds)}))

    def feed(
        self,
        measurements,
        rate=8.0,
        convert=None,
        clock_first=False,
        step=(math.inf, 0),
        ahead_s=_AHEAD_S,
    ):
        """Publish in simulated time. `convert` gives a measurement's messages.

        `step` is when the clock and all stamps jump, and by how much. With `ahead_s` under the
        output's period, the node gets to each of its ticks, but for those about the step: there
        clock and data must be free to overtake each other.
        """
        convert = convert or (lambda one: [self.sensors.message(one)])
        batches = [(one.time, convert(one)) for one in measurements]
        for topic, kind in {message[:2] for _, batch in batches for message in batch}:
            self.connect(topic, kind)
        self.clock(batches[0][0])
        self.settle()
        start, settled = time.monotonic(), batches[0][0]
        for seconds, batch in batches:
            if seconds - settled > (ahead_s if abs(seconds - step[0]) > 2.0 else _AHEAD_S):
                self.settle()
                settled, start = (
                    seconds,
                    max(start, time.monotonic() - (seconds - batches[0][0]) / rate),
                )
            self.pump(start + (seconds - batches[0][0]) / rate - time.monotonic())
            if seconds > step[0]:
                seconds += step[1]
                for message in batch:
                    message.fields["header"]["stamp"] = stamp(seconds)
            if clock_first:  # for messages that are dated by their arrival
                self.clock(seconds)
                self.settle()
            for message in batch:
                self.send(message)
            if clock_first:
                self.settle()
            self.clock(seconds)
        self.pump(0.05)
        self.settle()
        self.pump(0.15)

    def settle(self):
        """Waits until the node has had its turn at all that was sent, however busy the machine is.

        It answers a service between its other work, so the second answer comes after that work.
        """
        for probe in 2 * [one for one in self._probes if self.is_awake and one.service_is_ready()]:
            future = probe.call_async(ListParameters.Request(prefixes=["none"]))
            self.executor.spin_until_future_complete(future, timeout_sec=2.0)

    def pump(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def until(self, condition, timeout=40.0):
        end = time.monotonic() + timeout
        while not (result := condition()):
            assert time.monotonic() < end, f"timed out; the last report was: {self.report()}"
            self.pump(0.02)
        return result

    def call(self, name, kind, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        self.pump(0.2)
        self.settle()
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def report(self):
        """The last diagnostics, as one text."""
        statuses = self.reports[-1].status if self.reports else []
        return "\n".join(
            f"[{ord(one.level)}] {one.name}: {one.message}\n"
            + "\n".join(f"{pair.key}={pair.value}" for pair in one.values)
            for one in statuses
        )

    def expect(self, *phrases):
        """Wait for a report with all the phrases."""
        self.until(lambda: all(phrase in self.report() for phrase in phrases), timeout=15.0)


def by_time(fixes):
    return {round(types.stamp_of(fix), 3): fix for fix in fixes}
