"""What RINEX observation and navigation files share: unpacking, the header, numbers and dates."""

import calendar
import io
import itertools
import re
import shutil
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from gsf_localization.errors import InputError, require
from gsf_localization.files import numbered_lines, open_bytes

Lines: TypeAlias = Iterator[tuple[int, str]]
_MAX_HEADER_LINES = 5000
_BARE_EXPONENT = re.compile(r"(?<=\d)([-+]\d{3})")
_FIRST_LABEL = "RINEX VERSION / TYPE"


def rinex_lines(path: Path) -> Lines:
    """The numbered lines of a RINEX file, streamed through gzip and Hatanaka as needed."""
    with open_bytes(path) as stream:
        if b"CRINEX VERS" in stream.peek(100)[:100]:
            yield from _expanded(path, stream)
        else:
            yield from numbered_lines(path, stream)


def _expanded(path: Path, stream: IO[bytes]) -> Lines:
    # The package's Python functions hold the whole file in memory; its program streams.
    programs = require(
        "hatanaka.bin",
        "compact RINEX needs it: pip install hatanaka, which on ARM needs a C compiler",
    )
    command = [str(Path(programs.__path__[0]) / "crx2rnx"), "-", "-s"]
    pipe = subprocess.PIPE
    failures: list[InputError] = []
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:

        def feed(sink: IO[bytes]) -> None:
            with suppress(OSError, ValueError), sink:
                try:
                    shutil.copyfileobj(stream, sink)
                except InputError as error:
                    failures.append(error)

        feeder = threading.Thread(target=feed, args=(process.stdin,), daemon=True)
        feeder.start()
        try:
            yield from numbered_lines(path, cast("io.BufferedReader[Any]", process.stdout))
        finally:
            process.kill()
            feeder.join()
    if failures:
        raise failures[0]


class Header:
    """The header's lines by label. Reading it consumes them."""

    def __init__(self, path: Path, lines: Lines) -> None:
        self._lines: dict[str, list[str]] = {}
        start = 0
        for number, line in lines:
            start = start or number
            if "END OF HEADER" in line[60:] or number - start > _MAX_HEADER_LINES:
                break
            self.add(line)
            if not self[_FIRST_LABEL]:
                break
        first = "".join(self[_FIRST_LABEL][:1])
        try:
            self.version, self.kind = float(first[:9]), first[20].upper()
            self.system = first[40].upper()
        except (ValueError, IndexError):
            raise InputError(f"{path}, line {start or 1}: this is not a RINEX file") from None
        if not 2.0 <= self.version < 5.0:
            raise InputError(
                f"{path}, line {start or 1}: RINEX {self.version:g} is not read, only 2, 3 and 4"
            )

    def add(self, line: str) -> None:
        self._lines.setdefault(line[60:].strip(), []).append(line[:60])

    def __getitem__(self, label: str) -> list[str]:
        return self._lines.get(label, [])


def sections(path: Path) -> Iterator[tuple[Header, Lines]]:
    """Each header and the lines after it. Files joined with ``cat`` have several."""
    count = 0

    def section_of(numbered: tuple[int, str]) -> int:
        nonlocal count
        count += numbered[1].startswith(_FIRST_LABEL, 60)
        return count

    for _, lines in itertools.groupby(rinex_lines(path), section_of):
        yield Header(path, lines), lines  # noqa: B031
    if not count:
        raise InputError(f"{path}, line 1: this is not a RINEX file")


def fortran_number(text: str) -> float:
    """Fortran writes the exponent with D, and drops the letter from one of three digits."""
    text = text.replace("D", "E").replace("d", "e")
    try:
        return float(text)
    except ValueError:
        return float(_BARE_EXPONENT.sub(r"e\1", text)) if text.strip() else 0.0


def calendar_seconds(text: str) -> float:
    """Seconds from 1970 for "year month day hour minute second"."""
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2200 and 1 <= day <= 31 and 0 <= hour < 24 and 0 <= minute < 60):
        raise ValueError(f"no such date: {text}")
    if not 0.0 <= float(second) < 61.0:
        raise ValueError(f"no such second: {text}")
    return calendar.timegm((year, month, day, hour, minute, 0)) + float(second)


@lru_cache(maxsize=1024)
def _name(text: str) -> str:
    return f"{text[0].strip() or 'G'}{int(text[1:3]):02d}"


def satellite_name(text: str) -> str:
    """``G 2``, `` 2`` and ``G02`` all give ``G02``."""
    return _name(text[:3])
