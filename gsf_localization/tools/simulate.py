"""``simulate``: writes a simulated drive in the ordinary file formats."""

import heapq
from collections.abc import Iterable
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path

from gsf_localization.files import staged
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.inputs.table import FIXES, SOURCE_TYPES, input_of
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.csv_files import IMU_COLUMNS, RANGE_COLUMNS, RATE_COLUMNS
from gsf_localization.measurements import (
    AidMeasurement,
    Epoch,
    Fix,
    Imu,
    Measurement,
    Odometry,
)
from gsf_localization.simulator.drive import simulate
from gsf_localization.simulator.scenario import Scenario, Truth

_HEADERS: dict[str, tuple[str, ...]] = {
    "ranges": ("time", *RANGE_COLUMNS, *RATE_COLUMNS),
    "odometry": ("time", "speed", "yaw_rate"),
    **dict.fromkeys(("fixes", "rear"), ("time", *FIXES.columns)),
    "velocity": ("time", *SOURCE_TYPES["velocity"].columns),
    **dict.fromkeys(("imu", "spare"), ("time", *IMU_COLUMNS)),
    "lidar": ("time", "x", "y", "yaw"),
    "slam": ("time", "x", "y", "yaw", "sigma", "yaw_sigma"),
    "compass": ("time", "yaw"),
    "truth": Truth._fields,
}
_FORMATS = {"°": ".9f", "rad": ".5f", "": ".5e"}
_GNSS_LATENCY_S = 0.08


def _range_rows(epoch: Epoch) -> str:
    assert epoch.velocities is not None and epoch.range_rates is not None
    columns = (
        *epoch.positions.T,
        epoch.pseudoranges,
        epoch.cn0,
        *epoch.velocities.T,
        epoch.range_rates,
    )
    return "".join(
        f"{epoch.time:.3f},{name}," + ",".join(f"{value:.4f}" for value in values) + "\n"
        for name, *values in zip(epoch.satellites, *columns, strict=True)
    )


def _aid_row(one: AidMeasurement, names: tuple[str, ...]) -> str:
    units = input_of(one).columns
    cells = (f"{getattr(one, name):{_FORMATS.get(units[name], '.3f')}}" for name in names[1:])
    return f"{one.time:.3f},{','.join(cells)}\n"


def _write_tables(scenario: Scenario, folder: Path) -> None:
    wanted = {"ranges": scenario.ranges, "fixes": scenario.fixes, "imu": scenario.imu_rate}
    wanted |= {"velocity": scenario.velocity_noise, "rear": scenario.second_antenna}
    wanted |= {"lidar": scenario.lidar, "slam": scenario.slam, "compass": scenario.compass}
    wanted |= {"spare": scenario.second_imu}
    headers = {name: columns for name, columns in _HEADERS.items() if wanted.get(name, True)}
    headers["odometry"] += ("lateral_speed",) * (scenario.vehicle == "holonomic")
    headers |= {"compass": ("time", "mx", "my", "mz")} if scenario.compass == "field" else {}
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / f"{name}.csv").open("w")) for name in headers}
        for name, columns in headers.items():
            files[name].write(",".join(columns) + "\n")
        for item in simulate(scenario):
            if isinstance(item, Truth):
                files["truth"].write(
                    "{:.3f},{:.9f},{:.9f},{:.3f},{:.5f},{:.3f},{:.5f},{:.5f}\n".format(*item)
                )
            elif isinstance(item, Epoch):
                files["ranges"].write(_range_rows(item))
            elif isinstance(item, AidMeasurement) and (item.source or isinstance(item, Fix)):
                name = item.source or "fixes"
                files[name].write(_aid_row(item, headers[name]))
            elif isinstance(item, Imu):
                values = (*(item.acceleration or ()), *item.angular_velocity)
                files[item.source or "imu"].write(
                    f"{item.time:.4f},{','.join(f'{one:.6f}' for one in values)}\n"
                )
            elif isinstance(item, Odometry):
                aside = "" if item.lateral_speed is None else f",{item.lateral_speed:.4f}"
                row = f"{item.time:.3f},{item.speed:.4f},{item.yaw_rate:.6f}{aside}\n"
                files["odometry"].write(row)


def _write_bag(scenario: Scenario, folder: Path) -> None:
    """As a vehicle records it: GNSS arrives a little after the odometry of its instant."""
    gnss = (
        (one.time + _GNSS_LATENCY_S, one)
        for one in simulate(scenario)
        if isinstance(one, Epoch | AidMeasurement)
    )
    wheels = ((one.time, one) for one in simulate(scenario) if isinstance(one, Odometry | Imu))
    arrivals: Iterable[tuple[float, Measurement]] = heapq.merge(gnss, wheels, key=itemgetter(0))
    sensors = Sensors()
    with BagWriter(folder) as writer:
        for arrival, measurement in arrivals:
            writer.write(arrival, sensors.message(measurement))


def write_drive(scenario: Scenario, folder: Path, bag: bool = False) -> None:
    """A CSV file for each sensor, ``truth.csv``, and perhaps ``bag``."""
    with staged(folder) as scratch:
        _write_tables(scenario, scratch)
        if bag:
            _write_bag(scenario, scratch / "bag")
