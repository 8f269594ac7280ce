"""Keeps the node's ephemerides on disk, so that a restart fixes at once."""

import os
from collections.abc import Callable
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.gnss.receiver import Receiver


class EphemerisFile:
    def __init__(self, setting: str, receiver: Receiver, warn: Callable[[str], None]) -> None:
        if setting == "auto":
            setting = f"{os.environ.get('ROS_HOME', '~/.ros')}/gsf_localization/ephemerides.json"
        self._path, self._store, self._warn = Path(setting).expanduser(), receiver.store, warn
        self._writable = True
        if self._path.exists():
            try:
                self._store.load(self._path)
            except InputError as error:
                self._writable = False  # it may be the user's, or a later release's
                warn(f"{error}; it is left as it is, and nothing is saved")
            receiver.restart()
        self._revision = self._store.revision

    def save(self) -> None:
        if self._writable and self._revision != self._store.revision:
            self._revision = self._store.revision
            try:
                self._store.save(self._path)
            except (InputError, OSError) as error:
                self._writable = False
                self._warn(f"the ephemerides cannot be saved: {error}")
