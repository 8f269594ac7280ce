"""What a bag holds: its topics, their first messages and its records."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gsf_localization.errors import InputError
from gsf_localization.inputs.table import SOURCE_TYPES
from gsf_localization.logs.containers import BagRecord, Topic, bag_files, records
from gsf_localization.logs.typestore import Deserializer
from gsf_localization.messages.types import GNSS_INPUTS, TF, canonical

_PEEKED = {topics[0][1] for topics in GNSS_INPUTS.values()}
_PEEKED |= {kind for row in SOURCE_TYPES.values() for kind in row.codecs}
"""Their first message is kept, for its frame or its fields."""


class BagContents:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self._files = path, bag_files(path)
        self.counts: Counter[Topic] = Counter()
        self._first: dict[Topic, bytes] = {}
        self.static: deque[BagRecord] = deque(maxlen=100)
        for record in self.records(warn):
            self.counts[record.topic] += 1
            if canonical(record.topic.type) in _PEEKED:
                self._first.setdefault(record.topic, record.data)
            if record.topic.type == TF and record.topic.name.endswith("tf_static"):
                self.static.append(record)
        if not self.counts:
            raise InputError(f"{path}: the bag holds no message that can be read")

    def first_message(self, topic: Topic) -> Any:
        """Raises what its codec raises, if it cannot be decoded."""
        return self.decoder(topic)(self._first[topic])

    def decoder(self, topic: Topic) -> Deserializer:
        try:
            return Deserializer(topic)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.path}: cannot read the type of {topic.name} ({error})"
            ) from error

    def records(self, warn: Callable[[str], None]) -> Iterator[BagRecord]:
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
