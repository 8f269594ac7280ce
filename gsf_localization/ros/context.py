"""Starting and ending rclpy."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from gsf_localization.errors import InputError, require

_CURE = "source a ROS 2 installation, or install this package with its extra `ros`"


def _interrupt(*_: object) -> None:
    # Ctrl-C under `ros2 launch` comes twice, and the second must not break the shutdown.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def collected_signals() -> list[int]:
    """From now on SIGINT and SIGTERM only join this list.

    An exception that is raised while rclpy builds a message comes out as another, or is lost.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    return signals


@contextmanager
def running(arguments: list[str]) -> Iterator[None]:
    """Inside, rclpy is ready, and SIGINT or SIGTERM ends the block quietly."""
    rclpy = require("rclpy", _CURE)
    options = require("rclpy.signals", _CURE).SignalHandlerOptions
    try:
        rclpy.init(args=arguments, signal_handler_options=options.NO)
    except RuntimeError as error:
        raise InputError(f"the ROS arguments cannot be used: {error}") from error
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        yield
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        rclpy.try_shutdown()
