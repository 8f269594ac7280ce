"""A measurement that is no more than some fields of a message, read and written by their paths."""

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from gsf_localization.measurements import AidMeasurement
from gsf_localization.messages.types import header

_COVARIANCE_SIZE = 36
"""Of a pose or a twist."""


class Fields(NamedTuple):
    kind: type[AidMeasurement]
    paths: Mapping[str, str]
    """By the measurement's field, such as ``{"east": "twist.linear.x"}``."""
    covariance: str = ""
    """The path of a covariance, if the message has one."""
    variances: tuple[int, ...] = ()
    """Its entries whose largest is the square of the measurement's ``sigma``."""

    def read(self, message: Any, time: float) -> AidMeasurement | None:
        """None if the first value is NaN, as drivers send it while they have no solution."""
        values = {name: float(attrgetter(path)(message)) for name, path in self.paths.items()}
        if math.isnan(next(iter(values.values()))):
            return None
        if self.covariance:
            covariance = attrgetter(self.covariance)(message)
            variance = float(max(covariance[at] for at in self.variances))
            values["sigma"] = math.sqrt(variance) if 0.0 < variance < math.inf else 0.0
        return self.kind(time=time, **values)  # type: ignore[call-arg]

    def write(self, measurement: Any) -> dict[str, Any]:
        values: dict[str, Any] = {
            path: getattr(measurement, name) for name, path in self.paths.items()
        }
        if self.covariance:
            values[self.covariance] = [
                measurement.sigma**2 * (at in self.variances) for at in range(_COVARIANCE_SIZE)
            ]
        fields: dict[str, Any] = {"header": header(measurement.time, measurement.source)}
        for path, value in values.items():
            *parents, name = path.split(".")
            inner = fields
            for parent in parents:
                inner = inner.setdefault(parent, {})
            inner[name] = value
        return fields
