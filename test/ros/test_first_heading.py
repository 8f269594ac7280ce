"""When the node says that it knows its heading, and that it keeps to that."""

import math
from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from gsf_localization import load_settings
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages.rotations import quaternion
from gsf_localization.messages.types import POSE, READY_TOPIC, Arrival, Message, header
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.publishing import to_ros
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Leg, Scenario, Truth, on_a_lawn, on_own_fixes

pytestmark = pytest.mark.ros
MOWER = on_own_fixes(on_a_lawn(Scenario(duration=1e3, heading=1.0), "skid_steered"))


class Robot:
    def __init__(self, seed=1, reversing=True):
        settings = load_settings(None, {"antenna.z": 0.5, "odometry.reversing": reversing})
        self.pipeline = Pipeline(settings, Receiver(settings.gnss, print), print)
        self.sensors, self.said, self.speed, self.now = Sensors(), [], 0.0, MOWER.start_time
        drive = simulate(replace(MOWER, seed=seed), lambda _: Leg(0.0, self.speed))
        self.drive = (one for one in drive if not isinstance(one, Truth))

    def hear(self, message):
        self.pipeline.ingest([Arrival(*message[:2], to_ros(message), self.now)], self.now)
        outputs = self.pipeline.outputs(self.now, [])
        self.said += [one.fields["data"] for one in outputs if one.topic == READY_TOPIC]

    def run(self, seconds, speed=0.0):
        """It moves only until the heading is known, as with ``find-heading``."""
        self.speed, until = speed, self.now + seconds
        while self.now < until and not (speed and self.said[-1]):
            one = next(self.drive)
            self.now = one.time
            self.hear(self.sensors.message(one))


@pytest.mark.parametrize("reversing", [False, True])
@pytest.mark.parametrize("seed", [0, 8, 17, 20])  # each of these is close to a limit
def test_a_heading_that_is_only_just_known_outlasts_a_stop_and_a_restart(seed, reversing):
    robot = Robot(seed, reversing)
    robot.run(2.0)
    robot.run(10.0, speed=0.3)
    robot.run(3.0)
    robot.pipeline.pause()
    robot.run(1.0)
    assert robot.said == [False, True, True]


@pytest.mark.parametrize(("degrees", "said"), [(15.0, [False, True]), (45.0, [False])])
def test_an_initial_pose_as_sure_as_rvizs_gives_the_heading(degrees, said):
    robot = Robot()
    robot.run(2.0)
    covariance = [0.25 * (at in (0, 7)) for at in range(35)] + [math.radians(degrees) ** 2]
    pose = {"pose": {"orientation": quaternion(1.0)}, "covariance": covariance}
    robot.hear(Message("initialpose", POSE, {"header": header(robot.now, "map"), "pose": pose}))
    robot.run(3.0)
    assert robot.said == said
