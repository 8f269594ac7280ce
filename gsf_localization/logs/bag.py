"""A bag as measurements: finds the topics by type, and reads them as the node would."""

from collections import Counter, deque
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gsf_localization.configuration import changed
from gsf_localization.errors import InputError, Note
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.channels import Channel, source_channels
from gsf_localization.inputs.reader import Inputs
from gsf_localization.inputs.table import (
    ACCELEROMETER,
    BASE,
    FIXES,
    INPUTS,
    RANGES,
    SOURCE_TYPES,
    WHEELS,
    Input,
)
from gsf_localization.inputs.table import IMU as IMU_INPUT
from gsf_localization.logs.containers import BagRecord, Topic, bag_files, records
from gsf_localization.logs.typestore import Deserializer
from gsf_localization.measurements import Measurement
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
    TF,
    canonical,
)
from gsf_localization.settings import Settings

_PEEKED = {topics[0][1] for topics in GNSS_INPUTS.values()}
_PEEKED |= {kind for row in SOURCE_TYPES.values() for kind in row.codecs}
"""Their first message is kept, for its frame or its fields."""
_UNREAD_RAW = (
    *("gnss_comm/msg/GnssMeasMsg", "septentrio_gnss_driver/msg/MeasEpoch"),
    *("novatel_gps_msgs/msg/Range", "nlosExclusion/msg/GNSS_Raw"),
)


