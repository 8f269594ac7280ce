"""``trajectory.csv``."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.measurements import Array

COLUMNS = {
    "time": ".6f",
    "latitude": ".9f",
    "longitude": ".9f",
    "altitude": ".3f",
    "yaw": ".5f",
    "speed": ".3f",
    "cov_ee": ".8g",
    "cov_en": ".8g",
    "cov_nn": ".8g",
    "cov_uu": ".6g",
    "cov_yaw": ".6g",
    "protection_level": ".2f",
    "satellites": ".0f",
    "reflected": ".1f",
    "effective_mixands": ".2f",
    "odometer_scale": ".5f",
    "odometry_delay": ".3f",
    "yaw_rate_bias": ".6f",
}
_ROW = ",".join(f"{{:{form}}}" for form in COLUMNS.values()) + "\n"


def write_header(file: IO[str]) -> None:
    file.write(",".join(COLUMNS) + "\n")


def _values(estimate: Estimate) -> tuple[float, ...]:
    covariance = estimate.covariance
    signals = estimate.signals if estimate.epoch_time == estimate.time else None
    return (
        *(estimate.time, estimate.latitude, estimate.longitude, estimate.altitude),
        *(estimate.yaw, estimate.speed),
        *(covariance[0, 0], covariance[0, 1], covariance[1, 1]),
        *(covariance[2, 2], covariance[3, 3], estimate.protection_level),
        *((len(signals.satellites), signals.reflected.sum()) if signals else (0, 0)),
        *(estimate.effective_mixands, estimate.odometer_scale),
        *(estimate.odometry_delay, estimate.yaw_rate_bias),
    )


def write_row(file: IO[str], estimate: Estimate) -> None:
    file.write(_ROW.format(*_values(estimate)))


def columns_of(estimates: Iterable[Estimate]) -> dict[str, Array]:
    """The columns that the file would have."""
    return dict(zip(COLUMNS, np.array(list(map(_values, estimates))).T, strict=True))


def read_trajectory(path: Path) -> dict[str, Array]:
    """The columns of a file that we wrote."""
    return dict(zip(COLUMNS, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T, strict=True))
