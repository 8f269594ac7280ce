"""Recognising a file by its content."""

from pathlib import Path

from gsf_localization.errors import InputError
from gsf_localization.files import encoding_of, open_bytes
from gsf_localization.gnss.framing import Framer
from gsf_localization.logs.smartloc import KINDS

_HEAD_BYTES = 1 << 18
BAG_MAGICS = (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG V2.0", b"\x28\xb5\x2f\xfd")


def format_of(path: Path) -> str:
    """One of bag, rinex, smartloc, receiver and csv."""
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
    # A checksum of 16 bits fits by chance now and then; two frames do not.
    if len(list(Framer().feed(head, last=True))) >= 2:
        return "receiver"
    if head.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: a zip archive or a workbook; unpack it, or save it as CSV")
    if text.count("\ufffd") + text.count("\0") > len(text) / 20:
        raise InputError(f"{path}: neither text, a bag, nor UBX, RTCM 3, SBF or NovAtel binary")
    lines = text.lower().splitlines()[:100]
    if any(line.lstrip().startswith(tuple(KINDS)) for line in lines):
        return "smartloc"
    if sum(line.startswith(("$gp", "$gn")) for line in lines) > len(lines) / 2:
        raise InputError(
            f"{path}: NMEA holds positions, not ranges; switch on the receiver's raw output"
        )
    return "csv"
