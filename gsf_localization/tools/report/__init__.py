"""``report.html``: one page that works offline, whose size does not grow with the drive."""

import json
import math
import re
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

import numpy as np

from gsf_localization.estimate import SOLUTIONS, Estimate
from gsf_localization.geodesy import TangentPlane, degrees_to_ecef, ellipse_axes
from gsf_localization.measurements import Array, Fix
from gsf_localization.settings import ReportSettings
from gsf_localization.tools.score import Score, span_text
from gsf_localization.tools.source_summary import HEADINGS, SourceSummary

_MAX_ROWS = 3000
_MAX_RATIOS = 1000
_MAX_SIGNALS = 8000
_MAX_EVENTS, _MAX_TEXT = 300, 500
_HARMLESS = re.compile("^first fix|^the receiver.* stepped|^took the|is back|good again")
_SCRIPTS = ("plot.js", "map.js", "report.js")
T = TypeVar("T")


def _columns(rows: "list[Any] | Array", digits: tuple[int, ...]) -> list[list[float]]:
    table = np.nan_to_num(np.array(rows, dtype=float).reshape(-1, len(digits)))
    return [column.round(places).tolist() for column, places in zip(table.T, digits, strict=True)]


def _thinned(rows: Array, limit: int) -> Array:
    return rows[:: math.ceil(len(rows) / limit) or 1]


class _Sample(Generic[T]):
    """Keeps every n-th item, and doubles n whenever it holds too many."""

    def __init__(self) -> None:
        self.kept: list[T] = []
        self.count, self._stride = 0, 1

    def add(self, item: T) -> None:
        if self.count % self._stride == 0:
            self.kept.append(item)
        if len(self.kept) > _MAX_ROWS:
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        self.count += 1


def _flat(plane: TangentPlane, places: Iterable[Estimate | Fix]) -> list[list[float]]:
    """At the plane's height, so that the page can find latitude and longitude again."""
    rows = [plane.to_local(degrees_to_ecef(one.latitude, one.longitude, 0.0))[:2] for one in places]
    return _columns(rows, (3, 3))


def _counts(estimate: Estimate) -> tuple[int, float]:
    """Of the satellites, and the reflected ones."""
    signals = None if estimate.dead_reckoning else estimate.signals
    return (len(signals.satellites), float(signals.reflected.sum())) if signals else (0, 0.0)


def _peaks(rows: Array, start: float, limit: int) -> list[list[float]]:
    """Of (K, 2) times and values. Thinning keeps each group's largest, so no peak is hidden."""
    groups = np.array_split(rows, min(len(rows), limit)) if len(rows) else []
    return _columns([group[group[:, 1].argmax()] - (start, 0.0) for group in groups], (2, 4))


def _errors(score: Score, start: float) -> list[list[float]]:
    return _peaks(np.column_stack((score.times, score.errors)), start, _MAX_ROWS)


def _scored(score: Score, start: float, end: float) -> dict[str, Any]:
    shares, (first, last) = np.linspace(0.0, 100.0, 201), score.times[[0, -1]] - start
    return {
        "errors": _errors(score, start),
        "distribution": _columns(
            np.column_stack((np.percentile(score.errors, shares), shares)), (4, 1)
        ),
        "figures": [
            *str(score).splitlines(),
            f"scored, of {end - start:.0f} s {last - first:8.0f} s",
        ],
        "scored": (round(first, 2), round(last, 2)),
    }


