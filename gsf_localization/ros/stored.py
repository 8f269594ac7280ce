"""What the node keeps on disk: ephemerides, so that a restart fixes at once, and its state."""

import json
import math
import os
import re
from collections.abc import Callable
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import write_atomically
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.models.start.saved_state import SavedState

STATE_VERSION = 1
_CHANGED_DEGREES, _CHANGED_RAD = 1e-5, 0.03


def _folder() -> Path:
    return Path(os.environ.get("ROS_HOME", "~/.ros")).expanduser() / "gsf_localization"


class _File:
    def __init__(self, setting: str, usual: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = usual if setting == "auto" else Path(setting).expanduser(), warn
        self._writable = True

    def _load(self, load: Callable[[Path], object]) -> None:
        try:
            if self._path.exists():
                load(self._path)
        except (InputError, OSError) as error:
            self._writable = False  # it may be the user's, or a later release's
            self._warn(f"{error}; it is left as it is, and nothing is saved")

    def _save(self, what: str, save: Callable[[Path], None]) -> None:
        try:
            if self._writable:
                save(self._path)
        except (InputError, OSError) as error:
            self._writable = False
            self._warn(f"{what} cannot be saved: {error}")


class EphemerisFile(_File):
    """All nodes of a host may share it."""

    def __init__(self, setting: str, receiver: Receiver, warn: Callable[[str], None]) -> None:
        super().__init__(setting, _folder() / "ephemerides.json", warn)
        self._store = receiver.store
        self._load(self._store.load)
        receiver.restart()
        self._revision = self._store.revision

    def save(self) -> None:
        if self._revision != self._store.revision:
            self._revision = self._store.revision
            self._save("the ephemerides", self._store.save)


def _read_state(path: Path) -> SavedState:
    try:
        content = json.loads(path.read_bytes())
        if (version := content["format_version"]) != STATE_VERSION:
            raise ValueError(f"format version {version}; this release reads {STATE_VERSION}")
        saved = SavedState(*(content[name] for name in SavedState._fields))
        (latitude, longitude, altitude), learnt = saved.antenna, saved.receiver.values()
        numbers = (longitude, altitude, *saved[1:4], *saved.calibration.values(), *learnt)
        is_sound = abs(latitude) <= 90.0 and all(abs(one) < 1e9 for one in numbers)
        if not (is_sound and min(learnt, default=1.0) > 0.0):
            raise ValueError("a value is out of range")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: cannot read the saved state ({error})") from error
    return saved


class StateFile(_File):
    """One for each node name and ROS domain."""

    def __init__(self, setting: str, node: str, warn: Callable[[str], None]) -> None:
        name = f"{os.environ.get('ROS_DOMAIN_ID') or 0}/{node}"
        super().__init__(
            setting, _folder() / f"state.{re.sub(r'[^A-Za-z0-9_]', '.', name)}.json", warn
        )
        self.saved: SavedState | None = None
        self._load(lambda path: setattr(self, "saved", _read_state(path)))

    def is_outdated_by(self, new: SavedState) -> bool:
        """Whether the vehicle has parked or moved off: power may go at any moment."""
        old = self.saved
        if old is None or old.is_parked != new.is_parked:
            return True
        has_turned = abs(math.remainder(old.yaw - new.yaw, math.tau)) > _CHANGED_RAD + old.yaw_sigma
        return new.is_parked and (
            has_turned or math.dist(old.antenna[:2], new.antenna[:2]) > _CHANGED_DEGREES
        )

    def save(self, saved: SavedState) -> None:
        self.saved, text = (
            saved,
            json.dumps({"format_version": STATE_VERSION, **saved._asdict()}),
        )
        self._save("the state", lambda path: write_atomically(path, text))
