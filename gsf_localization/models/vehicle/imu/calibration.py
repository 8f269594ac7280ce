"""What has been learnt of an IMU, for after a fault or a power cycle."""

from typing import NamedTuple

import numpy as np

from gsf_localization.measurements import Array
from gsf_localization.models.vehicle.imu.attitude import (
    FORCE_BIAS,
    FORWARD,
    GNSS_DELAY,
    LEVER,
    NORMAL,
    RATE_BIAS,
    SIZE,
    WHEEL_DELAY,
    Attitude,
    Mounting,
)
from gsf_localization.models.vehicle.imu.vectors import unit

_VECTORS = {"forward": FORWARD, "up": NORMAL, "lever": LEVER}
_VECTORS |= {"gyro_bias": RATE_BIAS, "accelerometer_bias": FORCE_BIAS}
_NAMES = {
    f"imu_{name}_{axis}": part.start + at
    for name, part in _VECTORS.items()
    for at, axis in enumerate("xyz")
}
_NAMES |= {"imu_wheel_delay": WHEEL_DELAY, "imu_gnss_delay": GNSS_DELAY}
_IN_BASE_LINK = "imu_in_base_link"
_RESTORED = [at for name, at in _NAMES.items() if not name.startswith(("imu_forward", "imu_up"))]
_AS_IN_TF = 0.97
"""The cosine of 14 degrees, which is more than a bracket's error."""
_KEPT_SHARE, _MOUNTING_RAD, _UPRIGHT = 0.5, 0.02, 0.85
"""The first is of the uncertainty at a first start: biases change while the IMU is off."""


class ImuCalibration(NamedTuple):
    mean: Array
    """Of an ``Attitude``."""
    in_base_link: bool

    @classmethod
    def of_names(cls, values: dict[str, float]) -> "ImuCalibration | None":
        if not values.keys() >= _NAMES.keys():
            return None
        mean = np.zeros(SIZE)
        mean[list(_NAMES.values())] = [values[name] for name in _NAMES]
        is_square = abs(np.linalg.norm(np.cross(mean[FORWARD], mean[NORMAL])) - 1.0) < 0.1
        return cls(mean, bool(values.get(_IN_BASE_LINK))) if is_square else None

    def named(self) -> dict[str, float]:
        values = {name: float(self.mean[at]) for name, at in _NAMES.items()}
        return values | {_IN_BASE_LINK: float(self.in_base_link)}

    def fits(self, in_base_link: bool, up: Array) -> bool:
        """Whether the IMU may still be mounted as it was."""
        return in_base_link == self.in_base_link and bool(self.mean[NORMAL].dot(up) > _UPRIGHT)

    @property
    def is_askew(self) -> bool:
        """Whether it is far from how TF has it."""
        return self.in_base_link and bool(
            min(self.mean[FORWARD][0], self.mean[NORMAL][2]) < _AS_IN_TF
        )

    @property
    def mounting(self) -> Mounting:
        return Mounting(unit(self.mean[FORWARD]), unit(self.mean[NORMAL]), _MOUNTING_RAD)

    def applied_to(self, first: Attitude) -> Attitude:
        mean, covariance = first.mean.copy(), first.covariance.copy()
        mean[_RESTORED] = self.mean[_RESTORED]
        covariance[_RESTORED, _RESTORED] *= _KEPT_SHARE**2
        return first._replace(mean=mean, covariance=covariance)
