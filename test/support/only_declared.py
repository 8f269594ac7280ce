"""Runs the node, and lets our code import only the standard library and what package.xml names."""

import builtins
import importlib
import re
import runpy
import sys
from pathlib import Path

_NAMED = re.findall(
    r"<exec_depend>(?:python3-)?(.*)<", (Path(__file__).parents[2] / "package.xml").read_text()
)
_ALLOWED = {"gsf_localization", *_NAMED, *sys.stdlib_module_names}
_DRIVERS = ("ublox_msgs", "ublox_ubx_msgs", "novatel_oem7_msgs", "rtcm_msgs", "mavros_msgs")
"""Each comes with its driver."""


def _guarded(load):
    def guarded(name, *arguments, **more):
        is_ours = (sys._getframe(1).f_globals.get("__package__") or "").startswith(
            "gsf_localization"
        )
        if is_ours and name.split(".")[0] not in (*_ALLOWED, *_DRIVERS, "robot_localization"):
            raise SystemExit(f"{name} is not in package.xml")
        return load(name, *arguments, **more)

    return guarded


builtins.__import__ = _guarded(builtins.__import__)
importlib.import_module = _guarded(importlib.import_module)
runpy.run_module("gsf_localization.ros.main", run_name="__main__")
