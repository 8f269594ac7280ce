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
LOST_START = "a damaged bag: its start is empty or zeros, as after a loss of power"
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE (?:gpx|kml)|gpx|kml)")
_NOT_READ = {
    rb"(?m)^#RANGE\w*A,": "NovAtel ASCII ranges; log them in binary, as RANGECMPB",
    rb"(?m)^#[A-Z0-9]{4,}A,.*;": "NovAtel or Unicore ASCII logs; log them in binary, or as NMEA",
    rb"(?s)\xaa\x44\xb5.*\xaa\x44\xb5": "Unicore binary; log RTCM MSM and NMEA",
    rb"\AULog\x01": "a PX4 ULog; export it as CSV with ulog2csv",
    rb"\A\xa3\x95\x80": "an ArduPilot log; export it as CSV with mavlogdump",
    rb'\A(\xef\xbb\xbf)?[\s\[]*\{\s*"': "JSON or GeoJSON; save it as CSV or GPX",
    rb"\A(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html))": "XML or HTML, but neither GPX nor KML",
    rb"\Aheader:\s+(seq: \d+\s+)?stamp:": "the YAML of `topic echo`; use its --csv, or a bag",
}


def _has_frames(chunks: Iterable[bytes], with_sentences: bool = False) -> bool:
    """A checksum of 16 bits fits by chance now and then; two frames in one chunk do not."""
    return any(len(list(Framer(with_sentences).feed(chunk, last=True))) >= 2 for chunk in chunks)


def _refuse_by_name(path: Path, head: bytes) -> None:
    for pattern, what in _NOT_READ.items():
        if re.search(pattern, head):
            raise InputError(f"{path}: a format that is not read: {what}")


def format_of(path: Path) -> str:
    """Bag, rinex, android, smartloc, solution, tum, gpx, kml, receiver (NMEA too) or csv."""
    if path.is_dir():
        return "bag"
    with open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(BAG_MAGICS):
        return "bag"
    if path.suffix in (".db3", ".mcap") and not any(head[:64]):
        raise InputError(f"{path}: {LOST_START}")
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
    if _XML.match(text) and "<!ENTITY" in text:
        raise InputError(f"{path}: it declares entities in a DOCTYPE, which no track needs")
    if _XML.match(text) and (root := re.search(r"<(?:\w+:)?(gpx|kml)\b", text)):
        return root[1]
    if re.search("#BEST(POS|NAV)A,", text) or (
        _BINARY.search(text) and _has_frames([head], with_sentences=True)
    ):
        return "receiver"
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
            if _has_frames(iter(partial(stream.read, _HEAD_BYTES), b""), with_sentences=True):
                return "receiver"
        _refuse_by_name(path, head)
        raise InputError(f"{path}: neither text, a bag, nor UBX, RTCM 3, SBF or NovAtel binary")
    _refuse_by_name(path, head)
    return "smartloc" if any(line.lstrip().startswith(tuple(KINDS)) for line in lines) else "csv"
