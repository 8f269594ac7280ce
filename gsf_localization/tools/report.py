"""``report.html``: one offline page, whose size does not grow with the drive."""

import json
import math
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from gsf_localization.estimate import Estimate
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, ellipse_axes
from gsf_localization.measurements import Array
from gsf_localization.tools.score import Score, span_text

_MAX_ROWS = 4000
_MAX_SIGNALS = 8000
_MAX_EVENTS = 300


def _columns(rows: "list[Any] | Array", digits: tuple[int, ...]) -> list[list[float]]:
    table = np.nan_to_num(np.array(rows, dtype=float).reshape(-1, len(digits)))
    return [column.round(places).tolist() for column, places in zip(table.T, digits, strict=True)]


def _thinned(rows: Array, limit: int) -> Array:
    return rows[:: math.ceil(len(rows) / limit) or 1]


class Report:
    """Keeps every n-th estimate, and doubles n whenever it holds too many."""

    def __init__(self) -> None:
        self._kept: list[Estimate] = []
        self._count, self._stride = 0, 1
        self._events: list[tuple[float, str]] = []
        self._event_count = 0

    def add(self, estimate: Estimate) -> None:
        self._event_count += len(estimate.events)
        if len(self._events) < _MAX_EVENTS:
            self._events += [(estimate.time, event) for event in estimate.events]
        if self._count % self._stride == 0:
            self._kept.append(estimate)
        if len(self._kept) > _MAX_ROWS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._count += 1

    def _signals(self) -> Array:
        seen = [one.signals for one in self._kept if one.signals and one.epoch_time == one.time]
        stride = math.ceil(sum(len(one.cn0) for one in seen) / _MAX_SIGNALS) or 1
        tables = [
            np.column_stack((one.directions, one.cn0, one.residuals, one.reflected))
            for one in seen[::stride]
        ]
        return np.concatenate(tables) if tables else np.empty((0, 6))

    def write(
        self,
        path: Path,
        sources: list[str],
        model: str,
        reference: "Array | None",
        score: Score | None,
    ) -> None:
        kept, start = self._kept, self._kept[0].time
        plane = TangentPlane.at_degrees(kept[0].latitude, kept[0].longitude, kept[0].altitude)
        rows = [
            (
                one.time - start,
                *plane.to_local(degrees_to_ecef(one.latitude, one.longitude, one.altitude))[:2],
                *ellipse_axes(one.covariance[0, 0], one.covariance[0, 1], one.covariance[1, 1]),
                *(one.protection_level, one.odometer_scale, 1000.0 * one.yaw_rate_bias),
            )
            for one in kept
        ]
        headings = [
            (one.time - start, math.degrees(h.yaw), h.weight)
            for one in kept
            for h in one.hypotheses[:5]
            if h.weight > 0.005
        ]
        data: dict[str, Any] = {
            "sources": sources,
            "about": f"{span_text(start, kept[-1].time)} · model {model} · {self._count} estimates",
            "track": _columns(rows, (2, 2, 2, 2, 2, 2, 2, 4, 3)),
            "headings": _columns(headings, (2, 1, 2)),
            "signals": _columns(self._signals(), (3, 3, 3, 1, 1, 2)),
            "events": [(round(time - start, 1), text) for time, text in self._events],
            "more_events": self._event_count - len(self._events),
        }
        if reference is not None and score:
            within = reference[
                (reference[:, 0] >= start - 1.0) & (reference[:, 0] <= kept[-1].time + 1.0)
            ]
            places = [
                plane.to_local(degrees_to_ecef(*row[1:4]))[:2]
                for row in _thinned(within, _MAX_ROWS)
            ]
            # Thinning keeps the worst error of each group, so that no peak is hidden.
            groups = np.array_split(np.arange(len(score.errors)), min(len(score.errors), _MAX_ROWS))
            worst = [group[score.errors[group].argmax()] for group in groups]
            shares = np.linspace(0.0, 100.0, 201)
            data |= {
                "reference": _columns(places, (2, 2)),
                "errors": _columns(
                    np.column_stack((score.times[worst] - start, score.errors[worst])), (2, 2)
                ),
                "distribution": _columns(
                    np.column_stack((np.percentile(score.errors, shares), shares)), (2, 1)
                ),
                "figures": str(score).splitlines(),
            }
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        folder = resources.files(__package__)
        page = (folder / "report.html").read_text(encoding="utf-8")
        script = (folder / "report.js").read_text(encoding="utf-8")
        path.write_text(
            page.replace("/*SCRIPT*/", script).replace("/*DATA*/", text), encoding="utf-8"
        )