class BagLog:
    def __init__(
        self,
        path: Path,
        settings: Settings,
        receiver: Receiver | None,
        warn: Callable[[str], None],
        with_odometry: bool = True,
        with_fixes: bool = False,
        with_imu: bool = False,
        sources: Container[str] = (),
    ) -> None:
        """Without a ``receiver``, no ranges are read. ``sources`` names those to read."""
        self._path, self._files, self._warn = path, bag_files(path), warn
        self.counts: Counter[Topic] = Counter()
        self._first: dict[Topic, bytes] = {}
        static: deque[BagRecord] = deque(maxlen=100)
        for record in self._records(warn):
            self.counts[record.topic] += 1
            if canonical(record.topic.type) in _PEEKED:
                self._first.setdefault(record.topic, record.data)
            if record.topic.type == TF and record.topic.name.endswith("tf_static"):
                static.append(record)
        if not self.counts:
            raise InputError(f"{path}: the bag holds no message that can be read")
        self._done = 0
        self.chosen: dict[str, Any] = {}
        """The settings that name what was found."""
        self._channels: list[tuple[Topic, Channel]] = []
        self._claimed: set[str] = set()
        """The topics of the sources, which are no candidates for the vehicle's own inputs."""
        self._find_sources(settings, sources)
        settings = self._with_the_nodes_topics(settings)
        wants_ranges = receiver is not None
        gnss = self._gnss_topics(settings) if wants_ranges else []
        base = self._base_topics(settings, gnss) if gnss else []
        fixes = self._fix_topics(settings, bool(gnss)) if with_fixes else []
        if not gnss and (receiver or with_fixes) and not self._others_fixes():
            gnss = self._gnss_topics(settings, is_last_resort=True)
            receiver = receiver or Receiver(settings.gnss, warn)
            if with_fixes and not (gnss or fixes):  # it is one that we have written
                fixes = [one for one in self._of_types((FIX,)) if one.name.endswith(OUR_FIXES[0])][
                    :1
                ]
        self.has_gnss = bool(gnss or fixes) or any(one.input is FIXES for _, one in self._channels)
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
        self.inputs = Inputs(changed(settings, self.chosen), receiver if gnss else None)
        self._mount(static)

    @property
    def topics(self) -> list[Topic]:
        """Those that are read."""
        return list(dict(self._channels))

    @property
    def rows(self) -> list[Input]:
        """Of the vehicle's own inputs that are read."""
        return [channel.input for _, channel in self._channels if not channel.source]

    @property
    def unused(self) -> list[Topic]:
        return [
            one for one in self.counts if one not in self.topics and one.name not in self._claimed
        ]

    def lack_of_fixes(self) -> str:
        """Empty unless the bag has been read, and had fixes and no ranges."""
        reasons = Counter(
            {why: n for (key, why), n in self.inputs.left_out.items() if key[0] == FIXES.type}
        )
        if RANGES in self.rows or not reasons:
            return ""
        reason, count = reasons.most_common(1)[0]
        return f"the receiver has no fix: {count} of its messages are left out, since {reason}"

    def _read_as(self, row: Input, topics: list[Topic]) -> None:
        self._channels += [(one, Channel(row, one.name, (one.type,))) for one in topics]

    def _find_sources(self, settings: Settings, wanted: Container[str]) -> None:
        """By the end of a topic's name, since the node's may be relative to a namespace."""
        claimed = set[str]()
        for channel in source_channels(settings):
            fitting, name = self._of_types(channel.types), f"/{channel.topic.strip('/')}"
            found = [one for one in fitting if f"/{one.name.strip('/')}" == name]
            found = found or [one for one in fitting if one.name.endswith(name)]
            if len(found) == 1:
                claimed |= set() if channel.input.shares_topic else {found[0].name}
                self._channels += [(found[0], channel)] * (channel.source in wanted)
            elif channel.source in wanted and settings.source(channel.source).use:
                listing = ", ".join(one.name for one in found or fitting) or "none"
                self._warn(
                    f"{self._path}: the source {channel.source} is left out: no one topic is "
                    f"{channel.topic}; for sources.{channel.source}.topic it has {listing}"
                )
        self._claimed = claimed

    def _with_the_nodes_topics(self, settings: Settings) -> Settings:
        """Where the bag has them, and no other is named for bags."""
        names, found = [one.name for one in self.counts if one.name not in self._claimed], {}
        for row in INPUTS:
            given = row.given_topic(settings).strip("/")
            fitting = [one for one in names if one.strip("/") == given]
            fitting = fitting or [one for one in names if one.endswith(f"/{given}")]
            if given and len(fitting) == 1 and not getattr(settings.bag, f"{row.type}_topic"):
                found[f"bag.{row.type}_topic"] = fitting[0]
        return changed(settings, found)

    def _mount(self, static: Iterable[BagRecord]) -> None:
        """Wherever in the bag the static transforms are, they hold from its start."""
        for topic, _, data in static:
            with suppress(Exception):  # each codec has errors of its own
                self.inputs.receive_static_tf(self._decoder(topic)(data))
        for topic, channel in self._channels:
            if channel.source or channel.input is RANGES or channel.input is FIXES:
                with suppress(Exception):  # or the message has no header
                    frame = sensor_frame(self._decoder(topic)(self._first[topic]))
                    self.inputs.mounts.hear_frame(frame, channel.source)
        self.chosen |= self.inputs.mounts.found()

    def progress(self) -> float:
        return self._done / sum(self.counts.values())

    def missing_gnss(self) -> str:
        listing = ", ".join(f"{topic.name} ({topic.type})" for topic in self.counts)
        for topic in self.counts:
            if topic.type.startswith(_UNREAD_RAW):
                return (
                    f"{topic.name} has raw GNSS as {topic.type}, which is not read: record the "
                    f"receiver's bytes, or convert it to RINEX"
                )
        return f"no topic has raw GNSS, ranges or a NavSatFix; the bag has {listing}"

    def __iter__(self) -> Iterator[Measurement]:
        read: dict[tuple[str, str], tuple[Deserializer, list[Channel]]] = {}
        for one, channel in self._channels:
            read.setdefault((one.name, one.type), (self._decoder(one), []))[1].append(channel)
        self._done = 0
        for topic, time_ns, data in self._records(lambda _: None):
            self._done += 1
            if found := read.get((topic.name, topic.type)):
                decode, channels = found
                try:
                    message = decode(data)
                except Exception:  # each codec has errors of its own
                    self.inputs.dropped[f"{topic.name}: cannot be decoded"] += 1
                    continue
                for channel in channels:
                    yield from self.inputs.receive(channel, topic.type, message, time_ns / 1e9)
        for seconds in self.inputs.steps:
            self._warn(
                f"{self._path}: the recorder's clock stepped by {seconds:+.1f} s, which is undone"
            )
        for cause, count in (self.inputs.dropped + self.inputs.remarks).items():
            self._warn(f"{self._path}: {count} messages: {cause}")

    def _decoder(self, topic: Topic) -> Deserializer:
        try:
            return Deserializer(topic)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self._path}: cannot read the type of {topic.name} ({error})"
            ) from error

    def _records(self, warn: Callable[[str], None]) -> Iterator[BagRecord]:
        for file in self._files:
            count = 0
            try:
                for record in records(file):
                    count += 1
                    yield record
            except InputError:
                raise
            except Exception as error:  # each container and codec has errors of its own
                cause = str(error) or type(error).__name__
                warn(f"{file}: damaged or cut off ({cause}); read the {count} messages before that")

    def _of_types(self, types: tuple[str, ...]) -> list[Topic]:
        found = {topic.name: topic for topic in self.counts if canonical(topic.type) in types}
        return [one for one in found.values() if one.name not in self._claimed]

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
                field.name == "pseudorange"
                for field in self._decoder(topic)(self._first[topic]).fields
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
            return self._decoder(topic)(self._first[topic])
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
        taken = [one for one, channel in self._channels if not channel.input.shares_topic]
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
