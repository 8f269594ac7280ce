"""Where a land vehicle is, from raw GNSS and wheel odometry. These names are the public API."""

from gsf_localization.configuration import load_settings
from gsf_localization.errors import InputError
from gsf_localization.estimate import Estimate
from gsf_localization.localizer import Localizer
from gsf_localization.logs.source import read_log
from gsf_localization.measurements import Epoch, Odometry

__all__ = ["Epoch", "Estimate", "InputError", "Localizer", "Odometry", "load_settings", "read_log"]
__version__ = "0.1.0"
