"""The delays of the ionosphere and the troposphere, for all satellites at once."""

import math

import numpy as np

from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.records import Ionosphere
from gsf_localization.gnss.timescale import DAY_S
from gsf_localization.measurements import Array

_TYPICAL = Ionosphere(
    (1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7, 1.167e5, -2.294e5, -1.311e5, 1.049e6)
)
"""Broadcast on 1 January 2004, half way down a solar cycle."""
_HUMIDITY = 0.7


def ionosphere_m(
    time: "float | Array",
    site: tuple[float, ...],
    azimuths: Array,
    elevations: Array,
    model: Ionosphere | None,
) -> Array:
    """On L1, by Klobuchar (IS-GPS-200, figure 20-4). ``site`` is geodetic, in radians."""
    a0, a1, a2, a3, b0, b1, b2, b3 = (model or _TYPICAL).coefficients
    height = elevations / math.pi  # all angles here are half turns
    reach = 0.0137 / (height + 0.11) - 0.022
    latitude = np.minimum(np.maximum(site[0] / math.pi + reach * np.cos(azimuths), -0.416), 0.416)
    longitude = site[1] / math.pi + reach * np.sin(azimuths) / np.cos(math.pi * latitude)
    magnetic = latitude + 0.064 * np.cos(math.pi * (longitude - 1.617))
    local_s = (DAY_S / 2 * longitude + time % DAY_S) % DAY_S
    amplitude = np.maximum(a0 + magnetic * (a1 + magnetic * (a2 + magnetic * a3)), 0.0)
    period = np.maximum(b0 + magnetic * (b1 + magnetic * (b2 + magnetic * b3)), 72_000.0)
    square = (math.tau * (local_s - 50_400.0) / period) ** 2
    daytime = amplitude * (1.0 - square / 2.0 + square * square / 24.0) * (square < 1.57**2)
    return np.asarray(LIGHT_SPEED_M_S * (1.0 + 16.0 * (0.53 - height) ** 3) * (5e-9 + daytime))


def troposphere_height_m(site: tuple[float, ...]) -> float:
    """A rough fix in a city can lie far underground."""
    return min(max(site[2], 0.0), 9000.0)


def troposphere_m(site: tuple[float, ...], elevations: Array) -> Array:
    """By Saastamoinen, in a standard atmosphere."""
    height = troposphere_height_m(site)
    pressure_hpa = 1013.25 * (1.0 - 2.2557e-5 * height) ** 5.2568
    kelvin = 288.16 - 6.5e-3 * height
    vapour_hpa = 6.108 * _HUMIDITY * math.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
    dry = 0.0022768 * pressure_hpa / (1.0 - 0.00266 * math.cos(2.0 * site[0]) - 2.8e-7 * height)
    wet = 0.002277 * (1255.0 / kelvin + 0.05) * vapour_hpa
    return np.asarray((dry + wet) / np.maximum(np.sin(elevations), 0.02))
