"""Simulated and real drives as lists, and errors against their truth."""

from functools import cache

import numpy as np
import pytest
from drives import SHARED

from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.logs.trajectory import columns_of
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth
from gsf_localization.tools.score import score

RECEIVERS = SHARED / "receivers"
UBX = RECEIVERS / "ubx-static-75s" / "pygpsdata_testobsnavdata.log"
RTCM = RECEIVERS / "rtcm3-msm7-hiroshima" / "20221213-010900.rtcm"
GEONET = RECEIVERS / "rinex2-geonet" / "07590920.05o"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason=f"the real recordings are not in {SHARED}"
)


@cache
def simulated(**scenario):
    """The measurements, and true rows of time, latitude, longitude, altitude, yaw and speed."""
    items = list(simulate(Scenario(**scenario)))
    truth = np.array([one for one in items if isinstance(one, Truth)])
    return [one for one in items if not isinstance(one, Truth)], truth


def scored(estimates, truth, after=None, before=np.inf):
    return score(columns_of(estimates), truth, (after or truth[0, 0], before))


def rmse(estimates, truth, after=None, before=np.inf):
    return scored(estimates, truth, after, before).figures["rmse"]


def at_epochs(estimates, truth, only_with_gnss=True):
    """Each estimate with its true row."""
    rows = {round(row[0], 3): row for row in truth}
    return [
        (one, rows[round(one.time, 3)])
        for one in estimates
        if one.time == one.epoch_time or not only_with_gnss
    ]


def ecef_of(place):
    return degrees_to_ecef(place.latitude, place.longitude, place.altitude)


def distance(place, ecef):
    """Horizontal, m."""
    return float(np.hypot(*TangentPlane(np.asarray(ecef, float)).to_local(ecef_of(place))[:2]))


def events_of(estimates):
    return " | ".join(event for estimate in estimates for event in estimate.events)


def angle_between(a, b):
    return abs((a - b + np.pi) % (2 * np.pi) - np.pi)


def yaw_errors(estimates, truth, after=0.0, moving=True):
    """Degrees, from `after` seconds on. Unless `moving` is false, only while it drives forwards."""
    return np.degrees(
        [
            angle_between(one.yaw, row[4])
            for one, row in at_epochs(estimates, truth)
            if one.time >= truth[0, 0] + after and (row[5] > 0.3 or not moving)
        ]
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def faults_of(estimates):
    return " | ".join(sorted({fault for estimate in estimates for fault in estimate.faults}))
