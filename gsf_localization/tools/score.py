"""A track against a reference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.geodesy import CHI2_95, TangentPlane, degrees_to_ecef, ellipse_axes
from gsf_localization.measurements import Array

_SAME_INSTANT_S = 0.011
_LONGEST_GAP_S, _FINE_M = 1.1, 0.1
FIGURES = {
    "rmse": "horizontal RMSE   {:8.2f} m",
    "median": "median            {:8.2f} m",
    "p95": "95th percentile   {:8.2f} m",
    "maximum": "maximum           {:8.2f} m",
    "availability": "availability      {:8.1f} %",
    "inside": "in 95 % ellipse   {:8.1f} %",
    "semi_major": "median semi-major {:8.2f} m",
}


@dataclass(frozen=True)
class Score:
    times: Array
    errors: Array
    """Horizontal, m, at each of those reference epochs."""
    figures: dict[str, float]

    def __str__(self) -> str:
        """Centimetres get a further digit."""
        digits = "3f} m" if self.figures["median"] < _FINE_M else "2f} m"
        return "\n".join(
            form.replace("2f} m", digits).format(self.figures[name])
            for name, form in FIGURES.items()
        )


def span_text(first: float, last: float) -> str:
    if first < 1e8:
        return f"{first:.1f} s to {last:.1f} s"
    return " to ".join(f"{np.datetime64(int(time), 's')}Z" for time in (first, last))


def score(
    track: Mapping[str, Array], reference: Array, span: tuple[float, float] | None = None
) -> Score:
    """Errors at the reference's own epochs, so that it is never interpolated.

    ``reference`` has rows of time, latitude, longitude and altitude. Those within ``span`` count
    for availability. The track is interpolated between rows that are at most 1.1 s apart.
    """
    order = np.argsort(track["time"], kind="stable")
    times, whole = track["time"][order], reference
    if span:
        reference = reference[
            (reference[:, 0] > span[0] - 1e-3) & (reference[:, 0] < span[1] + 1e-3)
        ]
    after = np.searchsorted(times, reference[:, 0]).clip(0, len(times) - 1)
    before = (after - 1).clip(0)
    lead, lag = times[after] - reference[:, 0], reference[:, 0] - times[before]
    between = (lead >= 0.0) & (lag > 0.0) & (lead + lag <= _LONGEST_GAP_S)
    available = between | (np.minimum(abs(lead), abs(lag)) < _SAME_INSTANT_S)
    if not available.any():
        raise InputError(
            f"the reference ({span_text(whole[0, 0], whole[-1, 0])}) has no time in common with "
            f"the track ({span_text(times[0], times[-1])})"
        )
    shares = np.where(between, lag / np.maximum(lead + lag, 1e-9), abs(lead) < abs(lag))
    places = np.array([track[name][order] for name in ("latitude", "longitude", "altitude")]).T
    ecef = np.array([degrees_to_ecef(*place) for place in places.tolist()])
    covariances = np.array([track[name][order] for name in ("cov_ee", "cov_en", "cov_nn")]).T
    rows = []
    for row in np.flatnonzero(available):
        pair, weights = [before[row], after[row]], np.array([1.0 - shares[row], shares[row]])
        east, north, _ = TangentPlane.at_degrees(*reference[row, 1:4]).to_local(
            weights @ ecef[pair]
        )
        ee, en, nn = weights @ covariances[pair]
        inside = nn * east**2 - 2.0 * en * east * north + ee * north**2 <= CHI2_95 * (
            ee * nn - en**2
        )
        rows.append((math.hypot(east, north), inside, ellipse_axes(ee, en, nn)[0]))
    errors, insides, majors = np.array(rows).T
    figures = (
        *(
            math.sqrt((errors**2).mean()),
            np.median(errors),
            np.percentile(errors, 95),
            errors.max(),
        ),
        *(100.0 * available.mean(), 100.0 * insides.mean(), np.median(majors)),
    )
    return Score(
        reference[available, 0], errors, dict(zip(FIGURES, map(float, figures), strict=True))
    )


def score_places(rows: Array, reference: Array, span: tuple[float, float] | None = None) -> Score:
    """For rows of time, latitude, longitude, altitude and optionally cov_ee, cov_en, cov_nn."""
    names = ("time", "latitude", "longitude", "altitude", "cov_ee", "cov_en", "cov_nn")
    if rows.shape[1] == 4:
        rows = np.column_stack((rows, np.tile((1e-12, 0.0, 1e-12), (len(rows), 1))))
    return score(dict(zip(names, rows.T, strict=True)), reference, span)
