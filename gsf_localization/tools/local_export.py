"""``--export local``: the local odometry of a recording, as the node would have published it."""

import math
from typing import IO

from gsf_localization.estimator import Estimator
from gsf_localization.local_odometry import LocalOdometry
from gsf_localization.measurements import Hint, Measurement

_RATE_HZ = 10
_LONGEST_GAP_S = 120.0
"""A longer one in the recording gets no rows."""


class LocalExport:
    def __init__(self, file: IO[str]) -> None:
        self._file, self._odometry, self._time = file, LocalOdometry(), -math.inf
        file.write("time,x,y,yaw\n")

    def observe(self, estimator: Estimator, measurement: Measurement | Hint) -> None:
        """Writes the rows up to a measurement that the filter is about to take."""
        assert estimator.local
        if estimator.local.pose.time == -math.inf or measurement.time - self._time > _LONGEST_GAP_S:
            self._time = measurement.time
            self._odometry.begin(*self._odometry.pose[1:3])
        while self._time < measurement.time:
            time, place, yaw, *_ = self._odometry.follow(estimator.local.at(self._time))
            yaw = math.remainder(yaw, math.tau)
            self._file.write(f"{time:.3f},{place.real:.4f},{place.imag:.4f},{yaw:.5f}\n")
            self._time = round(self._time + 1.0 / _RATE_HZ, 6)
