"""The user's time offsets and factors, applied to a measurement."""

from dataclasses import replace
from typing import TypeVar

from gsf_localization.measurements import AidMeasurement, Fix, Imu, Odometry
from gsf_localization.settings import FixSettings, OdometrySettings, Settings

_Own = TypeVar("_Own", bound=AidMeasurement)


def imu_offset_s(settings: Settings) -> float:
    return settings.imu.time_offset + settings.odometry.time_offset * settings.odometry.use_imu


def corrected_imu(imu: Imu, settings: Settings) -> Imu:
    """With ``use_imu`` the IMU is a part of the odometry, and has its clock and its unit."""
    odometry, offset = settings.odometry, imu_offset_s(settings)
    factor = abs(odometry.yaw_rate_factor) if odometry.use_imu else 1.0
    if (offset, factor) == (0.0, 1.0):
        return imu
    x, y, z = (factor * rate for rate in imu.angular_velocity)
    return replace(imu, time=imu.time + offset, angular_velocity=(x, y, z))


def corrected(odometry: Odometry, settings: OdometrySettings) -> Odometry:
    """With the settings' time offset and factors, which each reader applies as it reads."""
    offset, speed, rate = settings.time_offset, settings.speed_factor, settings.yaw_rate_factor
    if (offset, speed, rate) == (0.0, 1.0, 1.0):
        return odometry
    return Odometry(
        odometry.time + offset,
        None if odometry.speed is None else odometry.speed * speed,
        None if odometry.yaw_rate is None else odometry.yaw_rate * rate,
        odometry.speed_sigma * abs(speed),
        odometry.yaw_rate_sigma * abs(rate),
        None if odometry.lateral_speed is None else odometry.lateral_speed * speed,
        odometry.age,
    )


def time_offset_s(kind: type[AidMeasurement], source: str, settings: Settings) -> float:
    """Each reader adds it as it reads."""
    if source:
        return settings.source(source).time_offset
    return settings.fixes.time_offset if kind is Fix else settings.antenna.heading_time_offset


def on_time(fix: _Own, settings: FixSettings) -> _Own:
    """For what comes from a file of the vehicle's own fixes."""
    return fix.changed(time=fix.time + settings.time_offset) if settings.time_offset else fix
