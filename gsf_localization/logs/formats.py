"""Recognising a file by its content."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import encoding_of, open_bytes
from gsf_localization.gnss.formats.android import is_android
from gsf_localization.gnss.formats.framing import Framer
from gsf_localization.logs.smartloc import KINDS
from gsf_localization.logs.solution import is_solution

_HEAD_BYTES = 1 << 18
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?|nan")
BAG_MAGICS = (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG V2.0", b"\x28\xb5\x2f\xfd")


def _has_frames(chunks: Iterable[bytes]) -> bool:
    """A checksum of 16 bits fits by chance now and then; two frames in one chunk do not."""
    return any(len(list(Framer().feed(chunk, last=True))) >= 2 for chunk in chunks)


def format_of(path: Path) -> str:
    """One of bag, rinex, android, smartloc, solution, tum, receiver (which NMEA is too) and csv."""
    if path.is_dir():
        return "bag"
    with open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(BAG_MAGICS):
        return "bag"
    text = head.decode(encoding_of(head), "replace")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if "RINEX VERS" in text[:200]:
        return "rinex"
    if text.startswith("rosbag2_bagfile_information"):
        return "bag"
    if _has_frames([head]):
        return "receiver"
    if head.startswith((b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf")):
        raise InputError(
            f"{path}: a zip or other archive, or a workbook; unpack it, or save it as CSV"
        )
    if is_android(text):
        return "android"
    lines = text.lower().splitlines()[:100]
    if is_solution(text.splitlines()[:100]):
        return "solution"
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")][:3]
    if rows and all(len(row) == 8 and all(map(_NUMBER.fullmatch, row)) for row in rows):
        return "tum"
    if sum(bool(re.search(r"\$[a-z]{4,6},.*\*", line[:200])) for line in lines) > len(lines) / 3:
        return "receiver"
    if text.count("\ufffd") + text.count("\0") > len(text) / 20:
        with open_bytes(path) as stream:  # raw output may have been switched on late
            if _has_frames(iter(partial(stream.read, _HEAD_BYTES), b"")):
                return "receiver"
        raise InputError(f"{path}: neither text, a bag, nor UBX, RTCM 3, SBF or NovAtel binary")
    return "smartloc" if any(line.lstrip().startswith(tuple(KINDS)) for line in lines) else "csv"
