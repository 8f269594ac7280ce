"""Starting and ending rclpy."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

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
def spinning(node: Any) -> Iterator[None]:
    """Inside, another thread answers the node's services, such as ``ros2 param list``."""
    executor, done = require("rclpy.executors", _CURE).SingleThreadedExecutor(), threading.Event()
    executor.add_node(node)

    def spin() -> None:
        while not done.is_set():
            executor.spin_once(timeout_sec=1.0)

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        executor.wake()
        thread.join()


@contextmanager
def running(arguments: list[str]) -> Iterator[None]:
    """Inside, rclpy is ready, and SIGINT or SIGTERM ends the block quietly."""
    rclpy = require("rclpy", _CURE)
    options = require("rclpy.signals", _CURE).SignalHandlerOptions
    try:
        rclpy.init(args=arguments, signal_handler_options=options.NO)
    except RuntimeError as error:
        from gsf_localization.configuration import tab_in

        files = (Path(path) for option, path in pairwise(arguments) if option == "--params-file")
        tab = next(filter(None, map(tab_in, files)), "")
        raise InputError(tab or f"the ROS arguments cannot be used: {error}") from error
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        yield
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        rclpy.try_shutdown()
