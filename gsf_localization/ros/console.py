"""The diagnostics on the console: what is new at once, and what lasts now and then."""

import re
import time
from typing import Any

_REPEAT_S, _SETTLED_S = 30.0, 10.0


def _by_wording(texts: list[str]) -> dict[str, str]:
    """Without the figures, which change."""
    return {re.sub(r"[\d.]+| is | was just ", "", text): text for text in texts}


class Console:
    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._logged: dict[str, float] = {}
        """When each problem was."""
        self._told: set[str] = set()
        self._was_troubled = False
        self._state, self._state_at = "", -_SETTLED_S

    def tell_once(self, text: str) -> None:
        self._logger.info(text, once=True)

    def show(self, problems: list[str], news: list[str], state: str) -> None:
        """``news`` is to be expected, as at a start. It is told once, and is no warning."""
        now, texts = time.monotonic(), _by_wording(problems)
        self._logged = {key: then for key, then in self._logged.items() if now - then < _REPEAT_S}
        for key in [key for key in texts if key not in self._logged]:
            self._logger.warning(texts[key])
            self._logged[key] = now
        for key, text in _by_wording(news).items():
            if key not in self._told:
                self._logger.info(text)
        self._told, is_troubled = set(_by_wording(news)), bool(problems or news)
        if not state or now - self._state_at < _SETTLED_S:
            self._was_troubled |= is_troubled
            return
        if state != self._state or (self._was_troubled and not is_troubled):
            self._logger.info(state if is_troubled else f"{state}; all is well")
            self._state, self._state_at = state, now
        self._was_troubled = is_troubled
