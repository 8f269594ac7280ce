"""The inputs that one vehicle has by its settings, each with its topic and its message types."""

from collections.abc import Callable, Container
from typing import NamedTuple

from gsf_localization.errors import InputError
from gsf_localization.inputs.table import (
    ACCELEROMETER,
    BASE,
    FIXES,
    IMU,
    INPUTS,
    RANGES,
    SOURCE_TYPES,
    WHEELS,
    Input,
)
from gsf_localization.messages import types
from gsf_localization.settings import Settings


class Channel(NamedTuple):
    input: Input
    topic: str
    types: tuple[str, ...]
    """The topic takes whichever of these is published, and the first until then."""
    source: str = ""
    """Its name under ``sources``; empty for the vehicle's own."""
    is_required: bool = False
    """Whether silence is a fault even if nobody publishes on it."""

    @property
    def label(self) -> str:
        return self.source or self.input.label


def _own(row: Input, topic: str, settings: Settings) -> list[Channel]:
    odometry = settings.odometry
    if row is RANGES:
        pairs = types.GNSS_INPUTS[settings.gnss.input]
        return [Channel(row, name, (kind,), is_required=True) for name, kind in pairs]
    if row is WHEELS and odometry.type != "none":
        kind = types.ODOMETRY_TYPES[odometry.type]
        alike = types.PULSE_TYPES if kind in types.PULSE_TYPES else ()
        alike = (types.BARE_TWIST,) if kind == types.TWIST else alike
        return [Channel(row, topic, (kind, *alike), is_required=True)]
    if row is BASE:
        return [Channel(row, topic, types.BASE_TYPES)]
    if row is IMU and (settings.imu.use or odometry.use_imu):
        return [Channel(row, topic, (types.IMU,), "", odometry.use_imu or bool(settings.imu.topic))]
    is_wanted = row.aid and row.topic and (row is not FIXES or settings.fixes.use)
    return (
        [Channel(row, topic, tuple(row.codecs), is_required=bool(row.given_topic(settings)))]
        if is_wanted
        else []
    )


def source_channels(settings: Settings) -> list[Channel]:
    return [
        Channel(row, one.topic or one.name, tuple(row.codecs), one.name, is_required=True)
        for one in settings.sources
        for row in [SOURCE_TYPES[one.type]]
    ]


def channels_of(
    settings: Settings, resolve: Callable[[str], str] = str, remapped: Container[str] = ()
) -> list[Channel]:
    """The GNSS measurements come first. ``resolve`` gives a topic's full name. A usual topic that
    is ``remapped`` goes before the one in the settings.

    A source on the topic of one of the vehicle's own inputs takes its place, or the same messages
    would count twice, or be read as two different things.
    """
    sources = source_channels(settings)
    taken = {resolve(one.topic) for one in sources if not one.input.shares_topic}
    own: list[Channel] = []
    for row in INPUTS:
        given = "" if row.topic in remapped else row.given_topic(settings)
        own += _own(row, given or row.topic, settings)
    if settings.imu.acceleration_topic and settings.imu.use:
        own.append(Channel(ACCELEROMETER, settings.imu.acceleration_topic, (types.IMU,), "", True))
    for one in own:
        if one.input is RANGES and resolve(one.topic) in taken:
            raise InputError(f"{one.topic} has the GNSS measurements, and cannot be a source's too")
    return [one for one in own if resolve(one.topic) not in taken] + sources
