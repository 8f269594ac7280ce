import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from gsf_localization.simulator.scenario import Scenario
from gsf_localization.tools.cli import main
from gsf_localization.tools.simulate import write_drive

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
        return status, printed.out + printed.err

    return run
