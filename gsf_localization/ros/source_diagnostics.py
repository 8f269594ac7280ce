"""One status on ``/diagnostics`` for each aiding sensor."""

import math

from gsf_localization.estimate import Estimate
from gsf_localization.frames import MapFrame
from gsf_localization.inputs.table import SOURCE_TYPES
from gsf_localization.settings import MapSettings
from gsf_localization.statuses import SourceStatus


def _figure(value: float, form: str) -> str:
    return "none" if math.isnan(value) else f"{value:{form}}"


def message_of(status: SourceStatus, is_recent: bool) -> str:
    """A fault that matters is a warning in the other statuses, so this one only informs."""
    if status.last.reason and is_recent:
        return f"not fused: {status.last.reason}"
    return "fused" if is_recent else "no measurement has lately reached the filter"


def values_of(status: SourceStatus, latency_s: float) -> dict[str, object]:
    unit, last = SOURCE_TYPES[status.type].unit or "none", status.last
    return {
        "type": status.type,
        "rate (Hz)": _figure(status.rate, ".1f"),
        "latency (s)": _figure(latency_s, ".2f"),
        "delay (s)": _figure(status.delay, ".2f"),
        f"innovation ({unit})": _figure(last.innovation, ".3g"),
        f"innovation sigma ({unit})": _figure(last.sigma, ".3g"),
        "test ratio": _figure(last.test_ratio, ".2f"),
        "share fused lately": _figure(status.recent_share, ".2f"),
        "received": status.received,
        "fused": status.fused,
        **{f"not fused: {reason}": count for reason, count in status.reasons.items()},
    }


def frame_values(estimate: Estimate, settings: MapSettings) -> dict[str, object]:
    """Where each pose source's frame lies on the Earth, as a datum and ``map.yaw`` would say it."""
    values: dict[str, object] = {}
    for one in estimate.frames:
        is_placed = one.yaw_sigma < math.inf
        origin = MapFrame.of_source(MapSettings(), one).origin
        title = "map" if one.source == settings.source else f"frame of {one.source}"
        values[f"{title} origin"] = (
            "{:.8f}, {:.8f}, {:.2f}".format(*origin) if is_placed else "none"
        )
        values[f"{title} yaw (rad)"] = f"{one.yaw:.4f}" if is_placed else "none"
        values[f"{title} yaw sigma (rad)"] = f"{one.yaw_sigma:.4f}" if is_placed else "none"
    return values | ({"shift of GNSS (m)": f"{abs(estimate.gnss_shift):.2f}"} if values else {})
