"""A bag as measurements, read as the node would."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from gsf_localization.configuration import changed
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.channels import Channel
from gsf_localization.inputs.reader import Inputs
from gsf_localization.inputs.table import FIXES, RANGES, Input
from gsf_localization.logs.bag_contents import BagContents
from gsf_localization.logs.bag_topics import BagTopics
from gsf_localization.logs.containers import BagRecord, Topic
from gsf_localization.logs.typestore import Deserializer
from gsf_localization.measurements import Measurement
from gsf_localization.messages.poses import sensor_frame
from gsf_localization.settings import Settings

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
        self._path, self._warn, self._done = path, warn, 0
        self._contents = BagContents(path, warn)
        self.counts = self._contents.counts
        found = BagTopics(self._contents, settings, warn, sources)
        settings = found.with_the_nodes_topics(settings)
        found.find_inputs(settings, receiver is not None, with_odometry, with_fixes, with_imu)
        self.chosen, self._channels, self._claimed = found.chosen, found.channels, found.claimed
        has_ranges = RANGES in self.rows
        self.has_gnss = has_ranges or any(one.input is FIXES for _, one in self._channels)
        receiver = (receiver or Receiver(settings.gnss, warn)) if has_ranges else None
        self.inputs = Inputs(changed(settings, self.chosen), receiver)
        self._mount(self._contents.static)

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

    def _mount(self, static: Iterable[BagRecord]) -> None:
        """Wherever in the bag the static transforms are, they hold from its start."""
        for topic, _, data in static:
            with suppress(Exception):  # each codec has errors of its own
                self.inputs.receive_static_tf(self._contents.decoder(topic)(data))
        for topic, channel in self._channels:
            if channel.source or channel.input is RANGES or channel.input is FIXES:
                with suppress(Exception):  # or the message has no header
                    frame = sensor_frame(self._contents.first_message(topic))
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
            read.setdefault((one.name, one.type), (self._contents.decoder(one), []))[1].append(
                channel
            )
        self._done = 0
        for topic, time_ns, data in self._contents.records(lambda _: None):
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
