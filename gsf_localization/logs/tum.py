"""TUM's trajectories: a time, a position and a quaternion on each line."""

import math
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import read_lines


def tum_rows(path: Path) -> list[tuple[int, list[float]]]:
    """Line numbers and values, in time order. A row without a finite position is left out."""
    rows = []
    for number, line in read_lines(path):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                time, x, y, z, qx, qy, qz, qw = map(float, line.split())
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: no TUM row of time, x y z and a quaternion"
                ) from None
            if math.isfinite(time + x + y + z):
                rows.append((number, [time, x, y, z, qx, qy, qz, qw]))
    return sorted(rows, key=lambda row: row[1][:4])
