import os
from glob import glob

from setuptools import Extension, find_packages, setup

NAME = "gsf_localization"
MESSAGES = ("nav-msgs", "sensor-msgs", "diagnostic-msgs", "visualization-msgs", "std-srvs")
KERNELS = f"{NAME}/filter/kernels"
IS_STRICT = bool(os.environ.get("GSF_STRICT_BUILD"))
"""For development: the C extension must compile, and without a warning."""


def ros_wheels(rclpy: str, messages: str) -> list[str]:
    return [f"ros-rclpy[fastrtps]=={rclpy}", *(f"ros-{name}=={messages}" for name in MESSAGES)]


setup(
    name=NAME,
    version="0.4.0",
    description="Land vehicle localization in cities from raw GNSS and wheel odometry",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    ext_modules=[
        Extension(
            f"{NAME}.filter.kernels.compiled",
            [f"{KERNELS}/compiled.c"],
            depends=glob(f"{KERNELS}/*.h"),
            extra_compile_args=["-O3", *["-Wall", "-Wextra", "-Werror"] * IS_STRICT],
            optional=not IS_STRICT,
        )
    ],
    package_data={NAME: ["py.typed"], f"{NAME}.tools.report": ["*.html", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"lib/{NAME}", glob("scripts/*")),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.yaml") + glob("config/*.rviz")),
        (f"share/{NAME}/config/nav2_example", glob("config/nav2_example/*.yaml")),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML>=5.4",
        "threadpoolctl>=3.0",
        "tqdm>=4.57",
        "pyproj>=3.3",
        "pygeomag>=1.1",
        "pyserial>=3.5",
        "matplotlib>=3.5",
        "rosbags>=0.11,<0.12",
        "mcap>=1.2,<2",
        "hatanaka>=2.8; platform_machine == 'x86_64'",  # it has no wheel for ARM
        "ncompress>=1.0",
    ],
    extras_require={
        "ros": ros_wheels("9.1.2", "5.5.1"),
        "ros-jazzy": ros_wheels("7.1.6", "5.3.6"),
        "dask": ["distributed>=2024.1"],
        "test": [
            "pytest>=7",
            "pytest-xdist",
            "hypothesis",
            "transforms3d>=0.4",
            "selenium>=4.11",
            "pygnssutils>=1.3,<2",
            "pyrtklib5==0.2.8; platform_machine == 'x86_64' and python_version < '3.14'",
        ],
    },
    entry_points={
        "console_scripts": [
            f"gsf_node = {NAME}.ros.main:main",
            f"gsf-localization = {NAME}.tools.cli:main",
        ]
    },
)
