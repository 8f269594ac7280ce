"""Pictures of scores, with matplotlib."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gsf_localization.errors import require
from gsf_localization.tools.score import Score

_MAX_LEGEND = 12


def new_figure(rows: int = 1, size: tuple[float, float] = (9.0, 4.0)) -> tuple[Any, list[Any]]:
    figure = require("matplotlib.figure", "plots need it: pip install matplotlib").Figure(
        figsize=(size[0], size[1] * rows), tight_layout=True
    )
    return figure, list(figure.subplots(rows, 1, squeeze=False)[:, 0])


def _plain(text: str) -> str:
    """A dollar sign would start a formula, and a leading underscore hide the label."""
    return " " + text.replace("$", r"\$")


def plot_errors(path: Path, panels: Mapping[str, Mapping[str, Score]], cumulative: bool) -> None:
    """For each panel, the errors of its scores: against time, or as their distribution."""
    figure, all_axes = new_figure(len(panels))
    for axes, (title, scores) in zip(all_axes, panels.items(), strict=True):
        start = min(one.times[0] for one in scores.values())
        for label, one in list(scores.items())[:_MAX_LEGEND]:
            shares = np.linspace(0.0, 100.0, len(one.errors))
            x, y = (np.sort(one.errors), shares) if cumulative else (one.times - start, one.errors)
            axes.plot(
                x, y, linewidth=1.0, label=_plain(f"{label}: RMSE {one.figures['rmse']:.1f} m")
            )
        names = (
            ("horizontal error, m", "% of epochs within")
            if cumulative
            else ("time, s", "horizontal error, m")
        )
        axes.set(title=_plain(title), xlabel=names[0], ylabel=names[1])
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=100)
