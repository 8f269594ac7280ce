"""Where a land vehicle is, from raw GNSS and wheel odometry. These names are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gsf_localization.configuration import load_settings
    from gsf_localization.errors import InputError
    from gsf_localization.estimate import Estimate
    from gsf_localization.localizer import Localizer
    from gsf_localization.logs.source import read_log
    from gsf_localization.measurements import Epoch, Fix, Heading, Imu, Odometry
    from gsf_localization.models.aids.velocity import Velocity
    from gsf_localization.source_measurements import Compass, FramePose, Motion

__all__ = [
    "Compass",
    "Epoch",
    "Estimate",
    "Fix",
    "FramePose",
    "Heading",
    "Imu",
    "InputError",
    "Localizer",
    "Motion",
    "Odometry",
    "Velocity",
    "load_settings",
    "read_log",
]
__version__ = "0.4.0"

_HOMES = {
    **dict.fromkeys(("Compass", "FramePose", "Motion"), "source_measurements"),
    "Epoch": "measurements",
    "Estimate": "estimate",
    "Fix": "measurements",
    "Heading": "measurements",
    "Imu": "measurements",
    "InputError": "errors",
    "Localizer": "localizer",
    "Odometry": "measurements",
    "Velocity": "models.aids.velocity",
    "load_settings": "configuration",
    "read_log": "logs.source",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that our programs can limit NumPy's threads before it loads."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
