"""``trajectory.csv``."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from gsf_localization.estimate import SOLUTIONS, Estimate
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
    "solution": "s",
    "correction_age": "s",
    "fixed_ambiguities": ".0f",
    "roll": ".5f",
    "pitch": ".5f",
}
"""In memory, ``solution`` is its index in ``SOLUTIONS``, and an empty cell is NaN."""
_ROW = ",".join(f"{{:{form}}}" for form in COLUMNS.values()) + "\n"


def write_header(file: IO[str]) -> None:
    file.write(",".join(COLUMNS) + "\n")


def _values(estimate: Estimate) -> tuple[float, ...]:
    covariance = estimate.covariance.tolist()
    signals = estimate.signals if estimate.epoch_time == estimate.time else None
    return (
        *(estimate.time, estimate.latitude, estimate.longitude, estimate.altitude),
        *(estimate.yaw, estimate.speed),
        *(covariance[0][0], covariance[0][1], covariance[1][1]),
        *(covariance[2][2], covariance[3][3], estimate.protection_level),
        *((len(signals.satellites), signals.reflected.sum()) if signals else (0, 0)),
        *(estimate.effective_mixands, estimate.odometer_scale),
        *(estimate.odometry_delay, estimate.yaw_rate_bias),
        *(SOLUTIONS.index(estimate.solution), estimate.correction_age, estimate.fixed_ambiguities),
        *(estimate.roll, estimate.pitch),
    )


def write_row(file: IO[str], estimate: Estimate) -> None:
    *numbers, _, age_s, count, roll, pitch = _values(estimate)
    age = f"{age_s:.1f}" * (age_s >= 0.0)
    file.write(_ROW.format(*numbers, estimate.solution, age, count, roll, pitch))


def columns_of(estimates: Iterable[Estimate]) -> dict[str, Array]:
    """The columns that the file would have."""
    return dict(zip(COLUMNS, np.array(list(map(_values, estimates))).T, strict=True))


def read_trajectory(path: Path) -> dict[str, Array]:
    """The columns of a file that any release wrote."""
    with path.open(encoding="utf-8") as file:
        names = file.readline().strip().split(",")
        readers: dict[str, Any] = {
            "solution": SOLUTIONS.index,
            "correction_age": lambda text: float(text or "nan"),
        }
        converters: dict[Any, Any] = {
            names.index(name): one for name, one in readers.items() if name in names
        }
        table = np.loadtxt(file, delimiter=",", ndmin=2, converters=converters, encoding="utf-8")
    return dict(zip(names, table.T, strict=True))
