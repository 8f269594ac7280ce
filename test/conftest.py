import importlib.util
import os
import re

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from gsf_localization.errors import InputError
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.tools.cli import main
from gsf_localization.tools.simulate import write_drive

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


_ONLY_FROM_PIP = "rosbags|mcap|zstandard|hatanaka|ncompress|pyubx2|pyrtcm"
"""rosdep has none of these, so `colcon test` runs without them."""


def _skip_if_absent(text):
    found = re.search(rf"(?:No module named '|import of |the package )({_ONLY_FROM_PIP})\b", text)
    if found and importlib.util.find_spec(found[1]) is None:
        pytest.skip(
            f"{found[1]} is not installed: `make test` installs it", allow_module_level=True
        )


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(call):
    if call.excinfo and call.excinfo.errisinstance((ImportError, InputError)):
        skipped = pytest.CallInfo.from_call(
            lambda: _skip_if_absent(str(call.excinfo.value)), call.when
        )
        call.excinfo = skipped.excinfo or call.excinfo
    yield


class _Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except (self.CollectError, InputError) as error:
            _skip_if_absent(str(error))
            raise


def pytest_pycollect_makemodule(parent, module_path):
    return _Module.from_parent(parent, path=module_path)


def pytest_configure(config):
    """A programming error that the filter survives fails the test."""
    config.addinivalue_line(
        "filterwarnings", "error::gsf_localization.failures.InternalErrorWarning"
    )


@pytest.fixture(scope="session", autouse=True)
def own_ros_home(tmp_path_factory):
    """No test may touch what a real vehicle has saved."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_HOME", str(tmp_path_factory.mktemp("ros_home")))
        yield


@pytest.fixture(scope="session")
def short_drive(tmp_path_factory):
    """A folder with 20 simulated seconds, as CSV files and as a bag."""
    folder = tmp_path_factory.mktemp("drive")
    write_drive(Scenario(duration=20.0), folder, bag=True)
    return folder


@pytest.fixture
def ros(tmp_path):
    """A DDS domain of its own on this machine, with a node to talk through."""
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    from ros_world import World

    with World(tmp_path) as world:
        yield world


@pytest.fixture
def cli(capsys):
    """Runs a command, and returns its exit status and all that it printed."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        _skip_if_absent(printed.err)
        return status, printed.out + printed.err

    return run
