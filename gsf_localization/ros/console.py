"""The diagnostics on the console: what is new at once, and what lasts now and then."""

import re
import time
from typing import Any

_REPEAT_S, _SETTLED_S = 30.0, 10.0


class Console:
    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._logged: dict[str, float] = {}
        """When each problem was, by its text without the figures."""
        self._present: set[str] = set()
        self._state, self._state_at = "", -_SETTLED_S

    def show(self, problems: list[str], state: str) -> None:
        now, texts = time.monotonic(), {re.sub(r"[\d.]+", "", text): text for text in problems}
        self._logged = {key: then for key, then in self._logged.items() if now - then < _REPEAT_S}
        for key in [key for key in texts if key not in self._logged]:
            self._logger.warning(texts[key])
            self._logged[key] = now
        is_clear = bool(self._present) and not texts
        if not state or now - self._state_at < _SETTLED_S:
            self._present |= set(texts)
            return
        if state != self._state or is_clear:
            self._logger.info(state if texts else f"{state}; all is well")
            self._state, self._state_at = state, now
        self._present = set(texts)
