"""What the node keeps on disk: ephemerides, so that a restart fixes at once, and its state."""

import json
import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.files import write_atomically
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.models.start.saved_state import SavedState
from gsf_localization.ros.resumption import Progress

STATE_VERSION = 1
_SIMULATED = "simulated_time"
_PROGRESS_BYTES, _PROGRESS_SIZES = 1024, {"origin": 4, "local": 3, "wheels": 3, "pose": 6}
_CHANGED_DEGREES, _CHANGED_RAD = 1e-5, 0.03


def _folder() -> Path:
    return Path(os.environ.get("ROS_HOME", "~/.ros")).expanduser() / "gsf_localization"


class _File:
    def __init__(self, setting: str, usual: Path, warn: Callable[[str], None]) -> None:
        self.path, self._warn = usual if setting == "auto" else Path(setting).expanduser(), warn
        self.is_writable, self.problem = True, ""

    def _complain(self, text: str) -> None:
        if text != self.problem:
            self._warn(text)
        self.problem = text

    def _load(self, load: Callable[[Path], object]) -> None:
        try:
            if self.path.is_file() and not self.path.stat().st_size:
                self._warn(f"{self.path} is empty, as after a loss of power; it is saved anew")
            elif self.path.exists():
                load(self.path)
        except (InputError, OSError) as error:
            self.is_writable = False  # it may be the user's, or a later release's
            self._complain(f"{error}; it is left as it is, and nothing is saved")

    def _save(self, what: str, save: Callable[[Path], None]) -> None:
        try:
            if self.is_writable:
                save(self.path)
                self.problem = ""
        except (InputError, OSError) as error:
            self._complain(f"{what} cannot be saved: {error}")


class EphemerisFile(_File):
    """All nodes of a host may share it. Those in simulated time have another to write to."""

    def __init__(
        self,
        setting: str,
        receiver: Receiver,
        warn: Callable[[str], None],
        is_simulated: bool = False,
    ) -> None:
        usual, self._store = _folder() / "ephemerides.json", receiver.store
        if is_simulated and setting == "auto":
            _File(setting, usual, warn)._load(self._store.load)
        super().__init__(
            setting, usual.with_suffix(".simulated.json") if is_simulated else usual, warn
        )
        self._load(self._store.load)
        receiver.restart()
        self._revision = self._store.revision

    def save(self) -> None:
        if self._revision != self._store.revision:
            self._revision = self._store.revision
            self._save("the ephemerides", self._store.save)


def _read_state(path: Path) -> tuple[SavedState, bool]:
    """Also whether it was saved in simulated time."""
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
    return saved, content.get(_SIMULATED) is True


class StateFile(_File):
    """One for each node name and ROS domain. Simulated time never mixes with a real vehicle's."""

    def __init__(
        self, setting: str, node: str, warn: Callable[[str], None], is_simulated: bool = False
    ) -> None:
        name = re.sub(r"[^A-Za-z0-9_]", ".", f"{os.environ.get('ROS_DOMAIN_ID') or 0}/{node}")
        usual = _folder() / f"state{'-simulated' * is_simulated}.{name}.json"
        super().__init__(setting, usual, warn)
        self.saved: SavedState | None = None
        self._is_simulated = is_simulated
        self._load(self._read)

    def _read(self, path: Path) -> None:
        saved, was_simulated = _read_state(path)
        if was_simulated and not self._is_simulated:
            self._warn(f"{path} was saved in simulated time, and is not used")
            return
        self.saved = saved
        if self._is_simulated and not was_simulated:
            self.is_writable = False
            self._warn(f"{path} may be a real vehicle's, so in simulated time it is only read")

    def summary(self) -> str:
        if not (saved := self.saved):
            return f"no saved state is loaded from {self.path}"
        how = f"parked, heading {math.degrees(saved.yaw):.0f}°" if saved.is_parked else "moving"
        place = "{:.6f}, {:.6f}".format(*saved.antenna)
        return f"loaded {self.path}: the calibration, and {place}, {how}"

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
        self.saved, mark = saved, {_SIMULATED: True} if self._is_simulated else {}
        text = json.dumps({"format_version": STATE_VERSION, **saved._asdict(), **mark})
        self._save("the state", lambda path: write_atomically(path, text))


class ProgressFile:
    """Beside the state's. It is rewritten in place at 10 Hz and never synced, so it stays in the
    page cache: that outlives the process, and spares a memory card."""

    def __init__(self, state: StateFile) -> None:
        self._path, self._is_writable = (
            state.path.with_name(f"{state.path.name}.mission"),
            state.is_writable,
        )
        self._descriptor: int | None = None

    def read(self) -> Progress | None:
        """One that is damaged or of another release is only a mission that is not resumed."""
        try:
            with self._path.open("rb") as file:
                values = json.loads(file.read(_PROGRESS_BYTES))
            parts: list[Any] = [tuple(one) if isinstance(one, list) else one for one in values]
            progress = Progress(*parts)
            numbers = np.hstack([one for one in parts if one is not None]).astype(float)
            sizes = [
                len(getattr(progress, name) or [0] * size) - size
                for name, size in _PROGRESS_SIZES.items()
            ]
        except (OSError, ValueError, TypeError, LookupError, RecursionError):
            return None
        is_sound = self._is_writable and not any(sizes) and np.isfinite(numbers).all()
        return progress if is_sound else None

    def write(self, progress: Progress) -> None:
        """The state's own file warns of a folder that cannot be written."""
        if not self._is_writable:
            return
        with suppress(OSError):
            if self._descriptor is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
            os.pwrite(self._descriptor, json.dumps(progress).encode().ljust(_PROGRESS_BYTES), 0)

    def remove(self) -> None:
        with suppress(OSError):
            if self._descriptor is not None:
                os.close(self._descriptor)
                self._descriptor = None
                self._path.unlink()
