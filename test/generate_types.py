"""Build the message types that the ROS wheels lack, with the real ROS generators.

Run by ``make test`` inside its own environment: ``python test/generate_types.py [PACKAGE...]``.
They are installed into that environment, beside the wheels' own.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from gsf_localization.messages.definitions import DEFINITIONS

PREFIX = Path(sys.prefix)

CMAKE = """cmake_minimum_required(VERSION 3.20)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(need {needs})
  find_package(${{need}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {needs})
ament_package()
"""

PACKAGE = """<?xml version="1.0"?>
<package format="3">
  <name>{name}</name><version>0.0.0</version><description>Types for tests</description>
  <maintainer email="tests@example.com">tests</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""


_POSE = "geometry_msgs/PoseWithCovarianceStamped"
OTHERS = {
    "geographic_msgs": {
        "msg/GeoPoint": "float64 latitude; float64 longitude; float64 altitude",
        "msg/GeoPose": "GeoPoint position; geometry_msgs/Quaternion orientation",
    },
    "robot_localization": {
        "srv/FromLL": "geographic_msgs/GeoPoint ll_point; ---; geometry_msgs/Point map_point",
        "srv/FromLLArray": "geographic_msgs/GeoPoint[] ll_points; ---; "
        "geometry_msgs/Point[] map_points",
        "srv/ToLL": "geometry_msgs/Point map_point; ---; geographic_msgs/GeoPoint ll_point",
        "srv/SetDatum": "geographic_msgs/GeoPose geo_pose; ---",
        "srv/SetPose": f"{_POSE} pose; ---",
    },
    "autoware_common_msgs": {"msg/ResponseStatus": "bool success; uint16 code; string message"},
    "autoware_localization_msgs": {
        "srv/InitializeLocalization": f"{_POSE}[<=1] pose_with_covariance; uint8 method; ---; "
        "autoware_common_msgs/ResponseStatus status"
    },
    "autoware_adapi_v1_msgs": {
        "msg/LocalizationInitializationState": "builtin_interfaces/Time stamp; uint16 state"
    },
    "nav2_msgs": {
        "action/NavigateToPose": "geometry_msgs/PoseStamped pose; string behavior_tree; ---; "
        "uint16 error_code; ---; float32 distance_remaining"
    },
}
"""The types that only the node uses. Nav2's result and feedback have further fields."""


def repair_exports():
    """The wheels' CMake exports hold the include paths of the machine that built them."""
    for path in PREFIX.glob("share/*/cmake/*.cmake"):
        text = path.read_text()
        fixed = re.sub(r'/opt/python/[^";]*/numpy/_?core/include', np.get_include(), text)
        fixed = re.sub(
            r'/opt/python/[^";]*/include/python[^";]*', sysconfig.get_path("include"), fixed
        )
        if fixed != text:
            path.unlink()  # it may be a hard link into a package cache
            path.write_text(fixed)


def needs_of(texts):
    return sorted({"std_msgs", *re.findall(r"(\w+)/", " ".join(texts.values()))})


def build(name, texts):
    with tempfile.TemporaryDirectory() as folder:
        source, files = Path(folder), [f"{one}.{one.partition('/')[0]}" for one in texts]
        for file, text in zip(files, texts.values(), strict=True):
            (source / file).parent.mkdir(exist_ok=True)
            (source / file).write_text(text.replace("; ", "\n") + "\n")
        files, needs = " ".join(files), " ".join(needs_of(texts))
        (source / "CMakeLists.txt").write_text(CMAKE.format(name=name, files=files, needs=needs))
        (source / "package.xml").write_text(PACKAGE.format(name=name))
        environment = {
            **os.environ,
            "AMENT_PREFIX_PATH": str(PREFIX),
            "CMAKE_PREFIX_PATH": str(PREFIX),
            "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
        }
        configure = [
            f"-DCMAKE_INSTALL_PREFIX={PREFIX}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
        ]
        for arguments in (
            ["-B", "build", *configure],
            ["--build", "build"],
            ["--install", "build"],
        ):
            done = subprocess.run(
                ["cmake", *arguments], cwd=source, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(f"building {name} failed:\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}")
    print(f"generated {name}", flush=True)


def main():
    if sys.prefix == sys.base_prefix:
        sys.exit("run this inside the virtual environment of `make test`")
    repair_exports()
    packages = defaultdict(dict, OTHERS)
    for type_name, text in DEFINITIONS.items():
        package, _, message = type_name.partition("/")
        packages[package][message] = text
    chosen = sys.argv[1:] or list(packages)
    later = [one for one in chosen if packages.keys() & needs_of(packages[one])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for names in ([one for one in chosen if one not in later], later):
            list(pool.map(build, names, map(packages.get, names)))


if __name__ == "__main__":
    main()
