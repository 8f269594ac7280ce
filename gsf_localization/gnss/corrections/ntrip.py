"""A client of an NTRIP caster, versions 1 and 2, with or without TLS."""

import base64
import io
import itertools
import netrc
import os
import re
import socket
import ssl
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast
from urllib.parse import quote, unquote, urlsplit

from gsf_localization import __version__
from gsf_localization.errors import InputError

PASSWORD, PASSWORD_FILE, USER = "NTRIP_PASSWORD", "NTRIP_PASSWORD_FILE", "NTRIP_USER"
_WHERE = f"{PASSWORD}, a file named by {PASSWORD_FILE}, or ~/.netrc"
_FORM = "ntrip://[USER@]HOST[:PORT]/MOUNTPOINT, or ntrips:// for TLS"
_PORTS = {"ntrip": 2101, "ntrips": 443}
_CONNECT_S, _SILENCE_S = 10.0, 45.0
_GGA_INTERVAL_S = 10.0
_MAX_TABLE_BYTES, _MOUNTS_NAMED = 1 << 20, 8
_MAX_HEADERS, _MAX_LINE_BYTES, _EITHER_HEADER = 100, 8192, 32 + zlib.MAX_WBITS
_HEADER = re.compile(rb"([\w-]+) ?:([\t -\xff]*)\r?\n")
_TABLE = re.compile(rb"(STR|CAS|NET);|(END)?SOURCETABLE")


class Refused(OSError):
    """Trying again soon will not help, and casters ban clients that do."""


@dataclass(frozen=True)
class Caster:
    host: str
    port: int
    mount: str
    with_tls: bool = False
    user: str = ""
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}/{self.mount}"


def _secret(host: str, user: str) -> tuple[str, str]:
    if PASSWORD in os.environ:
        return user, os.environ[PASSWORD]
    if PASSWORD_FILE in os.environ:
        try:
            text = Path(os.environ[PASSWORD_FILE]).expanduser().read_text("utf-8-sig", "replace")
        except OSError as error:
            raise InputError(f"the file named by {PASSWORD_FILE}: {error.strerror}") from None
        return user, text.strip("\r\n")
    try:
        login, _, password = netrc.netrc().hosts.get(host, ("", "", ""))
    except FileNotFoundError:
        return user, ""
    except (OSError, netrc.NetrcParseError, UnicodeError):  # its text may quote a password
        raise InputError("~/.netrc cannot be read, or is open to others (chmod 600)") from None
    return (login, password or "") if user in ("", login) else (user, "")


def caster_of(url: str) -> Caster:
    """No error repeats the address, in which someone may have put a password."""
    try:
        parts = urlsplit(url)
        has_password = ":" in url.partition("://")[2].rpartition("@")[0]
        if has_password:
            raise InputError(
                f"the caster's address holds a password, which others could see: put it in {_WHERE}"
            )
        port = parts.port or _PORTS[parts.scheme]
        if not parts.hostname or parts.scheme not in _PORTS or not parts.path.strip("/"):
            raise KeyError
    except InputError:
        raise
    except (ValueError, KeyError):
        raise InputError(f"the caster's address must be {_FORM}") from None
    user, password = _secret(parts.hostname, unquote(parts.username or os.environ.get(USER, "")))
    mount = unquote(parts.path.strip("/"))
    return Caster(parts.hostname, port, mount, parts.scheme == "ntrips", user, password)


def _request(caster: Caster, gga: bytes) -> bytes:
    """A caster of version 1 ignores the lines of version 2, and answers in its own way."""
    lines = [
        f"GET /{quote(caster.mount)} HTTP/1.1",
        f"Host: {caster.host}:{caster.port}",
        "Ntrip-Version: Ntrip/2.0",
        f"User-Agent: NTRIP gsf_localization/{__version__}",
        "Connection: close",
    ]
    if caster.user or caster.password:
        token = base64.b64encode(f"{caster.user}:{caster.password}".encode()).decode()
        lines.append(f"Authorization: Basic {token}")
    lines += [f"Ntrip-GGA: {gga.decode().strip()}"] if gga else []
    return "\r\n".join([*lines, "", ""]).encode()


def _no_such_mount(caster: Caster, table: bytes) -> Refused:
    mounts = [one.decode() for one in re.findall(rb"^STR;([!-:<-~]{1,100});", table, re.MULTILINE)]
    mounts.sort(key=lambda one: not one.lower().startswith(caster.mount[:2].lower()))
    if caster.mount in mounts:
        return Refused(f"the station of the mount point {caster.mount} is not sending at present")
    others = f"; it has {', '.join(mounts[:_MOUNTS_NAMED])}" * bool(mounts)
    return Refused(f"the caster has no mount point {caster.mount}{others}")


def _rest(stream: io.BufferedReader) -> bytes:
    table = b""
    try:
        while b"ENDSOURCETABLE" not in table[-8192:] and len(table) < _MAX_TABLE_BYTES:
            table += stream.read1(4096) or b"ENDSOURCETABLE"
    except OSError:
        pass
    return table


def _headers(stream: io.BufferedReader) -> tuple[dict[str, str], bytes]:
    """In lower case; and the data that a caster has sent without a blank line before it."""
    headers: dict[str, str] = {}
    for _ in range(_MAX_HEADERS):
        if not stream.peek(1)[:1].isalpha():
            return headers, b""
        line = stream.readline(_MAX_LINE_BYTES)
        if not (match := _HEADER.fullmatch(line)):
            if len(line) == _MAX_LINE_BYTES and line.isascii():
                break
            return headers, line
        headers[match[1].decode().lower()] = match[2].decode("latin-1").strip().lower()
    raise ConnectionError("the caster's answer cannot be read")


