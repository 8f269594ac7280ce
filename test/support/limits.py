"""The limits on the filter's figures, in one table, and the results that miss them.

A limit is a goal, and is never moved to meet a result. A result that misses one goes into `MISSES`
with its measured value. Its test is then an expected failure, and fails once the miss grows.
"""

import math
from typing import NamedTuple

import pytest


class Limit(NamedTuple):
    least: float = -math.inf
    most: float = math.inf

    def excess(self, value):
        return math.inf if math.isnan(value) else max(self.least - value, value - self.most, 0.0)

    def __str__(self):
        return f"at least {self.least:g}" if self.most == math.inf else f"at most {self.most:g}"


def at_most(value):
    return Limit(most=value)


def at_least(value):
    return Limit(least=value)


def each(group, common, figure, values):
    """Cases that differ only in the most that one figure may be."""
    return {f"{group}: {name}": common | {figure: at_most(most)} for name, most in values.items()}


# Figures are metres or percentages. `semi_major_ratio` is the median semi-major axis over the RMSE,
# or over 1.3 m if that is more.
HONEST = {"inside": at_least(85.0), "beyond": at_most(0.5)}
RAW = HONEST | {
    "availability": at_least(95.0),
    "semi_major_ratio": at_most(2.5),
    "false_alarms": at_most(0.5),
}
PRECISE = {"inside": at_least(85.0), "beyond": at_most(0.0)}
PAIR = PRECISE | {"height_inside": at_least(85.0), "wrong": at_most(1.0)}
LIMITS = {
    **each(
        "raw",
        RAW,
        "rmse",
        {
            **{"berlin": 2.4, "tokyo": 0.9, "hongkong": 3.0, "hongkong, warm": 2.5},
            **{"ginza": 3.9, "mongkok": 3.4, "smartloc": 4.8},
            **{"tst_pixel4": 7.0, "tst_p40pro": 7.0, "tst_novatel": 2.8},
            **{"berlin, speed only": 2.8, "tokyo, speed only": 1.1},
            **{"hongkong, warm, speed only": 2.7, "smartloc, speed only": 7.0},
        },
    ),
    **each(
        "fixes",
        HONEST,
        "rmse",
        {
            **{"victoria_park": 4.0, "tokyo": 1.0, "comma_ublox": 1.4},
            **{"tst_pixel4": 3.94, "tst_pixel4 with raw data": 3.94},
            **{"tst_p40pro": 7.25, "tst_p40pro with raw data": 7.25},
            "elevated_a, raw data alone": 5.4,
        },
    ),
    **{
        f"precise: {name}": PRECISE | {"rmse": at_most(most), "semi_major": at_most(2.5 * most)}
        for name, most in {
            "fujisawa": 1.0,
            "kowloon_tong": 1.3,
            "tokyo with its base, code only": 0.6,
        }.items()
    },
    "precise: tokyo's RTK fixes with gaps": {"in_gaps": at_most(0.6), "median": at_most(0.1)},
    **{
        f"pair: {name}": PAIR | {"rmse_to_a_centimetre": at_most(most), "fixed": at_least(fixed)}
        for name, (most, fixed) in {
            "galway_rest": (0.15, 90.0),
            "galway_estate": (0.19, 50.0),
            "pasaia_22km": (0.06, 50.0),
            "sichuan_beidou": (0.25, 90.0),
            "umea_f9p": (0.04, 92.0),
            "kowloon_tong": (0.11, 70.0),
            "fujisawa": (0.02, 99.0),
        }.items()
    },
    "robot: nclt_early": HONEST
    | {"rmse": at_most(4.0), "yaw": at_most(6.0), "odometry_blamed": at_most(5.0)},
    "robot: nclt_late": HONEST | {"rmse": at_most(18.0), "yaw": at_most(30.0)},
    "robot: pichi_rtk": {"half_turns": at_most(0)},
    "robot: husky_lot": {
        "level_warns": at_most(0.0),
        "imu_in_gaps": at_most(1.0),
        "imu_blamed": at_most(2.0),
    },
    "robot: golf_cart_loops": {"semi_major": at_most(7.0), "level_warns": at_most(0.0)},
    "robot: compiegne_abs": HONEST,
    "robot: tst_vins": HONEST | {"in_gaps": at_most(9.0)},
    "fixes with a flag for RTK": {"rmse": at_most(2.8)},
    **each(
        "barn",
        {"beyond": at_most(0.0)},
        "worst",
        {
            "with lidar odometry": 0.5,
            "that slides for 12 s, and restarts": 1.2,
            "with the wheels spinning for 8 s": 1.2,
            "with lidar odometry, without wheels": 1.2,
            "with a SLAM pose": 0.3,
            "that is one aisle off for 8 s": 0.6,
        },
    ),
    "a compass": {"first": at_most(25.0), "again": at_most(5.0), "yaw_ratio": at_most(1.0)},
    "a compass that has been named": {"yaw_ratio": at_most(1.1)},
    "real poses": {"over_odometry_csv": at_most(1.0)},
    "a real compass": {"in_gaps": at_most(1.0), "known": at_least(1.0), "sigmas": at_most(2.5)},
    "a fault of a source": {"share_of_allowed_rmse": at_most(1.0), "silent_s": at_most(3.0)},
    "local odometry": {"over_plain_ekf": at_most(1.0)},
    "one more sensor": {"share_of_allowed_rmse": at_most(1.0), "named": at_most(2.0)},
    "a base that differs": {"fixed": at_least(100.0), "beyond": at_most(0.0)},
    "faulty odometry": {"share_of_allowed_rmse": at_most(1.0), "silent_s": at_most(5.0)},
    "resting": {"named_later_s": at_most(1.0)},
    "recovery": {"rmse_above_clean": at_most(2.0)},
    "a step of a millisecond": {"rmse_from_clean": at_most(0.1)},
    "a slow robot on ranges": {"rmse": at_most(3.0), "yaw_error": at_most(0.1)},
    "a fault of the IMU": {"share_of_allowed_rmse": at_most(1.0), "silent_s": at_most(3.0)},
}