class Report:
    def __init__(self) -> None:
        self._track, self._smoothed, self._fixes = (
            _Sample[Estimate](),
            _Sample[Estimate](),
            _Sample[Fix](),
        )
        self.add_smoothed, self.add_fix = self._smoothed.add, self._fixes.add
        self._events: dict[bool, list[tuple[float, str]]] = {True: [], False: []}
        """By whether they are harmless, so that those cannot crowd out the others."""
        self._event_count = self._fixed_count = 0
        self.warnings: list[str] = []
        """What the console has said."""
        self.has_odometry = True
        self.sources: list[SourceSummary] = []
        self.smoothed_score: Score | None = None

    def add(self, estimate: Estimate) -> None:
        self._fixed_count += estimate.solution == "fixed"
        self._event_count += len(estimate.events)
        for event in estimate.events:
            if len(kept := self._events[bool(_HARMLESS.search(event))]) < _MAX_EVENTS:
                kept.append((estimate.time, event))
        self._track.add(estimate)

    def _more_figures(self) -> list[str]:
        share, smoothed = 100.0 * self._fixed_count / self._track.count, self.smoothed_score
        lines = [f"fixed {share:.1f} %"] if share else []
        return lines + [f"smoothed: {str(smoothed).splitlines()[0]}"] * bool(smoothed)

    def _signals(self) -> dict[str, Any]:
        seen = [
            one.signals for one in self._track.kept if one.signals and one.epoch_time == one.time
        ]
        seen = seen[:: math.ceil(sum(len(one.cn0) for one in seen) / _MAX_SIGNALS) or 1]
        names = sorted({name for one in seen for name in one.satellites})
        tables = [
            np.column_stack(
                (
                    one.directions,
                    one.cn0,
                    one.residuals,
                    one.reflected,
                    [*map(names.index, one.satellites)],
                )
            )
            for one in seen
        ]
        table = np.concatenate(tables) if tables else np.empty((0, 7))
        return {"signals": _columns(table, (3, 3, 3, 1, 1, 2, 0)), "satellites": names}

    def _of_the_filter(self, plane: TangentPlane, start: float) -> dict[str, Any]:
        kept = self._track.kept
        rows = [
            (
                one.time - start,
                *ellipse_axes(one.covariance[0, 0], one.covariance[0, 1], one.covariance[1, 1]),
                *(one.protection_level, one.odometer_scale, 1000.0 * one.yaw_rate_bias),
                *(SOLUTIONS.index(one.solution), one.correction_age, one.fixed_ambiguities),
                *(one.speed, one.altitude, math.degrees(one.roll), math.degrees(one.pitch)),
                *_counts(one),
                *one.fault_probabilities,
            )
            for one in kept
        ]
        headings = [
            (one.time - start, math.degrees(h.yaw), h.weight)
            for one in kept
            for h in one.hypotheses[:5]
            if h.weight > 0.005
        ]
        events = sorted(
            (round(at - start, 1), text, kind)
            for kind, some in self._events.items()
            for at, text in some
        )
        return {
            "place": _flat(plane, kept),
            "track": _columns(rows, (2, 3, 3, 2, 2, 4, 3, 0, 1, 0, 2, 3, 1, 1, 0, 1, 2, 2, 2)),
            "headings": _columns(headings, (2, 1, 2)),
            "events": events,
            "more_events": self._event_count - len(events),
        }

    def write(
        self,
        path: Path,
        sources: list[str],
        model: str,
        reference: "Array | None",
        score: Score | None,
        tiles: str = ReportSettings.tiles,
    ) -> None:
        first, end = self._track.kept[0], self._track.kept[-1].time
        plane, start = TangentPlane.at_degrees(first.latitude, first.longitude, 0.0), first.time
        data = self._of_the_filter(plane, start) | self._signals()
        data |= {
            "sources": sources,
            "warnings": [text[:_MAX_TEXT] for text in self.warnings[:_MAX_EVENTS]],
            "statuses": [HEADINGS, *(one.cells() for one in self.sources)],
            "test_ratios": [_peaks(one.test_ratios, start, _MAX_RATIOS) for one in self.sources],
            "has_odometry": self.has_odometry,
            "has_imu": any(one.uses_imu for one in self._track.kept),
            "more_figures": self._more_figures(),
            "about": f"{span_text(start, end)} · model {model} · {self._track.count} estimates",
            **{"origin": (first.latitude, first.longitude), "tiles": tiles, "solutions": SOLUTIONS},
            **{
                "smoothed": _flat(plane, self._smoothed.kept),
                "fixes": _flat(plane, self._fixes.kept),
            },
        }
        if reference is not None and score:
            within = reference[(reference[:, 0] >= start - 1.0) & (reference[:, 0] <= end + 1.0)]
            places = (Fix(*row[:3]) for row in _thinned(within, _MAX_ROWS).tolist())
            data |= _scored(score, start, end) | {"reference": _flat(plane, places)}
            if self.smoothed_score:
                data["smoothed_errors"] = _errors(self.smoothed_score, start)
        folder, server = resources.files(__package__), urlsplit(tiles)
        parts = {
            "SCRIPT": "".join((folder / name).read_text(encoding="utf-8") for name in _SCRIPTS),
            "DATA": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
            "TILES": f"{server.scheme}://{server.netloc}",
        }
        page = (folder / "report.html").read_text(encoding="utf-8")
        path.write_text(
            re.sub(r"/\*([A-Z]+)\*/", lambda match: parts[match[1]], page), encoding="utf-8"
        )
