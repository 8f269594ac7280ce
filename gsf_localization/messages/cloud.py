"""An epoch as ``sensor_msgs/PointCloud2``, one point a satellite."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.measurements import (
    MAX_BANDS,
    MAX_SATELLITES,
    Array,
    Carriers,
    Corrections,
    Epoch,
)
from gsf_localization.messages.types import CLOUD, GNSS_INPUTS, Message, header

_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
_EXACT = ("x", "y", "z", "pseudorange")
_OPTIONAL = ("ionosphere", "range_sigma")
_BANDS = ("wavelength", "range", "phase", "strength", "arc", "group")
_RATES = ("vx", "vy", "vz", "range_rate")


def _column(message: Any, data: bytes, field: Any) -> Array:
    if field.datatype not in _TYPES or (field.name in _EXACT and _TYPES[field.datatype] != "f8"):
        raise InputError(
            f"the field {field.name} must be {'float64' if field.name in _EXACT else 'numeric'}"
        )
    dtype = np.dtype((">" if message.is_bigendian else "<") + _TYPES[field.datatype])
    if field.offset + dtype.itemsize > message.point_step:
        raise InputError(f"the field {field.name} lies outside the point")
    row_step = max(message.row_step, message.width * message.point_step)
    if (message.height - 1) * row_step + message.width * message.point_step > len(data):
        raise InputError("the data is shorter than width, height and point_step say")
    shape, strides = (message.height, message.width), (row_step, message.point_step)
    with np.errstate(invalid="ignore"):
        return np.ndarray(shape, dtype, data, field.offset, strides).ravel().astype(float)


def to_epoch(message: Any, time: float) -> Epoch:
    count = message.width * message.height
    if count > MAX_SATELLITES:
        raise InputError(f"more than {MAX_SATELLITES} points")
    if not count:
        return Epoch(time, (), np.empty((0, 3)), np.empty(0), np.empty(0))
    fields, data = {field.name: field for field in message.fields}, bytes(message.data)
    names = (*_EXACT, "cn0", "system", "prn", *(_RATES if "range_rate" in fields else ()))
    for name in names:
        if name not in fields:
            raise InputError(f"no field {name}")
    table = np.array([_column(message, data, fields[name]) for name in names]).T
    if not ((table[:, 5:7] >= 0) & (table[:, 5:7] < 256)).all():
        raise InputError("system or prn is not a byte")
    satellites = tuple(
        f"{chr(int(system))}{int(prn):02d}" for system, prn in table[:, 5:7].tolist()
    )
    speeds, rates = (table[:, 7:10], table[:, 10]) if "range_rate" in fields else (None, None)
    delays, sigmas = (
        _column(message, data, fields[name]) if name in fields else None for name in _OPTIONAL
    )
    further = _further(lambda name: _column(message, data, fields[name]), fields)
    return Epoch(
        time,
        satellites,
        table[:, :3],
        table[:, 3],
        table[:, 4],
        speeds,
        rates,
        delays,
        sigmas,
        *further,
    )


def _further(
    column: Callable[[str], Array], names: Container[str]
) -> tuple[Carriers | None, Corrections | None]:
    carriers = corrections = None
    if bands := [band for band in range(1, MAX_BANDS + 1) if f"wavelength{band}" in names]:
        wavelengths, ranges, phases, cn0, arcs, groups = (
            np.array([column(f"{name}{band}") for band in bands]).T for name in _BANDS
        )
        carriers = Carriers(wavelengths, ranges, phases, cn0, arcs, groups, column("height")[0])
    if "correction_age" in names:
        corrections = Corrections(column("correction_age"), column("baseline")[0])
    return carriers, corrections


def from_epoch(epoch: Epoch) -> Message:
    columns: dict[str, Any] = dict(
        zip(_EXACT, (*epoch.positions.T, epoch.pseudoranges), strict=True), cn0=epoch.cn0
    )
    if epoch.velocities is not None and epoch.range_rates is not None:
        columns.update(zip(_RATES, (*epoch.velocities.T, epoch.range_rates), strict=True))
    given = zip(_OPTIONAL, (epoch.ionosphere, epoch.sigmas), strict=True)
    columns |= {name: values for name, values in given if values is not None}
    if epoch.carriers:
        for name, table in zip(_BANDS, vars(epoch.carriers).values(), strict=False):
            columns |= {f"{name}{band}": values for band, values in enumerate(table.T, start=1)}
        columns["height"] = epoch.carriers.height
    if epoch.corrections:
        columns.update(correction_age=epoch.corrections.ages, baseline=epoch.corrections.baseline)
    layout = np.dtype(
        [*((name, "<f8") for name in columns), ("system", "u1"), ("prn", "u1")], align=True
    )
    points = np.zeros(len(epoch.satellites), layout)
    for name, values in columns.items():
        points[name] = values
    points["system"] = [ord(name[0]) for name in epoch.satellites]
    points["prn"] = [int(name[1:]) % 256 for name in epoch.satellites]
    fields = [
        {"name": name, "offset": place[1], "datatype": 8 if name in columns else 2, "count": 1}
        for name, place in (layout.fields or {}).items()
    ]
    content = {
        "header": header(epoch.time, "earth"),
        "height": 1,
        "width": len(points),
        "fields": fields,
        "point_step": layout.itemsize,
        "row_step": points.nbytes,
        "data": points.tobytes(),
    }
    return Message(GNSS_INPUTS["ranges"][0][0], CLOUD, content)
