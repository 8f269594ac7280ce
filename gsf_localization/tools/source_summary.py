"""How each aiding sensor has done over a recording, for ``replay``, ``check`` and the report."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gsf_localization.inputs.table import SOURCE_TYPES, title_of
from gsf_localization.measurements import Array
from gsf_localization.statuses import SourceKey, SourceStatus

HEADINGS = (
    "Source",
    "Type",
    "Rate",
    "Latency",
    "Delay",
    "Innovation",
    "Test ratio",
    "Fused",
    "Not fused",
)


class SourceSummary(NamedTuple):
    status: SourceStatus
    """At the end."""
    rate: float
    latency: float
    """s from stamp to arrival; NaN unless it comes from a bag."""
    innovation: float
    test_ratio: float
    """Both are medians."""
    test_ratios: Array
    """(K, 2): time and ratio."""

    @property
    def title(self) -> str:
        return title_of(self.status.type, self.status.name)

    @property
    def share_fused(self) -> float:
        return self.status.fused / self.status.received

    def cells(self) -> tuple[str, ...]:
        """Under ``HEADINGS``; empty where there is no figure."""

        def figure(value: float, form: str, unit: str = "") -> str:
            return "" if math.isnan(value) else f"{value + 0.0:{form}} {unit}".strip()

        status = self.status
        reasons = sorted(status.reasons.items(), key=lambda one: -one[1])
        return (
            self.title,
            status.type,
            figure(self.rate, ".3g", "Hz"),
            figure(round(self.latency, 2), ".2f", "s"),
            figure(round(status.delay, 2), ".2f", "s"),
            figure(self.innovation, ".2g", SOURCE_TYPES[status.type].unit),
            figure(self.test_ratio, ".2f"),
            f"{100.0 * self.share_fused:.0f} % of {status.received}",
            ", ".join(f"{count} ({reason})" for reason, count in reasons),
        )

    def __str__(self) -> str:
        title, kind, *cells = self.cells()
        named = (
            f"{name.lower()} {cell}" for name, cell in zip(HEADINGS[2:], cells, strict=True) if cell
        )
        return f"source {title} ({kind}): {'; '.join(named)}"


class SourceTally:
    def __init__(self) -> None:
        self._rows: dict[SourceKey, array[float]] = defaultdict(lambda: array("d"))
        self._last: dict[SourceKey, SourceStatus] = {}

    def add(self, status: SourceStatus) -> None:
        """A measurement that had no innovation leaves that of the one before in its status."""
        key, last = (status.type, status.name), status.last
        is_new = key not in self._last or self._last[key].last[1:] != last[1:]
        figures = (last.innovation, last.test_ratio) if is_new else (math.nan, math.nan)
        self._rows[key].extend((status.time, *figures))
        self._last[key] = status

    def summaries(
        self, statuses: list[SourceStatus], latencies_s: Mapping[SourceKey, float]
    ) -> list[SourceSummary]:
        found = []
        for status in statuses:
            rows = np.array(self._rows[key := (status.type, status.name)]).reshape(-1, 3)
            interval = float(np.median(np.diff(rows[:, 0]))) if len(rows) > 1 else 0.0
            rows = rows[np.isfinite(rows[:, 2])]
            innovation, ratio = np.median(rows[:, 1:], axis=0) if len(rows) else (math.nan,) * 2
            rate, latency = (
                1.0 / interval if interval > 0.0 else math.nan,
                latencies_s.get(key, math.nan),
            )
            found.append(SourceSummary(status, rate, latency, innovation, ratio, rows[:, ::2]))
        return found
