"""A trajectory for other programs: GeoJSON, GPX, and TUM for ``evo``."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gsf_localization.geodesy import TangentPlane, degrees_to_ecef
from gsf_localization.logs.trajectory import read_trajectory
from gsf_localization.measurements import Array
from gsf_localization.messages.rotations import quaternion

_PLACE = ("time", "latitude", "longitude", "altitude")


def _geojson(rows: Array) -> Iterator[str]:
    """A line that crosses the date line is cut there, as RFC 7946 asks."""
    parts = np.split(rows[:, [2, 1, 3]], np.flatnonzero(abs(np.diff(rows[:, 2])) > 180.0) + 1)
    lines = [np.repeat(part, 2 if len(part) == 1 else 1, axis=0).tolist() for part in parts]
    geometry = {"type": "LineString", "coordinates": lines[0]}
    if len(lines) > 1:
        geometry = {"type": "MultiLineString", "coordinates": lines}
    properties = {"start_time": rows[0, 0], "end_time": rows[-1, 0]}
    feature = {"type": "Feature", "properties": properties, "geometry": geometry}
    yield json.dumps({"type": "FeatureCollection", "features": [feature]}) + "\n"


def _gpx(rows: Array) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<gpx version="1.1" creator="gsf_localization" xmlns="http://www.topografix.com/GPX/1/1">\n'
    yield "<trk><trkseg>\n"
    for time, latitude, longitude, altitude in rows[:, :4]:
        when = np.datetime64(round(time * 1000), "ms")
        yield (
            f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">'
            f"<ele>{altitude:.3f}</ele><time>{when}Z</time></trkpt>\n"
        )
    yield "</trkseg></trk>\n</gpx>\n"


def _tum(rows: Array, plane: TangentPlane) -> Iterator[str]:
    for time, latitude, longitude, altitude, *angles in rows:
        x, y, z = plane.to_local(degrees_to_ecef(latitude, longitude, altitude))
        rotation = "{x:.6f} {y:.6f} {z:.6f} {w:.6f}".format(**quaternion(*angles))
        yield f"{time:.6f} {x:.3f} {y:.3f} {z:.3f} {rotation}\n"


def export(
    path: Path, kinds: list[str], origin: tuple[float, float, float], reference: "Array | None"
) -> None:
    """Beside a track's file. TUM is east, north and up from ``origin``, for the reference too."""
    track, folder, plane = read_trajectory(path), path.parent, TangentPlane.at_degrees(*origin)
    rows = np.array([track[name] for name in (*_PLACE, "yaw", "roll", "pitch") if name in track]).T
    files = {
        f"{path.stem}.geojson": _geojson(rows),
        f"{path.stem}.gpx": _gpx(rows),
        f"{path.stem}.tum": _tum(rows, plane),
    }
    if reference is not None:
        files["truth.tum"] = _tum(np.column_stack((reference, np.zeros(len(reference)))), plane)
    for name, lines in files.items():
        if name.rpartition(".")[2] in kinds:
            with (folder / name).open("w", encoding="utf-8") as file:
                file.writelines(lines)
