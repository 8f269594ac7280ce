"""Which of a bag's topics each input and source is read from."""

from collections.abc import Callable, Container
from contextlib import suppress
from typing import Any

from gsf_localization.configuration import changed
from gsf_localization.errors import InputError, Note
from gsf_localization.inputs.channels import Channel, source_channels
from gsf_localization.inputs.table import ACCELEROMETER, BASE, FIXES, INPUTS, RANGES, WHEELS, Input
from gsf_localization.inputs.table import IMU as IMU_INPUT
from gsf_localization.logs.bag_contents import BagContents
from gsf_localization.logs.containers import Topic
from gsf_localization.messages.poses import sensor_frame
from gsf_localization.messages.twists import is_an_antennas
from gsf_localization.messages.types import (
    BARE_TWIST,
    BASE_TOPIC,
    BASE_TYPES,
    BYTES,
    CLOUD,
    FIX,
    FIX_TOPIC,
    GNSS_INPUTS,
    GPS_FIX,
    IMU,
    IMU_TOPIC,
    NOT_WHEELS,
    ODOMETRY_TOPIC,
    ODOMETRY_TYPES,
    OUR_FIXES,
    PULSE_TYPES,
    SENTENCE,
    canonical,
)
from gsf_localization.settings import Settings


class BagTopics:
    def __init__(
        self,
        contents: BagContents,
        settings: Settings,
        warn: Callable[[str], None],
        sources: Container[str],
    ) -> None:
        """Finds the topics of the ``sources``; ``find_inputs`` adds the vehicle's own."""
        self._contents, self._path, self._warn = contents, contents.path, warn
        self.chosen: dict[str, Any] = {}
        """The settings that name what was found."""
        self.channels: list[tuple[Topic, Channel]] = []
        self.claimed: set[str] = set()
        """The topics of the sources, which are no candidates for the vehicle's own inputs."""
        self._find_sources(settings, sources)

    def find_inputs(
        self,
        settings: Settings,
        wants_ranges: bool,
        with_odometry: bool,
        with_fixes: bool,
        with_imu: bool,
    ) -> None:
        gnss = self._gnss_topics(settings) if wants_ranges else []
        base = self._base_topics(settings, gnss) if gnss else []
        fixes = self._fix_topics(settings, bool(gnss)) if with_fixes else []
        if not gnss and (wants_ranges or with_fixes) and not self._others_fixes():
            gnss = self._gnss_topics(settings, is_last_resort=True)
            if with_fixes and not (gnss or fixes):  # it is one that we have written
                fixes = [one for one in self._of_types((FIX,)) if one.name.endswith(OUR_FIXES[0])][
                    :1
                ]
        for row, topics in ((RANGES, gnss), (BASE, base), (FIXES, fixes)):
            self._read_as(row, topics)
        self._read_as(WHEELS, self._wheel_topics(settings) if with_odometry else [])
        for row in INPUTS:
            if row.aid and row.topic and row is not FIXES and (gnss or fixes or with_fixes):
                self._read_as(row, self._own_topics(row, settings))
        is_needed = settings.odometry.use_imu and (wants_ranges or with_odometry)
        if is_needed or (with_imu and settings.imu.use):
            self._read_as(ACCELEROMETER, self._accelerometer_topics(settings))
            self._read_as(IMU_INPUT, self._imu_topics(settings, is_needed))

    def _read_as(self, row: Input, topics: list[Topic]) -> None:
        self.channels += [(one, Channel(row, one.name, (one.type,))) for one in topics]

    def _find_sources(self, settings: Settings, wanted: Container[str]) -> None:
        """By the end of a topic's name, since the node's may be relative to a namespace."""
        claimed = set[str]()
        for channel in source_channels(settings):
            fitting, name = self._of_types(channel.types), f"/{channel.topic.strip('/')}"
            found = [one for one in fitting if f"/{one.name.strip('/')}" == name]
            found = found or [one for one in fitting if one.name.endswith(name)]
            if len(found) == 1:
                claimed |= set() if channel.input.shares_topic else {found[0].name}
                self.channels += [(found[0], channel)] * (channel.source in wanted)
            elif channel.source in wanted and settings.source(channel.source).use:
                listing = ", ".join(one.name for one in found or fitting) or "none"
                self._warn(
                    f"{self._path}: the source {channel.source} is left out: no one topic is "
                    f"{channel.topic}; for sources.{channel.source}.topic it has {listing}"
                )
        self.claimed = claimed

    def with_the_nodes_topics(self, settings: Settings) -> Settings:
        """Where the bag has them, and no other is named for bags."""
        names, found = (
            [one.name for one in self._contents.counts if one.name not in self.claimed],
            {},
        )
        for row in INPUTS:
            given = row.given_topic(settings).strip("/")
            fitting = [one for one in names if one.strip("/") == given]
            fitting = fitting or [one for one in names if one.endswith(f"/{given}")]
            if given and len(fitting) == 1 and not getattr(settings.bag, f"{row.type}_topic"):
                found[f"bag.{row.type}_topic"] = fitting[0]
        return changed(settings, found)

    def _of_types(self, types: tuple[str, ...]) -> list[Topic]:
        found = {
            topic.name: topic for topic in self._contents.counts if canonical(topic.type) in types
        }
        return [one for one in found.values() if one.name not in self.claimed]

    def _one(self, found: list[Topic], wanted: str, setting: str, usual: str) -> list[Topic]:
        listing = ", ".join(f"{topic.name} ({topic.type})" for topic in found) or "none"
        if wanted:
            found = [topic for topic in found if topic.name.strip("/") == wanted.strip(" /")]
            if not found:
                raise InputError(
                    f'{self._path}: {setting} "{wanted}" is not among the candidates: {listing}'
                )
        found = [topic for topic in found if f"/{topic.name}".endswith(f"/{usual}")] or found
        if len(found) > 1:
            raise InputError(
                f"{self._path}: several topics fit: {listing}; choose one with --set {setting}=NAME"
            )
        return found

    def _is_gnss(self, topic: Topic) -> bool:
        if topic.type != CLOUD:
            return True
        try:
            return any(
                field.name == "pseudorange" for field in self._contents.first_message(topic).fields
            )
        except InputError:
            raise
        except Exception:
            return topic.name.endswith("gnss/ranges")

    def _others_fixes(self) -> list[Topic]:
        """A driver that has ``GPSFix`` mostly sends the same as ``NavSatFix``."""
        found = [one for one in self._of_types((FIX,)) if not one.name.endswith(OUR_FIXES)]
        return found or self._of_types((GPS_FIX,))

    def _gnss_topics(self, settings: Settings, is_last_resort: bool = False) -> list[Topic]:
        """NMEA sentences are the last resort, unless they are asked for."""
        kinds = {types[0][1]: name for name, types in GNSS_INPUTS.items()}
        if is_last_resort:
            kinds = {SENTENCE: "nmea"}
        elif settings.gnss.input != "nmea" and not settings.bag.gnss_topic:
            del kinds[SENTENCE]
        found = list(filter(self._is_gnss, self._of_types(tuple(kinds))))
        bases = (BASE_TOPIC, settings.bag.base_topic.strip(" /") or BASE_TOPIC)
        found = [one for one in found if not one.name.endswith(bases)]
        wanted = settings.bag.gnss_topic.split(",")
        if not wanted[0]:  # RTCM beside other GNSS is a base station's
            found = [one for one in found if kinds[one.type] != "rtcm"] or found
        usual = GNSS_INPUTS[settings.gnss.input][0][0]
        topics = self._one(found, wanted[0], "bag.gnss_topic", usual)
        if topics:
            self.chosen["gnss.input"] = kinds[topics[0].type]
            for name, kind in GNSS_INPUTS[kinds[topics[0].type]][1:]:
                beside = f"{topics[0].name.rpartition('/')[0]}/{name}".lstrip("/")
                topics += self._one(
                    self._of_types((kind,)), "".join(wanted[1:2]), "bag.gnss_topic", beside
                )
        return topics

    def _base_topics(self, settings: Settings, rover: list[Topic]) -> list[Topic]:
        wanted, found = settings.bag.base_topic, self._of_types(BASE_TYPES)
        found = [one for one in found if one not in rover]
        if not wanted:
            named = [one for one in found if one.name.endswith(BASE_TOPIC)]
            found = named[:1] or [one for one in found if one.type != BYTES][:1]
        return self._one(found, wanted, "bag.base_topic", BASE_TOPIC)

    def _fix_topics(self, settings: Settings, has_ranges: bool) -> list[Topic]:
        """Beside ranges, a topic of another name may well be a reference, which must stay out."""
        wanted, found = settings.bag.fix_topic, self._of_types(tuple(FIXES.codecs))
        if not wanted:
            found = [
                one
                for one in self._others_fixes()
                if one.name.endswith(FIX_TOPIC) or not has_ranges
            ]
        return self._one(found, wanted, "bag.fix_topic", FIX_TOPIC)

    def _own_topics(self, row: Input, settings: Settings) -> list[Topic]:
        """Only by name: any other orientation, say, may be a compass's or a reference."""
        wanted, found = (
            getattr(settings.bag, f"{row.type}_topic", ""),
            self._of_types(tuple(row.codecs)),
        )
        found = [one for one in found if wanted or one.name.endswith(row.topic)]
        return self._one(found, wanted, f"bag.{row.type}_topic", row.topic)

    def _message(self, topic: Topic) -> Any:
        """Its first; None if that cannot be decoded."""
        with suppress(Exception):  # each codec has errors of its own
            return self._contents.first_message(topic)
        return None

    def _accelerometer_topics(self, settings: Settings) -> list[Topic]:
        """The one with forces alone, beside one with rates alone."""
        found, halves = self._of_types((IMU,)), dict[tuple[bool, ...], list[Topic]]()
        if wanted := settings.imu.acceleration_topic.strip("/"):
            return [one for one in found if f"/{one.name}".endswith(f"/{wanted}")][:1]
        for topic in found:
            if message := self._message(topic):
                vectors = message.linear_acceleration, message.angular_velocity
                halves.setdefault(tuple(any((one.x, one.y, one.z)) for one in vectors), []).append(
                    topic
                )
        forces, rates = (halves.get(one, []) for one in ((True, False), (False, True)))
        if (
            len(forces) == len(rates) == 1
            and (True, True) not in halves
            and not settings.bag.imu_topic
        ):
            self.chosen["imu.acceleration_topic"] = forces[0].name
            return forces
        return []

    def _is_of_gnss(self, topic: Topic) -> bool:
        """A velocity in the antenna's frame, or navsat_transform's position."""
        message = self._message(topic)
        if hasattr(message, "pose"):
            return topic.name.endswith("odometry/gps")
        frames = [sensor_frame(self._message(one)).lstrip("/") for one in self._others_fixes()]
        return hasattr(message, "twist") and is_an_antennas(sensor_frame(message), frames, "")

    def _imu_topics(self, settings: Settings, is_needed: bool) -> list[Topic]:
        """A bag with several still plays, without any."""
        wanted, found = settings.bag.imu_topic, self._of_types((IMU,))
        taken = [one for one, channel in self.channels if not channel.input.shares_topic]
        found = [one for one in found if one not in taken]
        found = [one for one in found if wanted or not one.name.endswith("heading")]
        try:
            return self._one(found, wanted, "bag.imu_topic", IMU_TOPIC)
        except InputError as error:
            if is_needed or wanted:
                raise
            self._warn(Note(f"{error}; no IMU is used"))
            return []

    def _wheel_topics(self, settings: Settings) -> list[Topic]:
        if settings.odometry.type == "none":
            return []
        kinds = {kind: name for name, kind in ODOMETRY_TYPES.items()} | dict.fromkeys(
            PULSE_TYPES, "pulses"
        )
        wanted = settings.bag.odometry_topic
        kinds |= {BARE_TWIST: "twist"} if wanted else {}
        found = self._of_types(tuple(kinds))
        if not wanted:
            found = [one for one in found if not one.name.endswith(NOT_WHEELS)]
            of_gnss = list(filter(self._is_of_gnss, found))
            velocities = [one for one in of_gnss if one.type != ODOMETRY_TYPES["odometry"]]
            found = [one for one in found if one not in of_gnss] or velocities[:1]
            preferred = [
                one for one in found if kinds[canonical(one.type)] == settings.odometry.type
            ]
            counters = [
                one
                for one in found
                if one.type in PULSE_TYPES and not one.name.endswith(ODOMETRY_TOPIC)
            ]
            found = preferred or [one for one in found if one not in counters]
        topics = self._one(found, wanted, "bag.odometry_topic", ODOMETRY_TOPIC)
        if topics:
            self.chosen["odometry.type"] = kinds[canonical(topics[0].type)]
            if self.chosen["odometry.type"] == "joint_state" and not settings.odometry.wheel_radius:
                raise InputError(
                    f"{self._path}: {topics[0].name} needs odometry.wheel_radius; "
                    "or go without it with --set odometry.type=none"
                )
        return topics
