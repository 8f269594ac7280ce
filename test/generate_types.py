"""Build the message types that the ROS wheels lack, with the real ROS generators.

Run by ``make test`` inside its own environment: ``python test/generate_types.py``. The packages
are installed into that environment, beside the wheels' own.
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


SERVICES = {
    "FromLL": "geographic_msgs/GeoPoint ll_point\n---\ngeometry_msgs/Point map_point\n",
    "FromLLArray": "geographic_msgs/GeoPoint[] ll_points\n---\ngeometry_msgs/Point[] map_points\n",
    "ToLL": "geometry_msgs/Point map_point\n---\ngeographic_msgs/GeoPoint ll_point\n",
}
GEO_POINT = "float64 latitude\nfloat64 longitude\nfloat64 altitude\n"
NEEDS = {"tf2_msgs": "geometry_msgs", "robot_localization": "geometry_msgs geographic_msgs"}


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


def build(name, messages, kind="msg"):
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        (source / kind).mkdir()
        for message, text in messages.items():
            (source / kind / f"{message}.{kind}").write_text(text)
        files = " ".join(f"{kind}/{message}.{kind}" for message in messages)
        needs = NEEDS.get(name, "std_msgs")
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


def build_geography():
    build("geographic_msgs", {"GeoPoint": GEO_POINT})
    build("robot_localization", SERVICES, "srv")


def main():
    if sys.prefix == sys.base_prefix:
        sys.exit("run this inside the virtual environment of `make test`")
    repair_exports()
    packages = defaultdict(dict)
    for type_name, text in DEFINITIONS.items():
        package, _, message = type_name.split("/")
        packages[package][message] = text
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        geography = pool.submit(build_geography)
        list(pool.map(build, packages, packages.values()))
        geography.result()


if __name__ == "__main__":
    main()