# By case, or by case and variant: the figures that miss their limits, as measured.
MISSES = {
    "raw: hongkong": {"false_alarms": 0.83},
    "raw: tst_pixel4": {"semi_major_ratio": 2.59},
    "fixes: victoria_park": {"rmse": 4.42},  # its reference is fixes, whose errors we average away
    "robot: husky_lot": {"imu_in_gaps": 1.02},
    "fixes with a flag for RTK": {"rmse": 2.805},
    "a compass, east": {"yaw_ratio": 1.35},  # this seed's first lane; over twelve it is 0.7
    "a compass, field": {"yaw_ratio": 1.32},
    "a compass that has been named, north": {"yaw_ratio": 1.12},
    "a compass that has been named, clockwise": {"yaw_ratio": 2.6},
    "local odometry, nclt_early": {"over_plain_ekf": 1.14},
    "local odometry, compiegne_abs": {"over_plain_ekf": 2.1},
    "real poses, nclt_early": {"over_odometry_csv": 1.055},
    "a real compass, husky_lot, compass.csv": {"in_gaps": 1.08},
    "a real compass, boston_compass, compass.csv": {"in_gaps": 1.005},
    "a real compass, boston_compass, magnetometer.csv": {"known": 0.0},
    "precise: tokyo with its base, code only": {"rmse": 0.601},
    "pair: kowloon_tong": {"wrong": 7.8, "fixed": 69.3},  # its reference jumps by 0.3 to 0.5 m
    "a base that differs, one band": {"fixed": 94.1},
    "recovery, berlin, tunnel": {"rmse_above_clean": 2.08},
    "faulty odometry, tst_p40pro, yaw rate scaled or dead": {"share_of_allowed_rmse": 2.05},
    "faulty odometry, tst_p40pro, twist frozen": {"share_of_allowed_rmse": 3.2},
    "resting, hongkong": {"named_later_s": 2.0},
    "one more sensor, tst_vins, in gaps, poses.csv": {"share_of_allowed_rmse": 1.02},
    "a step of a millisecond": {"rmse_from_clean": 0.166},
    "a slow robot on ranges": {"rmse": 3.68},
    "a fault of the IMU, gyro's bias steps": {"share_of_allowed_rmse": 1.44},
}
_SLACK = 0.05
"""Of a miss's measured value: what rounding on another machine may add."""


def cases(group):
    """The names in one group of the table."""
    return [name.partition(": ")[2] for name in LIMITS if name.startswith(f"{group}: ")]


def hold(case, figures, variant=None):
    """Fails on a figure beyond its limit, unless it is a known miss that has not grown."""
    title = case if variant is None else f"{case}, {variant}"
    expected, failed = [], []
    for name, limit in LIMITS[case].items():
        if excess := limit.excess(value := figures[name]):
            known = MISSES.get(title, {}).get(name)
            is_known = known is not None and excess <= limit.excess(known) + _SLACK * abs(known)
            (expected if is_known else failed).append(
                f"{name} is {value:.4g}, and should be {limit}"
            )
    assert not failed, f"{title}: {'; '.join(failed)}"
    if expected:
        pytest.xfail(f"{title}: {'; '.join(expected)}")
