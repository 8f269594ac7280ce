"""Vectors of three. On so few values, Python's arithmetic is faster than NumPy's calls."""

import math

import numpy as np

from gsf_localization.measurements import Array


def skew(vector: Array) -> Array:
    """The matrix of the cross product with it."""
    x, y, z = vector.tolist()
    return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)


def unit(vector: Array) -> Array:
    x, y, z = vector.tolist()
    size = math.hypot(x, y, z, 1e-15)
    return np.array((x / size, y / size, z / size))


def across(axis: Array) -> Array:
    """The projection onto the plane at right angles to a unit vector."""
    x, y, z = axis.tolist()
    xy, xz, yz = -x * y, -x * z, -y * z
    return np.array((1.0 - x * x, xy, xz, xy, 1.0 - y * y, yz, xz, yz, 1.0 - z * z)).reshape(3, 3)


def rotation(angle: Array) -> Array:
    """Rodrigues' formula."""
    x, y, z = angle.tolist()
    size = math.hypot(x, y, z) + 1e-12
    a, b, c = math.sin(size) / size, 2.0 * (math.sin(0.5 * size) / size) ** 2, math.cos(size)
    xy, xz, yz = b * x * y, b * x * z, b * y * z
    return np.array(
        (
            *(c + b * x * x, xy - a * z, xz + a * y),
            *(xy + a * z, c + b * y * y, yz - a * x),
            *(xz - a * y, yz + a * x, c + b * z * z),
        )
    ).reshape(3, 3)


def axes_of(forward: Array, normal: Array) -> Array:
    """As rows: forwards, the direction across both, and the one that completes them."""
    (a, b, c), (p, q, r) = forward.tolist(), normal.tolist()
    x, y, z = q * c - r * b, r * a - p * c, p * b - q * a
    size, side = math.hypot(a, b, c, 1e-15), math.hypot(x, y, z, 1e-15)
    a, b, c, x, y, z = a / size, b / size, c / size, x / side, y / side, z / side
    return np.array((a, b, c, x, y, z, b * z - c * y, c * x - a * z, a * y - b * x)).reshape(3, 3)
