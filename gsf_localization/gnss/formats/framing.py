"""Finds whole frames of four protocols in a byte stream that may be cut, mixed or damaged."""

import binascii
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import accumulate
from operator import xor
from typing import NamedTuple

from gsf_localization.gnss.bits import crc24q

MAX_FRAME_BYTES = 16_000
_HEADER_BYTES = 10


def rtcm_checksum(body: bytes) -> bytes:
    return crc24q(body).to_bytes(3, "big")


def novatel_checksum(body: bytes) -> bytes:
    return struct.pack("<I", zlib.crc32(body, 0xFFFFFFFF) ^ 0xFFFFFFFF)


def _ubx_checksum(body: bytes) -> bytes:
    return bytes((sum(body) & 0xFF, sum(accumulate(body)) & 0xFF))


def ubx_frame(identity: bytes, payload: bytes) -> bytes:
    """``identity`` is the class byte and the message byte."""
    body = identity + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + _ubx_checksum(body)


def sbf_frame(block: int, payload: bytes) -> bytes:
    body = struct.pack("<HH", block, len(payload) + 8) + payload
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


def little(data: bytes, start: int, size: int = 2) -> int:
    return int.from_bytes(data[start : start + size], "little")


class _Protocol(NamedTuple):
    name: str
    length: Callable[[bytes], int]
    intact: Callable[[bytes], bool]


_PROTOCOLS = {
    0xB5: _Protocol(
        "ubx", lambda head: little(head, 4) + 8, lambda f: _ubx_checksum(f[2:-2]) == f[-2:]
    ),
    0xD3: _Protocol(
        "rtcm3",
        lambda head: int.from_bytes(head[1:3], "big") + 6,
        lambda f: rtcm_checksum(f[:-3]) == f[-3:],
    ),
    0x24: _Protocol(
        "sbf",
        lambda head: little(head, 6),
        lambda f: len(f) >= 16 and binascii.crc_hqx(f[4:], 0) == little(f, 2),
    ),
    0xAA: _Protocol(
        "novatel", lambda head: little(head, 8) + 32, lambda f: novatel_checksum(f[:-4]) == f[-4:]
    ),
}
_SYNC = re.compile(
    rb"\xb5\x62|\xd3[\x00-\x03]|\$@|\xaa\x44\x12\x1c|\$[A-Z][A-Z0-9]{3,5},"
    rb"|#(?:BEST(?:POS|NAV)|(?:UNI)?HEADING2?)A,"
)
_LONGEST_SYNC = len(b"#UNIHEADING2A,")
_SENTENCE = re.compile(rb"\$([ -)+-~]{,200})(?:\*([0-9A-Fa-f]{2})|\*?[0-9A-Fa-f]?\Z)")
_NOVATEL_LINE = re.compile(rb"#([ -)+-~]{,400})(?:\*([0-9A-Fa-f]{8})|\*?[0-9A-Fa-f]{,7}\Z)")


def _is_whole(sentence: "re.Match[bytes]") -> bool:
    if sentence.re is _NOVATEL_LINE and sentence[2]:
        return little(novatel_checksum(sentence[1]), 0, 4) == int(sentence[2], 16)
    return bool(sentence[2]) and reduce(xor, sentence[1]) == int(sentence[2], 16)


class Framer:
    """After damage the search goes on at the next byte, so only the damaged frame is lost."""

    def __init__(self, with_sentences: bool = False) -> None:
        """``with_sentences``, lines of text count as frames too."""
        self._buffer, self._with_sentences = b"", with_sentences
        self._seen: set[str] = set()
        self.damaged = 0
        """Frames of a protocol already seen whose checksum failed."""

    def feed(self, data: bytes, last: bool = False) -> Iterator[tuple[str, bytes]]:
        """Protocol and bytes of each frame completed. With ``last``, nothing is waited for."""
        buffer, position = self._buffer + data, 0
        while match := _SYNC.search(buffer, position):
            start = match.start()
            if match[0].endswith(b","):
                is_nmea, position = match[0].startswith(b"$"), start + 1
                sentence = (_SENTENCE if is_nmea else _NOVATEL_LINE).match(buffer, start)
                if sentence and self._with_sentences and not sentence[2] and not last:
                    self._buffer = buffer[start:]
                    return
                if sentence and self._with_sentences and _is_whole(sentence):
                    yield "novatel" if match[0] == b"#BESTPOSA," else "nmea", sentence[1]
                continue
            protocol = _PROTOCOLS[buffer[start]]
            head = buffer[start : start + _HEADER_BYTES]
            length = protocol.length(head) if len(head) == _HEADER_BYTES else _HEADER_BYTES
            position = start + 1
            if length > MAX_FRAME_BYTES:
                continue
            frame = buffer[start : start + length]
            if start + max(length, _HEADER_BYTES) > len(buffer) and not last:
                self._buffer = buffer[start:]
                return
            if len(frame) == length and protocol.intact(frame):
                self._seen.add(protocol.name)
                position = start + length
                yield protocol.name, frame
            elif protocol.name in self._seen:
                self.damaged += 1
        self._buffer = buffer[max(position, len(buffer) - _LONGEST_SYNC) :]
