"""One note for each topic of a bag that looks like a sensor and is not used."""

from collections.abc import Iterable

from gsf_localization.inputs.table import SOURCE_TYPES
from gsf_localization.logs.containers import Topic
from gsf_localization.messages import types

_BY_TYPE = {
    types.BARE_TWIST: "if it is the wheels', set bag.odometry_topic={topic}",
    **dict.fromkeys(
        (types.ODOMETRY_TYPES["joint_state"], types.ODOMETRY_TYPES["velocity_report"]),
        "if it is the wheels', set bag.odometry_topic={topic}",
    ),
    types.SENTENCE: "to read its fixes and headings, set gnss.input=nmea",
}
_OURS = "gsf/", "simulator/", "cmd_vel", "initialpose", "set_pose", "goal"
"""Outputs and commands."""


def notes_on(topics: Iterable[Topic]) -> list[str]:
    notes = []
    for topic in topics:
        kind = types.canonical(topic.type)
        names = [name for name, row in SOURCE_TYPES.items() if kind in row.codecs]
        cure = _BY_TYPE.get(kind, "").replace("{topic}", topic.name)
        if names and not cure and kind not in types.PULSE_TYPES:
            cure = f"set sources.NAME.topic={topic.name} and sources.NAME.type={' or '.join(names)}"
        if cure and not any(word in topic.name for word in _OURS):
            notes.append(f"{topic.name} ({kind.rpartition('/')[2]}) is not used: {cure}")
    return notes