def _accept(caster: Caster, stream: io.BufferedReader) -> None:
    """Reads the answer's first line."""
    status = stream.readline(200).upper()
    if status.startswith(b"ICY 200"):
        return
    if status.startswith((b"SOURCETABLE", b"ERROR - BAD MOUNT")):
        raise _no_such_mount(caster, _rest(stream))
    code = int(match[1]) if (match := re.match(rb"HTTP/\S+ (\d{3})", status)) else 0
    if code in (401, 403) or status.startswith(b"ERROR - BAD PASS"):
        if not caster.password:
            raise Refused(
                f"the caster wants a user name (USER@ in the address) and a password, from {_WHERE}"
            )
        raise Refused("the caster refuses this user name or password")
    if not code:
        raise ConnectionError(
            "this is no NTRIP caster, or it wants TLS (ntrips://)"
            if status
            else "the caster hung up"
        )
    if code == 404:
        raise _no_such_mount(caster, _rest(stream))
    if code != 200:
        raise ConnectionError(f"the caster answers with HTTP status {code}")


class _Talking(io.RawIOBase):
    """Reads from the caster, and tells it the vehicle's place while it waits."""

    def __init__(self, link: socket.socket, gga: Callable[[], bytes]) -> None:
        self._link, self._gga, self._told_at = link, gga, -_GGA_INTERVAL_S
        self.is_accepted = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "memoryview | bytearray") -> int:  # type: ignore[override]
        deadline = time.monotonic() + (_SILENCE_S if self.is_accepted else _CONNECT_S)
        while (now := time.monotonic()) < deadline:
            if self.is_accepted and now - self._told_at >= _GGA_INTERVAL_S and (gga := self._gga()):
                self._link.sendall(gga)
                self._told_at = now
            try:
                return self._link.recv_into(buffer)
            except TimeoutError:
                continue
        placeless = "; a network's mount point waits for the receiver's first fix" * (
            self._told_at < 0
        )
        raise TimeoutError(f"no corrections come{placeless}" if self.is_accepted else "no answer")


def _chunks(stream: io.BufferedReader) -> Iterator[bytes]:
    while line := stream.readline(200):
        if line.strip():
            size = int(match[0], 16) if (match := re.match(rb"[0-9A-Fa-f]{1,8}", line)) else 0
            if not size:
                return
            while size and (data := stream.read1(min(size, 4096))):
                size -= len(data)
                yield data


def _unpacked(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Gzip or zlib, whether as one stream or each chunk by itself."""
    unpacker = zlib.decompressobj(_EITHER_HEADER)
    for data in chunks:
        while data:
            yield unpacker.decompress(data, _MAX_TABLE_BYTES)
            data = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
            unpacker = zlib.decompressobj(_EITHER_HEADER) if unpacker.eof else unpacker


def _body(caster: Caster, stream: io.BufferedReader) -> Iterator[bytes]:
    """Without leading blank lines. A table of sources or a web page is refused."""
    headers, first = _headers(stream)
    codings = f"{headers.get('transfer-encoding')} {headers.get('content-encoding')}"
    named = set(re.findall(r"[\w-]+", codings)) - {"None", "identity"}
    if unknown := named - {"chunked", "gzip", "deflate"}:
        raise Refused(f"the caster packs its data as {min(unknown)[:20]}, which is not read")
    chunks = _chunks(stream) if "chunked" in named else iter(lambda: stream.read1(4096), b"")
    chunks = itertools.chain([first], chunks)
    chunks = itertools.dropwhile(lambda data: not data.strip(b"\r\n"), chunks)
    first = next(chunks, b"").lstrip(b"\r\n")
    chunks = itertools.chain([first], chunks)
    chunks = filter(None, _unpacked(chunks) if named - {"chunked"} else chunks)
    first = next(chunks, b"")
    if _TABLE.match(first) or "sourcetable" in headers.get("content-type", ""):
        with suppress(OSError):
            while b"ENDSOURCETABLE" not in first[-8192:] and len(first) < _MAX_TABLE_BYTES:
                first += next(chunks, b"ENDSOURCETABLE")
        raise _no_such_mount(caster, first)
    if re.match(rb"(?i)\s*<(!doctype|html)", first):
        raise Refused("this is a web server, and no NTRIP caster: check the port")
    yield from itertools.chain([first] * bool(first), chunks)


def corrections(caster: Caster, gga: Callable[[], bytes]) -> Iterator[bytes]:
    """The data of one connection, which ends with an OSError. ``gga`` may give nothing yet."""
    link = socket.create_connection((caster.host, caster.port), _CONNECT_S)
    try:
        if caster.with_tls:
            link = ssl.create_default_context().wrap_socket(link, server_hostname=caster.host)
        link.sendall(_request(caster, gga()))
        link.settimeout(1.0)
        talking = _Talking(link, gga)
        stream = cast(io.BufferedReader, io.BufferedReader(talking))
        _accept(caster, stream)
        talking.is_accepted = True
        yield from _body(caster, stream)
        raise ConnectionError("the caster has closed the connection")
    except zlib.error:
        raise ConnectionError("the caster's answer cannot be read") from None
    finally:
        link.close()
