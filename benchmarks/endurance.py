"""Memory over eight simulated hours with every source on, through the node's pipeline."""

import os
import sys

import numpy as np
from speed import megabytes
from tables import head, row

from gsf_localization import Epoch, load_settings
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.messages import outputs
from gsf_localization.messages.types import Arrival
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.publishing import to_ros
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth
from gsf_localization.tools.scenarios import LIDAR, SLAM

HOURS = 8
_RTK = ((0.0, "fixed"),)
_DRIVE = Scenario(  # through streets; the rates are low, so that it takes under an hour
    duration=3600.0 * HOURS,
    gnss_rate=1.0,
    odometry_rate=10.0,
    imu_rate=25.0,
    base_distance=2e3,
    fixes=_RTK,
    baseline=0.0,
    velocity_noise=0.05,
    second_antenna=(-0.9, 0.0, 0.0),
    second_fixes=_RTK,
    lidar=LIDAR,
    slam=SLAM,
    compass="east",
    second_imu=True,
)
_SOURCES = {
    **{"velocity": "velocity", "rear": "fix", "lidar": "odometry"},
    **{"slam": "pose", "compass": "compass", "spare": "imu"},
}


def endurance():
    """On rclpy's messages, without DDS and as fast as it goes. It ticks once an epoch.

    The checkpoints for late data grow and shrink with the satellites and the mixands, so memory is
    sampled at every epoch. Python's own blocks leave their arrays out, and show a small leak.
    """
    blocks = {f"sources.{name}.type": kind for name, kind in _SOURCES.items()}
    settings = load_settings(None, blocks | {"sources.rear.x": -0.9, "frames.tf": "both"})
    pipeline = Pipeline(settings, Receiver(settings.gnss, print), lambda _: None)
    sensors, queue, sizes = Sensors(settings), [], np.full((HOURS, 3600, 3), np.nan)
    for one in simulate(_DRIVE):
        if isinstance(one, Truth):
            continue
        message = sensors.message(one)
        queue.append(Arrival(*message[:2], to_ros(message), one.time))
        if isinstance(one, Epoch):
            settled = pipeline.ingest(queue, one.time)
            for output in settled + pipeline.outputs(one.time + 0.01, outputs.TOPICS):
                to_ros(output)
            queue, age_s = [], round(one.time - _DRIVE.start_time)
            if age_s < HOURS * 3600:
                # The kernel may drop the libraries' pages at any time, and that would hide a leak.
                resident, own = (megabytes(os.getpid(), kind) for kind in ("VmRSS", "RssAnon"))
                sizes[divmod(age_s, 3600)] = resident, own, sys.getallocatedblocks() / 1e3
    head("Simulated hour", *range(1, HOURS + 1))
    for label, figures in (
        ("resident, MB: most", np.nanmax(sizes[..., 0], axis=1)),
        ("without mapped files, MB: median", np.nanmedian(sizes[..., 1], axis=1)),
        ("Python's blocks, thousands: median", np.nanmedian(sizes[..., 2], axis=1)),
    ):
        row(label, *(f"{one:.1f}" for one in figures))
    print()
    for status in pipeline.statuses():
        print(f"- {status.type} {status.name}: {status.fused} fused; left out: {status.reasons}")
